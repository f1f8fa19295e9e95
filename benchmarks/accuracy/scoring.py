"""The worst group's regret and miscalibration by brute force, with no code in common with the product."""

import numpy as np
import pandas as pd

from benchmarks.accuracy.streams import labels_of

LEAST_ROWS = 100
UNSCORED = 2000


class Judge:
    """Groups are all conjunctions of up to two conditions with 100 rows; a condition is a category or a side
    of a quintile. Each is held against its own best stump in hindsight, on a category or a decile."""

    def __init__(self, stream: pd.DataFrame) -> None:
        self.labels = labels_of(stream)
        self._groups, stumps = indicators(stream.iloc[:, :-1], 5), indicators(stream.iloc[:, :-1], 10)
        edges = np.arange(5) * len(stream) // 4
        self._spans = [slice(None), *map(slice, edges, edges[1:])]
        self._fewest = [_fewest_mistakes(self._groups[s], stumps[s], self.labels[s]) for s in self._spans]

    def score(self, actions: np.ndarray) -> tuple[float, float, float]:
        """The error in percent, and the worst regret over the whole stream and within any quarter."""
        wrong, regrets = actions != self.labels, []
        for span, fewest in zip(self._spans, self._fewest, strict=True):
            mistaken = self._groups[span][wrong[span]]
            regrets.append(float(np.nanmax(mistaken.T @ mistaken - fewest)))
        return 100 * wrong.mean(), regrets[0], max(regrets[1:])


def score_forecasts(stream: pd.DataFrame, forecasts: np.ndarray) -> tuple[float, float]:
    """After the first rows: the log loss, and the largest gap between how often a label came in a group and
    how often it was expected, in standard deviations."""
    labels, forecasts = labels_of(stream)[UNSCORED:], forecasts[UNSCORED:].astype(np.float32)
    groups, gaps = indicators(stream.iloc[UNSCORED:, :-1], 5), []
    for label, risk in enumerate(forecasts.T):
        excess, variance = (
            (groups.T * own) @ groups for own in ((labels == label) - risk, risk * (1 - risk))
        )
        gaps.append(np.where(groups.T @ groups >= LEAST_ROWS, abs(excess) / np.sqrt(1 + variance), 0).max())
    given = forecasts[np.arange(len(labels)), labels].clip(1e-6)
    return float(-np.log(given).mean(dtype=float)), float(max(gaps))


def indicators(features: pd.DataFrame, parts: int) -> np.ndarray:
    """A column for each condition with enough rows: everyone, a category, or a side of a quantile."""
    numbers = features.select_dtypes("number")
    tests = pd.get_dummies(features.drop(columns=numbers.columns).assign(everyone="all")).to_numpy().T
    found = [tests[-1], *tests[:-1]]
    for _, column in numbers.items():
        for cut in column.quantile(np.arange(1, parts) / parts, interpolation="lower").unique():
            found += [column.le(cut).to_numpy(), column.gt(cut).to_numpy()]
    return np.array([rows for rows in found if rows.sum() >= LEAST_ROWS], np.float32).T


def _fewest_mistakes(groups: np.ndarray, stumps: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each two conditions, the best stump's mistakes; NaN where they share too few rows."""
    fewest = np.full((groups.shape[1],) * 2, np.nan)
    for first in range(len(fewest)):
        own = [np.flatnonzero((groups[:, first] == 1) & (labels == k)) for k in range(labels.max() + 1)]
        counts = np.stack([groups[rows, first:].T @ stumps[rows] for rows in own], axis=2)
        totals = counts[:, :1]  # the first stump's condition holds for everyone
        mistakes = totals.sum(axis=2) - counts.max(axis=2) - (totals - counts).max(axis=2)
        fewest[first, first:] = np.where(totals.sum(axis=(1, 2)) >= LEAST_ROWS, mistakes.min(axis=1), np.nan)
    return fewest
