"""A file as people save it holds the same values as the clean one."""

import bz2
import csv
import gzip
import json
import lzma
import tracemalloc
import unicodedata
from datetime import datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.files import reader
from app.files.options import ReadOptions
from tests.files.samples import COLUMNS, as_text, customers, expected, read

ROWS = customers()
CLEAN = as_text(ROWS)
LINES = CLEAN.splitlines()
RECORDS = [json.dumps(row, default=str, ensure_ascii=False) for row in ROWS]


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def single_quoted(quoting, delimiter=","):
    return as_text(ROWS, quoting=quoting, delimiter=delimiter).replace('"', "'")


def dated(form):
    return as_text(ROWS, joined=lambda day: day.strftime(form))


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]},
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    **{f"separator {mark!r}": as_text(ROWS, delimiter=mark) for mark in ";\t|"},
    "spaces": as_text(ROWS, delimiter=" ", missing="?"),
    "aligned spaces": as_text(ROWS, delimiter="\t", missing="?", quoting=csv.QUOTE_ALL).replace("\t", "   "),
    "space after separator": as_text(ROWS, delimiter="\t", quoting=csv.QUOTE_ALL).replace("\t", ", "),
    "space around separator": as_text(ROWS, delimiter="\t", quoting=csv.QUOTE_ALL).replace("\t", " , "),
    "sep line": "sep=^\n" + as_text(ROWS, delimiter="^"),
    "last separator": CLEAN.replace("\n", ",\n"),
    "last separator below the header": "\n".join([LINES[0], *(line + "," for line in LINES[1:])]),
    "title": "Customers, 2024\n\n" + CLEAN,
    "padded title": "Customers,,,,,,\nExported,2024-01-31,,,,,\n,,,,,,\n" + CLEAN,
    "codes above": "X1,X2,X3,X4,X5,X6,Y\n" + CLEAN,
    "numbers above": "1,2,3,4,5,6,7\n" + CLEAN,
    "units below": "\n".join([LINES[0], "years,,EUR,,,,", *LINES[1:]]),
    "units for every column": "\n".join([LINES[0], "years,name,EUR,1,yyyy-mm-dd,flag,yes/no", *LINES[1:]]),
    "one unit with a digit": "\n".join([LINES[0], ",,m2,,,,", *LINES[1:]]),
    "units in brackets": "\n".join([LINES[0], "[a],[-],[1000 EUR],[1/d],[-],[-],[-]", *LINES[1:]]),
    "units beside a value": "\n".join([LINES[0], "years,north,€,%,,,", *LINES[1:]]),
    "single quotes": single_quoted(csv.QUOTE_ALL),
    "single quotes where needed": single_quoted(csv.QUOTE_MINIMAL),
    "single quotes and semicolons": single_quoted(csv.QUOTE_NONNUMERIC, ";"),
    "blank rows": "\n".join(["", *LINES[:9], "", "  ", ",,,,,,", " , ,,,,,", *LINES[9:], ",,,,,,", ""]),
    "repeated header": "\n".join([*LINES[:50], LINES[0], *LINES[50:]]),
    "totals": CLEAN + "Total,,1234.5,99,,,\n",
    "pandas index": "\n".join(f"{n if n >= 0 else ''},{line}" for n, line in enumerate(LINES, -1)),
    "R row names": "\n".join([LINES[0], *(f'"{n}",{line}' for n, line in enumerate(LINES[1:], 1))]),
    "spaces in header": as_text(ROWS, header=[f" {name} " for name in COLUMNS]),
    "decimal commas": as_text(ROWS, delimiter=";", amount=lambda x: str(x).replace(".", ",")),
    "quoted decimal commas": as_text(ROWS, amount=lambda x: str(x).replace(".", ",")),
    "thousands commas": as_text(ROWS, amount="{:,}".format, visits="{:,}".format),
    "thousands points": as_text(ROWS, delimiter=";", amount=german, visits=german),
    "thousands spaces": as_text(ROWS, delimiter=";", amount=lambda x: german(x).replace(".", "\u202f")),
    "thousands apostrophes": as_text(ROWS, visits=lambda x: f"{x:,}".replace(",", "’")),
    "dollars": as_text(ROWS, amount=lambda x: f"{'-' * (x < 0)}${abs(x):,.2f}"),
    "accounting": as_text(ROWS, amount=lambda x: f"(£{-x:,.2f})" if x < 0 else f"£{x:,.2f}"),
    "euros": as_text(ROWS, delimiter=";", amount=lambda x: f"{german(x)}\xa0€").encode("cp1252"),
    "percent": as_text(ROWS, age="{}%".format, amount="{} %".format),
    "units": as_text(ROWS, age="{} years".format),
    "signs": as_text(ROWS, amount=lambda x: f"{x:+}".replace("-", "−")),
    "exponents": as_text(ROWS, amount="{:.6E}".format),
    "upper-case booleans": as_text(ROWS, member=lambda x: str(x).upper()),
    **{
        f"missing {word}": as_text(ROWS, missing=word)
        for word in ["NA", "n/a", "#N/A", "NULL", "null", "NaN", "?", "-", ".", "None", "unknown", "\\N", " "]
    },
    **{
        f"dates {form}": dated(form)
        for form in [
            *("%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d.%m.%y", "%d-%m-%Y", "%Y/%m/%d", "%Y%m%d"),
            *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y 00:00:00 GMT", "%Y-%m-%dT00:00:00.000Z"),
            *("%Y-%m-%d 01:30:00+01:30", "%m/%d/%Y 12:00 AM"),
        ]
    },
    "json lines": "\n".join(RECORDS),
    "json lines from Windows": gzip.compress("\r\n\r\n".join(RECORDS).encode("utf-16")),
    "json lines with NaN": "\n".join(RECORDS).replace("null", "NaN"),
    "json keys in another case": "\n".join(
        [RECORDS[0], *(r.replace('"age"', '"Age "') for r in RECORDS[1:])]
    ),
    "json array": json.dumps(ROWS, default=str, indent=2),
}


