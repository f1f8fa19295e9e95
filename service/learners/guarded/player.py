"""The default algorithm among labels: how it answers and learns."""

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.groups.base import Group
from oracles.pairs import Pair
from oracles.table import Table
from service.learners.guarded.base import GuardedBase, interleaved
from service.learners.guarded.baseline import BaselineReader
from service.learners.guarded.committee import Committee
from service.learners.guarded.correctors import CORRECTORS, LEAST_CURVE, Correctors
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.minimax import Game
from service.learners.guarded.refit import plan_refit
from service.learners.guarded.rounds import NO_LABEL, Rounds, State, play_rounds
from service.learners.guarded.search import plan_search
from service.learners.guarded.served import Served
from service.learners.guarded.shares import dispersion
from service.learners.guarded.sleeping import Specialists
from service.learners.history import History
from service.learners.player import Decisions, Labelled, Played, draw
from service.model.settings import ModelSettings


class Guarded(GuardedBase):
    """Plays the forecast's choice, as far as a committee of the oracle's pairs lets it.

    `minimax` and `sleeping` have its two guarantees, in actions and in log loss. They cover the baseline and
    the pairs that the oracle found, not all of G × H.
    """

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings, Forecast(settings.outputs), Committee(), kept=2)
        self._loss = settings.costs.scaled
        self._baseline = BaselineReader(self._loss)

    def decide(self, table: Table, baselines: Floats) -> Decisions:
        served, influences = self._blank(len(table)), np.zeros((len(table), len(self.committee.experts)))
        labels, elapsed = np.full(len(table), NO_LABEL), np.ones(len(table))
        forecast, mix = self._play(table, baselines, labels, elapsed, served, influences)
        groups = self.committee.named(influences, self.naming)
        return Decisions(forecast, mix, groups, served.memos(slice(None)))

    def learn(self, rounds: Labelled) -> Played:
        forecast, mix, _ = self._learn(rounds.table, rounds.baselines, rounds, np.arange(len(rounds.labels)))
        return Played(np.where(rounds.played, rounds.actions, draw(mix, rounds.uniforms)), forecast)

    def decide_while_learning(
        self, table: Table, baselines: Floats, rounds: Labelled, after: Ints
    ) -> Decisions:
        table, baselines, asked, labelled = interleaved(table, baselines, rounds, after)
        forecast, mix, served = self._learn(table, baselines, rounds, labelled)
        return Decisions(forecast[asked], mix[asked], [[] for _ in asked], served.memos(asked))

    def corrections(self) -> list[Data]:
        return self.committee.corrections(
            self.forecast.usual_shares(), self.naming, self.settings.label_set.texts
        )

    def _plan_refit(self, history: History, leading: list[Group], rng: np.random.Generator) -> list[Data]:
        return plan_refit(self.settings, history, history.labels, self.forecast, leading, rng)

    def _plan_search(self, history: History, rng: np.random.Generator) -> list[Data]:
        spread = dispersion(self.forecast.shares)
        return plan_search(
            self.settings, history, history.labels, self._played.rows, spread, self._refreshes, rng
        )

    def _adopt_terms(self, result: Data, history: History) -> None:
        self.forecast.linear = result["linear"]
        self.forecast.set_floors(np.bincount(history.labels))
        for pair in result["declared"]:
            self.committee.reserve(Pair.from_data(pair), history.rounds)

    def _blank(self, size: int) -> Served:
        return Served.blank(size, len(CORRECTORS), len(self._loss))

    def _learn(
        self, table: Table, baselines: Floats, rounds: Labelled, rows: Ints
    ) -> tuple[Floats, Floats, Served]:
        """Play a table in which `rows` are the labelled rounds."""
        served, labels, elapsed = self._blank(len(table)), np.full(len(table), NO_LABEL), np.ones(len(table))
        labels[rows], elapsed[rows] = rounds.labels, rounds.served | (not self.forecast.came_sorted)
        if len(played := np.flatnonzero(rounds.played)):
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
