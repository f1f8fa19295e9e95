"""Doing no harm: how far the forecast may leave the user's model.

The *balance* is the log loss that our forecasts have saved against the baseline's, plus an allowance of 0.13%
of the baseline's own. What is served is the baseline, moved towards our forecast by a share, the *trust*.
That is the largest share for which the balance would survive the answers that still wait for their labels, if
the baseline were right about them and we had bad luck too. So gains pay for larger steps, and a model that
cannot be improved is left nearly alone. Under regression all of this is in squared error.
"""

import numpy as np

from oracles.arrays import Floats, Records, kernel, record_type

BUDGET = record_type(rounds=float, saved=float, allowance=float, distance=float, trust=float)
"""`distance` is a fading mean of how far our forecast is from the baseline, in loss a round."""

ALLOWANCE = 0.0013
BAD_LUCK = 3.0
"""In standard deviations."""

_OVERDRAFT = 0.05
"""The share of the allowance that can always be risked, so that one loss does not end all correction."""


@kernel
def restrain(trust: float, baseline: Floats, forecast: Floats, served: Floats) -> None:
    """Fill `served` with the forecast, moved back towards the baseline if there is one."""
    share = trust if baseline[0] else 1.0
    for label in range(len(forecast)):
        served[label] = (1 - share) * baseline[label] + share * forecast[label]


@kernel
def settle(budget: Records, baseline_loss: float, served_loss: float) -> None:
    """Take in what the baseline and the served forecast lost on a label."""
    budget["saved"] += baseline_loss - served_loss
    budget["allowance"] += ALLOWANCE * baseline_loss


@kernel
def divergence(baseline: Floats, forecast: Floats) -> float:
    """The log loss that a forecast adds if the baseline is right."""
    exact = squares = 0.0
    for label in range(len(forecast)):
        exact += baseline[label] * np.log(baseline[label] / forecast[label])
        squares += (forecast[label] - baseline[label]) ** 2 / (2 * baseline[label])
    return min(exact, squares)


@kernel
def set_trust(budget: Records, distance: float, waiting: float, dispersion: float) -> None:
    """Follow the latest unrestrained forecast, given how many answers usually wait for their labels."""
    budget["rounds"] += 1
    budget["distance"] += (distance - budget["distance"]) / min(1 + budget["rounds"] / 8, 256)
    # With the trust a, those answers would lose a²·expected, give or take a·spread.
    expected = max(float(budget["distance"]), 1e-12) * (waiting + 1)
    spread = BAD_LUCK * np.sqrt(2 * expected * dispersion)
    balance = max(budget["saved"] + budget["allowance"], _OVERDRAFT * budget["allowance"])
    budget["trust"] = min(2 * balance / (spread + np.sqrt(spread**2 + 4 * expected * balance)), 1.0)
