"""A labelled round: one entry of a model's log."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats
from oracles.losses.costs import CostMatrix
from oracles.table import Context
from service.model.labels import Baseline


class Round(NamedTuple):
    """Labels and actions are positions among the model's labels."""

    context: Context
    label: int
    baseline: Baseline | None = None
    action: int | None = None
    """What the learner played. With None it plays as it reaches the round, just before seeing the label."""
    served: int | None = None
    """What the client was told: the baseline's action in shadow mode, None for history given to /learn."""
    forecast: Sequence[float] | None = None
    """The learner's probabilities when it answered. None for history, and for a round of format 1."""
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
            return None if isinstance(self.baseline, int) else self.baseline
        return self.forecast


ERASED = Round({}, -1)
"""What the log holds in place of a round that was erased, so that the others keep their positions."""


class Answers(NamedTuple):
    """For each of some rows: the action, each label's probability, and how many labels had been learned."""

    actions: list[int]
    forecasts: Floats
    versions: list[int]


def baseline_action(baseline: Baseline, loss: CostMatrix) -> int:
    """The baseline's label, or the action with the least expected loss under its probabilities."""
    if isinstance(baseline, int):
        return baseline
    return int(np.argmin(loss.matrix[:, : len(baseline)] @ baseline))
