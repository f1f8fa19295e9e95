"""How sure it is that a rule beats the served actions on a group.

Let d be a round's served loss less the rule's, scaled so that it is at least −1. A gambler who stakes the
share λ of their wealth on each d ends with ∏(1 + λd). Since 1 + λμ ≤ exp(λμ), that is at most a
supermartingale which starts at 1 whenever the rounds' conditional means μ sum to 0 or less. By Ville's
inequality, the chance that it *ever* reaches W while that is so is at most 1/W, however often one looks. So
the most that it has ever been counts, and a failure stays shown after it has ended.

The search is paid for by sharing one unit of starting wealth among all the groups and rules that could have
been named. A claim's *price* is minus the logarithm of its share, so short descriptions are cheap. Its
*evidence* is log wealth less price, and the chance that any false claim ever has evidence of log(1/α) is at
most α. The number of features and of their values is taken as given.

A squared error has no bound. There d is counted in the square of `LARGE_ERROR` spreads, and cut to [−1, 1];
the claim is about the sum of that. A rule's numbers are first rounded to the span's `levels`, which can be
counted.
"""

from collections.abc import Sequence
from decimal import Decimal
from math import floor, lgamma, log, log10
from typing import Literal, NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints, Records, Values, kernel
from oracles.conditions import Condition
from service.audit.history import LARGE_ERROR, Span
from service.audit.outcomes import NumberOutcomes
from service.audit.stumps import Stump

Status = Literal["ok", "failing", "too_little_data"]

FALSE_ALARMS = 0.05
NEEDED = log(1 / FALSE_ALARMS)
FEWEST_ROUNDS = 30

STAKES = np.array([0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75, 0.95])
_USUAL, _USUAL_SHARE, _OTHER_SHARE = ("==", "<=", ">="), 1 / 4, 1 / 24  # of the nine operators
_HALF = log(2)


class Trial(NamedTuple):
    """The round of a span from which bets are placed, and the price of having chosen it."""

    start: int
    price: float


AT_ONCE = Trial(0, 0.0)


def log_wealth(span: Span, rows: Ints, ruled: Values, actions: Sequence[float]) -> float:
    """The wealth from betting on a rule in some rows. It plays `ruled[row]`, which is one of `actions`."""
    if isinstance(outcomes := span.outcomes, NumberOutcomes):
        return mixed_wealth(*_squared_wealth(rows, outcomes.records, ruled, outcomes.spreads))
    matrix = span.matrix
    downside = float((matrix[[*map(int, actions)]] - matrix.min(axis=0)).max()) or span.range
    return mixed_wealth(*_wealth(rows, span.outcomes.records, ruled, matrix / downside))


def mixed_wealth(now: Floats, peak: Floats) -> float:
    """The most that equal shares in some bets are known to have been worth, from each one's log wealth."""
    return max(float(np.logaddexp.reduce(now)), float(peak.max())) - log(len(now))


def utmost(span: Span, rounds: int, confusion: Ints | None) -> float:
    """The log wealth if each action served had been the costliest mistake that it could be."""
    if confusion is None:
        return rounds * log(1 + STAKES[-1]) - log(len(STAKES))
    excess = span.settings.costs.excess
    worst = excess.max(axis=1)
    downside = worst[excess.argmax(axis=1)]
    gains = worst / np.where(downside > 0, downside, span.range)
    return float(confusion.sum(axis=1) @ np.log1p(STAKES[-1] * gains)) - log(len(STAKES))


def judge(rounds: int, evidence: float, possible: float) -> Status:
    """A group is too small if the evidence that was `possible` would not have shown it to fail."""
    if rounds < FEWEST_ROUNDS:
        return "too_little_data"
    return "failing" if evidence >= NEEDED else "ok" if possible >= NEEDED else "too_little_data"


