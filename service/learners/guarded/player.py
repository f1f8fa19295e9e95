"""The default algorithm, put together."""

from typing import Any

import numpy as np

from oracles.arrays import Data, Floats, Ints, Records, as_records, as_rows
from oracles.checks import LARGEST_COUNT, bounded, checked, whole
from oracles.groups.base import Conjunction
from oracles.pairs import Pair
from oracles.table import Table
from service.features.columns import Note
from service.features.traces import Traces
from service.learners.classes import Classes
from service.learners.guarded.baseline import BaselineReader
from service.learners.guarded.budget import BUDGET
from service.learners.guarded.committee import Committee, Found, read_record
from service.learners.guarded.correctors import CORRECTORS, LEAST_CURVE, Correctors
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.minimax import LAG, Game
from service.learners.guarded.notes import column_notes
from service.learners.guarded.refit import GROWTH, SORTED_GROWTH, plan_refit, refit_due
from service.learners.guarded.rounds import NO_LABEL, Rounds, State, play_rounds
from service.learners.guarded.search import WINDOWS, plan_search
from service.learners.guarded.served import Served
from service.learners.guarded.shares import EVIDENCE, dispersion
from service.learners.guarded.sleeping import Specialists
from service.learners.guarded.statistics import LabelStatistics
from service.learners.guarded.terms import Terms
from service.learners.guarded.trees import Fit
from service.learners.history import History
from service.learners.ordering import came_sorted, without_counters
from service.learners.player import UNPLAYED, Decisions, Labelled, Played, Player, draw
from service.learners.tail import Tail
from service.model.settings import ModelSettings

REFRESH_GROWTH = 0.06
SHORTEST_INTERVAL, LONGEST_INTERVAL = 16, 150
RECENT_ROWS = 2000
"""The rows on which a new pair's advice is compared with the committee's."""


