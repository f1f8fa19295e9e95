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


class Answers(NamedTuple):
    """The action and the probability of each label, for each of some rows."""

    actions: list[int]
    forecasts: Floats


def baseline_action(baseline: Baseline, loss: CostMatrix) -> int:
    """The baseline's label, or the action with the least expected loss under its probabilities."""
    if isinstance(baseline, int):
        return baseline
    return int(np.argmin(loss.matrix[:, : len(baseline)] @ baseline))
