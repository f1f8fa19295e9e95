"""The compiled loop over rounds: forecast, choose, take the minimax step, and learn."""

import numpy as np

from oracles.arrays import Bools, Floats, Ints, kernel
from service.learners.guarded.correctors import (
    BASELINE_TO_OWN,
    FIXED_PULLS,
    LINEAR_TO_TREES,
    MEAN,
    SCALE_BASELINE,
    SCALE_OWN,
    correct,
    update,
)
from service.learners.guarded.hedge import WEIGHT, judge, minimax_step

NO_LABEL = -1
LINEAR_SHARE = 0.4
"""The linear model's share of the starting scores, beside the trees'. A pull learns a better one."""
MEMORY = 0.998
"""What is left of a corrector's past log loss after each label."""
CONFIDENCE = 2.6
"""The lead in score that a pull of 1 gives a pair's advice: odds of about 13 to 1."""


@kernel
def play_rounds(
    trees: Floats,
    linear: Floats,
    baselines: Floats,
    baseline_actions: Ints,
    terms: Ints,
    values: Floats,
    advice: Ints,
    labels: Ints,
    weights: Floats,
    pulls: Floats,
    log_losses: Floats,
    record: Floats,
    drifts: Floats,
    loss: Floats,
    slack: float,
) -> tuple[Floats, Floats, Bools]:
    """Each round's forecast and mix, and for a round with no label, the seats that changed its answer.

    A round's label, if it has one, is read only after its mix is fixed. It then updates `weights`, `pulls`,
    `log_losses` and `record` in place.
    """
    (size, classes), seats, correctors = trees.shape, advice.shape[1], len(drifts)
    forecasts, mixes = np.zeros((size, classes)), np.zeros((size, classes))
    decisive = np.zeros((size, seats), np.bool_)
    awake, active = np.empty(seats, np.int64), np.empty(seats + 2, np.int64)
    directions, scratch = np.empty((seats + 2, classes)), np.empty((seats + 2, 2))
    chances, shares = np.empty((correctors, classes)), np.empty(correctors)
    start, unpulled = np.empty(classes), np.empty(classes)

    for t in range(size):
        case = 0 if baseline_actions[t] < 0 else 1
        active[0] = SCALE_BASELINE if case else SCALE_OWN
        active[1] = BASELINE_TO_OWN if case else LINEAR_TO_TREES
        for k in range(classes):
            blend = trees[t, k] + LINEAR_SHARE * (linear[t, k] - trees[t, k])
            directions[0, k] = start[k] = baselines[t, k] if case else blend
            directions[1, k] = blend - start[k] if case else trees[t, k] - linear[t, k]
        count = 0
        for seat in range(seats):
            if advice[t, seat] >= 0:
                awake[count], active[2 + count] = seat, FIXED_PULLS + seat
                for k in range(classes):
                    directions[2 + count, k] = CONFIDENCE * (k == advice[t, seat]) - start[k]
                count += 1

        own, used = weights[case], active[: 2 + count]
        correct(start, terms[t], values[t], own, used, directions, pulls, chances)
        _shares(log_losses[case], shares)
        choice = _choose(chances, shares, loss, forecasts[t])
        minimax_step(choice, awake[:count], advice[t], record, loss, slack, mixes[t])

        if labels[t] != NO_LABEL:
            judge(mixes[t], labels[t], awake[:count], advice[t], loss, record)
            update(labels[t], chances, terms[t], values[t], own, used, directions, pulls, drifts, scratch)
            for c in range(correctors):
                log_losses[case, c] = MEMORY * log_losses[case, c] - np.log(chances[c, labels[t]] + 1e-4)
        elif count:  # name the pairs that outvoted the choice, and those that pulled the forecast to it
            correct(start, terms[t], values[t], own, active[:2], directions, pulls, chances)
            alone = _choose(chances, shares, loss, unpulled)
            for at in range(count):
                scratch[at, 0] = record[awake[at], WEIGHT] if advice[t, awake[at]] != choice else 0.0
                scratch[at, 1] = 0.0
                for c in range(correctors if advice[t, awake[at]] == choice else 0):
                    scratch[at, 1] += shares[c] * pulls[MEAN, active[2 + at], c]
            if mixes[t, choice] < 1:
                _mark_largest(scratch, 0, awake[:count], decisive[t])
            if choice != alone:
                _mark_largest(scratch, 1, awake[:count], decisive[t])
    return forecasts, mixes, decisive


@kernel
def _shares(log_losses: Floats, shares: Floats) -> None:
    least, total = np.inf, 0.0
    for log_loss in log_losses:
        least = min(least, log_loss)
    for c in range(len(shares)):
        shares[c] = np.exp(least - log_losses[c])
        total += shares[c]
    for c in range(len(shares)):
        shares[c] /= total


@kernel
def _choose(chances: Floats, shares: Floats, loss: Floats, forecast: Floats) -> int:
    """Mix the correctors into `forecast`, and return the action with the least expected loss under it."""
    forecast.fill(0.0)
    for c in range(len(shares)):
        for k in range(len(forecast)):
            forecast[k] += shares[c] * chances[c, k]
    forecast /= forecast.sum()
    choice, least = 0, np.inf
    for action in range(len(forecast)):
        expected = 0.0
        for k in range(len(forecast)):
            expected += loss[action, k] * forecast[k]
        if expected < least:
            choice, least = action, expected
    return choice


@kernel
def _mark_largest(influences: Floats, column: int, awake: Ints, marks: Bools) -> None:
    largest = 0.0
    for at in range(len(awake)):
        largest = max(largest, influences[at, column])
    for at in range(len(awake)):
        marks[awake[at]] |= influences[at, column] > largest / 2
