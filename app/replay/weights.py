"""The column that says how many cases each row stands for."""

from app.errors import CommandError
from app.files.cells import Block
from app.files.reader import DataFile
from service.common.errors import BadValue
from service.model.rounds import parse_weight


class WeightColumn:
    """Every row must have a weight: an empty cell could mean 1 as well as 0."""

    def __init__(self, file: DataFile, name: str) -> None:
        """Reads the whole column."""
        self.name, self._column = name, file.column(name, "number")
        self._rows, self._cases = file.rows, sum(sum(self.read(block)) for block in file.blocks())

    def read(self, block: Block) -> list[float]:
        """Each row's weight."""
        values, known = self._column.values(block.cells(self.name)), dict[object, float]()
        for row, value in zip(block.rows, values, strict=True):
            if value is None:
                raise CommandError(
                    f"--weight {self.name!r}, row {row}: it is empty. A row that stands for itself has 1."
                )
            if value not in known:
                try:
                    known[value] = parse_weight(value)
                except BadValue as error:
                    raise CommandError(f"--weight {self.name!r}, row {row}: {error}") from None
        return [known[value] for value in values]

    def note(self) -> str:
        """For the summary."""
        rows = "1 row stands" if self._rows == 1 else f"{self._rows:,} rows stand"
        return (
            f"weight: {self.name!r}, by which {rows} for {self._cases:,.10g} case{'s' * (self._cases != 1)}"
        )
