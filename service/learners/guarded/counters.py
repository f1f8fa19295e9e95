"""Telling counters and timestamps from features."""

from oracles.table import Table

LEAST_ROWS = 32
ONE_WAY = 0.97


def without_counters(table: Table) -> list[str]:
    """The features, less those that only ever move one way: no later row is like any that was learned from.

    Rows an eighth of the table apart are compared, so that labels which come out of order hide no counter.
    """
    if len(table) < LEAST_ROWS:
        return list(table.features)
    cells = table.cells[:: max(1, len(table) // 256)]
    later, earlier = cells[len(cells) // 8 :], cells[: -(len(cells) // 8)]
    counters = ((later > earlier).mean(axis=0) > ONE_WAY) | ((later < earlier).mean(axis=0) > ONE_WAY)
    return [feature for feature, counter in zip(table.features, counters, strict=True) if not counter]
