"""Predictions in one file, and their labels in another."""

import random
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.files.samples import as_text

JOIN = "--id", "order", "--labels-from", "labels.csv"
DAY = 86_400


def orders(count=60):
    rng = random.Random(1)
    return [
        {
            "order": f"{n:04}",
            "t": 1_700_000_000 + n * DAY // 4,
            "shop": rng.choice("ab"),
            "score": round(rng.random(), 3),
            "churn": int(rng.random() < 0.3),
            "known": 1_700_000_000 + n * DAY // 4 + rng.randrange(2 * DAY),
        }
        for n in range(count)
    ]


def table(rows, *names):
    return as_text([{name: row[name] for name in names} for row in rows], names)


ROWS = orders()
SCORED = table(ROWS, "order", "t", "shop", "score")
FLAGS = "--baseline", "score", "--time", "t", "--probabilities"


def test_two_files_are_replayed_as_the_table_that_joins_them(replay):
    whole = replay(table(ROWS, *ROWS[0]), *FLAGS, "--id", "order", "--label-time", "known")
    Path("labels.csv").write_text(table(ROWS[::-1], "churn", "known", "order", "shop").replace(",", ";"))
    joined = replay(SCORED, *FLAGS, *JOIN, "--label-time", "known")
    assert joined.rows == whole.rows and [row["id"] for row in joined.rows] == [row["order"] for row in ROWS]
    assert joined.summary["features"] == ["shop"]
    assert "no features, since they are in 'labels.csv': 'shop'" in joined.summary["read_as"]
    Path("labels.csv").write_text(table(ROWS, "order", "churn", "known").replace("known", "t"))
    assert replay(SCORED, *FLAGS, *JOIN, "--label-time", "t").rows == whole.rows


def test_what_did_not_match_is_counted_on_either_side(replay):
    labels = table(ROWS[:50] + ROWS[:2], "order", "churn") + "x1,1\nx2,0\n,1\n55,1\n"
    Path("labels.csv").write_text(labels)
    summary = replay(SCORED, *JOIN).summary
    assert summary["labels_from"] == {"matched": 50, "rows_without_label": 10, "labels_without_row": 4}
    assert (summary["rows"], summary["rounds"]) == (60, 50)
    assert "rows of 'labels.csv' that repeat another, and count once: 2" in summary["read_as"]
    [warning] = [warning for warning in summary["warnings"] if warning["kind"] == "unmatched_ids"]
    assert "'55' where the table has '0055'" in warning["message"]


def test_a_list_of_events_needs_a_default_label_which_the_other_rows_get(replay):
    Path("labels.csv").write_text(table([row for row in ROWS if row["churn"]], "order", "churn"))
    assert "`default_label`" in replay(SCORED, *JOIN).failure
    outcome = replay(SCORED, *JOIN, config={"default_label": 0})
    assert [int(row["label"]) for row in outcome.rows] == [row["churn"] for row in ROWS]


def test_long_ids_match_digit_by_digit_across_formats(replay):
    ids = [10**18 + n for n in range(4)]
    pq.write_table(pa.table({"order": ids[::-1], "churn": [1, 1, 0, 1]}), "labels.parquet")
    text = "order,x\n" + "".join(f"{key},1\n" for key in ids) + "=1+1,1\n"
    rows = replay(text, "--id", "order", "--labels-from", "labels.parquet").rows
    assert [row["id"] for row in rows] == [*map(str, ids), "'=1+1"]
    assert [row["label"] for row in rows] == ["1", "0", "1", "1", ""]


@pytest.mark.parametrize(
    ("scored", "labels", "flags", "words"),
    [
        (
            "order,x\na,1\nb,2\n",
            "order,churn\na,0\nb,1\na,1\n",
            JOIN,
            "'a' has '0' in row 2, but '1' in row 4",
        ),
        ("order,x\na,1\nb,2\na,3\n", "order,churn\na,0\nb,1\n", JOIN, "Rows 2 and 4 have the same --id, 'a'"),
        ("order,x\n01,1\n02,2\n", "order,churn\n1,0\n2,1\n", JOIN, "No id is in both files"),
        ("order,x\na,1\n", "key,churn\na,0\n", JOIN, "In --labels-from 'labels.csv': --id 'order' is not"),
        ("order,churn\na,1\nb,0\n", "order,churn\na,0\nb,1\n", JOIN, "Both files have a column 'churn'"),
        ("order,x\na,1\n", "order,churn\na,0\n", JOIN[2:], "--labels-from needs --id"),
        (
            "order,x\na,1\n",
            "order,churn\na,0\n",
            (*JOIN, "--report", "labels.csv"),
            "overwrite --labels-from",
        ),
        ("order,x\na,1\n", "order,churn\na,0\n", (), "add --labels-from FILE and --id"),
        ("order,x\na,1\n", "order,churn\na,0\n", ["labels.csv"], "--labels-from FILE, with --id"),
        ("order,t,u,x\na,1,2,3\n", "order,t,u,churn\na,1,2,0\n", ["labels.csv"], "--labels-from FILE, with"),
    ],
)
def test_what_cannot_be_matched_is_refused_with_the_remedy(replay, scored, labels, flags, words):
    Path("labels.csv").write_text(labels)
    assert words in replay(scored, *flags).failure
