"""The spellings of "missing". Some are also honest categories, so the column decides."""

import re
from collections.abc import Collection

_ALWAYS = frozenset(
    {"", "?", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "(null)", "<null>", "\\n"}
    | {"(blank)", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
_DASHES = frozenset({"-", "--", "---", "–", "—", "."})
_WORDS = frozenset({"none", "nil", "missing", "unknown", "undefined", "not available"})
_NOT_FINITE = frozenset({"inf", "-inf", "+inf", "infinity", "-infinity", "+infinity"})
_ANY = _ALWAYS | _DASHES | _WORDS | _NOT_FINITE | {"na"}
_NAMES = frozenset({"Nan", "Nat"})
_CODE = re.compile(r"[A-Z]{2,5}|[a-z]{2}")


def might_be_missing(text: str) -> bool:
    """Whether this means "missing" among numbers or dates."""
    return text.casefold() in _ANY


def missing_among_text(
    found: Collection[str], others: Collection[str], among_numbers: Collection[str]
) -> set[str]:
    """Which of the spellings found in a column of text mean "missing" there.

    `NA` is a place among codes such as `EU`, and `-` is a sign beside `+`. A word such as `None` is a
    category, unless the file writes just that for a missing number too.
    """
    codes = len(others) > 0 and all(_CODE.fullmatch(text) and text.lower() != "no" for text in others)
    codes = codes or (len(others) > 2 and all(len(text) == 2 and text.isupper() for text in others))
    missing = set()
    for text in found:
        key = text.casefold()
        if key == "na":
            means_missing = text != "Na" and not codes
        elif key in _DASHES:
            means_missing = "+" not in others
        else:
            means_missing = (key in _ALWAYS and text not in _NAMES) or text in among_numbers
        if means_missing:
            missing.add(text)
    return missing
