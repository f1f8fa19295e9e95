import json
import math
import os
import random
import subprocess
import sys

import pytest

from app.replay.offline import OfflineReplay
from tests.files.samples import COLUMNS, as_text, customers

ROWS = customers(600)
CLEAN = as_text(ROWS)
TRUTH = [row["churn"] for row in ROWS]
UNFITTED_SHADOW = {"mode": "shadow", "refresh_every": 10**9}
"""For tests in which the baseline's actions are all that counts."""


def with_column(name, cells):
    return as_text([{**row, name: cell} for row, cell in zip(ROWS, cells, strict=True)], [*COLUMNS, name])


def mistakes(actions, truth=TRUTH):
    return sum(action != label for action, label in zip(actions, truth, strict=True))


def test_it_learns_and_the_summary_counts_the_written_actions(replay):
    outcome = replay(CLEAN)
    assert [row["label"] for row in outcome.rows] == TRUTH
    assert [int(row["row"]) for row in outcome.rows] == list(range(2, 602))
    assert outcome.summary["mistakes"] == outcome.summary["overall"]["loss"] == mistakes(outcome.actions)
    assert mistakes(outcome.actions[300:], TRUTH[300:]) < 45


def test_names_places_and_spellings_change_no_action(replay):
    clean = replay(CLEAN).actions
    mixed_case = [name.upper() if place % 2 else name for place, name in enumerate(COLUMNS)]
    backwards = [dict(reversed(row.items())) for row in ROWS]
    saved = as_text(ROWS, delimiter=";", missing="N/A", joined=lambda day: f"{day:%d.%m.%Y}").encode("cp1252")
    assert replay(as_text(ROWS, header=None), label="-1").actions == clean
    assert replay(as_text(ROWS, header=mixed_case), label="CHURN").actions == clean
    assert replay(as_text(backwards, header=COLUMNS[::-1])).actions == clean
    assert replay(saved).actions == clean


def test_spellings_of_a_label_are_one_label_and_come_back_as_in_the_file(replay):
    rng = random.Random(0)
    untidy = as_text(ROWS, churn=lambda y: rng.choice([y.upper()] * 6 + [f" {y} ", y.title(), f"{y}."]))
    assert replay(untidy).actions == [action.upper() for action in replay(CLEAN).actions]
    floats = replay(as_text(ROWS, churn={"no": "0.0", "yes": "1.0"}.get))
    assert set(floats.actions) == {"0.0", "1.0"}


@pytest.mark.parametrize("delay", [0, 40])
def test_no_action_depends_on_a_label_that_is_not_yet_revealed(replay, delay):
    flipped = [{**row, "churn": {"yes": "no", "no": "yes"}[row["churn"]]} for row in ROWS[300:]]
    before, after = (
        replay(as_text(ROWS[:300] + end), "--delay", delay).actions for end in (ROWS[300:], flipped)
    )
    assert before[: 301 + delay] == after[: 301 + delay]
    assert before != after


def test_rows_without_a_label_are_predicted_and_not_learned(replay):
    outcome = replay(as_text([{**row, "churn": None} if n % 3 == 0 else row for n, row in enumerate(ROWS)]))
    assert (outcome.summary["rows"], outcome.summary["rounds"]) == (600, 400)
    assert set(outcome.actions[::3]) == {"yes", "no"}
    outcome = replay("x,churn\n1,UP\n2,NA\n3,DOWN\n")
    assert (outcome.summary["labels"], outcome.summary["rounds"]) == (["DOWN", "UP"], 2)
    assert "'churn': 'NA' as no label" in outcome.summary["read_as"]


def test_the_loss_follows_the_configured_order_of_labels(replay):
    outcome = replay(CLEAN, config={"labels": ["YES", "no"], "loss": [[0, 1], [50, 0]]})
    cost = {("yes", "no"): 1, ("no", "yes"): 50}
    assert outcome.summary["loss"] == sum(
        cost.get(pair, 0) for pair in zip(outcome.actions, TRUTH, strict=True)
    )
    assert outcome.actions.count("yes") > replay(CLEAN).actions.count("yes")


def test_settings_find_their_columns_in_any_case(replay):
    groups = [{"name": "old", "where": [{"feature": "Age", "op": ">", "value": 60}]}]
    config = {"groups": groups, "features": {"AMOUNT": {"role": "ignore"}, "typo": {"role": "ignore"}}}
    summary = replay(CLEAN, "--ignore", "visits", config=config).summary
    assert summary["features"] == ["Age", "region", "joined", "member"]
    assert [g["rounds"] for g in summary["groups"] if g["name"] == "old"] == [
        sum(r["age"] > 60 for r in ROWS)
    ]
    assert "in the settings but not in the file: 'typo'" in summary["read_as"]


