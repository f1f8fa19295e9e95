"""Where a sorted column is cut: at its commonest values, at quantiles, or at round numbers."""

from math import ceil, floor, log10

import numpy as np

from oracles.arrays import Floats, Ints


def runs(ordered: Floats) -> tuple[Floats, Ints]:
    """The distinct values of a sorted array, and how often each occurs."""
    bounds = np.flatnonzero(np.concatenate(([len(ordered) > 0], ordered[1:] != ordered[:-1], [True])))
    return ordered[bounds[:-1]], bounds[1:] - bounds[:-1]


def commonest(ordered: Floats, most: int, least_rows: int) -> list[float]:
    """The values that have `least_rows` rows, the commonest first."""
    values, counts = runs(ordered)
    order = np.argsort(-counts, kind="stable")[:most]
    return list(values[order[counts[order] >= least_rows]].tolist())


def quantile_cuts(ordered: Floats, ranges: int) -> tuple[float, ...]:
    """Every distinct number but the last if they are few; else quantiles, on which no one number crowds."""
    distinct, counts = runs(ordered)
    if len(distinct) > ranges:
        mass = np.cumsum(np.minimum(counts, max(1, len(ordered) // ranges)))
        distinct = distinct[np.diff(mass * ranges // mass[-1], prepend=0) > 0]
    return tuple(distinct[:-1].tolist())


def round_cuts(ordered: Floats, ranges: int) -> list[float]:
    """The roundest number near each quantile. These are for people: they read well and seldom move."""
    cuts = set()
    for part in range(1, ranges):
        low, high = (float(ordered[int(len(ordered) * (part + shift) / ranges)]) for shift in (-0.25, 0.25))
        cuts.add(0.0 - roundest(-high, -low))
    # Most of the numbers may be the least one, as with amounts that are usually 0.
    inner = sorted(cut for cut in cuts if cut > ordered[0])
    return inner or [0.0 - roundest(-float(runs(ordered)[0][1]), -float(ordered[0]))]


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits in [low, high)."""
    if low <= 0 < high:
        return 0.0
    top = floor(log10(max(abs(low), abs(high)) or 1.0))
    for power in range(top, max(top - 15, -300), -1):
        number = float(f"{ceil(low / 10.0**power - 1e-9)}e{power}")
        if low <= number < high:
            return number
    return low


def rounder(cut: float) -> list[float]:
    """A cut, and the same to three, two, one and no significant digits."""
    first_digit = floor(log10(abs(cut) or 1.0))
    return list(dict.fromkeys([0.0, *(round(cut, digits - first_digit) for digits in range(3)), cut]))
