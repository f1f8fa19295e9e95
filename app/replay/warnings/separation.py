"""How well one column alone tells the label."""

from math import inf, sqrt

import numpy as np

from app.replay.warnings.sample import Drawn
from oracles.arrays import Floats, Ints

FEWEST_ROWS = 40
FEWEST_EVENTS = 8
"""With fewer rows, or fewer that lack the commonest label, chance alone can part the labels."""


def is_nearly_perfect(mistakes: float, sample: Drawn, tolerance: float) -> bool:
    """Whether the mistakes are at most this share of those of always giving the commonest label.

    That is as strict for a rare label as for a common one.
    """
    totals = np.bincount(sample.strata, sample.weights)
    events = totals.sum() - totals.max()
    enough = totals.sum() >= FEWEST_ROWS and events >= FEWEST_EVENTS
    return bool(enough and mistakes + sqrt(max(mistakes, 0)) <= tolerance * events)


def mistakes_by_value(codes: Ints, sample: Drawn) -> float:
    """Those of giving each value its commonest label."""
    table = np.zeros((codes.max() + 1, sample.strata.max() + 1))
    np.add.at(table, (codes, sample.strata), sample.weights)
    return float(table.sum() - table.max(axis=1).sum())


def mistakes_by_range(numbers: Floats, sample: Drawn) -> float:
    """Those of giving each label one range of the numbers, and one label to all that are NaN."""
    known = ~np.isnan(numbers)
    if not known.any():
        return inf
    _, codes = np.unique(numbers[known], return_inverse=True)
    table = np.zeros((sample.strata.max() + 1, codes.max() + 1))
    np.add.at(table, (sample.strata[known], codes), sample.weights[known])
    centres = table @ np.arange(table.shape[1]) / np.maximum(table.sum(axis=1), 1e-9)
    right = np.zeros(table.shape[1] + 1)  # The most rows right among the first so many values.
    for own in table[np.argsort(centres)]:
        below = np.concatenate([[0.0], own.cumsum()])
        right = below + np.maximum.accumulate(right - below)
    missing = np.bincount(sample.strata[~known], sample.weights[~known], minlength=1)
    return float(sample.weights.sum() - right[-1] - missing.max())


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's, which no outlier can sway. It is 0 if either never changes."""
    one, other = _centred_ranks(first), _centred_ranks(second)
    return float(one @ other / (sqrt((one @ one) * (other @ other)) or 1.0))


def _centred_ranks(numbers: Floats) -> Floats:
    _, codes, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    ranks: Floats = (counts.cumsum() - counts / 2)[codes] - len(numbers) / 2
    return ranks
