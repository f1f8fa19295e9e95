"""The compiled loops that grow one tree on the derivatives of a loss."""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, Records, kernel, record_type
from oracles.bins import Candidates

SPLIT = record_type(gain=float, candidate=int, column=int, members=np.uint64)
"""A leaf's best split: a candidate condition, or with `members`, a bit for each category of a set."""

SET_SMOOTHING, SET_RIDGE, SET_LEAST = 2.0, 8.0, 6.0
"""In curvature: what a category needs to be ranked, and what shrinks a set, which can easily fit noise."""


class Growth(NamedTuple):
    """What the trees of one fit share. The rows from `held_out` on are routed but not fitted."""

    codes: Ints
    offsets: Ints
    splits: Candidates
    set_columns: Ints
    """The columns whose categories may also be parted into two sets."""
    held_out: int
    leaves: int
    step: float
    ridge: float
    least_weight: float
    set_price: float
    """What a set's gain pays for each category that was ranked: chance alone gives about 0.6."""


@kernel
def grow(growth: Growth, offered: Bools, slopes: Floats, scores: Floats) -> tuple[Records, Ints, Floats]:
    """Grow a tree best leaf first, and add it to `scores`.

    The i-th node to appear may split only on the columns in `offered[i]`. Returns each node's split, its
    places if that holds and if not, as in `Forest`, and each leaf's values.
    """
    codes, offsets, (_, low, high, _), _, first_held_out, leaves, step, ridge, _, _ = growth
    size, width = slopes.shape
    order, spare = np.arange(size), np.empty(size, np.int64)
    spans = np.zeros((leaves, 2), np.int64)
    sums = np.zeros((leaves, offsets[-1] + 1, width))
    best, splits, holds = np.zeros(leaves, SPLIT), np.zeros(leaves - 1, SPLIT), np.zeros(256, np.uint8)
    children, parents = np.zeros((leaves - 1, 2), np.int64), np.full((leaves, 2), -1)
    spans[0, 1], grown = size, 1
    _running_sums(codes, offsets, order, first_held_out, slopes, sums[0])
    _best_split(growth, sums[0], offered[0], best[0])
    while grown < leaves:
        leaf = 0
        for other in range(grown):
            leaf = other if best[other]["gain"] > best[leaf]["gain"] else leaf
        split, start, end = best[leaf], spans[leaf, 0], spans[leaf, 1]
        if split["gain"] <= 0:
            break
        for code in range(256):
            if split["members"]:
                holds[code] = code < 64 and split["members"] >> np.uint64(code) & np.uint64(1)
            else:
                holds[code] = low[split["candidate"]] <= code <= high[split["candidate"]]
        middle, moved, on = start, 0, split["column"]
        for place in range(start, end):
            row = order[place]
            order[middle] = spare[moved] = row
            middle += holds[codes[row, on]]
            moved += 1 - holds[codes[row, on]]
        for place in range(moved):
            order[middle + place] = spare[place]
        # The smaller side becomes the new leaf, and the larger gets its sums by subtraction.
        node, yes, no = grown - 1, leaf, grown
        if middle - start < end - middle:
            yes, no = no, yes
        if parents[leaf, 0] >= 0:
            children[parents[leaf, 0], parents[leaf, 1]] = node
        splits[node], children[node, 0], children[node, 1] = split, ~yes, ~no
        parents[yes, 0], parents[yes, 1], parents[no, 0], parents[no, 1] = node, 0, node, 1
        spans[yes, 0], spans[yes, 1], spans[no, 0], spans[no, 1] = start, middle, middle, end
        rows = order[spans[grown, 0] : spans[grown, 1]]
        _running_sums(codes, offsets, rows, first_held_out, slopes, sums[grown])
        larger, smaller = sums[leaf].reshape(-1), sums[grown].reshape(-1)
        for place in range(len(larger)):
            larger[place] -= smaller[place]
        for side in (yes, no):
            _best_split(growth, sums[side], offered[2 * grown - (side == leaf)], best[side])
        grown += 1
    values = np.empty((grown, width // 2))
    for leaf in range(grown):
        for k in range(width // 2):
            value = -step * sums[leaf, offsets[1], 2 * k] / (sums[leaf, offsets[1], 2 * k + 1] + ridge)
            values[leaf, k] = value = min(max(value, -1.0), 1.0)
            for place in range(spans[leaf, 0], spans[leaf, 1]):
                scores[order[place], k] += value
    return splits[: grown - 1], children[: grown - 1], values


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
def _best_split(growth: Growth, sums: Floats, offered: Bools, best: Records) -> None:
    _, offsets, (column, low, high, _), set_columns, _, _, _, ridge, least_weight, price = growth
    whole, unsplit, weight = offsets[1], 0.0, 0.0
    best["gain"], best["members"] = 0.0, 0
    for k in range(0, sums.shape[1], 2):
        unsplit += sums[whole, k] ** 2 / (sums[whole, k + 1] + ridge)
        weight += sums[whole, k + 1]
    if weight < 2 * least_weight:
        return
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
        if gain > best["gain"] and least_weight <= inside <= weight - least_weight:
            best["gain"], best["candidate"], best["column"] = gain, at, column[at]
    for on in set_columns:
        if offered[on]:
            gain, members = _best_set(
                sums[offsets[on] : offsets[on + 1] + 1], ridge + SET_RIDGE, least_weight, price
            )
            if gain > best["gain"]:
                best["gain"], best["column"], best["members"] = gain, on, members


@kernel
def _best_set(sums: Floats, ridge: float, least_weight: float, price: float) -> tuple[float, np.uint64]:
    """Rank a column's categories by the output that they differ most in, and try a run from each end."""
    bins, width = len(sums) - 1, sums.shape[1]
    output, most = 0, -1.0
    for k in range(0, width if width > 2 else 0, 2):
        spread = 0.0
        for code in range(bins):
            spread += (sums[code + 1, k] - sums[code, k]) ** 2 / (
                sums[code + 1, k + 1] - sums[code, k + 1] + ridge
            )
        output, most = (k, spread) if spread > most else (output, most)
    ranked, keys, count = np.empty(bins, np.int64), np.empty(bins), 0
    for code in range(bins):
        curve = sums[code + 1, output + 1] - sums[code, output + 1]
        if curve >= SET_SMOOTHING:
            key, at = (sums[code + 1, output] - sums[code, output]) / (curve + SET_SMOOTHING), count
            while at and keys[at - 1] > key:
                ranked[at], keys[at], at = ranked[at - 1], keys[at - 1], at - 1
            ranked[at], keys[at], count = code, key, count + 1
    best, best_members, inside = 0.0, np.uint64(0), np.empty(width)
    for upward in (True, False):
        members = np.uint64(0)
        inside.fill(0.0)
        for step in range((count + 1) // 2):
            code = ranked[step if upward else count - 1 - step]
            members |= np.uint64(1) << np.uint64(code)
            gain = weight = rest = 0.0
            for k in range(0, width, 2):
                inside[k] += sums[code + 1, k] - sums[code, k]
                inside[k + 1] += sums[code + 1, k + 1] - sums[code, k + 1]
                slope, curve = sums[bins, k] - sums[0, k], sums[bins, k + 1] - sums[0, k + 1]
                gain += inside[k] ** 2 / (inside[k + 1] + ridge) - slope**2 / (curve + ridge)
                gain += (slope - inside[k]) ** 2 / (curve - inside[k + 1] + ridge)
                weight, rest = weight + inside[k + 1], rest + curve - inside[k + 1]
            if gain > best and min(weight, rest) >= SET_LEAST * least_weight:
                best, best_members = gain, members
    return best - price * count, best_members
