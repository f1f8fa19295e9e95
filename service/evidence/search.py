"""The one search: for the groups on which some gains, known for each row, add up to most.

Gains are in nats, as the logarithms of a bet's factors are, and each condition must pay its price out of
them. Nothing here proves anything. The audit and the monitor test what it finds, and the learner tries it
out.
"""

from collections.abc import Collection, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats
from oracles.bins import Bins, Sample
from oracles.conditions import ORDERED, Condition, in_order
from oracles.cuts import rounder, roundest
from oracles.groups.base import Conjunction, Group, GroupClass
from oracles.hypotheses.base import HypothesisClass
from oracles.hypotheses.trees import Tree
from oracles.pairs import Pair
from oracles.problem import Oracle, Problem
from oracles.search.alternating import alternating
from oracles.table import FIRST_TOKEN, Table
from oracles.tags import is_allowed, name_as_sent
from service.evidence.prices import Prices
from service.features.calendars import is_time, near_the_dates

_RANGES, _CATEGORIES, _LEAST_ROWS = 16, 128, 3
_RULE_ROWS = 128
"""Fewer rows could hardly pay for a rule with conditions of its own, so none is searched for."""
_LEAST_GAIN = 2.0
_SPLIT_PRICE = 0.3
"""In conditions. A rule's splits have had to show their evidence to the H oracle already."""
_NARROWINGS, _DENSER = 3, (1.0, 2.0, 4.0)
_TRIMMED, _SAME_GAIN = 0.7, 0.95
"""A condition that keeps more of the rows than this must add more than the rest of that to the gains."""


class Lead(NamedTuple):
    """The best group for some gains."""

    evidence: float
    """Their sum on it, less its price."""
    group: Group
    gains: Floats


class Question(NamedTuple):
    """Which group would gain from which rule?"""

    gains: Floats
    """By row, and by what a rule may choose there: an action, a factor on the odds, a bet."""
    leads: Sequence[Lead]
    """Where the oracle may start."""
    hypotheses: HypothesisClass | None = None
    """The rules. Without them a rule makes one choice for its whole group."""
    oracle: Oracle = alternating
    narrow: bool = False
    """Whether to leave out the rows that add little, as those do in which a rule agrees with our action."""


class Found(NamedTuple):
    """An answer to a question."""

    pair: Pair
    gain: float
    evidence: float
    """That of the lead which it came from."""


