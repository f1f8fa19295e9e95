"""The default learner's part of a task: how scores begin, what is made of a forecast, and what is asked."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints, Values
from oracles.groups.base import Group
from oracles.losses.links import Link
from oracles.table import Table
from service.evidence.search import Question, Search
from service.features.traces import Traces
from service.learners.classes import Classes
from service.learners.guarded.committee import Committee
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.memos import Memos
from service.learners.guarded.rounds import Stage
from service.learners.guarded.trees import Fit
from service.learners.history import History
from service.learners.player import Parts
from service.model.settings import ModelSettings

WATCHED = -3
"""The target of a question whose groups are for the last stage, and not for the committee."""


class Rows(NamedTuple):
    """Rounds in the order in which they came. NaN is no baseline, or no label."""

    table: Table
    baselines: Floats
    cases: Ints
    labels: Floats
    weights: Floats
    stakes: Floats
    elapsed: Floats


class Opening(NamedTuple):
    """What the compiled loop needs of a task. The arrays are those of `Rounds`."""

    link: Link
    stage: Stage
    starts: Floats
    directions: Floats
    baselines: Floats
    baseline_advice: Ints
    values: Floats
    labels: Floats


class Told(NamedTuple):
    """The `forecast` and `mix` of `Decisions`, and the figures that a search looks back on."""

    forecast: Floats
    mix: Floats
    figures: Floats


class Asked(NamedTuple):
    """A sample of the latest rounds, to ask questions about."""

    labels: Values
    figures: Floats
    weights: Floats
    """What each round's gain is to be multiplied by."""
    amounts: Floats
    calls: int
    is_latest: bool
    """Whether it is the short window, in which only a gross failure can show."""


class Output(ABC):
    """Scores, labels and `figures` are in its own units, which last for an `era`."""

    fit_type: ClassVar[type[Fit]] = Fit
    offsets: ClassVar[Floats]
    """What an expert may add to a score."""
    figures: int
    """How many rows of figures it keeps for each round. The first is the forecast.

    That is as it was before the budget held it back, so that the search finds nothing that is known already.
    """
    figure_range: ClassVar[tuple[float, float]]
    term_ranges: ClassVar[int]
    linear_share: ClassVar[float]
    shortest_interval: ClassVar[int]
    """Between two refreshes."""
    periods: ClassVar[int]
    """How many periods the trees can tell a group's rows apart by."""
    answer_width: int
    beliefs: Ints = np.zeros(1, np.int64)
    """As `Experts` has them."""
    classes: int
    """How many `shares` a label is split into."""
    era = 0

    def __init__(self, settings: ModelSettings) -> None:
        self.settings = settings

    @abstractmethod
    def open(
        self, rows: Rows, table: Table, terms: Ints, values: Floats, forecast: Forecast, committee: Committee
    ) -> Opening:
        """From the rows, their table with its label statistics, and their terms."""

    @abstractmethod
    def close(self, opening: Opening, forecasts: Floats, answers: Floats, memos: Memos) -> Told:
        """From what the compiled loop gave."""

    @abstractmethod
    def scores_of(self, points: Floats) -> Floats:
        """Those of answers in the form of baselines."""

    @abstractmethod
    def slopes(self, outputs: Ints, forecasts: Floats) -> Floats:
        """By row and score: how far a step in that moves the output's log-odds, or the number."""

    @abstractmethod
    def fit_parts(
        self, forecast: Forecast, table: Table, terms: Ints, values: Floats, slopes: Floats
    ) -> tuple[list[Parts], list[Parts]]:
        """Those of the trees and of the linear model, which `open` blends by `linear_share`."""

    def before_learning(self, rows: Rows) -> Told | None:
        """The answers, if it knows too little for the compiled loop to run."""
        return None

    @property
    def can_fit(self) -> bool:
        """Whether it has its units."""
        return True

    def inward(self, labels: Values) -> Values:
        """Labels in its own units."""
        return labels

    @abstractmethod
    def shares(self, labels: Values) -> Floats:
        """What each label adds to the label statistics."""

    @abstractmethod
    def expected_shares(self, figures: Floats) -> Floats:
        """What the forecasts expected of those."""

    @staticmethod
    @abstractmethod
    def surprises(labels: Values, figures: Floats) -> Floats:
        """From 0 to 1, how little each label was expected."""

    @abstractmethod
    def rarities(self, labels: Values) -> Floats:
        """The same for a forecast that knows no feature."""

    @abstractmethod
    def fit_jobs(self, fit: Data, terms: Data) -> tuple[list[Data], Data]:
        """The jobs of one fit, and that of the terms, from their rows."""

    @staticmethod
    @abstractmethod
    def questions(
        asked: Asked, search: Search, settings: ModelSettings, classes: Classes
    ) -> Iterator[tuple[Question, int]]:
        """Each with the target of the experts that its answers become."""

    @abstractmethod
    def rule_words(self, target: int) -> tuple[str, Sequence[str]]:
        """What an expert's rule moves, unless it chooses actions; and the words for each of its choices."""

    def in_user_units(self, regret: float) -> float:
        """An expert's."""
        return regret

    def needs_new_era(self, history: History) -> bool:
        """Whether its units no longer suit the labels."""
        return False

    def start_era(self, history: History) -> None:  # noqa: B027
        """Take on units that do."""

    def adopt(  # noqa: B027
        self,
        results: Sequence[Data],
        watched: Sequence[Group],
        history: History,
        figures: Floats,
        forecast: Forecast,
    ) -> None:
        """Take in its part of a refresh."""

    def follow(self, forecast: Forecast, committee: Committee) -> None:  # noqa: B027
        """Keep up with the terms and the experts."""

    def structure(self) -> Data:
        """As a player's."""
        return {}

    def load_structure(self, data: Data) -> None:  # noqa: B027
        """As a player's."""

    def weights(self) -> Data:
        """As a player's."""
        return {}

    def load_weights(self, data: Data) -> None:  # noqa: B027
        """As a player's."""

    @abstractmethod
    def inherit(self, earlier: "Output") -> bool:
        """Take over from the output of earlier settings. Says whether the experts' records still hold."""

    def forget(self, traces: Traces, history: History) -> bool:
        """Be rid of what only some erased rounds held. False if nothing learned can be kept then."""
        return True


def starting_scores(
    trees: Floats, linear: Floats, share: float, baselines: Floats, lowest: float
) -> tuple[Floats, Floats]:
    """Each round's start and fixed directions, from the fits' scores and the baseline's, or NaN."""
    blend, is_given = trees + share * (linear - trees), ~np.isnan(baselines)
    starts = np.where(is_given, baselines, blend)
    return starts, np.stack([starts - lowest, np.where(is_given, blend - starts, trees - linear)], axis=1)
