"""A random sample of a file's labelled rows, in which a rare label has as many rows as a common one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.files.cells import Block, Cell
from app.replay.stream import Rows
from oracles.arrays import Floats, Ints
from service.tasks.labels import Baseline

_CELLS = 2**17
_FEWEST_ROWS, _MOST_ROWS = 64, 2_048


class Drawn(NamedTuple):
    """The rows of a sample, in the order in which they were played."""

    positions: Floats
    labels: Floats
    previous: Floats
    """The label of the row before each."""
    strata: Ints
    """Each row's class; under regression, whether its label is other than 0."""
    weights: Floats
    """How many of the file's rows each stands for."""
    cells: dict[str, Sequence[Cell]]
    moments: Floats
    """Each row's time, or without --time its number. NaN where its time is missing."""
    answers: list[tuple[Baseline | None, ...]]
    """For each row, those of the baseline and then of each challenger."""


class _Row(NamedTuple):
    position: int
    key: float
    label: float
    previous: float
    stratum: int
    cells: list[Cell]
    moment: int | None
    answers: tuple[Baseline | None, ...]


class Sample:
    """Each row gets a random key, and each stratum keeps the rows with the lowest keys."""

    def __init__(self, names: Sequence[str], strata: int, has_times: bool) -> None:
        self.counts = np.zeros(strata, np.int64)
        """The file's rows in each stratum."""
        self._has_times = has_times
        self._names, self._random = names, np.random.default_rng(0)
        self._room = min(max(_CELLS // (strata * max(len(names), 1)), _FEWEST_ROWS), _MOST_ROWS)
        self._kept: list[list[_Row]] = [[] for _ in range(strata)]
        self._bars, self._latest = np.ones(strata), 0.0

    def add(self, block: Block, rows: Rows, places: Ints, labels: Floats, strata: Ints) -> None:
        """Take in the labelled rows of a block, which are at these places in it."""
        seen, keys = int(self.counts.sum()), self._random.random(len(places))
        self.counts += np.bincount(strata, minlength=len(self.counts))
        columns = [block.cells(name) for name in self._names]
        moments = rows.times if self._has_times else rows.numbers
        models = [rows.baselines, *rows.challengers.values()]
        chosen = np.flatnonzero(keys < self._bars[strata])
        before = np.append(self._latest, labels)
        each = (values[chosen].tolist() for values in (places, keys, labels, before, strata))
        for at, place, key, label, previous, stratum in zip(chosen.tolist(), *each, strict=True):
            cells = [column[place] for column in columns]
            answers = tuple(model[place] for model in models)
            row = _Row(seen + at, key, label, previous, stratum, cells, moments[place], answers)
            self._kept[stratum].append(row)
        self._latest = before[-1]
        for stratum, kept in enumerate(self._kept):
            while len(kept) > self._room:
                self._bars[stratum] = bar = float(self._bars[stratum]) * 0.75
                kept[:] = [row for row in kept if row.key < bar]

    def drawn(self) -> Drawn:
        """The sample so far, which must have a row."""
        rows = sorted(row for kept in self._kept for row in kept)
        positions, _, labels, previous, classes, cells, moments, answers = zip(*rows, strict=True)
        strata = np.array(classes)
        weights = self.counts / np.maximum([len(kept) for kept in self._kept], 1)
        columns = zip(self._names, zip(*cells, strict=True), strict=True)
        return Drawn(
            np.array(positions, float),
            np.array(labels),
            np.array(previous),
            strata,
            weights[strata],
            dict(columns),
            np.array(moments, float),
            list(answers),
        )
