"""The compiled loop over rounds in squared error, and the game in that loss.

An expert offers a number on its group: the user's model, or our plain forecast with a shift. What is served
is the weighted mean of our own forecast and the offers. Write B for the largest distance of any of those from
the label. exp(−η·error²) is concave over that range for η = 1 / 2B², so multiplying each weight by
exp(η·regret) does not raise their sum: just as ρ does not in `sleeping`, whose bound follows. If no offer
ever misses a label by more than B, the regret to an expert is at most 2B²·ln(W / π).

No B is declared. Each round takes its own, of at least `LEAST_RANGE` spreads, so the bound is in general on
the sum of regret / 2B² over the rounds. An error beyond `OUTLIER` spreads counts as one of that size.
"""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, Records, kernel
from service.learners.guarded.budget import set_trust, settle
from service.learners.guarded.correctors import (
    CORRECTORS,
    FIXED_DIRECTIONS,
    PLAIN,
    Correctors,
    Inputs,
    correct,
    update,
)
from service.learners.guarded.served import UNKNOWN, UNSERVED
from service.learners.guarded.shares import Shares, current, dispersion, observe
from service.learners.guarded.sleeping import FOLLOWS_BASELINE, Specialists, credit
from service.learners.regression import intervals
from service.learners.regression.intervals import (
    OUTLIER,
    Where,
    learn_edges,
    learn_error,
    locate,
    radius_of,
    spread_of,
    typical_error,
    write_answer,
)
from service.learners.regression.search import SHIFTS

LEARNED, ADMITTED, SCALES, TYPICAL, SPREAD, RADIUS, OWN, SHARED, FORECAST, EACH = range(10)
KEPT = EACH + len(CORRECTORS)
"""What is kept of an answer, as in `served`: three counts, and then numbers in the scale's units."""

LEAST_RANGE = 4.0
ABSURD = 30.0
"""In spreads. The correctors learn nothing from an error beyond this, until the spread has grown to it."""
MOVED = 0.25
"""An answer names the experts that moved it by so many spreads."""


class Rounds(NamedTuple):
    """A row for each round, in the scale's units. NaN is no baseline, or no label."""

    trees: Floats
    lines: Floats
    baselines: Floats
    labels: Floats
    sent: Floats
    """The baseline and the label in their own units."""
    terms: Ints
    values: Floats
    advice: Ints
    groups: Bools
    """Which of the intervals' groups hold the round."""
    elapsed: Floats
    kept: Floats


class State(NamedTuple):
    """All that a label changes, and what says who the experts are."""

    correctors: Correctors
    shares: Shares
    budget: Records
    specialists: Specialists
    intervals: intervals.State
    numbers: Ints
    admitted: int
    learned: int
    origin: float
    unit: float
    step: float
    """The unit of the correctors' scores."""
    lowest: float
    """Where the labels begin. The forecast can be stretched from there."""


@kernel
def play_rounds(rounds: Rounds, state: State, influences: Floats) -> tuple[Floats, Floats]:
    """Each round's action and `Interval`; and what a refresh looks back on.

    That is the present forecast and spread, the served forecast, and whether its interval missed. A label is
    read only after they are fixed. Otherwise as `guarded.rounds.play_rounds`.
    """
    answers, played = np.empty((len(rounds.labels), 4)), np.empty((len(rounds.labels), 4))
    scores, present = np.empty((len(CORRECTORS), 1)), np.empty(KEPT)
    now, budget = state.learned, state.budget[0]
    for t, label in enumerate(rounds.labels):
        awake, baseline = np.flatnonzero(rounds.advice[t] >= 0), rounds.baselines[t]
        blend = (rounds.trees[t] + rounds.lines[t]) / 2
        case, start = (0, blend) if np.isnan(baseline) else (1, baseline)
        where = locate(
            state.intervals, start, rounds.terms[t], rounds.values[t], np.flatnonzero(rounds.groups[t])
        )
        inputs = _inputs(rounds, state, t, awake, case, start, blend, where.size)
        correct(state.correctors, inputs, len(inputs.active), scores)
        present[OWN] = 0.0
        for c, share in enumerate(current(state.shares, case)):
            present[EACH + c] = start + state.step * scores[c, 0]
            present[OWN] += share * present[EACH + c]
        present[SHARED] = _share(rounds, state, t, awake, present)
        forecast = present[FORECAST] = start + (budget["trust"] if case else 1.0) * (present[SHARED] - start)
        typical = present[TYPICAL] = typical_error(state.intervals, where)
        spread = present[SPREAD] = spread_of(state.intervals, typical)
        action = (
            rounds.sent[t, 0] + state.unit * (forecast - start)
            if case
            else state.origin + state.unit * forecast
        )
        present[RADIUS] = radius_of(state.intervals, where, typical)
        write_answer(state.intervals, action, rounds.sent[t, 0], state.unit * present[RADIUS], answers[t])
        answers[t, 3] = state.unit * spread
        kept = rounds.kept[t]
        if kept[LEARNED] < 0:
            for at in range(TYPICAL, KEPT):
                kept[at] = present[at]
        if kept[LEARNED] == UNSERVED:
            kept[LEARNED], kept[ADMITTED] = now, state.admitted
        played[t, 0], played[t, 1], played[t, 2] = forecast, spread, kept[FORECAST]
        played[t, 3] = abs(label - kept[FORECAST]) > kept[RADIUS]
        if not np.isnan(label):
            if kept[LEARNED] != UNKNOWN:
                _judge(rounds, state, t, case, awake, now)
            _learn(rounds, state, t, inputs, where, scores, present, start)
            now += 1
        elif len(influences):
            _explain(state, inputs, awake, (budget["trust"] if case else 1.0) / spread, influences[t])
    return answers, played


