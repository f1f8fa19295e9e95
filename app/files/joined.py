"""The parts of a table, read one after another as if they were one file."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path

from app.errors import CommandError
from app.files.cells import Block, Cell, NoRows, Source, listed, name_key
from app.files.layout import Grid
from app.files.options import ReadOptions
from app.files.parts import Listing, Part
from oracles.tags import tag_of

OpenFile = Callable[[Path, ReadOptions, str], AbstractContextManager[Source]]

_MOST_NOTES = 12


class JoinedParts:
    """Columns are matched by name, and rows are numbered from 1 through all the parts."""

    def __init__(self, listing: Listing, open_file: OpenFile, options: ReadOptions, known_name: str) -> None:
        self._listing, self._open, self._given = listing, open_file, (options, known_name)
        self.indexes: list[str] = []
        self.categories: list[str] = []
        self._start()

    def blocks(self) -> Iterator[Block]:
        """The data, from the first row of the first part."""
        self._start()
        done = 0
        for part in self._listing.parts:
            before = done
            try:
                for block in self._read(part):
                    yield block._replace(rows=range(done + 1, done + 1 + len(block.rows)))
                    done += len(block.rows)
            except NoRows:
                pass
            except CommandError as error:
                raise CommandError(f"In {part.name!r}: {error}") from None
            if done == before:
                self._empty.append(part.name)

    def notes(self) -> list[str]:
        """How the parts were read, and whatever was left out."""
        read = list(self._columns)
        notes = [
            note if len(parts) == len(read) else f"{note} (in {listed(parts, 2)})"
            for note, parts in self._notes.items()
        ]
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES:,} more such notes on single parts"]
        if len(read) > 1:
            notes.append(f"{len(read):,} parts, {read[0]!r} to {read[-1]!r}, with rows numbered through all")
        else:
            notes.append(f"the table is {listed(read)}")
        if partitions := {key: None for part in self._listing.parts for key in part.partitions()}:
            notes.append(f"from the names of folders: {listed(list(partitions))}")
        lacking: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for name in filterfalse(tag_of, self._names.values()):
            lacking[tuple(part for part, own in self._columns.items() if name not in own)].append(name)
        notes += [
            f"{listed(names, 4)}: not in {listed(parts, 2)}, and missing in those rows"
            for parts, names in lacking.items()
            if parts
        ]
        if self._empty:
            notes.append(f"parts without rows: {listed(self._empty, 4)}")
        if self._listing.skipped:
            notes.append(f"skipped as no table: {listed(self._listing.skipped, 4)}")
        return notes

    def _start(self) -> None:
        self._options, self._known_name = self._given
        self._names: dict[str, str] = {}
        """What each column is called, by the spelling of its first part."""
        self._first: list[str] = []
        self._columns: dict[str, set[str]] = {}
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._empty: list[str] = []

    def _read(self, part: Part) -> Iterator[Block]:
        partitions = part.partitions()
        with self._open(part.path, self._options, self._known_name) as source:
            names: dict[str, str] = {}
            for rows, columns in source.blocks():
                if not names:
                    names = self._match(source, [name for name in columns if not tag_of(name)])
                cells: dict[str, list[Cell]] = {key: [value] * len(rows) for key, value in partitions.items()}
                names |= {name: self._name(name, columns) for name in columns if name not in names}
                block = Block(rows, {**cells, **{names[name]: own for name, own in columns.items()}})
                self._columns.setdefault(part.name, set()).update(block.columns)
                yield block
            for note in source.notes() if names else ():
                self._notes[note].append(part.name)
            self.indexes = list(dict.fromkeys([*self.indexes, *source.indexes]))
            self.categories = list(dict.fromkeys([*self.categories, *source.categories]))

    def _match(self, source: Source, columns: list[str]) -> dict[str, str]:
        """The table's name for each of a part's columns. The first part tells how to read the others."""
        headless = isinstance(source, Grid) and not source.has_header
        if not self._first:
            self._first, self._known_name = columns, columns[-1]
            self._options = replace(self._options, header=False) if headless else self._options
        elif headless and len(columns) == len(self._first):  # `split` leaves the header in the first part.
            return dict(zip(columns, self._first, strict=True))
        if self._is_another_table(columns):
            raise CommandError(
                f"Its columns, {listed(columns, 6)}, are not those of the first part, "
                f"{listed(self._first, 6)}. If one file holds the labels of the other's rows, give it as "
                "--labels-from FILE, with --id COLUMN. Otherwise move it away, or choose the parts with a "
                "pattern such as 'folder/part-*'."
            )
        return {name: self._name(name, columns) for name in columns}

    def _is_another_table(self, columns: list[str]) -> bool:
        """A table may gain or lose columns. If each part has its own, they must share most, and the label."""
        first, later = ({*map(name_key, names)} for names in (self._first, columns))
        if first <= later or later <= first:
            return False
        has_label_once = name_key(self._given[1]) in first ^ later
        return has_label_once or 2 * len(first & later) <= min(len(first), len(later))

    def _name(self, name: str, beside: Collection[str]) -> str:
        first = self._names.setdefault(name_key(name), name)
        return self._names.setdefault(f"\0{name}", name) if first != name and first in beside else first
