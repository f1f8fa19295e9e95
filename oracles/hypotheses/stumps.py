"""Stumps: one action on each side of one condition."""

from itertools import permutations

import numpy as np

from oracles.arrays import Floats, Ints
from oracles.bins import Bins, Sample
from oracles.hypotheses.base import Hypothesis, HypothesisClass
from oracles.hypotheses.trees import Split, Tree

_LEAST_GAIN = 1e-9


class Stumps(HypothesisClass):
    """The constants, and every stump on a condition of the bins. Its oracle is exact."""

    def fit(self, sample: Sample, gains: Floats, rng: np.random.Generator) -> Hypothesis:
        bins, total, splits = sample.bins, gains.sum(axis=0), _splits(sample.bins)
        if not len(splits):
            return Tree(int(total.argmax()))
        places = (sample.codes + (bins.offsets[:-1] + 1)).ravel()
        sums = [np.bincount(places, own.repeat(len(bins.columns)), bins.offsets[-1] + 1) for own in gains.T]
        running = np.cumsum(sums, axis=1)
        start = bins.offsets[bins.candidates.column[splits]]
        low, high = start + bins.candidates.low[splits], start + bins.candidates.high[splits]
        inside = running[:, high + 1] - running[:, low]
        outside = total[:, None] - inside
        values = inside.max(axis=0) + outside.max(axis=0)
        best = int(np.argmax(values >= values.max() - _LEAST_GAIN))
        if values[best] <= total.max() + _LEAST_GAIN:
            return Tree(int(total.argmax()))
        condition = bins.condition(bins.candidates, splits[best])
        return Tree(Split(condition, int(inside[:, best].argmax()), int(outside[:, best].argmax())))

    def size(self, bins: Bins, actions: int) -> int:
        return actions + len(_splits(bins)) * actions * (actions - 1)

    def listing(self, bins: Bins, actions: int) -> list[Hypothesis]:
        conditions = [bins.condition(bins.candidates, at) for at in _splits(bins)]
        splits = [Split(test, *sides) for test in conditions for sides in permutations(range(actions), 2)]
        return [*map(Tree, range(actions)), *map(Tree, splits)]


def _splits(bins: Bins) -> Ints:
    """The candidates to split on: a category against the rest, a side of a cut, or a missing value."""
    return np.flatnonzero(~bins.candidates.negated)
