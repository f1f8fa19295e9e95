"""The smallest class: one action for every context."""

import numpy as np

from oracles.arrays import Floats
from oracles.bins import Bins, Sample
from oracles.hypotheses.base import Hypothesis, HypothesisClass
from oracles.hypotheses.trees import Tree


class Constants(HypothesisClass):
    """Its oracle is exact."""

    def fit(self, sample: Sample, gains: Floats, rng: np.random.Generator) -> Hypothesis:
        return Tree(int(gains.sum(axis=0).argmax()))

    def size(self, bins: Bins, actions: int) -> int:
        return actions

    def listing(self, bins: Bins, actions: int) -> list[Hypothesis]:
        return [Tree(action) for action in range(actions)]
