"""Types, units and lists are read as their writers meant them."""

import bz2
import io
import json
from datetime import datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.files.options import ReadOptions
from app.files.reader import DataFile
from app.replay.labels import LabelColumn
from app.replay.stream import Roles, Stream
from service.common import limits
from service.features.reader import read_text
from service.features.values import parse_context
from service.model.settings import ModelSettings
from tests.files.samples import read, understood


def parquet(columns, **options):
    pq.write_table(pa.table(columns), content := io.BytesIO(), **options)
    return content.getvalue()


def json_lines(rows):
    return "\n".join(map(json.dumps, rows))


def test_sparks_end_of_time_and_long_decimals_keep_their_values(tmp_path):
    ids = [Decimal(10**18 + 1), Decimal(10**18 + 2)]
    columns = {
        "until": [datetime(9999, 12, 31), datetime(1500, 1, 1)],
        "id": ids,
        "price": [Decimal("1.50")] * 2,
    }
    content = parquet(columns, use_deprecated_int96_timestamps=True, store_schema=False)
    assert read(tmp_path / "t", content)[0] == {
        "until": [understood("9999-12-31"), understood("1500-01-01")],
        "id": ["1000000000000000001", "1000000000000000002"],
        "price": [1.5, 1.5],
    }


def test_nanoseconds_are_read_at_any_depth(tmp_path):
    took = pa.array([300 * 10**9 + 1, -90_000 * 10**9], pa.duration("ns"))
    nested = pa.StructArray.from_arrays([took, pa.array([1, 3_600 * 10**9], pa.time64("ns"))], ["took", "at"])
    values, _ = read(tmp_path / "t", parquet({"took": took, "call": nested}))
    for name in "took", "call.took":
        assert [read_text(text)[:2] for text in values[name]] == [("duration", 300), ("duration", -90_000)]
    assert values["call.at"] == ["00:00:00", "01:00:00"]


def test_a_categorical_of_digits_is_a_category_unless_it_has_an_order(tmp_path):
    codes = [10, 20, 30]
    frame = {
        "whole": pd.Categorical(codes),
        "text": pd.Categorical(map(str, codes)),
        "grade": pd.Categorical(codes, ordered=True),
        "day": pd.Categorical(["2024-01-31"] * 3),
        "y": codes,
    }
    pd.DataFrame(frame).to_parquet(tmp_path / "t")
    with DataFile.open(tmp_path / "t", ReadOptions(), "y") as file:
        assert sorted(file.categories) == ["text", "whole"]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_if_it_is_named(tmp_path, state):
    book = openpyxl.Workbook()
    old, new = book.active, book.create_sheet("new")
    for sheet, value in (old, 1), (new, 2):
        for row in ["x", "y"], [value, 0], [value, 1]:
            sheet.append(row)
    old.title, old.sheet_state, book.active = "old", state, 1
    book.save(path := tmp_path / "t.xlsx")
    values, notes = read(path, label="y")
    assert values["x"] == [2, 2] and "not the hidden 'old'" in notes
    assert read(path, label="y", sheet="old")[0]["x"] == [1, 1]


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_is_read_at_any_level(tmp_path, level):
    assert read(tmp_path / "t", bz2.compress(b"x,y\n1,0\n2,1\n", level))[0] == {"x": [1, 2], "y": [0, 1]}


def priced(first, second):
    return "x,price,churn\n" + "".join(f"{n},{(first, second)[n % 2] % (n + 1)},{n % 3}\n" for n in range(30))


@pytest.mark.parametrize(
    ("units", "label", "flags", "config"),
    [
        (("$%d", "¥%d"), "price", ["--task", "regression"], None),
        (("%d kg", "%d lb"), "churn", ["--task", "regression", "--baseline", "price"], None),
        (("$%d USD", "$%d CAD"), "churn", ["--weight", "price"], None),
        (("%d min", "%d hours"), "churn", ["--weight", "price"], None),
        (("%d EUR", "%d CHF"), "churn", [], {"features": {"price": {"type": "number"}}}),
    ],
)
def test_two_units_in_a_column_of_numbers_are_refused(replay, units, label, flags, config):
    failure = replay(priced(*units), *flags, label=label, config=config).failure
    assert f"two units: {units[0] % 1!r} in row 2 and {units[1] % 2!r} in row 3" in failure


def test_two_units_in_a_feature_are_warned_of(replay):
    warning = replay(priced("$%d", "¥%d")).summary["warnings"][0]
    assert (warning["kind"], warning["column"]) == ("mixed_units", "price")


@pytest.mark.parametrize("units", [("€%d", "%d EUR"), ("$%d USD", "$%d"), ("%d item", "%d items")])
def test_two_spellings_of_one_unit_are_one(tmp_path, units):
    assert read(tmp_path / "t", priced(*units))[0]["price"] == list(range(1, 31))


TAGGED = [{"churn": n % 2, "tags": tags} for n, tags in enumerate([["VIP", "new"], [], None, ["new", "new"]])]


@pytest.mark.parametrize(
    "write", [lambda rows: json_lines(rows).encode(), lambda r: parquet(pa.Table.from_pylist(r))]
)
def test_a_list_reaches_the_model_as_it_would_in_a_request(tmp_path, write):
    (path := tmp_path / "t").write_bytes(write(TAGGED))
    with DataFile.open(path, ReadOptions(), "churn") as file:
        [rows] = Stream(file, Roles(LabelColumn(file, "churn")), ModelSettings(labels=[0, 1]))
        assert file.find("-1", "--ignore") == "tags"
    assert rows.contexts == [parse_context({"tags": row["tags"]}) for row in TAGGED]


def test_an_ignored_list_may_have_any_number_of_tags(replay, monkeypatch):
    monkeypatch.setattr(limits, "CONTEXT_FEATURES", 3)
    text = json_lines({"x": n, "seen": [f"page {n}"], "churn": n % 2} for n in range(40))
    assert "--ignore the list 'seen'" in replay(text).failure
    assert replay(text, "--ignore", "seen").summary["features"] == ["x"]
    assert replay(text, config={"features": {"seen": {"role": "ignore"}}}).summary["features"] == ["x"]


def test_a_list_that_is_no_set_of_tags_is_left_out_and_a_list_is_no_label(replay):
    text = json_lines(row | {"sizes": [1.5, 2]} for row in TAGGED)
    summary = replay(text).summary
    assert (
        summary["features"] == ["tags"] and "row 1 is no set of tags" in summary["columns"]["sizes"]["note"]
    )
    assert "--label 'tags' holds lists" in replay(text, label="tags").failure
    assert "--baseline 'sizes' holds lists" in replay(text, "--baseline", "sizes").failure
