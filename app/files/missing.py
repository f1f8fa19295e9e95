"""The spellings of "missing". Some are also honest categories, so the column decides."""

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
_REGIONS = frozenset({"EU", "EUR", "EMEA", "APAC", "LATAM", "ASIA"})


def might_be_missing(text: str) -> bool:
    """Whether this means "missing" among numbers or dates."""
    return text.casefold() in _ANY


def missing_among_text(
    found: Collection[str], others: Collection[str], among_numbers: Collection[str]
) -> set[str]:
    """Which of the spellings found in a column of text mean "missing" there.

    `NA` is a place among codes such as `EU`, `-` is a sign beside `+`, and a word such as `None` is a
    category: all unless the file writes just that for a missing number too.
    """
    countries = len(others) > 0 and all(len(text) == 2 and text.isupper() for text in others)
    codes = countries or not _REGIONS.isdisjoint(text.upper() for text in others)
    missing = set()
    for text in found:
        key = text.casefold()
        if key == "na":
            means_missing = text != "Na" and not codes
        elif key in _DASHES:
            means_missing = "+" not in others
        else:
            means_missing = key in _ALWAYS and text not in _NAMES
        if means_missing or text in among_numbers:
            missing.add(text)
    return missing
