"""The first pass over a column: what its cells look like, kept in bounded memory."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

from app.files.cells import Cell, tidy
from app.files.missing import might_be_missing
from app.files.numbers import are_one_unit, read_number
from app.files.options import DecimalMark
from service.features.durations import read_duration
from service.features.times import COMPACT_DATE, DateOrder, read_time

REMEMBERED = 2_000
"""How many distinct cells of a column are counted."""

_PLAIN = r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]{1,30})?"
_ONE_PLAIN = re.compile(f"{_PLAIN}|")
_ALL_PLAIN = re.compile(rf"(?:{_PLAIN}\0)*+")
_PROVES_POINT = re.compile(r"\.(?![0-9]{3}\0)")

Convention = TypeVar("Convention", DecimalMark, DateOrder)


class Example(NamedTuple):
    """A cell to point at in a message."""

    row: int
    text: str


class Evidence(Generic[Convention]):
    """The first cell that makes sense under one convention only, for each; and the first that is in doubt."""

    def __init__(self) -> None:
        self.proofs: dict[Convention, Example] = {}
        self.first_ambiguous: Example | None = None
        self.ambiguous = 0

    def add(self, readings: Mapping[Convention, Hashable], example: Example) -> None:
        """Take in a cell's value under each convention with which it makes sense."""
        if len(readings) == 1:
            self.proofs.setdefault(next(iter(readings)), example)
        elif len(set(readings.values())) > 1:
            self.first_ambiguous = self.first_ambiguous or example
            self.ambiguous += 1


class Survey:
    """The counts are of distinct cells, roughly: one that is not remembered counts once in each block."""

    def __init__(self) -> None:
        self.counts: Counter[Cell] = Counter()
        """The first distinct cells, counted in the blocks that brought a new one."""
        self._shared: dict[Cell, Cell] = {}
        self.first_rows: dict[Cell, int] = {}
        self.overflowed = False
        self.plain = True
        """Whether every cell is empty or a number that needs no cleaning."""
        self.numbers = self.dates = self.texts = 0
        self.first_text: Example | None = None
        self.blanks: set[str] = set()
        """The spellings that might mean "missing"."""
        self.units: Counter[str] = Counter()
        self.unit_examples: dict[str, Example] = {}
        """The first cell with each unit, be it a number or a duration such as `15 min`."""
        self.unit_is_word = self.durations = False
        self.whole_digits: set[int] = set()
        """The lengths of the whole numbers that have no separator."""
        self.compact_dates = True
        """Whether every number is like 20240131."""
        self.marks: Evidence[DecimalMark] = Evidence()
        self.orders: Evidence[DateOrder] = Evidence()

    @property
    def has_several_units(self) -> bool:
        """Whether its numbers cannot be compared once their units are dropped."""
        return not are_one_unit(self.units)

    def add(self, cells: Sequence[Cell], rows: Sequence[int]) -> Sequence[Cell]:
        """Take in the column's part of a block. Returns it with equal cells as one object, to save memory."""
        if self.overflowed:
            self._add_fresh([cell for cell in dict.fromkeys(cells) if cell not in self.counts], cells, rows)
            return cells
        known = len(self._shared)
        cells = list(map(self._shared.setdefault, cells, cells))
        if len(self._shared) > known:
            self.counts.update(cells)
            self.overflowed = len(self._shared) > REMEMBERED
            first_rows = dict(zip(reversed(cells), reversed(rows), strict=True))
            fresh = list(islice(self._shared, known, None))
            self.first_rows.update((cell, first_rows[cell]) for cell in fresh)
            self._add_fresh(fresh, cells, rows)
        return cells

    def _add_fresh(self, fresh: list[Cell], cells: Sequence[Cell], rows: Sequence[int]) -> None:
        if len(fresh) < 20 or not self._add_plain_numbers(fresh, rows[0]):
            first_rows = dict(zip(reversed(cells), reversed(rows), strict=True))
            for cell in fresh:
                self._add_cell(cell, first_rows[cell])

    def _add_plain_numbers(self, cells: list[Cell], row: int) -> bool:
        """Most cells of most files are plain numbers, and one search settles a whole block of those."""
        texts = [cell for cell in cells if isinstance(cell, str) and cell]
        joined = "\0".join(texts) + "\0" if texts else ""
        if not _ALL_PLAIN.fullmatch(joined) or joined.count("\0") > len(texts):
            return False
        if self.compact_dates and COMPACT_DATE.fullmatch(tidy(cells[0] or cells[1])):
            return False
        if "." in joined:
            proof = _PROVES_POINT.search(joined)
            if proof is None and "point" not in self.marks.proofs:
                return False
            if proof is not None:
                self.marks.proofs.setdefault(
                    "point", Example(row, texts[joined.count("\0", 0, proof.end() - 1)])
                )
        self.whole_digits.update(map(len, filter(str.isdigit, texts)))
        self.numbers += len(cells) - ("" in cells)
        self.compact_dates = False
        return True

    def _add_cell(self, cell: Cell, row: int) -> None:
        text = tidy(cell)
        self.plain = self.plain and (not isinstance(cell, str) or bool(_ONE_PLAIN.fullmatch(cell)))
        if might_be_missing(text):
            self.blanks.add(text)
        elif self.texts > 500 + 10 * (self.numbers + self.dates):  # Names or ids: no need to look closer.
            self.texts += 1
        elif not isinstance(cell, str):
            self._count_number(text)
        elif text[-1].isalpha() and read_duration(text) is not None:  # `15 min` keeps its unit
            self.texts, self.durations = self.texts + 1, True
            if (amount := read_number(text)) and len(self.unit_examples) < 20:
                self.unit_examples.setdefault(amount.unit, Example(row, text))
        elif number := read_number(text):
            self._count_number(text)
            self.marks.add(number.readings, Example(row, text))
            if number.unit and len(self.units) < 10:
                self.units[number.unit] += 1
                self.unit_examples.setdefault(number.unit, Example(row, text))
                self.unit_is_word |= number.unit_is_word
        elif readings := read_time(text):
            self.dates += 1
            self.orders.add(readings, Example(row, text))
        else:
            self.texts += 1
            self.first_text = self.first_text or Example(row, text)

    def _count_number(self, text: str) -> None:
        self.numbers += 1
        self.compact_dates = self.compact_dates and bool(COMPACT_DATE.fullmatch(text))
        if text.isdigit():
            self.whole_digits.add(len(text))
