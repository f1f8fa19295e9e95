"""Where one model's answers differ from another's. It is the one search, and needs no label."""

from collections.abc import Sequence

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints
from oracles.groups.base import Conjunction
from oracles.groups.conjunctions import Conjunctions
from oracles.table import Context
from service.audit.candidates import Candidate
from service.audit.discovery import overlap
from service.evidence.prices import Prices
from service.evidence.search import Question, Search
from service.features.contexts import Contexts
from service.features.reader import FeatureReader
from service.learners.ordering import naming_columns
from service.model.settings import ModelSettings
from service.model.window import Window
from service.tasks.departures import Axis

_MOVES = np.array([0.3, 0.7, 1.5, 3.0, -0.3, -0.7, -1.5, -3.0])
_LEAST_MOVE, _LEAST_EVIDENCE, _SAME_GROUP, _CONDITIONS = 0.25, 3.0, 0.5, 3


class Compared:
    """Some contexts, ready to be searched. Of very many or very wide ones it keeps the latest `rows`."""

    def __init__(self, settings: ModelSettings, reader: FeatureReader, contexts: Sequence[Context]) -> None:
        reader = FeatureReader.from_data(settings.features, reader.to_data())
        window = Window(settings, reader, ["input", "audit_only"], {"rows": np.empty(0, np.int64)})
        while window.rounds < len(contexts):
            part = contexts[window.rounds : window.rounds + window.until_review()]
            window.extend(
                window.encode(Contexts.of(part, reader)), {"rows": window.rounds + np.arange(len(part))}
            )
        self.rows: Ints = window.column("rows")
        self._table, self._naming = window.table, window.profiles.naming(window.features)
        self.prices = Prices.of(self._table)
        groups, rng = Conjunctions(None, (), _CONDITIONS), np.random.default_rng(settings.seed)
        features = naming_columns(self._table, window.features, settings)
        self._search = Search(self._table, features, settings.categorical, groups, rng, self.prices)

    def holds(self, group: Conjunction) -> Bools:
        """Which of the `rows` are in a group."""
        return group.holds(self._table)

    def describe(self, group: Conjunction) -> Data:
        """Its `name` and `where`."""
        described = Candidate.of(group.conditions, "discovered").to_data(self._naming)
        return {"name": described["name"], "where": described["where"]}

    def best(self, gains: Floats, least_evidence: float, most: int) -> list[Conjunction]:
        """The groups on which some column of the gains adds up to most."""
        question = Question(gains, [*map(self._search.lead, gains.T)], narrow=True)
        found = (own.pair.group for own in self._search.ask(question, least_evidence, most))
        return [group for group in found if isinstance(group, Conjunction)]

    def moved(self, axes: Sequence[Axis], most: int) -> list[Conjunction]:
        """The groups that have moved, the most telling first, and each cause once.

        A row's gain is the nats by which a move of some size would explain its own. What a group explains is
        taken off before the next is sought.
        """
        found: list[Conjunction] = []
        for _, whole, information in axes:
            moves = whole.copy()
            for _ in range(most):
                gains = information[:, None] * _MOVES * (moves[:, None] - _MOVES / 2)
                if len(found) >= most or not (best := self.best(gains, _LEAST_EVIDENCE, 1)):
                    break
                inside = self.holds(best[0])
                left, all_of_it = (
                    np.average(own[inside], weights=information[inside] + 1e-12) for own in (moves, whole)
                )
                moves[inside] -= left
                is_new = all(
                    overlap(inside, self.holds(other)) < _SAME_GROUP for other in found if other.features
                )
                if (
                    is_new
                    and best[0] not in found
                    and min(abs(left), all_of_it * np.sign(left)) >= _LEAST_MOVE
                ):
                    found.append(best[0])
        return found
