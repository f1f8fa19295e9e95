"""Durations and times of day as people and programs write them. The number of either is its seconds."""

import re

DAY = 86_400.0

_UNITS = {
    name: seconds
    for seconds, names in {
        0.001: "ms msec millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "m min mins minute minutes",
        3_600.0: "h hr hrs hour hours",
        DAY: "d day days",
        7 * DAY: "w wk wks week weeks",
    }.items()
    for name in names.split()
}
_AMOUNT = r"\d{1,12}(?:\.\d{1,12})?"
_PART = re.compile(rf"({_AMOUNT}) ?([a-z]+)", re.IGNORECASE | re.ASCII)
_PARTS = re.compile(rf"-?(?:{_AMOUNT} ?[a-z]+,? ?)++", re.IGNORECASE | re.ASCII)
_OTHER_UNIT = re.compile(r"\d(?:[A-Z]| [a-zA-Z])$")  # `3M` is a firm, and `5 m` a length
_ISO = re.compile(
    rf"(-?)P(?=.*\d)(?:({_AMOUNT})W)?(?:({_AMOUNT})D)?(?:T(?:({_AMOUNT})H)?(?:({_AMOUNT})M)?(?:({_AMOUNT})S)?)?"
)
_CLOCK = r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d{1,12})?))?"
_DAYS_AND_CLOCK = re.compile(
    rf"(?:(?P<days>-?\d{{1,9}})(?: days?,? | ?d | |\.(?=\d\d:\d\d:)))?(?P<sign>[-+]?){_CLOCK}",
    re.I | re.ASCII,
)
_TIME_OF_DAY = re.compile(
    r"(?P<hours>\d\d?)(?::(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d{1,12})?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?(?:Z| ?UTC|[-+]\d\d:?\d\d)?(?<!-\d\d:\d\d)",
    re.IGNORECASE | re.ASCII,
)


def read_time_of_day(text: str) -> float | None:
    """The seconds since midnight, on the clock that the text was written by: `07:59:03`, `8 pm`."""
    # `09:00-17:00` is a range, so an offset behind UTC needs the seconds before it.
    match = _TIME_OF_DAY.fullmatch(re.sub(r"(?<=:\d\d:\d\d)(\.\d+)?-\d\d:\d\d$", r"\1", text))
    if match is None or int(match["hours"]) > (12 if match["half"] else 23):
        return None
    hours = int(match["hours"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] in "pP")
    return _seconds(hours, match)


def read_duration(text: str) -> float | None:
    """The seconds of `0 days 04:10:00`, `1 day, 2:00:00`, `36:10:00`, `PT15M`, `90s`, `1h 30min` and the
    like.
    """
    if len(text) > 64:
        return None
    if match := _DAYS_AND_CLOCK.fullmatch(text):
        clock = _seconds(int(match["hours"]), match)
        return DAY * int(match["days"] or 0) + (-clock if match["sign"] == "-" else clock) + 0.0
    if (match := _ISO.fullmatch(text)) and match.lastindex != 1:
        parts = list(zip(match.groups("0")[1:], "wdhms", strict=True))
    elif _PARTS.fullmatch(text):
        parts = _PART.findall(text)
        if len(parts) == 1 and _OTHER_UNIT.search(text):
            return None
    else:
        return None
    units = [_UNITS.get(unit.lower(), 0.0) for _, unit in parts]
    if not all(units) or units != sorted(set(units), reverse=True):
        return None
    seconds = round(sum(float(amount) * unit for (amount, _), unit in zip(parts, units, strict=True)), 9)
    return (-seconds if text.startswith("-") else seconds) + 0.0


def write_duration(seconds: float) -> str:
    """As on a clock, after the whole days if there are any."""
    days, rest = divmod(seconds, DAY)
    minutes, rest = divmod(round(rest, 9), 60)
    clock = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:" + f"{rest:012.9f}".rstrip("0").removesuffix(".")
    return f"{days:.0f} day{'s' * (days != 1)} {clock}" if days else clock


def _seconds(hours: int, match: re.Match[str]) -> float:
    seconds = float((match["seconds"] or "0").replace(",", "."))
    return round(3_600 * hours + 60 * int(match["minutes"] or 0) + seconds, 9)
