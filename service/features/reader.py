"""What a value means. The learners, the audit and every group's conditions all read values here.

The log keeps each value as it was sent, so that a change in how a feature is read loses nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from itertools import repeat
from typing import Any, Literal, NamedTuple

import numpy as np

from oracles.arrays import Data, Floats
from oracles.conditions import ORDERED, Condition
from oracles.table import Context, Value, cell
from service.features.durations import read_duration, read_time_of_day
from service.features.settings import FeatureSettings
from service.features.text import folded, plain, shortened
from service.features.times import CALENDAR, WEEKDAYS, DateOrder, read_time, time_of_number, to_days
from service.features.values import read_decimal

Kind = Literal["number", "category", "time", "time of day", "duration"]

_CACHED_LENGTH = 64
_UNDECLARED = FeatureSettings()


class Reading(NamedTuple):
    """`value` is what all spellings share: a number, or a category's one form."""

    kind: Kind
    value: Value
    calendar: tuple[Value, ...] = ()
    """A time's `CALENDAR`, on the clock that it was written by."""
    orders: tuple[DateOrder, ...] = ()
    """The one order of day and month that a date proves, or both if they give different dates."""


@dataclass
class FeatureReader:
    """Reads values under a model's settings."""

    declared: Mapping[str, FeatureSettings]
    date_orders: dict[str, DateOrder] = field(default_factory=dict)
    """What each feature's dates have proved. Until they do, the day comes first."""
    inherited: dict[str, dict[Value, str]] = field(default_factory=dict)
    """By feature, the categories that were learned in format 1, under their spellings and their values."""
    verbatim: bool = False
    """Whether to take every value as it is, for a policy that was published in format 1."""

    def reading(self, feature: str, value: Value) -> Reading:
        """One value of a feature."""
        declared = self.declared.get(feature, _UNDECLARED)
        if not isinstance(value, str):
            time = time_of_number(value) if declared.type == "time" else None
            return Reading("number", value) if time is None else _of_time(time)
        if declared.exact or self.verbatim:
            return Reading("category", shortened(value))
        read = _read_short if len(value) <= _CACHED_LENGTH else read_text
        reading = read(value, self._order(feature), declared is _UNDECLARED or not declared.is_category)
        if (known := self.inherited.get(feature)) and (text := known.get(value, known.get(reading.value))):
            return Reading("category", text)
        return reading

    def context(self, context: Context) -> Context:
        """A context with each value read, and with its times' calendars."""
        read = context.copy()
        for feature, value in context.items():
            if type(value) is str or feature in self.declared:
                _, read[feature], calendar, _ = self.reading(feature, value)
                for part, own in zip(CALENDAR, calendar, strict=True) if calendar else ():
                    read.setdefault(f"{feature}.{part}", own)
        return read

    def cells(self, contexts: Sequence[Context], features: Sequence[str]) -> Floats:
        """A row for each `context` and a column for each feature. Each distinct text is read once."""
        columns = []
        for feature in features:
            values: list[Any] = list(map(dict.get, contexts, repeat(feature)))
            if feature in self.declared or str in set(map(type, values)):
                cells = {own: cell(self.reading(feature, own).value) for own in set(values) - {None}}
                values = list(map(cells.get, values))
            source, _, part = feature.rpartition(".")
            for at, context in enumerate(contexts) if part in CALENDAR else ():
                if (
                    values[at] is None
                    and source in context
                    and (calendar := self.reading(source, context[source]).calendar)
                ):
                    values[at] = cell(calendar[CALENDAR.index(part)])
            columns.append(values)
        return np.array(columns, np.float64).reshape(len(features), len(contexts)).T.copy()

    def condition(self, condition: Condition) -> Condition:
        """A condition as a user wrote it, with its values read as its feature's are."""
        feature, value = condition.feature, condition.value
        if value is None:
            return condition
        if isinstance(value, tuple):
            return replace(condition, value=tuple(self.reading(feature, item).value for item in value))
        if condition.op in ORDERED and isinstance(value, str):
            return replace(condition, value=read_text(value, self._order(feature)).value)
        return replace(condition, value=self.reading(feature, value).value)

    def to_data(self) -> Data:
        """All but what the settings declare."""
        inherited = {feature: [*map(list, known.items())] for feature, known in self.inherited.items()}
        return {"date_orders": dict(self.date_orders), "inherited": inherited, "verbatim": self.verbatim}

    @classmethod
    def from_data(cls, declared: Mapping[str, FeatureSettings], data: Data) -> "FeatureReader":
        """The inverse of `to_data`."""
        inherited = {feature: dict(known) for feature, known in data["inherited"].items()}
        return cls(declared, dict(data["date_orders"]), inherited, data["verbatim"])

    def _order(self, feature: str) -> DateOrder:
        return self.declared.get(feature, _UNDECLARED).date_order or self.date_orders.get(feature, "dmy")


def read_text(text: str, order: DateOrder = "dmy", ordered: bool = True) -> Reading:
    """A number, or if `ordered` a time or a duration, wherever the text spells one. Else a category."""
    text = plain(text)
    if any(map(str.isdigit, text[:_CACHED_LENGTH])):
        if not isinstance(number := read_decimal(text), str):
            return Reading("number", number)
        if ordered and (times := read_time(text)):
            proved = tuple(times) if len(set(times.values())) == len(times) else ()
            return _of_time(times.get(order) or next(iter(times.values())))._replace(orders=proved)
        if ordered and (seconds := read_time_of_day(text)) is not None:
            return Reading("time of day", seconds)
        if ordered and (seconds := read_duration(text)) is not None:
            return Reading("duration", seconds)
    return Reading("category", shortened(folded(text)))


_read_short = lru_cache(maxsize=1 << 14)(read_text)


def _of_time(time: datetime) -> Reading:
    calendar = float(time.hour), WEEKDAYS[time.weekday()].lower(), float(time.month)
    return Reading("time", to_days(time), calendar)
