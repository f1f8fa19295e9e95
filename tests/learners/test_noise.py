"""The perturbations of `ftpl` and `gftpl`, against their definitions."""

from itertools import product
from math import log, sqrt

import numpy as np
import pytest

from oracles.bins import Sample
from oracles.table import Table
from service.common.errors import BadValue
from service.learners.learner import Learner
from service.learners.paper.ftpl import noise
from service.learners.paper.hallucinations import Hallucinations
from service.learners.paper.matrices import Datasets, Transductive
from service.learners.paper.totals import Totals
from tests.learners.streams import CONTEXTS, decide, error, settings, stream, trained

LOSS = np.array([[0, 1, 0.4], [0.7, 0, 1], [0.2, 0.3, 0]])
POINTS = [{"x": "a"}, {"x": "b"}, {"x": "c"}]
PAIRS = list(product(product([0, 1], repeat=3), product(range(3), repeat=3)))
"""Every group and every hypothesis on three contexts."""
ROUNDS = list(product(range(3), repeat=3))


def regret(pair, context, action, label):
    group, hypothesis = pair
    return group[context] * (LOSS[action, label] - LOSS[hypothesis[context], label])


def written_out(matrix, contexts):
    """Γ, from the value that an oracle would see for each pair when the noise is one unit vector."""
    columns = [matrix.gains(unit) for unit in np.eye(matrix.columns)]
    return np.array(
        [
            [sum(g[x] * gains[row, h[x]] for row, x in enumerate(contexts)) for gains in columns]
            for g, h in PAIRS
        ]
    )


@pytest.fixture(scope="module")
def transductive():
    return written_out(Transductive(Table.of(POINTS), LOSS), range(3))


def test_the_transductive_matrix_is_implementable_with_one_round_a_column(transductive):
    assert transductive.shape == (len(PAIRS), len(ROUNDS))
    assert np.abs(transductive).max() <= 1
    for column, round_ in zip(transductive.T, ROUNDS, strict=True):
        regrets = np.array([regret(pair, *round_) for pair in PAIRS])
        np.testing.assert_allclose(column[:, None] - column, regrets[:, None] - regrets, atol=1e-12)


def test_the_transductive_matrix_is_1_approximable(transductive):
    """For a pair and a round, a solver looks for the shortest s of the definition."""
    from scipy.optimize import linprog

    rng, lengths = np.random.default_rng(0), []
    for round_, at in product(ROUNDS, rng.integers(len(PAIRS), size=3)):
        regrets, gaps = np.array([regret(pair, *round_) for pair in PAIRS]), transductive[at] - transductive
        lengths.append(linprog(np.ones(2 * len(ROUNDS)), np.hstack([-gaps, gaps]), regrets - regrets[at]).fun)
    assert 0 < max(lengths) <= 1 + 1e-9


def test_a_matrix_given_as_datasets_is_the_one_that_they_implement():
    datasets = [[(0.5, 0, 1, 2), (-0.5, 2, 0, 0)], [], [(1.0, 1, 2, 1)]]
    matrix = [
        [{"weight": w, "context": POINTS[x], "action": a, "label": y} for w, x, a, y in d] for d in datasets
    ]
    model = settings("gftpl", [], {"matrix": matrix}, labels=[0, 1, 2], loss=LOSS.tolist())
    wanted = [
        [sum(w * regret(pair, *round_) for w, *round_ in dataset) for dataset in datasets] for pair in PAIRS
    ]
    np.testing.assert_allclose(written_out(Datasets(model), [0, 2, 1]), wanted, atol=1e-12)


def test_gftpl_with_a_matrix_alone_takes_any_context_and_learns():
    matrix = [
        [{"context": context, "action": 0, "label": label}] for context in CONTEXTS[::3] for label in (0, 1)
    ]
    policy = trained(settings("gftpl", [], {"matrix": matrix}), stream(400)).policy
    policy.check({"channel": "mars"})
    assert error(policy) < 0.15


def hallucinations(actions, eta=3.0, n=50, contexts=POINTS, **options):
    model, totals = (
        settings("ftpl", options=options, labels=[*range(actions)]),
        Totals.blank(Table.of(contexts), actions),
    )
    totals.labels[:, 0] = [6, 3, 1]
    return Hallucinations(model, totals, Sample.of(totals.table), eta, n)


@pytest.mark.parametrize("actions", [2, 3])
@pytest.mark.parametrize(("base_measure", "mass"), [("history", 0.6), ("independent", 1 / 3)])
@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_the_noise_on_a_group_has_the_variance_of_its_definition(actions, base_measure, mass, kind):
    source, rng = (
        hallucinations(actions, base_measure=base_measure, hallucinations=kind),
        np.random.default_rng(0),
    )
    problems = (source.problem(rng) for _ in range(1500))
    totals = np.array(
        [p.gains[p.sample.codes[:, 0] == source.sample.codes[0, 0]].sum(axis=0) for p in problems]
    )
    variance = 3.0**2 if kind == "gaussian" else 50 * 2 * (actions - 1) / actions**2
    assert totals.var(axis=0) == pytest.approx([mass * variance] * actions, rel=0.15)
    assert np.abs(totals.mean(axis=0)).max() < 0.1 * sqrt(variance)
    if kind == "gaussian":
        assert np.corrcoef(totals.T)[0, 1] == pytest.approx(-1 if actions == 2 else 0, abs=0.1)


def test_independent_features_cover_their_declared_or_seen_ranges():
    contexts = [{"age": age, "flag": float(age > 25), "score": age, "x": "a"} for age in (20.0, 30.0, 60.0)]
    source = hallucinations(2, contexts=contexts, ranges={"score": [0, 1], "x": ["a", "z"]})
    age, flag, score, x = source.independent(4000, np.random.default_rng(0)).T
    assert np.quantile(age, [0, 0.5, 1]) == pytest.approx([20, 40, 60], abs=1)
    assert np.quantile(score, [0, 0.5, 1]) == pytest.approx([0, 0.5, 1], abs=0.03)
    assert set(flag) == {0, 1}
    assert len(set(x)) == 2
    assert abs(np.corrcoef(age, flag)[0, 1]) < 0.05


def test_the_preset_is_the_theorems():
    model = settings("ftpl", options={"horizon": 100, "sigma": 0.25})
    assert noise(model.algorithm_options, 7) == pytest.approx((sqrt(100 * log(400) / 0.25), 200))
    learner = Learner(model)
    learner.learn(stream(5))
    delta = log(2 * log(2) + log(100) / 2) / (2 * log(100))
    assert 0 <= sum(job["calls"] for job in learner.plan_refresh()) - 100 ** (1 + delta) < 1


def test_a_preset_past_the_limits_says_what_to_set():
    with pytest.raises(BadValue, match=r"`oracle_calls` to 24,478.*Set `oracle_calls` yourself"):
        Learner(settings("ftpl", options={"horizon": 10_000}))
    Learner(settings("ftpl", options={"horizon": 10_000}, oracle_calls=8))


def test_without_noise_every_call_follows_the_same_leader():
    policy = trained(settings("ftpl", options={"eta": 0}, oracle="exact"), stream(100)).policy
    assert [correction["weight"] for correction in policy.corrections()] == [1]
    assert set(decide(policy).mix.ravel()) == {0, 1}
