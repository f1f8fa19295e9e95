"""The compiled loop over rounds: forecast, choose, take the minimax step, and learn."""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, kernel
from service.learners.guarded.correctors import FIXED_DIRECTIONS, Correctors, Inputs, correct, update
from service.learners.guarded.minimax import Game, judge, minimax_step

NO_LABEL = -1

LINEAR_SHARE = 0.4
"""The linear model's share of the starting scores, beside the trees'. A coefficient learns a better one."""

MEMORY = 0.998
"""What is left of a corrector's past log loss after each label."""

CONFIDENCE = 2.6
"""The lead in score that a coefficient of 1 gives an expert's advice: odds of about 13 to 1."""


class Rounds(NamedTuple):
    """A row for each round: three sets of scores, the terms, and each expert's advice."""

    trees: Floats
    linear: Floats
    baselines: Floats
    has_baseline: Bools
    terms: Ints
    values: Floats
    advice: Ints
    labels: Ints
    elapsed: Floats
    """1, or 0 for a round that is no later in time than the one before."""


@kernel
def play_rounds(rounds: Rounds, correctors: Correctors, game: Game) -> tuple[Floats, Floats, Bools]:
    """Each round's forecast and mix, and for a round with no label, the experts that changed its answer.

    A round's label, if it has one, is read only after its mix is fixed.
    """
    forecasts, mixes = np.zeros(rounds.trees.shape), np.zeros(rounds.trees.shape)
    decisive = np.zeros(rounds.advice.shape, np.bool_)
    each = np.empty((len(correctors.priors), rounds.trees.shape[1]))
    for t, label in enumerate(rounds.labels):
        advice, awake = rounds.advice[t], np.flatnonzero(rounds.advice[t] >= 0)
        inputs = _inputs(rounds, t, awake)
        shares = _forecast(correctors, inputs, len(inputs.active), each, forecasts[t])
        choice = _choose(game.loss, forecasts[t])
        minimax_step(game, choice, awake, advice, mixes[t])
        if label != NO_LABEL:
            judge(game, mixes[t], label, awake, advice)
            _learn(correctors, inputs, each, label, rounds.elapsed[t])
        elif len(awake):  # name the experts that outvoted the choice, and those that led the forecast to it
            votes, leads, alone = np.zeros(len(awake)), np.zeros(len(awake)), np.empty(len(inputs.start))
            for at, expert in enumerate(awake):
                votes[at] = game.record[expert]["weight"] * (advice[expert] != choice)
                for c in range(len(shares) if advice[expert] == choice else 0):
                    leads[at] += shares[c] * correctors.coefficients.mean[FIXED_DIRECTIONS + expert, c]
            _forecast(correctors, inputs, len(inputs.active) - len(awake), each, alone)
            if mixes[t, choice] < 1:
                _mark_largest(votes, awake, decisive[t])
            if choice != _choose(game.loss, alone):
                _mark_largest(leads, awake, decisive[t])
    return forecasts, mixes, decisive


@kernel
def _inputs(rounds: Rounds, t: int, awake: Ints) -> Inputs:
    case, trees, linear = 1 if rounds.has_baseline[t] else 0, rounds.trees[t], rounds.linear[t]
    start, active = np.empty(len(trees)), np.empty(2 + len(awake), np.int64)
    directions = np.empty((len(active), len(trees)))
    active[0], active[1] = 2 * case, 2 * case + 1
    for k in range(len(trees)):
        blend = trees[k] + LINEAR_SHARE * (linear[k] - trees[k])
        directions[0, k] = start[k] = rounds.baselines[t, k] if case else blend
        directions[1, k] = blend - start[k] if case else trees[k] - linear[k]
        for at, expert in enumerate(awake):
            active[2 + at] = FIXED_DIRECTIONS + expert
            directions[2 + at, k] = CONFIDENCE * (k == rounds.advice[t, expert]) - start[k]
    return Inputs(case, start, rounds.terms[t], rounds.values[t], active, directions)


@kernel
def _forecast(correctors: Correctors, inputs: Inputs, used: int, each: Floats, forecast: Floats) -> Floats:
    """Fill `each` with the correctors' forecasts and `forecast` with their mixture. Returns their shares."""
    correct(correctors, inputs, used, each)
    log_losses = correctors.log_losses[inputs.case]
    shares: Floats = np.exp(log_losses.min() - log_losses)
    shares /= shares.sum()
    forecast.fill(0.0)
    for c in range(len(shares)):
        for k in range(len(forecast)):
            forecast[k] += shares[c] * each[c, k]
    forecast /= forecast.sum()
    return shares


@kernel
def _choose(loss: Floats, forecast: Floats) -> int:
    """The action with the least expected loss."""
    choice, least = 0, np.inf
    for action in range(len(forecast)):
        expected = 0.0
        for k in range(len(forecast)):
            expected += loss[action, k] * forecast[k]
        if expected < least:
            choice, least = action, expected
    return choice


@kernel
def _learn(correctors: Correctors, inputs: Inputs, each: Floats, label: int, elapsed: float) -> None:
    update(correctors, inputs, each, label, elapsed)
    log_losses = correctors.log_losses[inputs.case]
    for c in range(len(each)):
        log_losses[c] = MEMORY * log_losses[c] - np.log(each[c, label] + 1e-4)


@kernel
def _mark_largest(influences: Floats, awake: Ints, marks: Bools) -> None:
    largest = influences.max()
    for at, expert in enumerate(awake):
        marks[expert] |= influences[at] > largest / 2
