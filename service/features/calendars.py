"""What a search for groups must know of times, going only by the names of the features beside them."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from oracles.arrays import Floats
from oracles.conditions import ORDERED, Condition
from oracles.table import FIRST_TOKEN
from service.features.times import CALENDAR

_FURTHEST_DAYS = 366


def is_time(feature: str, features: Container[str]) -> bool:
    """Whether a feature has a calendar among some features."""
    return f"{feature}.weekday" in features


def is_calendar(feature: str, features: Container[str]) -> bool:
    """Whether a feature is the hour, the weekday or the month of a time."""
    source, _, part = feature.rpartition(".")
    return part in CALENDAR and is_time(source, features)


def near_the_dates(cut: Condition, ascending: Floats) -> Condition:
    """A condition on a time that holds the same of some cells, and whose date is among them or near one.

    A cut is put at a round number. As a date, 0 is in 1899 and 50,000 is in 2036.
    """
    days = ascending[: np.searchsorted(ascending, FIRST_TOKEN)]
    if cut.op not in ORDERED or not isinstance(cut.value, float) or not len(days):
        return cut
    if days[0] <= cut.value <= days[-1] and np.abs(days - cut.value).min() <= _FURTHEST_DAYS:
        return cut
    if cut.op in (">", ">="):
        later = days[days > cut.value]
        return replace(cut, op=">=", value=float(later[0])) if len(later) else cut
    earlier = days[days < cut.value]
    return replace(cut, op="<=", value=float(earlier[-1])) if len(earlier) else cut
