"""The forecast's state: the boosted trees, and the correctors' weights on top of them."""

import numpy as np

from oracles.arrays import Data, Floats
from oracles.bins import Bins
from oracles.boosting.model import Boosted
from oracles.table import Table
from service.learners.guarded.correctors import CORRECTORS, MEAN, TERM_PRIOR, VARIANCE
from service.learners.guarded.terms import Terms

FITS_KEPT = 3
RESCALE_EVERY = 2**16
FLOOR = 0.004
CONSTANT_PRIOR = 10.0


class Forecast:
    """`weights[has baseline, MEAN or VARIANCE, term, corrector, label]` are the terms' weights."""

    def __init__(self, classes: int) -> None:
        self.classes = classes
        self.fits: list[Boosted] = []
        self.terms = Terms(Bins(()), {})
        self.weights = self._fresh_weights()
        self.log_losses = np.zeros((2, len(CORRECTORS)))
        self.fitted_at = self.scaled_at = 0

    def tree_scores(self, table: Table) -> Floats:
        """The mean scores of the latest fits, which err less together than any one does alone."""
        scores = np.zeros((len(table), self.classes))
        for fit in self.fits:
            scores += fit.scores(table, self.classes) / len(self.fits)
        return np.maximum(scores, scores.max(axis=1, keepdims=True) + np.log(FLOOR / self.classes))

    def add_fit(self, fit: Boosted, rounds: int) -> None:
        """Take in trees that were fitted at this round."""
        self.fits, self.fitted_at = [*self.fits, fit][-FITS_KEPT:], rounds

    def set_terms(self, terms: Terms, rounds: int) -> None:
        """Take in new terms. Numbers are cut and scaled anew only now and then, as that resets their weights."""
        if rounds < min(4 * self.scaled_at, self.scaled_at + RESCALE_EVERY):
            terms = terms.keeping_numbers_of(self.terms)
        else:
            self.scaled_at = rounds
        earlier, weights = {name: at for at, name in enumerate(self.terms.names)}, self.weights
        sources = np.array([earlier.get(name, -1) for name in terms.names])
        self.terms = terms
        self.weights = self._fresh_weights()
        self.weights[:, :, sources >= 0] = weights[:, :, sources[sources >= 0]]

    def add_classes(self, classes: int) -> None:
        """Make room for appended labels."""
        weights, self.classes = self.weights, classes
        self.weights = self._fresh_weights()
        self.weights[..., : weights.shape[-1]] = weights

    def structure(self) -> Data:
        """What only a refresh changes."""
        fits, terms = [fit.to_data() for fit in self.fits], self.terms.to_data()
        return {"fits": fits, "terms": terms, "fitted_at": self.fitted_at, "scaled_at": self.scaled_at}

    def load_structure(self, data: Data) -> None:
        """The inverse of `structure`."""
        self.fits, self.terms = (
            [Boosted.from_data(fit) for fit in data["fits"]],
            Terms.from_data(data["terms"]),
        )
        self.fitted_at, self.scaled_at = data["fitted_at"], data["scaled_at"]

    def _fresh_weights(self) -> Floats:
        weights = np.empty((2, 2, len(self.terms.names), len(CORRECTORS), self.classes))
        weights[:, MEAN], weights[:, VARIANCE] = 0.0, CORRECTORS[:, TERM_PRIOR, None]
        weights[:, VARIANCE, 0] *= CONSTANT_PRIOR
        return weights


def label_confidences(loss: Floats) -> Floats:
    """For each label, how sure a baseline that gives only that label is taken to be at first.

    It is just sure enough that, under these costs, the label is also the best action.
    """
    classes = len(loss)
    doubts = np.full(classes, 0.15)
    for _ in range(8):
        chances = np.eye(classes) * (1 - doubts) + doubts / classes
        doubts = np.where((loss @ chances).argmin(axis=0) == np.arange(classes), doubts, doubts / 4)
    return 1 - doubts


def baseline_scores(baselines: Floats, confidences: Floats) -> Floats:
    """The logarithms of the baselines' probabilities, with no label ruled out."""
    sureness = np.where(baselines.max(axis=1) == 1, confidences[baselines.argmax(axis=1)], 1 - 1e-4)[:, None]
    scores: Floats = np.log(baselines * sureness + (1 - sureness) / baselines.shape[1])
    return scores
