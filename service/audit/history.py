"""A model's served rounds in columns: about 12 bytes for each value, and cheap to extend."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints, Values
from oracles.conditions import Condition
from oracles.losses.squared import Levels
from oracles.table import FIRST_TOKEN, Context, Table, Value
from service.audit.columns import NO_VALUES, Column, GrowingColumn
from service.audit.outcomes import NumberOutcomes, Outcomes
from service.audit.period import WHOLE, Period
from service.features.moments import write_moment
from service.features.naming import Naming
from service.features.profiles import Profiles
from service.features.reader import FeatureReader
from service.model.rounds import Round
from service.model.settings import ModelSettings

UNNAMED = "(a rare value)"

LARGE_ERROR = 4.0
"""In spreads."""

_STEPS, _LEVELS = 32, 24
_MASK_BYTES = 64 * 2**20
_NAMED = 8_192
"""Of a feature with very many texts, at least this many of the commonest keep their spelling."""


class Bets(NamedTuple):
    """One event in some rounds."""

    forecast: Floats
    came: Values
    gains: Floats
    """By round, then each bet that it is above its forecast, and each that it is below."""


@dataclass(frozen=True, eq=False)
class Span:
    """Some served rounds in the order of their labels: what one report is about."""

    settings: ModelSettings
    numbers: Ints
    """Each round's count among all the model's served rounds, from 1."""
    outcomes: Outcomes
    columns: Mapping[str, Column]
    profiles: Profiles
    _masks: dict[Condition, Bools] = field(default_factory=dict, init=False)
    _risks: dict[int, Bets] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.outcomes)

    @property
    def matrix(self) -> Floats:
        """The costs in the user's units, for the compiled loops. It is empty for squared error."""
        return np.empty((0, 0)) if self.settings.is_regression else self.settings.costs.matrix

    @cached_property
    def range(self) -> float:
        """The largest regret that a round can bring; for squared error, one that is large."""
        if not isinstance(self.outcomes, NumberOutcomes):
            return self.settings.costs.range
        spreads = self.outcomes.spreads[self.outcomes.has_forecast]
        return float(LARGE_ERROR * np.median(spreads)) ** 2 or 1.0 if len(spreads) else 1.0

    @cached_property
    def levels(self) -> Levels:
        """Under regression, the numbers that a rule may answer with if it is to be searched for or bet on."""
        usual = np.quantile(
            self.outcomes["label"] if len(self) else [0.0], np.linspace(0.005, 0.995, _LEVELS)
        )
        ends = (
            usual[0] - abs(usual[0]) * 1e-9 - self.range**0.5,
            usual[-1] + abs(usual[-1]) * 1e-9 + self.range**0.5,
        )
        return Levels(tuple(np.unique([*usual, *np.linspace(*ends, _LEVELS)]).tolist()))

    @property
    def actions(self) -> Values:
        """Those that a rule chooses among."""
        return (
            self.levels.array if self.settings.is_regression else np.arange(len(self.matrix), dtype=np.int8)
        )

    def holds(self, conditions: Iterable[Condition]) -> Bools:
        """Which rounds satisfy every condition."""
        mask = np.ones(len(self), bool)
        for condition in conditions:
            if (own := self._masks.get(condition)) is None:
                own = self.columns.get(condition.feature, NO_VALUES).holds(condition, len(self))
                if len(self._masks) * len(self) < _MASK_BYTES:
                    self._masks[condition] = own
            mask &= own
        return mask

    def bets(self, label: int) -> Bets:
        """What each bet against an event's forecast won in each round."""
        if label not in self._risks:
            if len(self._risks) * len(self) * 64 > _MASK_BYTES:
                self._risks.clear()
            sides = [self.outcomes.gains(label, up).astype(np.float32) for up in (True, False)]
            self._risks[label] = Bets(*self.outcomes.event(label), np.concatenate(sides, axis=1))
        return self._risks[label]

    @cached_property
    def has_forecast(self) -> Bools:
        """The rounds in which probabilities were served."""
        return self.outcomes.has_forecast

    @cached_property
    def events(self) -> list[int]:
        """The labels whose probabilities are audited. None are, if no round had any."""
        return self.outcomes.events() if self.outcomes.forecasts.any() else []

    @cached_property
    def checkpoints(self) -> Ints:
        """Evenly spaced numbers of rounds, from none to the whole span."""
        return np.unique(np.ceil(np.linspace(0, len(self), _STEPS + 1)).astype(np.int64))

    @cached_property
    def axes(self) -> Data:
        """Each checkpoint's round and time. The times ascend, in whatever order the labels came."""
        times, last = self.outcomes["time"], np.maximum(self.checkpoints - 1, 0)
        if not len(self):
            return {"round": [0], "time": [None]}
        dated, ordered = np.cumsum(~np.isnan(times))[last], np.sort(times)
        return {
            "round": (self.numbers[last] - (self.checkpoints == 0)).tolist(),
            "time": [write_moment(ordered[count - 1]) if count else None for count in dated],
        }

    def ordered(self, feature: str) -> int:
        """How many of a feature's cells, from the first, are numbers that have an order."""
        return 0 if feature in self.settings.categorical else self.columns[feature].numbers

    @cached_property
    def naming(self) -> Naming:
        """How the conditions on these rounds are shown."""
        return self.profiles.naming(self.columns)

    def value(self, feature: str, cell: float) -> Value | None:
        """What a cell stands for, or None for a text too rare to have kept its spelling."""
        return self.profiles[feature].texts.get(cell) if cell >= FIRST_TOKEN else float(cell)

    def take(self, rows: Ints) -> "Span":
        """Some distinct rounds: a sample to search or to fit on."""
        places = np.full(len(self), -1, np.int32)
        places[rows] = np.arange(len(rows))
        columns = {name: column.take(places) for name, column in self.columns.items()}
        columns = {name: column for name, column in columns.items() if len(column.cells)}
        return Span(self.settings, self.numbers[rows], self.outcomes.take(rows), columns, self.profiles)

    def table(self, features: Sequence[str]) -> Table:
        """The rounds in the form that the oracles take."""
        cells = np.full((len(self), len(features)), np.nan)
        texts: dict[float, str] = {}
        for position, feature in enumerate(features):
            column = self.columns.get(feature, NO_VALUES)
            cells[column.rows, position] = column.cells
            for cell in np.unique(column.cells[column.numbers :]).tolist():
                texts[cell] = self.profiles[feature].texts.get(cell, texts.get(cell, UNNAMED))
        return Table(tuple(features), cells, texts)

    def losses(self, actions: Values) -> Floats:
        """What some actions, one for each round, would have lost in each. For a search, so none is absurd."""
        return np.minimum(self.settings.action_loss.of(actions, self.outcomes["label"]), self.largest_loss)

    @property
    def largest_loss(self) -> float:
        """What `losses` are cut to."""
        return 100 * self.range if self.settings.is_regression else np.inf


