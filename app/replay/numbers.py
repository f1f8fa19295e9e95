"""A column of labels or baselines that are numbers, for regression."""

from app.errors import CommandError
from app.files.cells import Block, tidy
from app.files.columns import kind_of
from app.files.reader import DataFile


class NumberColumn:
    """It is read as a feature of numbers is: with its decimal mark, units and spellings of missing."""

    def __init__(self, file: DataFile, name: str, flag: str) -> None:
        self._column, self._missing = file.column(name, "number"), file.missing(name)
        self._named = f"{flag} {name!r}"
        if kind_of(file.surveys[name]) == "text" and not file.surveys[name].numbers:
            raise CommandError(f"{self._named} holds no numbers. For classes, leave out --task regression.")
        for block in file.blocks():
            self.read(block)

    def read(self, block: Block) -> list[float | None]:
        """None for a cell that is missing. One that is no number is refused, so that none is lost unseen."""
        cells = block.cells(self._column.name)
        numbers = [value if isinstance(value, float) else None for value in self._column.values(cells)]
        for row, cell, number in zip(block.rows, cells, numbers, strict=True):
            if number is None and (text := tidy(cell)) and text not in self._missing:
                raise CommandError(
                    f"{self._named}, row {row}: {text[:80]!r} is no finite number. "
                    "Mend it, or pass it to --missing."
                )
        return numbers
