"""A labelled round: one entry of a model's log."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats
from oracles.losses.costs import CostMatrix
from oracles.losses.squared import SquaredError
from oracles.table import Context
from service.model.labels import Baseline


class Interval(NamedTuple):
    """The forecast that goes with a number."""

    low: float
    high: float
    spread: float
    """The error's standard deviation, as it was estimated. It is 0 while nothing is known."""

    def around(self, action: float) -> "Interval":
        """Widened to hold an action that is not the learner's own."""
        return Interval(min(self.low, action), max(self.high, action), self.spread)


class Round(NamedTuple):
    """Labels and actions are positions among the model's labels, or under regression, floats."""

    context: Context
    label: float
    baseline: Baseline | None = None
    action: float | None = None
    """What the learner played. With None it plays as it reaches the round, just before seeing the label."""
    served: float | None = None
    """What the client was told: the baseline's action in shadow mode, None for history given to /learn."""
    forecast: Sequence[float] | None = None
    """The learner's probabilities when it answered, or an `Interval`. None for history, and in format 1."""
    memo: bytes | None = None
    """What else the learner kept of its answer."""
    time: int | None = None
    """When the decision was made, in milliseconds since 1970. A round of format 1 has none."""
    id: str | None = None
    shadow: bool = False
    """Whether the baseline's answer was served in place of the learner's."""
    version: int | None = None
    """How many labels the learner had learned when it answered."""

    @property
    def probabilities(self) -> Sequence[float] | None:
        """Those that the client acted on, if it is known that there were any."""
        if self.shadow:
            return self.baseline if isinstance(self.baseline, tuple) else None
        return self.forecast


ERASED = Round({}, -1)
"""What the log holds in place of a round that was erased, so that the others keep their positions."""


class Answers(NamedTuple):
    """For each of some rows: the action, the forecast, and how many labels had been learned."""

    actions: list[float]
    forecasts: Floats
    versions: list[int]


def baseline_action(baseline: Baseline, loss: CostMatrix | SquaredError) -> float:
    """The baseline's label or number, or the action with the least expected loss under its probabilities."""
    if not isinstance(baseline, tuple):
        return baseline
    assert isinstance(loss, CostMatrix)
    return int(np.argmin(loss.matrix[:, : len(baseline)] @ baseline))
