"""What is asked of a loss."""

from abc import ABC, abstractmethod
from typing import Any

from oracles.arrays import Floats, Values


class Loss(ABC):
    """A prediction is an action for a cost matrix, and a row of scores for a smooth loss."""

    @abstractmethod
    def of(self, predictions: Any, labels: Values) -> Floats:
        """The loss of each round."""


class SmoothLoss(Loss):
    """A loss of real-valued scores, which can be fitted by its derivatives."""

    @abstractmethod
    def start(self, labels: Values) -> Floats:
        """The best scores for a model that knows no feature."""

    @abstractmethod
    def derivatives(self, scores: Floats, labels: Values) -> Floats:
        """`derivatives[row, score]` is the gradient and the curvature."""
