"""What every job of the paper's algorithms starts from, and how it reports a pair."""

from functools import cached_property

import numpy as np

from oracles.arrays import Data
from oracles.bins import Bins, Sample
from oracles.pairs import ASLEEP, Pair
from service.learners.classes import Classes
from service.learners.paper.game import Game
from service.learners.paper.ledger import Ledger
from service.settings import ModelSettings


def new_jobs(
    kind: str, game: Game, ledger: Ledger, rng: np.random.Generator, parts: list[Data]
) -> list[Data]:
    """One job for each part, all on the same ledger and each with a seed of its own."""
    settings = game.settings.model_dump(mode="json", exclude={"algorithm_options": {"contexts"}})
    shared = {"settings": settings, "conditions": game.conditions, "rounds": game.rounds}
    shared |= {"kind": kind, "ledger": ledger.to_data()}
    return [{**shared, "seed": int(rng.integers(2**63)), **part} for part in parts]


class Bench:
    """A job from `new_jobs`, unpacked."""

    def __init__(self, job: Data) -> None:
        self.settings = ModelSettings.model_validate(job["settings"])
        self.classes = Classes.of(self.settings, "stumps", job["conditions"])
        self.ledger = Ledger.from_data(job["ledger"])
        self.rounds: int = job["rounds"]
        self.rng = np.random.default_rng(job["seed"])

    @cached_property
    def sample(self) -> Sample:
        """The ledger's contexts, in bins of their own."""
        table = self.ledger.table
        return Sample.of(table, Bins.fit(table, categorical=self.settings.categorical))

    def record(self, pair: Pair) -> Data:
        """A pair with the learner's regret to it, the sum of that regret's steps' sizes, and its rounds."""
        advice = pair.advice(self.ledger.table)
        rows = np.flatnonzero(advice != ASLEEP)
        _, regret, stakes = self.ledger.sums[:, rows, advice[rows]].sum(axis=1).tolist()
        rounds = int(self.ledger.counts[rows].sum())
        return {"pair": pair.to_data(), "regret": regret, "stakes": stakes, "rounds": rounds}
