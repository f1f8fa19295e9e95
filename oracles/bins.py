"""A table cut into bins, and the finite list of conditions that those bins can express.

Each feature's bins are, in order: missing, any other text, one for each frequent category, and the ranges
between its numeric cuts. Every candidate condition is then a run of bins, so one histogram and its running
sum score all of a feature's conditions at once.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints, kernel
from oracles.checks import numbers, require
from oracles.conditions import Condition
from oracles.cuts import categories_and_cuts
from oracles.table import FIRST_TOKEN, LARGEST_CELL, LARGEST_NUMBER, Table, Value, cell

MISSING, OTHER, FIRST_CATEGORY = 0, 1, 2
MOST_BINS = 256


@dataclass(frozen=True)
class FeatureBins:
    """The bins of one feature. `categories` are in the order of their cells."""

    feature: str
    categories: tuple[Value, ...]
    cuts: tuple[float, ...]
    gaps: bool
    """Whether some rows had no value."""

    @property
    def first_range(self) -> int:
        """The bin of the numbers up to the first cut."""
        return FIRST_CATEGORY + len(self.categories)

    @property
    def size(self) -> int:
        """How many bins there are."""
        return self.first_range + (len(self.cuts) + 1 if self.cuts else 0)


class Candidates(NamedTuple):
    """Condition i holds for the bins `low[i]` to `high[i]` of `column[i]`; if negated, for other values."""

    column: Ints
    low: Ints
    high: Ints
    negated: Bools

    def where(self, keep: Bools) -> "Candidates":
        """Some of the conditions."""
        return Candidates(self.column[keep], self.low[keep], self.high[keep], self.negated[keep])


@dataclass(frozen=True)
class Bins:
    """The bins of every feature that can tell rows apart."""

    columns: tuple[FeatureBins, ...]

    @classmethod
    def fit(
        cls,
        table: Table,
        features: Iterable[str] | None = None,
        categorical: Collection[str] = (),
        ranges: int = 32,
        categories: int = 64,
        least_rows: int = 1,
    ) -> "Bins":
        """Cut numbers at quantiles, and keep the commonest categories that have `least_rows` rows."""
        names = [
            name for name in (table.features if features is None else features) if name in table.positions
        ]
        if not names:
            return cls(())
        ordered = np.ascontiguousarray(table.cells.T[[table.positions[name] for name in names]])
        ordered.sort()
        are_categories, columns = np.array([name in categorical for name in names], bool), []
        edges, sizes = categories_and_cuts(
            ordered, are_categories, ranges, categories, max(least_rows, 1), MOST_BINS - FIRST_CATEGORY
        )
        for name, own, (kept, cuts, present, distinct) in zip(names, edges, sizes.tolist(), strict=True):
            cells, gaps = own[: kept + cuts].tolist(), present < len(table)
            found = [c if c < FIRST_TOKEN else table.texts.get(c) for c in cells[:kept]]
            named = tuple(value for value in found if value is not None)
            if cuts or (named and (gaps or distinct > 1)):
                columns.append(FeatureBins(name, named, tuple(cells[kept:]), gaps))
        return cls(tuple(columns))

    @cached_property
    def offsets(self) -> Ints:
        """Where each column's bins start in a histogram of all of them, and last, where they end."""
        return np.cumsum([0, *(column.size for column in self.columns)])

    @cached_property
    def candidates(self) -> Candidates:
        """Every single condition: `missing`, `==` and `!=` a category, `<=` and `>` a cut."""
        runs = [_runs(column.gaps, column.first_range, column.size) for column in self.columns]
        low, high, negated = np.concatenate([np.empty((3, 0), np.int64), *runs], axis=1)
        column = np.repeat(np.arange(len(runs)), np.array([own.shape[1] for own in runs], np.int64))
        return Candidates(column, low, high, negated.astype(bool))

    def condition(self, candidates: Candidates, index: int) -> Condition:
        """A candidate in the user's terms."""
        column = self.columns[candidates.column[index]]
        low, high, first = int(candidates.low[index]), int(candidates.high[index]), column.first_range
        if low == MISSING:
            return Condition(column.feature, "missing")
        if low < first:
            category = column.categories[low - FIRST_CATEGORY]
            return Condition(column.feature, "!=" if candidates.negated[index] else "==", category)
        if low == first:
            return Condition(column.feature, "<=", column.cuts[high - first])
        return Condition(column.feature, ">", column.cuts[low - first - 1])

    def intervals(self, candidates: Candidates) -> Floats:
        """For each candidate, the cells that its bins span. That of `missing` is empty."""
        edges, first_ranges = self._edges
        start, first = self.offsets[candidates.column], first_ranges[candidates.column]
        high = edges[start + candidates.high]
        low = np.nextafter(edges[start + candidates.low - 1], np.inf)
        low = np.select([candidates.low == MISSING, candidates.low < first], [np.inf, high], low)
        low[candidates.low == first] = -np.inf
        return np.stack([low, np.where(high == np.inf, LARGEST_NUMBER, high)], axis=1)

    def codes(self, table: Table) -> Ints:
        """The bin of each row in each column."""
        sources = np.array([table.positions.get(column.feature, -1) for column in self.columns], np.int64)
        return _find_bins(np.ascontiguousarray(table.cells), sources, self.offsets, *self._edges)

    @cached_property
    def _edges(self) -> tuple[Floats, Ints]:
        """For each bin its category's cell or its range's upper end, and each column's first range."""
        edges: list[float] = []
        for column in self.columns:
            edges += [0.0, 0.0, *map(cell, column.categories), *column.cuts, *[np.inf] * bool(column.cuts)]
        return np.array(edges, np.float64), np.array([c.first_range for c in self.columns], np.int64)

    def to_data(self) -> Data:
        """Plain data."""
        return {"columns": [[c.feature, list(c.categories), list(c.cuts), c.gaps] for c in self.columns]}

    @classmethod
    def from_data(cls, data: Data) -> "Bins":
        """The inverse of `to_data`."""
        columns = tuple(FeatureBins(name, tuple(a), tuple(b), gaps) for name, a, b, gaps in data["columns"])
        for column in columns:
            require(column.size <= MOST_BINS and column.gaps in (False, True), "a feature's bins")
            for edges in (column.cuts, [*map(cell, column.categories)]):
                cells = numbers(edges, "a feature's bins", (None,), -LARGEST_CELL, LARGEST_CELL)
                require((cells[1:] >= cells[:-1]).all(), "the order of a feature's bins")
        return cls(columns)


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows both as cells and as bins: what groups and hypotheses are fitted on."""

    table: Table
    bins: Bins
    codes: Ints

    @classmethod
    def of(cls, table: Table, bins: Bins | None = None) -> "Sample":
        """A table in the given bins, or else in its own."""
        bins = Bins.fit(table) if bins is None else bins
        return cls(table, bins, bins.codes(table))

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: Ints | Bools | slice) -> "Sample":
        """Some of the rows."""
        return Sample(self.table.take(rows), self.bins, self.codes[rows])


@lru_cache(maxsize=4096)
def _runs(gaps: bool, first: int, size: int) -> Ints:
    """The `low`, `high` and `negated` of one column's candidates."""
    categories, last = range(FIRST_CATEGORY, first), size - 1
    runs = [(MISSING, MISSING, False)] * gaps + [(code, code, False) for code in categories]
    if len(categories) > 2 or size > first:
        runs += [(code, code, True) for code in categories]
    runs += [(first, code, False) for code in range(first, last)]
    runs += [(code + 1, last, False) for code in range(first, last)]
    return np.array(runs, np.int64).reshape(-1, 3).T.copy()


@kernel
def _find_bins(cells: Floats, sources: Ints, offsets: Ints, edges: Floats, first_ranges: Ints) -> Ints:
    """Each edge is compared with a column of some rows at once, which is quicker than a search for each."""
    codes, values, found = (
        np.zeros((len(cells), len(sources)), np.uint8),
        np.zeros(64),
        np.empty(64, np.int64),
    )
    for first in range(0, len(cells), 64):
        size = min(64, len(cells) - first)
        for column, source in enumerate(sources):
            if source < 0:
                continue
            start, end, ranges = offsets[column], offsets[column + 1], first_ranges[column]
            for at in range(size):
                values[at] = cells[first + at, source]
            for at in range(size):
                found[at] = ranges
            for edge in edges[start + ranges : end]:
                for at in range(size):
                    found[at] += edge < values[at]
            for at in range(size):
                found[at] = found[at] if (found[at] < end - start) & (values[at] < FIRST_TOKEN) else OTHER
            for code in range(FIRST_CATEGORY, ranges):
                edge = edges[start + code]
                for at in range(size):
                    found[at] = code if (edge == values[at]) & (found[at] == OTHER) else found[at]
            for at in range(size):
                codes[first + at, column] = found[at] * (values[at] == values[at])
    return codes
