"""A table whose labels are in another file, and are found by each row's id."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from app.errors import CommandError
from app.files.cells import Block, Cell, Source, listed, tidy
from app.files.formats import open_source
from app.files.missing import might_be_missing
from app.files.names import find_name, match_name
from app.files.options import ReadOptions
from app.files.parts import Listing
from oracles.arrays import Data
from oracles.tags import tag_of


class Join(NamedTuple):
    """The columns that the flags `--id`, `--label` and `--label-time` name."""

    id: str
    label: str
    label_time: str | None


class _Entry(NamedTuple):
    row: int
    cells: tuple[Cell, ...]
    """The label, and then its time if that is in the labels' file."""


class LabelFile:
    """The labels by their ids, in memory. Its other columns are known only afterwards, and are left out."""

    def __init__(self, source: Source, join: Join) -> None:
        names = list(dict.fromkeys(name for block in source.blocks() for name in block.columns))
        if not names:
            raise CommandError("The file has no rows.")
        self.layout = source.notes()
        id_name = find_name(join.id, "--id", names, self.layout)
        self.taken = [find_name(join.label, "--label", names, self.layout)]
        if self.taken == [id_name]:
            raise CommandError("--id is the label's own column; name the column that both files have.")
        if join.label_time is not None and (name := match_name(join.label_time, names)):
            self.taken.append(name)
        self.left_out = [name for name in names if name not in (id_name, *self.taken) and not tag_of(name)]
        self.entries: dict[str, _Entry] = {}
        self.repeats = self.without_id = 0
        for block in source.blocks():
            columns = map(block.cells, self.taken)
            for row, key, *cells in zip(block.rows, _ids(block, id_name), *columns, strict=True):
                if tidy(cells[0]):
                    self._add(key, _Entry(row, tuple(cells)))

    def _add(self, key: str, entry: _Entry) -> None:
        if not key:
            self.without_id += 1
            return
        first = self.entries.setdefault(key, entry)
        if first is entry:
            return
        before, after = ([tidy(cell) for cell in twin.cells] for twin in (first, entry))
        if before != after:
            raise CommandError(
                f"The id {key[:80]!r} has {listed(before)} in row {first.row}, but {listed(after)} in row "
                f"{entry.row}. Keep one row for each id."
            )
        self.repeats += 1


class MatchedRows:
    """Each row of a table, with the label that has its id. Ids match only if they are spelled alike."""

    def __init__(self, source: Source, labels: LabelFile, join: Join, labels_name: str) -> None:
        """Reads the whole table, to see that its ids can be matched."""
        self._source, self._labels, self._labels_name = source, labels, labels_name
        names = list(dict.fromkeys(name for block in source.blocks() for name in block.columns))
        if not names:
            raise CommandError("The file has no rows.")
        self.indexes, self.categories = source.indexes, source.categories
        self.id = find_name(join.id, "--id", names, source.notes())
        self._added = [
            f"{name} in {labels_name}" if match_name(name, names) else name for name in labels.taken
        ]
        self.label = self._added[0]
        self.label_time = self._added[1] if len(self._added) > 1 else None
        """The names that they have here, which differ from their file's if the table has such columns too."""
        self.namesake = match_name(labels.taken[0], names)
        """The table's own column of the label's name."""
        self._rows = 0
        rows_by_id = self._rows_by_id()
        self._matched = sum(key in labels.entries for key in rows_by_id)
        self._spare_labels = [key for key in labels.entries if key not in rows_by_id]
        if not self._matched:
            raise CommandError(
                f"No id is in both files. The table has {listed(list(rows_by_id), 3) or 'none'}, and "
                f"{labels_name!r} has labels for {listed(list(labels.entries), 3) or 'none'}. Check --id, "
                "and that both spell their ids alike."
            )
        bare_rows = {_loosely(key): key for key in rows_by_id if key not in labels.entries}
        self._near_misses = [
            (key, bare_rows[_loosely(key)]) for key in self._spare_labels if _loosely(key) in bare_rows
        ]

    def blocks(self) -> Iterator[Block]:
        """The data, from its first row."""
        no_label = _Entry(0, ("",) * len(self._added))
        for block in self._source.blocks():
            found = [self._labels.entries.get(key, no_label).cells for key in _ids(block, self.id)]
            added = dict(zip(self._added, zip(*found, strict=True), strict=True))
            yield Block(block.rows, block.columns | added)

    def counts(self) -> dict[str, int]:
        """What matched, and what did not on either side."""
        return {
            "matched": self._matched,
            "rows_without_label": self._rows - self._matched,
            "labels_without_row": len(self._spare_labels) + self._labels.without_id,
        }

    def notes(self) -> list[str]:
        """How both files were read, and how they matched."""
        labels, name = self._labels, repr(self._labels_name)
        matched, bare_rows, spare_labels = self.counts().values()
        examples = f" ({listed(self._spare_labels, 3)})" if self._spare_labels else ""
        notes = [
            *self._source.notes(),
            f"labels from {name}: {'; '.join(labels.layout)}",
            f"matched by {self.id!r}: {matched:,}; rows without a label: {bare_rows:,}; "
            f"labels without a row: {spare_labels:,}{examples}",
        ]
        if labels.repeats:
            notes.append(f"rows of {name} that repeat another, and count once: {labels.repeats:,}")
        if labels.left_out:
            notes.append(f"no features, since they are in {name}: {listed(labels.left_out, 8)}")
        return notes

    def warnings(self) -> list[Data]:
        """Of labels that seem to be lost because an export has changed their ids."""
        if not self._near_misses:
            return []
        of_label, of_row = self._near_misses[0]
        message = (
            f"Some labels ({len(self._near_misses):,}) have no row, although an id is nearly theirs: "
            f"{self._labels_name!r} has {of_label[:80]!r} where the table has {of_row[:80]!r}. If those are "
            "one case, export both files with their ids as text, spelled alike."
        )
        return [{"kind": "unmatched_ids", "message": message}]

    def _rows_by_id(self) -> dict[str, int]:
        rows_by_id: dict[str, int] = {}
        for block in self._source.blocks():
            self._rows += len(block.rows)
            for row, key in zip(block.rows, _ids(block, self.id), strict=True):
                if key and (first := rows_by_id.setdefault(key, row)) != row:
                    raise CommandError(
                        f"Rows {first} and {row} have the same --id, {key[:80]!r}. The second would be "
                        "scored on a label that the first has shown. Keep one row for each id, or name a "
                        "column that tells the cases apart."
                    )
        return rows_by_id


@contextmanager
def open_matched(
    table: Path | Listing, labels: Path | Listing, labels_name: str, options: ReadOptions, join: Join
) -> Iterator[MatchedRows]:
    """Open both files. The options that say where a table is in its file are not for the labels'."""
    label_options = replace(options, sheet=None, skip_rows=None, header=None, delimiter=None)
    try:
        with open_source(labels, label_options, join.label) as source:
            label_file = LabelFile(source, join)
    except CommandError as error:
        raise CommandError(f"In --labels-from {labels_name!r}: {error}") from None
    with open_source(table, options, join.id) as source:
        yield MatchedRows(source, label_file, join, labels_name)


def _ids(block: Block, name: str) -> list[str]:
    """Each as it is spelled, and empty where there is none."""
    return ["" if might_be_missing(text) else text for text in map(tidy, block.cells(name))]


def _loosely(key: str) -> str:
    """Without what a spreadsheet or pandas changes in an id."""
    return key.casefold().removesuffix(".0").lstrip("0")
