"""The jobs that refit the forecast, and each declared group's hypothesis."""


import numpy as np

from oracles.arrays import Data
from oracles.bins import Bins, Sample
from oracles.boosting.model import Boosted
from oracles.pairs import Pair
from oracles.table import Table
from service.learners.classes import Classes
from service.learners.guarded.terms import Terms
from service.learners.history import History
from service.settings import ModelSettings

GROWTH = 0.12
LONGEST_WAIT = 6_000
MOST_SCORES = 2**18
"""Rows times labels in one fit."""
TERM_ROWS = 2**14
FITS = 1


def refit_due(fitted_at: int, rounds: int) -> bool:
    """Whether enough has been learned since the last fit to pay for another."""
    return rounds - fitted_at >= min(GROWTH * fitted_at, LONGEST_WAIT)


def plan_refit(
    settings: ModelSettings, history: History, rounds: int, rng: np.random.Generator
) -> list[Data]:
    """The jobs of a refit, on the latest rounds."""
    rows = np.arange(len(history))[-MOST_SCORES // len(settings.labels) :]
    table, labels = history.table.take(rows), history.labels[rows]
    job = {
        "settings": settings.model_dump(mode="json"),
        "table": table.to_data(),
        "labels": labels,
        "rounds": rounds,
    }
    kinds = ["guarded.trees"] * FITS + ["guarded.terms"]
    return [{**job, "kind": kind, "seed": int(rng.integers(2**63))} for kind in kinds]


def fit_trees(job: Data) -> Data:
    """Boosted trees for the forecast."""
    settings, table = ModelSettings.model_validate(job["settings"]), Table.from_data(job["table"])
    ranges = int(np.clip(np.sqrt(len(table)), 8, 200))
    bins = Bins.fit(table, telling(table), categorical=settings.categorical, ranges=ranges, least_rows=4)
    rng = np.random.default_rng(job["seed"])
    fit = Boosted.fit(Sample.of(table, bins), job["labels"], len(settings.labels), rng)
    return {"trees": fit.to_data(), "rounds": job["rounds"]}


def fit_terms(job: Data) -> Data:
    """The correctors' terms, and the H oracle's answer on each declared group."""
    settings, latest = ModelSettings.model_validate(job["settings"]), slice(-TERM_ROWS, None)
    table, labels = Table.from_data(job["table"]).take(latest), job["labels"][latest]
    features, classes, pairs = telling(table), Classes.of(settings), []
    if classes.groups.declared:
        sample = Sample.of(table, Bins.fit(table, features, categorical=settings.categorical))
        gains, rng = -settings.scaled_loss.T[labels], np.random.default_rng(job["seed"])
        for group in classes.groups.declared:
            if (rows := group.holds(table)).any():
                pairs.append(Pair(group, classes.hypotheses.fit(sample.take(rows), gains[rows], rng)))
    terms = Terms.fit(table, features, settings.categorical)
    return {"terms": terms.to_data(), "reserved": [pair.to_data() for pair in pairs], "rounds": job["rounds"]}


def telling(table: Table) -> list[str]:
    """The features, less counters and clocks: every later row lies beyond all that was learned about those."""
    steps = np.diff(table.cells[:: max(1, len(table) // 256)], axis=0)
    rising, moving = (steps > 0).mean(axis=0), (steps < 0).mean(axis=0)
    clocks = (np.maximum(rising, moving) > 0.9) & (len(steps) >= 30)
    return [feature for feature, clock in zip(table.features, clocks, strict=True) if not clock]
