"""What was served in some rounds and what then happened, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from oracles.arrays import Bools, Floats, Ints, Records, Values, as_records, record_type
from oracles.losses.costs import CostMatrix
from oracles.losses.squared import LARGEST_ERROR, SquaredError, bounded
from oracles.sampling import weighted_sample
from service.audit import means, odds
from service.model.rounds import Round, baseline_action

OUTCOME = record_type(label=np.int8, served=np.int8, played=np.int8, baseline=np.int8, time=float)
"""`played` is the learner's own action. Where there was none, `baseline` is -1 and `time` is NaN."""

NUMBERS = record_type(label=float, served=float, played=float, baseline=float, time=float)
"""The same under regression, with NaN for no baseline."""


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A row for each served round. Index it by a field of `OUTCOME`."""

    records: Records
    forecasts: NDArray[np.floating[Any]]
    """The probabilities that were served, by label. All are 0 in a round that had none."""

    @classmethod
    def of(cls, served: Sequence[Round], loss: CostMatrix | SquaredError) -> "Outcomes":
        """A label that was added after a round had no probability in it."""
        if isinstance(loss, SquaredError):
            return NumberOutcomes.of_numbers(served)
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
        return type(parts[0])(
            np.concatenate([p.records for p in parts]), np.concatenate([p.forecasts for p in parts])
        )

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, field: str) -> Records:
        return self.records[field]

    def take(self, rows: Ints | slice) -> Self:
        """Some of the rounds."""
        return type(self)(self.records[rows], self.forecasts[rows])

    def amendable(self) -> Self:
        """The same rounds, with their own copy of what was forecast."""
        return type(self)(self.records, self.forecasts.copy())

    def relabel(self, positions: Ints, labels: Mapping[int, float | None]) -> None:
        """Given each round's position in the log, change the labels at some positions."""
        for position, row in zip(labels, np.searchsorted(positions, list(labels)).tolist(), strict=True):
            if (
                row < len(positions)
                and positions[row] == position
                and (label := labels[position]) is not None
            ):
                self["label"][row] = np.clip(label, -LARGEST_ERROR, LARGEST_ERROR)

    @property
    def has_forecast(self) -> Bools:
        """The rounds in which probabilities were served."""
        return np.asarray(np.einsum("ij->i", self.forecasts) > 0)

    def event(self, label: int) -> tuple[Floats, Values]:
        """A label's probability, and whether it came. Both are 0 in a round that had no probabilities."""
        return self.forecasts[:, label].astype(np.float64), (self["label"] == label) & self.has_forecast

    def gains(self, label: int, up: bool, searching: bool = False) -> Floats:
        """`gains[row, bet]` of the bets that a label comes more often than forecast, or else less often.

        They go from mild to bold. A search makes do with two.
        """
        return odds.tolerant_gains(
            *self.event(label), up, odds.SEARCHED_FACTORS if searching else odds.FACTORS
        )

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


class NumberOutcomes(Outcomes):
    """Under regression. The `forecasts` are each an `Interval`, and the one event is the label's size."""

    @classmethod
    def of_numbers(cls, served: Sequence[Round]) -> "NumberOutcomes":
        """As `of`."""
        rows = [
            (r.label, r.served, r.served if r.action is None else r.action, r.baseline, r.time)
            for r in served
        ]
        forecasts = np.array([entry.forecast or (0, 0, 0) for entry in served], float).reshape(-1, 3)
        return cls(as_records(bounded(np.array(rows, float).reshape(-1, 5)), NUMBERS), bounded(forecasts))

    def amendable(self) -> Self:
        return type(self)(self.records.copy(), self.forecasts)

    @property
    def spreads(self) -> Floats:
        """The errors' standard deviations, as they were stated."""
        return np.asarray(self.forecasts[:, 2])

    @property
    def has_forecast(self) -> Bools:
        return self.spreads > 0

    @property
    def errors(self) -> Floats:
        """How far each label was above what was served, in spreads and up to a bound; 0 with no spread."""
        reach = means.LARGEST * self.spreads
        return np.asarray(
            (self["label"] - self["served"]).clip(-reach, reach) / np.where(reach, self.spreads, 1)
        )

    def event(self, label: int) -> tuple[Floats, Values]:
        return self["served"] * self.has_forecast, self["label"] * self.has_forecast

    def gains(self, label: int, up: bool, searching: bool = False) -> Floats:
        gains = means.mean_gains(self.errors, up, means.BOLDNESS[:: 1 + searching])
        return np.asarray(gains * self.has_forecast[:, None])

    def events(self) -> list[int]:
        return [0]

    def telling_rows(self, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        return weighted_sample(np.minimum(self.errors**2 / 9, 1), size, rng)
