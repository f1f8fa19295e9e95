"""Putting rows in another order, without holding a large table in memory."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from tempfile import TemporaryFile
from typing import Any, Self

from app.files.cells import BLOCK_ROWS, Block

PILE_CELLS = 2**20
_MOST_PILES = 128


class Piles:
    """Sorts rows by their first item, a key from 0 to under 1. Use it as a context manager.

    They are dealt by their keys onto piles on disk, and one pile at a time is sorted in memory.
    """

    def __init__(self, cells: int) -> None:
        """`cells` is about how many the rows will have in all."""
        self._stack = ExitStack()
        self._files = [
            self._stack.enter_context(TemporaryFile("w+", encoding="ascii"))  # noqa: SIM115
            for _ in range(min(cells // PILE_CELLS + 1, _MOST_PILES))
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def add(self, rows: Iterable[Sequence[Any]]) -> None:
        """Deal some more rows."""
        dealt: list[list[object]] = [[] for _ in self._files]
        for row in rows:
            dealt[int(row[0] * len(dealt))].append(row)
        for file, pile in zip(self._files, dealt, strict=True):
            file.write(json.dumps(pile) + "\n")

    def in_order(self) -> Iterator[list[Any]]:
        """All the rows, without their keys."""
        for file in self._files:
            file.seek(0)
            yield from (row[1:] for row in sorted(row for line in file for row in json.loads(line)))


def reordered(blocks: Iterable[Block], names: Sequence[str], keys: Sequence[float]) -> Iterator[Block]:
    """A table's rows in the order of their keys. They keep their numbers."""
    unused_keys = iter(keys)
    with Piles(len(keys) * len(names)) as piles:
        for block in blocks:
            block_keys = islice(unused_keys, len(block.rows))
            piles.add(zip(block_keys, block.rows, *map(block.cells, names), strict=True))
        rows = piles.in_order()
        while some := list(islice(rows, BLOCK_ROWS)):
            numbers, *columns = zip(*some, strict=True)
            yield Block(numbers, dict(zip(names, columns, strict=True)))
