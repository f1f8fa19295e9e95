"""Times that cannot be right, because they are a year or so from where their rows belong."""

import numpy as np

from oracles.arrays import Bools, Floats

_DAY = 86_400_000
_FEWEST_ROWS = 10


def find_strays(times: Floats) -> Bools:
    """Which of a file's times, in milliseconds and in the file's order, seem to be mistyped."""
    if len(times) < _FEWEST_ROWS:
        return np.zeros(len(times), bool)
    return _far_from_all(times) | _far_from_neighbours(times)


def _far_from_all(times: Floats) -> Bools:
    """A few times that half a year parts from the others, and more than those span."""
    ordered = np.sort(times)
    few = max(len(times) // 50, 1)
    first, last = ordered[few], ordered[-1 - few]
    gaps = np.flatnonzero(np.diff(ordered) > max(last - first, 180 * _DAY))
    earliest = max(ordered[gaps[gaps < few] + 1], default=ordered[0])
    latest = min(ordered[gaps[gaps >= few]], default=ordered[-1])
    return np.asarray((times < earliest) | (times > latest))


def _far_from_neighbours(times: Floats) -> Bools:
    """Where the rows are mostly in order, a time that is nearly a year from two that are close together."""
    steps, strays = np.diff(times), np.zeros(len(times), bool)
    if min((steps < 0).mean(), (steps > 0).mean()) <= 0.05:
        are_close = np.abs(times[2:] - times[:-2]) <= 30 * _DAY
        strays[1:-1] = are_close & (np.abs(steps[:-1]) >= 300 * _DAY)
    # A row between two strays is far from both, and is none itself.
    for place in np.flatnonzero(strays):
        strays[place] = not strays[place - 1]
    return strays
