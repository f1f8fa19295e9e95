"""A (G, H) player that never lists G × H: it holds only the pairs that its latest oracle calls returned."""

from collections.abc import Callable
from functools import wraps
from math import isqrt
from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Data, Ints
from oracles.checks import numbers, whole
from oracles.enumeration import TooMany
from oracles.groups.base import Conjunction
from oracles.hypotheses.trees import Tree
from oracles.pairs import ASLEEP, CompiledPairs, Pair
from oracles.problem import Problem
from oracles.table import Table
from service.learners.classes import oracle_refusal
from service.learners.history import History
from service.learners.paper.game import Advice, Game
from service.learners.paper.job import Job
from service.learners.player import Player
from service.model.settings import ModelSettings

ORACLE_CALLS = 12
JOBS = 4


class Found(NamedTuple):
    """A pair, how many calls returned it, and how the learner had fared against it by then."""

    pair: Pair
    calls: int
    regret: float
    rounds: int
    since: int


class Sampled(Game):
    """The empirical distribution of M perturbed leaders stands in for the one that the noise defines."""

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        self.calls = ORACLE_CALLS if settings.oracle_calls is None else settings.oracle_calls
        self._hold([], Pair(Conjunction(), Tree(self.loss.first_guess())))

    def heard(self, advice: Ints) -> Bools:
        """Which pairs have a say on each row."""
        awake: Bools = advice != ASLEEP
        return awake

    def advise(self, table: Table) -> Advice:
        advice = self._compiled.advice(table)
        advice, fallback = advice[:, :-1], advice[:, -1]
        heard, votes = self.heard(advice), np.zeros((len(table), len(self.loss)))
        rows, pairs = np.nonzero(heard)
        np.add.at(votes, (rows, advice[rows, pairs]), self._calls[pairs])
        unheard = np.flatnonzero(~heard.any(axis=1))
        votes[unheard, fallback[unheard]] = 1
        groups: list[list[str]] = [[] for _ in range(len(table))]
        for row, at in np.argwhere(heard & (advice != fallback[:, None])).tolist():
            if (name := self.naming.name(self.found[at].pair.group)) not in groups[row]:
                groups[row].append(name)
        return Advice(votes, groups)

    def refresh_interval(self, rounds: int) -> int:
        return max(8, isqrt(rounds), rounds // 100 if rounds < 10**5 else 1000)

    def shares_of_calls(self) -> list[Data]:
        """The oracle calls, dealt out to jobs. With none there is still a job, to fit the best hypothesis."""
        return [{"calls": len(range(job, self.calls, JOBS))} for job in range(min(JOBS, self.calls) or 1)]

    def adopt(self, results: list[Data], history: History) -> None:
        if not results:
            return
        self.refusal = next((result["refusal"] for result in results if "refusal" in result), None)
        if self.refusal:
            return
        since, found = {item.pair: item.since for item in self.found}, dict[Pair, Found]()
        for record in (record for result in results for record in result["found"]):
            pair = Pair.from_data(record["pair"])
            calls = found[pair].calls + 1 if pair in found else 1
            found[pair] = Found(pair, calls, record["regret"], record["rounds"], since.get(pair, self.rounds))
        self._hold(list(found.values()), Pair.from_data(results[0]["fallback"]))

    def inherit(self, earlier: Player, history: History) -> None:
        super().inherit(earlier, history)
        if isinstance(earlier, type(self)) and self.same_inputs(earlier):
            self._hold(earlier.found, earlier._fallback)

    def corrections(self) -> list[Data]:
        total = self._calls.sum()
        found = sorted((item for item in self.found if item.rounds), key=lambda item: -item.calls)
        return [self.correction(f.pair, f.calls / total, f.regret, f.rounds, f.since) for f in found]

    def structure(self) -> Data:
        found = [[item.pair.to_data(), *item[1:]] for item in self.found]
        return {**super().structure(), "found": found, "fallback": self._fallback.to_data()}

    def load_structure(self, data: Data) -> None:
        super().load_structure(data)
        found = [Found(Pair.from_data(pair), *rest) for pair, *rest in data["found"]]
        fallback = Pair.from_data(data["fallback"])
        fallback.check(len(self.loss))
        for item in found:
            item.pair.check(len(self.loss))
            whole(item.calls, "a pair's number of calls", 1)
            numbers(item[2:], "a pair's record", (3,))
        self._hold(found, fallback)

    def _hold(self, found: list[Found], fallback: Pair) -> None:
        self.found: list[Found] = found
        self._fallback: Pair = fallback
        self._compiled = CompiledPairs([*(item.pair for item in found), fallback])
        self._calls = np.array([item.calls for item in found], np.float64)


def refusable(work: Callable[[Data], Data]) -> Callable[[Data], Data]:
    """Let a job answer that the `exact` oracle cannot list the classes, where it would otherwise fail."""

    @wraps(work)
    def run(payload: Data) -> Data:
        try:
            return work(payload)
        except TooMany as error:
            refusal = oracle_refusal(error)
            return {"refusal": [refusal.field, str(refusal)]}

    return run


def leaders(job: Job, perturbed: Callable[[], Problem], calls: int) -> Data:
    """A job's result: the oracle's pair for each perturbed history, and the best single hypothesis."""
    pairs = [job.classes.search(perturbed(), job.rng) for _ in range(calls)]
    fallback = Pair(Conjunction(), job.classes.hypotheses.fit(job.sample, job.totals.gains, job.rng))
    return {"found": [job.record(pair) for pair in pairs], "fallback": fallback.to_data()}
