"""The compiled loops that grow one tree on the derivatives of a loss."""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, kernel
from oracles.bins import Candidates


class Growth(NamedTuple):
    """What the trees of one fit share. The rows from `held_out` on are routed but not fitted."""

    codes: Ints
    offsets: Ints
    splits: Candidates
    held_out: int
    leaves: int
    step: float
    ridge: float
    least_weight: float


@kernel
def grow(growth: Growth, offered: Bools, slopes: Floats, scores: Floats) -> tuple[Ints, Floats]:
    """Grow a tree best leaf first, and add it to `scores`.

    The i-th node to appear may split only on the columns in `offered[i]`.
    Returns each node's (candidate, place if it holds, place if not), as in `Forest`, and each leaf's values.
    """
    codes, offsets, (column, low, high, _), first_held_out, leaves, step, ridge, _ = growth
    size, width = slopes.shape
    order, spare = np.arange(size), np.empty(size, np.int64)
    spans = np.zeros((leaves, 2), np.int64)
    sums = np.zeros((leaves, offsets[-1] + 1, width))
    gains, choices = np.zeros(leaves), np.zeros(leaves, np.int64)
    nodes, parents = np.zeros((leaves - 1, 3), np.int64), np.full((leaves, 2), -1)

    spans[0, 1], grown = size, 1
    _running_sums(codes, offsets, order, first_held_out, slopes, sums[0])
    gains[0], choices[0] = _best_split(growth, sums[0], offered[0])
    while grown < leaves:
        leaf = 0
        for other in range(grown):
            leaf = other if gains[other] > gains[leaf] else leaf
        if gains[leaf] <= 0:
            break
        at, start, end = choices[leaf], spans[leaf, 0], spans[leaf, 1]
        middle, moved, on, first, last = start, 0, column[at], low[at], high[at]
        for place in range(start, end):
            row = order[place]
            holds = (first <= codes[row, on]) & (codes[row, on] <= last)
            order[middle] = spare[moved] = row
            middle += holds
            moved += 1 - holds
        for place in range(moved):
            order[middle + place] = spare[place]

        # The smaller side becomes the new leaf, and the larger gets its sums by subtraction.
        node, yes, no = grown - 1, leaf, grown
        if middle - start < end - middle:
            yes, no = no, yes
        if parents[leaf, 0] >= 0:
            nodes[parents[leaf, 0], parents[leaf, 1]] = node
        nodes[node, 0], nodes[node, 1], nodes[node, 2] = at, ~yes, ~no
        parents[yes, 0], parents[yes, 1], parents[no, 0], parents[no, 1] = node, 1, node, 2
        spans[yes, 0], spans[yes, 1], spans[no, 0], spans[no, 1] = start, middle, middle, end
        rows = order[spans[grown, 0] : spans[grown, 1]]
        _running_sums(codes, offsets, rows, first_held_out, slopes, sums[grown])
        larger, smaller = sums[leaf].reshape(-1), sums[grown].reshape(-1)
        for place in range(len(larger)):
            larger[place] -= smaller[place]
        for side in (yes, no):
            gains[side], choices[side] = _best_split(growth, sums[side], offered[2 * grown - (side == leaf)])
        grown += 1

    values = np.empty((grown, width // 2))
    for leaf in range(grown):
        for k in range(width // 2):
            value = -step * sums[leaf, offsets[1], 2 * k] / (sums[leaf, offsets[1], 2 * k + 1] + ridge)
            values[leaf, k] = value = min(max(value, -1.0), 1.0)
            for place in range(spans[leaf, 0], spans[leaf, 1]):
                scores[order[place], k] += value
    return nodes[: grown - 1], values


@kernel
def _running_sums(codes: Ints, offsets: Ints, rows: Ints, stop: int, slopes: Floats, sums: Floats) -> None:
    """Row b of `sums`: the slopes of the rows below `stop`, summed over the bins before b."""
    width, flat = np.uint64(slopes.shape[1]), sums.reshape(-1)
    for row in rows:
        if row >= stop:
            break
        own = codes[row]
        for k in range(0, slopes.shape[1], 2):
            slope, curve = slopes[row, k], slopes[row, k + 1]
            for on in range(len(own)):
                at = np.uint64(offsets[on] + own[on] + 1) * width + np.uint64(k)
                flat[at] += slope
                flat[at + np.uint64(1)] += curve
    for place in range(width, np.uint64(len(flat))):
        flat[place] += flat[place - width]


@kernel
def _best_split(growth: Growth, sums: Floats, offered: Bools) -> tuple[float, int]:
    _, offsets, (column, low, high, _), _, _, _, ridge, least_weight = growth
    whole, best, choice, unsplit, weight = offsets[1], 0.0, 0, 0.0, 0.0
    for k in range(0, sums.shape[1], 2):
        unsplit += sums[whole, k] ** 2 / (sums[whole, k + 1] + ridge)
        weight += sums[whole, k + 1]
    if weight < 2 * least_weight:
        return best, choice
    for at in range(len(column)):
        if not offered[column[at]]:
            continue
        first, last = np.uint64(offsets[column[at]] + low[at]), np.uint64(offsets[column[at]] + high[at] + 1)
        gain, inside = -unsplit, 0.0
        for k in range(0, sums.shape[1], 2):
            slope, curve = sums[last, k] - sums[first, k], sums[last, k + 1] - sums[first, k + 1]
            gain += slope**2 / (curve + ridge)
            gain += (sums[whole, k] - slope) ** 2 / (sums[whole, k + 1] - curve + ridge)
            inside += curve
        if gain > best and least_weight <= inside <= weight - least_weight:
            best, choice = gain, at
    return best, choice
