"""A softmax model on the terms, refit beside the trees. On a short history it is the better of the two."""

import numpy as np

from oracles.arrays import Floats, Ints, kernel
from oracles.descent import minimum

PRIOR_VARIANCE = 0.12

_TOLERANCE = 1e-3


def fit_linear(terms: Ints, values: Floats, labels: Ints, shape: tuple[int, int]) -> Floats:
    """`weights[term, label]` of a logistic regression in which only the constant has no prior.

    scikit-learn's gives the same, but takes longer to import than a small file takes to replay.
    """
    weights, counts = np.zeros(shape), np.bincount(labels, minlength=shape[1])
    weights[0] = np.log((counts + 0.5) / (counts.max() + 0.5))
    if len(seen := np.flatnonzero(counts)) < 2 or len(labels) < 2 * len(seen):
        return weights
    outputs, variance = (1, 2 * PRIOR_VARIANCE) if len(seen) == 2 else (len(seen), PRIOR_VARIANCE)
    rows = terms.astype(np.uint32), values, np.searchsorted(seen, labels), variance

    def objective(flat: Floats) -> tuple[float, Floats]:
        loss, gradient = _objective(flat.reshape(outputs, -1), *rows)
        return loss / len(labels), gradient.ravel() / len(labels)

    fitted = minimum(objective, outputs * shape[0], _TOLERANCE).reshape(outputs, -1).T
    weights[:, seen] = fitted * [-0.5, 0.5] if outputs == 1 else fitted
    return weights


@kernel
def _objective(
    weights: Floats, terms: Ints, values: Floats, labels: Ints, variance: float
) -> tuple[float, Floats]:
    """The log loss with the prior, and its gradient. Two labels have one score, which is the second's."""
    loss, gradient, outputs = 0.0, np.zeros(weights.shape), len(weights)
    scores = np.empty(outputs)
    for k in range(outputs):
        for term in range(1, weights.shape[1]):
            loss += weights[k, term] ** 2 / (2 * variance)
            gradient[k, term] = weights[k, term] / variance
    for row in range(len(terms)):
        label, top = labels[row] - (outputs == 1), 0.0 if outputs == 1 else -np.inf
        for k in range(outputs):
            score = 0.0
            for at in range(terms.shape[1]):
                score += values[row, at] * weights[k, terms[row, at]]
            scores[k], top = score, max(top, score)
        total, own = np.exp(-top) if outputs == 1 else 0.0, scores[label] if label >= 0 else 0.0
        for k in range(outputs):
            scores[k] = np.exp(scores[k] - top)
            total += scores[k]
        loss += np.log(total) + top - own
        for k in range(outputs):
            miss = scores[k] / total - (k == label)
            for at in range(terms.shape[1]):
                gradient[k, terms[row, at]] += miss * values[row, at]
    return loss, gradient


@kernel
def linear_scores(terms: Ints, values: Floats, weights: Floats) -> Floats:
    """Each row's score for each label."""
    scores = np.zeros((len(terms), weights.shape[1]))
    for row in range(len(terms)):
        for at in range(terms.shape[1]):
            for label in range(weights.shape[1]):
                scores[row, label] += values[row, at] * weights[terms[row, at], label]
    return scores
