"""The default algorithm for a number: how it answers and learns."""

from collections.abc import Sequence

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.checks import numbers, whole
from oracles.groups.base import Conjunction, Group
from oracles.groups.registry import group_from_data
from oracles.hypotheses.trees import Tree
from oracles.pairs import ASLEEP, CompiledPairs, Pair
from oracles.table import Table
from service.features.naming import Naming
from service.features.traces import Traces
from service.learners.guarded.base import GuardedBase, interleaved
from service.learners.guarded.committee import Committee, Expert
from service.learners.guarded.correctors import CORRECTORS, Correctors
from service.learners.guarded.refit import plan_refit
from service.learners.guarded.search import plan_search
from service.learners.guarded.served import UNKNOWN, UNSERVED
from service.learners.guarded.shares import dispersion
from service.learners.guarded.sleeping import Specialists
from service.learners.history import History
from service.learners.player import Decisions, Labelled, Played, Player
from service.learners.regression import coverage
from service.learners.regression.fits import NumberForecast, as_shares
from service.learners.regression.intervals import NORMAL_SPREAD, Intervals
from service.learners.regression.rounds import KEPT, LEARNED, SCALES, TYPICAL, Rounds, State, play_rounds
from service.learners.regression.scale import LARGEST, Scale
from service.learners.regression.search import SHIFTS
from service.model.labels import in_digits
from service.model.settings import ModelSettings

STEP = 0.3
"""A corrector's score of 1 is so many spreads. A label then tells about as much as a class does."""

_MEMO = np.dtype([("counts", "<i8", (TYPICAL,)), ("numbers", "<f4", (KEPT - TYPICAL,))])


class ShiftCommittee(Committee):
    """Its pairs shift the forecast. Its `labels` are the shifts in words."""

    offers = len(SHIFTS)
    least_variation = 1e-30

    def _rule(self, expert: Expert, naming: Naming, labels: Sequence[str]) -> str:
        shift = naming.rule(expert.pair.hypothesis).describe(labels)
        return f"the forecast plus {shift.removeprefix('always ')}"


