"""How much each corrector counts: by the log loss of what it would have served, never of a later state."""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Records, kernel, record_type

EVIDENCE = record_type(
    labels=float,
    delay=float,
    surprise=float,
    squares=float,
    products=float,
    own_squares=float,
    own_products=float,
)
"""Fading means: of the delay in labels, of the chance of a wrong guess, and of the residuals' products.

The last two are of the baseline's own residuals, less their mean, in the rounds that have one.
"""

SERVED, BASELINE, BIAS = range(3)

RATE, FORGETTING = 0.3, 0.12
"""How much a label counts: less than by Bayes' rule, since a blend of correctors beats the best alone.

And how fast the past is forgotten, for each unit of surprise, so that a rare event is remembered for longer.
"""

_MEMORY, _CHANCE = 30_000, 0.5
"""The most labels that the dispersion is measured on, and how far chance alone may raise it."""


class Shares(NamedTuple):
    """A round's *case* is 1 if it has a baseline, and else 0."""

    log_losses: Floats
    """By case and corrector, with the older ones forgotten."""
    log_priors: Floats
    evidence: Records
    unanswered: Floats
    """The residuals of the rounds whose labels came too late for the latest one's answer, by label.

    Its rows are those of the `SERVED` forecast, those of the `BASELINE` less their mean, and that mean.
    """


@kernel
def current(shares: Shares, case: int) -> Floats:
    """Each corrector's share."""
    scores = shares.log_priors - shares.log_losses[case]
    weights: Floats = np.exp(scores - max(scores))
    weights /= sum(weights)
    return weights


@kernel
def dispersion(shares: Shares) -> float:
    """How many labels tell as much as one independent one: 1, unless late labels come in runs.

    A baseline that is always too high makes one endless run, which must not slow its own correction.
    """
    evidence = shares.evidence[0]
    served = evidence["products"] / (evidence["squares"] + 1e-9)
    runs = min(served, evidence["own_products"] / (evidence["own_squares"] + 1e-9))
    return float(1 + max(2 * runs - _CHANCE, 0.0))


@kernel
def observe(
    shares: Shares, case: int, losses: Floats, residuals: Floats, surprise: float, delay: int
) -> None:
    """Take in a label: each corrector's loss, and the served forecast's expected surprise.

    `residuals` has the served forecast's, and then the baseline's.
    """
    evidence = shares.evidence[0]
    evidence["delay"] += (delay - evidence["delay"]) / 16
    kept = evidence["delay"] / (evidence["delay"] + 1)
    evidence["labels"] += 1
    fade = 1 - 1 / min(1 + evidence["labels"] / 4, _MEMORY)  # the first answers knew nothing, and soon fade
    evidence["squares"] *= fade
    evidence["products"] *= fade
    evidence["own_squares"] *= fade
    evidence["own_products"] *= fade
    unanswered = shares.unanswered
    for k, residual in enumerate(residuals[SERVED]):
        evidence["squares"] += residual**2
        evidence["products"] += residual * kept * unanswered[SERVED, k]
        unanswered[SERVED, k] = kept * unanswered[SERVED, k] + residual
        own = residuals[BASELINE, k] - unanswered[BIAS, k] if case else residual
        unanswered[BIAS, k] += own * (1 - fade) * case
        evidence["own_squares"] += own**2
        evidence["own_products"] += own * kept * unanswered[BASELINE, k]
        unanswered[BASELINE, k] = kept * unanswered[BASELINE, k] + own
    evidence["surprise"] += (surprise - evidence["surprise"]) / 256
    rate, log_losses = RATE / dispersion(shares), shares.log_losses[case]
    for c, loss in enumerate(losses):
        log_losses[c] *= 1 - FORGETTING * rate * evidence["surprise"]
        log_losses[c] += rate * loss
