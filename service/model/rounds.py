"""A labelled round: one entry of a model's log."""

from typing import NamedTuple

import numpy as np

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


def baseline_action(baseline: Baseline, loss: CostMatrix) -> int:
    """The baseline's label, or the action with the least expected loss under its probabilities."""
    if isinstance(baseline, int):
        return baseline
    return int(np.argmin(loss.matrix[:, : len(baseline)] @ baseline))
