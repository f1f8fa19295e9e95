"""The latest labelled rounds, as arrays: all of the past that a learner can look back on."""

from collections.abc import Sequence
from sys import float_info

import numpy as np

from oracles.arrays import Bools, Data, Ints, Values
from oracles.checks import bounded, require, shaped, whole
from oracles.table import LARGEST_CELL, Context, Table
from service.common import limits
from service.features.profiles import Profiles
from service.features.reader import FeatureReader
from service.features.traces import Traces
from service.learners.tail import Tail
from service.model.settings import ModelSettings

MOST_ROUNDS = 2**16
MOST_CELLS = 2**22
TEXTS_PER_FEATURE = 256

REVIEW_EVERY, FADE_EVERY = 256, 4096
"""In rounds: how often features compete for room, and how often their counts are halved."""

LEAST_ROWS = 3
MOST_PROFILES = 10_000


class History:
    """Holds `MOST_ROUNDS` rounds, or fewer of very wide contexts, and only the features that are inputs.

    A new feature gets a column at once while there is room. Otherwise it waits for a `review`, which keeps
    the features that are sent most often. `rounds` counts all that were ever added.
    """

    def __init__(self, settings: ModelSettings, reader: FeatureReader) -> None:
        self.features: tuple[str, ...] = ()
        self.profiles = Profiles(reader)
        self.rounds = 0
        self._settings = settings
        self._room = limits.MODEL_FEATURES
        self._stored: type[np.generic] = np.float64 if settings.is_regression else np.int8
        self._given: type[np.generic] = np.float64 if settings.is_regression else np.int64
        self._cells = Tail(np.empty((0, 0)), MOST_ROUNDS)
        self._outcomes = Tail(np.empty((0, 3), self._stored), MOST_ROUNDS)

    def __len__(self) -> int:
        return len(self._cells.rows)

    @property
    def table(self) -> Table:
        """The contexts, oldest first. Copy what must outlive the next label."""
        texts: dict[float, str] = {}
        for feature in filter(self.profiles.__contains__, self.features):
            texts |= self.profiles[feature].texts
        return Table(self.features, self._cells.rows, texts)

    @property
    def labels(self) -> Values:
        """The true labels."""
        return self._latest_outcomes()[:, 0].astype(self._given)

    @property
    def actions(self) -> Values:
        """What the learner itself played."""
        return self._latest_outcomes()[:, 1].astype(self._given)

    @property
    def served(self) -> Bools:
        """Which rounds came as they happened. Those given to /learn may be in any order."""
        return self._latest_outcomes()[:, 2].astype(bool)

    def waiting(self) -> list[str]:
        """The inputs that have no column."""
        return [f for f in self.profiles.keys() - self.features if self._settings.role(f) == "input"]

    def encode(self, contexts: Sequence[Context]) -> Table:
        """The table of contexts about to be added, with a column for each new input that has room."""
        columns = self.profiles.read(contexts, lambda feature: self._settings.role(feature) != "ignore")
        new = [f for f in columns.keys() - self.features if self._settings.role(f) == "input"]

        def arrival(feature: str) -> tuple[int, int, str]:
            source = self.profiles[feature].calendar_of
            place = self.features.index(source) if source in self.features else len(self.features)
            return int(columns[feature].rows[0]), place, feature

        self.features += tuple(sorted(new, key=arrival)[: max(self._room - len(self.features), 0)])
        cells = np.full((len(contexts), len(self.features)), np.nan)
        for at, feature in enumerate(self.features):
            if column := columns.get(feature):
                cells[column.rows, at] = column.cells
        return Table(self.features, cells, {})

    def extend(self, table: Table, labels: Values, actions: Values, served: Bools) -> None:
        """Add rounds whose table came from `encode`."""
        self._cells.capacity = min(MOST_ROUNDS, MOST_CELLS // max(len(self.features), 1))
        self._cells.extend(table.cells)
        self._outcomes.extend(np.stack([labels, actions, served], axis=1))
        self.rounds += len(labels)

    def next_review(self) -> int:
        """The round of the next `review`: at each power of two, and often while features are waiting."""
        every = REVIEW_EVERY if self._room else REVIEW_EVERY // 8
        return min(1 << self.rounds.bit_length(), (self.rounds // every + 1) * every)

    def review(self) -> None:
        """Give the columns to the commonest features, and bound what is remembered of the others."""
        profiles, named = self.profiles, set(self._settings.named_features)
        if waiting := self.waiting():
            # A feature keeps its column against one that is less than twice as common.
            rows = {f: profiles[f].rows for f in waiting} | {
                f: 2 * profiles[f].rows for f in self.features if f in profiles
            }
            common = [f for f in rows if f in named or profiles[f].rows >= LEAST_ROWS]
            kept = set(sorted(common, key=lambda f: (f not in named, -rows[f], f))[: limits.MODEL_FEATURES])
            self._keep([*(f for f in self.features if f in kept), *sorted(kept.intersection(waiting))])
        others = sorted(profiles.keys() - self.features, key=lambda f: (-profiles[f].rows, f))
        for feature in others[MOST_PROFILES:]:
            del profiles[feature]
        if self.rounds % FADE_EVERY == 0:
            profiles.keep_commonest(TEXTS_PER_FEATURE)
            for profile in profiles.values():
                profile.rows /= 2
            for feature in [f for f in others[:MOST_PROFILES] if profiles[f].rows < 0.5 and f not in named]:
                del profiles[feature]
        # No feature may push old rounds out of memory before it has been seen to recur.
        rows_soon = min(2 * len(self) + 1, MOST_ROUNDS)
        self._room = 0 if self.waiting() else min(limits.MODEL_FEATURES, MOST_CELLS // rows_soon)

    def adapt(self, settings: ModelSettings) -> None:
        """Drop the features that are no longer inputs, and reread those that are now declared otherwise."""
        self._settings = settings
        for feature in [name for name in self.profiles if settings.role(name) == "ignore"]:
            del self.profiles[feature]
        self._keep([feature for feature in self.features if settings.role(feature) == "input"])
        for feature, changes in self.profiles.redeclare(settings.features).items():
            if feature in self.features:
                column = self._cells.rows[:, self.features.index(feature)]
                column[:] = [changes.get(cell, cell) for cell in column.tolist()]

    def relabel(self, from_end: Ints, labels: Values) -> None:
        """Change the labels of some rounds, of which the latest is -1."""
        self._outcomes.rows[from_end, 0] = labels

    def erase(self, from_end: Ints, traces: Traces) -> None:
        """Drop some rounds.

        `traces` gains the cells that only they had here, and loses those that others have.
        """
        dropped = self.table.take(from_end)
        self._cells, self._outcomes = self._cells.without(from_end), self._outcomes.without(from_end)
        for feature, column in zip(self.features, self._cells.rows.T, strict=True):
            own = np.append(dropped.column(feature), list(traces.cells[feature]))
            traces.cells[feature] = set(np.setdiff1d(own[~np.isnan(own)], column).tolist())
        self.profiles.erase(traces)
        self._keep(
            [
                feature
                for feature in self.features
                if feature in self.profiles or not traces.has_feature(feature)
            ]
        )

    def to_data(self) -> Data:
        """Plain data."""
        rows = {
            "table": Table(self.features, self._cells.rows, {}).to_data(),
            "outcomes": self._latest_outcomes(),
        }
        return rows | {"profiles": self.profiles.to_data(), "rounds": self.rounds, "room": self._room}

    @classmethod
    def from_data(cls, settings: ModelSettings, reader: FeatureReader, data: Data) -> "History":
        """The inverse of `to_data`."""
        history, table = cls(settings, reader), Table.from_data(data["table"])
        require(not (np.abs(table.cells) > LARGEST_CELL).any(), "a cell of the history")
        outcomes = shaped(data["outcomes"], "the outcomes", (len(table), 3), history._stored)
        least, most = (
            (-float_info.max, float_info.max) if settings.is_regression else (0, len(settings.labels) - 1)
        )
        bounded(outcomes[:, :2], "the labels and actions", least, most)
        bounded(outcomes[:, 2], "the marks of served rounds", 0, 1)
        history.features, history.rounds = table.features, whole(data["rounds"], "the round", len(table))
        history._room = whole(data["room"], "the room for features")
        history.profiles = Profiles.from_data(reader, history.rounds, data["profiles"])
        history._cells = Tail(table.cells, MOST_ROUNDS)
        history._outcomes = Tail(outcomes, MOST_ROUNDS)
        return history

    def _keep(self, features: list[str]) -> None:
        if self.rounds and tuple(features) != self.features:
            self._cells = Tail(self.table.select(features).cells, self._cells.capacity)
        self.features = tuple(features)

    def _latest_outcomes(self) -> Ints:
        return self._outcomes.rows[len(self._outcomes.rows) - len(self) :]
