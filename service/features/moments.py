"""The times and durations of the API itself: when a decision was made, and what a report is about.

Inside the service such a time is a whole number of milliseconds since 1970.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from service.common.errors import BadValue
from service.features.durations import DAY, read_duration
from service.features.times import compact_time, counts_per_second, read_time, time_of_digits, unknown_zone

_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)
EARLIEST, LATEST = ((datetime(year, 1, 1, tzinfo=UTC) - _EPOCH) // _MILLISECOND for year in (1000, 5000))

_SPREADSHEET_DAYS = range(42_005, 49_310)
"""A spreadsheet's numbers for the years 2015 to 2034."""
_FRACTIONS = {10**3: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}

NUMBER = re.compile(r"-?\d{1,20}(\.\d*)?", re.ASCII)
_DURATION = re.compile(r"\d{1,12}(\.\d{1,12})?[smhdw]", re.ASCII)
_LOST_PLUS = re.compile(r"(?<=:\d\d) (?=\d\d:\d\d$)|(?<=\.\d\d\d) (?=\d\d:\d\d$)|(?<=\.\d{6}) (?=\d\d:\d\d$)")


def parse_time(raw: object, field: str = "time") -> int:
    """RFC 3339 text, a date, digits such as 20260311, or seconds since 1970. By default it is in UTC."""
    seconds = None
    if isinstance(raw, str):
        text = _LOST_PLUS.sub("+", raw.strip())  # as in a query string whose `+` was not escaped
        is_number = NUMBER.fullmatch(text)
        seconds = _seconds_of_number(float(text), field) if is_number else seconds_of_text(text, field)
    elif isinstance(raw, int | float) and not isinstance(raw, bool):
        seconds = _seconds_of_number(raw, field)
    if seconds is not None and EARLIEST <= seconds * 1_000 < LATEST:
        return round(seconds * 1_000)
    count = counts_per_second(seconds) if seconds and seconds > 0 else 1
    hint = f" If it counts {_FRACTIONS[count]}, divide it by {count:,}." if count > 1 else ""
    raise BadValue(
        field,
        f"{str(raw)[:60]!a} is no time. Give one such as 2026-03-11T09:30:00Z or 2026-03-11, "
        f"or the seconds since 1970.{hint}",
    )


def parse_duration(text: str) -> int | None:
    """The milliseconds of a number with `s`, `m`, `h`, `d` or `w`; None for any other text."""
    seconds = read_duration(text) if _DURATION.fullmatch(text) else None
    return None if seconds is None else round(seconds * 1_000)


def to_datetime(time: float) -> datetime:
    """A time in UTC."""
    return _EPOCH + time * _MILLISECOND


def write_moment(time: float | None) -> str | None:
    """RFC 3339, or None for a time that is None or NaN."""
    if time is None or time != time:
        return None
    return to_datetime(time).isoformat(timespec="milliseconds").replace(".000", "").replace("+00:00", "Z")


def seconds_of_text(text: str, field: str) -> float | None:
    """The seconds since 1970 of a date or a timestamp, in any year. None for other text."""
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text.upper())
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    readings = set((read_time(text) or {}).values())
    if len(readings) > 1:
        raise BadValue(field, f"{text!r} may have the day or the month first. Write the year first.")
    if not readings and (zone := unknown_zone(text)):
        raise BadValue(
            field,
            f"In {text!r}, the zone {zone} is unknown or has several meanings. Write its offset, such as "
            "+05:30, or its place, such as America/Chicago.",
        )
    return readings.pop().timestamp() if readings else None


def _seconds_of_number(number: float, field: str) -> float:
    """A clock may count seconds from 0, so a number is seconds unless its form shows something else."""
    if time := compact_time(number):
        return time.timestamp()
    is_years_ahead = 1.9e9 <= number < 2.1e9 and number > datetime.now(UTC).timestamp() + 365 * DAY
    if is_years_ahead and (time := time_of_digits(number)):  # such as 2026031109, down to the hour
        return time.timestamp()
    if number % 1 > 0 and int(number) in _SPREADSHEET_DAYS:
        raise BadValue(
            field,
            f"{number} may be a spreadsheet's number for a date, or seconds since 1970. Give the time as "
            "text, such as 2026-03-11T09:30:00Z.",
        )
    return number
