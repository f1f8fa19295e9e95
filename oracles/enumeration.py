"""Small finite classes, listed in full."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oracles.arrays import Bools, Floats, Ints
from oracles.bins import Bins
from oracles.groups.base import Conjunction, GroupClass
from oracles.groups.declared import Declared
from oracles.hypotheses.base import Hypothesis, HypothesisClass
from oracles.hypotheses.trees import Tree
from oracles.pairs import ASLEEP, CompiledPairs, Pair
from oracles.table import Table

MOST_PAIRS = 1_000_000
MOST_HYPOTHESES = 20_000
_BLOCK_CELLS = 2**21


class TooMany(ValueError):
    """Classes that are too large to list. The message says how large."""


@dataclass(frozen=True, eq=False)
class GroupList:
    """Group i is the intersection of the parts in `picks[i]`, where -1 is everyone. Group 0 is everyone."""

    parts: list[Conjunction]
    picks: Ints

    @classmethod
    def of(cls, groups: GroupClass, bins: Bins, most: int) -> "GroupList":
        """The class's groups and the declared ones. Raises `TooMany` if they are more than `most`."""
        if (size := group_count(groups, bins)) > most:
            raise TooMany(f"G has {size:,} groups, and at most {most:,} can be listed.")
        parts, picks = groups.listing(bins)
        if size == len(picks):
            return cls(parts, picks)
        more = np.full((len(groups.declared), picks.shape[1]), -1)
        more[:, 0] = len(parts) + np.arange(len(more))
        return cls([*parts, *groups.declared], np.concatenate([picks, more]))

    def __len__(self) -> int:
        return len(self.picks)

    def __getitem__(self, at: int) -> Conjunction:
        parts = [self.parts[part] for part in self.picks[at] if part >= 0]
        return parts[0] if len(parts) == 1 else Conjunction.tidy([c for p in parts for c in p.conditions])

    def members(self, table: Table) -> Bools:
        """`members[row, group]`."""
        inside, picks = self._compiled.advice(table) != ASLEEP, self.picks
        members: Bools = inside[:, picks[:, 0]]
        for column in picks.T[1:]:
            members &= inside[:, column]
        return members

    def keys(self) -> list[Hashable]:
        """For each group, what identifies it in any listing."""
        return [frozenset(self.parts[part] for part in pick if part >= 0) for pick in self.picks.tolist()]

    @cached_property
    def _compiled(self) -> CompiledPairs:
        return CompiledPairs([Pair(part, Tree(0)) for part in (*self.parts, Conjunction())])


@dataclass(frozen=True, eq=False)
class Enumeration:
    """All of G × H, as its two factors."""

    groups: GroupList
    hypotheses: list[Hypothesis]

    @classmethod
    def of(cls, groups: GroupClass, hypotheses: HypothesisClass, bins: Bins, actions: int) -> "Enumeration":
        """Raises `TooMany`, before listing anything, for more than `MOST_PAIRS` pairs."""
        rules, size = hypotheses.size(bins, actions), group_count(groups, bins)
        if rules is None:
            raise TooMany("H is infinite, or far too large to list; only `constants` and `stumps` can be.")
        if size * rules > MOST_PAIRS or rules > MOST_HYPOTHESES:
            raise TooMany(
                f"G × H is too large: {size * rules:,} pairs ({size:,} groups × {rules:,} hypotheses), "
                f"and at most {MOST_PAIRS:,} pairs and {MOST_HYPOTHESES:,} hypotheses can be listed."
            )
        return cls(GroupList.of(groups, bins, MOST_PAIRS), hypotheses.listing(bins, actions))

    def actions(self, table: Table) -> Ints:
        """`actions[row, hypothesis]`."""
        return self._compiled.advice(table)

    def totals(self, table: Table, amounts: Floats) -> Floats:
        """`totals[i, g, h]`: the sum of `amounts[i, row, h(row)]` over the rows in g."""
        totals = np.zeros((len(amounts), len(self.groups), len(self.hypotheses)))
        step = max(1, _BLOCK_CELLS // max(totals.shape))
        for rows in (slice(start, start + step) for start in range(0, len(table), step)):
            members = self.groups.members(table.take(rows)).T.astype(np.float64)
            totals += members @ np.take_along_axis(
                amounts[:, rows], self.actions(table.take(rows))[None], axis=2
            )
        return totals

    @cached_property
    def _compiled(self) -> CompiledPairs:
        return CompiledPairs([Pair(Conjunction(), hypothesis) for hypothesis in self.hypotheses])


def group_count(groups: GroupClass, bins: Bins) -> int:
    """How many groups a class has, with the declared ones. Raises `TooMany` if it is infinite."""
    size = groups.size(bins)
    if size is None:
        raise TooMany("G is infinite; only `declared` and `conjunctions` can be listed.")
    return size if isinstance(groups, Declared) else size + len(groups.declared)
