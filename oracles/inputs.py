"""Contexts as vectors, for the groups and hypotheses that compute with them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Floats
from oracles.bins import FIRST_CATEGORY, MISSING, Sample
from oracles.checks import numbers, require
from oracles.conditions import Condition
from oracles.table import FIRST_TOKEN, LARGEST_CELL, Table
from oracles.tags import is_allowed

MOST_INDICATORS = 256
CLIP = 8.0
RIDGE = 1e-3
_NAMED_TERMS = 3


class Scale(NamedTuple):
    """How a number is `scaled`."""

    feature: str
    centre: float
    spread: float


@dataclass(frozen=True)
class Inputs:
    """Each number scaled, then an indicator for each common category and for missing values."""

    scales: tuple[Scale, ...]
    indicators: tuple[Condition, ...]

    @classmethod
    def fit(cls, sample: Sample, features: Collection[str] | None = None) -> "Inputs":
        """The inputs that vary among these rows."""
        scales, indicators = [], []
        for column, codes in zip(sample.bins.columns, sample.codes.T, strict=True):
            if not is_allowed(column.feature, features):
                continue
            cells, counts = sample.table.column(column.feature), np.bincount(codes, minlength=column.size)
            if column.cuts and len(numbers := np.unique(cells[cells < FIRST_TOKEN])) > 1:
                low, high = numbers[len(numbers) // 100], numbers[-1 - len(numbers) // 100]
                scales.append(Scale(column.feature, float(low + high) / 2, float(high - low) / 2 or 1.0))
            tests = {MISSING: Condition(column.feature, "missing")}
            for code, category in enumerate(column.categories, FIRST_CATEGORY):
                tests[code] = Condition(column.feature, "==", category)
            indicators += [(counts[at], test) for at, test in tests.items() if 0 < counts[at] < len(sample)]
        indicators.sort(key=lambda counted: -counted[0])
        return cls(tuple(scales), tuple(test for _, test in indicators[:MOST_INDICATORS]))

    def __len__(self) -> int:
        return len(self.scales) + len(self.indicators)

    @property
    def features(self) -> frozenset[str]:
        """The features that are read."""
        return frozenset([*(s.feature for s in self.scales), *(test.feature for test in self.indicators)])

    def of(self, table: Table) -> Floats:
        """A vector for each row."""
        vectors = np.empty((len(self), len(table)))
        for at, (feature, centre, spread) in enumerate(self.scales):
            vectors[at] = scaled(table.column(feature), centre, spread, CLIP)
        for at, test in enumerate(self.indicators, len(self.scales)):
            vectors[at] = test.holds(table)
        return vectors.T

    def describe(self, weights: Sequence[float]) -> str:
        """The largest terms of a weighted sum of the inputs, in words."""
        names = [*(f"scaled {scale.feature}" for scale in self.scales), *(f"({c})" for c in self.indicators)]
        order = sorted(range(len(names)), key=lambda at: -abs(weights[at]))
        terms = [f"{'−' if weights[at] < 0 else '+'} {abs(weights[at]):.2g} × {names[at]}" for at in order]
        return " ".join(terms[:_NAMED_TERMS] + ["+ …"] * (len(terms) > _NAMED_TERMS)).removeprefix("+ ")

    def to_data(self) -> Data:
        """Plain data."""
        return {"scales": [*map(list, self.scales)], "indicators": [c.to_data() for c in self.indicators]}

    @classmethod
    def from_data(cls, data: Data) -> "Inputs":
        """The inverse of `to_data`."""
        scales = tuple(Scale(*scale) for scale in data["scales"])
        check_scales([scale[1:] for scale in scales])
        return cls(scales, tuple(map(Condition.from_data, data["indicators"])))


def check_scales(scales: Sequence[Sequence[object]]) -> None:
    """Raise `Damaged` unless each is a centre and a spread."""
    if scales:
        spreads = numbers(scales, "the scales", (None, 2), -LARGEST_CELL, LARGEST_CELL)[:, 1]
        require((spreads > 0).all(), "a spread")


def scaled(cells: Floats, centre: float | Floats, spread: float | Floats, most: float) -> Floats:
    """Each number's distance from the centre in spreads, up to the `most`; 0 for a cell that is no number."""
    offsets = np.where(cells < FIRST_TOKEN, cells - centre, 0.0)
    return np.minimum(np.maximum(offsets, -most * spread), most * spread) / spread


def least_squares(vectors: Floats, targets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The slopes and intercepts of a ridge regression of each column of targets. Some weight is positive."""
    shares = weights / weights.sum()
    centre = shares @ vectors
    centred = vectors - centre
    weighted = centred.T * shares
    slopes = np.linalg.solve(weighted @ centred + RIDGE * np.eye(len(centre)), weighted @ targets)
    return slopes.astype(np.float64), shares @ targets - centre @ slopes
