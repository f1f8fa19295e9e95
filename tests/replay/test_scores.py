"""Scores and labels as people export them."""

import math
import random
import re
import shlex
from datetime import date, timedelta

import pytest

from tests.replay.test_warnings import as_csv, kinds

SCORE = ("--baseline", "score")
QUICK = {"oracle_calls": 0, "refresh_every": 10**6}


def scored(count=120, labels=(0, 1), rate=None, **columns):
    """Each keyword is a column, made from the true probability of the second label."""
    rng, rows = random.Random(1), []
    for _ in range(count):
        p = round(rng.betavariate(0.7, 0.7) * 0.98 + 0.01, 4) if rate is None else rng.uniform(0, 2 * rate)
        row = {"x": round(rng.random(), 3), "y": labels[rng.random() < p]}
        rows.append(row | {name: make(p) for name, make in columns.items()})
    return rows


def logit(p):
    return math.log(p / (1 - p))


def log_loss(rows, label=1):
    return -sum(math.log(row["p"] if row["y"] == label else 1 - row["p"]) for row in rows) / len(rows)


def advice(message, flag):
    """Each use of the flag that a message spells out, as a shell would split it."""
    return shlex.split(" ".join(re.findall(rf"{flag} (?:'[^']*'|[\w/]+)", message)))


@pytest.fixture
def run(replay):
    def ran(rows, *flags, words=False, **config):
        return replay(as_csv(rows), *flags, label="y", config=QUICK | config, words=words)

    return ran


@pytest.mark.parametrize(
    ("scale", "columns"),
    [
        ("percent", {"score": lambda p: round(100 * p, 2)}),
        ("percent", {"score.0": lambda p: round(100 - 100 * p, 2), "score.1": lambda p: round(100 * p, 2)}),
        ("logit", {"score": logit}),
        ("logit", {"score_0": lambda p: 3, "score_1": lambda p: 3 + logit(p)}),
    ],
)
def test_a_scale_is_asked_for_and_then_read(run, scale, columns):
    rivals = {name.replace("score", "rival"): make for name, make in columns.items()}
    rows = scored(p=float, **columns, **rivals)
    flags = advice(run(rows, *SCORE).failure, "--baseline-scale")
    assert flags == ["--baseline-scale", scale]
    summary = run(rows, *SCORE, "--challenger", "rival", *flags).summary
    assert summary["baseline"]["log_loss"] == pytest.approx(log_loss(rows), rel=1e-4)
    assert (summary["comparisons"]["rival"]["difference"], summary["warnings"]) == (0, [])


def test_a_percent_sign_and_the_flag_divide_once(run):
    rows = scored(p=float, score=lambda p: f"{100 * p:.2f}%")
    summary = run(rows, *SCORE, "--baseline-scale", "percent").summary
    assert summary["baseline"]["log_loss"] == pytest.approx(log_loss(rows), rel=1e-4)


def test_any_other_score_is_refused_with_its_value_its_range_and_a_remedy(run):
    rows = [{"y": at % 2, "score": score} for at, score in enumerate([640, 300, 850, 720])]
    failure = run(rows, *SCORE).failure
    assert all(words in failure for words in ("Row 2", "is 640", "from 300 to 850", "logistic regression"))
    assert "from 0 to 100, and this is 640" in run(rows, *SCORE, "--baseline-scale", "percent").failure
    assert "no --baseline-scale" in run(rows, *SCORE, "--baseline-scale", "logit", task="regression").failure


def test_probabilities_that_are_read_on_another_scale_are_warned_of(run):
    rows = scored(score=logit, rival=float)
    summary = run(rows, *SCORE, "--challenger", "rival", "--baseline-scale", "logit").summary
    assert kinds(summary["warnings"]) == "baseline_scale rival"


def test_rounding_may_take_a_probability_just_out_of_range(run):
    rows = [{"y": 1, "score": 1.00001}, {"y": 0, "score": -0.00001}, {"y": 1, "score": 0.5}]
    loss = run(rows, *SCORE).summary["baseline"]["log_loss"]
    assert loss == pytest.approx(math.log(2) / 3, abs=1e-5)
    assert "this is 1.01" in run([*rows, {"y": 0, "score": 1.01}], *SCORE).failure


def test_columns_may_have_their_labels_after_an_underscore(run):
    columns = {"my_p_paid": lambda p: round(1 - p, 4), "my_p_not_paid": float}
    rows = scored(labels=("paid", "not paid"), p=float, **columns)
    summary = run(rows, "--baseline", "my_p").summary
    assert summary["baseline"]["log_loss"] == pytest.approx(log_loss(rows, "not paid"), rel=1e-4)
    assert summary["features"] == ["x", "p"]
    assert "'my_p_max'" in run([row | {"my_p_max": 1} for row in rows], "--baseline", "my_p").failure


@pytest.mark.parametrize(
    ("labels", "score", "rate"),
    [
        ((0, 1), lambda p: round(1 - p, 4), None),
        ((0, 1), lambda p: int(p < 0.5), None),
        (("no", "yes"), lambda p: "yes" if p < 0.5 else "no", None),
        ((0, 1), lambda p: round(1 - p, 4), 0.04),
    ],
    ids=["a score", "a number", "a word", "a rare event"],
)
def test_the_other_labels_score_is_warned_of_and_the_advice_works(run, labels, score, rate):
    rows = scored(labels=labels, rate=rate, score=score)
    summary = run(rows, *SCORE).summary
    (warning,) = summary["warnings"]
    flags = advice(warning["message"], "--baseline-of")
    assert (warning["kind"], flags) == ("inverted_baseline", ["--baseline-of", str(labels[0])])
    assert "saved" not in summary["verdict"]["summary"]
    mended = run(rows, *SCORE, *flags).summary
    assert mended["warnings"] == []
    assert mended["baseline"]["error"] == pytest.approx(1 - summary["baseline"]["error"])


