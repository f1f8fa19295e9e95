"""Ordinary columns, each sent over HTTP and replayed from a file. Three labels in a hundred are noise."""

import json
import random
from datetime import datetime, timedelta
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.files.samples import as_text
from tests.harness import wait_until
from tests.traffic import batch

START = datetime(2024, 1, 1)


class Run(NamedTuple):
    actions: list
    columns: dict
    groups: list
    """The audit's."""

    def error(self, rows):
        """In the second half."""
        pairs = list(zip(self.actions, rows, strict=True))[len(rows) // 2 :]
        return sum(label != action for action, (_, label) in pairs if label is not None) / len(pairs)


def table(count, draw):
    """`draw(rng)` gives a context and its true label."""
    rng = random.Random(0)
    rows = [draw(rng) for _ in range(count)]
    return [(context | {"noise": rng.randrange(5)}, int(y != (rng.random() < 0.03))) for context, y in rows]


@pytest.fixture
def over_http(service, model_name):
    def run(rows, audit=False, **config):
        client, step = service.client, min(max(len(rows) // 20, 1), 1000)
        client.delete(f"/models/{model_name}")
        body = {"labels": [0, 1], "refresh_every": 2 * step, **config}
        client.put(f"/models/{model_name}", json=body).raise_for_status()
        actions = []
        for part in (rows[start : start + step] for start in range(0, len(rows), step)):
            answers = batch(client, "/predict/batch", model_name, [{"context": c} for c, _ in part])
            actions += [answer["action"] for answer in answers]
            labels = [
                {"id": a["id"], "label": y} for a, (_, y) in zip(answers, part, strict=True) if y is not None
            ]
            assert all(
                item["learned"] for item in batch(client, "/feedback/batch?wait=true", model_name, labels)
            )
        report = lambda: client.get("/regret", params={"model": model_name}).json()  # noqa: E731
        wait_until(lambda: not audit or not report()["behind"])
        return Run(
            actions, client.get(f"/models/{model_name}").json()["columns"], audit and report()["groups"]
        )

    return run


@pytest.fixture
def from_a_file(replay):
    def run(rows, audit=False, **config):
        lines = "\n".join(json.dumps(context | {"churn": label}) for context, label in rows)
        outcome = replay(lines, config={"labels": [0, 1], **config})
        return Run([*map(int, outcome.actions)], outcome.summary["columns"], outcome.summary["groups"])

    return run


@pytest.fixture(params=["over_http", "from_a_file"])
def run(request):
    return request.getfixturevalue(request.param)


def test_a_date_in_any_spelling_is_a_time_and_groups_are_named_in_dates(run):
    def draw(rng):
        day = START + timedelta(rng.randrange(430))
        spelling = rng.choice(["%Y-%m-%d", "%d %b %Y", "%Y-%m-%dT02:00:00+02:00", "%B %d, %Y"])
        return {"signup": day.strftime(spelling)}, day > datetime(2024, 8, 1)

    late = {"where": [{"feature": "signup", "op": ">", "value": "1 Aug 2024"}]}
    rows = table(1000, draw)
    result = run(rows, audit=True, groups=[late])
    assert result.error(rows) < 0.06
    assert result.columns == {
        "noise": {"read_as": "number", "used": True, "note": None},
        "signup": {"read_as": "time", "used": True, "note": None},
    }
    groups = {group["name"]: group for group in result.groups}
    assert groups["signup > 1 Aug 2024"]["rounds"] == pytest.approx(sum(y for _, y in rows), abs=30)
    assert "signup.weekday = Monday" in groups
    assert any(name.startswith("signup ≥ 2024-1") for name in groups)


def test_the_calendar_of_a_timestamp_that_only_moves_on_is_learned(run):
    times = (START + timedelta(minutes=97 * at) for at in range(2000))

    def draw(rng):
        time = next(times)
        return {"at": f"{time.isoformat()}+09:00"}, time.weekday() > 4 or time.hour < 6

    result = run(rows := table(2000, draw))
    assert result.error(rows) < 0.06
    assert result.columns["at"]["used"] and "only its calendar" in result.columns["at"]["note"]


@pytest.mark.parametrize(("form", "read_as"), [("{}", "time"), ("0 days {}", "duration")])
def test_times_of_day_and_durations_are_ordered(run, form, read_as):
    def draw(rng):
        time = START + timedelta(seconds=rng.randrange(86_400))
        return {"x": form.format(time.time())}, time.hour < 8

    result = run(rows := table(1000, draw))
    assert result.error(rows) < 0.06
    assert result.columns["x"]["read_as"] == read_as


def test_spellings_are_one_value_shown_in_the_commonest(run):
    def draw(rng):
        north, member = rng.random() < 0.5, rng.random() < 0.5
        region = rng.choice(["North", "North", "north"] if north else ["South"])
        return {"region": region, "member": member}, north and member

    rows = table(600, draw)
    asked = [({"region": "NORTH ", "member": spelling}, None) for spelling in ("True", " FALSE")]
    result = run([*rows, *asked], audit=True)
    assert result.actions[-2:] == [1, 0]
    regions = {group["name"] for group in result.groups if group["name"].lower() == "region = north"}
    assert regions == {"region = North"}


def test_an_exact_feature_keeps_its_spellings_apart(run):
    rows = table(400, lambda rng: ({"code": (code := rng.choice(["aB", "Ab"]))}, code == "aB"))
    assert run(rows, features={"code": {"exact": True}}).error(rows) < 0.06


def test_a_thousand_merchants_are_each_learned(run):
    rows = table(
        20_000, lambda rng: ({"merchant": f"m{(m := rng.randrange(1000))}"}, random.Random(m).random() < 0.5)
    )
    result = run(rows)
    assert result.error(rows) < 0.06
    assert result.columns["merchant"] == {"read_as": "category", "used": True, "note": None}


def test_postcodes_written_as_digits_are_learned_as_categories(run):
    codes = random.Random(1).sample(range(10_000, 99_999), 300)

    def draw(rng):
        code = rng.choice(codes)
        return {"postcode": code, "age": rng.randrange(18, 90)}, random.Random(code).random() < 0.5

    result = run(rows := table(5000, draw))
    assert result.error(rows) < 0.06
    assert "behave as codes" in result.columns["postcode"]["note"]
    assert result.columns["age"]["note"] is None


def test_long_categories_are_used(run):
    rows = table(400, lambda rng: ({"agent": "Mozilla " * 1000 + (end := rng.choice("abc"))}, end == "a"))
    assert run(rows).error(rows) < 0.06


def test_a_real_feature_displaces_names_that_were_seen_once(run, service, model_name):
    junk = [({f"key_{at}": 1}, at % 2) for at in range(1200)]
    rows = junk + table(2400, lambda rng: ({"real": (x := rng.random())}, x > 0.5))
    result = run(rows)
    assert result.error(rows) < 0.06
    assert result.columns["real"]["used"]
    assert not result.columns["key_0"]["used"] and "no room" in result.columns["key_0"]["note"]


def test_status_warns_of_features_that_are_left_out(over_http, service, model_name):
    over_http([({f"key_{at}_{n}": 1 for n in range(60)}, at % 2) for at in range(20)])
    (warning,) = [text for text in service.client.get("/status").json()["warnings"] if model_name in text]
    assert "200 of its features" in warning


def test_an_id_and_a_constant_are_said_to_be_of_no_use(run):
    columns = run(table(100, lambda rng: ({"id": f"u{rng.random()}", "version": 2}, False))).columns
    assert [name for name, column in columns.items() if not column["used"]] == ["id", "version"]


def shuffled_frame():
    """Sorted by its label, then shuffled: nothing but the index tells the label."""
    rows = [({"Unnamed: 0": at, "x": at * 7 % 5}, int(at >= 200)) for at in range(400)]
    return random.Random(0).sample(rows, len(rows))


def test_an_index_that_pandas_has_read_back_is_not_learned_from(run):
    result = run(rows := shuffled_frame())
    assert result.error(rows) > 0.35
    assert "row index" in result.columns["Unnamed: 0"]["note"]


@pytest.mark.parametrize("header", [["", "x", "churn"], ["x", "churn"]], ids=["pandas", "R"])
def test_the_unnamed_index_of_a_shuffled_frame_is_dropped(replay, header):
    summary = replay(as_text([c | {"churn": y} for c, y in shuffled_frame()], header)).summary
    assert summary["features"] == ["x"] and summary["error"] > 0.35
    assert not summary["columns"]["column_1"]["used"]
    assert (
        "'column_1': not used. It is a saved table's row index"
        in replay(as_text([c | {"churn": y} for c, y in shuffled_frame()], header), words=True).stdout
    )


def test_two_names_that_agree_in_all_that_is_kept_are_refused(replay, service):
    names = ["n" * 256 + "a", "n" * 256 + "b"]
    failure = replay(f"{names[0]},{names[1]},churn\n" + "1,2,0\n3,4,1\n" * 5).failure
    assert "columns 1 and 2 agree in their first 256 characters" in failure
    answer = service.client.post("/predict", json={"context": dict.fromkeys(names, 1)})
    assert answer.status_code == 413 and "256 characters" in answer.json()["detail"]


@pytest.mark.parametrize("key", ["amount", "-amount", "label", "region"])
def test_a_sorted_history_is_learned_as_if_it_had_been_shuffled(service, model_name, key):
    def draw(rng):
        context = {"amount": round(rng.uniform(0, 1000), 2), "region": rng.choice("abcd")}
        return context, context["amount"] > (800 if context["region"] < "c" else 300)

    rows = table(4500, draw)
    history, later = rows[:4000], rows[4000:]
    history.sort(key=lambda row: row[0].get(key.lstrip("-"), row[1]), reverse=key[0] == "-")
    service.client.put(f"/models/{model_name}", json={"labels": [0, 1]})
    items = [{"context": context, "label": label} for context, label in history]
    assert batch(service.client, "/learn?wait=true", model_name, items)[-1]["learned"]

    def error():
        answers = batch(service.client, "/predict/batch", model_name, [{"context": c} for c, _ in later])
        return Run([answer["action"] for answer in answers], {}, []).error(later)

    wait_until(lambda: error() < 0.06)
    assert service.client.get(f"/models/{model_name}").json()["columns"]["amount"]["used"]


CELLS = {
    "whole": st.integers(-5, 5),
    "decimal": st.floats(-1e6, 1e6).map(lambda x: round(x, 2)),
    "word": st.sampled_from(["North", "north", "Zürich", "a, b", "007"]),
    "flag": st.booleans(),
    "date": st.dates(START.date(), datetime(2026, 1, 1).date()).map(str),
    "instant": st.datetimes(START, datetime(2026, 1, 1)).map(lambda time: f"{time.isoformat()}-05:00"),
    "clock": st.times().map(str),
    "wait": st.timedeltas(timedelta(0), timedelta(9)).map(str),
    "minutes": st.integers(1, 90).map("{} min".format),
}


@settings(max_examples=12, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_one_table_sent_both_ways_gives_the_same_columns(over_http, replay, data):
    names = data.draw(st.lists(st.sampled_from(sorted(CELLS)), min_size=2, max_size=5, unique=True))
    row = st.fixed_dictionaries(
        {name: CELLS[name] | st.none() if at else CELLS[name] for at, name in enumerate(names)}
    )
    rows = [(c, at % 2) for at, c in enumerate(data.draw(st.lists(row, min_size=10, max_size=39)))]
    text = as_text([{name: c[name] for name in names} | {"churn": y} for c, y in rows], [*names, "churn"])
    assert replay(text, "--header").summary["columns"] == over_http(rows, refresh_every=1000).columns
