"""A learner run over a stream in one process, with threads for its pool."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, takewhile
from typing import Self

import numpy as np

from oracles.arrays import Ints
from oracles.table import Context
from service.learners.jobs import LONG_JOBS, run_job
from service.learners.learner import Learner
from service.learners.player import Played, draw
from service.model.delay import Clock, Delay
from service.model.labels import Baseline
from service.model.rounds import Answers, Interval, Round
from service.model.settings import ModelSettings

_BLOCK = 512


class OfflineRun:
    """Predicts each row, and reveals its label after a delay. A plain number is a delay in rows.

    The stream waits for each refresh, so the answers depend on the seed alone: not on timing, the number
    of cores or the size of the blocks.
    """

    def __init__(
        self, settings: ModelSettings, delay: Delay | int = 0, meanwhile: Callable[[], bool] = bool
    ) -> None:
        """While it waits for a refit it calls `meanwhile`, for as long as that says it has more to do."""
        self._meanwhile = meanwhile
        self.learner = Learner(settings)
        delay = Delay(delay) if isinstance(delay, int) else delay
        self._late, self._clock = delay.amount > 0, Clock(delay)
        self._waiting: deque[tuple[int, Round]] = deque()
        """The answered rounds, each with the tick at which its label comes."""
        self._no_forecasts = np.empty((0, len(settings.labels) or len(Interval._fields)))
        self._rng = np.random.default_rng([settings.seed, 0, 1])
        self._pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def play(
        self,
        contexts: Sequence[Context],
        labels: Sequence[float | None],
        baselines: Sequence[Baseline | None],
        times: Sequence[int | None] | None = None,
    ) -> Answers:
        """The learner's answers to the next rows. A row with no label is only predicted."""
        actions: list[float] = []
        versions: list[int] = []
        forecasts = [self._no_forecasts]
        ticks = self._clock.ticks(times or [None] * len(contexts))
        while (done := len(actions)) < len(contexts):
            rest, learned = slice(done, done + _BLOCK), self.learner.rounds
            if self._late or labels[done] is None:
                played, after = self._play_late(contexts[rest], labels[rest], baselines[rest], ticks[rest])
            else:
                played = self._play_at_once(contexts[rest], labels[rest], baselines[rest])
                after = np.arange(len(played.actions))
            actions += played.actions.tolist()
            versions += (learned + after).tolist()
            forecasts.append(played.forecast)
            if not self.learner.until_refresh():
                self._refresh()
        return Answers(actions, np.concatenate(forecasts), versions)

    def _refresh(self) -> None:
        """Only the fits spend their time in compiled loops, and so gain from a thread."""
        jobs = self.learner.plan_refresh()
        running = {
            at: self._pool.submit(run_job, job) for at, job in enumerate(jobs) if job["kind"] in LONG_JOBS
        }
        results = {at: run_job(job) for at, job in enumerate(jobs) if at not in running}
        while not all(own.done() for own in running.values()) and self._meanwhile():
            pass
        self.learner.adopt(
            [running[at].result() if at in running else results[at] for at in range(len(jobs))]
        )

    def _room(self) -> int:
        return min(self.learner.until_refresh(), self.learner.until_review())

    def _play_at_once(
        self,
        contexts: Sequence[Context],
        labels: Sequence[float | None],
        baselines: Sequence[Baseline | None],
    ) -> Played:
        known = takewhile(lambda row: row[1] is not None, zip(contexts, labels, baselines, strict=True))
        rounds = [
            Round(context, label or 0, baseline) for context, label, baseline in islice(known, self._room())
        ]
        return self.learner.learn_block(rounds, as_served=True)

    def _play_late(
        self,
        contexts: Sequence[Context],
        labels: Sequence[float | None],
        baselines: Sequence[Baseline | None],
        ticks: Ints,
    ) -> tuple[Played, Ints]:
        """Answer rows for as long as every label that comes between them is of an earlier block.

        Also gives how many of those labels came before each row.
        """
        ticks, room = ticks[ticks < ticks[0] + self._clock.wait], self._room()
        due = [tick for tick, _ in islice(self._waiting, room) if tick <= ticks[-1]]
        after = np.searchsorted(due, ticks, "right")
        size = int((after < room).sum())  # the later rows come after a refresh or a review
        rounds = [self._waiting.popleft()[1] for _ in due]
        if not size:
            self.learner.learn_block(rounds, as_served=True)
            return Played(np.empty(0, np.int64), self._no_forecasts), after[:0]
        if rounds:
            decisions = self.learner.decide_while_learning(
                contexts[:size], baselines[:size], rounds, after[:size]
            )
        else:
            decisions = self.learner.policy.decide(contexts[:size], baselines[:size])
        actions = draw(decisions.mix, self._rng.random(size))
        for at, action in enumerate(actions.tolist()):
            if (label := labels[at]) is not None:
                answered = Round(contexts[at], label, baselines[at], action, memo=decisions.memos[at])
                self._waiting.append((ticks[at] + self._clock.wait, answered))
        return Played(actions, decisions.forecast), after[:size]
