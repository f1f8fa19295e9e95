"""What was served in some rounds and what then happened, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from oracles.arrays import Bools, Floats, Ints, Records, record_type
from oracles.losses.costs import CostMatrix
from oracles.sampling import weighted_sample
from service.model.rounds import Round, baseline_action

OUTCOME = record_type(label=np.int8, served=np.int8, played=np.int8, baseline=np.int8, time=float)
"""`played` is the learner's own action. Where there was none, `baseline` is -1 and `time` is NaN."""


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A row for each served round. Index it by a field of `OUTCOME`."""

    records: Records
    forecasts: NDArray[np.float32]
    """The probabilities that were served, by label. All are 0 in a round that had none."""

    @classmethod
    def of(cls, served: Sequence[Round], loss: CostMatrix) -> "Outcomes":
        """A label that was added after a round had no probability in it."""
        records = [
            (
                entry.label,
                entry.served,
                entry.served if entry.action is None else entry.action,
                -1 if entry.baseline is None else baseline_action(entry.baseline, loss),
                np.nan if entry.time is None else entry.time,
            )
            for entry in served
        ]
        zeros = (0.0,) * len(loss)
        forecasts = [(*(entry.probabilities or ()), *zeros)[: len(loss)] for entry in served]
        return cls(np.array(records, OUTCOME), np.array(forecasts, np.float32).reshape(-1, len(loss)))

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """One after another."""
        if len(parts) == 1:
            return parts[0]
        return cls(np.concatenate([p.records for p in parts]), np.concatenate([p.forecasts for p in parts]))

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, field: str) -> Records:
        return self.records[field]

    def take(self, rows: Ints | slice) -> "Outcomes":
        """Some of the rounds."""
        return Outcomes(self.records[rows], self.forecasts[rows])

    def relabel(self, positions: Ints, labels: Mapping[int, int | None]) -> None:
        """Given each round's position in the log, change the labels at some positions."""
        for position, row in zip(labels, np.searchsorted(positions, list(labels)).tolist(), strict=True):
            if row < len(positions) and positions[row] == position and labels[position] is not None:
                self["label"][row] = labels[position]

    @property
    def has_forecast(self) -> Bools:
        """The rounds in which probabilities were served."""
        return np.asarray(np.einsum("ij->i", self.forecasts) > 0)

    def event(self, label: int) -> tuple[Floats, Bools]:
        """A label's probability, and whether it came. Both are 0 in a round that had no probabilities."""
        return self.forecasts[:, label].astype(np.float64), (self["label"] == label) & self.has_forecast

    def events(self) -> list[int]:
        """The labels whose probabilities are audited: of two, the rarer."""
        if self.forecasts.shape[1] > 2:
            return list(range(self.forecasts.shape[1]))
        return [int(2 * np.count_nonzero(self["label"]) <= len(self))]

    def telling_rows(self, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """About `size` rounds, of which half are there for their surprise, and how many each stands for.

        That keeps the rare labels and the mistakes.
        """
        given = self.forecasts[np.arange(len(self)), self["label"]]
        surprises = np.where(self.has_forecast, 1 - given, self["served"] != self["label"])
        return weighted_sample(surprises, size, rng)
