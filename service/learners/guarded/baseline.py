"""An existing model's answers, as probabilities for the forecast to start from."""

import numpy as np

from oracles.arrays import Floats, Ints
from oracles.losses.costs import CostMatrix
from oracles.pairs import ASLEEP

LABEL_SMOOTHING = 0.15
"""The share of belief that is spread over all labels when a baseline names one. The correctors refine it."""

LEAST_PROBABILITY = 1e-7


class BaselineReader:
    """Reads baselines under one loss matrix."""

    def __init__(self, loss: CostMatrix) -> None:
        self._loss, classes = loss, len(loss)
        # Under uneven costs a named label must be believed more, or it would not even be the first choice.
        self._smoothing = np.full(classes, LABEL_SMOOTHING)
        for _ in range(8):
            probabilities = np.eye(classes) * (1 - self._smoothing) + self._smoothing / classes
            self._smoothing[(loss.matrix @ probabilities).argmin(axis=0) != np.arange(classes)] /= 4

    def read(self, baselines: Floats) -> tuple[Floats, Ints]:
        """The probabilities, with no label ruled out, and the action.

        Zeros and `ASLEEP` where there is none.
        """
        if not baselines.any():
            return baselines, np.full(len(baselines), ASLEEP)
        top, likeliest = baselines.max(axis=1), baselines.argmax(axis=1)
        smoothing = np.where(top == 1, self._smoothing[likeliest], LEAST_PROBABILITY * (top > 0))[:, None]
        probabilities = baselines * (1 - smoothing) + smoothing / baselines.shape[1]
        actions = np.where(top == 1, likeliest, self._loss.expected(baselines).argmin(axis=1))
        return probabilities, np.where(top > 0, actions, ASLEEP)
