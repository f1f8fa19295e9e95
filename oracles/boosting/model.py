"""Fitting boosted trees, and the small frozen predictor that a fit hands over."""

from dataclasses import dataclass

import numpy as np

from oracles.arrays import Data, Floats, Ints, Records, Values
from oracles.bins import MISSING, Bins, Candidates, Sample
from oracles.boosting.grow import SPLIT, Growth, grow
from oracles.checks import bounded, checked, require
from oracles.forest import Forest
from oracles.losses.base import SmoothLoss
from oracles.table import Table

MOST_TREES, PATIENCE = 250, 12
HELD_OUT = 0.1
STEP, RIDGE = 0.12, 4.0
LEAST_WEIGHT = 2.0
"""The curvature that a leaf must hold: 8 rows on which the model is undecided, more where it is sure."""
FEATURE_SHARE = 0.6
LEAF_SCALE, MOST_LEAVES = 0.25, 31
"""A tree has this many leaves for the square root of the rows, up to the most."""

SET_PRICE = 0.25
LEAST_SET, LARGEST_SET = 7, 64
"""The bins, with those for missing and other values, from which a column is worth parting into sets."""

_Tree = tuple[Records, Ints, Floats]


@dataclass(frozen=True, eq=False)
class Boosted:
    """Scores for a softmax, or one number.

    It reads columns by their places in the table that it was fitted on.
    """

    start: Floats
    forest: Forest
    values: Floats
    sets: Bins
    """The columns that are parted into sets. The forest finds their bins after the table's own columns."""

    @classmethod
    def fit(cls, sample: Sample, labels: Values, loss: SmoothLoss, rng: np.random.Generator) -> "Boosted":
        """Add trees, each split among a random share of the features, until held-out rows stop improving."""
        start, order, bins = loss.start(labels), rng.permutation(len(labels)), sample.bins
        codes, labels, splits = sample.codes[order], labels[order], _splits(sample)
        fitted = int(len(labels) * (1 - HELD_OUT))
        leaves = int(np.clip(LEAF_SCALE * np.sqrt(fitted), 3, MOST_LEAVES))
        sets = [at for at, c in enumerate(bins.columns) if not c.cuts and LEAST_SET <= c.size <= LARGEST_SET]
        growth = Growth(
            codes,
            bins.offsets,
            splits,
            np.array(sets, np.int64),
            fitted,
            leaves,
            STEP,
            RIDGE,
            LEAST_WEIGHT,
            SET_PRICE,
        )
        scores = np.tile(start, (len(labels), 1))

        trees: list[_Tree] = []
        losses = [loss.of(scores[fitted:], labels[fitted:]).sum()]
        while bins.columns and len(trees) < min(MOST_TREES, int(np.argmin(losses)) + PATIENCE):
            offered = rng.random((2 * leaves, len(bins.columns))) < max(FEATURE_SHARE, 3 / len(bins.columns))
            slopes = loss.derivatives(scores, labels).reshape(len(labels), -1)
            trees.append(grow(growth, offered, slopes, scores))
            losses.append(loss.of(scores[fitted:], labels[fitted:]).sum())
        return cls(
            start,
            *_join(trees[: np.argmin(losses)], sample, growth, len(start)),
            Bins(tuple(bins.columns[at] for at in sets)),
        )

    def scores(self, table: Table, classes: int) -> Floats:
        """Each row's centred scores. A label appended since the fit gets the least of the others'.

        One "class" is a number, which is given as it is.
        """
        if self.sets.columns:
            table = Table((), np.concatenate([table.cells, self.sets.codes(table)], axis=1), {})
        scores = self.start + self.forest.total(table, self.values)
        if classes == 1:
            return scores
        if len(self.start) == 1:
            scores = scores * np.array([-0.5, 0.5])
        if scores.shape[1] < classes:
            scores = np.pad(scores, ((0, 0), (0, classes - scores.shape[1])), "minimum")
        return scores if classes == 2 else scores - scores.mean(axis=1, keepdims=True)

    def to_data(self) -> Data:
        """Plain data."""
        return {
            "start": self.start,
            "forest": self.forest.to_data(),
            "values": self.values,
            "sets": self.sets.to_data(),
        }

    @classmethod
    def from_data(cls, data: Data) -> "Boosted":
        """The inverse of `to_data`."""
        start, forest = checked(data["start"], "the trees' start", (None,)), Forest.from_data(data["forest"])
        values, sets = checked(data["values"], "the leaves", (None, len(start))), Bins.from_data(data["sets"])
        forest.check_leaves(len(values))
        require(all(column.size <= LARGEST_SET for column in sets.columns), "the trees' sets")
        return cls(start, forest, values, sets)

    def check(self, columns: int, classes: int) -> None:
        """Raise `Damaged` unless it can score a table of so many columns for so many labels."""
        nodes = self.forest.nodes
        require(1 <= len(self.start) <= classes, "the number of the trees' scores")
        bounded(nodes["column"], "the trees' columns", 0, columns + len(self.sets.columns) - 1)
        bounded(nodes["column"][nodes["members"] > 0], "the columns of the trees' sets", columns)


def _splits(sample: Sample) -> Candidates:
    """The candidates, less those that only swap the sides of another."""
    candidates, columns = sample.bins.candidates, sample.bins.columns
    first = np.array([column.first_range for column in columns], np.int64)[candidates.column]
    numbers_only = np.array([not (c.gaps or c.categories) for c in columns], bool)[candidates.column]
    return candidates.where(~candidates.negated & ~(numbers_only & (candidates.low > first)))


def _join(trees: list[_Tree], sample: Sample, growth: Growth, outputs: int) -> tuple[Forest, Floats]:
    """Number the nodes and leaves through all trees, and turn bins back into cells."""
    roots: list[int] = []
    every_split = [np.empty(0, SPLIT)]
    every_child: list[Ints] = [np.empty((0, 2), np.int64)]
    every_value, first_node, first_leaf = [np.empty((0, outputs))], 0, 0
    for splits, children, values in trees:
        roots.append(first_node if len(splits) else ~first_leaf)
        every_split.append(splits)
        every_child.append(children + np.where(children < 0, -first_leaf, first_node))
        every_value.append(values)
        first_node, first_leaf = first_node + len(splits), first_leaf + len(values)
    splits, (yes, no) = np.concatenate(every_split), np.concatenate(every_child).T
    sources = np.array([sample.table.positions[column.feature] for column in sample.bins.columns], np.int64)
    is_set = splits["members"] > 0
    coded = len(sample.table.features) + np.searchsorted(growth.set_columns, splits["column"])
    missing = np.where(growth.splits.low[splits["candidate"]] == MISSING, yes, no)
    links = np.stack([np.where(is_set, coded, sources[splits["column"]]), no, yes, missing], axis=1)
    intervals = np.where(is_set[:, None], np.inf, sample.bins.intervals(growth.splits)[splits["candidate"]])
    forest = Forest.from_data([np.array(roots, np.int32), links, intervals, splits["members"]])
    return forest, np.concatenate(every_value)
