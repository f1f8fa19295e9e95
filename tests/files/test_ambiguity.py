"""What only looks untidy is left alone, and what is in doubt is asked about."""

import gzip

import pytest

from app.errors import CommandError
from tests.files.samples import read


def column(tmp_path, cells, delimiter=",", **options):
    lines = [f'"{cell}"{delimiter}{n % 2}' for n, cell in enumerate(cells)]
    return read(tmp_path / "export", "\n".join([f"x{delimiter}y", *lines]), "y", **options)[0]["x"]


@pytest.mark.parametrize(
    "cells",
    [
        ["None", "Mild", "Severe"],
        ["unknown", "married", "single"],
        ["NA", "EU", "APAC"],
        ["Na", "K", "Cl"],
        ["Nan", "Ann", "Nat"],
        ["+", "-"],
        ["007", "008", "010"],
        ["<=50K.", ">50K."],
        ["9th", "10th", "11th"],
        ["36 months", "60 months"],
        ["0-5", "5-10", "10+"],
        ["1.2.10", "1.3.11", "2.1.12"],
        ["10.0.0.1", "192.168.100.200"],
        ["12:30", "13:45"],
        ["$5", "€5"],
        ["9007199254740993", "9007199254740995"],
        ["a", "A"],
    ],
    ids=str,
)
def test_honest_categories_stay_as_they_are(tmp_path, cells):
    assert column(tmp_path, cells * 3) == cells * 3


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["$1,234", "$2,345"], [1234, 2345]),
        (["12,34,567", "5"], [1234567, 5]),
        (["950", *(f"{n},250" for n in range(1, 12))], [950, *range(1250, 12000, 1000)]),
        (["1", "inf", "1e999", "2", "3", "4"], [1, None, "1e999", 2, 3, 4]),
        (["01.02.2024", "02.02.2024"], [45323, 45324]),
        (["2024-01-31 18:00", "1/31/2024 6:00 PM"], [45322.75, 45322.75]),
    ],
    ids=str,
)
def test_a_column_settles_its_own_doubts(tmp_path, cells, values):
    assert column(tmp_path, cells) == values


def test_the_last_row_can_settle_how_the_first_is_read(tmp_path):
    assert column(tmp_path, ["01/02/2024"] * 3_000 + ["01/13/2024"])[0] == 45293
    assert column(tmp_path, [f"{n % 900 + 1}.{n % 997:03}" for n in range(5_000)] + ["1.000,5"])[1] == 2001


@pytest.mark.parametrize(
    ("cells", "delimiter", "flag", "options", "first"),
    [
        (["1,234", "2,345"], ",", "--decimal", {"decimal": "point"}, 1234),
        (["1,234", "2,345"], ";", "--decimal", {"decimal": "comma"}, 1.234),
        (["1.234", "2.345"], ";", "--decimal", {"decimal": "comma"}, 1234),
        (["1,234", "1.5", "1,5"], ",", "--decimal", {"decimal": "point"}, 1234),
        (["01/02/2024", "03/04/2024"], ",", "--date-order", {"date_order": "mdy"}, 45293),
        (["01/02/2024", "13/01/2024", "01/13/2024"], ",", "--date-order", {"date_order": "dmy"}, 45323),
    ],
)
def test_a_doubt_names_its_cell_and_the_flag_that_settles_it(
    tmp_path, cells, delimiter, flag, options, first
):
    with pytest.raises(CommandError, match=f"Column 'x', row 2.*{cells[0]}.*{flag}"):
        column(tmp_path, cells, delimiter)
    assert column(tmp_path, cells, delimiter, **options)[0] == first


def test_the_spellings_of_missing_can_be_replaced(tmp_path):
    assert column(tmp_path, ["?", "-999", "a", ""], missing=("-999",)) == ["?", None, "a", None]
    assert column(tmp_path, ["-999", "1", "2"], missing=("-999",)) == [None, 1, 2]


@pytest.mark.parametrize(("row", "padded"), [("5", None), ("5,1,9", 1)])
def test_a_ragged_row_is_named(tmp_path, row, padded):
    text = f"x,y\n1,0\n2,1\n{row}\n3,0\n4,1\n"
    with pytest.raises(CommandError, match=r"Row 4 has.*--ragged"):
        read(tmp_path / "export", text)
    assert read(tmp_path / "export", ragged="skip")[0]["y"] == [0, 1, 0, 1]
    assert read(tmp_path / "export", ragged="pad")[0]["y"] == [0, 1, padded, 0, 1]


def test_a_repeated_column_name_is_named(tmp_path):
    with pytest.raises(CommandError, match=r"Columns 1 and 2 are both named 'x'.*--rename-duplicates"):
        read(tmp_path / "export", "x,x ,x_2\n1,2,3\n")
    assert read(tmp_path / "export", rename_duplicates=True)[0] == {"x": [1], "x_3": [2], "x_2": [3]}


def test_flags_overrule_what_the_file_looks_like(tmp_path):
    text = "junk\n10:20\n1:2\n3:4\n"
    given = {"skip_rows": 1, "delimiter": ":"}
    assert read(tmp_path / "export", text, header=True, **given)[0] == {"10": [1, 3], "20": [2, 4]}
    assert read(tmp_path / "export", text, header=False, **given)[0]["column_1"] == [10, 1, 3]
    assert read(tmp_path / "export", "x,y\né,1\n".encode("cp850"), encoding="cp850")[0]["x"] == ["é"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ('x,y\n1,a\n2,"b\n3,a\n4,b\n', "Row 3 has a quote that is not closed"),
        ("x,y\n1,a\n2,b\n3", "Row 4 has 1 cells"),
        ('{"x": 1}\n{"x": \n', "Row 2 is not valid JSON"),
        ('{"x": 1}\n7\n', "Row 2 is not an object"),
        ('{"x":' * 20 + "1" + "}" * 20, "Row 1 nests"),
        (gzip.compress(b"x,y\n" + b"1,2\n" * 500, mtime=0)[:-12], "cut short"),
        (b"PK\x03\x04 not a workbook", "workbook"),
        (b"PAR1 not Parquet", "Parquet"),
        (bytes(range(256)) * 4, "not a table"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_broken_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(CommandError, match=message):
        read(tmp_path / "export", content, "y")


def test_the_notes_say_what_was_done(tmp_path):
    text = "Report\nprice;city;y\n1,5 €;Köln;a\n\n?;KÖLN;b\n2,5 €;Bonn;a\n".encode("cp1252")
    assert read(tmp_path / "export", text, "y")[1].splitlines() == [
        "semicolon-separated text, cp1252 (a guess; --encoding sets it)",
        "header in row 2",
        "skipped as titles or notes: row 1",
        "dropped as blank: row 4",
        "'price': decimal comma",
        "'price': numbers without their '€'",
        "'price': '?' as missing",
    ]