class Guarded(Player):
    """Plays the forecast's choice, as far as a committee of the oracle's pairs lets it.

    `minimax` and `sleeping` have its two guarantees, in actions and in log loss. They cover the baseline and
    the pairs that the oracle found, not all of G × H.

    The correctors learn from a late label in their present state, or they would mend one fault again and
    again. But whatever chooses between parts judges each by what it had served.
    """

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        self._loss = settings.costs.scaled
        self._baseline = BaselineReader(self._loss)
        self._groups = Classes.of(settings).groups
        self._played = Tail(np.empty((0, 2, len(self._loss)), np.float32), max(WINDOWS))
        self._refreshes = self._learned = 0
        self.forecast, self.committee = Forecast(len(self._loss)), Committee()
        self.committee.declare((Conjunction(), *self._groups.declared), 0)

    def decide(self, table: Table, baselines: Floats) -> Decisions:
        served, influences = self._blank(len(table)), np.zeros((len(table), len(self.committee.experts)))
        labels, elapsed = np.full(len(table), NO_LABEL), np.ones(len(table))
        forecast, mix = self._play(table, baselines, labels, elapsed, served, influences)
        groups: list[list[str]] = [[] for _ in range(len(table))]
        rows, experts = influences.nonzero()
        for at in np.argsort(-influences[rows, experts], kind="stable"):
            if (name := self.naming.name(self.committee.experts[experts[at]].pair.group)) not in groups[
                rows[at]
            ]:
                groups[rows[at]].append(name)
        return Decisions(forecast, mix, groups, served.memos(slice(None)))

    def learn(self, rounds: Labelled) -> Played:
        forecast, mix, _ = self._learn(rounds.table, rounds.baselines, rounds, np.arange(len(rounds.labels)))
        return Played(
            np.where(rounds.actions == UNPLAYED, draw(mix, rounds.uniforms), rounds.actions), forecast
        )

    def decide_while_learning(
        self, table: Table, baselines: Floats, rounds: Labelled, after: Ints
    ) -> Decisions:
        order = np.argsort(np.concatenate([after, np.arange(len(rounds.labels))]), kind="stable")
        asked, labelled = np.flatnonzero(order < len(table)), np.flatnonzero(order >= len(table))
        both = Table(table.features, np.concatenate([table.cells, rounds.table.cells])[order], {})
        forecast, mix, served = self._learn(
            both, np.concatenate([baselines, rounds.baselines])[order], rounds, labelled
        )
        return Decisions(forecast[asked], mix[asked], [[] for _ in asked], served.memos(asked))

    def refresh_interval(self, rounds: int) -> int:
        return min(max(int(REFRESH_GROWTH * rounds), SHORTEST_INTERVAL), LONGEST_INTERVAL)

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        jobs = []
        if refit_due(
            self.forecast.fitted_at, history.rounds, SORTED_GROWTH if self.forecast.came_sorted else GROWTH
        ):
            leading = self.committee.leading(self.forecast.usual_shares())
            jobs = plan_refit(self.settings, history, self.forecast, leading, rng)
        spread = dispersion(self.forecast.shares)
        return jobs + plan_search(self.settings, history, self._played.rows, spread, self._refreshes, rng)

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
                self.forecast.set_floors(np.bincount(history.labels))
                for pair in result["declared"]:
                    self.committee.reserve(Pair.from_data(pair), history.rounds)
        found = sorted(
            (item for r in results for item in r.get("found", ())), key=lambda item: -item["value"]
        )
        self.committee.elect(
            [Found(Pair.from_data(item["pair"]), item["target"], item["surprise"]) for item in found],
            history.table.take(slice(-RECENT_ROWS, None)),
            history.rounds,
            self.forecast.usual_shares(),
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
        self._learned = history.rounds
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

    def withdraw(self, from_end: Ints, history: History, sign: int = -1) -> None:
        self.forecast.statistics.recount(history, from_end, sign)
        self.forecast.fitted_at = max(self.forecast.fitted_at - len(from_end), 0)  # brings the refit nearer

    def forget(self, from_end: Ints, traces: Traces, history: History) -> bool:
        """The correctors' weights and the experts' records stay: they are sums over all rounds."""
        self._played = self._played.without(from_end)
        self.committee.dismiss_naming(traces)
        self.forecast.forget(traces, len(history) > 0)
        return True

    def corrections(self) -> list[Data]:
        return self.committee.corrections(
            self.forecast.usual_shares(), self.naming, self.settings.label_set.texts
        )

    def structure(self) -> Data:
        return {"forecast": self.forecast.structure(), "committee": self.committee.structure()}

    def load_structure(self, data: Data) -> None:
        self.forecast.load_structure(data["forecast"])
        self.committee.load_structure(data["committee"], len(self._loss))

    def weights(self) -> Data:
        forecast, committee = self.forecast, self.committee
        return {
            "terms": forecast.weights.mean,
            "coefficients": committee.coefficients.mean,
            "log_losses": forecast.shares.log_losses,
            "record": as_rows(committee.record),
            "budget": as_rows(forecast.budget),
            "learned": self._learned,
        }

    def load_weights(self, data: Data) -> None:
        forecast, committee = self.forecast, self.committee
        terms = checked(data["terms"], "the weights", forecast.weights.mean.shape)
        coefficients = checked(data["coefficients"], "the coefficients", committee.coefficients.mean.shape)
        log_losses = checked(data["log_losses"], "the log losses", forecast.shares.log_losses.shape)
        record, budget = read_record(data["record"], len(committee.experts)), _one(data, "budget", BUDGET)
        bounded(budget["rounds"], "the budget's rounds", 0)
        bounded(budget["trust"], "the trust", 0, 1)
        self._learned = whole(data["learned"], "the number of labels learned")
        forecast.weights.mean[:], committee.coefficients.mean[:] = terms, coefficients
        forecast.shares.log_losses[:], committee.record, forecast.budget = log_losses, record, budget

    def memory(self) -> Data:
        forecast, committee = self.forecast, self.committee
        return {
            "terms": forecast.weights.variance,
            "coefficients": committee.coefficients.variance,
            "evidence": as_rows(forecast.shares.evidence),
            "unanswered": forecast.shares.unanswered,
            "lag": as_rows(committee.lag),
            "own_log_weight": committee.own_log_weight,
            "played": self._played.rows,
            "refreshes": self._refreshes,
            "sorted": forecast.came_sorted,
        }

    def load_memory(self, data: Data) -> None:
        forecast, committee, classes = self.forecast, self.committee, len(self._loss)
        for name, own in (("terms", forecast.weights), ("coefficients", committee.coefficients)):
            own.variance[:] = checked(data[name], f"the variances of the {name}", own.variance.shape, 0)
        forecast.shares.evidence[:], committee.lag = _one(data, "evidence", EVIDENCE), _one(data, "lag", LAG)
        for field in ("labels", "delay", "squares"):
            bounded(forecast.shares.evidence[field], "the evidence", 0, LARGEST_COUNT)
        bounded(data["lag"], "the lag", 0, LARGEST_COUNT)
        forecast.shares.unanswered[:] = checked(data["unanswered"], "the residuals", (classes,))
        played = checked(data["played"], "the latest answers", (None, 2, classes), 0, 1, np.float32)
        self._played, self._refreshes = Tail(played, max(WINDOWS)), whole(data["refreshes"], "the refresh")
        committee.own_log_weight = checked(data["own_log_weight"], "the forecast's own weight", (1,))
        forecast.came_sorted = bool(data["sorted"])

    def _blank(self, size: int) -> Served:
        return Served.blank(size, len(CORRECTORS), len(self._loss))

    def _learn(
        self, table: Table, baselines: Floats, rounds: Labelled, rows: Ints
    ) -> tuple[Floats, Floats, Served]:
        """Play a table in which `rows` are the labelled rounds."""
        served, labels, elapsed = self._blank(len(table)), np.full(len(table), NO_LABEL), np.ones(len(table))
        labels[rows], elapsed[rows] = rounds.labels, rounds.served | (not self.forecast.came_sorted)
        if len(played := np.flatnonzero(rounds.actions != UNPLAYED)):
            served.recall(rows[played], [rounds.memos[at] for at in played.tolist()], self._learned + played)
        forecast, mix = self._play(table, baselines, labels, elapsed, served, np.zeros((0, 0)))
        self._played.extend(np.stack([forecast[rows], mix[rows]], axis=1))
        self._learned += len(rows)
        return forecast, mix, served

    def _play(
        self,
        table: Table,
        baselines: Floats,
        labels: Ints,
        elapsed: Floats,
        served: Served,
        influences: Floats,
    ) -> tuple[Floats, Floats]:
        forecast, committee = self.forecast, self.committee
        baselines, baseline_actions = self._baseline.read(baselines)
        advice, table = committee.advice(table, baseline_actions), forecast.statistics.beside(table)
        terms = forecast.terms.of(table)
        rounds = Rounds(
            *forecast.scores(table, *terms),
            baselines,
            *terms,
            advice,
            labels,
            elapsed * forecast.rarity,
            served,
        )
        correctors = Correctors(
            forecast.weights, committee.coefficients, CORRECTORS, LEAST_CURVE * forecast.rarity
        )
        game = Game(
            committee.record, committee.lag, self._loss.matrix, float(self.settings.algorithm_options.slack)
        )
        specialists = Specialists(committee.record, committee.targets, committee.own_log_weight)
        experts = specialists, committee.numbers, committee.admitted
        return play_rounds(
            rounds,
            State(correctors, forecast.shares, game, forecast.budget, *experts, self._learned),
            influences,
        )


def _one(data: Data, name: str, kind: np.dtype[Any]) -> Records:
    """A stored array of one record."""
    return as_records(checked(data[name], f"the {name}", (1, kind.itemsize // 8)), kind)
