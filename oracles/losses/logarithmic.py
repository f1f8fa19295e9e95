"""The log loss of a forecast."""

from dataclasses import dataclass

import numpy as np

from oracles.arrays import Floats, Ints, kernel
from oracles.losses.base import SmoothLoss


@dataclass(frozen=True)
class LogLoss(SmoothLoss):
    """Scores go through a softmax. Two labels have one score: the second's, against the first's."""

    classes: int

    def of(self, predictions: Floats, labels: Ints) -> Floats:
        return -np.log(_softmax(predictions)[np.arange(len(labels)), labels] + 1e-9)

    def start(self, labels: Ints) -> Floats:
        counts = np.bincount(labels, minlength=self.classes) + 0.5
        return np.asarray(np.log(counts[1:] / counts[0] if self.classes == 2 else counts / counts.sum()))

    def derivatives(self, scores: Floats, labels: Ints) -> Floats:
        return _derivatives(_softmax(scores), labels, self.classes - scores.shape[1])


@kernel
def _softmax(scores: Floats) -> Floats:
    probabilities = np.empty((len(scores), max(scores.shape[1], 2)))
    for row in range(len(scores)):
        if scores.shape[1] == 1:
            second = 1 / (1 + np.exp(-scores[row, 0]))
            probabilities[row, 0], probabilities[row, 1] = 1 - second, second
            continue
        total = 0.0
        for k in range(scores.shape[1]):
            probabilities[row, k] = np.exp(scores[row, k])
            total += probabilities[row, k]
        for k in range(scores.shape[1]):
            probabilities[row, k] /= total
    return probabilities


@kernel
def _derivatives(probabilities: Floats, labels: Ints, first: int) -> Floats:
    derivatives = np.empty((len(labels), probabilities.shape[1] - first, 2))
    for row in range(len(labels)):
        for k in range(first, probabilities.shape[1]):
            p = probabilities[row, k]
            derivatives[row, k - first, 0], derivatives[row, k - first, 1] = (
                p - (labels[row] == k),
                p * (1 - p),
            )
    return derivatives
