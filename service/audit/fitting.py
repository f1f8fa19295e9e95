"""A span as the oracles see it, for the groups and rules that the audit does not find exactly."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from oracles.arrays import Floats, Ints, Values
from oracles.bins import Bins, Sample
from oracles.groups.base import GroupClass
from oracles.hypotheses.base import Hypothesis, HypothesisClass
from oracles.pairs import Pair
from oracles.problem import Problem
from oracles.search.alternating import alternating
from oracles.table import Table
from service.audit.history import Span

_FIT_ROUNDS = 8_000


def spread(rows: Ints, most: int) -> Ints:
    """At most so many of the rows, in order, drawn in the same way each time."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False, shuffle=False))]


class Fitting:
    """Each call sees a bounded sample of the rounds that it is given, and no other round."""

    def __init__(self, span: Span, features: Sequence[str]) -> None:
        self._span, self._features = span, features

    @cached_property
    def table(self) -> Table:
        """All of the span's rounds."""
        return self._span.table(self._features)

    def rule(self, hypotheses: HypothesisClass, rows: Ints) -> Hypothesis:
        """The H oracle's best rule for some rounds."""
        return self._suited(hypotheses).fit(*self._question(rows), self._rng())

    def pair(self, groups: GroupClass, hypotheses: HypothesisClass, rows: Ints) -> Pair:
        """The (G, H) oracle's group and rule with the most regret of the served actions in some rounds."""
        problem = Problem(*self._question(rows), standardise=True)
        return alternating(problem, groups, self._suited(hypotheses), self._rng())

    def actions(self, rule: Hypothesis, rows: Ints) -> Values:
        """An action for each round of the span, of which those at `rows` are the rule's."""
        actions = np.zeros(len(self._span), np.int8)
        actions[rows] = rule.act(self.table.take(rows))
        return self._span.actions[actions]

    def _suited(self, hypotheses: HypothesisClass) -> HypothesisClass:
        return hypotheses.on_levels(self._span.levels) if self._span.settings.is_regression else hypotheses

    def _question(self, rows: Ints) -> tuple[Sample, Floats]:
        rows, settings = spread(rows, _FIT_ROUNDS), self._span.settings
        table, outcomes = self.table.take(rows), self._span.outcomes.take(rows)
        bins = Bins.fit(table, categorical=settings.categorical, least_rows=2)
        if settings.is_regression:
            levels, span = self._span.levels.array, self._span
            labels = outcomes["label"].clip(levels[0], levels[-1])
            served = np.minimum((outcomes["served"] - labels) ** 2, span.largest_loss)
            gains = (served[:, None] - (levels - labels[:, None]) ** 2) / span.range
        else:
            gains = settings.costs.scaled.gains(outcomes["served"], outcomes["label"])
        return Sample.of(table, bins), gains

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._span.settings.seed)
