"""What the order of the rounds says: which features are counters, and whether a history came sorted.

Only served rounds come in the order of time. So a feature that only moves one way is a counter or a
timestamp if it does so among those, and merely the key of a sort if it does so among rows given to /learn.
"""

import numpy as np

from oracles.arrays import Bools, Floats
from oracles.table import FIRST_TOKEN, Table
from service.learners.history import History

LEAST_ROWS = 32
ONE_WAY = 0.97

_LATEST, _SAMPLE, _CHUNK = 128, 256, 1024


def without_counters(table: Table, served: Bools) -> list[str]:
    """The features, less those in which no later round will be like any that was learned from."""
    rows = np.flatnonzero(served)
    if len(rows) < LEAST_ROWS:
        return list(table.features)
    counters = _one_way(table.cells[rows[:: max(1, len(rows) // _SAMPLE)]])
    return [feature for feature, counter in zip(table.features, counters, strict=True) if not counter]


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


def _one_way(cells: Floats) -> Bools:
    """Rows an eighth of the table apart are compared, so that labels which come out of order hide nothing."""
    later, earlier = cells[len(cells) // 8 :], cells[: -(len(cells) // 8)]
    return np.asarray(((later > earlier).mean(axis=0) > ONE_WAY) | ((later < earlier).mean(axis=0) > ONE_WAY))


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
