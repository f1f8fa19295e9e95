"""A table in a file, read twice: once to see how it is written, and once for its values."""

import random
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from app.errors import CommandError
from app.files.cells import Block, Source, listed
from app.files.columns import Column, Conventions, Kind, kind_of
from app.files.formats import open_source
from app.files.names import find_name, match_name
from app.files.options import ReadOptions
from app.files.parts import Listing
from app.files.piles import reordered
from app.files.survey import Survey

KEPT_CELLS = 2**20
"""A table of up to this many cells stays in memory after the first pass."""


class DataFile:
    """A file after the first pass, so that whatever is wrong with it has been said before any work starts."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.rows = self.last_row = 0
        """How many rows there are, and the number of the last."""
        self._source = source
        surveys: dict[str, Survey] = defaultdict(Survey)
        self._kept: list[Block] = []
        for rows, columns in source.blocks():
            self.rows, self.last_row = self.rows + len(rows), rows[-1]
            self._kept.append(Block(rows, {name: surveys[name].add(columns[name], rows) for name in columns}))
            if self.rows * len(surveys) > KEPT_CELLS:
                self._kept.clear()
        if not self.rows:
            raise CommandError("The file has no rows.")
        self.surveys = dict(surveys)
        self._layout, self.indexes = source.notes(), source.indexes
        self.categories = [name for name in source.categories if name in surveys and surveys[name].numbers]
        """Those that the file declares, and that would else be taken for numbers."""
        self._keys: Sequence[float] | None = None
        """What the rows are sorted by, if they are not kept in their new order."""
        self._conventions = Conventions(surveys.values(), options, self._layout[0].startswith("semicolon"))
        self._columns: list[Column] = []

    @classmethod
    @contextmanager
    def open(cls, path: Path | Listing, options: ReadOptions, known_name: str) -> Iterator["DataFile"]:
        """Open a file, standard input for `-`, or parts. `known_name` is a column that it should have."""
        with open_source(path, options, known_name) as source:
            yield cls(source, options)

    def match(self, wanted: str) -> str | None:
        """The column of this name: spelled exactly so, or else the only one that is spelled much like it."""
        return match_name(wanted, self.surveys)

    def find(self, wanted: str, flag: str) -> str:
        """The column that a flag means, by its name or its position."""
        return find_name(wanted, flag, list(self.surveys), self._layout)

    def column(self, name: str, kind: Kind | None = None) -> Column:
        """The reading of a column, of the given kind or else its own. An ambiguous one is refused here."""
        self._columns.append(Column(name, self.surveys[name], self._conventions, kind))
        return self._columns[-1]

    def missing(self, name: str) -> set[str]:
        """The texts that mean "missing" in a column."""
        return self._conventions.missing(self.surveys[name], kind_of(self.surveys[name]))

    def shuffle(self, seed: int) -> None:
        """From now on, give the rows in a random order that the seed fixes. They keep their numbers."""
        self._layout = [*self._layout, f"rows shuffled with seed {seed}"]
        draw = random.Random(seed).random
        self.reorder(draw() for _ in range(self.rows))

    def reorder(self, keys: Iterable[float]) -> None:
        """From now on, give the rows in the order of their keys, which are from 0 to under 1."""
        if self._kept:
            self._kept = list(reordered(self._kept, list(self.surveys), array("d", keys)))
        else:
            self._keys = array("d", keys)

    def blocks(self) -> Iterator[Block]:
        """The raw cells, from the first row."""
        if self._keys is not None:
            return reordered(self._source.blocks(), list(self.surveys), self._keys)
        return iter(self._kept) if self._kept else self._source.blocks()

    def notes(self) -> list[str]:
        """How the file was read, and the columns that were asked for."""
        remarks: dict[str, list[str]] = defaultdict(list)
        for column in self._columns:
            for remark in column.remarks():
                remarks[remark].append(column.name)
        return self._layout + [f"{listed(names, 4)}: {remark}" for remark, names in remarks.items()]
