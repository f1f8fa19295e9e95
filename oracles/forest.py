"""Many decision trees in two flat arrays, so that one compiled loop sends rows through all of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints, kernel
from oracles.conditions import Condition, Interval
from oracles.table import Table


class Forest(NamedTuple):
    """A place is a node's index, or for the leaf numbered n, `~n`. Trees may share nodes."""

    roots: Ints
    links: Ints
    """For each node: its column, then the place for a cell outside its interval, inside it, and missing."""
    intervals: Floats

    def leaves(self, table: Table) -> Ints:
        """The number of the leaf that each row reaches in each tree."""
        return _descend(np.ascontiguousarray(table.cells), self.roots, self.links, self.intervals)

    def total(self, table: Table, values: Floats) -> Floats:
        """For each row, the sum of `values[leaf]` over the leaves that it reaches."""
        return _add_up(self.leaves(table), values)


@dataclass
class ForestBuilder:
    """Builds a forest from the leaves up, for tables whose features have these columns."""

    positions: Mapping[str, int]

    def __post_init__(self) -> None:
        self._links: list[tuple[int, int, int, int]] = []
        self._intervals: list[tuple[float, float]] = []

    def branch(self, condition: Condition, yes: int, no: int) -> int:
        """The place that leads to `yes` where the condition holds, and else to `no`."""
        missing = yes if condition.op == "missing" else no
        column = self.positions.get(condition.feature)
        if column is None:
            return missing
        inside, place = (no, yes) if condition.negated else (yes, no)
        for interval in condition.intervals or [Interval(np.inf, np.inf)]:
            self._links.append((column, place, inside, missing))
            self._intervals.append(interval)
            place = len(self._links) - 1
        return place

    def build(self, roots: list[int]) -> Forest:
        """The forest of the trees that start at these places."""
        links = np.array(self._links, np.int32).reshape(-1, 4)
        return Forest(np.array(roots, np.int32), links, np.array(self._intervals, np.float64).reshape(-1, 2))


@kernel
def _descend(cells: Floats, roots: Ints, links: Ints, intervals: Floats) -> Ints:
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
                node = np.uint32(places[tree])
                value = values[np.uint32(links[node, 0])]
                inside = (value >= intervals[node, 0]) & (value <= intervals[node, 1])
                places[tree] = place = links[node, np.uint32(1 + inside + 2 * np.isnan(value))]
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
