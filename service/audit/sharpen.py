"""Narrow a group down to where a rule's advantage really lies.

The (G, H) oracle maximises regret, to which rounds where the rule agrees with the served action add nothing,
so it is as content with a wide group as with the sharp one inside it. A report wants the sharp one. This is a
local search over conjunctions for the largest regret² / rounds, less the price of the conditions.
The oracles' beam search cannot stand in for it: that one has only the cuts of its bins, and prices none.
"""

from collections.abc import Iterator, Sequence
from math import inf, log

import numpy as np

from oracles.arrays import Bools, Floats, Ints, kernel
from oracles.conditions import ORDERED, Condition, Operator, in_order
from oracles.cuts import rounder
from service.audit.candidates import Conjunction
from service.audit.evidence import condition_price
from service.audit.history import Span
from service.audit.stumps import cut_at
from service.audit.tally import sum_over

CONDITIONS = 3

_STEPS = 8
_OPERATORS: tuple[Operator, ...] = ("==", "!=", "<=", ">=", "missing")


def sharpen(
    span: Span, features: Sequence[str], gains: Floats, start: Conjunction = (), in_nats: bool = False
) -> Conjunction:
    """From `start`, add, replace, drop and round conditions while the group's `gains` stand out more.

    Gains that are `in_nats`, as a bet's are, are simply summed.
    """
    group = start
    for _ in range(_STEPS):
        inside = gains[span.holds(group)]
        if not inside.any():
            break
        variance = None if in_nats else float(np.mean(inside**2))
        bases = [group[:at] + group[at + 1 :] for at in range(len(group))]
        moves = [group, *bases]
        for base in [*bases, group] if len(group) < CONDITIONS else bases:
            moves += [(*base, added) for added in _additions(span, features, gains, base, variance)]
        scores = [_score(span, gains, move, variance) for move in moves]
        if max(scores) <= scores[0] + 1e-9:
            break
        group = moves[int(np.argmax(scores))]
    return tidy(span, group)


def tidy(span: Span, group: Conjunction) -> Conjunction:
    """The same rounds under one spelling: in a fixed order, with `≤` and `≥` at the roundest numbers."""
    conditions = list(group)
    for at, condition in enumerate(group):
        if condition.op in ORDERED:
            column, upward = span.columns[condition.feature], condition.op in ("<", "<=")
            inside = np.flatnonzero(span.holds(conditions)[column.rows])
            if len(inside):
                others = span.holds(conditions[:at] + conditions[at + 1 :])
                cut = cut_at(column, others, int(inside[-1 if upward else 0]), upward)
                if condition.op in ("<", ">") or len(repr(cut)) < len(repr(condition.value)):
                    conditions[at] = Condition(condition.feature, "<=" if upward else ">=", cut)
    return in_order(conditions)


def _score(span: Span, gains: Floats, group: Conjunction, variance: float | None) -> float:
    total, count = sum_over(span.holds(group), gains)
    standing = total - len(group) if variance is None else total * abs(total) / (2 * variance * max(1, count))
    return standing - sum(condition_price(span, condition) for condition in group)


def _additions(
    span: Span, features: Sequence[str], gains: Floats, base: Conjunction, variance: float | None
) -> Iterator[Condition]:
    """The best condition to add to a group, and, if it is a cut, the same at rounder numbers."""
    mask = span.holds(base)
    total, count = sum_over(mask, gains)
    best, most, weights = None, -inf, np.where(mask, gains, 0.0)
    for feature in features:
        column = span.columns[feature]
        ordered = span.ordered(feature)
        whole = total, count, variance is None
        standing, test, at = _best_side(column.cells, column.rows, ordered, mask, weights, whole)
        score = (standing if variance is None else standing / (2 * variance)) - log(column.distinct)
        if test >= 0 and score > most and span.value(feature, column.cells[at]) is not None:
            best, most = (feature, _OPERATORS[test], at), score
    if best is None:
        return
    feature, op, at = best
    if op == "missing":
        yield Condition(feature, op)
    elif op in ("==", "!="):
        yield Condition(feature, op, span.value(feature, span.columns[feature].cells[at]))
    else:
        cut = cut_at(span.columns[feature], mask, at, upward=op == "<=")
        yield from (Condition(feature, op, value) for value in rounder(cut))


@kernel
def _best_side(
    cells: Floats, rows: Ints, ordered: int, mask: Bools, gains: Floats, whole: tuple[float, int, bool]
) -> tuple[float, int, int]:
    """The largest sum² / size over one column's conditions, with its operator and the place of its value.

    `gains` are 0 outside the group `mask`. `whole` is their sum in it, its size, and whether to go by the
    plain sum instead.
    """
    total, count, plain = whole
    present, present_size, numbers, numbers_size = total, count, total, count
    if len(cells) < len(mask) or 0 < ordered < len(cells):
        present, present_size = 0.0, 0
        for at in range(len(cells)):
            present += gains[rows[at]]
            present_size += mask[rows[at]]
            if at == ordered - 1:
                numbers, numbers_size = present, present_size
    best, best_test, best_at = 0.0, -1, 0
    if count > present_size and total > present:
        best, best_test = total - present if plain else (total - present) ** 2 / (count - present_size), 4
    run, run_size, below, below_size = 0.0, 0, 0.0, 0
    for at in range(len(cells)):
        run += gains[rows[at]]
        run_size += mask[rows[at]]
        if (at + 1 < len(cells) and cells[at + 1] == cells[at]) or run_size == 0:
            continue
        if at < ordered:
            sides = ((2, below + run, below_size + run_size), (3, numbers - below, numbers_size - below_size))
        else:
            sides = ((0, run, run_size), (1, present - run, present_size - run_size))
        for test, gain, size in sides:
            if gain > 0 and 0 < size < count:
                standing = gain if plain else gain * gain / size
                # Of two values, "is this one" reads better than "is not that one".
                if standing > best * (1 + 1e-9) or (test == 0 and standing > best * (1 - 1e-9)):
                    best, best_test, best_at = standing, test, at
        below, below_size, run, run_size = below + run, below_size + run_size, 0.0, 0
    return best, best_test, best_at
