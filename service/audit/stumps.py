"""The best stump in hindsight for each of many groups, found exactly.

A stump gives one action to the rounds that satisfy a condition and one to the rest. The condition is a
category, or a numeric cut in either direction; the two directions differ in where missing values fall.
Each sorted column is walked once for up to 64 groups, so the time is that of reading each group's values.

The oracles' `Stumps` tries only the cuts of its bins: quick enough for a learner, but not exact for a report.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, Records, Values, kernel, record_type
from oracles.conditions import Condition
from oracles.cuts import rounder, roundest
from service.audit.columns import Column
from service.audit.history import UNNAMED, Span
from service.audit.outcomes import NumberOutcomes
from service.audit.tally import sum_over
from service.features.naming import Naming
from service.model.labels import Labels

BATCH = 64

_FEW = 30  # rounds added to each group in `screen`, so that flukes in tiny ones do not lead
_EQUAL, _AT_MOST, _AT_LEAST = range(3)
_BEST = record_type(cost=float, feature=int, test=int, at=int, inside=int, outside=int)
_DE_BRUIJN = 0x03F79D71B4CB0A89
_BIT_POSITIONS = np.argsort([(_DE_BRUIJN << bit) % 2**64 >> 58 for bit in range(64)])


@dataclass(frozen=True)
class Stump:
    """Plays `inside` where the condition holds and `outside` elsewhere. With none, it is a constant."""

    condition: Condition | None
    inside: float
    outside: float
    cell: float | None = None
    """The category's cell, which finds its rounds even where its spelling was not kept."""

    def actions(self, span: Span) -> Values:
        """What the stump plays in each round."""
        actions: Values = np.full(
            len(span), self.outside, np.float64 if span.settings.is_regression else np.int8
        )
        if self.condition is not None:
            found = (
                self.condition if self.cell is None else Condition(self.condition.feature, "==", self.cell)
            )
            if span.settings.is_regression:
                return np.where(span.holds([found]), self.inside, actions)
            actions += span.holds([found]).view(np.int8) * np.int8(self.inside - self.outside)
        return actions

    def rounder(self) -> list["Stump"]:
        """The same stump with its cut, if it has one, at rounder numbers."""
        at = self.condition
        if at is None or at.op == "==" or not isinstance(at.value, float):
            return []
        return [replace(self, condition=replace(at, value=cut)) for cut in rounder(at.value)]

    def words(self, naming: Naming, labels: Labels) -> str:
        """The rule as a person would say it."""
        if self.condition is None:
            return f"always {labels.text(self.outside)}"
        inside, outside = map(labels.text, (self.inside, self.outside))
        return f"{inside} if {naming.condition(self.condition)}, otherwise {outside}"

    def on_levels(self, span: Span) -> "Stump":
        """With its numbers, if it has any, at the nearest of the span's levels."""
        if not span.settings.is_regression:
            return self
        inside, outside = span.actions[span.levels.nearest(np.array([self.inside, self.outside]))].tolist()
        return replace(self, inside=inside, outside=outside)


class _Search(NamedTuple):
    """What a walk over a column reads, and `best`, which it improves. Costs are `CostMatrix.excess`.

    Under `squared` error each round is a label of its own, whose "costs" are 1 and its number. A side's cost
    is then minus its sum squared over its count, which differs from its squared error by a constant.
    """

    members: Ints
    """For each round, a bit for each group that holds it."""
    labels: Ints
    costs: Floats
    """By label, then action."""
    totals: Floats
    """Each group's cost of each constant."""
    tolerance: Floats
    best: Records
    squared: bool


def best_stumps(span: Span, groups: Sequence[Bools]) -> list[tuple[Stump, Stump]]:
    """For each of up to `BATCH` groups, its best constant and its best stump. Ties go to the constant."""
    search, features = _search(span, groups), list(span.columns)
    constants = [Stump(None, action, action) for action in search.totals.argmin(axis=1).tolist()]
    found = [
        (constant, constant if feature < 0 else _stump(span, mask, features[feature], *rest))
        for constant, mask, (_, feature, *rest) in zip(constants, groups, search.best.tolist(), strict=True)
    ]
    if not search.squared:
        return found
    return [
        (_with_means(span, mask, a), _with_means(span, mask, b))
        for mask, (a, b) in zip(groups, found, strict=True)
    ]


def _with_means(span: Span, group: Bools, stump: Stump) -> Stump:
    holds, labels = replace(stump, inside=1, outside=0).actions(span) > 0, span.outcomes["label"]
    sums = (sum_over(group & side, labels) for side in (holds, ~holds))
    inside, outside = (total / max(count, 1) for total, count in sums)
    return replace(stump, inside=inside if stump.condition else outside, outside=outside)


def screen(span: Span, groups: Sequence[Sequence[Condition]]) -> Floats:
    """Each group's regret to its best stump over the root of its rounds: a quick way to rank very many.

    Under regression a model nearly always beats a stump, so the bias is taken in place of the regret.
    """
    if isinstance(span.outcomes, NumberOutcomes):
        errors = span.outcomes.errors
        sums = [sum_over(span.holds(group), errors) for group in groups]
        return np.array([abs(total) / np.sqrt(count + _FEW) for total, count in sums])
    excess = span.losses(span.outcomes["served"]) - span.matrix.min(axis=0)[span.outcomes["label"]]
    scores = np.zeros(len(groups))
    for start in range(0, len(groups), BATCH):
        masks = [span.holds(group) for group in groups[start : start + BATCH]]
        least = _search(span, masks).best["cost"]
        for at, mask in enumerate(masks):
            total, count = sum_over(mask, excess)
            scores[start + at] = (total - least[at]) / np.sqrt(count + _FEW)
    return scores


