"""How sure it is that a rule beats the served actions on a group.

Let d be a round's served loss less the rule's, scaled into [−1, 1]. A gambler who stakes the share λ of their
wealth on each d ends with ∏(1 + λd). Since 1 + λμ ≤ exp(λμ), that is at most a supermartingale which starts
at 1 whenever the rounds' conditional means μ sum to 0 or less. By Ville's inequality, the chance that it
*ever* reaches W while that is so is at most 1/W, however often one looks.

The search is paid for by sharing one unit of starting wealth among all the groups and rules that could have
been named. A claim's *price* is minus the logarithm of its share, so short descriptions are cheap. Its
*evidence* is log wealth less price, and the chance that any false claim ever has evidence of log(1/α) is at
most α. The number of features and of their values is taken as given.
"""

from collections.abc import Sequence
from decimal import Decimal
from math import floor, lgamma, log, log1p, log10
from typing import Literal, NamedTuple

import numpy as np

from oracles.arrays import Ints
from oracles.conditions import Condition
from oracles.losses.costs import CostMatrix
from service.audit.history import Span
from service.audit.stumps import Stump

Status = Literal["ok", "failing", "too_little_data"]

FALSE_ALARMS = 0.05
FEWEST_ROUNDS = 30

_STAKES = np.array([0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75, 0.95])
_USUAL, _USUAL_SHARE, _OTHER_SHARE = ("==", "<=", ">="), 1 / 4, 1 / 24  # of the nine operators
_STARTS_PER_SPAN = 8
_HALF = log(2)


class Trial(NamedTuple):
    """The round of a span from which bets are placed, and the price of having chosen it."""

    start: int
    price: float


def log_wealth(counts: Ints, loss: CostMatrix) -> float:
    """The wealth, averaged over the stakes, after `counts[served, ruled, label]` rounds of each kind."""
    served, ruled, label = np.nonzero(counts)
    gains = (loss.of(served, label) - loss.of(ruled, label)) / loss.range
    wealth = np.log1p(np.outer(_STAKES, gains)) @ counts[served, ruled, label]
    return float(np.logaddexp.reduce(wealth)) - log(len(_STAKES))


def judge(rounds: int, evidence: float, price: float) -> Status:
    """A group is too small if it could not be shown to fail even if each of its rounds had been wrong."""
    needed = log(1 / FALSE_ALARMS)
    if rounds < FEWEST_ROUNDS:
        return "too_little_data"
    if evidence >= needed:
        return "failing"
    utmost = rounds * log1p(_STAKES[-1]) - log(len(_STAKES)) - price
    return "ok" if utmost >= needed else "too_little_data"


def trial(span: Span) -> Trial:
    """Ville's inequality needs a fixed start, so a sliding span is tried from the next point of a grid."""
    spacing = 1 << max(0, (len(span) // _STARTS_PER_SPAN).bit_length() - 1)
    index = -(-span.first // spacing)
    return Trial(index * spacing - span.first, _price_of_index(index))


def held_out(span: Span) -> Trial:
    """The trial of what has no short description: it is fitted before this start and judged after it."""
    start, price = trial(span)
    power = max(0, (2 * (len(span) - start) // 3).bit_length() - 1)
    return Trial(start + (1 << power), price + _price_of_index(power))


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
    """A third of a group's wealth each goes to constants, stumps, and the held-out rule (None)."""
    actions = len(span.loss)
    if stump is None:
        return log(3)
    if stump.condition is None:
        return log(3 * actions)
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
