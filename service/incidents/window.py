"""The latest served rounds, in bounded memory: all of the past that the monitor looks back on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oracles.arrays import Bools, Data
from oracles.groups import base
from oracles.table import Table
from service.audit.candidates import Conjunction
from service.audit.columns import Column
from service.audit.history import Span
from service.audit.outcomes import Outcomes
from service.features.moments import write_moment
from service.features.profiles import Profiles
from service.features.reader import FeatureReader
from service.learners.history import MOST_ROUNDS, History
from service.learners.tail import Tail
from service.model.rounds import Round
from service.model.settings import ModelSettings

YOUNG = 1_000
"""Answers that the learner gave by itself before it had learned so many labels open no incident."""


@dataclass(frozen=True, eq=False)
class Recent:
    """Consecutive rounds up to the latest. `counted` are those that an incident may be opened on."""

    settings: ModelSettings
    profiles: Profiles
    first: int
    """How many served rounds came before these."""
    table: Table
    outcomes: Outcomes
    counted: Bools

    def __len__(self) -> int:
        return len(self.outcomes)

    def last(self, size: int) -> "Recent":
        """At most so many of the latest."""
        start = max(len(self) - size, 0)
        rows = slice(start, None)
        parts = self.table.take(rows), self.outcomes.take(rows), self.counted[rows]
        return Recent(self.settings, self.profiles, self.first + start, *parts)

    def holds(self, group: Conjunction) -> Bools:
        """Which rounds are in a group."""
        return base.Conjunction(group).holds(self.table)

    def moment(self, row: int) -> Data:
        """A round's count and time."""
        row %= len(self)
        return {"round": self.first + row + 1, "time": write_moment(self.outcomes["time"][row])}

    @cached_property
    def span(self) -> Span:
        """The same rounds as the audit holds them, for its prices and its exact cuts. Sorting takes time."""
        columns = {}
        for feature in sorted(filter(self.profiles.__contains__, self.table.features)):
            cells = self.table.column(feature)
            rows = np.argsort(cells)[: np.count_nonzero(~np.isnan(cells))].astype(np.int32)
            if len(rows):
                columns[feature] = Column(cells[rows], rows)
        return Span(
            self.settings, self.first + 1 + np.arange(len(self)), self.outcomes, columns, self.profiles
        )


class Window:
    """It is a learner's `History`, in which the features that are only audited count as inputs."""

    def __init__(self, settings: ModelSettings, reader: FeatureReader) -> None:
        self._settings = settings
        audited = {
            name: own.model_copy(update={"role": "input"})
            for name, own in settings.features.items()
            if own.role == "audit_only"
        }
        self._history = History(settings.model_copy(update={"features": settings.features | audited}), reader)
        capacity, none = (
            min(MOST_ROUNDS, settings.history_limit or MOST_ROUNDS),
            Outcomes.of([], settings.action_loss),
        )
        self._kind = type(none)
        self._records, self._forecasts = Tail(none.records, capacity), Tail(none.forecasts, capacity)
        self._counted, self._positions = Tail(np.empty(0, bool), capacity), Tail(np.empty(0, int), capacity)

    @property
    def reader(self) -> FeatureReader:
        """How the values were read."""
        return self._history.profiles.reader

    @property
    def start(self) -> int | None:
        """The position in the log of the oldest round that is held."""
        size = min(len(self._history), len(self._positions.rows))
        return int(self._positions.rows[-size]) if size else None

    def add(self, served: Sequence[Round], positions: Sequence[int]) -> None:
        """Append rounds, which stand at these positions in the log."""
        outcomes, history, done = Outcomes.of(served, self._settings.action_loss), self._history, 0
        self._records.extend(outcomes.records)
        self._forecasts.extend(outcomes.forecasts)
        self._counted.extend(
            np.array([r.baseline is not None or r.version is None or r.version >= YOUNG for r in served])
        )
        self._positions.extend(np.array(positions))
        while done < len(served):
            due = history.next_review()
            rows = slice(done, done + due - history.rounds)
            table, labels = history.encode([r.context for r in served[rows]]), outcomes["label"][rows]
            history.extend(table, labels, outcomes["served"][rows], np.ones(len(table), bool))
            if history.rounds == due:
                history.review()
            done += len(table)

    def relabel(self, labels: Mapping[int, float | None]) -> None:
        """Change the labels of the rounds at some positions in the log."""
        Outcomes(self._records.rows, self._forecasts.rows).relabel(self._positions.rows, labels)

    def recent(self, rounds: int) -> Recent:
        """All that is held, the latest being the model's round `rounds`. It is good until the next `add`."""
        size, table = min(len(self._history), len(self._counted.rows)), self._history.table
        rows = slice(len(self._counted.rows) - size, None)
        outcomes = self._kind(self._records.rows[rows], self._forecasts.rows[rows])
        table = table.take(slice(len(table) - size, None))
        return Recent(
            self._settings, self._history.profiles, rounds - size, table, outcomes, self._counted.rows[rows]
        )
