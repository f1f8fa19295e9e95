"""The forecast's state: the refitted trees and linear model, and the correctors' weights on top of them."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.bins import Bins
from oracles.checks import LARGEST, checked, whole
from oracles.groups.base import Group
from oracles.table import Table, cell
from service.features.traces import Traces
from service.learners.guarded.budget import BUDGET
from service.learners.guarded.correctors import CORRECTORS, fresh_weights
from service.learners.guarded.linear import linear_scores
from service.learners.guarded.shares import EVIDENCE, Shares, current
from service.learners.guarded.statistics import LabelStatistics
from service.learners.guarded.terms import Terms
from service.learners.guarded.trees import Fit
from service.learners.history import History

FITS_KEPT = 3
RESCALE_EVERY = 2**16
LEAST_ODDS, LEAST_SHARE = 0.004, 0.02
"""The fits rule no label out, so that the correctors can soon raise one that first comes late.

Its odds are at least `LEAST_ODDS` over the number of labels, or if that is less, `LEAST_SHARE` of its usual
odds.
"""


class Forecast:
    """Rounds with and without a baseline start from different scores, so each kind has its own correctors."""

    fit_type: ClassVar[type[Fit]] = Fit

    def __init__(self, classes: int) -> None:
        self.classes = classes
        self.fits: list[Fit] = []
        self.terms = Terms(Bins(()), {})
        self.weights = fresh_weights(len(self.terms.names), classes)
        self.linear = np.zeros((1, classes))
        self.floors = np.full(classes, np.log(LEAST_ODDS / classes))
        log_priors = np.log(CORRECTORS["share"])
        self.shares = Shares(
            np.zeros((2, len(CORRECTORS))), log_priors, np.zeros(1, EVIDENCE), np.zeros((3, classes))
        )
        self.fitted_at = self.termed_at = self.scaled_at = 0
        self._outdated = False
        self.budget = np.zeros(1, BUDGET)
        self.statistics = self.new_statistics()
        self.came_sorted = False
        """Whether the latest rounds are a sorted history, whose order says nothing of how the world drifts.
        """

    def new_statistics(self, data: Data | None = None) -> LabelStatistics:
        """Blank ones, or those that were stored."""
        return LabelStatistics(self.classes, data)

    def training_rows(self, history: History, rng: np.random.Generator) -> tuple[Table, Ints]:
        """The history with its label statistics, and its rows: oldest first, or shuffled if sorted."""
        order = rng.permutation(len(history)) if self.came_sorted else np.arange(len(history))
        return self.statistics.beside_history(history, order, int(self.shares.evidence["delay"][0])), order

    def scores(self, table: Table, terms: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The mean scores of the latest trees, which err less together than alone; and the linear model's."""
        scores = np.zeros((2, len(table), self.classes))
        for fit in self.fits:
            scores[0] += fit.scores(table, self.classes) / len(self.fits)
        scores[1] = linear_scores(terms, values, self.linear)
        trees, linear = np.maximum(scores - scores.max(axis=2, keepdims=True), self.floors)
        return trees, linear

    def groups_in_use(self) -> list[Group]:
        """The groups that the latest trees split on, the most used first."""
        return self.fits[-1].groups_in_use() if self.fits else []

    def usual_shares(self) -> Floats:
        """How much each corrector now counts, in the kind of round that has been commoner."""
        return current(self.shares, int(self.shares.log_losses.sum(axis=1).argmax()))

    @property
    def rarity(self) -> float:
        """1, or less where all labels but one are rare.

        A round then tells less, and less is expected to drift.
        """
        return float(np.exp(np.sort(self.floors)[-2]) * self.classes / LEAST_ODDS)

    def set_floors(self, counts: Ints) -> None:
        """Follow how often each label has come."""
        usual = (np.pad(counts, (0, self.classes - len(counts))) + 1) / (counts.max() + 1)
        self.floors = np.log(np.minimum(LEAST_SHARE * usual, LEAST_ODDS / self.classes))

    def add_fits(self, fits: list[Fit], afresh: bool) -> None:
        """Take in the trees of a refit, and unless it starts `afresh`, keep those of the one before."""
        if not fits:
            return
        self.fits = [fit for fit in self.fits if 2 * fit.rounds >= fits[0].rounds and not afresh]
        if not self.fits:  # after a burst of labels, the new trees know what the correctors made up for
            cases = slice(2 if afresh else 1)
            self.weights.mean[cases], self.shares.log_losses[cases] = 0, 0
            self.weights.variance[cases] = CORRECTORS["term"][:, None]
        if self._outdated:
            self.fits, self._outdated = [], False
        self.fits, self.fitted_at = [*self.fits, *fits][-max(FITS_KEPT, 2 * len(fits)) :], fits[0].rounds

    def steady_terms(self, rounds: int) -> Terms | None:
        """The terms whose cuts and scales new ones should keep, since a change resets their weights."""
        due = self.came_sorted or rounds >= min(4 * self.scaled_at, self.scaled_at + RESCALE_EVERY)
        return None if due else self.terms

    def set_terms(self, terms: Terms, rounds: int, rescaled: bool) -> None:
        """Take in new terms. Those that were there before keep their weights."""
        earlier = {name: at for at, name in enumerate(self.terms.names)}
        sources = np.array([earlier.get(name, -1) for name in terms.names])
        weights = fresh_weights(len(sources), self.classes)
        for new, old in zip(weights, self.weights, strict=True):
            new[:, sources >= 0] = old[:, sources[sources >= 0]]
        self.terms, self.weights, self.linear = terms, weights, self.linear[sources] * (sources >= 0)[:, None]
        self.termed_at, self.scaled_at = rounds, rounds if rescaled else self.scaled_at

    def forget(self, traces: Traces, has_rows: bool) -> None:
        """Have the next refit replace all that was fitted to some erased rounds. It must follow at once."""
        self.statistics.forget(traces)
        self.fitted_at, self._outdated = 0, True
        if not has_rows or any(traces.are_in(fit.data["groups"]) for fit in self.fits):
            self.fits = []
        columns = tuple(
            replace(
                column,
                categories=tuple(
                    own for own in column.categories if cell(own) not in traces.cells[column.feature]
                ),
                cuts=column.cuts if traces.cells[column.feature].isdisjoint(column.cuts) else (),
            )
            for column in self.terms.bins.columns
            if not traces.has_feature(column.feature)
        )
        scales = {
            c.feature: self.terms.scales[c.feature]
            for c in columns
            if c.cuts and c.feature in self.terms.scales
        }
        self.set_terms(Terms(Bins(columns), scales), self.termed_at, False)

    def add_classes(self, classes: int) -> None:
        """Make room for appended labels."""
        weights = fresh_weights(len(self.terms.names), classes)
        for new, old in zip(weights, self.weights, strict=True):
            new[..., : self.classes] = old
        self.linear = np.pad(self.linear, ((0, 0), (0, classes - self.classes)))
        if classes != self.classes:
            self.statistics, self.shares = (
                LabelStatistics(classes),
                self.shares._replace(unanswered=np.zeros((3, classes))),
            )
            self.floors = np.full(classes, np.log(LEAST_ODDS / classes))
        self.classes, self.weights = classes, weights

    def structure(self) -> Data:
        """What only a refresh changes."""
        fits, terms = [fit.data for fit in self.fits], self.terms.to_data()
        rounds = [self.fitted_at, self.termed_at, self.scaled_at]
        return {
            "fits": fits,
            "terms": terms,
            "linear": self.linear,
            "floors": self.floors,
            "rounds": rounds,
            "statistics": self.statistics.to_data(),
        }

    def load_structure(self, data: Data) -> None:
        """The inverse of `structure`."""
        self.fits, self.terms = [self.fit_type(fit) for fit in data["fits"]], Terms.from_data(data["terms"])
        self.linear = checked(data["linear"], "the linear model", (len(self.terms.names), self.classes))
        self.statistics = self.new_statistics(data["statistics"])
        self.statistics.check()
        for fit in self.fits:
            fit.check(self.classes)
        self.floors = checked(data["floors"], "the floors", (self.classes,), np.log(1 / LARGEST), 0)
        self.fitted_at, self.termed_at, self.scaled_at = (whole(at, "a fit's round") for at in data["rounds"])
        self.weights = fresh_weights(len(self.terms.names), self.classes)
