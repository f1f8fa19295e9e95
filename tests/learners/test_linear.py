import numpy as np
import pytest
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from service.learners.guarded.linear import PRIOR_VARIANCE, fit_linear, linear_scores


@pytest.mark.parametrize("classes", [2, 4])
def test_the_linear_model_is_scikit_learns(classes):
    rng = np.random.default_rng(0)
    values, terms = (
        np.column_stack([np.ones(400), rng.normal(size=(400, 5))]),
        np.tile(np.arange(6), (400, 1)),
    )
    labels = (values[:, :classes] + rng.gumbel(size=(400, classes))).argmax(axis=1)
    ours = softmax(linear_scores(terms, values, fit_linear(terms, values, labels, (6, classes))), axis=1)
    theirs = LogisticRegression(C=PRIOR_VARIANCE * (2 if classes == 2 else 1), tol=1e-8).fit(
        values[:, 1:], labels
    )
    np.testing.assert_allclose(ours, theirs.predict_proba(values[:, 1:]), atol=0.01)
