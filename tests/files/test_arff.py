"""ARFF as Weka, MOA and OpenML write it."""

import gzip

import pytest

from app.errors import CommandError
from tests.files.samples import read

HEAD = r"""% A comment, with a ' in it
@RELATION 'two words'

@ATTRIBUTE 'unit price' REAL % in euros
@attribute "kind"	{ 'a, b', plain,'it\'s 5%'}
@attribute note string
@attribute y{no,yes}
@DATA
"""
VALUES = {
    "unit price": [1.234, None, 0],
    "kind": ["it's 5%", "plain", "a, b"],
    "note": ['say "hi"', "50%", None],
    "y": ["yes", "no", "no"],
}
DENSE = r"""1.234, 'it\'s 5%' , 'say "hi"',yes % the first
% between rows

?,plain,50%,no,
0	"a, b"	?	no, {2}
"""
SPARSE = r"""{0 1.234, 1 'it\'s 5%', 2 "say \"hi\"", 3 yes}
{0 ?,1 plain,2 '50%'}, {0.5}
{}
"""


@pytest.mark.parametrize("rows", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("save", [str, lambda text: gzip.compress(text.replace("\n", "\r\n").encode())])
def test_quotes_comments_and_omitted_values(tmp_path, rows, save):
    values, notes = read(tmp_path / "export", save(HEAD + rows))
    assert values == VALUES
    assert "ARFF" in notes and "weights are not used" in notes


@pytest.mark.parametrize(
    ("form", "text"),
    [
        ("", "2024-02-01T18:00:00"),
        ('"MM/dd/yyyy HH:mm"', "'02/01/2024 18:00'"),
        ("\"yyyy-MM-dd'T'HH:mm:ss.SSSZ\"", "2024-02-01T19:00:00.000+0100"),
        ("'d MMM yy h a'", "'1 Feb 24 6 PM'"),
    ],
)
def test_a_date_is_read_in_its_declared_format(tmp_path, form, text):
    values, _ = read(tmp_path / "export", f"@relation r\n@attribute at date {form}\n@data\n{text}\n?\n")
    assert values == {"at": [45_323.75, None]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "1,plain,no\n", "Row 9 has 3 values, but 4"),
        (HEAD + "one,plain,x,no\n", "Row 9: 'one' does not fit the declared type of 'unit price'"),
        (HEAD + "1,'plain,x,no\n", "Row 9 cannot be read"),
        (HEAD + "{4 1}\n", "Row 9 has attribute 4"),
        (HEAD, "no rows"),
        (HEAD.replace("@DATA", ""), "no @data"),
        (HEAD.replace("string", "relational"), "type 'relational'"),
        (HEAD.replace("note", "kind"), "'kind' again"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_mistake_is_named_with_its_row(tmp_path, text, message):
    with pytest.raises(CommandError, match=message):
        read(tmp_path / "export", text)


def test_a_csv_that_starts_with_a_percent_sign_is_no_arff(tmp_path):
    assert read(tmp_path / "export", "% done,y\n1,0\n2,1\n")[0] == {"% done": [1, 2], "y": [0, 1]}


def test_nominal_digits_stay_categories_unless_the_settings_say_otherwise(replay):
    text = "@relation r\n@attribute day {1,2,3}\n@attribute n integer\n@attribute churn {0,1}\n@data\n"
    text += "".join(f"{n % 3 + 1},{n % 5},{n % 2}\n" for n in range(30))

    def kinds(**config):
        return {name: own["read_as"] for name, own in replay(text, config=config).summary["columns"].items()}

    assert kinds() == {"day": "category", "n": "number"}
    assert kinds(features={"Day": {"type": "number"}}) == {"Day": "number", "n": "number"}
