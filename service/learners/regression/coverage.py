"""The groups on which the intervals cover too little or too much, as the G oracle finds them."""

from dataclasses import replace

import numpy as np

from oracles.arrays import Data, Floats
from oracles.bins import Bins, Sample
from oracles.table import Table
from service.learners.classes import Classes
from service.learners.history import History
from service.learners.ordering import without_counters
from service.learners.regression.intervals import MISSES
from service.model.settings import ModelSettings

MOST_GROUPS = 24
EVERY = 4
"""In refreshes."""

_CELLS, _RANGES, _LEAST_ROWS = 2**19, 64, 50
_EVIDENCE = {1: 2.5, 2: 5.0}
"""In standard deviations, by the most conditions in a group."""


def plan_coverage(settings: ModelSettings, history: History, missed: Floats) -> list[Data]:
    """`missed` says of the latest rounds whether each label was outside the interval that was served."""
    rows = np.arange(-min(len(history), len(missed), _CELLS // (len(history.features) + 1)), 0)
    job = {
        "kind": "regression.coverage",
        "settings": settings.model_dump(mode="json"),
        "missed": missed[rows],
    }
    job |= {"table": history.table.take(rows).to_data(), "served": history.served[rows]}
    return [job] if len(rows) > 10 * _LEAST_ROWS else []


def search_coverage(job: Data) -> Data:
    """The worst groups in each direction, each with its excess of misses and its rounds."""
    settings, table = ModelSettings.model_validate(job["settings"]), Table.from_data(job["table"])
    bins = Bins.fit(
        table, without_counters(table, job["served"]), settings.categorical, _RANGES, least_rows=_LEAST_ROWS
    )
    sample, groups, rng = Sample.of(table, bins), Classes.of(settings).groups, np.random.default_rng(0)
    excess, found = job["missed"].astype(np.float64) - MISSES, []
    rest = np.ones(len(table), bool)
    for depth, sign in (1, 1), (1, 1), (1, 1), (1, -1), (2, 1):
        group = replace(groups, depth=depth).best(
            sample, sign * (excess - excess.mean()) * rest, rng, standardise=True
        )
        rows = group.holds(table)
        size, own = int(rows.sum()), float(excess[rows].sum())
        if (
            group.features
            and size >= _LEAST_ROWS
            and sign * own > _EVIDENCE[depth] * np.sqrt(MISSES * (1 - MISSES) * size)
        ):
            found.append({"group": group.to_data(), "excess": own, "rounds": size})
        rest &= ~rows
    return {"uncovered": found}
