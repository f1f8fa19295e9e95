"""The online softmax models that correct the forecast after every label.

A corrector adds two things to the starting scores: a weight for each term and label, and a *pull* along each
of some directions, towards the baseline's scores or a pair's advice. Every weight has a mean and a variance
and is updated as by a diagonal Kalman filter, so a weight that is little known moves fast and the step never
overshoots, however many terms agree. The correctors differ in how fast they expect the world to drift.
"""

import numpy as np

from oracles.arrays import Floats, Ints, kernel

MEAN, VARIANCE = range(2)
LARGEST_VARIANCE = 2.0

TERM_PRIOR, PULL_PRIOR, CONSTANT_DRIFT, TERM_DRIFT, PULL_DRIFT = range(5)
CORRECTORS = np.array(
    [
        # A new weight's variance, and the variance that each use adds. The first row is "no correction".
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [0.002, 1.0, 1e-6, 1e-7, 1e-5],
        [0.03, 1.0, 1e-5, 1e-6, 1e-5],
        [0.03, 1.0, 1e-3, 1e-4, 1e-4],
        [0.1, 1.0, 3e-2, 2e-3, 1e-4],
        [0.1, 1.0, 0.5, 2e-2, 1e-4],
    ]
)

SCALE_TREES, SCALE_BASELINE, BASELINE_TO_TREES, FIXED_PULLS = range(4)
"""The first pulls, which may be negative. One for each seat of the committee follows them."""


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
        doubt = 1.0
        for k in range(labels):
            spread = 0.0
            for at in range(len(terms)):
                spread += values[at] ** 2 * weights[VARIANCE, terms[at], c, k]
            doubt += spread * chances[c, k] * (1 - chances[c, k])
        for at in range(len(active)):
            mean = square = 0.0
            for k in range(labels):
                mean += chances[c, k] * directions[at, k]
                square += chances[c, k] * directions[at, k] ** 2
            scratch[at, 0], scratch[at, 1] = directions[at, label] - mean, max(square - mean**2, 0.0)
            doubt += pulls[VARIANCE, active[at], c] * scratch[at, 1]

        for k in range(labels):
            miss = ((k == label) - chances[c, k]) / doubt
            curve = chances[c, k] * (1 - chances[c, k]) / doubt
            for at in range(len(terms)):
                variance = weights[VARIANCE, terms[at], c, k]
                reach = variance * values[at]
                weights[MEAN, terms[at], c, k] += reach * miss
                variance += (drifts[c, TERM_DRIFT] if at else drifts[c, CONSTANT_DRIFT]) - reach**2 * curve
                weights[VARIANCE, terms[at], c, k] = min(variance, LARGEST_VARIANCE)
        for at in range(len(active)):
            variance = pulls[VARIANCE, active[at], c]
            pull = pulls[MEAN, active[at], c] + variance * scratch[at, 0] / doubt
            pulls[MEAN, active[at], c] = pull if active[at] < FIXED_PULLS else max(pull, 0.0)
            variance += drifts[c, PULL_DRIFT] - variance**2 * scratch[at, 1] / doubt
            pulls[VARIANCE, active[at], c] = min(variance, LARGEST_VARIANCE)
