"""Groups that a person can read: a few conditions joined by "and"."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from oracles.arrays import Bools, Data, Floats
from oracles.bins import Sample
from oracles.conditions import Condition
from oracles.groups.base import Group, GroupClass
from oracles.groups.beam import beam_search
from oracles.table import Table

BEAM_WIDTH = 3


@dataclass(frozen=True)
class Conjunction(Group):
    """The contexts that satisfy every condition. With none, it is everyone."""

    kind: ClassVar[str] = "conjunction"
    conditions: tuple[Condition, ...] = ()
    name: str | None = field(default=None, compare=False)

    @classmethod
    def tidy(cls, conditions: list[Condition]) -> Self:
        """The group without the conditions that others imply, in one order whatever the order given."""
        kept = [c for c in set(conditions) if not any(_implies(other, c) for other in conditions)]
        return cls(tuple(sorted(kept, key=lambda c: (c.feature, c.op != ">", str(c)))))

    def holds(self, table: Table) -> Bools:
        rows = np.ones(len(table), bool)
        for condition in self.conditions:
            rows &= condition.holds(table)
        return rows

    @property
    def features(self) -> frozenset[str]:
        return frozenset(condition.feature for condition in self.conditions)

    def __str__(self) -> str:
        return self.name or " and ".join(map(str, self.conditions)) or "everyone"

    def to_data(self) -> Data:
        return {"kind": self.kind, "name": str(self), "where": [c.to_data() for c in self.conditions]}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        return cls(tuple(map(Condition.from_data, data["where"])), data.get("name"))


@dataclass(frozen=True)
class Conjunctions(GroupClass):
    """Every conjunction of up to `depth` conditions. The search is exact for one, and a beam beyond."""

    def best(
        self, sample: Sample, weights: Floats, rng: np.random.Generator, *, standardise: bool = False
    ) -> Group:
        bins, candidates = sample.bins, sample.bins.candidates
        if self.features is not None:
            allowed = np.array([column.feature in self.features for column in bins.columns], bool)
            candidates = candidates.where(allowed[candidates.column])
        weights = np.ascontiguousarray(weights, np.float64)
        path = beam_search(
            sample.codes, bins.offsets, *candidates, weights, self.depth, BEAM_WIDTH, standardise
        )
        return Conjunction.tidy([bins.condition(candidates, index) for index in path if index >= 0])


def _implies(a: Condition, b: Condition) -> bool:
    if a == b or a.feature != b.feature:
        return False
    if a.op == "==":
        return b.op == "!=" and a.value != b.value
    if a.op == b.op and isinstance(a.value, float) and isinstance(b.value, float):
        return (a.op == "<=" and a.value < b.value) or (a.op == ">" and a.value > b.value)
    return False
