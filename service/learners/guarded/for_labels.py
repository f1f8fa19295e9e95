"""The default learner's part of classification."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints, Values
from oracles.bins import Bins, Sample
from oracles.checks import numbers
from oracles.groups.base import Group
from oracles.hypotheses.trees import Trees
from oracles.losses.costs import stake_units
from oracles.losses.links import Softmax
from oracles.pairs import ASLEEP, Pair
from oracles.table import Table
from service.evidence.search import Lead, Question, Search
from service.learners import tuning
from service.learners.classes import Classes
from service.learners.guarded.committee import Committee
from service.learners.guarded.contrasts import contrasts
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.linear import fit_linear, linear_scores
from service.learners.guarded.memos import SERVED, SHARED, Memos
from service.learners.guarded.minimax import Game, MinimaxStage
from service.learners.guarded.output import Asked, Opening, Output, Rows, Told, starting_scores
from service.learners.guarded.refit import FitJob
from service.learners.guarded.sleeping import ADVISES_ACTION
from service.learners.history import History
from service.learners.player import Parts
from service.model.settings import ModelSettings

_LEAST_PROBABILITY = 1e-7


class LabelOutput(Output):
    """A softmax and the minimax step. Its figures are the forecast and the mix that met each label."""

    offsets = tuning.LOG_FACTORS
    figure_range, linear_share = (0, 1), tuning.LINEAR_SHARE
    term_ranges, shortest_interval, periods = tuning.TERM_RANGES, 16, tuning.PERIODS

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        self._costs, typical = settings.costs, settings.costs.typical().scaled
        self.answer_width, self.classes = actions, classes = typical.matrix.shape
        self.figures = 1 + -(-actions // classes)  # the mix takes as many rows as it needs
        self._largest_range = 0.0
        """Of the costs of any round that it has learned, if they differ between rounds."""
        self.beliefs = np.arange(actions)
        if settings.actions is not None:
            is_best = typical.matrix == 0
            self.beliefs = np.where(is_best.sum(axis=1) == 1, is_best.argmax(axis=1), -1)
        # Under uneven costs a named label must be believed more, or it would not even be the first choice.
        self._smoothing, wanted = np.full(classes, tuning.LABEL_SMOOTHING), np.arange(classes)
        wanted = wanted if settings.actions is None else typical.matrix.argmin(axis=0)
        for _ in range(8):
            probabilities = np.eye(classes) * (1 - self._smoothing) + self._smoothing / classes
            self._smoothing[(typical.matrix @ probabilities).argmin(axis=0) != wanted] /= 4

    def open(
        self, rows: Rows, table: Table, terms: Ints, values: Floats, forecast: Forecast, committee: Committee
    ) -> Opening:
        link = Softmax(tuning.LEAST_CURVE * forecast.rarity, tuning.LARGEST_STEP, tuning.CONFIDENCE)
        scores = np.zeros((2, len(table), self.classes))
        for fit in forecast.fits:
            scores[0] += link.all_scores(fit.scores(table), self.classes) / len(forecast.fits)
        scores[1] = linear_scores(terms, values, forecast.linear)
        trees, linear = np.maximum(scores - scores.max(axis=2, keepdims=True), forecast.floors)
        amounts = self.settings.resolved_task.amounts_in(rows.table)
        baselines, advice = self._read(rows.baselines, amounts)
        starts, directions = starting_scores(trees, linear, self.linear_share, np.log(baselines), 0.0)
        game = Game(committee.record, committee.lag, float(self.settings.algorithm_options.slack))
        stage = MinimaxStage(game, committee.targets, *self._losses_and_stakes(rows, amounts))
        return Opening(link, stage, starts, directions, baselines, advice, values, rows.labels)

    def close(self, opening: Opening, forecasts: Floats, answers: Floats, memos: Memos) -> Told:
        figures = np.zeros((len(answers), self.figures * self.classes))
        figures[:, : self.classes + self.answer_width] = np.hstack([forecasts[:, SHARED], answers])
        return Told(forecasts[:, SERVED], answers, figures.reshape(-1, self.figures, self.classes))

    def scores_of(self, points: Floats) -> Floats:
        return np.log(np.maximum(points, _LEAST_PROBABILITY))

    def slopes(self, outputs: Ints, forecasts: Floats) -> Floats:
        own = np.eye(self.classes)[outputs]
        others = (1 - own) * np.maximum(forecasts, _LEAST_PROBABILITY)
        return np.asarray(own - others / others.sum(axis=1, keepdims=True))

    def fit_parts(
        self, forecast: Forecast, table: Table, terms: Ints, values: Floats, slopes: Floats
    ) -> tuple[list[Parts], list[Parts]]:
        trees = [own for fit in forecast.fits for own in fit.parts(table, slopes / len(forecast.fits))]
        linear = np.einsum("rtk,rt,rk->rt", forecast.linear[terms], values, slopes)
        return trees, [Parts(forecast.terms.causes, linear)]

    def shares(self, labels: Values) -> Floats:
        return np.asarray(np.eye(self.classes)[labels])

    def expected_shares(self, figures: Floats) -> Floats:
        return figures[:, 0]

    @staticmethod
    def surprises(labels: Values, figures: Floats) -> Floats:
        return 1 - np.asarray(figures[np.arange(len(labels)), 0, labels], np.float64)

    def rarities(self, labels: Values) -> Floats:
        return np.asarray(1 - np.bincount(labels)[labels] / len(labels))

    def fit_jobs(self, fit: Data, terms: Data) -> tuple[list[Data], Data]:
        return [fit | {"kind": "guarded.trees"}], terms | {"kind": "guarded.linear"}

    @staticmethod
    def questions(
        asked: Asked, search: Search, settings: ModelSettings, classes: Classes
    ) -> Iterator[tuple[Question, int]]:
        """Where would other actions have lost less, and where other odds?

        If the event is rare the best action is the same in every group, so only the second finds anything.
        """
        forecasts, labels, rng = asked.figures[:, 0], asked.labels, search.rng
        mixes = asked.figures[:, 1:].reshape(len(labels), -1)[:, : len(settings.costs)]
        count = forecasts.shape[1]
        label = int(rng.integers(count) if count > 2 else forecasts.sum(axis=0).argmin())
        forecast, came, likeliest = forecasts[:, label], labels == label, forecasts.argmax(axis=1)

        def lead(forecast: Floats, came: Bools, sides: Floats | float) -> Lead:
            factor = tuning.SUDDEN_FACTOR if asked.is_latest else rng.choice(tuning.LEAD_FACTORS)
            return search.lead(asked.weights * _odds_gains(forecast, came, sides * np.log(factor)))

        # The label is commoner than forecast, or rarer; or the likeliest label is less sure than it seemed.
        plain = [
            (forecast, came, 1.0),
            (forecast, came, -1.0),
            (forecasts.max(axis=1), labels == likeliest, -1.0),
        ]
        leads = [lead(*start) for start in plain[: asked.calls]]
        if asked.calls > len(leads) and not asked.is_latest:
            sides = contrasts(search.sample, asked.weights * (came - forecast), asked.calls - len(leads), rng)
            leads += [lead(forecast, came, side) for side in sides]
        if max(lead.evidence for lead in leads) < tuning.LEAST_EVIDENCE:
            return
        losses = settings.costs.of_each_action(labels, asked.amounts)
        advantages = (mixes * losses).sum(axis=1, keepdims=True) - losses
        downsides = np.column_stack(
            [*map(stake_units, settings.costs.excess_by_row(asked.amounts).max(axis=2).T)]
        )
        gains = asked.weights[:, None] * np.log1p(tuning.STAKE * advantages / downsides)
        rules = classes.hypotheses
        if isinstance(rules, Trees):
            rules = replace(rules, least_leaf=tuning.LEAST_LEAF, least_evidence=tuning.SPLIT_EVIDENCE)
        yield Question(gains, leads, rules, classes.oracle), ADVISES_ACTION
        gains = asked.weights[:, None] * _odds_gains(forecast[:, None], came[:, None], tuning.LOG_FACTORS)
        yield Question(gains, leads, classes.offset_rules), label

    def rule_words(self, target: int) -> tuple[str, Sequence[str]]:
        if target < 0:
            return "", self.settings.action_set.texts
        departures, label = self.settings.resolved_task.departures, self.settings.labels[target]
        return departures.subject(label), [departures.words(shift, label, digits=2) for shift in self.offsets]

    def adopt(
        self,
        results: Sequence[Data],
        watched: Sequence[Group],
        history: History,
        figures: Floats,
        forecast: Forecast,
    ) -> None:
        for result in results:
            if "linear" in result:
                forecast.linear = result["linear"]
                forecast.set_floors(np.bincount(history.labels, history.weights / history.weights.min()))

    def inherit(self, earlier: Output) -> bool:
        if is_same := earlier.settings.costs.scaled == self._costs.scaled:
            self.load_weights(earlier.weights())
        return is_same

    def weights(self) -> Data:
        return {"largest_range": self._largest_range}

    def load_weights(self, data: Data) -> None:
        self._largest_range = float(
            numbers(data.get("largest_range", 0.0), "the largest cost", (), 0, np.inf)
        )

    def _losses_and_stakes(self, rows: Rows, amounts: Floats) -> tuple[Floats, Floats]:
        """For the minimax step. It takes note of the rounds that have labels."""
        if not len(self._costs.per):
            return self._costs.scaled.matrix[None], rows.stakes
        excess = self._costs.excess_by_row(amounts)
        ranges = np.maximum(excess.max(axis=(1, 2)), 1e-300)
        largest = np.maximum.accumulate(np.append(self._largest_range, ranges * ~np.isnan(rows.labels)))
        self._largest_range = float(largest[-1])
        return excess / ranges[:, None, None], rows.stakes * ranges / np.maximum(largest[1:], ranges)

    def _read(self, baselines: Floats, amounts: Floats) -> tuple[Floats, Ints]:
        """The probabilities, with no label ruled out, and the action; or NaN and `ASLEEP`."""
        if np.isnan(baselines[:, 0]).all():
            return baselines, np.full(len(baselines), ASLEEP)
        actions = np.nan_to_num(
            self.settings.resolved_task.baseline_actions(baselines, amounts), nan=ASLEEP
        ).astype(np.int64)
        smoothing = np.where(
            baselines.max(axis=1) == 1, self._smoothing[baselines.argmax(axis=1)], _LEAST_PROBABILITY
        )[:, None]
        return baselines * (1 - smoothing) + smoothing / self.classes, actions


def _odds_gains(forecast: Floats, came: Bools, log_factors: Floats | float) -> Floats:
    """The log loss that multiplying the odds would have saved."""
    return np.asarray(came * log_factors - np.log1p(forecast * np.expm1(log_factors)))


def fit_trees(payload: Data) -> Data:
    """Boosted trees for the forecast."""
    job = FitJob(payload)
    sample = job.tree_sample(job.groups, least_rows=4)
    return job.result(job.boosted(sample, job.labels, Softmax()), job.groups)


def fit_terms_and_linear(payload: Data) -> Data:
    """The terms, the linear model on them, and the H oracle's answer on each declared group."""
    job = FitJob(payload)
    settings, table, terms = job.settings, job.table, job.terms()
    classes, pairs = Classes.of(settings), []
    if classes.groups.declared:
        sample = Sample.of(table, Bins.fit(table, job.features, settings.categorical, least_rows=2))
        amounts = settings.resolved_task.amounts_in(table)
        losses = settings.costs.of_each_action(job.labels, amounts)
        gains = (
            (losses.min(axis=1, keepdims=True) - losses)
            / settings.costs.typical(amounts).range
            * job.weights[:, None]
        )
        for group in classes.groups.declared:
            if (rows := group.holds(table)).any():
                pairs.append(Pair(group, classes.hypotheses.fit(sample.take(rows), gains[rows], job.rng)))
    linear = fit_linear(*terms.of(table), job.labels, job.weights, (len(terms.names), settings.outputs))
    return job.terms_result(terms) | {"linear": linear, "declared": [pair.to_data() for pair in pairs]}
