"""What is asked of a loss."""

from abc import ABC, abstractmethod
from typing import Any

from oracles.arrays import Floats, Values


class Loss(ABC):
    """A prediction is an action under a cost matrix, and a number in squared error."""

    @abstractmethod
    def of(self, predictions: Any, labels: Values) -> Floats:
        """The loss of each round."""