class GuardedRegression(GuardedBase):
    """`rounds` has its guarantee in squared error, and `intervals` that of its coverage.

    Until two labels have differed there is no scale. It then answers the baseline, or else the one label that
    it has seen, or else 0; with an interval of no width.
    """

    forecast: NumberForecast
    shortest_interval = 1
    played_range = -np.inf, np.inf

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings, NumberForecast(Scale()), ShiftCommittee(), kept=4)
        self._watched: list[Group] = []
        """The groups that the intervals have failed on."""
        self._intervals, self._scales, self._step, self._lowest = Intervals(), 0, STEP, 0.0
        self._follow()

    def decide(self, table: Table, baselines: Floats) -> Decisions:
        kept, influences = self._blank(len(table)), np.zeros((len(table), len(self.committee.experts)))
        answers, _ = self._play(
            table, baselines, np.full(len(table), np.nan), np.ones(len(table)), kept, influences
        )
        return Decisions(
            answers[:, 1:], answers[:, :1], self.committee.named(influences, self.naming), _memos(kept)
        )

    def learn(self, rounds: Labelled) -> Played:
        answers, _ = self._learn(rounds.table, rounds.baselines, rounds, np.arange(len(rounds.labels)))
        return Played(np.where(rounds.played, rounds.actions, answers[:, 0]), answers[:, 1:])

    def decide_while_learning(
        self, table: Table, baselines: Floats, rounds: Labelled, after: Ints
    ) -> Decisions:
        table, baselines, asked, labelled = interleaved(table, baselines, rounds, after)
        answers, kept = self._learn(table, baselines, rounds, labelled)
        return Decisions(answers[asked, 1:], answers[asked, :1], [[] for _ in asked], _memos(kept[asked]))

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        scale = self.forecast.scale.renewed(history.labels)
        return [job | {"scale": list(scale)} for job in super().plan(history, rng)] if scale.unit else []

    def adopt(self, results: list[Data], history: History) -> None:
        self._rescale(history)
        scale = list(self.forecast.scale)
        super().adopt([own for own in results if own.get("scale", scale) == scale], history)
        self._watch([own for result in results for own in result.get("uncovered", ())])
        self._reshape(history)

    def glance(self, history: History) -> bool:
        changed = self._rescale(history) | super().glance(history)
        self._follow()
        return changed

    def inherit(self, earlier: Player, history: History) -> None:
        if isinstance(earlier, GuardedRegression) and self._same_inputs(earlier):
            self._intervals, self._scales = earlier._intervals, earlier._scales
            self._step, self._lowest = earlier._step, earlier._lowest
            self._watched = earlier._watched if earlier.settings.groupable == self.settings.groupable else []
        super().inherit(earlier, history)
        self._rescale(history)
        self._follow()

    def forget(self, from_end: Ints, traces: Traces, history: History) -> bool:
        """An erased label may be the scale's origin or an edge, so all starts again from the history."""
        return False

    def corrections(self) -> list[Data]:
        unit = self.forecast.scale.unit
        shifts = [in_digits(float(f"{shift * unit:.2g}"), 2) for shift in SHIFTS]
        found = self.committee.corrections(self.forecast.usual_shares(), self.naming, shifts)
        return [own | {"regret": own["regret"] * unit**2} for own in found]

    def structure(self) -> Data:
        return super().structure() | {
            "watched": [group.to_data() for group in self._watched],
            "scales": self._scales,
            "step": self._step,
            "lowest": self._lowest,
        }

    def load_structure(self, data: Data) -> None:
        super().load_structure(data)
        self._scales, self._step = (
            whole(data["scales"], "the scale's number"),
            float(numbers(data["step"], "the step", (), 1e-9)),
        )
        self._watched = [*map(group_from_data, data["watched"])]
        self._lowest = float(numbers(data["lowest"], "the lowest label", (), -LARGEST, LARGEST))
        self._follow()

    def weights(self) -> Data:
        return super().weights() | {"intervals": self._intervals.weights()}

    def load_weights(self, data: Data) -> None:
        super().load_weights(data)
        self._intervals.load_weights(data["intervals"])

    def _plan_refit(self, history: History, leading: list[Group], rng: np.random.Generator) -> list[Data]:
        labels, groups = (
            self.forecast.scale.renewed(history.labels).inward(history.labels),
            [*leading, *self._groups.declared],
        )
        *fits, terms = plan_refit(self.settings, history, labels, self.forecast, groups, rng)
        return [
            *(fit | {"kind": "regression.fit", "line": line} for fit in fits for line in (False, True)),
            terms,
        ]

    def _plan_search(self, history: History, rng: np.random.Generator) -> list[Data]:
        scale, runs = self.forecast.scale, dispersion(self.forecast.shares)
        if scale.renewed(history.labels) != scale:
            return []
        is_due = self._refreshes % coverage.EVERY == 0
        jobs = coverage.plan_coverage(self.settings, history, self._played.rows[:, 3, 0]) if is_due else []
        return jobs + plan_search(
            self.settings,
            history,
            scale.inward(history.labels),
            self._played.rows,
            runs,
            self._refreshes,
            rng,
        )

    def _latest_forecasts(self) -> Floats:
        return as_shares(self._played.rows[:, 0, 0].astype(np.float64))

    def _rescale(self, history: History) -> bool:
        """Under a new scale only the fits are kept."""
        earlier = self.forecast
        if (scale := earlier.scale.renewed(history.labels)) == earlier.scale:
            return False
        self.forecast, self.committee, self._intervals = NumberForecast(scale), ShiftCommittee(), Intervals()
        self.forecast.fits, self.forecast.came_sorted = earlier.fits, earlier.came_sorted
        self.committee.declare((Conjunction(), *self._groups.declared), history.rounds)
        self._played = self._played.without(np.arange(-len(self._played.rows), 0))
        self._scales, self._step, self._lowest, self._watched = self._scales + 1, STEP, 0.0, []
        self._intervals.state.edges["label"] = (
            history.labels.min(initial=np.inf),
            history.labels.max(initial=-np.inf),
        )
        return True

    def _reshape(self, history: History) -> None:
        """Follow the size of the latest errors. What the correctors add to a forecast stays as it is."""
        if not (known := min(len(history), len(self._played.rows))):
            return
        labels, served = (
            self.forecast.scale.inward(history.labels[-known:]),
            self._played.rows[-known:, 2, 0].astype(np.float64),
        )
        self._intervals.reshape(served, labels - served)
        step = STEP * NORMAL_SPREAD * float(self._intervals.state.shape[0]["typical"])
        self.forecast.weights.mean[:] *= self._step / step
        self._step, self._lowest = step, float(np.quantile(labels, 0.02, method="higher"))

    def _watch(self, found: list[Data]) -> None:
        """Make places of some more groups. Those that are covered best make room."""
        known = {*self._watched, *(expert.pair.group for expert in self.committee.experts)}
        new = {group: own for own in found if (group := group_from_data(own["group"])) not in known}
        if (room := coverage.MOST_GROUPS - len(new)) < len(self._watched):
            self._watched = sorted(self._watched, key=lambda group: -abs(self._intervals.excess(group)))[
                :room
            ]
        self._watched = [*self._watched, *new]
        self._follow()
        for group, own in new.items():
            self._intervals.start_from(group, own["excess"], own["rounds"])

    def _follow(self) -> None:
        """Give the intervals the present terms and groups."""
        groups = dict.fromkeys([*(expert.pair.group for expert in self.committee.experts), *self._watched])
        self._places, terms = (
            CompiledPairs([Pair(own, Tree(0)) for own in groups if own.features]),
            self.forecast.terms,
        )
        self._intervals.follow(
            terms.names, 1 + len(terms.bins.columns), [pair.group for pair in self._places.pairs]
        )

    def _blank(self, size: int) -> Floats:
        kept = np.zeros((size, KEPT))
        kept[:, LEARNED], kept[:, SCALES] = UNSERVED, self._scales
        return kept

    def _learn(self, table: Table, baselines: Floats, rounds: Labelled, rows: Ints) -> tuple[Floats, Floats]:
        """Play a table in which `rows` are the labelled rounds."""
        kept, labels, elapsed = self._blank(len(table)), np.full(len(table), np.nan), np.ones(len(table))
        labels[rows], elapsed[rows] = rounds.labels, rounds.served | (not self.forecast.came_sorted)
        played = np.flatnonzero(rounds.played)
        kept[rows[played], LEARNED] = UNKNOWN
        played = played[[len(rounds.memos[at] or b"") == _MEMO.itemsize for at in played.tolist()]]
        stored = np.frombuffer(b"".join(rounds.memos[at] or b"" for at in played.tolist()), _MEMO)
        memos = np.concatenate([stored["counts"], stored["numbers"]], axis=1)
        sound = (
            (memos[:, LEARNED] >= 0)
            & (memos[:, LEARNED] <= self._learned + played)
            & (memos[:, SCALES] == self._scales)
        )
        sound &= np.isfinite(memos).all(axis=1) & (memos[:, TYPICAL : TYPICAL + 2] > 0).all(axis=1)
        kept[rows[played[sound]]] = memos[sound]
        answers, figures = self._play(table, baselines, labels, elapsed, kept, np.zeros((0, 0)))
        if self.forecast.scale.unit:
            self._played.extend(figures[rows, :, None])
        self._learned += len(rows)
        return answers, kept

    def _play(
        self,
        table: Table,
        baselines: Floats,
        labels: Floats,
        elapsed: Floats,
        kept: Floats,
        influences: Floats,
    ) -> tuple[Floats, Floats]:
        forecast, committee, scale = self.forecast, self.committee, self.forecast.scale
        if not scale.unit:
            return unscaled_answers(scale, baselines), np.empty((0, 4))
        advice, groups = (
            committee.advice(table, np.zeros(len(table), int)),
            self._places.advice(table) != ASLEEP,
        )
        table, sent = forecast.statistics.beside(table), np.column_stack([baselines, labels])
        terms, (given, known) = forecast.terms.of(table), np.ascontiguousarray(scale.inward(sent).T)
        rounds = Rounds(
            *forecast.scores(table, *terms), given, known, sent, *terms, advice, groups, elapsed, kept
        )
        state = State(
            Correctors(forecast.weights, committee.coefficients, CORRECTORS, 0.0),
            forecast.shares,
            forecast.budget,
            Specialists(committee.record, committee.targets, committee.own_log_weight),
            self._intervals.state,
            committee.numbers,
            committee.admitted,
            self._learned,
            *scale,
            self._step,
            self._lowest,
        )
        return play_rounds(rounds, state, influences)


def unscaled_answers(scale: Scale, baselines: Floats) -> Floats:
    """The actions and intervals of a learner that has seen no two labels differ."""
    actions = np.where(np.isnan(baselines), scale.origin, baselines)
    return np.column_stack([actions, actions, actions, np.zeros(len(actions))])


def _memos(kept: Floats) -> list[bytes]:
    memos = np.empty(len(kept), _MEMO)
    memos["counts"], memos["numbers"] = kept[:, :TYPICAL], kept[:, TYPICAL:].clip(-1e30, 1e30)
    return list(memos.view(f"V{_MEMO.itemsize}").tolist())