def test_an_inverted_challenger_spoils_only_its_own_comparison(run):
    rows = scored(score=float, rival=lambda p: round(1 - p, 4))
    said = run(rows, *SCORE, "--challenger", "rival", words=True).stdout
    assert said.startswith("Warning  --challenger 'rival'") and "'rival.0'" in said
    assert "In front of your model" in said and "rival cannot be compared" in said


def test_through_a_service_the_inversion_is_told_once(run, service, model_name):
    rows = scored(score=lambda p: round(1 - p, 4))
    summary = run(rows, *SCORE, "--url", service.url, "--model", model_name).summary
    assert kinds(summary["warnings"]) == "inverted_baseline score"
    assert "saved" not in summary["verdict"]["summary"]


def test_a_useless_or_a_cautious_baseline_is_not_called_inverted(run):
    rng = random.Random(2)
    for score in lambda p: round(rng.random(), 3), lambda p: round(0.85 + p / 2, 4), lambda p: 1:
        assert run(scored(300, rate=0.1, score=score), *SCORE).summary["warnings"] == []


@pytest.mark.parametrize(("labels", "word"), [(("no", "yes"), "pending"), ((0, 1), "noch offen")])
@pytest.mark.parametrize("baseline", [SCORE, ()], ids=["a baseline", "none"])
def test_a_word_for_no_label_yet_is_named_and_the_advice_works(run, labels, word, baseline):
    rows = scored(labels=labels, score=float)
    for at, row in enumerate(rows):
        row["day"] = date(2024, 1, 1) + timedelta(at)
        row["y"] = row["y"] if at < 100 else word if at % 2 else word.title()
    rows[5]["score"] = "NA"
    flags = (*baseline, "--time", "day")
    first = run(rows[::-1], *flags)
    message = first.failure or first.summary["warnings"][0]["message"]
    assert "--baseline" not in message
    summary = run(rows[::-1], *flags, *advice(message, "--missing")).summary
    assert (summary["labels"], summary["rounds"], summary["warnings"]) == ([*map(str, labels)], 100, [])


@pytest.mark.parametrize("config", [{"task": "regression"}, {"labels": [*range(12)]}, {}])
def test_a_word_among_many_numbers_is_named(run, config):
    rows = [{"x": at % 5, "y": at % 12 if at < 48 else "pending"} for at in range(60)]
    assert "--missing pending" in run(rows, **config).failure
    assert run(rows, "--missing", "pending", **config).summary["rounds"] == 48


def test_full_width_letters_make_no_new_label(run):
    wide = "".join(chr(ord(letter) + 0xFEE0) for letter in "lost")
    rows = [{"y": label, "old": wide} for label in ["lost", "won", wide, "lost"]]
    summary = run(rows, "--baseline", "old").summary
    assert (summary["labels"], summary["baseline"]["mistakes"]) == (["lost", "won"], 1)


def test_durations_are_seconds_as_labels_and_as_baselines(run):
    spelled = {
        "0:45:22": 2_722,
        "15 min": 900,
        "2 hours": 7_200,
        "1 days 00:00:01": 86_401,
        "PT1M": 60,
        "0": 0,
    }
    rows = [{"y": text, "old": "10 min"} for text in spelled]
    outcome = run(rows, "--baseline", "old", task="regression")
    assert [float(row["label"]) for row in outcome.rows] == [*spelled.values()]
    assert outcome.summary["baseline"]["bias"] == pytest.approx(600 - sum(spelled.values()) / 6)
    assert sum("durations as seconds" in note for note in outcome.summary["read_as"]) == 2
    assert "'45' is no duration" in run([*rows, {"y": 45}], task="regression").failure
    plain = [{"y": at} for at in range(20)]
    assert "is a duration among plain numbers" in run([*plain, {"y": "2 hours"}], task="regression").failure
    assert "--task regression" in run([{"y": timedelta(seconds=at)} for at in range(200)]).failure


def test_minutes_beside_durations_are_warned_of(run):
    rows = [{"y": f"{10 + at * 7 % 40} min", "old": 12 + at * 7 % 40} for at in range(60)]
    assert (
        kinds(run(rows, "--baseline", "old", task="regression").summary["warnings"]) == "baseline_scale old"
    )


def test_a_verdict_on_numbers_is_a_share_of_the_baselines_error(run):
    rng = random.Random(3)
    rows = [{"y": (price := rng.randint(200_000, 900_000)), "old": price - 90_000} for _ in range(300)]
    summary = run(rows, "--baseline", "old", task="regression").summary
    words = re.search(r"saved (\d+)% of its .* RMSE from 90,000 to ([\d,]+)\.", summary["verdict"]["summary"])
    assert int(words[1]) == round(100 * (1 - (summary["rmse"] / 90_000) ** 2))
    assert words[2] == f"{summary['rmse']:,.0f}"


def test_one_of_anything_is_in_the_singular(run):
    said = run([{"x": 1, "y": 1, "old": 0.5}], "--baseline", "old", labels=[0, 1], words=True).stdout
    assert "1 row, 1 feature\n" in said and not re.search(r"\b1 (label|round|mistake|time)s", said)
