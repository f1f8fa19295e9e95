"""Groups that a person can read: a few conditions joined by "and"."""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from oracles.arrays import Floats, Ints
from oracles.bins import Bins, Sample
from oracles.conditions import Condition
from oracles.groups.base import Conjunction, Group, GroupClass
from oracles.groups.beam import beam_search
from oracles.tags import is_allowed


@dataclass(frozen=True)
class Conjunctions(GroupClass):
    """Every conjunction of up to `depth` conditions. The search is exact for one, and a beam beyond."""

    def best(self, sample: Sample, weights: Floats, rng: np.random.Generator) -> Group:
        bins, candidates = sample.bins, sample.bins.candidates
        if self.features is not None:
            allowed = np.array([is_allowed(column.feature, self.features) for column in bins.columns], bool)
            candidates = candidates.where(allowed[candidates.column])
        weights = np.ascontiguousarray(weights, np.float64)
        prices = np.array([self.prices.get(column.feature, 0.0) for column in bins.columns])
        path = beam_search(sample.codes, bins.offsets, candidates, weights, self.depth, prices)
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
            if is_allowed(condition.feature, self.features):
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
