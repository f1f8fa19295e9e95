"""The compiled loops that grow one tree on the derivatives of a loss."""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, Records, kernel, record_type
from oracles.bins import Candidates

SPLIT = record_type(gain=float, candidate=int, column=int, members=np.uint64)
"""A leaf's best split: a candidate condition, or with `members`, a bit for each category of a set."""

SET_SMOOTHING, SET_RIDGE, SET_LEAST = 2.0, 8.0, 6.0
"""In curvature: what a category needs to be ranked, and what shrinks a set, which can easily fit noise."""


class Rows(NamedTuple):
    """The binned rows of one fit. Those from `held_out` on are routed but not fitted.

    A histogram need not count each column's commonest bin, which holds what the others leave. That saves
    most of the work, so each row also has a list of its other bins.
    """

    codes: Ints
    """By column and row."""
    offsets: Ints
    commonest: Ints
    starts: Ints
    others: Ints
    """Row i has `others[starts[i] : starts[i + 1]]`. Bins are numbered through all columns, from 1."""
    held_out: int


class Growth(NamedTuple):
    """What the trees of one fit share."""

    rows: Rows
    splits: Candidates
    set_columns: Ints
    """The columns whose categories may also be parted into two sets."""
    leaves: int
    step: float
    ridge: float
    least_weight: float
    set_price: float
    """What a set's gain pays for each category that was ranked: chance alone gives about 0.6."""


class Grown(NamedTuple):
    """How a tree has parted the rows."""

    leaves: int
    order: Ints
    spans: Ints
    """Leaf i has the rows `order[spans[i, 0] : spans[i, 1]]`."""


@kernel
def listed_rows(codes: Ints, offsets: Ints, held_out: int) -> Rows:
    """From `codes[column, row]`."""
    columns, counts = len(codes), np.zeros(offsets[-1], np.int64)
    commonest, starts = np.zeros(columns, np.int64), np.zeros(held_out + 1, np.int64)
    for on in range(columns):
        for row in range(held_out):
            counts[offsets[on] + codes[on, row]] += 1
        for code in range(offsets[on + 1] - offsets[on]):
            if counts[offsets[on] + code] > counts[offsets[on] + commonest[on]]:
                commonest[on] = code
    others, used = np.empty(columns * held_out + 1, np.uint32), 0
    for row in range(held_out):
        for on in range(columns):
            others[used] = offsets[on] + codes[on, row] + 1
            used += codes[on, row] != commonest[on]
        starts[row + 1] = used
    return Rows(codes, offsets, commonest, starts, others, held_out)


