"""Bets that a label's odds are some factor times the forecast's.

The forecast is granted a tolerance: a bet on the factor f is paid as if the odds had been `TOLERANCE` times
the forecast's, in f's direction. Its log wealth is then a regret in log loss, and while the true odds are
within the tolerance its wealth is a supermartingale. So a long history does not turn a trifle into an alarm.
"""

import numpy as np

from oracles.arrays import Bools, Floats, Ints, kernel

TOLERANCE = 1.25
FACTORS = np.array([1.7, 2.5, 5.0, 12.0])
SEARCHED_FACTORS = np.array([2.0, 8.0])

_SURE = 1e-6


def odds_gains(forecast: Floats, came: Bools, factors: Floats, against: float) -> Floats:
    """`gains[row, factor]`: the log loss that a factor on the odds saves, compared with another."""
    each: Floats = came[:, None] * np.log(factors / against) - np.log1p(forecast[:, None] * (factors - 1))
    return np.asarray(each + np.log1p(forecast * (against - 1))[:, None])


def tolerant_gains(forecast: Floats, came: Bools, up: bool, factors: Floats = FACTORS) -> Floats:
    """The bets that the label comes more often than forecast, or else less often."""
    sign = 1.0 if up else -1.0
    return odds_gains(forecast, came, factors**sign, TOLERANCE**sign)


def scaled(forecast: Floats, factor: float) -> Floats:
    """The probabilities whose odds are so many times as large."""
    forecast = forecast.clip(_SURE, 1 - _SURE)
    return forecast * factor / (1 + forecast * (factor - 1))


def fitted_factor(forecast: Floats, came: Bools) -> tuple[float, float]:
    """The likeliest factor on the odds, drawn a little towards 1, and the standard error of its logarithm."""
    log_factor, curve, observed = 0.0, 1.0, np.count_nonzero(came)
    for _ in range(12):
        fitted = scaled(forecast, np.exp(log_factor))
        curve = float((fitted * (1 - fitted)).sum()) + 0.1
        step = (observed - float(fitted.sum()) - 0.1 * log_factor) / curve
        log_factor += min(max(step, -1.5), 1.5)
        if abs(step) < 0.01:
            break
    return float(np.exp(log_factor)), curve**-0.5


@kernel
def running_wealth(gains: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """Each bet's log wealth after the rows, and the most that it has been."""
    now, peak = np.zeros(gains.shape[1]), np.zeros(gains.shape[1])
    for row in rows:
        for bet in range(len(now)):
            now[bet] += gains[row, bet]
            peak[bet] = max(peak[bet], now[bet])
    return now, peak
