"""Numbers as people write them: `1.234,5`, `$1,200`, `(45)`, `12 %`."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from app.files.options import DecimalMark
from oracles.table import LARGEST_NUMBER

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫฿¢]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|BRL|SEK|NOK|DKK|PLN|zł|kr\.?)"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>{_CURRENCY})? ?(?P<inner>[-(])?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<exponent>[eE][-+]?[0-9]+)?"
    rf"(?: ?(?P<after>%|{_CURRENCY})| (?P<unit>[^\W\d_]{{1,8}}(?:/[^\W\d_]+)?|°[CF]))?(?P<last>[-)])?"
)
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_FORMS = {
    # Plain digits, groups of three, or the Indian groups of two and then three.
    name: re.compile(
        rf"(0|[1-9][0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+"
        r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}|)"
        rf"(?:[{mark}]([0-9]*))?"
    )
    for name, (mark, group) in _MARKS.items()
}
_SYMBOLS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_SIGNS = str.maketrans("−–’", "--'")


class Number(NamedTuple):
    """A text's value under each decimal mark with which it makes sense."""

    readings: dict[DecimalMark, float]
    unit: str
    """A currency, `%`, a word such as `kg`, or nothing."""
    unit_is_word: bool


def read_number(text: str) -> Number | None:
    """Read a number. A code such as `007` is none."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    parts = _DRESSED.fullmatch(text)
    if parts is None:
        return None
    signs = "".join(filter(None, parts.group("open", "sign", "inner", "last")))
    if signs not in ("", "+", "-", "()"):
        return None
    readings: dict[DecimalMark, float] = {}
    for mark, form in _FORMS.items():
        if digits := form.fullmatch(parts["digits"]):
            whole = "".join(filter(str.isdigit, digits[1]))
            value = float(f"{whole or 0}.{digits[2] or 0}{parts['exponent'] or ''}")
            if value <= LARGEST_NUMBER:
                readings[mark] = (value if signs in ("", "+") else -value) + 0.0
    unit = " ".join(filter(None, parts.group("before", "after", "unit")))
    return Number(readings, unit, bool(parts["unit"])) if readings else None


def are_one_unit(units: Iterable[str]) -> bool:
    """Whether these are spellings of the same unit, as `€` and `EUR` are, or `day` and `days`."""
    return len({frozenset(map(_unit_key, unit.split())) for unit in units}) <= 1


def _unit_key(word: str) -> str:
    singular = word.casefold().removesuffix("s") if len(word) > 2 else word
    return _SYMBOLS.get(word.upper(), singular)
