"""The committee: the pairs that are admitted as experts, and how each has fared since."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints, Records, as_records
from oracles.checks import LARGEST, LARGEST_COUNT, bounded, shaped, whole
from oracles.groups.base import Group
from oracles.hypotheses.trees import Tree
from oracles.pairs import ASLEEP, CompiledPairs, Pair
from oracles.table import Table
from service.features.naming import Naming
from service.features.traces import Traces
from service.learners.guarded.correctors import (
    FIXED_DIRECTIONS,
    Gaussians,
    fresh_coefficients,
)
from service.learners.guarded.minimax import LAG, RECORD, fresh_weight
from service.learners.guarded.sleeping import ADVISES_ACTION, FOLLOWS_BASELINE, LOG_FACTORS

OPEN_PLACES = 64
SAME_ADVICE = 0.9
"""Two pairs are one if they agree on this share of the recent rows that either holds."""

LEAST_VARIANCE, CHANCE_SURPRISE, VARIANCE_GROWTH = 0.01, 3.0, 0.15
"""A new coefficient starts at 0, with a variance that grows as its group's surprise exceeds mere chance."""

FIRST_WEIGHT = 0.05
"""A new pair's weight in the game in log loss, where our own forecast and the baseline start with 1."""

SPENT = 2.0
"""A pair with a weak coefficient is dismissed once the learner leads it by this many standard deviations."""
WEAK, CLEAR, STRONG = 0.1, 0.15, 0.25
YOUTH = 3000
"""For about this many rounds a new pair is preferred to one that has had its chance."""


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
    surprise: float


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

    offers: ClassVar[int] = len(LOG_FACTORS)
    """How many changes to the forecast an expert has to choose from."""
    least_variation: ClassVar[float] = 1.0

    def __init__(self) -> None:
        self.admitted = 0
        self.record, self.lag = np.zeros(0, RECORD), np.zeros(1, LAG)
        self.coefficients, self.own_log_weight = fresh_coefficients([]), np.zeros(1)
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
            *np.concatenate([self.coefficients, fresh_coefficients(variances, False)], axis=1)
        )
        self._set_experts([*self.experts, *self._numbered(experts)])

    def declare(self, groups: Sequence[Group], since: int, features: frozenset[str] | None = None) -> None:
        """Admit the baseline on each declared group, and dismiss the pairs that the settings now rule out."""
        declared, ruled_out = {group: group for group in groups}, set()
        for at, expert in enumerate(self.experts):
            if named := declared.get(expert.pair.group):
                self.experts[at] = expert._replace(pair=Pair(named, expert.pair.hypothesis))
            elif expert.reserved or (features is not None and not expert.pair.group.features <= features):
                ruled_out.add(at)
        self._dismiss(ruled_out)
        guarded = {expert.pair.group for expert in self.experts if expert.follows_baseline}
        experts = [
            Expert(Pair(g, Tree(0)), since, True, FOLLOWS_BASELINE) for g in declared if g not in guarded
        ]
        self.admit(experts, [LEAST_VARIANCE] * len(experts))

    def reserve(self, pair: Pair, since: int) -> None:
        """Reserve a place for a declared group's latest hypothesis. The one before must now compete."""
        own = [
            at
            for at, e in enumerate(self.experts)
            if e.pair.group == pair.group and e.target == ADVISES_ACTION
        ]
        for at in own:
            self.experts[at] = self.experts[at]._replace(reserved=self.experts[at].pair == pair)
        if not any(self.experts[at].reserved for at in own):
            self.admit([Expert(pair, since, reserved=True)], [LEAST_VARIANCE])

    def elect(self, found: Sequence[Found], recent: Table, rounds: int, shares: Floats) -> None:
        """Admit the pairs, given best first, that are new; and make room for them."""
        novel = [found[at] for at in self._novel(found, recent)][: OPEN_PLACES // 2]
        standing = self.record["regret"] / np.sqrt(self.record["variation"] + self.least_variation)
        strength = self._strength(shares)
        youth = np.exp([(expert.since - rounds) / YOUTH for expert in self.experts])
        worth = np.maximum(standing, 0) + strength / WEAK + youth
        unreserved = [
            at for at in np.argsort(-worth, kind="stable").tolist() if not self.experts[at].reserved
        ]
        useful = [at for at in unreserved if standing[at] > -SPENT or strength[at] > WEAK]
        self._dismiss(set(unreserved).difference(useful[: OPEN_PLACES - len(novel)]))
        if novel:
            beyond = np.maximum([item.surprise - CHANCE_SURPRISE for item in novel], 0)
            variances = np.minimum(LEAST_VARIANCE + VARIANCE_GROWTH * beyond**2, 1)
            self.admit([Expert(item.pair, rounds, False, item.target) for item in novel], variances.tolist())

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
        self.coefficients = fresh_coefficients([LEAST_VARIANCE] * len(self.experts))

    def leading(self, shares: Floats) -> list[Group]:
        """The groups that clearly move the forecast, the strongest first."""
        strength = self._strength(shares)
        order = [at for at in np.argsort(-strength, kind="stable") if strength[at] > CLEAR]
        groups = dict.fromkeys(self.experts[at].pair.group for at in order)
        return [group for group in groups if group.features]

    def corrections(self, shares: Floats, naming: Naming, labels: Sequence[str]) -> list[Data]:
        """Each group with a real say, by coefficient or by vote. `weight` is the larger, from 0 to 1."""
        votes = np.where(self.targets < 0, 1 - 1 / np.maximum(self.record["weight"], 1), 0)
        say = np.minimum(np.maximum(self._strength(shares), votes), 1)
        found: dict[Group, Data] = {}
        for at in np.argsort(-say, kind="stable"):
            expert, record = self.experts[at], self.record[at]
            if say[at] > STRONG and not expert.follows_baseline and expert.pair.group not in found:
                found[expert.pair.group] = naming.group(expert.pair.group).to_data() | {
                    "rule": self._rule(expert, naming, labels),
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

    def load_structure(self, data: Data, classes: int) -> None:
        """The inverse of `structure`, for a model with so many labels."""
        self.admitted = whole(data["admitted"], "the number of experts admitted")
        experts = [Expert(Pair.from_data(pair), *rest) for pair, *rest in data["experts"]]
        for expert in experts:
            whole(expert.since, "an expert's first round")
            whole(expert.number, "an expert's number")
            whole(expert.target, "an expert's target", FOLLOWS_BASELINE, classes - 1)
            expert.pair.check(classes if expert.target < 0 else self.offers)
        self._set_experts(experts)
        self.coefficients = fresh_coefficients([0.0] * len(self.experts))

    def _rule(self, expert: Expert, naming: Naming, labels: Sequence[str]) -> str:
        hypothesis = naming.rule(expert.pair.hypothesis)
        if expert.target < 0:
            return hypothesis.describe(labels)
        factors = hypothesis.describe([f"{factor:.2g}" for factor in np.exp(LOG_FACTORS)])
        return f"the odds of {labels[expert.target]} times {factors.removeprefix('always ')}"

    def _fresh_record(self, experts: Sequence[Expert]) -> Records:
        record = np.zeros(len(experts), RECORD)
        record["weight"] = fresh_weight(float(self.lag["allowed"][0]))
        record["log_weight"] = [
            0.0 if expert.follows_baseline else np.log(FIRST_WEIGHT) for expert in experts
        ]
        return record

    def _numbered(self, experts: Sequence[Expert]) -> list[Expert]:
        self.admitted += len(experts)
        return [e._replace(number=number) for number, e in enumerate(experts, self.admitted - len(experts))]

    def _novel(self, found: Sequence[Found], recent: Table) -> list[int]:
        """The places of the pairs whose advice on recent rows is not an expert's or an earlier pair's."""
        if not found:
            return []
        pairs, known = CompiledPairs([item.pair for item in found]), len(self.experts)
        advice = np.concatenate([self._compiled.advice(recent), pairs.advice(recent)], axis=1)
        advice, targets = (
            advice.T.astype(np.int8, order="C"),
            np.append(self.targets, [f.target for f in found]),
        )
        sizes, rivals = (advice != ASLEEP).sum(axis=1), np.arange(len(advice)) < known
        for at in range(known, len(advice)):
            within = advice[:, advice[at] != ASLEEP]
            union = sizes + sizes[at] - (within != ASLEEP).sum(axis=1)
            alike = (within == within[at]).sum(axis=1) >= SAME_ADVICE * union
            rivals[at] = not (rivals & alike & (targets == targets[at])).any()
        return list(np.flatnonzero(rivals[known:]).tolist())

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
