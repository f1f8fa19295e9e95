import json

import pytest

from service.audit.history import History
from service.audit.period import Period
from service.audit.report import audit, empty_report, query
from service.common.errors import BadValue
from service.model.rounds import Round
from service.model.settings import GroupSettings, ModelSettings
from tests.audit.reference import Row, assert_counted_right
from tests.audit.streams import COSTS, OVERLAPPING, history_of, messy_rows, rounds_of, shadow_rows

MISTAKES = [[0, 1], [1, 0]]
SETTINGS = {
    "labels": [0, 1, 2],
    "loss": COSTS,
    "groups": OVERLAPPING,
    "features": {"postcode": {"type": "category"}, "region": {"role": "audit_only"}},
}


def assert_all_counted_right(report, rows):
    assert report["rounds"] == len(rows)
    for group in [report["overall"], *report["groups"]]:
        assert_counted_right(group, rows, COSTS, categorical=["postcode"])


@pytest.mark.parametrize("seed", range(4))
def test_every_group_equals_a_brute_force_count(seed):
    rows = messy_rows(300, seed)
    report = audit(history_of(rows, **SETTINGS))
    assert len(report["groups"]) > 64, "more than one batch of groups"
    assert_all_counted_right(report, rows)


def test_a_window_counts_only_the_last_rounds():
    rows = messy_rows(300, 0)
    report = audit(history_of(rows, **SETTINGS), Period(110))
    assert (report["as_of_round"], report["window"]) == (300, 110)
    assert_all_counted_right(report, rows[-110:])


def test_the_history_limit_counts_rows_that_were_never_served_but_the_report_does_not():
    rows, history = messy_rows(400, 1), History(ModelSettings(**SETTINGS, history_limit=100))
    for entry in rounds_of(rows):
        history.add([entry, entry._replace(served=None)])
    report = audit(history)
    assert report["as_of_round"] == 400
    assert_all_counted_right(report, rows[-50:])


def test_a_history_read_as_it_grows_gives_the_same_report():
    rows, growing = messy_rows(500, 2), History(ModelSettings(**SETTINGS))
    for start in range(0, 500, 70):
        growing.add(rounds_of(rows[start : start + 70]))
        growing.span()
    assert audit(growing) == audit(history_of(rows, **SETTINGS))


@pytest.mark.parametrize(("high", "rule"), [(1, "1 if x ≥ 5, otherwise 0"), (0, "1 if x ≤ 4, otherwise 0")])
def test_missing_values_fall_on_the_rest_side_of_a_cut_in_either_direction(high, rule):
    rows = [Row({"x": float(x)}, int((x >= 5) == high), 0) for x in range(10)] + [Row({}, 0, 0)] * 3
    overall = audit(history_of(rows))["overall"]
    assert (overall["best_loss"], overall["rule"]) == (0, rule)


def test_an_ignored_feature_makes_no_group_and_no_rule():
    rows = [Row({**row.context, "leak": float(row.label)}, *row[1:]) for row in shadow_rows(200, 0)]
    history = history_of(rows, features={"leak": {"role": "ignore"}})
    report = audit(history)
    assert "leak" not in json.dumps(report)
    assert_counted_right(report["overall"], rows, MISTAKES, ignored=["leak"])
    with pytest.raises(BadValue, match="ignored"):
        query(history, GroupSettings(where=[{"feature": "leak", "op": "missing"}]))


def test_a_column_of_ids_makes_no_groups_and_keeps_few_spellings_yet_counts_exactly():
    rows = [Row({"id": f"u{at}"}, int(at == 4_000), 0) for at in range(40_000)]
    history = history_of(rows)
    report = audit(history)
    assert (report["groups"], report["overall"]["best_loss"]) == ([], 0)
    assert len(history.span().profiles["id"].texts) < 20_000
    assert query(history, GroupSettings(where=[{"feature": "id", "op": "==", "value": "u4000"}]))["loss"] == 1


def test_a_category_that_comes_late_among_ids_is_named():
    history = history_of([Row({"shop": f"s{at}"}, 0, 0) for at in range(3_000)])
    for _ in range(100):
        history.add([Round({"shop": "newcomer"}, 1, None, 0, 0)])
    assert audit(history)["groups"][0]["name"] == "shop = newcomer"


def test_keys_that_are_ids_make_a_bounded_report():
    rows = [Row({f"item{at}": "true", "kind": "ab"[at % 2]}, at % 2, 0) for at in range(1_500)]
    report = audit(history_of(rows))
    assert len(report["groups"]) < 300
    assert report["groups"][0]["name"] == "kind = b"


@pytest.mark.parametrize(
    "values", [[-1e300, 1e300], [5e-324, 1e-323], [0.1 + 0.2, 0.3], [-1e-9, 0.0], [1.0, "a"]]
)
def test_extreme_and_nearly_equal_numbers_are_cut_apart(values):
    rows = [Row({"x": values[at % 2]}, at % 2, 0) for at in range(200)]
    report = audit(history_of(rows))
    assert report["overall"]["best_loss"] == 0
    for group in report["groups"]:
        assert_counted_right(group, rows, MISTAKES)


def test_savings_compare_the_same_rounds():
    history = History(ModelSettings(labels=[0, 1], loss=[[0, 5], [1, 0]]))
    history.add(
        [
            Round({}, 1, baseline=0, action=1, served=0),
            Round({}, 1, baseline=(0.9, 0.1), action=1, served=1),
            Round({}, 1, baseline=(0.7, 0.3), action=0, served=1),  # at these costs, 0.3 is enough for a 1
            Round({}, 0, baseline=None, action=0, served=1),
        ]
    )
    overall = audit(history)["overall"]
    assert (overall["loss"], overall["learner_loss"], overall["would_save"]) == (6, 5, 1)
    assert (overall["baseline_rounds"], overall["baseline_loss"], overall["saved"]) == (3, 10, 5)


def test_a_series_is_the_running_sum_of_its_group():
    rows = shadow_rows(500, 0)
    group = next(
        group for group in audit(history_of(rows), Period(300))["groups"] if group["name"] == "sex = f"
    )
    series = group["series"]
    for until, rounds, loss in zip(series["round"], series["rounds"], series["loss"], strict=True):
        so_far = [row for row in rows[200:until] if row.context["sex"] == "f"]
        assert (rounds, loss) == (len(so_far), sum(row.served != row.label for row in so_far))
    assert (series["round"][-1], series["regret"][-1]) == (500, group["regret"])


def test_the_constant_comparator_is_exact():
    rows = shadow_rows(300, 0)
    overall, ones = audit(history_of(rows, comparator="constant"))["overall"], sum(row.label for row in rows)
    assert (overall["best_loss"], overall["lower_bound"]) == (min(ones, 300 - ones), False)


def test_the_empty_report_is_the_audit_of_no_rounds():
    settings = ModelSettings(**SETTINGS)
    report = empty_report(settings)
    assert report == audit(History(settings))
    assert [group["status"] for group in report["groups"]] == ["too_little_data"] * len(OVERLAPPING)
