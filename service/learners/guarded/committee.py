"""The committee: the pairs that are admitted as experts, and how each has fared since."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints, Records, as_records
from oracles.checks import LARGEST, LARGEST_COUNT, bounded, shaped, whole
from oracles.groups.base import Group
from oracles.hypotheses.trees import Tree
from oracles.pairs import ASLEEP, CompiledPairs, Pair
from oracles.table import Table
from oracles.tags import is_allowed
from service.features.naming import Naming
from service.features.traces import Traces
from service.learners import tuning
from service.learners.guarded.correctors import (
    FIXED_DIRECTIONS,
    Gaussians,
    fresh_coefficients,
)
from service.learners.guarded.minimax import LAG, RECORD, fresh_weight
from service.learners.guarded.sleeping import ADVISES_ACTION, FOLLOWS_BASELINE
from service.learners.tuning import (
    CLEAR,
    LEAST_VARIANCE,
    OPEN_PLACES,
    SAME_ADVICE,
    SPENT,
    STRONG,
    WEAK,
    YOUTH,
)


class Expert(NamedTuple):
    """A pair on the committee."""

    pair: Pair
    since: int
    """The round at which it was admitted."""
    reserved: bool = False
    """Whether it is a declared group's own expert, which stays however it fares."""
    target: int = ADVISES_ACTION
    """What its hypothesis advises: see `sleeping`."""
    number: int = 0
    """How many were admitted before it."""

    @property
    def follows_baseline(self) -> bool:
        """Whether it advises what the baseline does, in place of its hypothesis."""
        return self.target == FOLLOWS_BASELINE


class Found(NamedTuple):
    """A pair from the search."""

    pair: Pair
    target: int
    evidence: float


def _first_variance(found: Found) -> float:
    return min(LEAST_VARIANCE + tuning.VARIANCE_GROWTH * max(found.evidence, 0) ** 2, 1)


