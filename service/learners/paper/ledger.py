"""The past as an oracle needs it: one row for each different context, with its rounds added up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.problem import regret_gains
from oracles.table import Context, Table
from service.learners.history import History
from service.settings import ModelSettings

MOST_GAINS = 2**20
"""Rounds times labels in a ledger made from the history."""


@dataclass(frozen=True, eq=False)
class Ledger:
    """`sums` holds `labels`, `gains` and `stakes`, each by context and then by label or action."""

    table: Table
    sums: Floats

    @classmethod
    def blank(cls, table: Table, actions: int) -> "Ledger":
        """These contexts, with no rounds."""
        return cls(table, np.zeros((3, len(table), actions)))

    @classmethod
    def of(cls, history: History, settings: ModelSettings, rows: Ints | slice = slice(None)) -> "Ledger":
        """Some of the history's rounds, as far back as `MOST_GAINS` allows."""
        rows = np.arange(len(history))[rows][-MOST_GAINS // len(settings.labels) :]
        table = history.table.take(rows)
        _, first, places = np.unique(row_keys(table), return_index=True, return_inverse=True)
        ledger = cls.blank(table.take(first), len(settings.labels))
        ledger.enter(places, history.labels[rows], history.actions[rows], settings.scaled_loss)
        return ledger

    @property
    def labels(self) -> Floats:
        """How often each label came."""
        return np.asarray(self.sums[0])

    @property
    def gains(self) -> Floats:
        """The learner's regret to each action."""
        return np.asarray(self.sums[1])

    @property
    def stakes(self) -> Floats:
        """The same sum with each round's term taken as positive."""
        return np.asarray(self.sums[2])

    @property
    def counts(self) -> Floats:
        """How often each context came."""
        return np.asarray(self.labels.sum(axis=1))

    def enter(self, places: Ints, labels: Ints, actions: Ints, loss: Floats) -> None:
        """Add rounds, given where each one's context stands."""
        gains = regret_gains(loss, actions, labels)
        np.add.at(self.labels, (places, labels), 1)
        np.add.at(self.gains, places, gains)
        np.add.at(self.stakes, places, np.abs(gains))

    def extended(self, table: Table) -> "Ledger":
        """This ledger followed by more contexts, with no rounds."""
        features = tuple(dict.fromkeys([*self.table.features, *table.features]))
        cells = np.concatenate([with_features(part, features).cells for part in (self.table, table)])
        sums = np.pad(self.sums, ((0, 0), (0, len(table)), (0, 0)))
        return Ledger(Table(features, cells, {**self.table.texts, **table.texts}), sums)

    def to_data(self) -> Data:
        """Plain data that shares no array with the ledger."""
        return {"table": self.table.to_data(), "sums": self.sums.copy()}

    @classmethod
    def from_data(cls, data: Data) -> "Ledger":
        """The inverse of `to_data`."""
        return cls(Table.from_data(data["table"]), data["sums"])


def with_features(table: Table, features: Sequence[str]) -> Table:
    """A copy of the table with these columns."""
    cells = np.empty((len(table), len(features)))
    for at, feature in enumerate(features):
        cells[:, at] = table.column(feature)
    return Table(tuple(features), cells, table.texts)


def row_keys(table: Table) -> np.ndarray:
    """One sortable value for each row, equal for equal contexts."""
    cells = np.zeros((len(table), len(table.features) + 1))
    cells[:, 1:] = np.where(np.isnan(table.cells), np.inf, table.cells)
    return cells.view(f"V{cells.shape[1] * cells.itemsize}")[:, 0]


def inputs_of(context: Context, settings: ModelSettings) -> Context:
    """The context without the features that may not change an action."""
    return {feature: value for feature, value in context.items() if settings.role(feature) == "input"}
