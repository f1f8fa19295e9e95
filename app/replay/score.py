"""How the answers of a replay did, and the baseline's."""

from collections.abc import Sequence

import numpy as np

from app.replay.stream import Rows
from oracles.arrays import Data, Floats
from oracles.losses.costs import CostMatrix
from oracles.losses.squared import bounded
from service.model.rounds import Answers, baseline_action
from service.model.settings import ModelSettings

_LEAST_PROBABILITY = 1e-6


class _Tally:
    """How one model did on the labelled rows."""

    def __init__(self, loss: CostMatrix) -> None:
        self._loss = loss
        self._counts = np.zeros(loss.matrix.shape, np.int64)
        self._log_loss, self._forecasts = 0.0, 0

    def add(
        self, actions: list[float], labels: list[float], forecasts: Sequence[Sequence[float] | None]
    ) -> None:
        np.add.at(self._counts, (np.array(actions, int), np.array(labels, int)), 1)
        given = [own[int(label)] for own, label in zip(forecasts, labels, strict=True) if own]
        self._log_loss -= float(np.log(np.maximum(given, _LEAST_PROBABILITY)).sum())
        self._forecasts += len(given)

    def to_data(self) -> Data:
        """`error` and `log_loss` are means, and `loss` is a sum in the user's units."""
        rounds = int(self._counts.sum())
        mistakes = rounds - int(self._counts.trace())
        return {
            "rounds": rounds,
            "mistakes": mistakes,
            "error": mistakes / rounds if rounds else None,
            "loss": float((self._counts * self._loss.matrix).sum()),
            "log_loss": self._log_loss / self._forecasts if self._forecasts else None,
        }


class _NumberTally:
    """The same under regression."""

    def __init__(self) -> None:
        self._sums: Floats = np.zeros(6)

    def add(
        self, actions: list[float], labels: list[float], forecasts: Sequence[Sequence[float] | None]
    ) -> None:
        errors = bounded(np.array(actions)) - bounded(np.array(labels))
        intervals = [(*own[:2], label) for own, label in zip(forecasts, labels, strict=True) if own]
        low, high, label = bounded(np.array(intervals).reshape(-1, 3).T)
        covered = ((low <= label) & (label <= high)).sum()
        self._sums += len(errors), errors.sum(), (errors**2).sum(), len(label), covered, (high - low).sum()

    def to_data(self) -> Data:
        """`loss` is the sum of squared errors, and the others are means."""
        rounds, error, loss, intervals, covered, width = self._sums.tolist()
        return {
            "rounds": int(rounds),
            **dict.fromkeys(("mistakes", "error", "log_loss")),
            "loss": loss,
            "rmse": (loss / rounds) ** 0.5 if rounds else None,
            "bias": error / rounds if rounds else None,
            "coverage": covered / intervals if intervals else None,
            "width": width / intervals if intervals else None,
        }


class Score:
    """The figures of the answers that were served, and of the baseline's."""

    def __init__(self, settings: ModelSettings) -> None:
        self.rows = 0
        self._loss = loss = settings.action_loss
        self._served, self._baseline = (
            _Tally(loss) if isinstance(loss, CostMatrix) else _NumberTally() for _ in range(2)
        )

    def add(self, rows: Rows, answers: Answers) -> None:
        """Count some more rows."""
        self.rows += len(answers.actions)
        labelled = {at: label for at, label in enumerate(rows.labels) if label is not None}
        forecasts = answers.forecasts[list(labelled)].tolist()
        self._served.add([answers.actions[at] for at in labelled], list(labelled.values()), forecasts)
        theirs = [(own, label) for at, label in labelled.items() if (own := rows.baselines[at]) is not None]
        self._baseline.add(
            [baseline_action(own, self._loss) for own, _ in theirs],
            [label for _, label in theirs],
            [own if isinstance(own, tuple) else None for own, _ in theirs],
        )

    def to_data(self) -> Data:
        """The figures of `--json`."""
        baseline = self._baseline.to_data()
        return {
            "rows": self.rows,
            **self._served.to_data(),
            "baseline": baseline if baseline["rounds"] else None,
        }
