"""The online softmax models that correct the forecast after every label.

A corrector adds two things to the starting scores: a weight for each term and label, and a *pull* along each
of some directions, such as towards a pair's advice. Every weight has a mean and a variance and is updated as
by a diagonal Kalman filter. So a weight that is little known moves fast, and the step does not overshoot
however many terms agree. The correctors differ in how fast they expect the world to drift.
"""

from collections.abc import Sequence

import numpy as np

from oracles.arrays import Floats, Ints, kernel

MEAN, VARIANCE = range(2)

TERM_DOUBT, PULL_DOUBT, CONSTANT_DRIFT, TERM_DRIFT, PULL_DRIFT = range(5)
CORRECTORS = np.array(
    [
        # The variance of a new weight, and the variance that each use adds. The first is "no correction".
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [0.002, 1.0, 1e-6, 1e-7, 1e-6],
        [0.03, 1.0, 1e-5, 1e-6, 1e-6],
        [0.03, 1.0, 1e-3, 1e-4, 1e-5],
        [0.1, 1.0, 3e-2, 2e-3, 1e-5],
        [0.1, 1.0, 0.5, 2e-2, 1e-5],
    ]
)

SCALE_OWN, LINEAR_TO_TREES, SCALE_BASELINE, BASELINE_TO_OWN, FIXED_PULLS = range(5)
FIXED_DOUBTS = (0.01, 0.05, 0.05, 0.05)
"""The first pulls, which may be negative. One for each seat of the committee follows them."""

# A filter that has grown sure sees no curvature, and would let its weights and variances run away.
LEAST_CURVE, LARGEST_VARIANCE, LARGEST_PULL = 0.01, 2.0, 3.0


def fresh_weights(terms: int, classes: int) -> Floats:
    """`weights[has baseline, MEAN or VARIANCE, term, corrector, label]`, before any label."""
    weights = np.zeros((2, 2, terms, len(CORRECTORS), classes))
    weights[:, VARIANCE] = CORRECTORS[:, TERM_DOUBT, None]
    return weights


def fresh_pulls(doubts: Sequence[float]) -> Floats:
    """`pulls[MEAN or VARIANCE, direction, corrector]`, before any label."""
    pulls = np.zeros((2, len(doubts), len(CORRECTORS)))
    pulls[VARIANCE] = np.outer(doubts, CORRECTORS[:, PULL_DOUBT])
    return pulls


@kernel
def correct(
    start: Floats,
    terms: Ints,
    values: Floats,
    weights: Floats,
    active: Ints,
    directions: Floats,
    pulls: Floats,
    chances: Floats,
) -> None:
    """Fill `chances[corrector, label]`."""
    correctors, labels = chances.shape
    for c in range(correctors):
        top, total = -np.inf, 0.0
        for k in range(labels):
            score = start[k]
            for at in range(len(terms)):
                score += values[at] * weights[MEAN, terms[at], c, k]
            for at in range(len(active)):
                score += directions[at, k] * pulls[MEAN, active[at], c]
            chances[c, k], top = score, max(top, score)
        for k in range(labels):
            chances[c, k] = np.exp(chances[c, k] - top)
            total += chances[c, k]
        for k in range(labels):
            chances[c, k] /= total


@kernel
def update(
    label: int,
    chances: Floats,
    terms: Ints,
    values: Floats,
    weights: Floats,
    active: Ints,
    directions: Floats,
    pulls: Floats,
    drifts: Floats,
    scratch: Floats,
) -> None:
    """One filter step for each corrector. `drifts` holds the rows of `CORRECTORS`."""
    correctors, labels = chances.shape
    for c in range(correctors):
        damping = 1.0
        for k in range(labels):
            spread = 0.0
            for at in range(len(terms)):
                spread += values[at] ** 2 * weights[VARIANCE, terms[at], c, k]
            damping += spread * max(chances[c, k] * (1 - chances[c, k]), 2 * LEAST_CURVE / labels)
        for at in range(len(active)):
            mean = square = 0.0
            for k in range(labels):
                mean += chances[c, k] * directions[at, k]
                square += chances[c, k] * directions[at, k] ** 2
            scratch[at, 0], scratch[at, 1] = directions[at, label] - mean, max(square - mean**2, 0.0)
            damping += pulls[VARIANCE, active[at], c] * scratch[at, 1]

        for k in range(labels):
            miss = ((k == label) - chances[c, k]) / damping
            curve = max(chances[c, k] * (1 - chances[c, k]), 2 * LEAST_CURVE / labels) / damping
            for at in range(len(terms)):
                variance = weights[VARIANCE, terms[at], c, k]
                reach = variance * values[at]
                weights[MEAN, terms[at], c, k] += reach * miss
                variance += (drifts[c, TERM_DRIFT] if at else drifts[c, CONSTANT_DRIFT]) - reach**2 * curve
                weights[VARIANCE, terms[at], c, k] = min(variance, LARGEST_VARIANCE)
        for at in range(len(active)):
            variance, least = pulls[VARIANCE, active[at], c], -1.0 if active[at] < FIXED_PULLS else 0.0
            pull = pulls[MEAN, active[at], c] + variance * scratch[at, 0] / damping
            pulls[MEAN, active[at], c] = min(max(pull, least), LARGEST_PULL)
            variance += drifts[c, PULL_DRIFT] - variance**2 * scratch[at, 1] / damping
            pulls[VARIANCE, active[at], c] = min(variance, LARGEST_VARIANCE)
