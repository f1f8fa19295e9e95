"""Each warning comes when it is true, and an ordinary file gets none."""

import csv
import io
import math
import random
import subprocess
import sys
import tracemalloc

import pytest

from app.files import reader
from app.files.options import ReadOptions
from app.replay.labels import LabelColumn
from app.replay.settings import with_labels
from app.replay.stream import Roles, Stream
from app.replay.warnings import duplicates
from app.replay.warnings.checks import Checks

WORDS = ["late", "parcel", "the", "never", "came", "please", "call", "me", "broken", "box", "thanks", "again"]


def orders(count=1_000, rate=0.3, **more):
    """Ordinary rows. Each keyword is a column, made from the generator, the row's place and its label."""
    rng, rows = random.Random(1), []
    for at in range(count):
        y = rng.random() < (rate(at) if callable(rate) else rate)
        row = {"age": rng.randint(18, 80) + 5 * y, "amount": round(rng.uniform(1, 900), 2)}
        row |= {"shop": rng.choice("abcde"), "y": "yes" if y else "no"}
        rows.append(row | {name: make(rng, at, y) for name, make in more.items()})
    return rows


def prices(count=500, **more):
    """The same with a number as the label."""
    rng = random.Random(2)
    rows = [row | {"y": round(row["amount"] + rng.gauss(0, 60), 2)} for row in orders(count)]
    return [row | {name: make(at, row["y"]) for name, make in more.items()} for at, row in enumerate(rows)]


def mixed(rows):
    return random.Random(3).sample(rows, len(rows))


def by_label(rows, **how):
    return sorted(rows, key=lambda row: row["y"], **how)


def numbered(rows):
    return [{"id": at, **row} for at, row in enumerate(rows)]


def only(rows, *names):
    return [{name: row[name] for name in (*names, "y")} for row in rows]


def as_csv(rows):
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def warnings_of(path, **given):
    with reader.DataFile.open(path, ReadOptions(), "y") as file:
        label = LabelColumn(file, "y")
        settings = with_labels(given, label, None)
        stream = Stream(file, Roles(label), settings)
        checks = Checks(file, label, stream.features, settings)
        stream.watcher = checks.add
        assert sum(len(rows.labels) for rows in stream) == file.rows
        return checks.to_data()["warnings"]


def kinds(warnings):
    return ", ".join(" ".join(filter(None, [own["kind"], own.get("column")])) for own in warnings)


def products():
    """Few distinct contexts, in columns that depend on each other."""
    rng = random.Random(4)
    catalogue = only(orders(150), "age", "amount", "shop")
    return [rng.choice(catalogue) | {"y": int(rng.random() < 0.1)} for _ in range(2_000)]


def flags(count):
    rng = random.Random(5)
    rows = [{f"f{n}": rng.randint(0, 1) for n in range(count)} for _ in range(2_000)]
    return [row | {"y": row["f0"] ^ row["f1"]} for row in rows]


def coins(count, draw, rule=None):
    """Rows of two columns, with a label that is random unless it follows a rule."""
    rng = random.Random(6)
    rows = [{"a": draw(rng), "b": rng.choice("xyz")} for _ in range(count)]
    return [row | {"y": int(rule(row) if rule else rng.random() < 0.5)} for row in rows]


def measure(rng):
    return round(rng.gauss(0, 1), 3)


def age(rng):
    return rng.randint(18, 80)


def by_rule(row):
    return (row["a"] > 40) != (row["b"] == "x")


def each(rows, times):
    return [row for at, row in enumerate(rows) for _ in range(times(at) if callable(times) else times)]


def ending(word, count=100, rate=0.3, share=1.0):
    """The last rows have this word for a label, or a share of them do."""
    rng, rows = random.Random(7), orders(1_000, rate)
    return rows[:-count] + [row | {"y": word} if rng.random() < share else row for row in rows[-count:]]


def refund(rng, at, y):
    return f"2024-03-{rng.randint(1, 28):02}" if y else ""


