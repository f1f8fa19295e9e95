"""A learner run over a stream in one process, with threads for its pool."""

import os
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np

from oracles.table import Context
from service.learners.jobs import run_job
from service.learners.learner import Learner
from service.learners.player import draw
from service.model.labels import Baseline
from service.model.rounds import Round
from service.model.settings import ModelSettings


class OfflineRun:
    """Predicts each row, and reveals its label `delay` rows later.

    The stream waits for each refresh, so the actions depend on the seed alone: not on timing, the number
    of cores or the size of the blocks.
    """

    def __init__(self, settings: ModelSettings, delay: int = 0) -> None:
        self.learner = Learner(settings)
        self._delay = delay
        self._waiting: deque[Round | None] = deque()
        self._rng = np.random.default_rng([settings.seed, 0, 1])
        self._pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def play(
        self, contexts: Sequence[Context], labels: Sequence[int | None], baselines: Sequence[Baseline | None]
    ) -> list[int]:
        """The learner's action for each of the next rows. A row with no label is only predicted."""
        actions: list[int] = []
        ready: list[Round] = []
        for context, label, baseline in zip(contexts, labels, baselines, strict=True):
            if label is not None and not self._delay:
                ready.append(Round(context, label, baseline))
                continue
            actions += self._learn(ready)
            ready = []
            mix = self.learner.policy.decide([context], [baseline]).mix
            actions.append(int(draw(mix, self._rng.random(1))[0]))
            self._waiting.append(None if label is None else Round(context, label, baseline, actions[-1]))
            if len(self._waiting) > self._delay and (revealed := self._waiting.popleft()):
                self._learn([revealed])
        return actions + self._learn(ready)

    def _learn(self, rounds: list[Round]) -> list[int]:
        learner = self.learner
        actions: list[int] = []
        while len(actions) < len(rounds):
            actions += learner.learn(
                rounds[len(actions) : len(actions) + learner.until_refresh()], as_served=True
            )
            if not learner.until_refresh():
                learner.adopt(list(self._pool.map(run_job, learner.plan_refresh())))
        return actions
