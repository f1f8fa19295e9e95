"""A group with a hypothesis for it, and many such pairs asked for their advice at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from oracles.arrays import Data, Ints
from oracles.checks import whole
from oracles.forest import ForestBuilder
from oracles.groups.base import Conjunction, Group
from oracles.groups.registry import group_from_data
from oracles.hypotheses.base import Hypothesis
from oracles.hypotheses.registry import hypothesis_from_data
from oracles.hypotheses.trees import Tree
from oracles.table import Table

ASLEEP = -1
"""A pair's advice on a context outside its group."""


@dataclass(frozen=True)
class Pair:
    """The claim that on this group, this hypothesis does better than the learner."""

    group: Group
    hypothesis: Hypothesis

    def advice(self, table: Table) -> Ints:
        """The hypothesis's action on the group's rows, and `ASLEEP` on the others."""
        return np.where(self.group.holds(table), self.hypothesis.act(table), ASLEEP)

    def check(self, actions: int) -> None:
        """Raise `Damaged` if it could advise an action beyond so many."""
        whole(self.hypothesis.highest_action, "a hypothesis's action", 0, actions - 1)

    def to_data(self) -> Data:
        """Plain data."""
        return {"group": self.group.to_data(), "hypothesis": self.hypothesis.to_data()}

    @classmethod
    def from_data(cls, data: Data) -> "Pair":
        """The inverse of `to_data`."""
        return cls(group_from_data(data["group"]), hypothesis_from_data(data["hypothesis"]))


class CompiledPairs:
    """Some pairs, with those made of conditions alone compiled into one forest."""

    def __init__(self, pairs: Sequence[Pair] = ()) -> None:
        self.pairs = tuple(pairs)
        self._compile((), {})

    def advice(self, table: Table) -> Ints:
        """`advice[row, pair]`, as each pair would give it."""
        if table.features != self._features:
            self._compile(table.features, table.positions)
        advice = self._forest.leaves(table)
        advice += ASLEEP
        for at in self._uncompiled:
            advice[:, at] = self.pairs[at].advice(table)
        return advice

    def _compile(self, features: tuple[str, ...], positions: Mapping[str, int]) -> None:
        builder, roots, uncompiled = ForestBuilder(positions), [], []
        for at, pair in enumerate(self.pairs):
            place = asleep = ~0
            if features and isinstance(pair.group, Conjunction) and isinstance(pair.hypothesis, Tree):
                place = pair.hypothesis.fold(lambda action: ~(action - ASLEEP), builder.branch)
                for condition in reversed(pair.group.conditions):
                    place = builder.branch(condition, place, asleep)
            else:
                uncompiled.append(at)
            roots.append(place)
        self._forest, self._uncompiled, self._features = builder.build(roots), uncompiled, features
