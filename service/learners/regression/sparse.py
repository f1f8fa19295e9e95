"""A linear model that keeps only the inputs which matter, and can add groups to them.

Each input has a prior variance of its own, which is fitted too (automatic relevance determination; MacKay,
1994). scikit-learn's `ARDRegression` takes the noise for 0 while there are fewer rows than inputs, and the
first rows are just where this model is needed.
"""

import numpy as np

from oracles.arrays import Floats
from oracles.bins import Sample
from oracles.groups.base import Group, GroupClass

_PASSES = 8
_MOST_GROUPS, _LEAST_EVIDENCE = 6, 3.0


class SparseLinear:
    """It is fitted as it is made."""

    def __init__(self, inputs: Floats, labels: Floats) -> None:
        self._inputs, self._labels = inputs, labels
        self._fit()

    def add_groups(self, sample: Sample, groups: GroupClass, rng: np.random.Generator) -> list[Group]:
        """Add the G oracle's groups as inputs, for as long as one stands out from the noise."""
        added: list[Group] = []
        while len(added) < _MOST_GROUPS:
            residuals = (self._labels - self.intercept - self._inputs @ self.slopes) / self._noise
            found = [groups.best(sample, sign * residuals, rng, standardise=True) for sign in (1, -1)]
            # The other inputs have taken over part of a group's effect. With that put back, its edges show.
            for rows in [group.holds(sample.table) for group in found]:
                own = self._unexplained(rows.astype(float))
                effect = own @ residuals / (own @ own + 0.5)
                found.append(
                    groups.best(sample, effect * (2 * (residuals + effect * (rows - own)) - effect), rng)
                )
            evidence = [self._evidence(group.holds(sample.table).astype(float), residuals) for group in found]
            if max(evidence) < _LEAST_EVIDENCE:
                break
            added.append(found[int(np.argmax(evidence))])
            self._inputs = np.column_stack([self._inputs, added[-1].holds(sample.table)])
            self._fit()
        return added

    def _fit(self) -> None:
        centres, unit, rows = self._inputs.mean(axis=0), self._labels.std() or 1.0, len(self._labels)
        self._centred, labels = self._inputs - centres, (self._labels - self._labels.mean()) / unit
        self._products, moments = self._centred.T @ self._centred, self._centred.T @ labels
        priors, noise = 0.1 / np.maximum(self._products.diagonal() / rows, 0.04), 0.5
        for _ in range(_PASSES):
            covariance = np.linalg.inv(self._products / noise + np.diag(1 / priors))
            slopes, settled = covariance @ moments / noise, 1 - covariance.diagonal() / priors
            priors = (slopes**2 + 1e-4) / (settled + 0.1)
            noise = (((labels - self._centred @ slopes) ** 2).sum() + 0.5) / (
                max(rows - settled.sum(), 0) + 1
            )
        self.slopes: Floats = unit * slopes
        self.intercept, self._noise = float(self._labels.mean() - centres @ self.slopes), unit * noise**0.5

    def _unexplained(self, column: Floats) -> Floats:
        """What the inputs cannot express of a new one."""
        slopes = np.linalg.solve(self._products + 0.1 * np.eye(len(self._products)), self._centred.T @ column)
        return np.asarray(column - column.mean() - self._centred @ slopes)

    def _evidence(self, column: Floats, residuals: Floats) -> float:
        own = self._unexplained(column)
        return float(abs(own @ residuals) / np.sqrt(own @ own + 0.5)) if column.sum() > 1 else 0.0
