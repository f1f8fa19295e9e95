"""The jobs that refit the forecast, and each declared group's hypothesis."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from numpy.random import Generator

from oracles.arrays import Data, Values
from oracles.bins import Bins, Sample
from oracles.boosting.model import Boosted
from oracles.groups.base import Group
from oracles.groups.registry import group_from_data
from oracles.pairs import Pair
from oracles.table import Table
from service.learners.classes import Classes
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.linear import fit_linear
from service.learners.guarded.shares import dispersion
from service.learners.guarded.terms import TERM_ROWS, Terms
from service.learners.guarded.trees import GroupColumns
from service.learners.history import History
from service.learners.ordering import without_counters
from service.model.settings import ModelSettings

GROWTH, LONGEST_WAIT = 0.12, 2_500
SORTED_GROWTH = 0.02
"""The last rows of a sorted history are unlike all before them, so they cannot wait as long."""
MOST_FITS, FIT_ROWS = 4, 16_000
"""A short history is fitted several times over, within this many rows in all: its fits vary most."""
MOST_SCORES = 2**18
"""Rows times labels in one fit."""
GROUP_COLUMNS = 16
PERIODS = 8
"""The trees see in which of so many periods a group's row came.

There are fewer where labels come in runs, since the trees would take the latest run for a lasting change. A
number has only one: more were measured to leave a shifted group further off.
"""
MOST_SUMS = 2**17
"""Bins times labels in one histogram."""


def refit_due(fitted_at: int, rounds: int, growth: float = GROWTH) -> bool:
    """Whether enough has been learned since the last fit to pay for another."""
    return rounds - fitted_at >= min(growth * fitted_at, LONGEST_WAIT * growth / GROWTH)


def plan_refit(
    settings: ModelSettings,
    history: History,
    labels: Values,
    forecast: Forecast,
    leading: list[Group],
    rng: Generator,
) -> list[Data]:
    """The jobs of a refit: on the latest rounds, or on any of a history that came sorted.

    A group that the trees have taken over loses its coefficient. So those in use are kept too.
    """
    turns = zip_longest(leading, forecast.groups_in_use())
    groups = list(dict.fromkeys(group for turn in turns for group in turn if group))[:GROUP_COLUMNS]
    steady, most_rows = forecast.steady_terms(history.rounds), MOST_SCORES // settings.outputs
    table, order = forecast.training_rows(history, rng)
    is_dated = not (forecast.came_sorted or settings.is_regression)
    periods = max(int(PERIODS / dispersion(forecast.shares)), 1) if is_dated else 1

    def job(kind: str, size: int) -> Data:
        rows = order[-size:]
        return {
            "kind": kind,
            "settings": settings.model_dump(mode="json"),
            "table": table.take(rows).to_data(),
            "labels": labels[rows],
            "served": history.served[rows],
            "sorted": forecast.came_sorted,
            "periods": periods,
            "groups": [group.to_data() for group in groups],
            "rounds": history.rounds,
        }

    fits = min(FIT_ROWS // len(history), MOST_FITS)
    trees = job("guarded.trees", most_rows)
    terms = job("guarded.terms", min(most_rows, TERM_ROWS)) | {"steady": steady and steady.to_data()}
    return [own | {"seed": int(rng.integers(2**63))} for own in [trees] * max(fits, 1) + [terms]]


def fit_trees(job: Data) -> Data:
    """Boosted trees for the forecast."""
    settings, rng = ModelSettings.model_validate(job["settings"]), np.random.default_rng(job["seed"])
    sample = tree_sample(job, settings, [group_from_data(group) for group in job["groups"]], least_rows=4)
    trees = Boosted.fit(sample, job["labels"], settings.outputs, rng)
    fit = {"trees": trees.to_data(), "features": job["table"]["features"], "groups": job["groups"]}
    return {"fit": fit | {"rounds": job["rounds"]}, "sorted": job["sorted"]}


def tree_sample(job: Data, settings: ModelSettings, groups: Sequence[Group], least_rows: int) -> Sample:
    """A job's rows in bins, after a column for each group."""
    table = GroupColumns(groups).before(Table.from_data(job["table"]), job["periods"])
    room = max(MOST_SUMS // (settings.outputs * len(table.features) + 1), 4)
    ranges = min(max(int(np.sqrt(len(table))), 8), 200, room)
    features = without_counters(table, job["served"])
    return Sample.of(
        table, Bins.fit(table, features, settings.categorical, ranges, min(62, room), least_rows)
    )


def fit_terms(job: Data) -> Data:
    """The terms, the linear model on them, and the H oracle's answer on each declared group."""
    settings, table = ModelSettings.model_validate(job["settings"]), Table.from_data(job["table"])
    features, classes, pairs = without_counters(table, job["served"]), Classes.of(settings), []
    terms = Terms.fit(table, job["served"], settings, job["steady"] and Terms.from_data(job["steady"]))
    fitted: Data = {"terms": terms.to_data(), "rescaled": job["steady"] is None}
    if settings.is_regression:  # its linear model is part of a fit
        return fitted
    if classes.groups.declared:
        sample = Sample.of(table, Bins.fit(table, features, categorical=settings.categorical, least_rows=2))
        gains, rng = -settings.costs.scaled.of_each_action(job["labels"]), np.random.default_rng(job["seed"])
        for group in classes.groups.declared:
            if (rows := group.holds(table)).any():
                pairs.append(Pair(group, classes.hypotheses.fit(sample.take(rows), gains[rows], rng)))
    return fitted | {
        "linear": fit_linear(*terms.of(table), job["labels"], (len(terms.names), len(settings.labels))),
        "declared": [pair.to_data() for pair in pairs],
    }
