"""Groups that a person can read: a few conditions joined by "and"."""

from dataclasses import dataclass, field
from itertools import combinations
from math import comb
from typing import ClassVar, Self

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints
from oracles.bins import Bins, Sample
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

    def size(self, bins: Bins) -> int:
        counts = [1] + [0] * self.depth
        for conditions in self._conditions(bins):
            exclusions, cuts = (sum(c.op == op for c in conditions) for op in ("!=", ">"))
            own = [1, len(conditions), *(comb(exclusions, k) for k in range(2, self.depth + 2))]
            own[2] += comb(cuts, 2)
            counts = [sum(counts[k - j] * own[j] for j in range(k + 1)) for k in range(self.depth + 1)]
        return sum(counts)

    def listing(self, bins: Bins) -> tuple[list[Conjunction], Ints]:
        """Those that contradict themselves, or in which one condition implies another, are left out."""
        parts: list[Conjunction] = []
        by_length: list[list[tuple[int, ...]]] = [[()], *([] for _ in range(self.depth))]
        for conditions in self._conditions(bins):
            clauses = [tuple(len(parts) + at for at in clause) for clause in _clauses(conditions, self.depth)]
            for length in range(self.depth, 0, -1):
                for clause in (clause for clause in clauses if len(clause) <= length):
                    by_length[length] += [earlier + clause for earlier in by_length[length - len(clause)]]
            parts += [Conjunction((condition,)) for condition in conditions]
        picks = [pick + (-1,) * (self.depth - len(pick)) for picks in by_length for pick in picks]
        return parts, np.array(picks, np.int32)

    def _conditions(self, bins: Bins) -> list[list[Condition]]:
        """The single conditions on each feature that groups may use."""
        by_feature: dict[str, list[Condition]] = {}
        for at in range(len(bins.candidates.column)):
            condition = bins.condition(bins.candidates, at)
            if self.features is None or condition.feature in self.features:
                by_feature.setdefault(condition.feature, []).append(condition)
        return list(by_feature.values())


def _clauses(conditions: list[Condition], depth: int) -> list[tuple[int, ...]]:
    """What a conjunction can say of one feature: one condition, several exclusions, or a range."""
    exclusions, above, below = (
        [at for at, condition in enumerate(conditions) if condition.op == op] for op in ("!=", ">", "<=")
    )
    clauses: list[tuple[int, ...]] = [(at,) for at in range(len(conditions))]
    for length in range(2, depth + 1):
        clauses += combinations(exclusions, length)
    if depth > 1:
        clauses += [(above[low], below[high]) for low, high in combinations(range(len(above)), 2)]
    return clauses


def _implies(a: Condition, b: Condition) -> bool:
    if a == b or a.feature != b.feature:
        return False
    if a.op == "==":
        return b.op == "!=" and a.value != b.value
    if a.op == b.op and isinstance(a.value, float) and isinstance(b.value, float):
        return (a.op == "<=" and a.value < b.value) or (a.op == ">" and a.value > b.value)
    return False
