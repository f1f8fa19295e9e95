"""What a column of numbers means as times. One number seldom tells, but a whole column mostly does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.errors import CommandError
from oracles.arrays import Floats
from oracles.conditions import spell
from service.features.durations import DAY
from service.features.times import compact_time, counts_per_second, time_of_digits

_SPREADSHEET_1970 = 25_569
_DAYS_TO = {1980: 3_652, 2000: 10_957, 2050: 29_220, 2100: 47_482}
"""From 1970 to the start of a year."""
_LONGEST_ELAPSED = 5 * 365 * DAY
_TELLING = 200
"""So many of a column's numbers are looked at."""


class Unit(NamedTuple):
    """A way to read a number as a time."""

    words: str
    seconds: Callable[[float], float | None]
    """Since 1970; None for a number that is no time in this unit."""


def _counted(name: str, length: float) -> Unit:
    return Unit(f"{name} since 1970", lambda number: number * length)


def _of_spreadsheet(number: float) -> float:
    """An export cuts the number's decimals, so it is no more exact than a second."""
    return round((number - _SPREADSHEET_1970) * DAY, 0)


def _of_digits(number: float) -> float | None:
    milliseconds = number % 1_000 if number >= 1e16 else 0
    time = time_of_digits(number // 1_000 if number >= 1e16 else number)
    return time.timestamp() + milliseconds / 1_000 if time else None


_LENGTHS = {"days": DAY, "hours": 3_600, "minutes": 60, "seconds": 1}
_FRACTIONS = {10**3: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}

UNITS = {
    "spreadsheet": Unit("a spreadsheet's numbers for dates", _of_spreadsheet),
    "digits": Unit("the digits of a date, from the year down", _of_digits),
    **{name: _counted(name, length) for name, length in _LENGTHS.items()},
    **{name: _counted(name, 1 / count) for count, name in _FRACTIONS.items()},
}
"""By the value of `--time-unit`."""

ELAPSED = Unit("seconds on a clock that starts from 0, which is shown as 1 January 1970", float)


def unit_of(numbers: Floats, named: str) -> Unit:
    """The unit that nearly all of a column's numbers show. `named` is the column, for the error."""
    ordered = np.sort(numbers)
    odd = max(len(ordered) // 50, len(ordered) >= 10)
    """So many at either end may be mistyped."""
    usual = ordered[odd : len(ordered) - odd]
    some: list[float] = np.unique(usual[:: len(usual) // _TELLING + 1]).tolist()
    low, high = float(usual[0]), float(usual[-1])

    def are_between(first: int, last: int, a_day: float, origin: int = 0) -> bool:
        return _DAYS_TO[first] <= low / a_day - origin and high / a_day - origin < _DAYS_TO[last]

    def in_doubt(reading: str, unit: str | None) -> CommandError:
        remedy = f"Pass --time-unit {unit}" if unit else "Write them as dates, such as 2026-03-11"
        return CommandError(
            f"{named} has numbers such as {spell(low)}, which may be {reading}. {remedy}, or if they count "
            "something else, name that in --time-unit."
        )

    if _spell_dates(some):
        return UNITS["digits"]
    if are_between(1980, 2050, 1, _SPREADSHEET_1970):
        return UNITS["spreadsheet"]
    if all(1e4 <= number < 1e6 and compact_time(20_000_000 + number) for number in some):
        raise in_doubt("dates with a year of two digits", None)
    if _DAYS_TO[2000] <= low and high < _SPREADSHEET_1970 + _DAYS_TO[2100]:
        raise in_doubt("days since 1970, or a spreadsheet's dates", "days or --time-unit spreadsheet")
    for name in ("hours", "minutes"):
        if are_between(2000, 2050, DAY / _LENGTHS[name]):
            raise in_doubt(f"{name} since 1970", name)
    if max(-low, high) < _LONGEST_ELAPSED:
        return ELAPSED
    count = counts_per_second(some[len(some) // 2])
    name = _FRACTIONS.get(count, "seconds")
    is_too_late = high / counts_per_second(high) / DAY >= _DAYS_TO[2100]
    if is_too_late or (count > 10**3 and not are_between(2000, 2100, DAY * count)):
        raise in_doubt(f"{name} since 1970", name)
    return Unit(UNITS[name].words, lambda number: number / counts_per_second(number))


def _spell_dates(numbers: list[float]) -> bool:
    """Seconds since 1970 have ten digits too, so it takes a few different numbers to show an hour."""
    times = [_of_digits(number) for number in numbers]
    are_recent = all(
        spell(number // 1_000 if number >= 1e16 else number)[:2] in ("19", "20") for number in numbers
    )
    return are_recent and None not in times and (len(numbers) > 2 or not 1e9 <= numbers[0] < 1e10)