def read_record(rows: object, experts: int) -> Records:
    """The stored record of so many experts.

    One that gave a label no chance at all is infinitely far behind.
    """
    record = as_records(shaped(rows, "the experts' record", (experts, RECORD.itemsize // 8)), RECORD)
    bounded(record["regret"], "the experts' regrets", -np.inf)
    bounded(record["variation"], "the experts' variation", 0, np.inf)
    bounded(record["rounds"], "the experts' rounds", 0, LARGEST_COUNT)
    bounded(record["weight"], "the experts' weights", 0)
    bounded(record["log_weight"], "the experts' weights in log loss", -np.inf, 3 * np.log(LARGEST))
    return record


class Committee:
    """`record` has a row for each expert, and so have the `coefficients`, after their fixed rows.

    Where a method takes `shares`, they say how much each corrector now counts in the forecast.
    """

    def __init__(self, priors: Records) -> None:
        """`priors` are the correctors'."""
        self._correctors, self._priors, self.admitted = priors, priors, 0
        self.record, self.lag = np.zeros(0, RECORD), np.zeros(1, LAG)
        self.coefficients, self.own_log_weight = fresh_coefficients(priors, []), np.zeros(1)
        self._set_experts([])

    def advice(self, table: Table, baseline_actions: Ints) -> Ints:
        """`advice[row, expert]`. A baseline's expert is asleep where `baseline_actions` is."""
        advice = self._compiled.advice(table)
        outside = advice[:, self._following] == ASLEEP
        advice[:, self._following] = np.where(outside, ASLEEP, baseline_actions[:, None])
        return advice

    def admit(self, experts: Sequence[Expert], variances: Sequence[float]) -> None:
        """Admit pairs with a clean record. Each one's coefficient starts at 0, with its variance."""
        self.record = np.concatenate([self.record, self._fresh_record(experts)])
        self.coefficients = Gaussians(
            *np.concatenate([self.coefficients, fresh_coefficients(self._priors, variances, False)], axis=1)
        )
        self._set_experts([*self.experts, *self._numbered(experts)])

    def declare(self, groups: Sequence[Group], since: int, features: frozenset[str] | None = None) -> None:
        """Admit the baseline on each declared group, and dismiss the pairs that the settings now rule out."""
        declared, ruled_out = {group: group for group in groups}, set()
        for at, expert in enumerate(self.experts):
            if named := declared.get(expert.pair.group):
                self.experts[at] = expert._replace(pair=Pair(named, expert.pair.hypothesis))
            elif expert.reserved or not all(is_allowed(f, features) for f in expert.pair.group.features):
                ruled_out.add(at)
        self._dismiss(ruled_out)
        guarded = {expert.pair.group for expert in self.experts if expert.follows_baseline}
        experts = [
            Expert(Pair(g, Tree(0)), since, True, FOLLOWS_BASELINE) for g in declared if g not in guarded
        ]
        self.admit(experts, [LEAST_VARIANCE] * len(experts))

    def reserve(self, pair: Pair, since: int) -> None:
        """Reserve a place for a declared group's latest hypothesis. The one before must now compete."""
        places = [
            at
            for at, e in enumerate(self.experts)
            if e.pair.group == pair.group and e.target == ADVISES_ACTION
        ]
        for at in places:
            self.experts[at] = self.experts[at]._replace(reserved=self.experts[at].pair == pair)
        if not any(self.experts[at].reserved for at in places):
            self.admit([Expert(pair, since, reserved=True)], [LEAST_VARIANCE])

    def elect(self, found: Sequence[Found], recent: Table, rounds: int, shares: Floats) -> None:
        """Admit the pairs, given best first, that are new; and make room for them."""
        twins, known = self._twins(found, recent), len(self.experts)
        for item, twin in zip(found, twins, strict=True):
            if twin < known:  # it is found again, so it has not been corrected fast enough
                variances = self.coefficients.variance[FIXED_DIRECTIONS + twin]
                np.maximum(variances, _first_variance(item) * self._priors["expert"], out=variances)
        novel = [item for at, item in enumerate(found) if twins[at] == known + at][: OPEN_PLACES // 2]
        standing = self.record["regret"] / np.sqrt(self.record["variation"] + 1e-30)
        strength = self._strength(shares)
        youth = np.exp([(expert.since - rounds) / YOUTH for expert in self.experts])
        worth = np.maximum(standing, 0) + strength / WEAK + youth
        unreserved = [
            at for at in np.argsort(-worth, kind="stable").tolist() if not self.experts[at].reserved
        ]
        useful = [at for at in unreserved if standing[at] > -SPENT or strength[at] > WEAK]
        self._dismiss(set(unreserved).difference(useful[: OPEN_PLACES - len(novel)]))
        if novel:
            experts = [Expert(item.pair, rounds, False, item.target) for item in novel]
            self.admit(experts, [*map(_first_variance, novel)])

    def start_afresh(self, since: int) -> None:
        """Admit every pair anew: a record kept under other costs says nothing."""
        self.record = self._fresh_record(self.experts)
        self._set_experts(self._numbered([expert._replace(since=since) for expert in self.experts]))

    def dismiss_naming(self, traces: Traces) -> None:
        """Dismiss the pairs that name an erased value.

        The settings name a declared group, so the baseline's stay.
        """
        self._dismiss(
            {
                at
                for at, e in enumerate(self.experts)
                if not e.follows_baseline and traces.are_in(e.pair.to_data())
            }
        )

    def forget_coefficients(self) -> None:
        """Let the forecast start again from its fits alone."""
        self.coefficients = fresh_coefficients(self._priors, [LEAST_VARIANCE] * len(self.experts))

    def keep_versions(self, count: int, fresh: int | None = None) -> None:
        """Have coefficients for so many versions of the baseline, and start those of one afresh."""
        earlier, size = self.coefficients, len(self._correctors)
        if fresh is None and count * size == len(self._priors):
            return
        self._priors = np.tile(self._correctors, count)
        self.forget_coefficients()
        kept = [at for at in range(min(earlier.mean.shape[1], count * size)) if at // size != fresh]
        for new, old in zip(self.coefficients, earlier, strict=True):
            new[:, kept] = old[:, kept]

    def leading(self, shares: Floats) -> list[Group]:
        """The groups that clearly move the forecast, the strongest first."""
        strength = self._strength(shares)
        order = [at for at in np.argsort(-strength, kind="stable") if strength[at] > CLEAR]
        groups = dict.fromkeys(self.experts[at].pair.group for at in order)
        return [group for group in groups if group.features]

    def corrections(self, shares: Floats, naming: Naming, rule: Callable[[Expert], str]) -> list[Data]:
        """Each group with a real say, by coefficient or by vote. `weight` is the larger, from 0 to 1."""
        votes = np.where(self.targets < 0, 1 - 1 / np.maximum(self.record["weight"], 1), 0)
        say = np.minimum(np.maximum(self._strength(shares), votes), 1)
        found: dict[Group, Data] = {}
        for at in np.argsort(-say, kind="stable"):
            expert, record = self.experts[at], self.record[at]
            if say[at] > STRONG and not expert.follows_baseline and expert.pair.group not in found:
                found[expert.pair.group] = naming.group(expert.pair.group).to_data() | {
                    "rule": rule(expert),
                    "weight": float(say[at]),
                    "regret": float(record["regret"]),
                    "rounds": int(record["rounds"]),
                    "since_round": expert.since,
                }
        return list(found.values())

    def named(self, influences: Floats, naming: Naming) -> list[list[str]]:
        """For each row, the groups whose experts had an influence there, the greatest first."""
        groups: list[list[str]] = [[] for _ in range(len(influences))]
        rows, experts = influences.nonzero()
        for at in np.argsort(-influences[rows, experts], kind="stable"):
            name = naming.name(self.experts[experts[at]].pair.group)
            if name not in groups[rows[at]]:
                groups[rows[at]].append(name)
        return groups

    def structure(self) -> Data:
        """What only a refresh changes."""
        return {"experts": [[e.pair.to_data(), *e[1:]] for e in self.experts], "admitted": self.admitted}

    def load_structure(self, data: Data, classes: int, actions: int, offsets: int) -> None:
        """The inverse of `structure`, for a model with so many outputs, and actions and offsets to advise."""
        self.admitted = whole(data["admitted"], "the number of experts admitted")
        experts = [Expert(Pair.from_data(pair), *rest) for pair, *rest in data["experts"]]
        for expert in experts:
            whole(expert.since, "an expert's first round")
            whole(expert.number, "an expert's number")
            whole(expert.target, "an expert's target", FOLLOWS_BASELINE, classes - 1)
            expert.pair.check(actions if expert.target < 0 else offsets)
        self._set_experts(experts)
        self.coefficients = fresh_coefficients(self._priors, [0.0] * len(self.experts))

    def _fresh_record(self, experts: Sequence[Expert]) -> Records:
        record = np.zeros(len(experts), RECORD)
        record["weight"] = fresh_weight(float(self.lag["allowed"][0]))
        record["log_weight"] = [
            0.0 if expert.follows_baseline else np.log(tuning.FIRST_WEIGHT) for expert in experts
        ]
        return record

    def _numbered(self, experts: Sequence[Expert]) -> list[Expert]:
        self.admitted += len(experts)
        return [e._replace(number=number) for number, e in enumerate(experts, self.admitted - len(experts))]

    def _twins(self, found: Sequence[Found], recent: Table) -> list[int]:
        """For each pair, the first of the experts and of these whose advice on recent rows is the same."""
        if not found:
            return []
        pairs, known = CompiledPairs([item.pair for item in found]), len(self.experts)
        advice = np.concatenate([self._compiled.advice(recent), pairs.advice(recent)], axis=1)
        advice, targets = (
            advice.T.astype(np.int8, order="C"),
            np.append(self.targets, [f.target for f in found]),
        )
        sizes, rivals = (advice != ASLEEP).sum(axis=1), np.arange(len(advice)) < known
        twins = []
        for at in range(known, len(advice)):
            within = advice[:, advice[at] != ASLEEP]
            union = sizes + sizes[at] - (within != ASLEEP).sum(axis=1)
            alike = (within == within[at]).sum(axis=1) >= SAME_ADVICE * union
            rivals[at] = True
            twins.append(int((rivals & alike & (targets == targets[at])).argmax()))
            rivals[at] = twins[-1] == at
        return twins

    def _strength(self, shares: Floats) -> Floats:
        """How much of each expert's advice the forecast takes."""
        weights = np.exp(self.record["log_weight"]) * (self.targets >= 0)
        strength: Floats = self.coefficients.mean[FIXED_DIRECTIONS:] @ shares + weights / (1 + weights)
        return strength

    def _dismiss(self, places: set[int]) -> None:
        if places:
            kept = [at for at in range(len(self.experts)) if at not in places]
            self.record = self.record[kept]
            directions = [*range(FIXED_DIRECTIONS), *(FIXED_DIRECTIONS + at for at in kept)]
            self.coefficients = Gaussians(*np.take(self.coefficients, directions, axis=1))
            self._set_experts([self.experts[at] for at in kept])

    def _set_experts(self, experts: list[Expert]) -> None:
        self.experts = experts
        self.targets = np.array([expert.target for expert in experts], np.int64)
        self.numbers = np.array([expert.number for expert in experts], np.int64)
        self._compiled = CompiledPairs([expert.pair for expert in experts])
        self._following = np.flatnonzero(self.targets == FOLLOWS_BASELINE)
