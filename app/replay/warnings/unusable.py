"""`unusable_column`: an id or free text, whose values do not come again."""

import re
from collections.abc import Mapping, Sequence

from app.files.cells import Block
from app.files.columns import Column
from app.files.survey import Survey
from app.replay.warnings.flags import ignoring
from app.replay.warnings.repeats import Repeats, hashed
from oracles.table import Value
from service.features.reader import read_text

_ROOM = 2**13
_FEWEST_VALUES = 30
_NAME_OF_AN_ID = re.compile(
    r"(?i:(?:^|[\W_])(?:id|no|nr|key|number|index))$|[a-z](?:Id|ID|No)$|(?i:^id[\W_])"
)


class Unusable:
    """Counts the values that come only once, in the columns that have many."""

    def __init__(self, columns: Sequence[Column], surveys: Mapping[str, Survey], rows: int) -> None:
        self._rows = rows
        self._watched = {
            column.name: (column, Repeats(_ROOM))
            for column in columns
            if len(surveys[column.name].counts) >= _FEWEST_VALUES and _may_be_id(column, surveys[column.name])
        }

    def add(self, block: Block) -> None:
        """Take in a block."""
        for name, (column, repeats) in self._watched.items():
            missing = column.missing
            repeats.add(hashed([cell for cell in block.cells(name) if cell not in missing]))

    def found(self, name: str, values: Sequence[Value | None]) -> str | None:
        """The warning for a column, given its values in a sample."""
        if name not in self._watched:
            return None
        repeats = self._watched[name][1]
        singles = repeats.singles() / max(repeats.rows, 1)
        texts = [value for value in values if isinstance(value, str)]
        numbers = [value for value in values if isinstance(value, float)]
        if len(texts) > len(numbers):
            if any(read_text(text).kind != "category" for text in texts[:3]):  # Durations have an order.
                return None
            if singles > 0.5 and sum(text.count(" ") for text in texts) >= 3 * len(texts):
                return (
                    f"{name!r} looks like free text: most of its values come only once. A text is compared "
                    "whole, so the figures owe nothing to what it says. Turn it into a few categories or "
                    f"numbers, or leave it out with {ignoring(name)}."
                )
        elif not numbers or not self._are_serial(name, numbers):
            return None
        if singles < 0.9:
            return None
        return (
            f"{name!r} looks like an id or a name: nearly every row has a value of its own. Nothing that is "
            "learned from such a value holds for a new case, so the figures are at best those without it. "
            f"Leave it out with {ignoring(name)}."
        )

    def _are_serial(self, name: str, numbers: list[float]) -> bool:
        """Amounts may all differ too, but they neither fill their range nor have an id's name."""
        dense = max(numbers) - min(numbers) < 1.5 * self._rows
        return all(map(float.is_integer, numbers)) and (dense or bool(_NAME_OF_AN_ID.search(name)))


def _may_be_id(column: Column, survey: Survey) -> bool:
    """Its first values mostly differ, and they are no dates and have no fractions."""
    given = [count for cell, count in survey.counts.items() if cell not in column.missing]
    varied = len(given) > 0.4 * sum(given)
    return varied and (column.kind == "text" or (column.kind == "number" and bool(survey.whole_digits)))
