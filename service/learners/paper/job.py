"""What every job of the paper's algorithms starts from, and how it reports a pair."""

from functools import cached_property

import numpy as np

from oracles.arrays import Data
from oracles.bins import Bins, Sample
from oracles.pairs import ASLEEP, Pair
from service.learners.classes import Classes
from service.learners.paper.game import Game
from service.learners.paper.totals import Totals
from service.model.settings import ModelSettings


def new_jobs(
    kind: str, game: Game, totals: Totals, rng: np.random.Generator, parts: list[Data]
) -> list[Data]:
    """One job for each part, all on the same totals and each with a seed of its own."""
    settings = game.settings.model_dump(mode="json", exclude={"algorithm_options": {"contexts"}})
    shared = {"settings": settings, "conditions": game.conditions, "rounds": game.rounds}
    shared |= {"kind": kind, "totals": totals.to_data()}
    return [{**shared, "seed": int(rng.integers(2**63)), **part} for part in parts]


class Job:
    """A job from `new_jobs`, unpacked."""

    def __init__(self, payload: Data) -> None:
        self.settings = ModelSettings.model_validate(payload["settings"])
        self.classes = Classes.of(self.settings, "stumps", payload["conditions"])
        self.totals = Totals.from_data(payload["totals"])
        self.rounds: int = payload["rounds"]
        self.rng = np.random.default_rng(payload["seed"])

    @cached_property
    def sample(self) -> Sample:
        """The totals' contexts, in bins of their own."""
        table = self.totals.table
        return Sample.of(table, Bins.fit(table, categorical=self.settings.categorical))

    def record(self, pair: Pair) -> Data:
        """A pair with the learner's regret to it, the sum of that regret's steps' sizes, and its rounds."""
        totals, advice = self.totals, pair.advice(self.totals.table)
        rows = np.flatnonzero(advice != ASLEEP)
        regret, variation = (
            float(sums[rows, advice[rows]].sum()) for sums in (totals.gains, totals.variation)
        )
        rounds = int(self.totals.counts[rows].sum())
        return {"pair": pair.to_data(), "regret": regret, "variation": variation, "rounds": rounds}
