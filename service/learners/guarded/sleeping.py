"""The game in log loss: sleeping experts that share the forecast with the learner's own.

An expert offers a forecast on its group: the user's model, or our *plain* forecast, which no group has
corrected, with one label's odds multiplied. What is
served is the weighted mean of our own forecast and the offers. A label multiplies each of those weights by ρ,
the probability that it was given there over the one that was served. This is Bayes' rule for specialists
(Freund, Schapire, Singer and Warmuth, 1997), except that our own weight never falls below 1.

The weighted mean of ρ is 1. So while each label is learned before the next prediction, only that floor and
new experts add to the sum W of all weights: less than 1 a round, and π times our own weight. An expert's
weight grows by exactly our regret to it in log loss, so that regret is at most ln(W / π). After T rounds,
with Π the sum of every π, that is at most ln((1 + T) / π) + Σ ln(1 + π).

Late labels that are alike would count the same evidence again and again before any could act. So then ρ is
raised to the power 1 / `shares.dispersion`. No bound is proved for that case. The bound is about this mean;
in front of a baseline, `budget` may serve a forecast that stays nearer to the baseline.
"""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints, Records, kernel

LOG_FACTORS = np.log(np.array([1.0, 1.3, 1.8, 3.0, 6.0, 12.0, 1 / 1.3, 1 / 1.8, 1 / 3, 1 / 6]))
"""What an expert may multiply a label's odds by. Its advice is a place in this list."""

ADVISES_ACTION, FOLLOWS_BASELINE = -1, -2
"""An expert's `target` is one of these, or else the label whose odds it multiplies."""

_LARGEST_LOG_WEIGHT = 200.0


class Specialists(NamedTuple):
    """Each record's `log_weight` is that of the expert's weight over our own."""

    record: Records
    targets: Ints
    own_log_weight: Floats
    """One number."""


@kernel
def offer(plain: Floats, baseline: Floats, target: int, advice: int, label: int) -> float:
    """The probability that an expert gives a label."""
    if target == FOLLOWS_BASELINE:
        return float(baseline[label])
    factor = np.exp(LOG_FACTORS[advice])
    return float(plain[label] * (factor if label == target else 1.0) / (1 + plain[target] * (factor - 1)))


class Forecasts(NamedTuple):
    """One round's."""

    baseline: Floats
    plain: Floats
    own: Floats
    shared: Floats


@kernel
def share_forecast(game: Specialists, forecasts: Forecasts, awake: Ints, advice: Ints) -> None:
    """Fill `shared` with the weighted mean."""
    (record, targets, _), (baseline, plain, own, shared), total = game, forecasts, 1.0
    for label in range(len(own)):
        shared[label] = own[label]
    for expert in awake:
        if targets[expert] != ADVISES_ACTION:
            weight = np.exp(record[expert]["log_weight"])
            total += weight
            for label in range(len(own)):
                shared[label] += weight * offer(plain, baseline, targets[expert], advice[expert], label)
    for label in range(len(own)):
        shared[label] /= total


@kernel
def credit(game: Specialists, own_regret: float, present: Ints, regrets: Floats, rate: float) -> None:
    """Move the weights by the mean's regret to our own forecast, and to each expert that was `present`."""
    record, targets, own_log_weight = game
    gain = max(rate * own_regret, -own_log_weight[0])
    own_log_weight[0] += gain
    for expert in record:
        expert["log_weight"] -= gain
    for place, at in enumerate(present):
        expert, target, regret = record[at], targets[at], regrets[place]
        expert["rounds"] += 1
        if target != ADVISES_ACTION:
            expert["log_weight"] = min(expert["log_weight"] + rate * regret, _LARGEST_LOG_WEIGHT)
            if target != FOLLOWS_BASELINE:
                expert["regret"] += regret
                expert["variation"] += regret**2
