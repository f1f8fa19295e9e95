"""The conditions from which a listed G × H is built, when no schema says what they are.

The vocabulary only grows, so that a pair that was once listed stays listed, with its record.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from oracles.arrays import Data, Ints
from oracles.bins import Bins
from oracles.table import Table, cell
from service.learners.paper.job import Job
from service.learners.paper.totals import inputs_of
from service.model.settings import ModelSettings

RANGES = 8
CATEGORIES = 200


def declared_bins(settings: ModelSettings) -> Bins:
    """The vocabulary of the contexts in the settings: none, if there are none."""
    table = Table.of([inputs_of(context, settings) for context in settings.algorithm_options.contexts])
    return Bins.fit(table, categorical=settings.categorical, ranges=RANGES, categories=CATEGORIES)


def grown_bins(job: Job, known: Bins) -> Bins:
    """The known vocabulary, with each category seen twice (no id is) and cuts for numbers that have few."""
    table, times = job.totals.table, np.minimum(job.totals.counts, 2).astype(np.int64)
    table = table.take(np.repeat(np.arange(len(table)), times))
    return merged(known, Bins.fit(table, None, job.settings.categorical, RANGES, CATEGORIES, least_rows=2))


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
    return {"bins": grown_bins(Job(payload), Bins.from_data(payload["bins"])).to_data()}


def carried(earlier: Sequence[Hashable], now: Sequence[Hashable]) -> tuple[Ints, Ints]:
    """For the items that two listings share, their places in the earlier one and in the present one."""
    places = {key: at for at, key in enumerate(earlier)}
    shared = np.array([(places[key], at) for at, key in enumerate(now) if key in places], np.int64)
    return shared.reshape(-1, 2)[:, 0], shared.reshape(-1, 2)[:, 1]
