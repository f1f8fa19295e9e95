"""The committee's side of one round: AdaNormalHedge weights, and the minimax step with slack.

Write r for a pair's regret in a round, in [-1, 1] and 0 outside its group; R for the sum of r since the pair
was seated, C for the sum of |r|, and Φ = exp(max(R, 0)² / 3C). Luo and Schapire (2015) show that a round adds
at most w·r + 3|r| / 2(C + 1) to Φ, where w is `weight`. The minimax step keeps the sum of w·r over all pairs
at or below `slack`, whatever the label. So after T rounds with N pairs ever seated, the potentials sum to at
most N·(2.5 + 1.5·ln(1 + T)) + slack·T, and each R is at most sqrt(3·C·ln(that sum)).
"""

import numpy as np

from oracles.arrays import Floats, Ints, kernel

REGRET, VARIATION, ROUNDS, WEIGHT = range(4)
"""The columns of the committee's record, which has a row for each seat."""

_LARGEST_EXPONENT = 200.0  # the bound keeps exponents below 50; this is for a slack set absurdly high


def fresh_record(seats: int) -> Floats:
    """The record of pairs that have just been seated."""
    record = np.zeros((seats, 4))
    record[:, WEIGHT] = np.expm1(1 / 3) / 2  # `weight(0, 0)`, without waiting for the compiler
    return record


@kernel
def weight(regret: float, variation: float) -> float:
    """The unnormalised AdaNormalHedge weight."""
    above = min(max(regret + 1, 0.0) ** 2 / (3 * (variation + 1)), _LARGEST_EXPONENT + 1)
    below = min(max(regret - 1, 0.0) ** 2 / (3 * (variation + 1)), _LARGEST_EXPONENT)
    return float(np.exp(above) - np.exp(below)) / 2


@kernel
def minimax_step(
    choice: int, awake: Ints, advice: Ints, record: Floats, loss: Floats, slack: float, mix: Floats
) -> None:
    """Fill `mix` with as much of the choice as the slack allows, and the rest with the committee's vote."""
    mix.fill(0.0)
    total = 0.0
    for seat in awake:
        mix[advice[seat]] += record[seat, WEIGHT]
        total += record[seat, WEIGHT]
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
def judge(mix: Floats, label: int, awake: Ints, advice: Ints, loss: Floats, record: Floats) -> None:
    """Add the mix's expected regret to the record of each pair whose group holds the context."""
    expected = 0.0
    for action in range(len(mix)):
        expected += mix[action] * loss[action, label]
    for seat in awake:
        regret = expected - loss[advice[seat], label]
        record[seat, ROUNDS] += 1
        if regret != 0:
            record[seat, REGRET] += regret
            record[seat, VARIATION] += abs(regret)
            record[seat, WEIGHT] = weight(record[seat, REGRET], record[seat, VARIATION])
