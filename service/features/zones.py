"""Time zones by their names, such as `EDT` and `Europe/Berlin`."""

from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

_ABBREVIATIONS = {
    name: timezone(timedelta(hours=hours))
    for hours, names in {
        -10: "hst",
        -9: "akst",
        -8: "pst akdt",
        -7: "mst pdt",
        -6: "mdt",
        -5: "est cdt",
        -4: "edt",
        -3: "brt",
        0: "z ut utc gmt wet",
        1: "cet mez bst west wat",
        2: "eet cest mesz sast",
        3: "msk eest eat",
        8: "hkt sgt awst",
        9: "jst kst",
        9.5: "acst",
        10: "aest",
        10.5: "acdt",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
    }.items()
    for name in names.split()
}
"""Those that are widely used for several zones, such as IST and CST, are left out."""


def zone_named(name: str) -> tzinfo | None:
    """None for a name that is unknown, or that has several meanings."""
    if "/" not in name:
        return _ABBREVIATIONS.get(name.lower())
    place = _places().get(name.lower())
    return ZoneInfo(place) if place else None


@cache
def _places() -> dict[str, str]:
    return {place.lower(): place for place in available_timezones()}
