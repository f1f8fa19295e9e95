"""The compiled loop over rounds: forecast, choose, take the minimax step, and learn.

It does without NumPy's `max`, `sum` and `flatnonzero`: to load code that uses them, numba imports SciPy.
"""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints, Records, kernel
from service.learners.guarded.budget import divergence, restrain, set_trust, settle
from service.learners.guarded.correctors import FIXED_DIRECTIONS, PLAIN, Correctors, Inputs, correct, update
from service.learners.guarded.minimax import Game, is_in_time, judge, minimax_step
from service.learners.guarded.served import UNKNOWN, UNSERVED, Served
from service.learners.guarded.shares import Shares, current, dispersion, observe
from service.learners.guarded.sleeping import (
    ADVISES_ACTION,
    LOG_FACTORS,
    Forecasts,
    Specialists,
    credit,
    offer,
    share_forecast,
)

NO_LABEL = -1

LINEAR_SHARE = 0.4
"""The linear model's share of the starting scores, beside the trees'. A coefficient learns a better one."""

CONFIDENCE = 2.6
"""The lead in score that a coefficient of 1 gives an expert's action: odds of about 13 to 1."""

MOVED = 0.25
"""An answer names the experts that moved its log-odds by this much."""


class Rounds(NamedTuple):
    """A row for each round. One with no label is only answered."""

    trees: Floats
    linear: Floats
    baselines: Floats
    """Probabilities; all zero for a round that has none."""
    terms: Ints
    values: Floats
    advice: Ints
    labels: Ints
    elapsed: Floats
    """1, or 0 for a round that is no later in time than the one before."""
    served: Served


class State(NamedTuple):
    """All that a label changes, and what says who the experts are."""

    correctors: Correctors
    shares: Shares
    game: Game
    budget: Records
    specialists: Specialists
    numbers: Ints
    """How many experts had been admitted before each."""
    admitted: int
    learned: int
    """The labels that were learned before these rounds."""


@kernel
def play_rounds(rounds: Rounds, state: State, influences: Floats) -> tuple[Floats, Floats]:
    """Each round's forecast and mix in the present state. A label is read only after they are fixed.

    A round that is `UNSERVED` is served now, into `rounds.served`. If `influences` has rows, each gets how
    far each expert changed that round's answer.
    """
    forecasts, mixes = np.zeros(rounds.trees.shape), np.zeros(rounds.trees.shape)
    each = np.empty(rounds.served.each.shape[1:])
    own, shared = np.empty(rounds.trees.shape[1]), np.empty(rounds.trees.shape[1])
    served, now, budget = rounds.served, state.learned, state.budget[0]
    for t, label in enumerate(rounds.labels):
        advice = rounds.advice[t]
        awake = np.arange(len(advice))[advice >= 0]
        voters = awake[state.specialists.targets[awake] < 0]
        inputs = _inputs(rounds, t, awake, state.specialists.targets)
        present = Forecasts(rounds.baselines[t], each[PLAIN], own, shared)
        _own_forecast(state, inputs, len(inputs.active), each, own)
        share_forecast(state.specialists, present, awake, advice)
        restrain(budget["trust"], present.baseline, shared, forecasts[t])
        minimax_step(state.game, _choose(state.game.loss, forecasts[t]), voters, advice, mixes[t])
        if served.learned[t] == UNSERVED:
            served.learned[t], served.admitted[t] = now, state.admitted
            _keep(served, t, each, present, forecasts[t], mixes[t])
        if label != NO_LABEL:
            if served.learned[t] != UNKNOWN:
                _judge(rounds, state, t, inputs.case, awake, now)
            if inputs.case:
                waiting, distance = state.shares.evidence[0]["delay"], divergence(present.baseline, shared)
                set_trust(budget, distance, waiting, dispersion(state.shares))
            update(state.correctors, inputs, each, label, rounds.elapsed[t], dispersion(state.shares))
            now += 1
        elif len(influences) and len(awake):
            _explain(state, inputs, present.baseline, awake, advice, forecasts[t], mixes[t], influences[t])
    return forecasts, mixes


@kernel
def _inputs(rounds: Rounds, t: int, awake: Ints, targets: Ints) -> Inputs:
    case, trees, linear = 1 if rounds.baselines[t, 0] else 0, rounds.trees[t], rounds.linear[t]
    start, active = np.empty(len(trees)), np.empty(2 + len(awake), np.int64)
    directions = np.empty((len(active), len(trees)))
    active[0], active[1] = 2 * case, 2 * case + 1
    for k in range(len(trees)):
        blend = trees[k] + LINEAR_SHARE * (linear[k] - trees[k])
        directions[0, k] = start[k] = np.log(rounds.baselines[t, k]) if case else blend
        directions[1, k] = blend - start[k] if case else trees[k] - linear[k]
        for at, expert in enumerate(awake):
            active[2 + at], advice = FIXED_DIRECTIONS + expert, rounds.advice[t, expert]
            if targets[expert] < 0:
                directions[2 + at, k] = CONFIDENCE * (k == advice) - start[k]
            else:
                directions[2 + at, k] = LOG_FACTORS[advice] * (k == targets[expert])
    return Inputs(case, start, rounds.terms[t], rounds.values[t], active, directions)


