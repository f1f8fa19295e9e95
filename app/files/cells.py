"""The form in which every file format hands over its content: blocks of raw cells, column by column."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from math import isnan
from typing import NamedTuple, Protocol

from app.errors import CommandError
from oracles.conditions import spell
from oracles.table import LARGEST_NUMBER
from service.features.text import visible
from service.features.values import from_integer

Cell = str | float
"""Text as it was written, or a number where the format has numbers. An empty cell is ""."""

BLOCK_ROWS = 512

OTHER_LIST = "[no tags]"
"""The cell for a list that is no set of tags."""


class NoRows(CommandError):
    """A file holds no data, which among the parts of a table is no mistake."""


class Block(NamedTuple):
    """Successive rows. A column that is absent is empty in all of them."""

    rows: Sequence[int]
    """Each row's number, as an editor or a spreadsheet shows it."""
    columns: dict[str, Sequence[Cell]]

    def cells(self, name: str) -> Sequence[Cell]:
        """One column."""
        return self.columns.get(name) or [""] * len(self.rows)


class Source(Protocol):
    """A file in one format, which can be read more than once."""

    indexes: list[str]
    """The columns that were left out as a saved table's row index."""
    categories: list[str]
    """The columns that the file declares to be categories, although their values look like numbers."""

    def blocks(self) -> Iterator[Block]:
        """The data, from its first row."""

    def notes(self) -> list[str]:
        """How the file was read, in words; complete once it has been read to its end."""


def to_cell(value: object) -> Cell:
    """The cell for a value from a format that has types."""
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, int):
        return from_integer(value)
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return from_integer(int(value))  # which keeps every digit of an id
    if isinstance(value, float | Decimal):
        number = float(value)
        return "" if isnan(number) else number if abs(number) <= LARGEST_NUMBER else "inf"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f}".rstrip("0").removesuffix(".") + "s"
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return OTHER_LIST if isinstance(value, list) else str(value)


def tidy(cell: Cell) -> str:
    """A cell as text, without the differences that nobody can see."""
    return visible(cell) if isinstance(cell, str) else spell(cell)


def name_key(name: str) -> str:
    """What all spellings of a column's name share: `Hours per week` and `hours_per_week` alike."""
    return re.sub(r"[\s_-]+", " ", tidy(name).casefold())


def listed(names: Sequence[str], most: int = 60) -> str:
    """Some texts for a message, quoted so that no control character reaches the terminal."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:80]) for name in names[:most]) + more
