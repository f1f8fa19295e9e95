"""Dates as people write them, as the number that a spreadsheet keeps: days since 30 December 1899."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from app.files.options import DateOrder

_EPOCH = datetime(1899, 12, 30)
_DAY = timedelta(days=1)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, len(name))}
_TIME = (
    r"(?:(?:T|,? +| at )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?)?"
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
COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def read_date(text: str) -> dict[DateOrder, float] | None:
    """A date's value under each order of day and month with which it makes sense. Zones turn into UTC."""
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None) if len(text) > 5 else None
    if match is None:
        return None
    parts = match.groupdict()
    orders: dict[DateOrder, tuple[str, str]]
    if "first" in parts:
        orders = {"dmy": (parts["first"], parts["next"]), "mdy": (parts["next"], parts["first"])}
    else:
        orders = {"dmy": (parts["day"], parts["month"]), "mdy": (parts["day"], parts["month"])}
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    readings: dict[DateOrder, float] = {}
    for order, (day, month) in orders.items():
        with suppress(ValueError):
            midnight = datetime(year, _MONTHS.get(month.lower()) or int(month), int(day))
            readings[order] = round((midnight - _EPOCH + _time_of_day(parts)) / _DAY, 10)
    return readings or None


def _time_of_day(parts: dict[str, str]) -> timedelta:
    if not parts["hour"]:
        return timedelta()
    hour, minute = int(parts["hour"]), int(parts["minute"])
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].upper() == "PM" else 0)
    if parts["zone"]:
        hour -= int(parts["zone"])
        minute -= int(parts["zone"][0] + (parts["zone_minutes"] or "0"))
    return timedelta(hours=hour, minutes=minute, seconds=float((parts["second"] or "0").replace(",", ".")))
