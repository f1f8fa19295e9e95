"""Spreadsheets: choosing the sheet that holds the table."""

from collections.abc import Iterator
from itertools import islice
from typing import IO, TYPE_CHECKING

from app.errors import CommandError
from app.files.cells import listed, name_key, to_cell
from app.files.layout import Row

if TYPE_CHECKING:
    from python_calamine import CalamineSheet


class Sheet:
    """The sheet that was asked for, else the first that has the known column, else the largest.

    A hidden sheet is read only if it is asked for.
    """

    def __init__(self, stream: IO[bytes], wanted: str | None, known_name: str) -> None:
        from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

        try:
            book = CalamineWorkbook.from_filelike(stream)
            shown = [
                sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible
            ]
            if wanted is None:
                names = shown or book.sheet_names
            else:
                names = [name for name in book.sheet_names if name_key(name) == name_key(wanted)]
            sheets = [book.get_sheet_by_name(name) for name in names]
        except CalamineError as error:
            raise CommandError(f"The file cannot be read as a workbook ({error}).") from None
        if not sheets:
            raise CommandError(
                f"There is no sheet {wanted!r}. --sheet takes one of {listed(book.sheet_names)}."
            )
        largest = max(sheets, key=lambda sheet: sheet.height * sheet.width)
        tables = (sheet for sheet in sheets if sheet.height >= min(largest.height, 20))
        self._sheet = next((sheet for sheet in tables if _mentions(sheet, known_name)), largest)
        others = f" of {len(sheets)} (--sheet picks another)" if len(sheets) > 1 else ""
        self.words = f"workbook, sheet {self._sheet.name!r}{others}"
        if wanted is None and (hidden := [name for name in book.sheet_names if name not in names]):
            self.words += f", and not the hidden {listed(hidden, 3)}"

    def rows(self) -> Iterator[Row]:
        """Each row with its number in the sheet."""
        for number, values in enumerate(self._sheet.iter_rows() if self._sheet.height else (), 1):
            yield number, [to_cell(value) for value in values]


def _mentions(sheet: "CalamineSheet", name: str) -> bool:
    top = islice(sheet.iter_rows(), 30) if sheet.height else ()
    return any(name_key(str(value)) == name_key(name) for row in top for value in row)
