"""Dates and timestamps as people write them.

A time's number is a spreadsheet's: days since 1899-12-30 UTC.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal

from service.features.zones import zone_named

DateOrder = Literal["dmy", "mdy"]

CALENDAR = ("hour", "weekday", "month")
"""A time feature `signup` also gives the features `signup.hour`, `signup.weekday` and `signup.month`."""

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_DAY = timedelta(days=1)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, len(name))}
_ZONE_NAME = r"[a-z]+(?:/[\w+-]+){1,2}|(?-i:(?![AP]M)[A-Z]{2,5})"
_TIME = (
    r"(?:(?:[T_:]|,? +| at )(?P<hour>\d\d?)(?::(?P<minute>\d\d)|(?= ?[AP]M))"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M\b)?"
    r" ?(?P<utc>Z|UTC|GMT)?(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
    rf"(?: ?[(\[]?(?P<zone_name>{_ZONE_NAME}|UTC)[)\]]?| ?[(\[][\w/ +-]+[)\]])?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_FORMS = [
    re.compile(_WEEKDAY + form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?|[a-z]{3})(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/])(?P<next>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
        # With dots, a short year needs a two-digit day and month, or 1.2.10 would be a date.
        r"(?=\d\d\.\d\d\.|.{3,6}\.\s?\d{4})"
        r"(?P<first>\d\d?)(?P<mark>\.) ?(?P<next>\d\d?)\. ?(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,9})[.,]?[-/ ]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.?[- ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[- ](?P<year>\d{4})",
    )
]
_ISO_BASIC = re.compile(r"(\d{4})(\d\d)(\d\d)[T_ ](\d\d):?(\d\d):?(\d\d)(.*)", re.ASCII)
_CTIME = re.compile(r"([a-z]{3} [a-z]{3} \d\d?) ([\d:]{8})( [a-z]{2,5}| [-+]\d{4}|) (\d{4})", re.IGNORECASE)
_MONTH = re.compile(r"((?:19|20)\d\d)-(\d\d)|([a-z]{3,9})[- ]((?:19|20)\d\d)", re.IGNORECASE | re.ASCII)
_CJK = re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일](.*)")
COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_COMPACT_TIME = re.compile(r"(\d{4})(\d\d)?(\d\d)?(\d\d)?(\d\d)?(\d\d)?", re.ASCII)


def read_time(text: str) -> dict[DateOrder, datetime] | None:
    """A time under each order of day and month with which it makes sense. With no offset, it is in UTC."""
    parts = _parts_of(text)
    zone = parts and _zone(parts)
    if not (parts and zone):
        return None
    orders: dict[DateOrder, tuple[str, str]]
    if "first" in parts:
        orders = {"dmy": (parts["first"], parts["next"]), "mdy": (parts["next"], parts["first"])}
    else:
        orders = {"dmy": (parts["day"], parts["month"]), "mdy": (parts["day"], parts["month"])}
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    readings: dict[DateOrder, datetime] = {}
    for order, (day, month) in orders.items():
        with suppress(ValueError, OverflowError):
            midnight = datetime(year, _MONTHS.get(month.lower()) or int(month), int(day), tzinfo=zone)
            time = midnight + _time_of_day(parts)
            readings[order] = time.replace(tzinfo=timezone(time.utcoffset() or timedelta()))
    return readings or None


def unknown_zone(text: str) -> str | None:
    """The name of the zone, if that is what keeps a text from being read as a time."""
    parts = _parts_of(text)
    return parts["zone_name"] if parts and _zone(parts) is None else None


def time_of_digits(number: float) -> datetime | None:
    """The time that a number spells, from the year down: 2024, 20240131, 20240131093000 and the like."""
    match = _COMPACT_TIME.fullmatch(str(int(number))) if number % 1 == 0 and 0 < number < 1e14 else None
    if match is None:
        return None
    year, month, day = (int(digits or 1) for digits in match.groups()[:3])
    hour, minute, second = (int(digits or 0) for digits in match.groups()[3:])
    with suppress(ValueError):
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    return None


def compact_time(number: float) -> datetime | None:
    """`time_of_digits`, where one number suffices to show it: 20240131, 202401310930 or 20240131093000."""
    time = time_of_digits(number)
    is_telling = time and 1900 <= time.year < 2100 and len(str(int(number))) in (8, 12, 14)
    return time if is_telling else None


def counts_per_second(number: float) -> int:
    """Whether a count since 1970 is of seconds, milli-, micro- or nanoseconds, which its size tells."""
    return next((count for count in (1, 10**3, 10**6) if abs(number) <= 1e11 * count), 10**9)


def time_of_number(number: float) -> datetime | None:
    """The time that a number stands for: digits such as 20240131, or a count since 1970."""
    with suppress(ValueError, OverflowError, OSError):
        return compact_time(number) or datetime.fromtimestamp(number / counts_per_second(number), UTC)
    return None


def to_days(time: datetime) -> float:
    """A time's number."""
    return round((time - _EPOCH) / _DAY, 10)


def write_days(days: float) -> str | None:
    """The shortest RFC 3339 text that has this number, or None if the calendar does not reach so far."""
    with suppress(OverflowError):
        for digits in (0, 3, 6):
            time = _EPOCH + timedelta(seconds=round(days * 86_400, digits))
            if to_days(time) == days:
                break
        return write_time(time)
    return None


def write_time(time: datetime) -> str:
    """RFC 3339, or the date alone for midnight in UTC."""
    return time.isoformat().removesuffix("T00:00:00+00:00").replace("+00:00", "Z")


def _parts_of(text: str) -> dict[str, str] | None:
    if not 5 < len(text) < 80:
        return None
    text = _in_a_usual_form(text)
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    return match.groupdict() if match else None


def _in_a_usual_form(text: str) -> str:
    if match := _ISO_BASIC.fullmatch(text):
        return "{}-{}-{}T{}:{}:{}{}".format(*match.groups())
    if match := _CTIME.fullmatch(text):
        return "{0} {3} {1}{2}".format(*match.groups())
    if match := _CJK.fullmatch(text):
        return "{}-{}-{}{}".format(*match.groups())
    if match := _MONTH.fullmatch(text):
        return f"{match[1]}-{match[2]}-01" if match[1] else f"1 {match[3]} {match[4]}"
    return text


def _zone(parts: dict[str, str]) -> tzinfo | None:
    """An offset settles it, whatever name follows."""
    if not parts["zone"]:
        return zone_named(parts["zone_name"]) if parts["zone_name"] and not parts["utc"] else UTC
    minutes = int(parts["zone"][0] + (parts["zone_minutes"] or "0"))
    return timezone(timedelta(hours=int(parts["zone"]), minutes=minutes))


def _time_of_day(parts: dict[str, str]) -> timedelta:
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].upper() == "PM" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=float((parts["second"] or "0").replace(",", ".")))
