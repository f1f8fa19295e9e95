"""The spellings of a label."""

import json
from contextlib import suppress

from multigroup.values import text


def label_key(label: object) -> str | float:
    """What the spellings of one label share: `True`, `1` and `"1.0"`, or `"Spam"` and `"spam"`."""
    return parsed(text(label).strip().casefold())


def parsed(label: str) -> str | float:
    """The number or boolean that a text spells, or else the text."""
    with suppress(ValueError):
        if isinstance(value := json.loads(label, parse_constant=str), int | float):
            return value
    return label
