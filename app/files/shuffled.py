"""A table's rows in a random order, without holding a large table in memory."""

import json
import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from tempfile import TemporaryFile

from app.files.cells import BLOCK_ROWS, Block

PILE_CELLS = 2**20
_MOST_PILES = 128


def shuffled(blocks: Iterable[Block], names: Sequence[str], rows: int, seed: int) -> Iterator[Block]:
    """The rows are sorted by random keys, so the order depends only on the seed and on how many there are.

    They are dealt by their keys onto piles on disk, and one pile at a time is sorted in memory.
    """
    draw = random.Random(seed).random
    count = min(rows * len(names) // PILE_CELLS + 1, _MOST_PILES)
    with ExitStack() as stack:
        piles = [stack.enter_context(TemporaryFile("w+", encoding="ascii")) for _ in range(count)]
        for block in blocks:
            dealt: list[list[object]] = [[] for _ in piles]
            for row in zip([draw() for _ in block.rows], block.rows, *map(block.cells, names), strict=True):
                dealt[int(row[0] * count)].append(row)
            for pile, own in zip(piles, dealt, strict=True):
                pile.write(json.dumps(own) + "\n")
        for pile in piles:
            pile.seek(0)
            ordered = sorted(row for line in pile for row in json.loads(line))
            for start in range(0, len(ordered), BLOCK_ROWS):
                _, numbers, *columns = zip(*ordered[start : start + BLOCK_ROWS], strict=True)
                yield Block(numbers, dict(zip(names, columns, strict=True)))
