"""The minimax step against SciPy's solver on the paper's own payoff matrix."""

import numpy as np
import pytest
from scipy import optimize

from service.learners.paper.minimax import Minimax


def payoffs(loss, advised):
    """`payoffs[action, label]`: the sampled pairs' total regret, one pair at a time."""
    return sum(loss - loss[action] for action in advised)


def value_of_the_game(matrix):
    """By the opponent's program, which the step never forms: the most that a mix of labels can guarantee."""
    rows, labels = matrix.shape
    solution = optimize.linprog(
        [*np.zeros(labels), -1],
        np.column_stack([-matrix, np.ones(rows)]),
        np.zeros(rows),
        [[*np.ones(labels), 0]],
        [1],
        bounds=[(0, 1)] * labels + [(None, None)],
        method="highs-ipm",
    )
    return -solution.fun


@pytest.mark.parametrize("actions", [2, 3, 5, 8])
def test_the_mix_is_optimal_over_the_reachable_actions_for_random_costs(actions):
    rng, below_the_vote = np.random.default_rng(actions), 0
    for trial in range(60):
        loss = rng.random((actions, actions)) * (1 - np.eye(actions) * (trial % 2))
        reach = rng.random(actions) < 0.8
        reach[rng.integers(actions)] = True
        advised = rng.choice(np.flatnonzero(reach), rng.integers(1, 9))
        (mix,) = Minimax(loss)(np.bincount(advised, minlength=actions)[None] * 1.0, reach[None])
        value = value_of_the_game(payoffs(loss, advised)[reach])
        assert (mix @ payoffs(loss, advised)).max() == pytest.approx(value, abs=1e-6)
        assert mix.min() >= 0
        assert mix[reach].sum() == pytest.approx(1)
        below_the_vote += value < -1e-6
    assert below_the_vote


@pytest.mark.parametrize(
    "loss", [1 - np.eye(2), 1 - np.eye(7), [[0, 1], [0.1, 0]], (1 - np.eye(3)) * [1, 0.2, 0.5]]
)
def test_the_vote_is_played_without_a_solver_where_that_is_exact(loss, monkeypatch):
    monkeypatch.delattr(optimize, "linprog")
    votes = np.random.default_rng(0).random((20, len(loss)))
    mixes = Minimax(np.array(loss))(votes, votes > 0)
    np.testing.assert_allclose(mixes, votes / votes.sum(axis=1, keepdims=True))


def test_a_split_vote_becomes_a_cheap_abstention_unless_that_is_out_of_reach():
    step = Minimax(np.array([[0, 1, 1], [1, 0, 1], [0.2, 0.2, 0]]))
    votes, reach = np.array([[1.0, 1, 0]] * 2), np.array([[True, True, True], [True, True, False]])
    np.testing.assert_allclose(step(votes, reach), [[0, 0, 1], [0.5, 0.5, 0]], atol=1e-9)
