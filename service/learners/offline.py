"""A learner run over a stream in one process, with threads for its pool."""

import os
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, takewhile
from typing import Self

import numpy as np

from oracles.table import Context
from service.learners.jobs import run_job
from service.learners.learner import Learner
from service.learners.player import Played, draw
from service.model.labels import Baseline
from service.model.rounds import Answers, Round
from service.model.settings import ModelSettings

_BLOCK = 512


class OfflineRun:
    """Predicts each row, and reveals its label `delay` rows later.

    The stream waits for each refresh, so the answers depend on the seed alone: not on timing, the number
    of cores or the size of the blocks.
    """

    def __init__(self, settings: ModelSettings, delay: int = 0) -> None:
        self.learner = Learner(settings)
        self._delay, self._rows = delay, 0
        self._waiting: deque[tuple[int, Round]] = deque()
        """The answered rounds, each with the first row that may know its label."""
        self._rng = np.random.default_rng([settings.seed, 0, 1])
        self._pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def play(
        self, contexts: Sequence[Context], labels: Sequence[int | None], baselines: Sequence[Baseline | None]
    ) -> Answers:
        """The learner's answers to the next rows. A row with no label is only predicted."""
        actions: list[int] = []
        forecasts = [np.empty((0, len(self.learner.settings.labels)))]
        while (done := len(actions)) < len(contexts):
            rest = slice(done, done + _BLOCK)
            play = self._play_late if self._delay or labels[done] is None else self._play_at_once
            played = play(contexts[rest], labels[rest], baselines[rest])
            actions += played.actions.tolist()
            forecasts.append(played.forecast)
            self._rows += len(played.actions)
            if not self.learner.until_refresh():
                self.learner.adopt(list(self._pool.map(run_job, self.learner.plan_refresh())))
        return Answers(actions, np.concatenate(forecasts))

    def _room(self) -> int:
        return min(self.learner.until_refresh(), self.learner.until_review())

    def _play_at_once(
        self, contexts: Sequence[Context], labels: Sequence[int | None], baselines: Sequence[Baseline | None]
    ) -> Played:
        known = takewhile(lambda row: row[1] is not None, zip(contexts, labels, baselines, strict=True))
        rounds = [
            Round(context, label or 0, baseline) for context, label, baseline in islice(known, self._room())
        ]
        return self.learner.learn_block(rounds, as_served=True)

    def _play_late(
        self, contexts: Sequence[Context], labels: Sequence[int | None], baselines: Sequence[Baseline | None]
    ) -> Played:
        """Answer rows for as long as every label that comes between them is of an earlier block."""
        size = min(len(contexts), self._delay + 1)
        rows, room = self._rows + np.arange(size), self._room()
        due = [row for row, _ in islice(self._waiting, room) if row <= rows[-1]]
        after = np.searchsorted(due, rows, "right")
        size = int((after < room).sum())  # the later rows come after a refresh or a review
        rounds = [self._waiting.popleft()[1] for _ in due]
        if not size:
            self.learner.learn_block(rounds, as_served=True)
            return Played(np.empty(0, np.int64), np.empty((0, len(self.learner.settings.labels))))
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
                self._waiting.append((self._rows + at + self._delay + 1, answered))
        return Played(actions, decisions.forecast)
