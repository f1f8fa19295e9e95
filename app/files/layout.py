"""From the rows of a text file or a sheet to named columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import dropwhile, islice

from app.errors import CommandError
from app.files.cells import BLOCK_ROWS, Block, Cell, NoRows, listed, tidy
from app.files.heading import Heading, find_heading
from app.files.options import ReadOptions
from service.features.settings import ROW_INDEX

Row = tuple[int, Sequence[Cell]]
"""A row's number and its cells."""

_SAMPLE_ROWS = 200
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt):?", re.IGNORECASE)
_CLOSING = re.compile(r"```|\x1a|\(\d+ rows?( affected)?\)")


class Grid:
    """A table somewhere in a grid of cells, less its title, its blank rows and its totals."""

    def __init__(
        self, rows: Callable[[], Iterator[Row]], words: str, options: ReadOptions, known_name: str
    ) -> None:
        self._rows, self._words, self._ragged = rows, words, options.ragged
        texts = ((number, [tidy(cell) for cell in cells]) for number, cells in rows())
        filled = (row for row in texts if row[0] > (options.skip_rows or 0) and any(row[1]))
        top = list(islice(filled, _SAMPLE_ROWS))
        if not top:
            raise NoRows("The file is empty.")
        sample = [cells for _, cells in top]
        if options.skip_rows is not None and options.header is not None:
            heading = Heading(0, 1) if options.header else Heading(None, 0)
        else:
            heading = find_heading(sample, options.header, known_name)
        data = sample[heading.first_data :]
        if not data:
            raise NoRows("The file has a header but no rows.")
        self._start = top[heading.first_data][0]
        self._header = [] if heading.header is None else sample[heading.header]
        self.has_header = heading.header is not None
        self.categories: list[str] = []
        self._found = ["no header" if heading.header is None else f"header in row {top[heading.header][0]}"]
        if skipped := [str(top[i][0]) for i in range(heading.first_data) if i != heading.header]:
            self._found.append(f"skipped as titles or notes: row {', '.join(skipped)}")
        self._width = _width(self._header, data)
        self._names = self._name_columns(data, options.rename_duplicates)
        self._early = {cell for row in data[:-1] for cell in row}
        self._mended: dict[str, list[int]] = {}

    def blocks(self) -> Iterator[Block]:
        """The data, from its first row."""
        self._mended = {}
        for block in self._data():
            numbers, cells = zip(*block, strict=True)
            columns = zip(self._names, zip(*cells, strict=True), strict=True)
            yield Block(numbers, {name: column for name, column in columns if name})

    def notes(self) -> list[str]:
        """How the file was read."""
        mended = [
            f"{what}: row {first}" + (f" and {count - 1:,} more" if count > 1 else "")
            for what, (first, count) in self._mended.items()
        ]
        return [self._words, *self._found, *mended]

    def _name_columns(self, data: list[list[str]], rename: bool) -> list[str]:
        """A name for each place in a row; none for a place that holds no data."""
        header = [" ".join(name.split()) for name in self._header]
        if header and all(len(row) == len(header) + 1 and row[-1] for row in data) and _is_index(data, 0):
            header, self._width = ["", *header], self._width + 1  # R writes no name above its row names.
        names = (header + [""] * self._width)[: self._width]
        used = (place for place, name in enumerate(names) if name or any(any(r[place:][:1]) for r in data))
        margin = next(used)
        indexes = [
            place
            for place, name in enumerate(names if header else ())
            if (ROW_INDEX.fullmatch(name) or not any(names[: place + 1])) and _is_index(data, place)
        ]
        names[margin:] = [name or f"column_{place}" for place, name in enumerate(names[margin:], 1)]
        self.indexes = [names[place] for place in indexes]
        if indexes:
            self._found.append(f"left out as the row index of a saved table: {listed(self.indexes)}")
        names = ["" if place in indexes else name for place, name in enumerate(names)]
        seen: Counter[str] = Counter()
        for place, name in enumerate(names):
            seen[name] += 1
            if name and seen[name] > 1:
                if not rename:
                    raise CommandError(
                        f"Columns {names.index(name) + 1} and {place + 1} are both named {name!r}. "
                        f"Rename one, or pass --rename-duplicates to call the second {name + '_2'!r}."
                    )
                copy = seen[name]
                while f"{name}_{copy}" in names:
                    copy += 1
                names[place] = f"{name}_{copy}"
        return names

    def _data(self) -> Iterator[list[Row]]:
        """Rows of the table's width. The last is held back until it is known not to be a footer."""
        rows = dropwhile(lambda row: row[0] < self._start, self._rows())
        held: list[Row] = []
        while block := list(islice(rows, BLOCK_ROWS)):
            block = held + self._without_gaps(block)
            held = block[-1:]
            if squared := self._squared(block[:-1]):
                yield squared
        if held and not self._is_footer(held[0]) and (squared := self._squared(held)):
            yield squared

    def _without_gaps(self, block: list[Row]) -> list[Row]:
        """Only a row that starts like a blank one or like the header is looked at closely."""
        starts = ("", *self._header[:1])
        firsts = [cells[0] if cells else "" for _, cells in block]
        suspect = {cell for cell in set(firsts) if isinstance(cell, str) and tidy(cell) in starts}
        if not suspect:
            return block
        pairs = zip(block, firsts, strict=True)
        return [row for row, first in pairs if first not in suspect or not self._is_no_data(row)]

    def _squared(self, block: list[Row]) -> list[Row]:
        width = self._width
        return list(filter(None, [row if len(row[1]) == width else self._square(row) for row in block]))

    def _is_no_data(self, row: Row) -> bool:
        if not any(map(tidy, row[1])):
            self._note("dropped as blank", row[0])
        elif self._header[:1] == [tidy(row[1][0])] and self._header == [tidy(cell) for cell in row[1]]:
            self._note("dropped as a repeat of the header", row[0])
        else:
            return False
        return True

    def _is_footer(self, row: Row) -> bool:
        first, *rest = [text for text in map(tidy, row[1]) if text] or [""]
        total = _TOTAL.fullmatch(first) and first not in self._early and not any(map(str.isalpha, rest))
        if total or (_CLOSING.fullmatch(first) and not rest):
            self._note("dropped as a total or a footer", row[0])
            return True
        return False

    def _square(self, row: Row) -> Row | None:
        number, cells = row
        if len(cells) < self._width or any(map(tidy, cells[self._width :])):
            if self._ragged is None:
                raise CommandError(
                    f"Row {number} has {len(cells)} cells, but the table has {self._width} columns. Mend it, "
                    "or pass --ragged skip to drop such rows, or --ragged pad to fill or cut them at the end."
                )
            self._note("dropped as ragged" if self._ragged == "skip" else "padded or cut", number)
            if self._ragged == "skip":
                return None
        return number, [*cells, *[""] * (self._width - len(cells))][: self._width]

    def _note(self, what: str, number: int) -> None:
        self._mended.setdefault(what, [number, 0])[1] += 1


def _is_index(data: list[list[str]], place: int) -> bool:
    """Row numbers, also of a table that was shuffled, filtered or joined to another."""
    cells = [row[place] for row in data if len(row) > place]
    return len(cells) > 2 and all(map(str.isdecimal, cells)) and len(set(cells)) > max(len(cells) / 4, 2)


def _width(header: list[str], data: list[list[str]]) -> int:
    """The number of columns, not counting any at the end that are there only because of a last separator."""
    length = len(header) or Counter(map(len, data)).most_common(1)[0][0]
    rows = [header, *(row for row in data if len(row) == length)]
    return max(place for row in rows for place, cell in enumerate(row, 1) if cell)
