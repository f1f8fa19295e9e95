"""`duplicates`: many rows are copies of others, as after a join that matched more than once."""

from collections.abc import Hashable, Sequence
from math import expm1, prod

import numpy as np

from app.files.cells import Block, Cell, listed
from app.replay.warnings.repeats import Hashes, Repeats, hashed
from app.replay.warnings.sample import Drawn
from app.replay.warnings.separation import FEWEST_ROWS
from oracles.arrays import Bools, Floats, Ints

_ROOM = 2**16
_MOST_IDS = 4
_LEAST_SHARE = 0.3
_FEWEST_ORIGINALS, _MANY_ORIGINALS = 20, 100
_FEWEST_COUNTS = 14
"""Fewer might all be even by chance."""
_COMMON = 0.02


class Duplicates:
    """Rows are compared whole, and also without the columns that may be ids given out after the join."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._ids: list[str] = []
        self._views: list[_View] = []

    def add(self, block: Block, places: Ints, labels: Floats) -> None:
        """Take in the labelled rows of a block, which are at these places in it."""
        if not self._views:
            self._ids = [name for name in self._names if _may_be_id(block.cells(name))][:_MOST_IDS]
            left_out = [(), *((name,) for name in self._ids), tuple(self._ids)]
            self._views = [_View(own) for own in dict.fromkeys(left_out) if len(own) < len(self._names)]
        columns = [block.cells(name) for name in self._names if name not in self._ids]
        rest = hashed(zip(*columns, strict=True) if columns else [0] * len(block.rows))
        ids = {name: hashed(block.cells(name), salt) for salt, name in enumerate(self._ids, 1)}
        for view in self._views:
            view.add(sum((ids[name] for name in ids if name not in view.left_out), rest)[places], labels)

    def found(self, sample: Drawn) -> str | None:
        """The warning, if there are more copies than the few values of the columns explain."""
        for view in self._views:
            if share := view.copies(sample, [name for name in self._names if name not in view.left_out]):
                apart = f", apart from {listed(view.left_out)}" if view.left_out else ""
                return (
                    f"About {share:.0%} of the rows repeat an earlier row{apart}, as after a join that "
                    "matched more than once. The model is then scored on rows whose label it has seen, which "
                    "flatters the error and overstates the evidence on each group. Keep one row per case."
                )
        return None


class _View:
    """The rows without some of their columns."""

    def __init__(self, left_out: tuple[str, ...]) -> None:
        self.left_out = left_out
        self._repeats, self._like_the_last = Repeats(_ROOM), 0

    def add(self, hashes: Hashes, labels: Floats) -> None:
        self._repeats.add(hashes, labels)
        self._like_the_last += int(((hashes[1:] == hashes[:-1]) & (labels[1:] == labels[:-1])).sum())

    def copies(self, sample: Drawn, names: Sequence[str]) -> float | None:
        """The share of rows that are copies, unless that is small or comes naturally."""
        rows, (hashes, labels) = self._repeats.rows, self._repeats.kept()
        same, agree = hashes[1:] == hashes[:-1], labels[1:] == labels[:-1]
        share = float((same & agree).sum() / max(len(hashes), 1))
        if len(hashes) < FEWEST_ROWS or share < _LEAST_SHARE:
            return None
        distinct = (len(hashes) - same.sum()) / self._repeats.share
        # Where rows repeat by nature, copies still show by standing together, and in many separate runs.
        runs, together = rows - self._like_the_last, self._like_the_last / rows
        if together > 0.45 and runs > 3 * distinct and _chance_of_a_match(hashes.tolist()) < 0.1:
            return together
        if (times := _times_each(same, labels)) > 1:
            return 1 - 1 / times
        # Cases that merely look alike differ in their labels now and then. Copies never do.
        differ_by_chance = 1 - _chance_of_a_match(labels.tolist())
        if distinct < _FEWEST_ORIGINALS or (same & ~agree).sum() > 0.2 * differ_by_chance * same.sum():
            return None
        twins = rows * prod(_chance_in_new_cases(sample.cells[name], sample.weights) for name in names)
        by_chance = 1 + expm1(-twins) / twins if twins else 0.0
        return share if by_chance < share / 2 else None


def _times_each(same: Bools, labels: Floats) -> int:
    """The number of which nearly every row's count is a multiple. Chance gives none but 1.

    Of sorted rows, `same` says where the next has the same context. A full grid of a few contexts, with a
    label that follows from them, has equal counts too. So what may be one needs many contexts.
    """
    contexts = np.append(0, (~same).cumsum())
    counts = np.unique(np.column_stack([contexts, labels]), axis=0, return_counts=True)[1]
    may_be_grid = len(counts) == contexts[-1] + 1 and len(set(counts.tolist())) <= 2
    if len(counts) < (_MANY_ORIGINALS if may_be_grid else _FEWEST_COUNTS):
        return 1
    usual = int(np.bincount(counts).argmax())
    divisors = (times for times in range(usual, 0, -1) if usual % times == 0)
    return next(times for times in divisors if (counts % times == 0).mean() >= 0.95)


def _chance_in_new_cases(cells: Sequence[Cell], weights: Floats) -> float:
    """That two different cases have the same value in a column.

    Copies make a measure seem to have few values. The gaps between them show how many more it could have.
    """
    chance = _chance_of_a_match(cells, weights)
    try:
        gaps = np.diff(np.unique([float(cell) for cell in set(cells) - {""}]))
    except ValueError:
        return chance
    if len(gaps) < _MANY_ORIGINALS or chance > _COMMON or not np.isfinite(gaps).all():
        return chance
    return chance * float(gaps.min() / np.median(gaps))


def _may_be_id(cells: Sequence[Cell]) -> bool:
    return len(set(cells)) == len(cells) and not any(map(_has_fraction, cells[:20]))


def _has_fraction(cell: Cell) -> bool:
    try:
        return not float(cell).is_integer()
    except ValueError:
        return False


def _chance_of_a_match(values: Sequence[Hashable], weights: Floats | None = None) -> float:
    """That two rows drawn at random have the same value."""
    places = {value: place for place, value in enumerate(dict.fromkeys(values))}
    totals = np.bincount([places[value] for value in values], weights)
    return float(((totals / totals.sum()) ** 2).sum())
