"""A column of labels or baselines that are numbers, for regression."""

from functools import lru_cache

from app.errors import CommandError
from app.files.cells import Block, Cell, tidy
from app.files.columns import kind_of
from app.files.reader import DataFile
from app.replay.pending import missing_flags
from oracles.table import Value
from service.features.durations import read_duration
from service.features.text import plain


class NumberColumn:
    """It is read as a feature of numbers is: with its decimal mark, units and spellings of missing.

    A column of durations gives their seconds.
    """

    def __init__(self, file: DataFile, name: str, flag: str) -> None:
        survey = file.surveys[name]
        self._file, self._missing, self._named = file, file.missing(name), f"{flag} {name!r}"
        self._has_durations = survey.durations
        example = next((cell for cell in survey.counts if _seconds(cell)), None)
        self._duration = example if kind_of(survey) == "text" else None
        """One of them, if the column holds durations."""
        if kind_of(survey) == "text" and not survey.numbers and not self._duration:
            raise CommandError(f"{self._named} holds no numbers. For classes, leave out --task regression.")
        self._column = file.column(name, "text" if self._duration else "number")
        for block in file.blocks():
            self.read(block)

    @property
    def as_seconds(self) -> str | None:
        """For the summary, if the column holds durations."""
        if self._duration is None:
            return None
        return f"durations as seconds, so {tidy(self._duration)!r} is {_seconds(self._duration):,.12g}"

    def read(self, block: Block) -> list[float | None]:
        """None for a cell that is missing. One that is no number is refused, so that none is lost unseen."""
        cells = block.cells(self._column.name)
        numbers = list(map(self._number, cells, self._column.values(cells)))
        for row, cell, number in zip(block.rows, cells, numbers, strict=True):
            if number is None and (text := tidy(cell)) and text not in self._missing:
                raise CommandError(f"{self._named}, row {row}: {self._refusal(text)}")
        return numbers

    def _number(self, cell: Cell, value: Value | None) -> float | None:
        """Where numbers and durations are mixed, the numbers' unit is unknown. Only 0 needs none."""
        if self._duration:
            return 0.0 if value == 0 else None if value is None else _seconds(cell)
        has_time_unit = self._has_durations and _seconds(cell) is not None
        return value if isinstance(value, float) and not has_time_unit else None

    def _refusal(self, text: str) -> str:
        if self._duration:
            fault = f"is no duration, as {tidy(self._duration)!r} is"
        else:
            fault = "is no finite number" if _seconds(text) is None else "is a duration among plain numbers"
        flags = missing_flags(self._file, [text])
        return f"{text[:80]!r} {fault}. Mend it, or if it stands for no answer, pass {flags}."


@lru_cache(maxsize=1 << 12)
def _seconds(cell: Cell) -> float | None:
    return read_duration(plain(cell)) if isinstance(cell, str) else None
