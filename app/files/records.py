"""Records whose values have names and types, as in JSON Lines. They are flattened as a request's are."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import IO, Any

from app.errors import CommandError
from app.files.cells import BLOCK_ROWS, Block, Cell, name_key, tidy, to_cell
from oracles.tags import tag_of
from service.common import limits
from service.common.errors import TooLarge
from service.features.values import flatten


class JsonRecords:
    """One object a line. One array of objects is read too, though all at once."""

    def __init__(self, open_text: Callable[[], IO[str]], words: str, ignored: Sequence[str]) -> None:
        self._ignored = ignored
        self._open = open_text
        self._words = words
        self._format = "JSON Lines"
        self.indexes: list[str] = []
        self.categories: list[str] = []

    def blocks(self) -> Iterator[Block]:
        """The data, from its first row."""
        return gather(self._records(), self._ignored)

    def notes(self) -> list[str]:
        """How the file was read."""
        return [f"{self._format}, {self._words}"]

    def _records(self) -> Iterator[tuple[int, object]]:
        with self._open() as text:
            lines = (
                (number, line)
                for number, raw in enumerate(text, 1)
                if (line := raw.strip().lstrip("\ufeff")) and not line.startswith(("//", "#", "```"))
            )
            for number, line in lines:
                if line.startswith("["):
                    self._format = "JSON array"
                    whole = "\n".join(chain([line], (line for _, line in lines)))
                    yield from enumerate(_parse(whole, number), 1)
                    return
                yield number, _parse(line.removesuffix(","), number)
                break
            for number, line in lines:
                yield number, _parse(line.removesuffix(","), number)


def _parse(text: str, number: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        where = f"Row {number + error.lineno - 1} is not valid JSON ({error.msg}, character {error.colno})"
    except (RecursionError, ValueError):
        where = f"Row {number} nests too deep or holds too long a number"
    raise CommandError(f"{where}. Each line must be one whole object.")


def gather(records: Iterable[tuple[int, object]], ignored: Sequence[str]) -> Iterator[Block]:
    """Turn records into columns, and drop those that hold nothing."""
    names = _Names(ignored)
    flat = ((number, names.flatten(record, number)) for number, record in records)
    filled = (item for item in flat if any(cell != "" for cell in item[1].values()))
    while block := list(islice(filled, BLOCK_ROWS)):
        present = dict.fromkeys(chain.from_iterable(cells for _, cells in block))
        columns = {name: [cells.get(name, "") for _, cells in block] for name in present}
        yield Block([number for number, _ in block], dict(columns))


class _Names:
    """Keys that differ from record to record only in case or outer spaces are one column."""

    def __init__(self, ignored: Sequence[str]) -> None:
        self._ignored = {name_key(name) for name in ignored}
        self._columns: dict[str, str] = {}
        self._first: dict[str, str] = {}

    def flatten(self, record: object, number: int) -> dict[str, Cell]:
        if not isinstance(record, dict):
            raise CommandError(f'Row {number} is not an object. Write each as {{"age": 31, "label": "yes"}}.')
        cells: dict[str, Cell] = {}
        try:
            for path, value in flatten(record, ""):
                if path in self._columns or not self._is_of_ignored_list(path):
                    cells[self._columns.get(path) or self._admit(path, cells, number)] = to_cell(value)
        except TooLarge:
            raise CommandError(f"Row {number} nests more than {limits.NESTING} deep; flatten it.") from None
        return cells

    def _is_of_ignored_list(self, path: str) -> bool:
        tag = tag_of(path)
        return tag is not None and name_key(tag.list_name) in self._ignored

    def _admit(self, path: str, beside: dict[str, Cell], number: int) -> str:
        if len(self._columns) >= 10 * limits.CONTEXT_FEATURES:
            too_many = f"By row {number} the file has {len(self._columns):,} keys; that is too many."
            if tag := tag_of(path):
                too_many += f" Each different tag counts as one, so --ignore the list {tag.list_name!r}."
            raise CommandError(too_many)
        name = tidy(path) or "unnamed"
        first = self._first.setdefault(name.casefold(), name)
        self._columns[path] = name if first in beside else first
        return self._columns[path]
