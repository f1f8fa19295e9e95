"""The claim that a label's odds are some factor times the forecast's.

The forecast is granted a tolerance: a bet on the factor f is paid as if the odds had been `TOLERANCE` times
the forecast's, in f's direction. Its log wealth is then a regret in log loss, and while the true odds are
within the tolerance its wealth is a supermartingale. So a long history does not turn a trifle into an alarm.
"""

from dataclasses import dataclass, field, replace
from math import exp, log

import numpy as np

from oracles.arrays import Bools, Data, Floats, Values
from oracles.losses.costs import CostMatrix
from service.evidence.wealth import Bets
from service.tasks.failure import Description, Totals, WrongForecast, amount, counted, event_words
from service.tasks.labels import Labels
from service.tasks.outcomes import Outcomes

TOLERANCE = 1.25
FACTORS = np.array([1.7, 2.5, 5.0, 12.0])
_SURE = 1e-6


@dataclass(frozen=True)
class WrongRisk(WrongForecast):
    """A label comes more often than forecast if `up`, and else less often."""

    label: int
    labels: Labels = field(compare=False)
    costs: CostMatrix = field(compare=False)

    def event(self, rounds: Outcomes) -> tuple[Floats, Values]:
        came = (rounds.labels == self.label) & rounds.has_forecast
        return rounds.forecasts[:, self.label].astype(np.float64), came

    def bets(self, rounds: Outcomes) -> Bets:
        sign = 1.0 if self.up else -1.0
        return odds_bets(*self.event(rounds), FACTORS**sign, TOLERANCE**sign)

    def at_stake(self, rounds: Outcomes) -> Floats | float:
        return self.costs.excess_by_row(rounds.amounts).max(axis=(1, 2)) if len(self.costs.per) else 0.0

    def price(self) -> float:
        return log(2 * len(self.labels) if len(self.labels) > 2 else 2)

    def severity(self, rounds: Outcomes, weights: Floats) -> float:
        factor, error = _fitted_factor(*self.event(rounds), weights * rounds.has_forecast)
        sign = 1 if self.up else -1
        return float(np.clip(exp(sign * log(factor) - error), TOLERANCE**2, FACTORS[-1]) ** sign)

    def recovery(self, rounds: Outcomes, severity: float) -> Floats:
        return np.asarray(np.log(odds_bets(*self.event(rounds), np.ones(1), severity).factors[:, 0]))

    def mended(self, rounds: Outcomes, rows: Bools) -> Outcomes:
        at, forecasts = np.flatnonzero(rows & rounds.has_forecast), rounds.forecasts.copy()
        (forecast, came), weights = self.event(rounds.take(at)), rounds.weights[at]
        factor, _ = _fitted_factor(forecast, came, weights / weights.min(initial=np.inf))
        mended, others = with_odds(forecast, factor), forecasts[at] + 1e-9
        others[:, self.label] = 0
        others *= ((1 - mended) / others.sum(axis=1))[:, None]
        others[:, self.label] = mended
        forecasts[at] = others
        return replace(rounds, forecasts=forecasts)

    def grossest(self, expected: float, cases: float) -> float:
        forecast = np.full(2, min(expected, cases - expected) / cases)
        lost, won = np.log(odds_bets(forecast, np.array([False, True]), FACTORS, TOLERANCE).factors[:, -1])
        truth = with_odds(forecast, FACTORS[-1])[0]
        return float(truth * won + (1 - truth) * lost)

    def describe(self, totals: Totals) -> Description:
        label = self.labels.declared[self.label]
        words = f"{event_words(label)} came {counted(totals.observed, 'time')} in {totals.size}"
        gap = totals.gap if len(self.costs.per) else (totals.observed - totals.expected) * self.costs.range
        return Description(f"{words}, {amount(totals.expected)} expected", abs(gap), label)

    def to_data(self) -> Data:
        return {"label": self.label, "up": self.up}


def odds_bets(
    forecast: Floats, came: Bools, factors: Floats, against: float = 1.0, shown: Floats | None = None
) -> Bets:
    """Each bet's factor is the likelihood of some odds, over that of `against` times the forecast's.

    With `shown`, only that share of a round's risk could have come so far.
    """
    if_absent = (1 + forecast * (against - 1))[:, None] / (1 + forecast[:, None] * (factors - 1))
    if_came = if_absent * (factors / against)
    if shown is not None:
        unseen = 1 - shown * with_odds(forecast, against)
        if_absent = (1 - shown[:, None] * with_odds(forecast[:, None], factors)) / unseen[:, None]
    return Bets(np.where(came[:, None], if_came, if_absent), np.minimum(if_came, if_absent))


def with_odds(forecast: Floats, factor: Floats | float) -> Floats:
    """The probabilities whose odds are so many times as large."""
    forecast = forecast.clip(_SURE, 1 - _SURE)
    return forecast * factor / (1 + forecast * (factor - 1))


def _fitted_factor(forecast: Floats, came: Bools, weights: Floats) -> tuple[float, float]:
    """The likeliest factor on the odds, drawn a little towards 1, and the standard error of its logarithm."""
    log_factor, curve, observed = 0.0, 1.0, float(weights[came].sum())
    for _ in range(12):
        fitted = with_odds(forecast, np.exp(log_factor))
        curve = float((weights * fitted * (1 - fitted)).sum()) + 0.1
        step = (observed - float((weights * fitted).sum()) - 0.1 * log_factor) / curve
        log_factor += min(max(step, -1.5), 1.5)
        if abs(step) < 0.01:
            break
    return float(np.exp(log_factor)), curve**-0.5
