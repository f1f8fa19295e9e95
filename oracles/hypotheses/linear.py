"""Linear models: a score for each action, and the action with the highest."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.bins import Sample
from oracles.checks import numbers, require
from oracles.hypotheses.base import Hypothesis, HypothesisClass
from oracles.hypotheses.trees import Tree
from oracles.inputs import Inputs, least_squares
from oracles.losses.squared import Levels
from oracles.table import Table

NEVER = -1e300
"""The intercept of an action that is never taken."""


@dataclass(frozen=True)
class Scorer(Hypothesis):
    """A hypothesis that scores each action from a context's vector of inputs."""

    inputs: Inputs
    intercepts: tuple[float, ...]

    @abstractmethod
    def scores(self, vectors: Floats) -> Floats:
        """`scores[row, action]`, less the intercepts."""

    @abstractmethod
    def times(self, factors: Floats) -> Self:
        """From a scorer of one action, one whose `scores` for each action are a factor times that one's."""

    def rounded(self, levels: Levels) -> Self:
        """From a scorer of one number f, one that takes the nearest level: that with the most 2·f·L − L²."""
        intercepts = levels.array * (2 * self.intercepts[0] - levels.array)
        return replace(self.times(2 * levels.array), intercepts=tuple(intercepts.tolist()))

    def act(self, table: Table) -> Ints:
        scores = self.scores(self.inputs.of(table)) + self.intercepts
        actions: Ints = (scores >= scores.max(axis=1, keepdims=True) - 1e-12).argmax(axis=1)
        return actions

    @property
    def highest_action(self) -> int:
        return max(action for action, intercept in enumerate(self.intercepts) if intercept != NEVER)

    @staticmethod
    def read_intercepts(data: Data) -> Floats:
        """Those of a stored scorer."""
        intercepts = numbers(data["intercepts"], "the intercepts", (None,), NEVER)
        require(len(numbers(intercepts[intercepts != NEVER], "the intercepts", (None,))), "the intercepts")
        return intercepts

    def without(self, action: int) -> Self:
        """The hypothesis that takes its second choice in place of this action."""
        return replace(self, intercepts=(*self.intercepts[:action], NEVER, *self.intercepts[action + 1 :]))


@dataclass(frozen=True)
class Linear(Scorer):
    """`slopes` has a row for each action."""

    kind: ClassVar[str] = "linear"
    slopes: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, inputs: Inputs, intercepts: Floats, slopes: Floats) -> Self:
        """The model with these arrays."""
        return cls(inputs, tuple(intercepts.tolist()), tuple(map(tuple, slopes.tolist())))

    def scores(self, vectors: Floats) -> Floats:
        scores: Floats = vectors @ np.array(self.slopes).T
        return scores

    def times(self, factors: Floats) -> Self:
        return replace(self, slopes=tuple(map(tuple, np.outer(factors, self.slopes[0]).tolist())))

    def describe(self, labels: Sequence[str]) -> str:
        taken = [action for action, intercept in enumerate(self.intercepts) if intercept != NEVER]
        if len(taken) != 2:
            return f"follow a linear model of {', '.join(sorted(self.inputs.features))}"
        no, yes = taken
        terms = self.inputs.describe(np.subtract(self.slopes[yes], self.slopes[no]).tolist())
        threshold = self.intercepts[no] - self.intercepts[yes]
        return f"{labels[yes]} if {terms} is above {threshold:.2g}, otherwise {labels[no]}"

    def to_data(self) -> Data:
        numbers = {"intercepts": list(self.intercepts), "slopes": [*map(list, self.slopes)]}
        return {"kind": self.kind, "inputs": self.inputs.to_data(), **numbers}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        inputs, intercepts = Inputs.from_data(data["inputs"]), cls.read_intercepts(data)
        return cls.of(
            inputs, intercepts, numbers(data["slopes"], "the slopes", (len(intercepts), len(inputs)))
        )


@dataclass(frozen=True)
class LinearModels(HypothesisClass):
    """Ridge regression on each action's gain. A heuristic: the best linear rule is NP-hard to find."""

    levels: Levels | None = None

    def on_levels(self, levels: Levels) -> HypothesisClass:
        return LinearModels(levels)

    def fit(self, sample: Sample, gains: Floats, rng: np.random.Generator) -> Hypothesis:
        inputs, spans = Inputs.fit(sample), np.ptp(gains, axis=1)
        if not len(inputs) or not spans.any():
            return Tree(int(gains.sum(axis=0).argmax()))
        if self.levels:
            numbers, weights = self.levels.targets(gains)
            slopes, intercepts = least_squares(inputs.of(sample.table), numbers[:, None], weights)
            return or_constant(Linear.of(inputs, intercepts, slopes.T).rounded(self.levels), sample, gains)
        # A row counts as much as its choice matters; otherwise a few large gains would set the slopes.
        targets = (gains - gains.mean(axis=1, keepdims=True)) / np.where(spans, spans, 1)[:, None]
        slopes, intercepts = least_squares(inputs.of(sample.table), targets, spans)
        return or_constant(Linear.of(inputs, intercepts, slopes.T), sample, gains)


def or_constant(hypothesis: Hypothesis, sample: Sample, gains: Floats) -> Hypothesis:
    """The hypothesis, unless a constant gains as much."""
    totals, gain = gains.sum(axis=0), gains[np.arange(len(gains)), hypothesis.act(sample.table)].sum()
    return hypothesis if gain > totals.max() + 1e-9 else Tree(int(totals.argmax()))
