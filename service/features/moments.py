"""The times and durations of the API itself: when a decision was made, and what a report is about.

Inside the service such a time is a whole number of milliseconds since 1970.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from service.common.errors import BadValue
from service.features.durations import read_duration
from service.features.times import COMPACT_DATE, read_time

_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)
EARLIEST, LATEST = ((datetime(year, 1, 1, tzinfo=UTC) - _EPOCH) // _MILLISECOND for year in (1000, 5000))

_SECONDS = re.compile(r"-?\d{1,20}(\.\d*)?", re.ASCII)
_DURATION = re.compile(r"\d{1,12}(\.\d{1,12})?[smhdw]", re.ASCII)
_LOST_PLUS = re.compile(r"(?<=:\d\d) (?=\d\d:\d\d$)|(?<=\.\d\d\d) (?=\d\d:\d\d$)|(?<=\.\d{6}) (?=\d\d:\d\d$)")


def parse_time(raw: object, field: str = "time") -> int:
    """RFC 3339 text, a date, or seconds since 1970. Without an offset it is in UTC."""
    seconds = None
    if isinstance(raw, str):
        text = _LOST_PLUS.sub("+", raw.strip())  # as in a query string whose `+` was not escaped
        is_seconds = _SECONDS.fullmatch(text) and not COMPACT_DATE.fullmatch(text)
        seconds = float(text) if is_seconds else _seconds_of(text, field)
    elif isinstance(raw, int | float) and not isinstance(raw, bool):
        seconds = raw
    if seconds is not None and EARLIEST <= seconds * 1_000 < LATEST:
        return round(seconds * 1_000)
    hint = " If it counts milliseconds, divide it by 1,000." if seconds and seconds > 0 else ""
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


def _seconds_of(text: str, field: str) -> float | None:
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text.upper())
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    readings = set((read_time(text) or {}).values())
    if len(readings) > 1:
        raise BadValue(field, f"{text!r} may have the day or the month first. Write the year first.")
    return readings.pop().timestamp() if readings else None
