"""An existing model's answers, as scores for the forecast to start from."""

import numpy as np

from oracles.arrays import Floats, Ints
from oracles.pairs import ASLEEP

LABEL_DOUBT = 0.15
"""The share of belief that is spread over all labels when a baseline names one. The correctors refine it."""
PROBABILITY_DOUBT = 1e-4


class BaselineReader:
    """Reads baselines under one loss matrix."""

    def __init__(self, loss: Floats) -> None:
        self._loss, classes = loss, len(loss)
        # Under uneven costs a named label must be believed more, or it would not even be the first choice.
        self._doubts = np.full(classes, LABEL_DOUBT)
        for _ in range(8):
            chances = np.eye(classes) * (1 - self._doubts) + self._doubts / classes
            self._doubts[(loss @ chances).argmin(axis=0) != np.arange(classes)] /= 4

    def read(self, baselines: Floats) -> tuple[Floats, Ints]:
        """The log-probabilities, with no label ruled out; and the action, `ASLEEP` where there is none."""
        if not baselines.any():
            return baselines, np.full(len(baselines), ASLEEP)
        top, likeliest = baselines.max(axis=1), baselines.argmax(axis=1)
        doubt = np.where(top == 1, self._doubts[likeliest], PROBABILITY_DOUBT)[:, None]
        scores = np.log(baselines * (1 - doubt) + doubt / baselines.shape[1])
        actions = np.where(top == 1, likeliest, (baselines @ self._loss.T).argmin(axis=1))
        return scores, np.where(top > 0, actions, ASLEEP)
