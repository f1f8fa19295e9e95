"""Finding where a table starts: below any title, with a header or without."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from app.files.cells import name_key
from app.files.missing import might_be_missing
from app.files.numbers import read_number
from app.files.units import is_scale, is_unit
from service.features.times import read_time

_TOP = 40


class Heading(NamedTuple):
    """Positions among a file's first rows."""

    header: int | None
    first_data: int


def find_heading(rows: Sequence[Sequence[str]], header: bool | None, known_name: str) -> Heading:
    """The header is the row that holds the known name, or else the fullest above the first row of data.

    A row is data if its cells are more like than unlike those below them.
    """
    body = _Body(rows)
    top = range(min(len(rows), _TOP))
    found = None
    if header is not False and not known_name.lstrip("-").isdigit():
        named = [i for i in top if body.names(rows[i], known_name) and _distinct(rows[i]) > body.used / 2]
        found = max(named, key=lambda i: _distinct(rows[i]), default=None)
    if found is None:
        data = [i for i in top if body.is_data(rows[i])]
        if data[1:] and _counts_from(rows[data[0]], 0, 1) and body.is_caption(rows[data[0] + 1]):
            del data[0]
        start = data[0] if data else None
        full = [i for i in top[:start] if body.is_full(rows[i])]
        if header is False:
            return Heading(None, full[0] if full else start or 0)
        full = [i for i in full if i == full[0] or not body.is_units(rows[i])]
        if start is None:
            found = full[0] if full else 0
        elif full:
            # Where all is text, a first row of rare categories also looks like names.
            later = 1 if any(body.typed) else -1
            found = max(full, key=lambda i: (_distinct(rows[i]), -_codes(rows[i]), later * i))
        elif header or _counts_from(rows[start], 0) or _lists_years(rows[start]):
            found = start
        else:
            return Heading(None, start)
    first_data = found + 1
    while first_data < min(len(rows) - 1, found + 3) and body.is_caption(rows[first_data]):
        first_data += 1
    return Heading(found, first_data)


class _Body:
    """What the columns are like, judged by the first rows of the usual length."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        lengths = Counter(len(row) for row in rows)
        self._length = max(lengths, key=lambda length: (length > 1, lengths[length], length))
        self._rows = [row for row in rows if len(row) == self._length]
        lower = self._rows[len(self._rows) // 2 :][-40:]
        self._counts = [Counter(column) for column in zip(*self._rows, strict=True)]
        given = [
            [cell for cell in column if not might_be_missing(cell)] for column in zip(*lower, strict=True)
        ]
        self.typed = [sum(map(_is_typed, cells)) > 0.7 * len(cells) for cells in given]
        self.used = sum(any(column) for column in zip(*lower, strict=True))

    def is_full(self, row: Sequence[str]) -> bool:
        return sum(map(bool, row)) > self.used / 2 and len(row) >= self.used - 1

    def names(self, row: Sequence[str], name: str) -> bool:
        """Whether the row holds this name, and not as one of a column's values."""
        places = [place for place, cell in enumerate(row[: self._length]) if name_key(cell) == name_key(name)]
        return any(sum(other[at] == row[at] for other in self._rows if other != row) <= 1 for at in places)

    def is_data(self, row: Sequence[str]) -> bool:
        like, unlike, _ = self._compare(row)
        return like > unlike and len(row) > self._length / 2 and (like > 1 or self.is_full(row))

    def is_caption(self, row: Sequence[str]) -> bool:
        """Whether this is a second row of names, or one of units: words wherever numbers belong."""
        like, _, words = self._compare(row)
        digits = any(map(str.isdigit, "".join(row)))
        return (not like and words > digits) or self.is_units(row)  # One `<5` is data.

    def is_units(self, row: Sequence[str]) -> bool:
        """Whether units stand where numbers belong, whatever stands above the columns of text."""
        cells = [
            cell for cell, typed in zip(row, self.typed, strict=False) if typed and not might_be_missing(cell)
        ]
        others = [cell for cell in cells if not is_unit(cell)]
        values = [cell for cell in others if _is_typed(cell) and not is_scale(cell)]
        return bool(cells) and not values and 2 * len(others) <= len(cells)

    def _compare(self, row: Sequence[str]) -> tuple[int, int, int]:
        like = rare = words = 0
        copies = self._rows.count(row)  # Files that were joined repeat their header.
        for cell, typed, counts in zip(row, self.typed, self._counts, strict=False):
            if might_be_missing(cell):
                continue
            if typed:
                like += _is_typed(cell)
                words += not _is_typed(cell)
            elif counts[cell] > (copies if row is self._rows[0] else 1):
                like += 1
            else:
                rare += len(counts) <= len(self._rows) / 2 + 1
        # A rare category is weaker evidence than a word among numbers.
        return like, words + (rare if not words and not any(self.typed) else min(rare, words)), words


def _is_typed(cell: str) -> bool:
    return read_number(cell) is not None or read_time(cell) is not None


def _distinct(row: Sequence[str]) -> int:
    return len(set(row) - {""})


def _counts_from(row: Sequence[str], *firsts: int) -> bool:
    """Whether the cells, but perhaps the last, number the columns, as pandas does from 0."""
    cells = [cell for cell in row if cell][:-1]
    return len(cells) > 2 and any(cells == [str(n + i) for i in range(len(cells))] for n in firsts)


def _codes(row: Sequence[str]) -> int:
    return sum(cell[-1:].isdigit() for cell in row)


def _lists_years(row: Sequence[str]) -> bool:
    years = [int(cell) for cell in row if re.fullmatch(r"(19|20)[0-9]{2}", cell)]
    others = sum(map(_is_typed, row)) - len(years)
    return len(years) > 2 and not others and years == list(range(years[0], years[0] + len(years)))