class Search:
    """Among the groups of a class, on some rows. Several questions can share one, and with it the binning."""

    def __init__(
        self,
        table: Table,
        features: Iterable[str],
        categorical: Collection[str],
        groups: GroupClass,
        rng: np.random.Generator,
        prices: Prices | None = None,
    ) -> None:
        bins = Bins.fit(table, features, categorical, _RANGES, _CATEGORIES, _LEAST_ROWS)
        self.sample, self.rng = Sample.of(table, bins), rng
        self._table, self._prices = table, prices or Prices.of(table)
        usual = {c.feature: self._prices.among(len(c.categories) + len(c.cuts)) for c in bins.columns}
        self._groups = replace(groups, prices=usual)
        self._condition_price = max(usual.values(), default=0.0)
        self._slope_price = float(np.log(len(table) + 1)) / 2  # as in Schwarz's criterion

    def lead(self, gains: Floats) -> Lead:
        """The best group that the G oracle finds, or a declared one."""
        groups = [self._groups.best(self.sample, gains, self.rng), *self._groups.declared]
        values = [self.worth(group, gains) for group in groups]
        return Lead(max(values), groups[int(np.argmax(values))], gains)

    def worth(self, group: Group, gains: Floats) -> float:
        """The sum of the gains on a group, less its price."""
        return float(gains[group.holds(self._table)].sum()) - self._price(group)

    def without(self, *features: str | None) -> "Search":
        """The same search, among the groups that do not use some features, or the tags of some lists."""
        other = copy(self)
        allowed = [feature for feature in self._groups.prices if is_allowed(feature, self._groups.features)]
        kept = [name for name in allowed if name not in features and name_as_sent(name) not in features]
        other._groups = replace(self._groups, features=frozenset(kept))
        return other

    def ask(self, question: Question, least_evidence: float, most: int) -> list[Found]:
        """Follow the best lead to a pair, and then the best on the other rows, while one has the evidence."""
        found: list[Found] = []
        gains, leads = question.gains, list(question.leads)
        for _ in range(most):
            leads = [lead for lead in leads if lead.evidence >= least_evidence]
            if not leads:
                break
            leads.sort(key=lambda lead: -lead.evidence)
            problem = Problem(self.sample, gains, leads[0].gains)
            pair = self._pair(question, problem, leads[0])
            if (gain := problem.value(pair)) < _LEAST_GAIN:
                del leads[0]
                continue
            found.append(Found(pair, gain, leads[0].evidence))
            others = ~pair.group.holds(self._table)
            gains = gains * others[:, None]
            leads = [self.lead(lead.gains * others) for lead in leads] if len(found) < most else []
        return found

    def narrowed(self, group: Group, gains: Floats, kept: float = 0.0) -> Group:
        """The part of a group that holds its gains: that with the largest gains² / rows, less its price.

        The G oracle maximises a sum. So it is given the log-likelihood ratio of a mean gain that is some
        times that of the whole group, against none. What it finds among the group's rows is added to the
        group. The part must have the share `kept` of the gains.
        """
        least = kept * gains[group.holds(self._table)].sum()
        for _ in range(_NARROWINGS):
            rows = group.holds(self._table)
            if not isinstance(group, Conjunction) or gains[rows].sum() <= 0:
                break
            variance, parts = float(np.mean(gains[rows] ** 2)), list[Group]([group])
            for mean in np.multiply(_DENSER, gains[rows].mean()):
                ratios = (gains - mean / 2) * mean / variance
                if isinstance(more := self.lead(ratios * rows).group, Conjunction):
                    joined = Conjunction.tidy([*group.conditions, *more.conditions])
                    part = self._untrimmed(self.polished(joined, ratios), gains)
                    if (
                        len(part.features) <= self._groups.depth
                        and gains[part.holds(self._table)].sum() >= least
                    ):
                        parts.append(part)
            best = max(parts, key=partial(self._standing, gains, variance))
            if best is group:
                break
            group = best
        return self._untrimmed(group, gains)

    def polished(self, group: Group, gains: Floats) -> Group:
        """A conjunction with each cut moved from the edge of a bin to the round number that pays best."""
        if not isinstance(group, Conjunction) or group in self._groups.declared:
            return group
        conditions = list(group.conditions)
        for at, condition in enumerate(conditions):
            if condition.op in ORDERED:
                others = Conjunction((*conditions[:at], *conditions[at + 1 :])).holds(self._table)
                conditions[at] = self._best_cut(condition, others, gains)
        return Conjunction(in_order(conditions))

    def _pair(self, question: Question, problem: Problem, lead: Lead) -> Pair:
        """A rule with conditions of its own is sought only from a lead that has paid its price."""
        rows = lead.group.holds(self._table)
        pair = Pair(lead.group, Tree(int(problem.gains[rows].sum(axis=0).argmax())))
        if question.hypotheses and lead.evidence >= 0 and len(rows) >= _RULE_ROWS:
            ruled = question.oracle(problem, self._groups, question.hypotheses, self.rng)
            pair = max(pair, ruled, key=lambda pair: problem.value(pair) - self._pair_price(pair))
        gains = problem.gains[np.arange(len(rows)), pair.hypothesis.act(self._table)]
        group = self.polished(pair.group, gains)
        return Pair(self.narrowed(group, gains) if question.narrow else group, pair.hypothesis)

    def _standing(self, gains: Floats, variance: float, group: Group) -> float:
        inside = gains[group.holds(self._table)]
        return float(max(inside.sum(), 0) ** 2 / (2 * variance * max(len(inside), 1))) - self._price(group)

    def _untrimmed(self, group: Group, gains: Floats) -> Group:
        """Without the conditions that only trim a few rows, and add next to nothing."""
        if not isinstance(group, Conjunction):
            return group
        inside = gains[group.holds(self._table)]
        for condition in group.conditions:
            wider = Conjunction(tuple(other for other in group.conditions if other != condition))
            around = gains[wider.holds(self._table)]
            if len(inside) >= _TRIMMED * len(around) and around.sum() >= _SAME_GAIN * inside.sum():
                group = wider
        return group

    def _best_cut(self, condition: Condition, others: Bools, gains: Floats) -> Condition:
        """A lower bound is sought as an upper bound on minus the number."""
        sign = 1.0 if condition.op in ("<", "<=") else -1.0
        cells = self._table.column(condition.feature)
        rows = np.flatnonzero(others & (cells < FIRST_TOKEN))
        if not len(rows):
            return condition
        rows = rows[np.argsort(sign * cells[rows], kind="stable")]
        numbers, running = sign * cells[rows], np.append(0.0, np.cumsum(gains[rows]))
        ends = np.append(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1, len(rows))
        end = int(ends[running[ends].argmax()])
        last = float(numbers[end - 1])
        cuts = rounder(roundest(last, float(numbers[end])) if end < len(rows) else last)
        options = [Condition(condition.feature, "<=" if sign > 0 else ">=", sign * cut + 0.0) for cut in cuts]
        values = running[np.searchsorted(numbers, cuts, "right")] - [*map(self._prices.condition, options)]
        best = options[int(values.argmax())]
        if is_time(condition.feature, self._table.positions):
            return near_the_dates(best, self._table.sorted_cells(condition.feature))
        return best

    def _price(self, group: Group) -> float:
        if group in self._groups.declared:
            return float(np.log(len(self._groups.declared)))
        if isinstance(group, Conjunction):
            return sum(self._groups.prices.get(condition.feature, 0.0) for condition in group.conditions)
        return self._slope_price * len(group.features)

    def _pair_price(self, pair: Pair) -> float:
        rule = pair.hypothesis
        if not isinstance(rule, Tree):
            return self._price(pair.group) + self._slope_price * len(getattr(rule, "inputs", ()))
        splits = int(rule.fold(lambda _: 0, lambda _, yes, no: 1 + yes + no))
        return self._price(pair.group) + self._condition_price * splits * _SPLIT_PRICE
