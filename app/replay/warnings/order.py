"""`sorted_by_label`: the rows come in the order of their labels."""

import numpy as np

from app.replay.warnings.sample import Drawn
from app.replay.warnings.separation import (
    FEWEST_EVENTS,
    FEWEST_ROWS,
    is_nearly_perfect,
    mistakes_by_range,
    rank_correlation,
)
from oracles.arrays import Floats

_OUT_OF_PLACE = 0.03
_CONSEQUENCE = (
    "Repeating the last label is then nearly always right, so the figures say nothing about new cases. "
    "Put the rows in the order in which they happened, or add --shuffle (--seed fixes its order)."
)


class Order:
    """Counts the steps up and down from each label to the next."""

    def __init__(self) -> None:
        self._ups = self._downs = 0
        self._last: Floats = np.empty(0)

    def add(self, labels: Floats) -> None:
        """Take in the next labels."""
        labels = np.concatenate([self._last, labels])
        self._ups += int((labels[1:] > labels[:-1]).sum())
        self._downs += int((labels[1:] < labels[:-1]).sum())
        self._last = labels[-1:]

    def of_classes(self, sample: Drawn, name: str) -> str | None:
        """Each label is one run, or two as when sorted files were joined, or nearly so.

        Labels that come in many runs, as the weather does, are not sorted.
        """
        changes, classes = self._ups + self._downs, len(set(sample.strata.tolist()))
        rows = round(sample.weights.sum())
        few = changes < classes or (changes < 2 * classes and len(sample.strata) > 50 * classes)
        if few and is_nearly_perfect(0, sample, 0):
            times = "once" if changes == 1 else f"{changes} times"
            how = "sorted" if changes < classes else "grouped"
            seen = f"The rows are {how} by {name!r}: it changes only {times} in {rows:,} rows."
        elif is_nearly_perfect(mistakes_by_range(sample.positions, sample), sample, _OUT_OF_PLACE):
            seen = f"The rows are sorted by {name!r}, with few exceptions."
        else:
            return None
        return f"{seen} {_CONSEQUENCE}"

    def of_numbers(self, sample: Drawn, name: str) -> str | None:
        """Nearly every step goes one way. A trend with noise has steps both ways."""
        rows, commonest = len(sample.labels), np.unique(sample.labels, return_counts=True)[1].max()
        back, steps = min(self._ups, self._downs), self._ups + self._downs
        if rows < FEWEST_ROWS or rows - commonest < FEWEST_EVENTS or back > _OUT_OF_PLACE * steps:
            return None
        if back and abs(rank_correlation(sample.positions, sample.labels)) < 0.9:
            return None
        way = "rises" if self._ups > self._downs else "falls"
        seen = f"The rows are sorted by {name!r}: it {'nearly always' if back else 'only ever'} {way}."
        return f"{seen} {_CONSEQUENCE}"
