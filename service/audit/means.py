"""Bets that a group's labels are higher, or lower, than the numbers that were forecast.

Write z for an error in the direction of the bet, in the spreads that were stated with its forecast, and u for
(z − `TOLERANCE`) / `LEEWAY`. A bet of boldness a multiplies its wealth by max(1 + a·u, 0)² / (1 + a²). If u
has a mean of at most 0 and a variance of at most 1, that has a mean of at most 1, as in the proof of
Cantelli's inequality. Nothing is assumed of the errors' shape, so heavy tails and labels that are mostly zero
are no cause for alarm. A tenth of the wealth is never staked, and no label counts for more than `LARGEST`
spreads.
"""

import numpy as np

from oracles.arrays import Floats

TOLERANCE, LEEWAY, LARGEST = 0.25, 1.2, 6.0
BOLDNESS = np.array([0.15, 0.45, 1.1, 2.2])

_KEPT = 0.1


def mean_gains(errors: Floats, up: bool, boldness: Floats = BOLDNESS) -> Floats:
    """`gains[row, bet]` in nats, for errors in spreads."""
    excess = (np.minimum(errors if up else -errors, LARGEST) - TOLERANCE) / LEEWAY
    factors = np.maximum(1 + excess[:, None] * boldness, 0) ** 2 / (1 + boldness**2)
    return np.asarray(np.log(_KEPT + (1 - _KEPT) * factors))