def held_out(span: Span) -> Trial:
    """The trial of what has no short description: it is fitted before this start and judged after it."""
    power = max(0, (2 * len(span) // 3).bit_length() - 1)
    return Trial(1 << power, _price_of_index(power))


def group_price(span: Span, conditions: Sequence[Condition] | None, declared: bool = False) -> float:
    """A third of the wealth each goes to declared groups, conjunctions, and the held-out group (None)."""
    if conditions is None:
        return log(3)
    count = len(set(conditions))
    price = (
        (count + 1) * _HALF + sum(condition_price(span, item) for item in set(conditions)) - lgamma(count + 1)
    )
    return log(3) + (min(price, log(len(span.settings.groups))) if declared else price)


def rule_price(span: Span, stump: Stump | None) -> float:
    """A third of a group's wealth each goes to stumps, the held-out rule (None), and the constants together
    with the opposite of what was served.
    """
    actions = len(span.actions)
    if stump is None:
        return log(3)
    if stump.condition is None:
        return log(3 * (actions + 1))
    return log(3 * actions * (actions - 1)) + condition_price(span, stump.condition)


def condition_price(span: Span, condition: Condition) -> float:
    """The price of a feature, an operator and a value. A cut at a round number costs less."""
    price = log(max(1, len(span.columns)) / (_USUAL_SHARE if condition.op in _USUAL else _OTHER_SHARE))
    column, value = span.columns.get(condition.feature), condition.value
    if column is None or value is None:
        return price
    if isinstance(value, tuple):
        return price + len(value) * log(2 * column.distinct)
    if isinstance(value, str) or condition.op in ("==", "!="):
        return price + log(column.distinct)
    width = float(column.cells[column.numbers - 1] - column.cells[0]) if column.numbers else 0.0
    coarsest = floor(log10(width or 1.0))
    last_digit = int(Decimal(repr(value)).normalize().as_tuple().exponent) if value else coarsest
    finer = max(0, coarsest - last_digit)
    on_grid = (finer + 1) * log(10) + _price_of_index(finer)
    return price + _HALF + min(log(column.distinct), on_grid)


def _price_of_index(index: int) -> float:
    """The shares 1/2, 1/6, 1/12, … sum to 1."""
    return log((index + 1) * (index + 2))


@kernel
def _wealth(rows: Ints, outcomes: Records, ruled: Ints, loss: Floats) -> tuple[Floats, Floats]:
    """Each stake's log wealth at the end, and at its highest."""
    now, peak = np.zeros(len(STAKES)), np.zeros(len(STAKES))
    last, steps = np.zeros(2), np.zeros((2, len(STAKES)))  # the latest loss and gain, which seldom change
    for row in rows:
        label = outcomes[row]["label"]
        gain = loss[outcomes[row]["served"], label] - loss[ruled[row], label]
        if gain == 0:
            continue
        side = int(gain > 0)
        for at in range(len(STAKES)):
            if gain != last[side]:
                steps[side, at] = np.log1p(STAKES[at] * gain)
            now[at] += steps[side, at]
            peak[at] = max(peak[at], now[at])
        last[side] = gain
    return now, peak


@kernel
def _squared_wealth(rows: Ints, outcomes: Records, ruled: Floats, spreads: Floats) -> tuple[Floats, Floats]:
    """The same in squared error. Most rules never lead, which is seen without taking a logarithm."""
    gains, lead, most = np.zeros(len(rows)), 0.0, 0.0
    for at, row in enumerate(rows):
        label, unit = outcomes[row]["label"], (LARGE_ERROR * spreads[row]) ** 2
        if unit > 0:
            gains[at] = min(
                max(((outcomes[row]["served"] - label) ** 2 - (ruled[row] - label) ** 2) / unit, -1.0), 1.0
            )
        lead += gains[at]
        most = max(most, lead)
    now, peak = np.zeros(len(STAKES)), np.zeros(len(STAKES))
    if most < NEEDED:
        return now - np.inf, peak
    for gain in gains:
        for at in range(len(STAKES)):
            now[at] += np.log1p(STAKES[at] * gain)
            peak[at] = max(peak[at], now[at])
    return now, peak
