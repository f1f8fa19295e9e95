"""A table in a folder, under a pattern or in a zip archive holds the same values as in one file."""

import gzip
import io
import json
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.cli import main
from app.errors import CommandError
from app.files import reader
from tests.files.samples import COLUMNS, as_text, customers, expected, read

ROWS = customers()
CLEAN = as_text(ROWS)
VALUES = dict(zip(COLUMNS, expected(ROWS), strict=True))
PIECES = [ROWS[start : start + 10] for start in range(0, 120, 10)]


def folder(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def parquet(rows):
    pq.write_table(pa.Table.from_pylist(rows), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("kept", [100, 2**20])
@pytest.mark.parametrize("write", [parquet, as_text, lambda rows: gzip.compress(as_text(rows).encode())])
def test_parts_are_read_in_their_natural_order_and_the_rest_is_named(tmp_path, monkeypatch, write, kept):
    monkeypatch.setattr(reader, "KEPT_CELLS", kept)
    parts = {f"part-{n}": write(rows) for n, rows in enumerate(PIECES)}
    others = {"_SUCCESS": "", ".part-0.crc": b"crc\0", "part-20": "", "part-21": as_text([])}
    values, notes = read(folder(tmp_path, parts | others))
    assert values == VALUES
    assert "12 parts, 'part-0' to 'part-11'" in notes
    assert "skipped as no table: '.part-0.crc', '_SUCCESS'" in notes
    assert "parts without rows: 'part-20', 'part-21'" in notes


@pytest.mark.parametrize("pattern", ["", "*/*/*.csv", "**/*.csv", "day=*"])
def test_a_folders_name_becomes_a_column(tmp_path, pattern):
    files = {
        "day=10/shop=a%2Fb/part-0.csv": "x,y\n3,1\n",
        "day=9/shop=__HIVE_DEFAULT_PARTITION__/part-0.csv": "x,y\n1,0\n2,1\n",
    }
    values, _ = read(folder(tmp_path, files) / pattern)
    assert values == {"day": [9, 9, 10], "shop": [None, None, "a/b"], "x": [1, 2, 3], "y": [0, 1, 1]}


def test_a_single_partition_has_its_column_too(tmp_path):
    values, _ = read(folder(tmp_path, {"day=9/part-0.csv": "x,y\n1,0\n"}) / "day=*")
    assert values == {"day": [9], "x": [1], "y": [0]}


def test_columns_are_matched_by_name_and_one_that_a_part_lacks_is_named(tmp_path):
    values, notes = read(folder(tmp_path, {"1.csv": "a,b,y\n1,2,0\n", "2.csv": "Y;c;a\n1;3;4\n"}))
    assert values == {"a": [1, 4], "b": [2, None], "y": [0, 1], "c": [None, 3]}
    assert "'b': not in '2.csv'" in notes and "'c': not in '1.csv'" in notes


@pytest.mark.parametrize("header", [COLUMNS, None])
def test_later_parts_need_no_header(tmp_path, header):
    files = {"xaa": as_text(ROWS[:60], header), "xab": as_text(ROWS[60:], None)}
    assert list(read(folder(tmp_path, files))[0].values()) == expected(ROWS)


@pytest.mark.parametrize(
    ("files", "pattern", "message"),
    [
        ({"a.csv": CLEAN, "b.csv": "row,action,churn\n2,no,no\n"}, "", "In 'b.csv': Its columns"),
        ({"a.csv": CLEAN, "b.csv": CLEAN + "1,2\n"}, "", "In 'b.csv': Row 122 has 2 cells"),
        ({"a.csv": CLEAN, "b.gz": gzip.compress(CLEAN.encode())[:-20]}, "", "In 'b.gz': The compressed"),
        ({"_SUCCESS": ""}, "", "holds no table, only '_SUCCESS'"),
        ({"a.csv": CLEAN}, "*.tsv", "No file matches"),
        ({"a.csv": CLEAN, "_delta_log/0.json": "{}"}, "", "Delta table"),
        ({"z": zipped({"train.csv": CLEAN, "test.csv": CLEAN})}, "z", "tables: 'test.csv', 'train.csv'"),
        ({"z": zipped({})}, "z", "holds no table"),
        ({"z": zipped({"a.csv": CLEAN})[:-30]}, "z", "cut short"),
        ({"z": zipped({"a.zip": zipped({"a.csv": CLEAN})})}, "z", "inside another"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_one_table_is_refused_by_name(tmp_path, files, pattern, message):
    with pytest.raises(CommandError, match=message):
        read(folder(tmp_path, files) / pattern)


@pytest.mark.parametrize(
    "files",
    [
        {"orders.csv": CLEAN},
        {"orders.parquet": parquet(ROWS), "README.txt": "About these orders"},
        {"out/": "", "out/orders.csv": CLEAN, "out/.DS_Store": "\0", "__MACOSX/out/._orders.csv": "\0\5"},
        {"../../orders.csv": CLEAN},
        {f"out/part-{n}.csv": as_text(rows) for n, rows in enumerate(PIECES)},
    ],
    ids=["csv", "with a readme", "from macOS", "a name that leads outside", "parts"],
)
def test_a_zip_archive_holds_the_clean_values(tmp_path, files):
    assert read(tmp_path / "export", zipped(files))[0] == VALUES


def test_a_file_whose_name_looks_like_a_pattern_is_that_file(tmp_path):
    assert read(tmp_path / "export[1].csv", CLEAN)[0] == VALUES


@pytest.mark.parametrize("given", [["in"], ["in/*.csv"], ["in/1.csv", "in/2.csv"]])
def test_parts_are_replayed_as_one_file_and_never_overwritten(tmp_path, monkeypatch, capsys, given):
    folder(tmp_path / "in", {"1.csv": as_text(PIECES[0]), "2.csv": as_text(PIECES[1])})
    monkeypatch.chdir(tmp_path)

    def replay(out):
        flags = ["--label", "churn", "--json", "--predictions", out]
        monkeypatch.setattr(sys, "argv", ["multigroup", "replay", *given, *flags])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code

    assert "would overwrite the input's part '2.csv'" in replay("in/2.csv")
    assert (tmp_path / "in/2.csv").read_text() == as_text(PIECES[1])
    assert not replay("in/out.csv")
    assert json.loads(capsys.readouterr().out)["rows"] == 20
    written = (tmp_path / "in/out.csv").read_text().splitlines()[1:]
    assert [int(line.split(",")[0]) for line in written] == list(range(1, 21))