class History:
    """Collects a log's rounds. Those that were never served are counted as log entries and not kept."""

    def __init__(
        self, settings: ModelSettings, entries: int = 0, reader: FeatureReader | None = None
    ) -> None:
        self.settings = settings
        self.entries = entries
        """The position in the log of the next round to be added."""
        self.served = 0
        """How many served rounds there have been, also before those that are held."""
        self._held = 0
        self._outcomes: list[Outcomes] = [Outcomes.of([], settings.action_loss)]
        self._positions: list[Ints] = [np.empty(0, np.int64)]
        self._columns: defaultdict[str, GrowingColumn] = defaultdict(GrowingColumn)
        self._profiles = Profiles(reader or FeatureReader(settings.features))
        self._values = 0

    @property
    def size(self) -> int:
        """Roughly how many bytes are held."""
        return (
            12 * self._values
            + (72 if self.settings.is_regression else 24 + 4 * len(self.settings.labels)) * self._held
        )

    def suits(self, settings: ModelSettings) -> bool:
        """Whether other settings would have kept the same of each round, and so may replace these."""
        decisive = {"task", "labels", "loss", "features", "history_limit"}
        return settings.model_dump(include=decisive) == self.settings.model_dump(include=decisive)

    def add(self, rounds: Sequence[Round]) -> None:
        """Append the next entries of the log. Much faster in blocks."""
        positions = [self.entries + at for at, entry in enumerate(rounds) if entry.served is not None]
        served = [entry for entry in rounds if entry.served is not None]
        self.entries += len(rounds)
        if not served:
            return
        self._outcomes.append(Outcomes.of(served, self.settings.action_loss))
        self._positions.append(np.array(positions, np.int64))
        self._add_contexts([entry.context for entry in served])
        self._held += len(served)
        self.served += len(served)
        limit = self.settings.history_limit
        if limit is not None and self._held > 2 * limit:
            self.drop_before(self.entries - limit)

    def relabel(self, labels: Mapping[int, float | None]) -> None:
        """Change the labels of the rounds at some positions in the log."""
        self.drop_before(0)
        self._outcomes[0].relabel(self._positions[0], labels)

    def drop_before(self, position: int) -> None:
        """Forget the rounds that stand before a position in the log."""
        positions = np.concatenate(self._positions)
        row = int(np.searchsorted(positions, position))
        self._positions, self._outcomes = (
            [positions[row:]],
            [Outcomes.joined(self._outcomes).take(slice(row, None))],
        )
        if row:
            for feature in [name for name, column in self._columns.items() if not column.drop_before(row)]:
                del self._columns[feature], self._profiles[feature]
            self._held -= row
            self._values = sum(len(column.read().cells) for column in self._columns.values())

    def span(self, period: Period = WHOLE) -> Span:
        """The rounds of a period, as far as `history_limit` keeps them."""
        self.drop_before(self.entries - (self.settings.history_limit or self.entries))
        row = 0 if period.is_dated else max(0, self._held - (period.window or self._held))
        columns = {name: self._columns[name].read().since(row) for name in sorted(self._columns)}
        columns = {name: column for name, column in columns.items() if len(column.cells)}
        numbers = np.arange(self.served - self._held + row, self.served) + 1
        outcomes = self._outcomes[0].take(slice(row, None))
        span = Span(self.settings, numbers, outcomes, columns, self._profiles)
        if not period.is_dated:
            return span
        inside = outcomes["time"] >= (-np.inf if period.since is None else period.since)
        inside &= outcomes["time"] < (np.inf if period.until is None else period.until)
        return span.take(np.flatnonzero(inside)[-(period.window or len(inside)) :])

    def undated(self, period: Period) -> int:
        """How many rounds a period leaves out because they have no time."""
        return sum(int(np.isnan(part["time"]).sum()) for part in self._outcomes) if period.is_dated else 0

    def _add_contexts(self, contexts: Sequence[Context]) -> None:
        columns = self._profiles.read(contexts, lambda feature: self.settings.role(feature) != "ignore")
        for feature, (rows, cells) in columns.items():
            self._columns[feature].add(self._held + rows, cells)
            self._values += len(cells)
        if any(len(self._profiles[feature].spellings) > 4 * _NAMED for feature in columns):
            self._profiles.keep_commonest(_NAMED)
