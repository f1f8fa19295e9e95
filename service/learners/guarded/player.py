"""The default algorithm, put together."""

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints
from oracles.groups.base import Conjunction
from oracles.pairs import ASLEEP, Pair
from oracles.table import Table
from service.features.columns import Note
from service.learners.classes import Classes
from service.learners.guarded.baseline import BaselineReader
from service.learners.guarded.committee import Committee
from service.learners.guarded.correctors import CORRECTORS, Correctors
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.minimax import RECORD, Game
from service.learners.guarded.notes import column_notes
from service.learners.guarded.refit import GROWTH, SORTED_GROWTH, plan_refit, refit_due
from service.learners.guarded.rounds import NO_LABEL, Rounds, play_rounds
from service.learners.guarded.search import WINDOWS, plan_search
from service.learners.guarded.statistics import LabelStatistics
from service.learners.guarded.terms import Terms
from service.learners.guarded.trees import Fit
from service.learners.history import History
from service.learners.ordering import came_sorted, without_counters
from service.learners.player import UNPLAYED, Decisions, Labelled, Player, draw
from service.learners.tail import Tail
from service.model.settings import ModelSettings

REFRESH_GROWTH = 0.06
SHORTEST_INTERVAL, LONGEST_INTERVAL = 16, 150
RECENT_ROWS = 2000
"""The rows on which a new pair's advice is compared with the committee's."""