@pytest.mark.parametrize("label", ["churn", "-1"])
@pytest.mark.parametrize("form", FORMS)
def test_a_form_holds_the_clean_values(tmp_path, form, label):
    values, _ = read(tmp_path / "export", FORMS[form], label)
    assert values == dict(zip(COLUMNS, expected(ROWS), strict=True))


@pytest.mark.parametrize("above", ["", "|1x3 A stray line\n", "Customers,,,,,,\n"])
@pytest.mark.parametrize("delimiter", [",", ";", " "])
def test_a_file_without_a_header_loses_no_row(tmp_path, above, delimiter):
    text = above.replace(",", delimiter) + as_text(ROWS, header=None, delimiter=delimiter, missing="?")
    values, notes = read(tmp_path / "export", text)
    assert list(values.values()) == expected(ROWS)
    assert list(values)[-1] == "column_7"
    assert "no header" in notes


@pytest.mark.parametrize("header", ["", "colour,size,answer\n"])
def test_a_header_is_told_from_data_when_all_is_text(tmp_path, header):
    rows = [[["red", "blue"][n % 2], ["s", "m", "l"][n % 3], ["no", "yes"][n % 5 == 0]] for n in range(40)]
    values, _ = read(tmp_path / "export", header + "\n".join(map(",".join, rows)))
    assert list(values.values()) == [list(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize("label", ["y", "-1"])
@pytest.mark.parametrize(
    ("top", "row", "names", "rows"),
    [
        ("t,y", "see a; b | c {n},{y}", ["t", "y"], 30),
        ("t\ty", "hello, a, b {n}\t{y}", ["t", "y"], 30),
        ("y\nspam", "not {y}\nspam", ["y"], 61),
        ("id,2019,2020,2021,y", "{n},1,2,{n},{y}", ["id", "2019", "2020", "2021", "y"], 30),
        ("a,b,y\nrare,odd,fraud", "p{y},q,ok", ["a", "b", "y"], 31),
        ("a,y\n<5,rare", "{n},c{y}", ["a", "y"], 31),
        ("a,b,c,y\n,,,1", "{n},2,3,{y}", ["a", "b", "c", "y"], 31),
    ],
)
def test_an_odd_first_row_or_free_text_does_not_mislead(tmp_path, top, row, names, rows, label):
    values, _ = read(
        tmp_path / "export", "\n".join([top, *(row.format(n=n, y=n % 2) for n in range(30))]), label
    )
    assert (list(values), len(values["y"])) == (names, rows)


@pytest.mark.parametrize(("codec", "word"), [("cp1251", "Москва"), ("cp1250", "Łódź"), ("cp932", "東京都")])
def test_other_code_pages_are_recognised(tmp_path, codec, word):
    others = {"cp1251": "Новосибирск", "cp1250": "Wrocław", "cp932": "さいたま市"}
    text = "city,y\n" + f"{word},0\n{others[codec]},1\n" * 30
    assert read(tmp_path / "export", text.encode(codec))[0]["city"][:2] == [word, others[codec]]


def test_the_quote_can_be_named(tmp_path):
    assert read(tmp_path / "export", "a,y\n'b',1\n'c',2\n", quote="double")[0]["a"] == ["'b'", "'c'"]


def test_a_workbook_is_read_from_the_sheet_that_holds_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on churn"])
    sheet = book.create_sheet("Data")
    for cells in [[], ["Customers"], [], COLUMNS, *(row.values() for row in ROWS)]:
        sheet.append([None, *cells])
    book.save(tmp_path / "export.xlsx")
    values, notes = read(tmp_path / "export.xlsx")
    assert values == dict(zip(COLUMNS, expected(ROWS), strict=True))
    assert "sheet 'Data'" in notes
    assert "header in row 4" in notes


def test_parquet_holds_the_clean_values(tmp_path):
    table = pa.Table.from_pylist(ROWS)
    times = pa.array([datetime(*row["joined"].timetuple()[:3]) for row in ROWS], pa.timestamp("ns", "UTC"))
    table = table.set_column(4, "joined", times).set_column(1, "region", table["region"].dictionary_encode())
    pq.write_table(table.append_column("__index_level_0__", table["age"]), tmp_path / "export")
    assert read(tmp_path / "export")[0] == dict(zip(COLUMNS, expected(ROWS), strict=True))


def test_nested_and_late_json_keys_become_columns(tmp_path):
    text = '{"user": {"age": 3}, "y": 0}\n' * 700 + '{"y": 1, "tags": ["a"], "big": 9007199254740993}'
    values, _ = read(tmp_path / "export", text)
    assert {name: column[-2:] for name, column in values.items()} == {
        "user.age": [3, None],
        "y": [0, 1],
        "tags": [None, "[...]"],
        "tags.[a]": [None, "true"],
        "big": [None, "9007199254740993"],
    }


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ('"ha ""ha"""', 'ha "ha"'),
        ('"two\r\nlines"', "two\r\nlines"),
        (r'"say \"hi\""', 'say "hi"'),
        ('5" nail', '5" nail'),
        ("'t Hooft", "'t Hooft"),
        ("'O''Brien, Pat'", "O'Brien, Pat"),
        (r"'O\'Brien, Pat'", "O'Brien, Pat"),
        ("\"'a', 'b'\"", "'a', 'b'"),
    ],
)
def test_quotes_and_line_ends_inside_a_cell_survive(tmp_path, cell, value):
    assert read(tmp_path / "export", f"note,y\n{cell},1\nplain,2\n")[0] == {
        "note": [value, "plain"],
        "y": [1, 2],
    }


def test_a_table_too_large_to_keep_is_read_again_with_the_same_values(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "KEPT_CELLS", 5_000)
    rows = customers(4_000)
    assert list(read(tmp_path / "export", as_text(rows))[0].values()) == expected(rows)


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "KEPT_CELLS", 5_000)

    def peak(rows):
        path = tmp_path / f"{rows}.csv"
        path.write_text("id,x,y\n" + "".join(f"user-{n:070},{n}.5,{n % 2}\n" for n in range(rows)))
        tracemalloc.start()
        with reader.DataFile.open(path, ReadOptions(), "y") as file:
            column = file.column("id")
            assert sum(len(column.values(block.cells("id"))) for block in file.blocks()) == rows
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(28_000) < 1.3 * peak(7_000)
