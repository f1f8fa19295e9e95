"""A softmax model on the terms, refit beside the trees. On a short history it is the better of the two."""

import numpy as np

from oracles.arrays import Floats, Ints, kernel

PRIOR_VARIANCE = 0.12


def fit_linear(terms: Ints, values: Floats, labels: Ints, shape: tuple[int, int]) -> Floats:
    """`weights[term, label]`, by scikit-learn's logistic regression."""
    from scipy.sparse import csr_array  # slow to import, and only the workers fit
    from sklearn.linear_model import LogisticRegression

    weights, counts = np.zeros(shape), np.bincount(labels, minlength=shape[1])
    weights[0] = np.log((counts + 0.5) / (counts.max() + 0.5))
    if len(seen := np.flatnonzero(counts)) < 2 or len(labels) < 2 * len(seen):
        return weights
    starts = np.arange(0, terms.size + 1, terms.shape[1], dtype=np.int32)
    rows = csr_array((values.ravel(), terms.ravel().astype(np.int32), starts), (len(terms), shape[0]))
    model = LogisticRegression(C=PRIOR_VARIANCE * (2 if len(seen) == 2 else 1), tol=1e-3, max_iter=1000).fit(
        rows, labels
    )
    fitted = model.coef_.T.copy()
    fitted[0] += model.intercept_
    weights[:, seen] = fitted * [-0.5, 0.5] if len(seen) == 2 else fitted
    return weights


@kernel
def linear_scores(terms: Ints, values: Floats, weights: Floats) -> Floats:
    """Each row's score for each label."""
    scores = np.zeros((len(terms), weights.shape[1]))
    for row in range(len(terms)):
        for at in range(terms.shape[1]):
            for label in range(weights.shape[1]):
                scores[row, label] += values[row, at] * weights[terms[row, at], label]
    return scores
