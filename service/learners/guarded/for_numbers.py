"""The default learner's part of regression."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from oracles.arrays import Data, Floats, Ints, Values
from oracles.checks import numbers, whole
from oracles.groups.base import Group
from oracles.groups.registry import group_from_data
from oracles.hypotheses.trees import Tree
from oracles.losses.links import Identity
from oracles.losses.squared import Levels, recurring
from oracles.pairs import ASLEEP, CompiledPairs, Pair
from oracles.table import Table
from service.evidence.search import Question, Search
from service.features.traces import Traces
from service.learners import tuning
from service.learners.classes import Classes
from service.learners.guarded.committee import Committee
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.interval_stage import RADIUS, SPREAD, IntervalStage
from service.learners.guarded.memos import SERVED, SHARED, Memos
from service.learners.guarded.number_fits import NumberFit
from service.learners.guarded.output import WATCHED, Asked, Opening, Output, Rows, Told, starting_scores
from service.learners.history import History
from service.learners.player import Parts
from service.learners.regression.intervals import MISSES, Intervals, error_sizes
from service.learners.regression.scale import LARGEST, Scale
from service.model.settings import ModelSettings
from service.tasks.odds import odds_bets

_SIZES = 2 ** (np.arange(-20, 29) / 2)
_FORECAST, _SPREAD, _SERVED, _MISSED = range(4)
"""Its figures: the forecast and spread that met a label, what was served, and whether its interval missed."""
_FEWEST_ROWS = 32


class NumberOutput(Output):
    """One score in the units of a `Scale`, and an interval.

    Until it has a scale it answers the baseline, or else the labels' median, or else 0; with an interval of
    no width.
    """

    fit_type = NumberFit
    offsets = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])
    figures, figure_range = 4, (-np.inf, np.inf)
    term_ranges, shortest_interval = tuning.NUMBER_TERM_RANGES, 1
    periods = 1  # more were measured to leave a shifted group further off
    answer_width, classes, linear_share = 3, 2, 0.5

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        self._start(Scale())

    def _start(self, scale: Scale) -> None:
        self.scale, self._intervals = scale, Intervals()
        self._step, self._lowest = tuning.NUMBER_STEP, 0.0
        """The unit of the correctors' scores, and the point from which a forecast is stretched."""
        self._outlier = tuning.OUTLIER
        """In spreads. It is more where larger errors keep coming, as when most labels are 0."""
        self._watched: list[Group] = []
        """The groups that the intervals have failed on."""
        self._groups: list[Group] = []
        """Those and the experts'."""

    def before_learning(self, rows: Rows) -> Told | None:
        if self.scale.unit:
            return None
        told = self.scale.unscaled_answers(rows.baselines)
        return Told(told[:, 1:], told[:, :1], np.empty((0, self.figures, 1)))

    def open(
        self, rows: Rows, table: Table, terms: Ints, values: Floats, forecast: Forecast, committee: Committee
    ) -> Opening:
        baselines, state = self.scale.inward(rows.baselines), self._intervals.state
        starts, directions = starting_scores(
            *self._scores(forecast, table), self.linear_share, baselines, self._lowest
        )
        if not forecast.fits:  # they mean something else after the first refresh, and would spoil it
            directions[:] = 0
        stage = IntervalStage(
            state=state,
            starts=starts[:, 0].copy(),
            terms=terms,
            values=values,
            groups=self._places.advice(rows.table) != ASLEEP,
            baselines=rows.baselines[:, 0].copy(),
            labels=rows.labels,
            origin=self.scale.origin,
            unit=self.scale.unit,
            outlier=self._outlier,
            fitted=forecast.fits[-1].rounds if forecast.fits else 0,
            told=np.empty((len(table), 4)),
        )
        link = Identity(
            tuning.LARGEST_STEP * self._step, self._outlier, tuning.APART * self._outlier, tuning.USUAL_ERROR
        )
        # A term counts for more where errors are larger, so on counts or prices it acts as a factor.
        values = values * (self._step * error_sizes(state.shape, stage.starts))[:, None]
        advice = np.where(np.isnan(stage.baselines), ASLEEP, 0)
        return Opening(link, stage, starts, directions, baselines, advice, values, self.inward(rows.labels))

    def close(self, opening: Opening, forecasts: Floats, answers: Floats, memos: Memos) -> Told:
        assert isinstance(opening.stage, IntervalStage)
        served, told = memos.forecasts[:, SERVED, 0], opening.stage.told
        missed = np.abs(opening.labels - served) > memos.answers[:, RADIUS]
        figures = np.column_stack([forecasts[:, SHARED, 0], answers[:, SPREAD], served, missed])
        return Told(told[:, 1:], told[:, :1], figures[:, :, None])

    def scores_of(self, points: Floats) -> Floats:
        return self.scale.inward(points)

    def slopes(self, outputs: Ints, forecasts: Floats) -> Floats:
        return np.full((len(outputs), 1), self.scale.unit)

    def fit_parts(
        self, forecast: Forecast, table: Table, terms: Ints, values: Floats, slopes: Floats
    ) -> tuple[list[Parts], list[Parts]]:
        trees, lines = (
            [
                own
                for fit in kind
                for own in fit.parts(table, np.full(slopes.shape, fit.scale.unit / len(kind)))
            ]
            for kind in _kinds(forecast)
        )
        return trees, lines

    @property
    def can_fit(self) -> bool:
        return bool(self.scale.unit)

    def inward(self, labels: Values) -> Values:
        return self.scale.inward(labels)

    def shares(self, labels: Values) -> Floats:
        return _high_and_low(self.inward(labels))

    def expected_shares(self, figures: Floats) -> Floats:
        return _high_and_low(figures[:, _FORECAST, 0].astype(np.float64))

    @staticmethod
    def surprises(labels: Values, figures: Floats) -> Floats:
        errors = np.abs(labels - figures[:, _FORECAST, 0]) / figures[:, _SPREAD, 0]
        return np.asarray(np.minimum(errors / 3, 1) ** 2)

    def rarities(self, labels: Values) -> Floats:
        return np.ones(len(labels))

    def fit_jobs(self, fit: Data, terms: Data) -> tuple[list[Data], Data]:
        fit = fit | {"kind": "guarded.number", "scale": list(self.scale)}
        return [fit | {"line": False}, fit | {"line": True}], terms | {"kind": "guarded.terms"}

    @staticmethod
    def questions(
        asked: Asked, search: Search, settings: ModelSettings, classes: Classes
    ) -> Iterator[tuple[Question, int]]:
        """Where would a shift have lost less, and where do the intervals miss too often or too seldom?

        What a shift saves is counted in nats, as if errors were normal.
        """
        if len(asked.labels) < _FEWEST_ROWS:
            return
        forecasts, spreads, _, missed = asked.figures[:, :, 0].T
        levels, reach = Levels(tuple(NumberOutput.offsets.tolist())), tuning.USUAL_ERROR * spreads
        gains = levels.gains((asked.labels - forecasts).clip(-reach, reach), asked.weights / (2 * spreads**2))
        shifts = np.median(spreads) * np.outer(search.rng.permutation(tuning.LEAD_SHIFTS), [1, -1]).ravel()
        leads = [*map(search.lead, gains.T[levels.nearest(shifts[: asked.calls])])]
        yield Question(gains, leads, classes.offset_rules.on_levels(levels)), 0
        bets = odds_bets(np.full(len(missed), MISSES), missed > 0, np.array([1.8, 1 / 1.8]))
        gains = asked.weights[:, None] * np.log(bets.factors)
        yield Question(gains, [*map(search.lead, gains.T)]), WATCHED

    def rule_words(self, target: int) -> tuple[str, Sequence[str]]:
        departures, shifts = self.settings.resolved_task.departures, self.offsets * self.scale.unit
        return departures.subject(None), [departures.words(shift, None, digits=2) for shift in shifts]

    def in_user_units(self, regret: float) -> float:
        return regret * self.scale.unit**2

    def needs_new_era(self, history: History) -> bool:
        return self.scale.renewed(history.labels) != self.scale

    def start_era(self, history: History) -> None:
        self._start(self.scale.renewed(history.labels))
        self._intervals.take_edges(history.labels)
        self.era += 1

    def forget(self, traces: Traces, history: History) -> bool:
        """An erased label may be an edge, or have given the scale. The new scale is all but the same."""
        if not Scale.of(history.labels).unit:
            return False
        self.scale = self.scale.among(history.labels)
        self._intervals.take_edges(history.labels)
        self._watched = [group for group in self._watched if not traces.are_in(group.to_data())]
        return True

    def adopt(
        self,
        results: Sequence[Data],
        watched: Sequence[Group],
        history: History,
        figures: Floats,
        forecast: Forecast,
    ) -> None:
        if not (known := len(figures)):
            return
        table, weights = (
            history.table.take(slice(-known, None)),
            history.weights[-known:] / forecast.unit_weight,
        )
        new = [group for group in dict.fromkeys(watched) if group.features and group not in self._groups]
        kept = sorted(self._watched, key=lambda group: -abs(self._intervals.excess(group)))
        self._watched = [*new, *kept][: tuning.WATCHED_GROUPS]
        self._take_places(forecast, [*self._groups, *new])
        for group in new:
            inside = weights * group.holds(table)
            self._intervals.start_from(
                group, float((inside * (figures[:, _MISSED, 0] - MISSES)).sum()), inside.sum()
            )
        # Follow the size of the latest errors. What the correctors add to a forecast stays as it is.
        labels, served = self.inward(history.labels[-known:]), figures[:, _SERVED, 0].astype(np.float64)
        self._intervals.reshape(served, labels - served)
        spreads = np.abs(labels - served) / figures[:, _SPREAD, 0]
        self._outlier = max(tuning.OUTLIER, tuning.APART * recurring(spreads, labels))
        step = tuning.NUMBER_STEP * tuning.NORMAL_SPREAD * float(self._intervals.state.shape[0]["typical"])
        forecast.weights.mean[:] *= self._step / step
        self._step, self._lowest = step, float(np.quantile(labels, 0.02, method="higher"))

    def follow(self, forecast: Forecast, committee: Committee) -> None:
        self._take_places(forecast, [*(expert.pair.group for expert in committee.experts), *self._watched])

    def structure(self) -> Data:
        watched = [group.to_data() for group in self._watched]
        return {
            "scale": list(self.scale),
            "era": self.era,
            "step": self._step,
            "lowest": self._lowest,
            "outlier": self._outlier,
            "watched": watched,
        }

    def load_structure(self, data: Data) -> None:
        self.scale, self.era = Scale.read(data["scale"]), whole(data["era"], "the scale's number")
        self._step = float(numbers(data["step"], "the step", (), 1e-9))
        self._lowest = float(numbers(data["lowest"], "the lowest label", (), -LARGEST, LARGEST))
        self._outlier = float(numbers(data.get("outlier", tuning.OUTLIER), "an outlier", (), 1, np.inf))
        self._watched = [*map(group_from_data, data["watched"])]

    def weights(self) -> Data:
        return {"intervals": self._intervals.weights()}

    def load_weights(self, data: Data) -> None:
        self._intervals.load_weights(data["intervals"])

    def inherit(self, earlier: Output) -> bool:
        assert isinstance(earlier, NumberOutput)
        self.load_structure(earlier.structure())
        self._intervals = earlier._intervals
        if earlier.settings.groupable != self.settings.groupable:
            self._watched = []
        return True

    def _take_places(self, forecast: Forecast, groups: Sequence[Group]) -> None:
        self._groups = [group for group in dict.fromkeys(groups) if group.features]
        self._places = CompiledPairs([Pair(group, Tree(0)) for group in self._groups])
        self._intervals.follow(forecast.terms.names, 1 + len(forecast.terms.bins.columns), self._groups)

    def _scores(self, forecast: Forecast, table: Table) -> tuple[Floats, Floats]:
        """The mean of each kind of fit."""

        def scores(fit: NumberFit) -> Floats:
            own = fit.scores(table)
            return own if fit.scale == self.scale else self.inward(fit.scale.outward(own))

        trees, lines = _kinds(forecast)
        first = sum(map(scores, trees), np.zeros((len(table), 1))) / max(len(trees), 1)
        return first, first if lines == trees else np.asarray(sum(map(scores, lines)) / len(lines))


def _kinds(forecast: Forecast) -> tuple[list[NumberFit], list[NumberFit]]:
    """The fits that are trees, and the others. Either stands in for the other."""
    fits = cast(list[NumberFit], forecast.fits)
    return [fit for fit in fits if not fit.is_linear] or fits, [fit for fit in fits if fit.is_linear] or fits


def _high_and_low(units: Floats) -> Floats:
    """Each number as a share of each of two classes. So no outlier counts for much."""
    high = 0.5 + 0.5 * units / (2 + np.abs(units))
    return np.stack([1 - high, high], axis=1)
