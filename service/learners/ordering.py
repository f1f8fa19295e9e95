"""What the order of the rounds says: which features trend, and whether a history came sorted.

Only served rounds come in the order of time. So a feature that keeps rising or falling is a *trend* if it
does so among those, and merely the key of a sort if it does so among rows given to /learn. A *counter* is a
trend that tells nothing but the time, as an id or a timestamp does. A price often steps back.

A counter names no group anywhere, and neither does a feature that never varies.
"""

from collections.abc import Container
from itertools import compress

import numpy as np

from oracles.arrays import Bools, Floats, Ints
from oracles.table import FIRST_TOKEN, Table
from service.features.calendars import is_calendar, is_time
from service.learners.history import History
from service.model.settings import ModelSettings

LEAST_ROWS = 32
ONE_WAY = 0.97

_LATEST, _SAMPLE, _CHUNK = 128, 256, 1024


def trends(table: Table, served: Bools) -> list[str]:
    """The features in which no later round will be like any that was learned from."""
    rows = np.flatnonzero(served)
    if len(rows) < LEAST_ROWS:
        return []
    return list(compress(table.features, _one_way(table.cells[rows[:: max(1, len(rows) // _SAMPLE)]])))


def without_trends(table: Table, served: Bools, settings: ModelSettings) -> list[str]:
    """The features to split on. A range of a trend is a stretch of time that is over, and no group."""
    left_out = (set(trends(table, served)) - settings.typed) | _idle_calendars(table)
    return [feature for feature in table.features if feature not in left_out]


def without_counters(table: Table, served: Bools, settings: ModelSettings) -> list[str]:
    """The features for a linear model, which can follow a trend."""
    suspects = set(trends(table, served)) - settings.typed
    left_out = {feature for feature in suspects if _counts(table.column(feature)[served][-_CHUNK:])}
    left_out |= _idle_calendars(table)
    return [feature for feature in table.features if feature not in left_out]


def evenly_spaced(rounds: int) -> Ints:
    """The rows that are enough to tell the `counters` among so many rounds."""
    return np.arange(0, rounds, rounds // _CHUNK + 1)


def counters(table: Table, features: Container[str], settings: ModelSettings) -> set[str]:
    """Those among some served rounds in their order. `features` are all that the rounds have.

    A time that trends is one even if it often steps back, as dates do when their labels come out of order.
    """
    table = table.take(evenly_spaced(len(table)))
    suspects = set(trends(table, np.ones(len(table), bool))) - settings.typed
    return {name for name in suspects if is_time(name, features) or _counts(table.column(name))}


def never_varies(feature: str, cells: Floats, rounds: int, features: Container[str]) -> bool:
    """Given its cells in so many rounds, where it may be missing.

    A flag varies by being absent. The hour of plain dates does not, for the date tells that already.
    """
    present = cells[~np.isnan(cells)]
    has_one_value = len(present) > 0 and present.min() == present.max()
    return bool(has_one_value) and (len(present) == rounds or is_calendar(feature, features))


def naming_columns(table: Table, features: Container[str], settings: ModelSettings) -> list[str]:
    """Those of a table that may name a group. The arguments are as for `counters`."""
    left_out = counters(table, features, settings)
    return [
        name
        for name in table.features
        if name not in left_out and not never_varies(name, table.column(name), len(table), features)
    ]


def wandering(table: Table) -> list[str]:
    """The numbers that move in small steps, as a price does. In time they leave any range."""
    return [feature for feature in table.features if _wanders(table.column(feature))]


def came_sorted(history: History) -> bool:
    """Whether the latest rounds were given to /learn, in the order of some feature or of their labels."""
    served = history.served
    if not len(served) or served[-_LATEST:].mean() > 0.5 or len(rows := np.flatnonzero(~served)) < LEAST_ROWS:
        return False
    cells, labels = history.table.cells, history.labels
    for some in (rows[:: max(1, len(rows) // _SAMPLE)], rows[-_CHUNK:]):
        if any(map(_is_sorted, (labels[some].astype(float), *cells[some].T))):
            return True
    return False


def _idle_calendars(table: Table) -> set[str]:
    """Any other feature that never varies has no bins, and so is in no fit."""
    calendars = [feature for feature in table.features if is_calendar(feature, table.positions)]
    return {name for name in calendars if never_varies(name, table.column(name), len(table), table.positions)}


def _one_way(cells: Floats) -> Bools:
    """Rows an eighth of the table apart are compared, so that labels which come out of order hide nothing."""
    later, earlier = cells[len(cells) // 8 :], cells[: -(len(cells) // 8)]
    return np.asarray(((later > earlier).mean(axis=0) > ONE_WAY) | ((later < earlier).mean(axis=0) > ONE_WAY))


def _wanders(cells: Floats) -> bool:
    """A step is less than half the usual distance from the middle. In random order it is 1.4 times that."""
    numbers = cells[cells < FIRST_TOKEN]
    if len(numbers) < LEAST_ROWS:
        return False
    return bool(np.abs(np.diff(numbers)).mean() < np.abs(numbers - np.median(numbers)).mean() / 2)


def _counts(cells: Floats) -> bool:
    """It seldom steps back. Or, since labels may come in any order, it is whole and never repeats."""
    is_serial = (cells == np.floor(cells)).all() and len(np.unique(cells)) == len(cells)
    return bool(is_serial) or _is_sorted(cells)


def _is_sorted(cells: Floats) -> bool:
    """Numbers that nearly always step one way, or values that each come in one long run."""
    cells = cells[~np.isnan(cells)]
    if len(cells) < LEAST_ROWS:
        return False
    up, down = int((cells[1:] > cells[:-1]).sum()), int((cells[1:] < cells[:-1]).sum())
    if up + down >= LEAST_ROWS / 2 and min(up, down) < 0.1 * (up + down) and cells.max() < FIRST_TOKEN:
        return True
    counts = np.sort(np.unique(cells, return_counts=True)[1])
    return 1 < len(counts) == up + down + 1 <= len(cells) // 4 and bool(counts[:-1].sum() >= 4)