def three(rng, at, y):
    return "abc"[at % 3]


CLASSES = {
    "ordinary": (orders, ""),
    "tiny": (lambda: by_label(orders(8)), ""),
    "some rows unlabelled": (lambda: orders(y=lambda r, at, y: "" if at < 600 else int(y)), ""),
    "sorted": (lambda: by_label(orders()), "sorted_by_label"),
    "sorted downwards": (lambda: by_label(orders(100), reverse=True), "sorted_by_label"),
    "sorted, three labels": (lambda: by_label(orders(y=three)), "sorted_by_label"),
    "sorted, in two halves": (lambda: by_label(orders()[:600]) + by_label(orders()[600:]), "sorted_by_label"),
    "sorted, with strays": (lambda: by_label(orders()[5:]) + orders()[:5] + orders(1, 1), "sorted_by_label"),
    "sorted and numbered": (lambda: numbered(by_label(orders())), "sorted_by_label, unusable_column id"),
    "long runs": (lambda: orders(rate=lambda at: at // 100 % 2), ""),
    "drift": (lambda: orders(rate=lambda at: at / 1_000), ""),
    "filled in later": (lambda: orders(refund=refund), "leak refund"),
    "filled in later, small": (lambda: orders(60, refund=refund), "leak refund"),
    "filled in later, at times": (lambda: orders(r=lambda r, at, y: refund(r, at, y and at % 2)), "leak r"),
    "emptied later": (lambda: orders(paid=lambda r, at, y: "n/a" if y else r.random()), "leak paid"),
    "a status": (lambda: orders(s=lambda r, at, y: r.choice(["AB", "CD"][y])), "leak s"),
    "a placeholder": (lambda: orders(s=lambda r, at, y: f"case {at}" if y else "open"), "leak s"),
    "a number": (lambda: orders(n=lambda r, at, y: round(r.random() + y, 4)), "leak n"),
    "a noisy copy": (lambda: orders(n=lambda r, at, y: int(y != (at % 200 == 0))), "leak n"),
    "a number, three labels": (lambda: orders(y=three, n=lambda r, at, y: at % 3 + r.random()), "leak n"),
    "rare, filled in later": (lambda: orders(4_000, 0.005, refund=refund), "leak refund, rare_label"),
    "rare, a number": (lambda: orders(4_000, 0.005, n=lambda r, at, y: r.random() + y), "leak n, rare_label"),
    "rare, honest": (lambda: orders(4_000, 0.005, n=lambda r, at, y: int(y or at % 50 == 0)), "rare_label"),
    "rare, a sparse column": (lambda: orders(4_000, 0.003, n=lambda r, at, y: at % 3 or ""), "rare_label"),
    "a strong feature": (lambda: orders(n=lambda r, at, y: r.gauss(3.5 * y, 1)), ""),
    "a strong category": (lambda: orders(n=lambda r, at, y: y != (r.random() < 0.05)), ""),
    "one class apart": (lambda: orders(y=three, n=lambda r, at, y: r.random() + (at % 3 == 0)), ""),
    "copies together": (lambda: [row for row in orders(300) for _ in range(3)], "duplicates"),
    "copies apart": (lambda: orders(700) * 2, "duplicates"),
    "many copies": (lambda: mixed(orders(60) * 20), "duplicates"),
    "copies with new ids": (lambda: numbered(mixed(orders(400) * 3)), "duplicates, unusable_column id"),
    "copies of few contexts": (lambda: [row for row in flags(5) for _ in range(3)], "duplicates"),
    "six of each": (lambda: each(coins(300, measure), 6), "duplicates"),
    "six of each, spread": (lambda: mixed(coins(300, measure) * 6), "duplicates"),
    "six of each, few contexts": (lambda: mixed(coins(300, age) * 6), "duplicates"),
    "six of each, one column": (lambda: mixed(only(coins(300, measure), "a") * 6), "duplicates"),
    "one to nine of each": (lambda: mixed(each(coins(300, measure), lambda at: 1 + at % 9)), "duplicates"),
    "a coarse measure": (lambda: coins(1_800, lambda rng: round(rng.gauss(0, 1), 1)), ""),
    "ages": (lambda: coins(1_800, age), ""),
    "ages, sorted": (lambda: sorted(coins(1_800, age), key=lambda row: (row["a"], row["b"])), ""),
    "ages and a rule": (lambda: coins(1_800, age, by_rule), ""),
    "a fine measure and a rule": (lambda: coins(5_000, lambda r: round(r.gauss(40, 1), 2), by_rule), ""),
    "a grid": (lambda: [{"a": at % 20, "b": at % 3, "y": (at % 20 + at % 3) % 2} for at in range(600)], ""),
    "pending": (lambda: ending("pending"), "pending_label"),
    "pending, few": (lambda: ending("Pending", 3), "pending_label, rare_label"),
    "pending, first": (lambda: ending("open")[::-1], "pending_label"),
    "pending, among known ones": (lambda: ending("unknown", 300, share=0.4), "pending_label"),
    "pending, a rare event": (lambda: ending("pending", 300, 0.008), "pending_label, rare_label"),
    "pending, in German": (lambda: ending("offen"), "pending_label"),
    "pending, throughout": (lambda: mixed(ending("pending")), ""),
    "a new class": (lambda: ending("partly", 300, share=0.3), ""),
    "a few copies": (lambda: orders() + orders(50), ""),
    "few contexts": (lambda: only(orders(), "shop"), ""),
    "few contexts, in order": (lambda: sorted(flags(5), key=lambda row: (*row.values(),)[::-1][1:]), ""),
    "some more contexts": (lambda: flags(10), ""),
    "dependent columns": (products, ""),
    "no features": (lambda: only(orders()), ""),
    "2% is not rare": (lambda: orders(3_000, 0.02), ""),
    "many even labels": (lambda: orders(3_000, y=lambda r, at, y: f"c{r.randrange(90)}"), ""),
    "an id": (lambda: orders(ref=lambda r, at, y: f"{r.getrandbits(60):x}"), "unusable_column ref"),
    "a numeric id": (lambda: orders(userId=lambda r, at, y: r.getrandbits(30)), "unusable_column userId"),
    "free text": (lambda: orders(t=lambda r, at, y: " ".join(r.sample(WORDS, 5))), "unusable_column t"),
    "merchants": (lambda: orders(m=lambda r, at, y: f"m{r.randrange(400)}"), ""),
    "amounts": (lambda: orders(cents=lambda r, at, y: r.getrandbits(30)), ""),
    "times": (lambda: orders(t=lambda r, at, y: f"{at // 60:02}:{at % 60:02}:00"), ""),
}
NUMBERS = {
    "ordinary": (prices, ""),
    "sorted": (lambda: by_label(prices()), "sorted_by_label"),
    "sorted downwards": (lambda: by_label(prices(), reverse=True), "sorted_by_label"),
    "a trend": (lambda: prices(y=lambda at, y: 20 * at + y / 10), ""),
    "a cycle": (lambda: prices(y=lambda at, y: at % 100), ""),
    "with tax": (lambda: prices(gross=lambda at, y: round(1.2 * y, 2)), "leak gross"),
    "a claim's date": (
        lambda: prices(y=lambda at, y: 0 if at % 5 else y, d=lambda at, y: "" if at % 5 else "2024-03-01"),
        "leak d",
    ),
    "copies": (lambda: mixed(prices() * 2), "duplicates"),
    "an id": (lambda: numbered(prices()), "unusable_column id"),
}


@pytest.mark.parametrize(
    ("task", "name"), [*(("classification", name) for name in CLASSES), *(("regression", n) for n in NUMBERS)]
)
def test_a_file_gets_the_warnings_that_are_true_of_it(tmp_path, task, name):
    rows, expected = (NUMBERS if task == "regression" else CLASSES)[name]
    (tmp_path / "in.csv").write_text(as_csv(rows()))
    assert kinds(warnings_of(tmp_path / "in.csv", task=task)) == expected


def test_a_column_that_cannot_change_an_action_gets_none(tmp_path):
    (tmp_path / "in.csv").write_text(as_csv(numbered(orders(refund=refund))))
    features = {"refund": {"role": "audit_only"}, "id": {"role": "ignore"}}
    assert warnings_of(tmp_path / "in.csv", features=features) == []


def test_copies_far_apart_are_found_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "KEPT_CELLS", 100)
    monkeypatch.setattr(duplicates, "_ROOM", 2_000)

    def peak(count):
        (tmp_path / "in.csv").write_text(as_csv(orders(count) * 2))
        tracemalloc.start()
        found = warnings_of(tmp_path / "in.csv")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert kinds(found) == "duplicates"
        return most

    assert peak(12_000) < 1.3 * peak(4_000)


def test_they_are_in_the_words_the_json_and_the_report_and_change_no_action(replay, tmp_path, monkeypatch):
    text = as_csv(orders(100, refund=refund, old=lambda rng, at, y: "yes" if y else "no"))
    outcome = replay(text, "--baseline", "old", "--report", "r.html", label="y")
    (warning,) = outcome.summary["warnings"]
    assert (warning["kind"], warning["column"]) == ("leak", "refund")
    assert "only where 'y' is 'yes'" in warning["message"] and "--ignore refund" in warning["message"]
    assert warning["message"] in (tmp_path / "r.html").read_text()
    assert warning["message"] in replay(text, "--baseline", "old", label="y", words=True).stdout
    monkeypatch.setattr(Checks, "add", lambda *_: None)
    assert replay(text, "--baseline", "old", label="y").actions == outcome.actions


def test_with_a_rare_label_the_summary_leads_with_log_loss(replay):
    text = as_csv(orders(400, lambda at: at % 200 == 50))
    constant = replay(text, label="y").summary["constant"]
    assert (constant["action"], constant["error"]) == ("no", 0.005)
    assert constant["log_loss"] == pytest.approx(-0.005 * math.log(0.005) - 0.995 * math.log(0.995))
    said = replay(text, label="y", words=True).stdout
    assert said.index("\nLog loss") < said.index("\nError") < said.index("\nConstant 0.50% (2 of 400)")


def test_a_shuffle_is_seeded_keeps_each_row_whole_and_ends_the_warning(replay, monkeypatch):
    rows = by_label(orders(200))

    def order(*flags):
        outcome = replay(as_csv(rows), "--shuffle", *flags, label="y")
        assert outcome.summary["warnings"] == []
        assert [rows[int(row["row"]) - 2]["y"] for row in outcome.rows] == [r["label"] for r in outcome.rows]
        return [int(row["row"]) for row in outcome.rows]

    first = order("--seed", 1)
    assert sorted(first) == list(range(2, 202)) != first != order("--seed", 2)
    monkeypatch.setattr(reader, "KEPT_CELLS", 100)
    monkeypatch.setattr("app.files.piles.PILE_CELLS", 100)
    assert order("--seed", 1) == first
    assert "order of time" in replay("x", "--shuffle", "--time", "t", "--delay", "1d").failure


def test_the_checks_import_no_further_library():
    code = (
        "import sys, app.replay.stream, numpy.random; before = set(sys.modules); "
        "import app.replay.warnings.checks; "
        "print({name.split('.')[0] for name in set(sys.modules) - before} "
        "- sys.stdlib_module_names - {'service'})"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "{'app'}\n"


@pytest.mark.parametrize("leaks", [False, True])
def test_under_a_leak_the_terminal_doubts_its_verdict_as_the_page_does(replay, leaks):
    rows = orders(400, score=lambda *_: 0.3, refunded=lambda rng, _, y: y if leaks else rng.random() < 0.3)
    words = replay(as_csv(rows), "--baseline", "score", label="y", words=True).stdout
    assert "Verdict" in words and ("Only if the warning above is mistaken" in words) == leaks