@kernel
def _own_forecast(state: State, inputs: Inputs, used: int, each: Floats, own: Floats) -> None:
    """Fill `each` with the correctors' forecasts, and `own` with their mixture."""
    correct(state.correctors, inputs, used, each)
    own.fill(0.0)
    for c, share in enumerate(current(state.shares, inputs.case)):
        for k in range(len(own)):
            own[k] += share * each[c, k]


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
def _keep(served: Served, t: int, each: Floats, parts: Forecasts, forecast: Floats, mix: Floats) -> None:
    for k in range(len(mix)):
        served.plain[t, k], served.own[t, k], served.shared[t, k] = (
            parts.plain[k],
            parts.own[k],
            parts.shared[k],
        )
        served.forecast[t, k], served.mix[t, k] = forecast[k], mix[k]
        for c in range(len(each)):
            served.each[t, c, k] = each[c, k]


@kernel
def _judge(rounds: Rounds, state: State, t: int, case: int, awake: Ints, now: int) -> None:
    """Hold what was served against the correctors, the baseline and the experts of that time."""
    served, label, advice, targets = (
        rounds.served,
        rounds.labels[t],
        rounds.advice[t],
        state.specialists.targets,
    )
    losses, residuals, surprise = np.empty(served.each.shape[1]), np.empty((2, served.each.shape[2])), 1.0
    for c in range(len(losses)):
        losses[c] = -np.log(served.each[t, c, label] + 1e-12)
    for k, share in enumerate(served.forecast[t]):
        residuals[0, k], residuals[1, k] = (k == label) - share, (k == label) - rounds.baselines[t, k]
        surprise -= share**2
    observe(state.shares, case, losses, residuals, surprise, now - served.learned[t])
    present, baseline, shared = (
        awake[state.numbers[awake] < served.admitted[t]],
        rounds.baselines[t],
        served.shared[t, label],
    )
    if case:
        settle(state.budget[0], -np.log(baseline[label]), -np.log(served.forecast[t, label]))
    regrets = np.zeros(len(present))
    for place, at in enumerate(present):
        if targets[at] != ADVISES_ACTION:
            regrets[place] = np.log(offer(served.plain[t], baseline, targets[at], advice[at], label) / shared)
    own_regret = np.log(served.own[t, label] / shared)
    credit(state.specialists, own_regret, present, regrets, 1 / dispersion(state.shares))
    if is_in_time(state.game, served.learned[t], now):
        judge(state.game, served.mix[t], label, present[targets[present] < 0], advice)


@kernel
def _explain(
    state: State,
    inputs: Inputs,
    baseline: Floats,
    awake: Ints,
    advice: Ints,
    forecast: Floats,
    mix: Floats,
    influences: Floats,
) -> None:
    """Mark the experts that outvoted the choice, and those that did most to move the forecast."""
    record, shares, loss = state.game.record, current(state.shares, inputs.case), state.game.loss
    each, alone = np.empty((len(shares), len(mix))), np.empty(len(mix))
    _own_forecast(state, inputs, len(inputs.active) - len(awake), each, alone)
    restrain(state.budget[0]["trust"], baseline, alone, alone)
    choice, up, down, total = _choose(loss, forecast), 0, 0, 1.0
    for k in range(len(mix)):
        up = k if forecast[k] * alone[up] > forecast[up] * alone[k] else up
        down = k if forecast[k] * alone[down] < forecast[down] * alone[k] else down
    moved = np.log(forecast[up] * alone[down] / (forecast[down] * alone[up]))
    votes, moves = np.zeros(len(awake)), np.zeros(len(awake))
    for expert in awake:
        total += np.exp(record[expert]["log_weight"]) * (state.specialists.targets[expert] != ADVISES_ACTION)
    for at, expert in enumerate(awake):
        say = np.exp(record[expert]["log_weight"]) / total if state.specialists.targets[expert] >= 0 else 0.0
        for c in range(len(shares)):
            say += shares[c] * state.correctors.coefficients.mean[FIXED_DIRECTIONS + expert, c]
        moves[at] = say * (inputs.directions[2 + at, up] - inputs.directions[2 + at, down])
        votes[at] = record[expert]["weight"] * (
            state.specialists.targets[expert] < 0 and advice[expert] != choice
        )
    changed = choice != _choose(loss, alone)
    for at, expert in enumerate(awake):
        if mix[choice] < 1 and votes[at] > max(votes) / 2:
            influences[expert] += 1 + votes[at]
        if (changed or min(moved, moves[at]) > MOVED) and moves[at] > max(max(moves) / 2, 0.0):
            influences[expert] += moves[at]
