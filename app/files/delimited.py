"""CSV and its kin: finding the separator and the quoting, and splitting the rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, Any

from app.errors import CommandError
from app.files.cells import name_key
from app.files.layout import Row
from app.files.options import ReadOptions
from service.common import limits

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
"""Where two fit equally well the earlier wins: a semicolon is seldom part of a value, and a space often."""

_QUOTES = {"double": '"', "single": "'"}
_SAMPLE_LINES = 120
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_BADLY_SPLIT = re.compile(r'[;\t|"]|,(?!\d)|(?<!\d),')


class Delimited:
    """The rows of a text file."""

    def __init__(self, open_text: Callable[[], IO[str]], options: ReadOptions, known_name: str) -> None:
        csv.field_size_limit(limits.BODY_BYTES)
        self._open = open_text
        with open_text() as text:
            self._skipped = options.skip_rows or 0
            lines = list(islice(text, self._skipped, self._skipped + _SAMPLE_LINES))
        declared = _SEP_LINE.fullmatch(lines[0]) if lines else None
        if declared:
            self._skipped += 1
            del lines[0]

        def quote(separator: str) -> str:
            return _QUOTES[options.quote] if options.quote else _quote(lines, separator)

        if options.delimiter is not None:
            separator = _named_separator(options.delimiter)
        elif declared:
            separator = declared[1]
        else:
            separator = max(SEPARATORS, key=lambda mark: _fit(lines, mark, quote(mark), known_name))
        self._dialect = _dialect(lines, separator, quote(separator))
        self.words = f"{SEPARATORS.get(separator, repr(separator))}-separated text"
        self.words += " in single quotes" if self._dialect["quotechar"] == "'" else ""

    def rows(self) -> Iterator[Row]:
        """Each row with the number of the line on which it starts."""
        with self._open() as text:
            reader = csv.reader(islice(text, self._skipped, None), **self._dialect)
            line = first = self._skipped + 1
            try:
                for cells in reader:
                    yield line, cells
                    line = first + reader.line_num
            except csv.Error as error:
                raise CommandError(
                    f"Row {line} has a quote that is not closed where its cell ends ({error}). "
                    'Write a quote inside a cell as "", or check --delimiter and --quote.'
                ) from None


def _named_separator(given: str) -> str:
    separator = {"\\t": "\t", **{name: mark for mark, name in SEPARATORS.items()}}.get(given.lower(), given)
    if len(separator) != 1 or separator in '"\r\n':
        raise CommandError(f"--delimiter takes one character, or one of {', '.join(SEPARATORS.values())}.")
    return separator


def _quote(lines: list[str], separator: str) -> str:
    """Single, if they enclose whole cells and no double ones do. `'t Hooft` and `'007` enclose nothing."""
    text, mark = "".join(lines), re.escape(separator)
    if "'" not in text:
        return '"'
    start = rf"(?<![^{mark}\r\n]) ?"
    rest, enclosed = re.subn(rf"{start}'(?:[^'\\]|''|\\.)*+'(?![^{mark}\r\n])", "", text)
    return (
        "'"
        if enclosed > 10 * len(re.findall(f"{start}'", rest)) and not re.search(f'{start}"', rest)
        else '"'
    )


def _fit(lines: list[str], separator: str, quote: str, known_name: str) -> float:
    """The share of rows of the usual length.

    It is doubled if the first row is one of them and again if one holds the known name, and cut for cells
    that hold other separators. With nothing to go by, a comma fits best.
    """
    rows = [
        row for row in csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True) if row
    ]
    if separator == " ":
        rows = [row[:-1] if row[-1] == "" else row for row in rows]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    if not count or (separator == " " and count <= len(rows) / 2):
        return 1e-9 if separator == "," else 0.0
    cells = [cell for row in rows[-20:] for cell in row]
    clean = sum(not _BADLY_SPLIT.search(cell) for cell in cells) / max(len(cells), 1)
    names = {name_key(cell) for row in rows[:20] if len(row) == width for cell in row if cell[:1].isalpha()}
    bonus = 2.0 ** ((len(rows[0]) == width) + (name_key(known_name) in names))
    return count / len(rows) * (0.2 + clean) * bonus * (0.45 if separator == " " else 1)


def _dialect(lines: list[str], separator: str, quote: str) -> dict[str, Any]:
    """Strict quoting, so that an open quote cannot swallow rows, unless the file needs another kind."""
    strict: dict[str, Any] = {
        "delimiter": separator,
        "quotechar": quote,
        "skipinitialspace": True,
        "strict": True,
    }
    for dialect in (strict, {**strict, "escapechar": "\\"}):
        try:
            list(csv.reader([*lines, "\n"], **dialect))
        except csv.Error as error:
            if "end of data" in str(error):  # The sample may end inside a cell.
                return dialect
        else:
            return dialect
    one_row_a_line = len(list(csv.reader(lines, **{**strict, "strict": False}))) == len(lines)
    return {**strict, "strict": not one_row_a_line}
