"""Where a sorted column is cut: at its commonest values, at quantiles, or at round numbers."""

from math import ceil, floor, log10

import numpy as np

from oracles.arrays import Bools, Floats, Ints, kernel
from oracles.table import FIRST_TOKEN


def runs(ordered: Floats) -> tuple[Floats, Ints]:
    """The distinct values of a sorted array, and how often each occurs."""
    bounds = np.flatnonzero(np.concatenate(([len(ordered) > 0], ordered[1:] != ordered[:-1], [True])))
    return ordered[bounds[:-1]], bounds[1:] - bounds[:-1]


def commonest(ordered: Floats, most: int, least_rows: int) -> list[float]:
    """The values that have `least_rows` rows, the commonest first."""
    values, counts = runs(ordered)
    order = np.argsort(-counts, kind="stable")[:most]
    return list(values[order[counts[order] >= least_rows]].tolist())


@kernel
def categories_and_cuts(
    ordered: Floats, are_categories: Bools, ranges: int, categories: int, least_rows: int, most: int
) -> tuple[Floats, Ints]:
    """For each sorted column, a row of its commonest categories and then its cuts, `most` in all.

    Also gives for each column the number of categories, of cuts, of cells present, and of distinct ones.
    """
    found, sizes = np.empty((len(ordered), most)), np.zeros((len(ordered), 4), np.int64)
    values, counts = np.empty(ordered.shape[1]), np.empty(ordered.shape[1], np.int64)
    for on, cells in enumerate(ordered):
        distinct = numbers = present = 0
        for cell in cells:
            if np.isnan(cell):
                break
            if not distinct or cell != values[distinct - 1]:
                values[distinct], counts[distinct] = cell, 0
                distinct += 1
                numbers += cell < FIRST_TOKEN and not are_categories[on]
            counts[distinct - 1] += 1
            present += 1
        numbers *= numbers > 1  # a lone number, such as a flag that is 1 or absent, is a category
        own = slice(numbers, distinct)
        kept = _commonest(values[own], counts[own], min(categories, most), least_rows, found[on])
        cuts = _quantiles(values[:numbers], counts[:numbers], min(ranges, most - kept), found[on, kept:])
        sizes[on, 0], sizes[on, 1], sizes[on, 2], sizes[on, 3] = kept, cuts, present, distinct
    return found, sizes


@kernel
def _commonest(values: Floats, counts: Ints, most: int, least_rows: int, found: Floats) -> int:
    """Fill in those of `commonest` in the order of their values, and count them."""
    low, high, room = least_rows, 2**40, most
    while low < high:  # the least count that no more than `most` values exceed
        middle, above = min((low + high) // 2, 2 * low), 0
        for count in counts:
            above += count > middle
        low, high, room = (middle + 1, high, room) if above > most else (low, middle, most - above)
    kept = 0
    for at, count in enumerate(counts):
        if count > low or (count == low and room > 0):
            found[kept], room = values[at], room - (count == low)
            kept += 1
    return kept


@kernel
def _quantiles(values: Floats, counts: Ints, ranges: int, found: Floats) -> int:
    """Every distinct number but the last if they are few; else quantiles, on which no one number crowds."""
    rows = whole = mass = kept = 0
    for count in counts:
        rows += count
    largest = max(1, rows // max(ranges, 1))
    for count in counts:
        whole += min(count, largest)
    for at in range(len(values) - 1):
        before, mass = mass, mass + min(counts[at], largest)
        if len(values) <= ranges or mass * ranges // whole > before * ranges // whole:
            found[kept] = values[at]
            kept += 1
    return kept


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
