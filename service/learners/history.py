"""The latest labelled rounds, as arrays: all of the past that a learner can look back on."""

from collections.abc import Callable, Sequence

import numpy as np

from oracles.arrays import Data, Ints
from oracles.table import FIRST_TOKEN, Context, Table, encode
from service.common import limits
from service.learners.tail import Tail

MOST_ROUNDS = 2**16
MOST_CELLS = 2**22
TEXTS_PER_FEATURE = 256


class History:
    """Holds `MOST_ROUNDS` rounds, or fewer of very wide contexts, and only the features that are inputs.

    A feature keeps the column that it got when first seen, so a table's features always begin with
    those of every earlier table under the same roles. `rounds` counts all that were ever added.
    """

    def __init__(self) -> None:
        self.features: tuple[str, ...] = ()
        self.rounds = 0
        self._texts: dict[float, str] = {}
        self._cells = Tail(np.empty((0, 0)), MOST_ROUNDS)
        self._outcomes = Tail(np.empty((0, 2), np.int8), MOST_ROUNDS)

    def __len__(self) -> int:
        return len(self._cells.rows)

    @property
    def table(self) -> Table:
        """The contexts, oldest first. Copy what must outlive the next label."""
        return Table(self.features, self._cells.rows, self._texts)

    @property
    def labels(self) -> Ints:
        """The true labels."""
        return self._latest_outcomes()[:, 0].astype(np.int64)

    @property
    def actions(self) -> Ints:
        """What the learner itself played."""
        return self._latest_outcomes()[:, 1].astype(np.int64)

    def encode(self, contexts: Sequence[Context], is_input: Callable[[str], bool]) -> Table:
        """The table of contexts about to be added, with a column for each input that is new."""
        if unknown := set().union(*contexts).difference(self.features):
            new = {feature for feature in unknown if is_input(feature)}
            for context in contexts:
                if not new or len(self.features) == limits.MODEL_FEATURES:
                    break
                self.features = (*self.features, *sorted(new.intersection(context)))[: limits.MODEL_FEATURES]
                new.difference_update(context)
        cells = encode(contexts, self.features)
        if unnamed := set(np.unique(cells[cells >= FIRST_TOKEN]).tolist()).difference(self._texts):
            for row, column in np.argwhere(np.isin(cells, list(unnamed))).tolist():
                if len(words := str(contexts[row][self.features[column]])) <= limits.NAME_LENGTH:
                    self._texts[float(cells[row, column])] = words
        return Table(self.features, cells, self._texts)

    def extend(self, table: Table, labels: Ints, actions: Ints) -> None:
        """Add rounds whose table came from `encode`."""
        self._cells.capacity = min(MOST_ROUNDS, MOST_CELLS // max(len(self.features), 1))
        self._cells.extend(table.cells)
        self._outcomes.extend(np.stack([labels, actions], axis=1))
        self.rounds += len(labels)

    def tidy(self) -> None:
        """Forget the words for all but each feature's commonest texts, so that ids cost no memory."""
        if len(self._texts) <= TEXTS_PER_FEATURE * len(self.features):
            return
        kept: list[float] = []
        for column in self._cells.rows.T:
            texts, counts = np.unique(column[column >= FIRST_TOKEN], return_counts=True)
            kept += texts[np.argsort(-counts, kind="stable")[:TEXTS_PER_FEATURE]].tolist()
        self._texts = {text: self._texts[text] for text in kept if text in self._texts}

    def adapt(self, is_input: Callable[[str], bool]) -> None:
        """Drop the features that are no longer inputs."""
        kept = [at for at, feature in enumerate(self.features) if is_input(feature)]
        self.features = tuple(self.features[at] for at in kept)
        if self.rounds:
            self._cells = Tail(np.ascontiguousarray(self._cells.rows[:, kept]), self._cells.capacity)

    def to_data(self) -> Data:
        """Plain data."""
        return {"table": self.table.to_data(), "outcomes": self._latest_outcomes(), "rounds": self.rounds}

    @classmethod
    def from_data(cls, data: Data) -> "History":
        """The inverse of `to_data`."""
        history, table = cls(), Table.from_data(data["table"])
        history.features, history._texts = table.features, dict(table.texts)
        history.rounds = data["rounds"]
        history._cells = Tail(table.cells, MOST_ROUNDS)
        history._outcomes = Tail(data["outcomes"], MOST_ROUNDS)
        return history

    def _latest_outcomes(self) -> Ints:
        return self._outcomes.rows[len(self._outcomes.rows) - len(self) :]