class Guarded(Player):
    """Plays the forecast's choice, as far as a committee of the oracle's pairs lets it.

    With immediate labels, on any sequence, the expected regret to each admitted pair since it joined is at
    most sqrt(3·C·ln(N·(2.5 + 1.5·ln(1 + T)) + slack·T)) in scaled losses; `minimax` has the argument. That
    covers the pairs that the oracle found, not all of G × H.

    A late label is judged against what the present policy would play. Judged against the stale action that
    was served, a pair would be credited again and again for a fault that is already mended.
    """

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        self._loss = settings.costs.scaled
        self._baseline = BaselineReader(self._loss)
        self._groups = Classes.of(settings).groups
        self._played = Tail(np.empty((0, 2, len(self._loss)), np.float16), max(WINDOWS))
        self._refreshes = 0
        self.forecast, self.committee = Forecast(len(self._loss)), Committee()
        self.committee.declare((Conjunction(), *self._groups.declared), 0)

    def decide(self, table: Table, baselines: Floats) -> Decisions:
        forecast, mix, decisive = self._play(
            table, baselines, np.full(len(table), NO_LABEL), np.ones(len(table), bool)
        )
        groups: list[list[str]] = [[] for _ in range(len(table))]
        for row, expert in zip(*decisive.nonzero(), strict=True):
            if (name := self.naming.name(self.committee.experts[expert].pair.group)) not in groups[row]:
                groups[row].append(name)
        return Decisions(forecast, mix, groups)

    def learn(self, rounds: Labelled) -> Ints:
        forecast, mix, _ = self._play(rounds.table, rounds.baselines, rounds.labels, rounds.served)
        self._played.extend(np.stack([forecast, mix], axis=1))
        return np.where(rounds.actions == UNPLAYED, draw(mix, rounds.uniforms), rounds.actions)

    def refresh_interval(self, rounds: int) -> int:
        return min(max(int(REFRESH_GROWTH * rounds), SHORTEST_INTERVAL), LONGEST_INTERVAL)

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        jobs = []
        if refit_due(
            self.forecast.fitted_at, history.rounds, SORTED_GROWTH if self.forecast.came_sorted else GROWTH
        ):
            leading = self.committee.leading(self.forecast.shares())
            jobs = plan_refit(self.settings, history, self.forecast, leading, rng)
        return jobs + plan_search(self.settings, history, self._played.rows, self._refreshes, rng)

    def adopt(self, results: list[Data], history: History) -> None:
        self._refreshes += 1
        self.forecast.statistics.count(history)
        self.forecast.came_sorted = came_sorted(history)
        # What was learned one by one from a sorted history is about its last rows only. The fits know them
        # all.
        afresh = any(result.get("sorted") for result in results)
        self.forecast.add_fits([Fit(result["fit"]) for result in results if "fit" in result], afresh)
        if afresh:
            self.committee.start_afresh(history.rounds)
            self.committee.forget_coefficients()
        for result in results:
            if "terms" in result:
                self.forecast.set_terms(Terms.from_data(result["terms"]), history.rounds, result["rescaled"])
                self.forecast.linear = result["linear"]
                for pair in result["declared"]:
                    self.committee.reserve(Pair.from_data(pair), history.rounds)
        found = sorted(
            (item for r in results for item in r.get("found", ())), key=lambda item: -item["value"]
        )
        self.committee.elect(
            [(Pair.from_data(item["pair"]), item["surprise"]) for item in found],
            history.table.take(slice(-RECENT_ROWS, None)),
            history.rounds,
            self.forecast.shares(),
        )

    def glance(self, history: History) -> bool:
        """Choose the features to keep statistics of.

        Give the correctors terms if no refit has done so lately.
        """
        forecast, features = self.forecast, without_counters(history.table, history.served)
        forecast.came_sorted = came_sorted(history)
        if forecast.statistics.select(history, self.settings, features, self._played.rows[:, 0]):
            forecast.fitted_at = forecast.termed_at = 0
        if history.rounds <= 2 * forecast.termed_at and forecast.terms.bins.columns:
            return bool(forecast.statistics.counts)
        steady = forecast.steady_terms(history.rounds)
        table, _ = forecast.training_rows(history, np.random.default_rng(history.rounds))
        forecast.set_terms(
            Terms.fit(table, history.served, self.settings, steady), history.rounds, not steady
        )
        return True

    def awaits_refresh(self, history: History) -> bool:
        return self.forecast.came_sorted and refit_due(self.forecast.fitted_at, history.rounds)

    def notes(self, history: History) -> dict[str, Note]:
        return column_notes(history, self.forecast, self.settings)

    def inherit(self, earlier: Player, history: History) -> None:
        """Keep the forecast and the committee, unless they may depend on what is no longer an input."""
        before, after = earlier.settings, self.settings
        named = before.features.keys() | after.features.keys()
        if not isinstance(earlier, Guarded) or any(before.role(f) == "input" != after.role(f) for f in named):
            return
        self.forecast, self.committee = earlier.forecast, earlier.committee
        self.forecast.add_classes(len(after.labels))
        self.forecast.fitted_at = 0
        if before.features != after.features:  # the counts are of values as they were read
            self.forecast.statistics = LabelStatistics()
        if len(history):
            self.glance(history)
        self.committee.declare((Conjunction(), *self._groups.declared), history.rounds, self._groups.features)
        if self._loss == earlier._loss:
            self._played = earlier._played
        else:
            self.committee.start_afresh(history.rounds)

    def corrections(self) -> list[Data]:
        return self.committee.corrections(self.forecast.shares(), self.naming, self.settings.label_set.texts)

    def structure(self) -> Data:
        return {"forecast": self.forecast.structure(), "committee": self.committee.structure()}

    def load_structure(self, data: Data) -> None:
        self.forecast.load_structure(data["forecast"])
        self.committee.load_structure(data["committee"])

    def weights(self) -> Data:
        return {
            "terms": self.forecast.weights.mean,
            "pulls": self.committee.coefficients.mean,
            "log_losses": self.forecast.log_losses,
            "record": self.committee.record.view((float, RECORD.itemsize // 8)),
        }

    def load_weights(self, data: Data) -> None:
        self.forecast.weights.mean[:], self.committee.coefficients.mean[:] = data["terms"], data["pulls"]
        self.forecast.log_losses, self.committee.record = (
            data["log_losses"],
            data["record"].view(RECORD)[:, 0],
        )

    def memory(self) -> Data:
        return {
            "terms": self.forecast.weights.variance,
            "pulls": self.committee.coefficients.variance,
            "played": self._played.rows,
            "refreshes": self._refreshes,
            "sorted": self.forecast.came_sorted,
        }

    def load_memory(self, data: Data) -> None:
        self.forecast.weights.variance[:] = data["terms"]
        self.committee.coefficients.variance[:] = data["pulls"]
        self._played, self._refreshes = Tail(data["played"], max(WINDOWS)), data["refreshes"]
        self.forecast.came_sorted = data["sorted"]

    def _play(
        self, table: Table, baselines: Floats, labels: Ints, served: Bools
    ) -> tuple[Floats, Floats, Bools]:
        forecast, committee = self.forecast, self.committee
        baseline_scores, baseline_actions = self._baseline.read(baselines)
        advice, table = committee.advice(table, baseline_actions), forecast.statistics.beside(table)
        terms, elapsed = forecast.terms.of(table), np.where(served, 1.0, not forecast.came_sorted)
        scores = forecast.scores(table, *terms)
        return play_rounds(
            Rounds(*scores, baseline_scores, baseline_actions != ASLEEP, *terms, advice, labels, elapsed),
            Correctors(forecast.weights, committee.coefficients, forecast.log_losses, CORRECTORS),
            Game(committee.record, self._loss.matrix, float(self.settings.algorithm_options.slack)),
        )
