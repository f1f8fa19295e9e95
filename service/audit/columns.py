"""A feature's values over a history, kept in sorted order so that every condition is a few slices.

A learner's `History` is laid out otherwise, as dense rows in a bounded window, since it is read row by row.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oracles.arrays import Bools, Floats, Ints
from oracles.conditions import Condition
from oracles.table import FIRST_TOKEN, Value, token

_FREELY_NAMED = 1_024
_SEEN_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Column:
    """The cells that are present, ascending, and the row of each. Numbers come before all text."""

    cells: Floats
    rows: Ints

    @cached_property
    def numbers(self) -> int:
        """How many of the cells are numbers."""
        return int(np.searchsorted(self.cells, FIRST_TOKEN))

    @cached_property
    def distinct(self) -> int:
        """How many different values there are."""
        return int(np.count_nonzero(self.cells[1:] != self.cells[:-1])) + 1

    def holds(self, condition: Condition, size: int) -> Bools:
        """Which of `size` rows satisfy a condition: its `intervals`, as slices of the sorted cells."""
        mask = np.full(size, condition.op == "missing")
        if condition.op == "missing" or condition.negated:
            mask[self.rows] = condition.negated
        for low, high in condition.intervals:
            inside = slice(np.searchsorted(self.cells, low), np.searchsorted(self.cells, high, "right"))
            mask[self.rows[inside]] = not condition.negated
        return mask

    def since(self, row: int) -> "Column":
        """The rows from one on, numbered from 0."""
        if not row:
            return self
        kept = self.rows >= row
        return Column(self.cells[kept], self.rows[kept] - np.int32(row))

    def take(self, places: Ints) -> "Column":
        """The rows whose place is not -1, each numbered by its place."""
        rows = places[self.rows]
        kept = np.flatnonzero(rows >= 0)
        return Column(self.cells[kept], rows[kept])


NO_VALUES = Column(np.empty(0), np.empty(0, np.int32))


class GrowingColumn:
    """Takes values as they come, and sorts in only the new ones when it is next read.

    Every value counts exactly, but in a feature with very many texts only those that recur keep their
    spelling. A column of ids therefore costs no more than one of numbers.
    """

    def __init__(self) -> None:
        self.texts: dict[float, str] = {}
        self._seen_once: set[float] = set()
        self._sorted = NO_VALUES
        self._new: list[tuple[Floats, Ints]] = []

    def add(self, rows: Ints, values: Sequence[Value]) -> None:
        """Append the values of later rows."""
        cells: Iterable[Value] = values
        if str in set(map(type, values)):
            counts = Counter(values).items()
            known = {value: self._learn(value, n) if type(value) is str else value for value, n in counts}
            cells = map(known.__getitem__, values)
        self._new.append((np.fromiter(cells, np.float64, len(values)), np.asarray(rows, np.int32)))

    def read(self) -> Column:
        """All the values so far."""
        if self._new:
            cells, rows = (np.concatenate(parts) for parts in zip(*self._new, strict=True))
            order = np.argsort(cells, kind="stable")
            cells, rows, old = cells[order], rows[order], self._sorted
            if len(old.cells):
                places = np.searchsorted(old.cells, cells, "right")
                cells, rows = np.insert(old.cells, places, cells), np.insert(old.rows, places, rows)
            self._sorted, self._new = Column(cells, rows), []
        return self._sorted

    def drop_before(self, row: int) -> bool:
        """Forget the rows before one, and renumber the rest. Returns whether any value is left."""
        self._sorted = self.read().since(row)
        if len(self.texts) > _FREELY_NAMED:
            left = set(self._sorted.cells[self._sorted.numbers :].tolist())
            self.texts = {cell: text for cell, text in self.texts.items() if cell in left}
        return len(self._sorted.cells) > 0

    def _learn(self, text: str, count: int) -> float:
        cell = token(text)
        if count > 1 or len(self.texts) < _FREELY_NAMED or cell in self._seen_once:
            self.texts[cell] = text
        elif cell not in self.texts:
            if len(self._seen_once) >= _SEEN_ONCE:
                self._seen_once.clear()
            self._seen_once.add(cell)
        return cell