@kernel
def grow(
    growth: Growth, offered: Bools, slopes: Floats, splits: Records, children: Ints, values: Floats
) -> Grown:
    """Grow a tree best leaf first, and fill in each node's split and children, and each leaf's values.

    `slopes[row]` has the gradient and the curvature of each score in turn. A row with no curvature is only
    routed. The i-th node to appear may split only on the columns in `offered[i]`. The children are its
    places if the split holds and if not, as in `Forest`.
    """
    rows, (_, low, high, _), _, leaves, step, ridge, _, _ = growth
    size, width = slopes.shape
    is_fitted = np.empty(size, np.uint8)
    order, spare, spans = (
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.zeros((leaves, 2), np.int64),
    )
    for row in range(size):
        order[row], is_fitted[row] = row, slopes[row, 1] > 0
    sums, totals = np.empty((leaves, rows.offsets[-1] + 1, width)), np.empty(width)
    best, holds, parents = np.zeros(leaves, SPLIT), np.zeros(256, np.uint8), np.full((leaves, 2), -1)
    spans[0, 1], grown, holds[1] = size, 1, 1
    _part(order, is_fitted, holds, spare)
    _running_sums(rows, order, slopes, sums[0], totals)
    _best_split(growth, sums[0], offered[0], best[0])
    while grown < leaves:
        leaf = 0
        for other in range(grown):
            leaf = other if best[other]["gain"] > best[leaf]["gain"] else leaf
        split, start, end = best[leaf], spans[leaf, 0], spans[leaf, 1]
        if split["gain"] <= 0:
            break
        on = split["column"]
        for code in range(rows.offsets[on + 1] - rows.offsets[on]):
            if split["members"]:
                holds[code] = split["members"] >> np.uint64(code) & np.uint64(1)
            else:
                holds[code] = low[split["candidate"]] <= code <= high[split["candidate"]]
        middle = start + _part(order[start:end], rows.codes[on], holds, spare)
        # The smaller side becomes the new leaf, and the larger gets its sums by subtraction.
        node, yes, no = grown - 1, leaf, grown
        if middle - start < end - middle:
            yes, no = no, yes
        if parents[leaf, 0] >= 0:
            children[parents[leaf, 0], parents[leaf, 1]] = node
        splits[node], children[node, 0], children[node, 1] = split, ~yes, ~no
        parents[yes, 0], parents[yes, 1], parents[no, 0], parents[no, 1] = node, 0, node, 1
        spans[yes, 0], spans[yes, 1], spans[no, 0], spans[no, 1] = start, middle, middle, end
        _running_sums(rows, order[spans[grown, 0] : spans[grown, 1]], slopes, sums[grown], totals)
        larger, smaller = sums[leaf].reshape(-1), sums[grown].reshape(-1)
        for place in range(len(larger)):
            larger[place] -= smaller[place]
        if grown + 1 < leaves:
            for side in (yes, no):
                _best_split(growth, sums[side], offered[2 * grown - (side == leaf)], best[side])
        grown += 1
    for leaf in range(grown):
        for k in range(width // 2):
            whole = sums[leaf, rows.offsets[1]]
            values[leaf, k] = min(max(-step * whole[2 * k] / (whole[2 * k + 1] + ridge), -1.0), 1.0)
    return Grown(grown, order, spans)


@kernel
def _part(order: Ints, codes: Ints, holds: Ints, spare: Ints) -> int:
    """Move the rows whose codes hold to the front, keep each side in order, and count the first."""
    kept = moved = np.uint64(0)
    for row in order:
        inside = np.uint64(holds[codes[row]])
        order[kept] = spare[moved] = row
        kept += inside
        moved += np.uint64(1) - inside
    for place in range(moved):
        order[kept + place] = spare[place]
    return int(np.int64(kept))


@kernel
def _running_sums(rows: Rows, order: Ints, slopes: Floats, sums: Floats, totals: Floats) -> None:
    """Row b of `sums`: the slopes of the fitted rows among `order`, summed over the bins before b."""
    _, offsets, commonest, starts, others, _ = rows
    # A gradient and its curvature are added as one complex number.
    given, bins, whole = slopes.view(np.complex128), sums.view(np.complex128), totals.view(np.complex128)
    outputs, flat = np.uint64(len(whole)), bins.reshape(-1)
    flat.fill(0.0)
    whole.fill(0.0)
    for row in order:
        if not given[row, 0].imag:
            break
        for k in range(outputs):
            own = given[row, k]
            whole[k] += own
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)])):
                flat[np.uint64(others[at]) * outputs + k] += own
    for k in range(outputs):
        running = 0j
        for on in range(len(commonest)):
            first, last, rest = np.uint64(offsets[on] + 1), np.uint64(offsets[on + 1] + 1), whole[k]
            for place in range(first, last):
                rest -= bins[place, k]
            bins[offsets[on] + commonest[on] + 1, k] = rest
            for at in range(first, last):
                running += bins[at, k]
                bins[at, k] = running


@kernel
def _best_split(growth: Growth, sums: Floats, offered: Bools, best: Records) -> None:
    rows, (column, low, high, _), set_columns, _, _, ridge, least_weight, price = growth
    offsets, width, flat = rows.offsets, np.uint64(sums.shape[1]), sums.reshape(-1)
    whole, unsplit, weight = np.uint64(offsets[1]) * width, 0.0, 0.0
    best["gain"], best["members"] = 0.0, 0
    for k in range(0, sums.shape[1], 2):
        unsplit += sums[offsets[1], k] ** 2 / (sums[offsets[1], k + 1] + ridge)
        weight += sums[offsets[1], k + 1]
    if weight < 2 * least_weight:
        return
    most, chosen, one = unsplit, -1, np.uint64(1)
    for at in range(len(column)):
        on = np.uint64(column[at])
        if not offered[on]:
            continue
        first, last = np.uint64(offsets[on] + low[at]) * width, np.uint64(offsets[on] + high[at] + 1) * width
        gain, inside, part = 0.0, 0.0, np.uint64(0)
        while part < width:
            slope, curve = (
                flat[last + part] - flat[first + part],
                flat[last + part + one] - flat[first + part + one],
            )
            near, far = curve + ridge, flat[whole + part + one] - curve + ridge
            gain += (slope**2 * far + (flat[whole + part] - slope) ** 2 * near) / (near * far)
            inside += curve
            part += np.uint64(2)
        if gain > most and least_weight <= inside <= weight - least_weight:
            most, chosen = gain, at
    if chosen >= 0:
        best["gain"], best["candidate"], best["column"] = most - unsplit, chosen, column[chosen]
    for own in set_columns:
        if offered[own]:
            gain, members = _best_set(
                sums[offsets[own] : offsets[own + 1] + 1], ridge + SET_RIDGE, least_weight, price
            )
            if gain > best["gain"]:
                best["gain"], best["column"], best["members"] = gain, own, members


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