@kernel
def _inputs(
    rounds: Rounds, state: State, t: int, awake: Ints, case: int, start: float, blend: float, size: float
) -> Inputs:
    """A term counts for more where errors are larger, so on counts or prices it acts as a factor."""
    active, directions = np.empty(2 + len(awake), np.int64), np.zeros((2 + len(awake), 1))
    active[0], directions[0, 0] = 2 * case, (start - state.lowest) / state.step
    active[1], directions[1, 0] = (
        2 * case + 1,
        (blend - start if case else rounds.trees[t] - rounds.lines[t]) / state.step,
    )
    for at, expert in enumerate(awake):
        active[2 + at] = FIXED_DIRECTIONS + expert
        if state.specialists.targets[expert] != FOLLOWS_BASELINE:
            directions[2 + at, 0] = SHIFTS[rounds.advice[t, expert]] / state.step
    return Inputs(case, np.zeros(1), rounds.terms[t], rounds.values[t] * size, active, directions)


@kernel
def _offer(rounds: Rounds, state: State, t: int, expert: int, kept: Floats) -> float:
    """NaN from the baseline's expert in a round that has none."""
    if state.specialists.targets[expert] == FOLLOWS_BASELINE:
        return float(rounds.baselines[t])
    return float(kept[KEPT + PLAIN] + SHIFTS[rounds.advice[t, expert]])


@kernel
def _share(rounds: Rounds, state: State, t: int, awake: Ints, present: Floats) -> float:
    total, weights = present[OWN], 1.0
    for expert in awake:
        offer = _offer(rounds, state, t, expert, present)
        if not np.isnan(offer):
            weight = np.exp(state.specialists.record[expert]["log_weight"])
            total, weights = total + weight * offer, weights + weight
    return float(total / weights)


@kernel
def _loss(forecast: float, label: float, spread: float) -> float:
    return min(abs(label - forecast), OUTLIER * spread) ** 2


@kernel
def _judge(rounds: Rounds, state: State, t: int, case: int, awake: Ints, now: int) -> None:
    """Hold what was served against the correctors, the baseline and the experts of that time."""
    kept, label = rounds.kept[t], rounds.labels[t]
    spread, losses = kept[SPREAD], np.empty(len(CORRECTORS))
    for c in range(len(losses)):
        losses[c] = _loss(kept[EACH + c], label, spread) / (2 * spread**2)
    miss = min(max(label - kept[FORECAST], -LEAST_RANGE * spread), LEAST_RANGE * spread)
    residuals = np.array([[miss / spread], [miss + kept[FORECAST] - rounds.baselines[t]]])
    observe(state.shares, case, losses, residuals, 0.5, now - int(kept[LEARNED]))
    if case:
        settle(
            state.budget[0], _loss(rounds.baselines[t], label, spread), _loss(kept[FORECAST], label, spread)
        )
    present = awake[state.numbers[awake] < kept[ADMITTED]]
    shared, own, regrets = (
        _loss(kept[SHARED], label, spread),
        _loss(kept[OWN], label, spread),
        np.zeros(len(present)),
    )
    largest = max(own, (LEAST_RANGE * spread) ** 2)
    for place, expert in enumerate(present):
        offer = _offer(rounds, state, t, expert, kept)
        if not np.isnan(offer):
            loss = _loss(offer, label, spread)
            regrets[place], largest = shared - loss, max(largest, loss)
    credit(state.specialists, shared - own, present, regrets, 1 / (2 * largest * dispersion(state.shares)))


@kernel
def _learn(
    rounds: Rounds,
    state: State,
    t: int,
    inputs: Inputs,
    where: Where,
    scores: Floats,
    present: Floats,
    start: float,
) -> None:
    kept, spread, runs = rounds.kept[t], present[SPREAD], dispersion(state.shares)
    if inputs.case:
        distance = _loss(present[SHARED], start, spread)
        set_trust(state.budget[0], distance, state.shares.evidence[0]["delay"], runs * 2 * spread**2)
    error = rounds.labels[t] - present[OWN]
    if abs(error) < ABSURD * spread:
        label = (present[OWN] + min(max(error, -OUTLIER * spread), OUTLIER * spread) - start) / state.step
        update(state.correctors, inputs, scores, label, rounds.elapsed[t], runs * (spread / state.step) ** 2)
    learn_error(
        state.intervals,
        where,
        rounds.labels[t] - kept[FORECAST],
        kept[TYPICAL],
        kept[RADIUS],
        state.shares.evidence[0]["delay"],
        runs,
    )
    learn_edges(state.intervals, rounds.sent[t, 1])


@kernel
def _explain(state: State, inputs: Inputs, awake: Ints, factor: float, influences: Floats) -> None:
    """Mark the experts that moved the forecast, by their coefficients or their weights."""
    shares, record, total = current(state.shares, inputs.case), state.specialists.record, 1.0
    for expert in awake:
        total += np.exp(record[expert]["log_weight"])
    for at, expert in enumerate(awake):
        say = np.exp(record[expert]["log_weight"]) / total
        for c, share in enumerate(shares):
            say += share * state.correctors.coefficients.mean[FIXED_DIRECTIONS + expert, c] / total
        moved = abs(say * inputs.directions[2 + at, 0]) * state.step * factor
        influences[expert] = moved * (moved > MOVED)
