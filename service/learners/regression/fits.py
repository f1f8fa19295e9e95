"""The refitted part of a forecast of a number: boosted trees, alone or on top of a sparse linear model."""

from dataclasses import replace

import numpy as np

from oracles.arrays import Data, Floats, Ints, Values
from oracles.bins import Bins, Sample
from oracles.boosting.model import Boosted
from oracles.checks import checked
from oracles.groups.base import Group
from oracles.groups.registry import group_from_data
from oracles.table import Table
from service.learners.classes import Classes
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.refit import tree_sample
from service.learners.guarded.statistics import LabelStatistics
from service.learners.guarded.terms import Terms
from service.learners.guarded.trees import Fit
from service.learners.regression.scale import Scale, tamed
from service.learners.regression.sparse import SparseLinear
from service.model.settings import ModelSettings

LINE_ROWS, LINE_INPUTS = 8192, 384
SEARCH_ROWS = 2000
"""Up to so many rows a fit looks for its own groups. Later the committee's are quicker, and as good."""


class NumberFit(Fit):
    """It scores in the scale that it was fitted in."""

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self.scale, self.line = Scale.read(data["scale"]), data["line"]
        self._terms = self.line and Terms.from_data(self.line["terms"])

    def check(self, classes: int) -> None:
        super().check(classes)
        if self.line:
            checked(self.line["weights"], "a linear model", (len(self._terms.names),))
            checked(self.line["groups"], "a linear model", (len(self._columns.groups),))

    def scores(self, table: Table, classes: int) -> Floats:
        table = self._columns.before(table.select(self._features))
        scores = self._trees.scores(table, 1)
        return scores + _line(self.line, self._terms, table)[:, None] if self.line else scores


class NumberStatistics(LabelStatistics):
    """A number counts as a share of each of two classes, high and low. So no outlier counts for much."""

    def __init__(self, scale: Scale, data: Data | None = None) -> None:
        super().__init__(2, data)
        self._scale = scale

    def targets(self, labels: Values) -> Floats:
        return as_shares(self._scale.inward(labels))


class NumberForecast(Forecast):
    """All that it holds is in `scale`."""

    fit_type = NumberFit

    def __init__(self, scale: Scale) -> None:
        self.scale = scale
        super().__init__(1)

    def new_statistics(self, data: Data | None = None) -> LabelStatistics:
        return NumberStatistics(self.scale, data)

    def scores(self, table: Table, terms: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The mean of the fits that are trees alone, and of the others.

        Either stands in for a missing one.
        """
        kinds: tuple[list[Floats], list[Floats]] = [], []
        for fit in self.fits:
            assert isinstance(fit, NumberFit)
            scores = fit.scores(table, 1)[:, 0]
            kinds[bool(fit.line)].append(
                scores if fit.scale == self.scale else self.scale.inward(fit.scale.outward(scores))
            )
        trees, lines = (own or [*kinds[0], *kinds[1]] or [np.zeros(len(table))] for own in kinds)
        return np.asarray(sum(trees) / len(trees)), np.asarray(sum(lines) / len(lines))

    def structure(self) -> Data:
        return super().structure() | {"scale": list(self.scale)}

    def load_structure(self, data: Data) -> None:
        self.scale = Scale.read(data["scale"])
        super().load_structure(data)


def as_shares(units: Floats) -> Floats:
    """Each number as two shares that sum to 1."""
    high = 0.5 + 0.5 * units / (2 + np.abs(units))
    return np.stack([1 - high, high], axis=1)


def fit_number(job: Data) -> Data:
    """One `NumberFit`."""
    settings, rng = ModelSettings.model_validate(job["settings"]), np.random.default_rng(job["seed"])
    groups, labels = [group_from_data(group) for group in job["groups"]], tamed(job["labels"])
    line, table = None, Table.from_data(job["table"])
    if job["line"]:
        rows = slice(-LINE_ROWS, None)
        groups, line = _fit_line(settings, table.take(rows), job["served"][rows], labels[rows], groups, rng)
    sample = tree_sample(job, settings, groups, least_rows=2)
    if line:
        labels = labels - _line(line, Terms.from_data(line["terms"]), sample.table)
    centre, unit = labels.mean(), labels.std() or 1.0
    trees = Boosted.fit(sample, (labels - centre) / unit, 1, rng)
    trees = replace(trees, start=centre + unit * trees.start, values=unit * trees.values)
    fit = {"trees": trees.to_data(), "features": job["table"]["features"], "line": line}
    fit |= {"groups": [group.to_data() for group in groups], "rounds": job["rounds"], "scale": job["scale"]}
    return {"fit": fit, "sorted": job["sorted"]}


def _fit_line(
    settings: ModelSettings,
    table: Table,
    served: Values,
    labels: Floats,
    groups: list[Group],
    rng: np.random.Generator,
) -> tuple[list[Group], Data]:
    """On each category, each number as it is, and some groups. The trees can bend what is not straight."""
    terms = Terms.fit(table, served, settings, None)
    numbers, values = terms.of(table)
    counts = np.bincount(numbers.ravel(), minlength=len(terms.names))
    counts[0] = 0
    for column, start in zip(terms.bins.columns, 1 + terms.bins.offsets, strict=False):
        if column.feature in terms.scales:
            counts[start + column.first_range : start + column.size] = 0
    used = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), LINE_INPUTS)]
    places = np.full(len(counts), len(used))
    places[used] = np.arange(len(used))
    inputs = np.zeros((len(table), len(used) + 1))
    np.put_along_axis(inputs, places[numbers], values, axis=1)
    model = SparseLinear(np.column_stack([inputs[:, :-1], *(group.holds(table) for group in groups)]), labels)
    if len(table) <= SEARCH_ROWS:
        bins = Bins.fit(table, [c.feature for c in terms.bins.columns], settings.categorical, ranges=200)
        own = frozenset(settings.groupable or (f for f in table.features if settings.role(f) == "input"))
        searched = replace(
            Classes.of(settings).groups,
            depth=2,
            features=own if settings.group_features != [] else frozenset(),
        )
        groups = groups + model.add_groups(Sample.of(table, bins), searched, rng)
    weights = np.zeros(len(counts))
    weights[0], weights[used] = model.intercept, model.slopes[: len(used)]
    return groups, {"terms": terms.to_data(), "weights": weights, "groups": model.slopes[len(used) :]}


def _line(line: Data, terms: Terms, table: Table) -> Floats:
    """The table's first columns are those of the groups, which are 0 inside and -1 outside."""
    numbers, values = terms.of(table)
    inside = (table.cells[:, : len(line["groups"])] + 1) * line["groups"]
    return np.asarray((line["weights"][numbers] * values).sum(axis=1) + inside.sum(axis=1))
