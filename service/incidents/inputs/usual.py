"""What the inputs used to be, going by some earlier decisions."""

from functools import cached_property

import numpy as np

from oracles.arrays import Floats, Ints
from oracles.bins import Bins
from oracles.cuts import commonest
from oracles.losses.squared import tamed
from oracles.table import FIRST_TOKEN, Table
from oracles.tags import tag_of
from service.incidents.inputs.sent import Sent, Subject

FACTOR = 2.0
"""A smaller change in the size of a number is no change of its unit."""

_STEPS = (256, 4_096)
"""What is usual is renewed every so many decisions, from a young model's to the longest."""
_RANGES, _CATEGORIES, _LEAST_ROWS, _MOST_KNOWN = 16, 64, 3, 1_024
_PASSES, _SHRINKING_ROWS = 2, 8
_SLOW_LAG, _SLOW, _SMOOTH = 256, 0.25, 0.8


def usual_counts(sent: Sent) -> range:
    """The counts of the decisions that say what is usual. There are none while the model is too young.

    They end at least a step ago, so that a break which is sought came after them.
    """
    shortest, longest = _STEPS
    count, step = sent.count, min(longest, (1 << len(sent).bit_length()) // (8 if sent.first else 4))
    if step < shortest:
        return range(0)
    stop = step if count < 4 * step else (count // step - 1) * step
    return range(max(stop - 2 * step, 0, sent.first), stop)


def persistence(values: Floats | Ints, lag: int = 1) -> float:
    """The correlation of the values' ranks with those `lag` before. It is 1 for one that never changes."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) < 2 or len(values) <= lag:
        return 1.0
    ranks = (np.cumsum(counts) - counts / 2)[places]
    steps = np.mean((ranks[lag:] - ranks[:-lag]) ** 2)
    return float(np.clip(1 - steps / (2 * ranks.var()), 0, 1))


def sizes_of(cells: Floats) -> Floats:
    """Those of numbers. NaN for text, and for a 0, which no unit changes."""
    return np.where((cells < FIRST_TOKEN) & (cells != 0), np.abs(cells), np.nan)


class Usual:
    """What each feature held, and what is to be expected of a decision from its features."""

    def __init__(self, sent: Sent, counts: range) -> None:
        rows = np.array(counts) - sent.first
        self.counts, self.table, self._settings = counts, sent.table.take(rows), sent.settings
        derived = {name for name, profile in sent.profiles.items() if profile.calendar_of}
        features = [name for name in sorted(self.table.features) if name not in derived]
        features = [name for name in features if not np.isnan(self.table.column(name)).all()]
        self.features = [name for name in features if not tag_of(name)]
        """Those that can break. Tags come and go by nature, so only their list as a whole can."""
        self._bins = Bins.fit(
            self.table, features, sent.settings.categorical, _RANGES, _CATEGORIES, _LEAST_ROWS
        )
        self._codes = np.ascontiguousarray(self.binned(self.table).T)

        self._version = commonest(np.sort(sent.versions[rows]), 1, 1)[0]
        scored = np.flatnonzero((sent.versions[rows] == self._version) & ~np.isnan(sent.positions[rows]))
        positions = tamed(sent.positions[rows][scored])
        spread = float(positions.std()) if len(scored) else 0.0
        self.least_jump = max(spread / 2, sent.settings.resolved_task.departures.least_jump)
        """A smaller move of the baseline's positions is no break."""
        self._baseline_effects = self.effects(positions, scored) if len(scored) else None

    @cached_property
    def groupable(self) -> list[str]:
        """What a group may be made of. A month or a temperature moves slowly, and would name a period."""
        lag = min(_SLOW_LAG, len(self.table) // 16)
        return [
            column.feature
            for column, codes in zip(self._bins.columns, self._codes, strict=True)
            if self._settings.may_group(column.feature)
            and persistence(codes, lag) < _SLOW
            and not (column.cuts and persistence(codes) > _SMOOTH)
        ]

    def is_text(self, feature: str) -> bool:
        """Whether most of its values were."""
        cells = self.table.column(feature)
        return bool((cells >= FIRST_TOKEN).sum() > (cells < FIRST_TOKEN).sum())

    def is_category(self, feature: str) -> bool:
        """Whether its values have no order."""
        return feature in self._settings.categorical or self.is_text(feature)

    def known(self, feature: str) -> tuple[float, ...]:
        """The cells of its categories, but for the rarest."""
        return tuple(commonest(self.table.sorted_cells(feature), _MOST_KNOWN, _LEAST_ROWS))

    def binned(self, table: Table) -> Ints:
        """By row and feature, the bin's place among those of all features."""
        return np.asarray(self._bins.codes(table) + self._bins.offsets[:-1])

    def effects(self, values: Floats, rows: Ints | slice = slice(None), apart_from: Subject = None) -> Floats:
        """An additive model of a quantity in its rows: each bin's effect, and last the mean.

        It is fitted one feature at a time. What chance would explain is shrunk away, as by James and Stein.
        """
        size, columns = int(self._bins.offsets[-1]), self._codes[:, rows]
        effects, mean = np.zeros(size), float(values.mean()) if len(values) else 0.0
        errors, counts = values - mean, np.bincount(columns.ravel(), minlength=size) + _SHRINKING_ROWS
        for _ in range(_PASSES if errors.any() else 0):
            variance = errors.var()
            for column, codes in zip(self._bins.columns, columns, strict=True):
                if column.feature != apart_from:
                    steps = np.bincount(codes, errors, size) / counts
                    chance = np.count_nonzero(steps) * variance
                    steps *= max(1 - chance / (counts @ steps**2 + 1e-300), 0)
                    effects, errors = effects + steps, errors - steps[codes]
        return np.append(effects, mean)

    def surprises(self, sent: Sent, rows: Ints | slice) -> Floats:
        """How far each baseline is from what it used to be for such a context. NaN for another version."""
        if self._baseline_effects is None:
            return np.full(len(sent.positions[rows]), np.nan)
        expected = predicted(self._baseline_effects, self.binned(sent.table.take(rows)))
        return np.where(sent.versions[rows] == self._version, sent.positions[rows] - expected, np.nan)


def predicted(effects: Floats, binned: Ints) -> Floats:
    """What some `effects` of `Usual` expect of each row."""
    return np.asarray(effects[-1] + effects[binned].sum(axis=1))
