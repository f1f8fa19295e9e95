"""Leads to groups in which the forecast is right on average, and yet follows the wrong rule.

Its residuals there are high on one side of some condition and low on the other, so they cancel and no search
on them finds the group. Multiplied by that condition's contrast, they add up.
"""

import numpy as np

from oracles.arrays import Bools, Floats, Ints, kernel
from oracles.bins import Sample

LEAST_SHARE = 0.04
MOST_SIDES = 96


class Contrasts:
    """Coarse conditions on a sample: its common categories, and the halves of each number."""

    def __init__(self, sample: Sample, rng: np.random.Generator) -> None:
        sides: list[Bools] = []
        owners: list[int] = []
        for at in rng.permutation(len(sample.bins.columns)).tolist():
            if len(sides) < MOST_SIDES:
                sides += _sides(sample, at)
                owners += [at] * (len(sides) - len(owners))
        self._sides = np.array(sides, bool).reshape(len(sides), len(sample)).T.copy()
        self._owners, self._unused = np.array(owners), np.ones(len(sides), bool)

    def next(self, residuals: Floats) -> Floats:
        """The centred condition that, within some other condition, goes most with the residuals.

        Each feature has one turn. When none is left, the result is zero.
        """
        if not self._unused.any():
            return np.zeros(len(residuals))
        shares, (sums, squares) = self._sides.mean(axis=0), _joint_sums(self._sides, residuals)
        variances = (1 - 2 * shares) * squares + shares**2 * squares.diagonal()[:, None]
        evidence = (sums - shares * sums.diagonal()[:, None]) / np.sqrt(variances + 0.25)
        evidence *= (self._owners[:, None] != self._owners) & self._unused
        within, side = np.unravel_index(np.abs(evidence).argmax(), evidence.shape)
        self._unused &= self._owners != self._owners[side]
        contrast: Floats = (self._sides[:, side] - shares[side]) * np.sign(evidence[within, side])
        return contrast


def _sides(sample: Sample, at: int) -> list[Bools]:
    column, codes = sample.bins.columns[at], sample.codes[:, at]
    shares, first = np.bincount(codes, minlength=column.size) / len(codes), column.first_range
    sides = [codes == code for code in range(first) if LEAST_SHARE < shares[code] < 1 - LEAST_SHARE]
    if column.cuts:
        below = np.cumsum(shares[first:])
        median = first + int(np.abs(below - below[-1] / 2).argmin())
        sides += [codes > median, (first <= codes) & (codes <= median)]
    return sides


@kernel
def _joint_sums(sides: Bools, values: Floats) -> Floats:
    """The sum of the values, and that of their squares, on the rows where each two sides meet."""
    sums = np.zeros((2, sides.shape[1], sides.shape[1]))
    held: Ints = np.empty(sides.shape[1], np.int64)
    for row in range(len(sides)):
        count = 0
        for side in range(sides.shape[1]):
            held[count] = side
            count += sides[row, side]
        for first in held[:count]:
            for second in held[:count]:
                sums[0, first, second] += values[row]
                sums[1, first, second] += values[row] ** 2
    return sums
