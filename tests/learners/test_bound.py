"""The committee's regret bound, checked against a count that shares nothing with the committee's own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles.conditions import Condition
from oracles.groups.base import Conjunction
from oracles.hypotheses.trees import Tree
from oracles.pairs import Pair
from service.learners import hedge
from service.learners.guarded.committee import Expert
from service.learners.guarded.minimax import Game, fresh_record, minimax_step
from service.learners.learner import Learner
from service.model.rounds import Round
from service.model.settings import ModelSettings
from tests.learners.streams import refresh

SIDES = ("a", "b", "c")


def tightest(seed, classes, slack, opponent, rounds=600, minimax=True):
    """The largest regret to a admitted pair at any time, as a share of the bound."""
    rng = np.random.default_rng(seed)
    # Random costs, in which the right action is still the cheapest.
    costs = rng.uniform(0.3, 1, (classes, classes)) * (1 - np.eye(classes)) * rng.uniform(0.1, 50)
    options = {"slack": slack if minimax else 1e6}
    model = ModelSettings(labels=list(range(classes)), loss=costs.tolist(), algorithm_options=options)
    learner, loss = Learner(model), costs / costs.max()
    committee = learner.policy.player.committee
    tallies, worst = {}, 0.0
    for t in range(1, rounds + 1):
        if t in (1, 40):  # a pair may join at any time, here beside those that the oracle finds
            groups = [Conjunction((Condition("side", "==" if t == 1 else "!=", side),)) for side in SIDES]
            experts = [
                Expert(Pair(group, Tree(a)), t, reserved=True) for group in groups for a in range(classes)
            ]
            committee.admit(experts, [0.0] * len(experts))
        context = {"side": SIDES[rng.integers(3)], "noise": float(rng.integers(5))}
        decision = learner.policy.decide([context], [None])
        mix = decision.mix[0]
        if not minimax:
            mix = np.eye(classes)[(loss @ decision.forecast[0]).argmin()]
        label = opponent(mix @ loss, context, rng)

        table = learner.policy.table([context])
        for expert in committee.experts:
            if not expert.follows_baseline and (advice := expert.pair.advice(table)[0]) >= 0:
                step = mix @ loss[:, label] - loss[advice, label]
                tally = tallies.setdefault((expert.pair, expert.since), np.zeros(2))
                tally += step, abs(step)
                bound = np.sqrt(
                    3 * tally[1] * np.log(committee.admitted * (2.5 + 1.5 * np.log1p(t)) + slack * t)
                )
                worst = max(worst, tally[0] / max(bound, 1e-9))
        learner.learn([Round(context, label)])
        if t % 200 == 0:
            refresh(learner)
    return worst


def at_random(expected_losses, context, rng):
    return int(rng.integers(len(expected_losses))) if rng.random() < 0.5 else int(context["side"] == "a")


def worst_for_the_learner(expected_losses, context, rng):
    return int(expected_losses.argmax())


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    classes=st.integers(2, 4),
    slack=st.sampled_from([0.0, 1.0, 5.0]),
    opponent=st.sampled_from([at_random, worst_for_the_learner]),
)
def test_the_regret_to_every_seated_pair_is_within_the_bound(seed, classes, slack, opponent):
    assert 0 < tightest(seed, classes, slack, opponent) <= 1


def test_the_bound_fails_without_the_minimax_step():
    assert tightest(0, 2, 1.0, worst_for_the_learner, minimax=False) > 1


@settings(max_examples=200, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), classes=st.integers(2, 5), slack=st.floats(0, 3))
def test_the_step_plays_as_much_of_the_choice_as_the_slack_allows(seed, classes, slack):
    rng = np.random.default_rng(seed)
    loss, advice, mix = rng.random((classes, classes)), rng.integers(classes, size=6), np.empty(classes)
    record = fresh_record(6)
    record["weight"] = rng.exponential(2, 6)
    minimax_step(Game(record, loss, slack), 0, np.arange(6), advice.astype(np.int32), mix)
    exposure = (record["weight"] @ (mix @ loss - loss[advice])).max()
    assert mix.min() >= 0 and mix.sum() == pytest.approx(1)
    assert exposure <= slack + 1e-9
    assert mix[0] == pytest.approx(1) or exposure == pytest.approx(slack, abs=1e-9)


def test_a_fresh_seat_has_the_weight_of_an_empty_record():
    assert fresh_record(1)["weight"][0] == pytest.approx(hedge.weight(0.0, 0.0))


def test_weights_stay_finite_when_one_pair_always_wins():
    """The baseline is always right and so is its expert, for 20,000 rounds in which nothing else tells."""
    labels = np.random.default_rng(0).integers(2, size=20_000).tolist()
    learner = Learner(ModelSettings(labels=[0, 1]))
    for start in range(0, len(labels), 5000):
        learner.learn([Round({"x": 1.0}, label, label, 1 - label) for label in labels[start : start + 5000]])
        refresh(learner)
    decision = learner.policy.decide([{"x": 1.0}] * 3, [0, 1, None])
    assert all(np.isfinite(weights).all() for weights in learner.policy.player.weights().values())
    assert decision.forecast.sum(axis=1) == pytest.approx(1)
    assert decision.mix.sum(axis=1) == pytest.approx(1)
    assert decision.mix[:2].tolist() == [[1, 0], [0, 1]]


def test_a_weight_is_finite_however_far_a_pair_leads():
    assert 0 < hedge.weight(20_000.0, 20_000.0) < np.inf
