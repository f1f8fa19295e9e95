"""The committee's side of one round: the minimax step with slack, and each expert's record.

In the terms of `hedge`, Luo and Schapire show that a round adds at most w·r + 3|r| / 2(C + 1) to an expert's
Φ, where w is its weight. The minimax step keeps the sum of w·r over all experts at or below `slack`, whatever
the label. So after T rounds with N experts ever admitted, the potentials sum to at most
N·(2.5 + 1.5·ln(1 + T)) + slack·T, and each R is at most sqrt(3·C·ln(that sum)).
"""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints, Records, kernel, record_type
from service.learners.hedge import weight

RECORD = record_type(regret=float, variation=float, rounds=float, weight=float)


class Game(NamedTuple):
    """What the minimax step is played against."""

    record: Records
    """One for each expert."""
    loss: Floats
    slack: float


def fresh_record(experts: int) -> Records:
    """The record of experts that have just been admitted."""
    record = np.zeros(experts, RECORD)
    record["weight"] = np.expm1(1 / 3) / 2  # `weight(0, 0)`, without waiting for the compiler
    return record


@kernel
def minimax_step(game: Game, choice: int, awake: Ints, advice: Ints, mix: Floats) -> None:
    """Fill `mix` with as much of the choice as the slack allows, and the rest with the committee's vote."""
    record, loss, slack = game
    mix.fill(0.0)
    total = 0.0
    for expert in awake:
        mix[advice[expert]] += record[expert]["weight"]
        total += record[expert]["weight"]
    exposure = 0.0
    for label in range(len(mix) if total > slack else 0):
        excess = 0.0
        for action in range(len(mix)):
            excess += mix[action] * (loss[choice, label] - loss[action, label])
        exposure = max(exposure, excess)
    trust = slack / exposure if exposure > slack else 1.0
    for action in range(len(mix)):
        mix[action] = mix[action] / total * (1 - trust) if trust < 1 else 0.0
    mix[choice] += trust


@kernel
def judge(game: Game, mix: Floats, label: int, awake: Ints, advice: Ints) -> None:
    """Add the mix's expected regret to the record of each expert whose group holds the context."""
    expected = 0.0
    for action in range(len(mix)):
        expected += mix[action] * game.loss[action, label]
    for expert in awake:
        record, regret = game.record[expert], expected - game.loss[advice[expert], label]
        record["rounds"] += 1
        if regret != 0:
            record["regret"] += regret
            record["variation"] += abs(regret)
            record["weight"] = weight(record["regret"], record["variation"], 0.0)