def test_a_declared_group_may_speak_of_dates_and_booleans_as_the_file_does(replay):
    where = [
        {"feature": "joined", "op": ">=", "value": "2024-01-01"},
        {"feature": "member", "op": "==", "value": "True"},
    ]
    groups = replay(CLEAN, config={"groups": [{"name": "new", "where": where}]}).summary["groups"]
    members = sum(row["member"] and row["joined"].year >= 2024 for row in ROWS)
    assert [group["rounds"] for group in groups if group["name"] == "new"] == [members]


def test_shadow_mode_serves_the_baseline_which_is_no_feature(replay):
    old = [None if n % 10 == 0 else ["NO", "yes"][row["age"] > 50] for n, row in enumerate(ROWS)]
    outcome = replay(with_column("old", old), "--baseline", "old", config=UNFITTED_SHADOW)
    given = [n for n, answer in enumerate(old) if answer]
    assert [outcome.actions[n] for n in given] == [old[n].lower() for n in given]
    assert outcome.summary["baseline"]["mistakes"] == sum(old[n].lower() != TRUTH[n] for n in given)
    assert "old" not in outcome.summary["features"]
    assert "north" in outcome.summary["groups"][0]["name"]


@pytest.mark.parametrize(
    ("yes", "no", "flags"), [(0.9, 0.2, []), ("90%", "20%", []), (0.1, 0.8, ["--baseline-of", "no"])]
)
def test_a_baseline_may_be_a_probability(replay, yes, no, flags):
    text = with_column("p", [yes if label == "yes" else no for label in TRUTH])
    assert replay(text, "--baseline", "p", *flags, config=UNFITTED_SHADOW).actions == TRUTH


def test_a_baseline_may_be_an_object_of_probabilities(replay):
    records = [{"x": n, "old": {y: 0.8}, "churn": y} for n, y in enumerate("abc" * 10)]
    outcome = replay("\n".join(map(json.dumps, records)), "--baseline", "old", config={"mode": "shadow"})
    assert outcome.actions == list("abc" * 10)
    assert outcome.summary["features"] == ["x"]


def test_gftpl_takes_the_contexts_of_the_file(replay):
    text = "a,b,churn\n" + "".join(f"{'pq'[n % 2]},{'rst'[n % 3]},{n % 2}\n" for n in range(300))
    assert replay(text, "--algorithm", "gftpl").summary["error"] < 0.4


