"""Online ListUpdate: a decision list of pairs, rebuilt from the history at each refresh."""

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints
from oracles.groups.base import Conjunction
from oracles.pairs import ASLEEP, Pair
from oracles.problem import Problem
from service.learners.history import History
from service.learners.paper.job import Job, new_jobs
from service.learners.paper.sampled import Sampled, refusable
from service.learners.paper.totals import Totals
from service.learners.player import Player

LONGEST_LIST = 64
THRESHOLD = 0.02
"""By default the threshold is this over the cube root of the rounds, the theorem's rate."""


class ListUpdate(Sampled):
    """The first pair in the list whose group holds the context decides, and after them the best hypothesis.

    On i.i.d. rounds the paper bounds every group's expected regret by O((d·log T)^(1/3) · T^(2/3)). Nothing
    is promised against drift or an adversary. The list is built from the rounds that `History` still holds.
    """

    refresh_interval = Player.refresh_interval

    def heard(self, advice: Ints) -> Bools:
        awake = super().heard(advice)
        first: Bools = awake & (awake.cumsum(axis=1) == 1)
        return first

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        held = rng.permutation(len(history)) < len(history) // 2
        searched, held_out = (
            Totals.of(history, self.settings, np.flatnonzero(rows)) for rows in (~held, held)
        )
        return new_jobs("list_update", self, searched, rng, [{"held_out": held_out.to_data()}])


@refusable
def build_list(payload: Data) -> Data:
    """Put the oracle's pair at the head for as long as it gains more than the threshold on held-out rounds.

    The oracle never sees those rounds, and the first refusal ends the list. So the sequence of pairs on offer
    does not depend on them, and they are as fresh for the last pair as for the first.
    """
    job, held_out = Job(payload), Totals.from_data(payload["held_out"])
    searched, rounds = job.totals, max(held_out.counts.sum(), 1)
    threshold, calls = job.settings.algorithm_options.threshold, job.settings.oracle_calls
    threshold = THRESHOLD / (2 * rounds) ** (1 / 3) if threshold is None else threshold
    fallback = Pair(Conjunction(), job.classes.hypotheses.fit(job.sample, searched.gains, job.rng))
    played, played_held_out = fallback.advice(searched.table), fallback.advice(held_out.table)
    pairs: list[Pair] = []
    for _ in range(LONGEST_LIST if calls is None else calls):
        pair = job.classes.search(Problem(job.sample, _over(searched, played)), job.rng)
        advice = _overruled(played_held_out, pair, held_out)
        gain = _over(held_out, played_held_out)[np.arange(len(advice)), advice].sum()
        if gain <= threshold * rounds + 1e-9:
            break
        pairs.insert(0, pair)
        played, played_held_out = _overruled(played, pair, searched), advice
    job.totals = Totals(searched.extended(held_out.table).table, *np.hstack([searched.sums, held_out.sums]))
    return {"found": [job.record(pair) for pair in pairs], "fallback": fallback.to_data()}


def _over(totals: Totals, played: Ints) -> Floats:
    """Each action's gain over the list's, where the totals has its gain over what was played at the time."""
    return totals.gains - np.take_along_axis(totals.gains, played[:, None], axis=1)


def _overruled(played: Ints, pair: Pair, totals: Totals) -> Ints:
    advice = pair.advice(totals.table)
    return np.where(advice == ASLEEP, played, advice)
