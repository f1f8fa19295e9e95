"""Scoring small trees without walking them (after QuickScorer; Lucchese et al., 2015).

Each leaf of a tree is a bit. For each range of a column's values, a table holds the leaves that the column's
nodes leave possible, in every tree. A row's leaf is the one bit that all its columns leave, and a processor
finds that for many trees in one step.
"""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints, Records, kernel
from oracles.forest import Forest

MOST_MASKS = 2**19

_BITS = 32
_DE_BRUIJN = 0x077CB531
"""Times any one bit, it has another number in its top five."""


class Masks(NamedTuple):
    """A column has a range below its first edge, one from each edge on, and one for missing."""

    columns: Ints
    starts: Ints
    """Where each column's edges start. Its ranges start two later for each column before it."""
    edges: Floats
    masks: Ints
    """By range and tree."""
    leaves: Ints
    """By tree, and by the hash of a bit."""

    @classmethod
    def of(cls, forest: Forest) -> "Masks | None":
        """None if a tree has too many leaves, or the table would be too large."""
        nodes, sets = forest.nodes, np.unique(forest.nodes["column"][forest.nodes["members"] > 0])
        owners = np.concatenate([nodes["column"], nodes["column"], np.repeat(sets, 64)])
        with np.errstate(over="ignore"):
            edges = [nodes["low"], np.nextafter(nodes["high"], np.inf), np.tile(np.arange(64.0), len(sets))]
        order = np.lexsort((joined := np.concatenate(edges), owners))
        owners, joined, is_new = owners[order], joined[order], np.ones(len(order), bool)
        is_new[1:] = (owners[1:] != owners[:-1]) | (joined[1:] != joined[:-1])
        columns, starts = np.unique(owners[is_new], return_index=True)
        shape = (count := int(is_new.sum())) + 2 * len(columns), len(forest.roots)
        if shape[0] * shape[1] > MOST_MASKS:
            return None
        blank = np.full(shape, 2**_BITS - 1, np.uint32), np.zeros((shape[1], _BITS), np.int32)
        masks = cls(columns, np.append(starts, count), joined[is_new], *blank)
        return masks if _fill(masks, forest.roots, nodes, np.searchsorted(columns, nodes["column"])) else None

    def total(self, cells: Floats, values: Floats) -> Floats:
        """As `Forest.total`."""
        return _total(*self, np.ascontiguousarray(cells), values)


@kernel
def _fill(own: Masks, roots: Ints, nodes: Records, columns: Ints) -> bool:
    """Says whether the trees fit. `columns` has each node's place among those of the masks."""
    _, starts, edges, masks, leaves = own
    places, children, below = (
        np.empty(2 * _BITS, np.int64),
        np.empty(2 * _BITS, np.int64),
        np.empty(2 * _BITS, np.int64),
    )
    for tree, root in enumerate(roots):
        places[0], count, at, bit = root, 1, 0, 1
        while at < count:
            if places[at] < 0:
                below[at], leaves[tree, (bit * _DE_BRUIJN >> 27) % _BITS] = bit, ~places[at]
                bit *= 2
            else:
                node = nodes[places[at]]
                if count + 2 >= 2 * _BITS or (
                    node["missing"] != node["inside"] and node["missing"] != node["outside"]
                ):
                    return False
                children[at], places[count], places[count + 1] = count, node["inside"], node["outside"]
                count += 2
            at += 1
        for at in range(count - 1, -1, -1):
            if places[at] < 0:
                continue
            node, on = nodes[places[at]], columns[places[at]]
            if_inside, if_outside = below[children[at]], below[children[at] + 1]
            below[at] = if_inside | if_outside
            for edge in range(starts[on] - 1, starts[on + 1] + 1):
                inside = node["missing"] == node["inside"]
                if edge < starts[on + 1]:
                    value = edges[edge] if edge >= starts[on] else -np.inf
                    inside = node["low"] <= value <= node["high"]
                    inside |= 0 <= value < 64 and bool(node["members"] >> np.uint64(value) & np.uint64(1))
                masks[edge + 2 * on + 1, tree] &= 2**_BITS - 1 - (if_outside if inside else if_inside)
        for edge in range(starts[1] + 2 if len(columns) else 0):  # no other bit is a leaf
            masks[edge, tree] &= below[0]
    return True


@kernel
def _total(
    columns: Ints, starts: Ints, edges: Floats, masks: Ints, leaves: Ints, cells: Floats, values: Floats
) -> Floats:
    totals, left = np.zeros((len(cells), values.shape[1])), np.empty(len(leaves), np.uint32)
    for row in range(len(cells)):
        left.fill(2**_BITS - 1 if len(columns) else 1)
        for on in range(len(columns)):
            value, edge, count = cells[row, columns[on]], starts[on], starts[on + 1] - starts[on] + 1
            while count > 1:
                half = count // 2
                edge += half * (edges[np.uint64(edge + half - 1)] <= value)
                count -= half
            place = np.uint64((starts[on + 1] + 1 if np.isnan(value) else edge) + 2 * on)
            for tree in range(len(left)):
                left[tree] &= masks[place, tree]
        for output in range(values.shape[1]):
            total = 0.0
            for tree in range(len(left)):
                leaf = leaves[tree, np.uint64((np.int64(left[tree]) * _DE_BRUIJN >> 27) & (_BITS - 1))]
                total += values[np.uint32(leaf), output]
            totals[row, output] = total
    return totals
