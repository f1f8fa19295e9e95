"""The conditions from which a listed G × H is built, when no schema says what they are.

The vocabulary only grows, so that a pair that was once listed stays listed, with its record. The
exception is a number whose cuts no longer part it evenly, as when its rows come sorted: it is cut anew.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from oracles.arrays import Data, Ints
from oracles.bins import Bins, FeatureBins
from oracles.table import FIRST_TOKEN, Table, cell
from service.learners.paper.job import Job
from service.learners.paper.totals import inputs_of
from service.model.settings import ModelSettings

RANGES = 8
CATEGORIES = 200

_TELLING_ROWS = 256


def declared_bins(settings: ModelSettings) -> Bins:
    """The vocabulary of the contexts in the settings: none, if there are none."""
    table = Table.of([inputs_of(context, settings) for context in settings.algorithm_options.contexts])
    return Bins.fit(table, categorical=settings.categorical, ranges=RANGES, categories=CATEGORIES)


def grown_bins(job: Job, payload: Data) -> Bins:
    """The known vocabulary, with each category seen twice (no id is) and cuts for numbers that have few."""
    table, times = job.totals.table, np.minimum(job.totals.counts, 2).astype(np.int64)
    table, known = table.take(np.repeat(np.arange(len(table)), times)), Bins.from_data(payload["bins"])
    seen = Bins.fit(table, None, job.settings.categorical, RANGES, CATEGORIES, least_rows=2)
    if payload["recut"] and len(table) >= _TELLING_ROWS:
        fresh = {column.feature: column.cuts for column in seen.columns}
        known = Bins(tuple(_recut(column, fresh.get(column.feature, ()), table) for column in known.columns))
    return merged(known, seen)


def _recut(column: FeatureBins, cuts: tuple[float, ...], table: Table) -> FeatureBins:
    cells = table.column(column.feature)
    numbers = cells[cells < FIRST_TOKEN]
    old, new = (np.bincount(np.searchsorted(own, numbers), minlength=1).max() for own in (column.cuts, cuts))
    return replace(column, cuts=cuts) if old - new > len(numbers) / (2 * RANGES) else column


def merged(known: Bins, seen: Bins) -> Bins:
    """The known conditions, and as many of the others as there is room for."""
    columns = {column.feature: column for column in known.columns}
    for new in seen.columns:
        old = columns.get(new.feature, new)
        categories = list(dict.fromkeys([*old.categories, *new.categories]))[:CATEGORIES]
        cuts = old.cuts if len(old.cuts) >= RANGES - 1 else tuple(sorted({*old.cuts, *new.cuts}))
        columns[new.feature] = replace(
            old, categories=tuple(sorted(categories, key=cell)), cuts=cuts, gaps=old.gaps or new.gaps
        )
    return Bins(tuple(columns.values()))


def grow_vocabulary(payload: Data) -> Data:
    """The job that looks for new values."""
    return {"bins": grown_bins(Job(payload), payload).to_data()}


def carried(earlier: Sequence[Hashable], now: Sequence[Hashable]) -> tuple[Ints, Ints]:
    """For the items that two listings share, their places in the earlier one and in the present one."""
    places = {key: at for at, key in enumerate(earlier)}
    shared = np.array([(places[key], at) for at, key in enumerate(now) if key in places], np.int64)
    return shared.reshape(-1, 2)[:, 0], shared.reshape(-1, 2)[:, 1]
