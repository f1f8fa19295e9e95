"""The online models that correct the forecast after every label: a softmax, or with one score, a number.

A corrector adds two things to the starting scores: a weight for each term and label, and a coefficient times
each of some directions, such as the one towards an expert's advice. Each has a mean and a variance and is
updated as by a diagonal Kalman filter. So one that is little known moves fast, and the step does not
overshoot however many terms agree. The correctors differ in how fast they expect the world to drift.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints, Records, kernel, record_type

PRIOR = record_type(
    term=float, expert=float, constant_drift=float, term_drift=float, direction_drift=float, share=float
)
CORRECTORS = np.array(
    [
        (0.0, 0.0, 0.0, 0.0, 0.0, 0.2),
        (0.002, 1.0, 1e-6, 1e-7, 1e-6, 0.2),
        (0.03, 1.0, 1e-5, 1e-6, 1e-6, 0.1),
        (0.03, 1.0, 1e-3, 1e-4, 1e-5, 0.05),
        (0.1, 1.0, 3e-2, 2e-3, 1e-5, 0.03),
        (0.1, 1.0, 0.5, 2e-2, 1e-5, 0.02),
        (0.002, 1.0, 1e-3, 1e-6, 1e-6, 0.05),
        (0.0, 1.0, 0.0, 0.0, 1e-6, 0.2),
        (0.0, 0.0, 0.0, 0.0, 1e-7, 0.2),
    ],
    PRIOR,
)
"""The variance that is started from, the variance that each use adds, and the share before any label.

The first is "no correction". The last two have no terms, and the very last no experts either.
"""

PLAIN = -1

FIXED_DIRECTIONS, FIXED_VARIANCES = 4, (0.01, 0.05, 0.05, 0.05)
"""Two directions for each case come before the experts', and may have negative coefficients: the starting
scores themselves; and from the linear model to the trees, or from the baseline to the blend of those."""

# A filter that has grown sure sees no curvature, and would let its weights and variances run away.
LEAST_CURVE, LARGEST_VARIANCE, LARGEST_COEFFICIENT = 0.01, 2.0, 3.0

LARGEST_STEP = 2.0
"""The most that one label moves a score.

The curvature where a rare event begins is no guide to how far to go.
"""


class Gaussians(NamedTuple):
    """What the filters believe of some parameters."""

    mean: Floats
    variance: Floats


class Correctors(NamedTuple):
    """A round's *case* is 1 if it has a baseline, and else 0."""

    weights: Gaussians
    """By case, term, corrector and label."""
    coefficients: Gaussians
    """By direction and corrector."""
    priors: Records
    least_curve: float


class Inputs(NamedTuple):
    """One round as the correctors see it."""

    case: int
    start: Floats
    terms: Ints
    values: Floats
    active: Ints
    """The numbers of the directions that the round has."""
    directions: Floats


def fresh_weights(terms: int, classes: int) -> Gaussians:
    """The weights before any label."""
    mean = np.zeros((2, terms, len(CORRECTORS), classes))
    return Gaussians(mean, mean + CORRECTORS["term"][:, None])


def fresh_coefficients(variances: Sequence[float], with_fixed: bool = True) -> Gaussians:
    """The coefficients before any label: the fixed directions', and those of experts with these variances."""
    fixed = np.outer(FIXED_VARIANCES if with_fixed else (), CORRECTORS["direction_drift"] > 0)
    variance = np.concatenate([fixed, np.outer(variances, CORRECTORS["expert"])])
    return Gaussians(np.zeros_like(variance), variance)


@kernel
def correct(correctors: Correctors, inputs: Inputs, used: int, probabilities: Floats) -> None:
    """Fill `probabilities[corrector, label]`, with only the first `used` of the directions.

    One score is given as it is.
    """
    case, start, terms, values, active, directions = inputs
    weights, coefficients = correctors.weights.mean[case], correctors.coefficients.mean
    for c in range(len(probabilities)):
        top, total = -np.inf, 0.0
        for k in range(len(start)):
            score = start[k]
            for at in range(len(terms)):
                score += values[at] * weights[terms[at], c, k]
            for at in range(used):
                score += directions[at, k] * coefficients[active[at], c]
            probabilities[c, k], top = score, max(top, score)
        if len(start) == 1:
            continue
        for k in range(len(start)):
            probabilities[c, k] = np.exp(probabilities[c, k] - top)
            total += probabilities[c, k]
        for k in range(len(start)):
            probabilities[c, k] /= total


@kernel
def update(
    correctors: Correctors,
    inputs: Inputs,
    probabilities: Floats,
    label: float,
    elapsed: float,
    dispersion: float,
) -> None:
    """One filter step for each corrector, with the drift of `elapsed` rounds.

    The label counts as 1 / `dispersion` of an independent one.
    """
    case, start, terms, values, active, directions = inputs
    means, variances = correctors.weights.mean[case], correctors.weights.variance[case]
    coefficients, labels = correctors.coefficients, len(start)
    slopes, curves = np.empty(len(active)), np.empty(len(active))
    misses, bends = np.empty(labels), np.empty(labels)
    for c in range(len(probabilities)):
        p, prior, damping, step = probabilities[c], correctors.priors[c], dispersion, 0.0
        for k in range(labels):
            spread, misses[k], bends[k] = 0.0, label - p[k], 1.0
            if labels > 1:
                misses[k] = (k == label) - p[k]
                bends[k] = max(p[k] * (1 - p[k]), 2 * correctors.least_curve / labels)
            for at in range(len(terms)):
                spread += values[at] ** 2 * variances[terms[at], c, k]
            step = max(step, spread * abs(misses[k]))
            damping += spread * bends[k]
        for at in range(len(active)):
            mean = square = 0.0
            for k in range(labels):
                mean += p[k] * directions[at, k]
                square += p[k] * directions[at, k] ** 2
            if labels > 1:
                slopes[at], curves[at] = directions[at, int(label)] - mean, max(square - mean**2, 0.0)
            else:
                slopes[at], curves[at] = directions[at, 0] * misses[0], directions[at, 0] ** 2
            damping += coefficients.variance[active[at], c] * curves[at]
        damping = max(damping, step / LARGEST_STEP)
        for k in range(labels):
            miss, curve = misses[k] / damping, bends[k] / damping
            for at in range(len(terms)):
                variance = variances[terms[at], c, k]
                reach = variance * values[at]
                means[terms[at], c, k] += reach * miss
                variance += (
                    elapsed * (prior["term_drift"] if at else prior["constant_drift"]) - reach**2 * curve
                )
                variances[terms[at], c, k] = min(variance, LARGEST_VARIANCE)
        for at, own in enumerate(active):
            variance, least = coefficients.variance[own, c], -1.0 if own < FIXED_DIRECTIONS else 0.0
            mean = coefficients.mean[own, c] + variance * slopes[at] / damping
            coefficients.mean[own, c] = min(max(mean, least), LARGEST_COEFFICIENT)
            variance += (
                elapsed * prior["direction_drift"] * (variance > 0) - variance**2 * curves[at] / damping
            )
            coefficients.variance[own, c] = min(variance, LARGEST_VARIANCE)