def _blank_search(span: Span, groups: Sequence[Bools]) -> _Search:
    labels, members = np.ascontiguousarray(span.outcomes["label"]), np.zeros(len(span), np.uint64)
    best = np.zeros(len(groups), _BEST)
    if span.settings.is_regression:
        numbers = labels - np.median(labels) if len(span) else labels
        for bit, mask in enumerate(groups):
            members |= mask.astype(np.uint64) << np.uint64(bit)
        totals = np.array([sum_over(mask, numbers)[::-1] for mask in groups]).reshape(-1, 2)
        squares = np.array([sum_over(mask, numbers**2)[0] for mask in groups])
        best["cost"], costs = -(totals[:, 1] ** 2) / np.maximum(totals[:, 0], 1), np.ones((len(span), 2))
        costs[:, 1] = numbers
        return _Search(members, np.arange(len(span)), costs, totals, 1e-12 * squares, best, True)
    costs = np.ascontiguousarray(span.settings.costs.excess.T)
    totals = np.zeros((len(groups), len(costs)))
    for bit, mask in enumerate(groups):
        totals[bit] = _enrol(members, mask, np.uint64(1 << bit), labels, len(costs)) @ costs
    best["cost"] = totals.min(axis=1)
    return _Search(members, labels, costs, totals, 1e-12 * totals.max(axis=1), best, False)


def _search(span: Span, groups: Sequence[Bools]) -> _Search:
    search = _blank_search(span, groups)
    search.best["feature"] = -1
    for position, feature in enumerate(span.columns):
        column, ordered = span.columns[feature], span.ordered(feature)
        walks = [(_EQUAL, ordered, len(column.cells)), (_AT_MOST, 0, ordered)]
        if ordered < len(span):
            walks.append((_AT_LEAST, 0, ordered))
        for test, start, stop in walks:
            if start < stop:
                _walk(column.cells, column.rows, start, stop, position, test, search)
    return search


def cut_at(column: Column, group: Bools, at: int, upward: bool) -> float:
    """The roundest cut from a column's cell `at` up or down to, but short of, the group's next number."""
    sign, beyond = (1, slice(at + 1, column.numbers)) if upward else (-1, slice(0, at))
    cell = float(column.cells[at])
    cells, rows = column.cells[beyond][::sign], column.rows[beyond][::sign]
    for reach in (1_000, len(rows)):
        later = np.flatnonzero(group[rows[:reach]] & (cells[:reach] != cell))
        if len(later):
            return sign * roundest(sign * cell, sign * float(cells[later[0]])) + 0.0
    return cell


def _stump(span: Span, group: Bools, feature: str, test: int, at: int, inside: int, outside: int) -> Stump:
    column = span.columns[feature]
    if test == _EQUAL:
        cell = float(column.cells[at])
        value = span.value(feature, cell)
        return Stump(Condition(feature, "==", UNNAMED if value is None else value), inside, outside, cell)
    cut = cut_at(column, group, at, upward=test == _AT_MOST)
    return Stump(Condition(feature, "<=" if test == _AT_MOST else ">=", cut), inside, outside)


@kernel
def _enrol(members: Ints, mask: Bools, bit: np.uint64, labels: Ints, actions: int) -> Floats:
    """Set a group's bit on its rounds, and count their labels."""
    counts = np.zeros(actions, np.int64)
    for row in range(len(mask)):
        members[row] |= bit * np.uint64(mask[row])
        counts[labels[row]] += mask[row]
    return counts.astype(np.float64)


@kernel
def _walk(cells: Floats, rows: Ints, start: int, stop: int, feature: int, test: int, search: _Search) -> None:
    """Try one kind of condition at each value of a column, and note each stump that beats a group's best."""
    members, labels, costs, totals, tolerance, bests, squared = search
    one, magic, shift = np.uint64(1), np.uint64(_DE_BRUIJN), np.uint64(58)
    actions = costs.shape[1]
    inside = np.zeros(totals.shape)
    step, first, last = (-1, stop - 1, start) if test == _AT_LEAST else (1, start, stop - 1)
    touched = np.uint64(0)
    for at in range(first, last + step, step):
        bits, label = np.uint64(members[rows[at]]), labels[rows[at]]
        touched |= bits
        while bits:
            group = _BIT_POSITIONS[((bits & (~bits + one)) * magic) >> shift]
            bits &= bits - one
            for action in range(actions):
                inside[group, action] += costs[label, action]
        if at != last and cells[at + step] == cells[at]:
            continue
        while touched:
            group = _BIT_POSITIONS[((touched & (~touched + one)) * magic) >> shift]
            touched &= touched - one
            here, there, best = np.inf, np.inf, bests[group]
            for action in range(actions):
                here = min(here, inside[group, action])
                there = min(there, totals[group, action] - inside[group, action])
            if squared:
                here = -(inside[group, 1] ** 2) / inside[group, 0]
                there = -((totals[group, 1] - inside[group, 1]) ** 2) / max(
                    totals[group, 0] - inside[group, 0], 1
                )
            if here + there < best["cost"] - tolerance[group]:
                best["cost"], best["feature"], best["test"], best["at"] = here + there, feature, test, at
                for action in range(actions - 1, -1, -1):
                    if inside[group, action] == here:
                        best["inside"] = action
                    if totals[group, action] - inside[group, action] == there:
                        best["outside"] = action
            if test == _EQUAL:
                for action in range(actions):
                    inside[group, action] = 0.0