@pytest.mark.parametrize(
    ("content", "flags", "more", "message"),
    [
        (CLEAN, [], {"label": "chrun"}, "The columns are 'age', 'region', 'amount'"),
        (CLEAN, [], {"label": "0"}, "position from 1 to 7"),
        (CLEAN, [], {"label": "amount"}, "looks continuous"),
        (CLEAN, [], {"label": "age"}, "looks continuous"),
        ("x,churn\n1,a\n2,A\n", [], {}, "only the label 'a'"),
        ("churn,x\n" + "".join(f"name{n},1\n" for n in range(3_000)), [], {}, "at most 100 labels"),
        (CLEAN, [], {"config": {"labels": ["no", "maybe"]}}, "row 2: 'yes' is not among"),
        (CLEAN, [], {"config": {"los": []}}, "los"),
        (CLEAN, [], {"config": {"mode": "shadow"}}, "--baseline"),
        (CLEAN, [], {"config": {"features": {"region": {"type": "number"}}}}, "context.region"),
        (CLEAN, [], {"config": {"comparator": "magic"}}, "no comparator called"),
        (CLEAN, ["--algorithm", "magic"], {}, "guarded"),
        (CLEAN, ["--baseline", "churn"], {}, "label's own column"),
        (CLEAN, ["--baseline", "region"], {}, "Column 'region', row"),
        (CLEAN, ["--baseline", "age"], {}, "Row 2, --baseline 'age': A probability"),
        ("p,churn\n0.3,cat\n0.6,dog\n", ["--baseline", "p"], {}, "--baseline-of"),
        (CLEAN, ["--model", "m"], {}, "--url"),
        (CLEAN, ["--report", "nowhere/r.html"], {}, "Cannot write nowhere/r.html"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_mistake_gets_one_line_and_writes_nothing(replay, tmp_path, content, flags, more, message):
    outcome = replay(content, *flags, **more)
    assert message in outcome.failure
    assert "\n" not in outcome.failure
    assert not outcome.stdout
    assert not list(tmp_path.glob("out*"))


def test_the_input_is_never_overwritten(replay, tmp_path):
    (tmp_path / "link.csv").symlink_to("in.csv")
    for flag in ("--predictions", "--report"):
        assert "would overwrite the input" in replay(CLEAN, flag, "link.csv").failure
    assert (tmp_path / "in.csv").read_text() == CLEAN


def test_a_label_that_a_spreadsheet_would_run_is_written_as_text(replay):
    formulas, harmless = ["=1+1", "@sum", "+a", "-1+2"], ["-1", "-2.5", "+", "-"]
    text = "x,churn\n" + "".join(f"{n},{label}\n" for n, label in enumerate(formulas + harmless)) * 3
    rows = replay(text, "--probabilities").rows
    written = [f"'{label}" for label in formulas] + harmless
    assert [row["label"] for row in rows] == written * 3
    assert {row["action"] for row in rows} <= set(written)
    assert "probability.=1+1" in rows[0]


def test_a_failure_halfway_leaves_earlier_predictions_alone(replay, tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    assert "Row 601" in replay(with_column("p", [0.5] * 599 + [7]), "--baseline", "p").failure
    assert [path.read_text() for path in tmp_path.glob("out*")] == ["earlier"]


def test_predictions_survive_a_failure_of_the_report(replay, tmp_path, monkeypatch):
    def fail(_):
        raise OSError("disk full")

    monkeypatch.setattr(OfflineReplay, "report", fail)
    assert "disk full" in replay(CLEAN, "--report", "report.html").failure
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 601
    assert not list(tmp_path.glob("report*"))


def test_the_summary_and_the_report_keep_text_as_text(replay, tmp_path):
    text = as_text(ROWS, region=lambda name: "\x1b[2J<img src=x>" if name == "north" else name)
    old = with_column("old", [["no", "yes"][row["age"] > 50] for row in ROWS]).splitlines()
    text = "\n".join(
        f"{line},{other.rsplit(',')[-1]}" for line, other in zip(text.splitlines(), old, strict=True)
    )
    flags = ["--baseline", "old", "--report", "report.html"]
    said = replay(text, *flags, config=UNFITTED_SHADOW, words=True).stdout
    assert "comma-separated text, UTF-8; header in row 1" in said
    assert "region = \\x1b[2J<img src=x>" in said
    assert "<img src=x>" not in (tmp_path / "report.html").read_text()


@pytest.mark.long
def test_a_pipe_in_another_process_gives_the_same_actions(replay, tmp_path):
    (tmp_path / "app.py").write_text("raise SystemExit('not ours')")
    done = subprocess.run(
        [sys.executable, "-P", "-m", "app", "replay", "-", "--label", "churn", "--predictions", "-"],
        input=CLEAN.encode(),
        capture_output=True,
        env={**os.environ, "PYTHONHASHSEED": "7"},
        check=True,
    )
    assert [line.split(",")[1] for line in done.stdout.decode().splitlines()[1:]] == replay(CLEAN).actions
    assert b"Error" in done.stderr


def test_probabilities_are_written_and_the_summary_has_their_log_loss(replay):
    text = "x,score,churn\n" + "".join(
        f"{at % 5},0.25,{'yes' if at % 5 == 0 else 'no'}\n" for at in range(200)
    )
    outcome = replay(text, "--probabilities", "--baseline", "score", "--delay", 3)
    given = [float(row[f"probability.{row['label']}"]) for row in outcome.rows]
    assert list(outcome.rows[0]) == ["row", "action", "label", "probability.no", "probability.yes"]
    assert outcome.summary["log_loss"] == pytest.approx(-sum(map(math.log, given)) / 200)
    assert outcome.summary["baseline"]["log_loss"] == pytest.approx(
        -0.2 * math.log(0.25) - 0.8 * math.log(0.75)
    )


def dated(days, each_day=20):
    rows = [f"2026-03-{day:02},{n % 2},{'yes' if n % 2 else 'no'}" for day in days for n in range(each_day)]
    return "\n".join(["day,side,churn", *rows])


def test_a_delay_in_time_holds_each_label_back_until_then(replay):
    def forecasts(table, delay):
        rows = replay(table, "--time", "day", "--delay", delay, "--probabilities").rows
        return [row["probability.yes"] for row in rows]

    late = forecasts(dated([1, 2, 3, 4, 5]), "3d")
    assert set(late[:60]) == {"0.5"} and "0.5" not in late[60:]
    unordered = forecasts(dated([4, 1, 2, 5, 3]), "3d")
    assert unordered == [late[20 * (day - 1) + n] for day in (4, 1, 2, 5, 3) for n in range(20)]


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        (dated([1]), ["--delay", "3d"], "--time COLUMN"),
        (dated([1]), ["--time", "churn"], "also the label"),
        (dated([1, 2]) + "\nsoon,1,yes", ["--time", "day"], "row 42: 'soon' is no time"),
        (dated([1, 2]) + "\n,1,yes", ["--time", "day", "--delay", "1h"], "Row 42 has no 'day'"),
    ],
    ids=["no column", "the label", "text", "empty"],
)
def test_a_time_that_cannot_be_used_is_refused_with_its_row(replay, table, flags, words):
    assert words in replay(table, *flags).failure
