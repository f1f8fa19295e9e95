"""Fitting boosted trees, and the small frozen predictor that a fit hands over."""

from dataclasses import dataclass

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.bins import MISSING, Candidates, Sample
from oracles.boosting.grow import Growth, grow
from oracles.forest import Forest
from oracles.losses.base import SmoothLoss
from oracles.table import Table

MOST_TREES, PATIENCE = 200, 10
HELD_OUT = 0.12
STEP, RIDGE = 0.18, 4.0
LEAST_WEIGHT = 2.0
"""The curvature that a leaf must hold: 8 rows on which the model is undecided, more where it is sure."""
FEATURE_SHARE = 0.45
LEAF_SCALE, MOST_LEAVES = 0.25, 31
"""A tree has this many leaves for the square root of the rows, up to the most."""


@dataclass(frozen=True, eq=False)
class Boosted:
    """Scores for a softmax. It reads columns by their places in the table that it was fitted on."""

    start: Floats
    forest: Forest
    values: Floats

    @classmethod
    def fit(
        cls, sample: Sample, labels: Ints, loss: SmoothLoss, rng: np.random.Generator, haste: int = 1
    ) -> "Boosted":
        """Add trees, each split among a random share of the features, until held-out rows stop improving.

        `haste` multiplies the step and divides the number of trees.
        """
        start, order, bins = loss.start(labels), rng.permutation(len(labels)), sample.bins
        codes, labels, splits = sample.codes[order], labels[order], _splits(sample)
        fitted = int(len(labels) * (1 - HELD_OUT))
        leaves = int(np.clip(LEAF_SCALE * np.sqrt(fitted), 3, MOST_LEAVES))
        growth = Growth(codes, bins.offsets, splits, fitted, leaves, STEP * haste, RIDGE, LEAST_WEIGHT)
        scores = np.tile(start, (len(labels), 1))

        trees: list[tuple[Ints, Floats]] = []
        losses = [loss.of(scores[fitted:], labels[fitted:]).sum()]
        most, patience = MOST_TREES // haste, PATIENCE // haste
        while bins.columns and len(trees) < min(most, int(np.argmin(losses)) + patience):
            offered = rng.random((2 * leaves, len(bins.columns))) < max(FEATURE_SHARE, 3 / len(bins.columns))
            slopes = loss.derivatives(scores, labels).reshape(len(labels), -1)
            trees.append(grow(growth, offered, slopes, scores))
            losses.append(loss.of(scores[fitted:], labels[fitted:]).sum())
        return cls(start, *_join(trees[: np.argmin(losses)], sample, splits, len(start)))

    def scores(self, table: Table, classes: int) -> Floats:
        """Each row's centred scores. A label appended since the fit gets the least of the others'."""
        scores = self.start + self.forest.total(table, self.values)
        if len(self.start) == 1:
            scores = scores * np.array([-0.5, 0.5])
        if scores.shape[1] < classes:
            scores = np.pad(scores, ((0, 0), (0, classes - scores.shape[1])), "minimum")
        return scores if classes == 2 else scores - scores.mean(axis=1, keepdims=True)

    def to_data(self) -> Data:
        """Plain data."""
        return {"start": self.start, "forest": self.forest.to_data(), "values": self.values}

    @classmethod
    def from_data(cls, data: Data) -> "Boosted":
        """The inverse of `to_data`."""
        return cls(data["start"], Forest.from_data(data["forest"]), data["values"])


def _splits(sample: Sample) -> Candidates:
    """The candidates, less those that only swap the sides of another."""
    candidates, columns = sample.bins.candidates, sample.bins.columns
    first = np.array([column.first_range for column in columns], np.int64)[candidates.column]
    numbers_only = np.array([not (c.gaps or c.categories) for c in columns], bool)[candidates.column]
    return candidates.where(~candidates.negated & ~(numbers_only & (candidates.low > first)))


def _join(
    trees: list[tuple[Ints, Floats]], sample: Sample, splits: Candidates, outputs: int
) -> tuple[Forest, Floats]:
    """Number the nodes and leaves through all trees, and turn bins back into cells."""
    roots: list[int] = []
    every_node: list[Ints] = [np.empty((0, 3), np.int64)]
    every_value = [np.empty((0, outputs))]
    first_node = first_leaf = 0
    for nodes, values in trees:
        roots.append(first_node if len(nodes) else ~first_leaf)
        nodes[:, 1:] += np.where(nodes[:, 1:] < 0, -first_leaf, first_node)
        every_node.append(nodes)
        every_value.append(values)
        first_node, first_leaf = first_node + len(nodes), first_leaf + len(values)

    split, yes, no = np.concatenate(every_node).T
    sources = np.array([sample.table.positions[column.feature] for column in sample.bins.columns], np.int64)
    missing = np.where(splits.low[split] == MISSING, yes, no)
    links = np.stack([sources[splits.column[split]], no, yes, missing], axis=1)
    forest = Forest.from_data([roots, links, sample.bins.intervals(splits)[split]])
    return forest, np.concatenate(every_value)
