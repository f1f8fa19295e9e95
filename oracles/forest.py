"""Many decision trees in two flat arrays, so that one compiled loop sends rows through all of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints, Records, kernel, record_type
from oracles.checks import bounded, checked, require, shaped
from oracles.conditions import Condition, Interval
from oracles.table import Table

NODE = record_type(
    column=np.int32,
    outside=np.int32,
    inside=np.int32,
    missing=np.int32,
    low=float,
    high=float,
    members=np.uint64,
)
"""A node tests whether its column's cell is from `low` to `high`, and has a place to go to in each case.

One with `members` tests instead whether the bit is set whose number, below 64, is in the cell.
"""

_LINKS, _INTERVAL = ["column", "outside", "inside", "missing"], ["low", "high"]


class Forest(NamedTuple):
    """A place is a node's index, or for the leaf numbered n, `~n`. Trees may share nodes."""

    roots: Ints
    nodes: Records

    def to_data(self) -> list[Any]:
        """Plain data: the roots, the nodes' links, their intervals, and their members."""
        return [
            self.roots,
            *(np.stack([self.nodes[f] for f in part], axis=1) for part in (_LINKS, _INTERVAL)),
            self.nodes["members"].copy(),
        ]

    @classmethod
    def from_data(cls, data: list[Any]) -> "Forest":
        """The inverse of `to_data`. A stored node leads only to later ones, so every descent ends."""
        roots, links, intervals, members = data
        size, least = len(shaped(links, "the trees' links", (None, len(_LINKS)), np.signedinteger)), -(2**31)
        checked(roots, "the trees' roots", (None,), least, size - 1, np.signedinteger)
        bounded(links[:, 0], "the trees' columns", 0, ~least)
        places = bounded(links[:, 1:], "the trees' links", least, size - 1)
        require(((places < 0) | (places > np.arange(size)[:, None])).all(), "the order of the trees' nodes")
        checked(intervals, "the trees' intervals", (size, len(_INTERVAL)), -np.inf, np.inf)
        shaped(members, "the trees' sets", (size,), np.uint64)
        nodes = np.empty(len(links), NODE)
        nodes["members"] = members
        for field, values in zip(_LINKS + _INTERVAL, [*links.T, *intervals.T], strict=True):
            nodes[field] = values
        return cls(np.array(roots, np.int32), nodes)

    def check_leaves(self, count: int) -> None:
        """Raise `Damaged` if it leads to a leaf beyond so many."""
        for places in (self.roots, *(self.nodes[field] for field in _LINKS[1:])):
            bounded(places, "the trees' leaves", -count, len(self.nodes))

    def leaves(self, table: Table) -> Ints:
        """The number of the leaf that each row reaches in each tree."""
        return _descend(np.ascontiguousarray(table.cells), self.roots, self.nodes)

    def total(self, table: Table, values: Floats) -> Floats:
        """For each row, the sum of `values[leaf]` over the leaves that it reaches."""
        return _add_up(self.leaves(table), values)


@dataclass
class ForestBuilder:
    """Builds a forest from the leaves up, for tables whose features have these columns."""

    positions: Mapping[str, int]

    def __post_init__(self) -> None:
        self._nodes: list[tuple[float, ...]] = []

    def branch(self, condition: Condition, yes: int, no: int) -> int:
        """The place that leads to `yes` where the condition holds, and else to `no`."""
        missing = yes if condition.op == "missing" else no
        column = self.positions.get(condition.feature)
        if column is None:
            return missing
        inside, place = (no, yes) if condition.negated else (yes, no)
        for interval in condition.intervals or [Interval(np.inf, np.inf)]:
            self._nodes.append((column, place, inside, missing, *interval, 0))
            place = len(self._nodes) - 1
        return place

    def build(self, roots: list[int]) -> Forest:
        """The forest of the trees that start at these places."""
        return Forest(np.array(roots, np.int32), np.array(self._nodes, NODE))


@kernel
def _descend(cells: Floats, roots: Ints, nodes: Records) -> Ints:
    """All trees step down together: with no branch to mispredict, that is twice as fast as one by one."""
    leaves, walking = np.empty((len(cells), len(roots)), np.int32), np.empty(len(roots), np.uint32)
    for row in range(len(cells)):
        places, values, count = leaves[row], cells[row], np.uint64(0)
        for tree in range(len(roots)):
            places[tree], walking[count] = roots[tree], tree
            count += np.uint64(roots[tree] >= 0)
        while count:
            waiting, count = count, np.uint64(0)
            for tree in walking[:waiting]:
                node = nodes[np.uint32(places[tree])]
                value, place = values[np.uint32(node["column"])], node["outside"]
                inside = (value >= node["low"]) & (value <= node["high"])
                inside |= bool(node["members"] >> np.uint64(value if node["members"] else 0.0) & np.uint64(1))
                place += inside * (node["inside"] - place) + np.isnan(value) * (node["missing"] - place)
                places[tree] = place
                walking[count] = tree
                count += np.uint64(place >= 0)
        for tree in range(len(roots)):
            places[tree] = ~places[tree]
    return leaves


@kernel
def _add_up(leaves: Ints, values: Floats) -> Floats:
    totals = np.zeros((len(leaves), values.shape[1]))
    for row in range(len(leaves)):
        for output in range(values.shape[1]):
            total = 0.0
            for leaf in leaves[row]:
                total += values[np.uint32(leaf), output]
            totals[row, output] = total
    return totals
