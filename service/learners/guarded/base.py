"""What the default algorithm does under either task: its refreshes, and its state as data."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from oracles.arrays import Data, Floats, Ints, Records, as_records, as_rows
from oracles.checks import LARGEST_COUNT, bounded, checked, whole
from oracles.groups.base import Conjunction, Group
from oracles.pairs import Pair
from oracles.table import Table
from service.features.columns import Note
from service.features.traces import Traces
from service.learners.classes import Classes
from service.learners.guarded.budget import BUDGET
from service.learners.guarded.committee import Committee, Found, read_record
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.minimax import LAG
from service.learners.guarded.notes import column_notes
from service.learners.guarded.refit import GROWTH, SORTED_GROWTH, refit_due
from service.learners.guarded.search import WINDOWS
from service.learners.guarded.shares import EVIDENCE
from service.learners.guarded.terms import Terms
from service.learners.history import History
from service.learners.ordering import came_sorted, without_counters
from service.learners.player import Labelled, Player
from service.learners.tail import Tail
from service.model.settings import ModelSettings

REFRESH_GROWTH = 0.06
LONGEST_INTERVAL = 150
RECENT_ROWS = 2000
"""The rows on which a new pair's advice is compared with the committee's."""


class GuardedBase(Player):
    """A forecast, and a committee of the oracle's pairs.

    The correctors learn from a late label in their present state, or they would mend one fault again and
    again. But whatever chooses between parts judges each by what it had served.
    """

    shortest_interval: ClassVar[int] = 16
    played_range: ClassVar[tuple[float, float]] = 0, 1

    def __init__(self, settings: ModelSettings, forecast: Forecast, committee: Committee, kept: int) -> None:
        """`kept` is how many rows of figures it keeps for each of the latest rounds, the forecast first."""
        super().__init__(settings)
        self._groups = Classes.of(settings).groups
        self._played = Tail(np.empty((0, kept, settings.outputs), np.float32), max(WINDOWS))
        self._refreshes = self._learned = 0
        self.forecast, self.committee = forecast, committee
        self.committee.declare((Conjunction(), *self._groups.declared), 0)

    @abstractmethod
    def _plan_refit(self, history: History, leading: list[Group], rng: np.random.Generator) -> list[Data]:
        """The jobs that fit the forecast anew, with these groups as features."""

    @abstractmethod
    def _plan_search(self, history: History, rng: np.random.Generator) -> list[Data]:
        """The oracle calls."""

    def _adopt_terms(self, result: Data, history: History) -> None:
        """Take in whatever was fitted together with new terms."""

    def _same_inputs(self, earlier: Player) -> bool:
        """Whether all that an earlier player may depend on is still an input."""
        before, after = earlier.settings, self.settings
        return not any(before.role(f) == "input" != after.role(f) for f in before.features | after.features)

    def _latest_forecasts(self) -> Floats:
        """In the form of the statistics' targets."""
        return self._played.rows[:, 0]

    def refresh_interval(self, rounds: int) -> int:
        return min(max(int(REFRESH_GROWTH * rounds), self.shortest_interval), LONGEST_INTERVAL)

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        jobs = []
        if refit_due(
            self.forecast.fitted_at, history.rounds, SORTED_GROWTH if self.forecast.came_sorted else GROWTH
        ):
            leading = self.committee.leading(self.forecast.usual_shares())
            jobs = self._plan_refit(history, leading, rng)
        return jobs + self._plan_search(history, rng)

    def adopt(self, results: list[Data], history: History) -> None:
        self._refreshes += 1
        self.forecast.statistics.count(history)
        self.forecast.came_sorted = came_sorted(history)
        # What was learned one by one from a sorted history is about its last rows only. The fits know them
        # all.
        afresh = any(result.get("sorted") for result in results)
        self.forecast.add_fits(
            [self.forecast.fit_type(result["fit"]) for result in results if "fit" in result], afresh
        )
        if afresh:
            self.committee.start_afresh(history.rounds)
            self.committee.forget_coefficients()
        for result in results:
            if "terms" in result:
                self.forecast.set_terms(Terms.from_data(result["terms"]), history.rounds, result["rescaled"])
                self._adopt_terms(result, history)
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
        if forecast.statistics.select(history, self.settings, features, self._latest_forecasts()):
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
        if not isinstance(earlier, GuardedBase) or not self._same_inputs(earlier):
            return
        self.forecast, self.committee = earlier.forecast, earlier.committee
        self.forecast.add_classes(after.outputs)
        self.forecast.fitted_at = 0
        if before.features != after.features:  # the counts are of values as they were read
            self.forecast.statistics = self.forecast.new_statistics()
        if len(history):
            self.glance(history)
        self.committee.declare((Conjunction(), *self._groups.declared), history.rounds, self._groups.features)
        if after.is_regression or before.costs.scaled == after.costs.scaled:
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

    def structure(self) -> Data:
        return {"forecast": self.forecast.structure(), "committee": self.committee.structure()}

    def load_structure(self, data: Data) -> None:
        self.forecast.load_structure(data["forecast"])
        self.committee.load_structure(data["committee"], self.settings.outputs)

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
        forecast, committee, classes = self.forecast, self.committee, self.settings.outputs
        for name, own in (("terms", forecast.weights), ("coefficients", committee.coefficients)):
            own.variance[:] = checked(data[name], f"the variances of the {name}", own.variance.shape, 0)
        forecast.shares.evidence[:], committee.lag = _one(data, "evidence", EVIDENCE), _one(data, "lag", LAG)
        for field in ("labels", "delay", "squares", "own_squares"):
            bounded(forecast.shares.evidence[field], "the evidence", 0, LARGEST_COUNT)
        bounded(data["lag"], "the lag", 0, LARGEST_COUNT)
        forecast.shares.unanswered[:] = checked(data["unanswered"], "the residuals", (3, classes))
        played = checked(
            data["played"],
            "the latest answers",
            (None, *self._played.rows.shape[1:]),
            *self.played_range,
            np.float32,
        )
        self._played, self._refreshes = Tail(played, max(WINDOWS)), whole(data["refreshes"], "the refresh")
        committee.own_log_weight = checked(data["own_log_weight"], "the forecast's own weight", (1,))
        forecast.came_sorted = bool(data["sorted"])


def interleaved(
    table: Table, baselines: Floats, rounds: Labelled, after: Ints
) -> tuple[Table, Floats, Ints, Ints]:
    """Contexts and rounds in the order in which they came, their baselines, and the rows of each kind."""
    order = np.argsort(np.concatenate([after, np.arange(len(rounds.labels))]), kind="stable")
    both = Table(table.features, np.concatenate([table.cells, rounds.table.cells])[order], {})
    asked, labelled = np.flatnonzero(order < len(table)), np.flatnonzero(order >= len(table))
    return both, np.concatenate([baselines, rounds.baselines])[order], asked, labelled


def _one(data: Data, name: str, kind: np.dtype[Any]) -> Records:
    """A stored array of one record."""
    return as_records(checked(data[name], f"the {name}", (1, kind.itemsize // 8)), kind)
