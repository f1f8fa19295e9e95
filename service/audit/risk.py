"""The audit of a group's probabilities: how often a label came, against how often it was expected.

Under regression it is of the sum of the labels, against the sum of the forecasts.
"""

from math import log
from typing import Literal, NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints
from service.audit import evidence
from service.audit.history import Span
from service.audit.means import mean_gains
from service.audit.odds import FACTORS, running_wealth, scaled, tolerant_gains

RiskStatus = Literal["ok", "too_high", "too_low", "too_little_data"]


class Risk(NamedTuple):
    """`observed` and `expected` are running sums, read at the span's checkpoints."""

    label: int
    rounds: int
    observed: Floats
    expected: Floats
    evidence: float
    status: RiskStatus

    @property
    def is_shown(self) -> bool:
        """Whether the probabilities are shown to be wrong."""
        return self.status in ("too_high", "too_low")


def measure_risk(span: Span, rows: Ints, start: int, price: float) -> Risk | None:
    """For the group that has these rows and this price, with bets from the row `start` on."""
    rows = rows[span.has_forecast[rows]]
    if not len(rows):
        return None
    bets = span.bets(label := _most_misjudged(span, rows))
    ends = np.searchsorted(rows, span.checkpoints)
    observed, expected = (np.append(0.0, own[rows].cumsum())[ends] for own in (bets.came, bets.forecast))
    now, peak = running_wealth(bets.gains, rows[np.searchsorted(rows, start) :])
    price += log(len(span.events))
    found = evidence.mixed_wealth(now, peak) - price
    status: RiskStatus = "too_little_data"
    if len(rows) >= evidence.FEWEST_ROUNDS and found >= evidence.NEEDED:
        status = "too_low" if peak.argmax() < len(FACTORS) else "too_high"
    elif (
        len(rows) >= evidence.FEWEST_ROUNDS
        and _utmost(span, expected[-1], len(rows)) - price >= evidence.NEEDED
    ):
        status = "ok"
    return Risk(label, len(rows), observed, expected, found, status)


def _most_misjudged(span: Span, rows: Ints) -> int:
    if len(span.events) == 1:
        return span.events[0]
    expected = span.outcomes.forecasts[rows].sum(axis=0, dtype=np.float64)
    observed = np.bincount(span.outcomes["label"][rows], minlength=len(expected))
    return int((np.abs(observed - expected) / np.sqrt(1 + observed + expected)).argmax())


def _utmost(span: Span, expected: float, rounds: int) -> float:
    """The log wealth to expect if the odds were wrong by the largest factor, or a number by two spreads."""
    if span.settings.is_regression:
        return float(rounds * mean_gains(np.array([1.0, 3.0]), True).mean(axis=0).max()) - log(
            2 * len(FACTORS)
        )
    forecast = np.full(2, min(expected, rounds - expected) / rounds)
    lost, won = tolerant_gains(forecast, np.array([False, True]), True)[:, -1]
    truth = scaled(forecast, FACTORS[-1])[0]
    return float(rounds * (truth * won + (1 - truth) * lost)) - log(2 * len(FACTORS))
