"""A linear model that keeps only the inputs which matter, and can add groups to them.

Each input has a prior variance of its own, which is fitted too (automatic relevance determination; MacKay,
1994). scikit-learn's `ARDRegression` takes the noise for 0 while there are fewer rows than inputs, and the
first rows are just where this model is needed.

The slopes are Huber's: an error counts only up to an edge. Where a few labels lie far out, as with costs,
that takes far fewer rows than least squares. The intercept still makes the mean right, and the trees that are
fitted on top mend the groups in which the far labels are commoner.
"""

import numpy as np

from oracles.arrays import Floats
from oracles.bins import Sample
from oracles.groups.base import Group, GroupClass

_PASSES, _CUTS = 8, 8
_EDGE = 3.0
"""In median errors."""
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
            evidence, group = max(
                (self._best(sample, groups, errors, rng) for errors in self._errors), key=lambda own: own[0]
            )
            if evidence < _LEAST_EVIDENCE:
                break
            added.append(group)
            self._inputs = np.column_stack([self._inputs, added[-1].holds(sample.table)])
            self._fit()
        return added

    def _best(
        self, sample: Sample, groups: GroupClass, errors: Floats, rng: np.random.Generator
    ) -> tuple[float, Group]:
        found = [groups.best(sample, sign * errors, rng, standardise=True) for sign in (1, -1)]
        # The other inputs have taken over part of a group's effect. With that put back, its edges show.
        for rows in [group.holds(sample.table) for group in found]:
            own = self._unexplained(rows.astype(float))
            effect = own @ errors / (own @ own + 0.5)
            found.append(groups.best(sample, effect * (2 * (errors + effect * (rows - own)) - effect), rng))
        evidence = [self._evidence(group.holds(sample.table).astype(float), errors) for group in found]
        return max(evidence), found[int(np.argmax(evidence))]

    def _fit(self) -> None:
        centres, unit, rows = self._inputs.mean(axis=0), self._labels.std() or 1.0, len(self._labels)
        self._centred, labels = self._inputs - centres, (self._labels - self._labels.mean()) / unit
        self._products = self._centred.T @ self._centred
        priors, noise = 0.1 / np.maximum(self._products.diagonal() / rows, 0.04), 0.5
        cut = labels
        for done in range(_PASSES):
            covariance = np.linalg.inv(self._products / noise + np.diag(1 / priors))
            settled = 1 - covariance.diagonal() / priors
            free = max(rows - settled.sum(), 0) + 1
            for _ in range(_CUTS if done > 1 else 1):
                slopes = covariance @ (self._centred.T @ cut) / noise
                errors = labels - (fitted := self._centred @ slopes + cut.mean())
                edge = _EDGE * np.median(np.abs(errors)) * rows / free + rows**-0.5
                cut = fitted + errors.clip(-edge, edge)
            priors = (slopes**2 + 1e-4) / (settled + 0.1)
            noise = (((cut - fitted) ** 2).sum() + 0.5) / free
        self.slopes: Floats = unit * slopes
        self.intercept, self._noise = float(self._labels.mean() - centres @ self.slopes), unit * noise**0.5
        errors -= errors.mean()
        self._errors = (cut - fitted) / noise**0.5, errors / np.sqrt((errors @ errors + 0.5) / free)
        """In spreads, cut at the edge and whole. A small group far out shows only in the second."""

    def _unexplained(self, column: Floats) -> Floats:
        """What the inputs cannot express of a new one."""
        slopes = np.linalg.solve(self._products + 0.1 * np.eye(len(self._products)), self._centred.T @ column)
        return np.asarray(column - column.mean() - self._centred @ slopes)

    def _evidence(self, column: Floats, residuals: Floats) -> float:
        own = self._unexplained(column)
        return float(abs(own @ residuals) / np.sqrt(own @ own + 0.5)) if column.sum() > 1 else 0.0
