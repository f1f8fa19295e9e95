"""Each class's own oracle, against brute force and at its edges."""

import numpy as np
import pytest
from sklearn.ensemble import AdaBoostRegressor, ExtraTreesRegressor, RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeClassifier

from oracles.bins import Bins, Sample
from oracles.conditions import Condition
from oracles.enumeration import Enumeration, GroupList, TooMany
from oracles.groups.base import Conjunction
from oracles.groups.conjunctions import Conjunctions
from oracles.groups.declared import Declared
from oracles.groups.registry import GROUP_CLASSES, group_from_data
from oracles.groups.thresholds import LinearThresholds
from oracles.hypotheses.estimators import Estimators, NotData
from oracles.hypotheses.registry import HYPOTHESIS_CLASSES, hypothesis_from_data
from oracles.table import Table
from service.common import codec
from tests.oracles.cases import all_groups, all_stumps, random_problem

ESTIMATORS = {
    "ridge": Estimators(Ridge()),
    "logistic": Estimators(LogisticRegression()),
    "one tree": Estimators(DecisionTreeClassifier(max_depth=4)),
    "forest": Estimators(RandomForestClassifier(5, max_depth=4)),
    "extra trees": Estimators(ExtraTreesRegressor(5, max_depth=4)),
}
EVERY_H = pytest.mark.parametrize("name", [*HYPOTHESIS_CLASSES, *ESTIMATORS])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fit(name, sample, gains):
    return {**HYPOTHESIS_CLASSES, **ESTIMATORS}[name].fit(sample, gains, np.random.default_rng(0))


def gain(hypothesis, sample, gains):
    return gains[np.arange(len(gains)), hypothesis.act(sample.table)].sum()


def plane(rng, rows=600):
    points = rng.normal(size=(rows, 3)) * [1, 100, 1] + [0, 5000, 0]
    return Sample.of(Table(("a", "b", "c"), points, {})), points[:, 0] + (points[:, 1] - 5000) / 100


@pytest.mark.parametrize("actions", [2, 4])
def test_the_stump_is_the_best_of_all_stumps(actions):
    for seed in range(25):
        contexts, problem = random_problem(seed, actions)
        best = problem.gains[np.arange(len(contexts)), all_stumps(contexts, actions)].sum(axis=1).max()
        stump = fit("stumps", problem.sample, problem.gains)
        assert gain(stump, problem.sample, problem.gains) == pytest.approx(best)


@EVERY_H
def test_a_fit_takes_degenerate_gains_and_never_loses_to_a_constant(name):
    _, problem = random_problem(3)
    sample, gains = problem.sample, problem.gains
    cases = [
        (sample, gains),
        (sample, 0 * gains),
        (sample, -np.abs(gains)),
        (sample, 0 * gains + [0, 0, 1]),
        (sample, gains * [1, 1, 0] - [0, 0, 99]),
        (sample.take(slice(1)), gains[:1]),
        (sample.take(slice(0)), gains[:0]),
        (Sample.of(Table.of([{}] * len(gains))), gains),
    ]
    for rows, own in cases:
        assert gain(fit(name, rows, own), rows, own) >= own.sum(axis=0).max() - 1e-9


@EVERY_H
def test_a_hypothesis_survives_storage_and_meets_any_context(name):
    contexts, problem = random_problem(4)
    hypothesis = fit(name, problem.sample, problem.gains)
    stored = hypothesis_from_data(codec.unpack(codec.pack(hypothesis.to_data())))
    table = Table.of([*contexts, {}, {"size": 1e300, "code": -1e300}, {"size": "big", "colour": 1.0}])
    assert stored == hypothesis
    assert (stored.act(table) == hypothesis.act(table)).all()
    assert set(stored.act(table)) <= {0, 1, 2}
    assert stored.describe(["a", "b", "c"])


@pytest.mark.parametrize(("name", "most_errors"), [("linear", 0.05), ("logistic", 0.05), ("forest", 0.15)])
def test_a_slanted_boundary_is_learned(name, most_errors, rng):
    sample, heights = plane(rng)
    labels = (heights > 0.5).astype(int)
    assert np.mean(fit(name, sample, np.eye(2)[labels]).act(sample.table) != labels) < most_errors


@pytest.mark.parametrize("name", ESTIMATORS)
def test_stored_numbers_act_as_the_estimator_does(name):
    ESTIMATORS[name].verify()


@pytest.mark.parametrize(
    "estimator", [KNeighborsRegressor(), AdaBoostRegressor(n_estimators=30, learning_rate=3)]
)
def test_an_estimator_that_numbers_cannot_stand_for_is_refused(estimator):
    with pytest.raises(NotData):
        Estimators(estimator).verify()


def test_the_beam_is_exact_for_one_condition_and_close_beyond(rng):
    shares = {1: [], 2: [], 3: []}
    for seed in range(20):
        contexts, problem = random_problem(seed)
        weights = problem.gains[:, 0]
        for depth, found in shares.items():
            group = Conjunctions(depth=depth).best(problem.sample, weights, rng)
            assert len(group.conditions) <= depth
            best = (all_groups(contexts, depth) @ weights).max()
            found.append((weights[group.holds(problem.sample.table)].sum() + 1) / (best + 1))
    assert shares[1] == pytest.approx([1] * 20)
    assert max(shares[2] + shares[3]) <= 1 + 1e-9
    assert min(np.mean(shares[2]), np.mean(shares[3])) > 0.9


def test_a_planted_half_space_is_found(rng):
    sample, heights = plane(rng)
    group = LinearThresholds().best(sample, np.where(heights > 1.5, 1.0, -1.0), rng)
    assert np.mean(group.holds(sample.table) != (heights > 1.5)) < 0.02
    assert group.to_data()["where"] is None


@pytest.mark.parametrize("name", GROUP_CLASSES)
def test_a_group_keeps_to_its_features_and_survives_storage(name, rng):
    _, problem = random_problem(5)
    groups = GROUP_CLASSES[name](
        frozenset(["size", "flag"]), (Conjunction((Condition("flag", "==", "no"),)),)
    )
    for weights in (problem.gains[:, 0], np.zeros(60), np.ones(60), -np.ones(60)):
        group = groups.best(problem.sample, weights, rng)
        assert group.features <= {"size", "flag"}
        assert weights[group.holds(problem.sample.table)].sum() >= weights.sum()
        assert group_from_data(codec.unpack(codec.pack(group.to_data()))) == group
    assert groups.best(problem.sample.take(slice(0)), np.zeros(0), rng) == Conjunction()


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_the_listing_has_every_conjunction_and_the_size_that_was_announced(depth):
    contexts, problem = random_problem(6, rows=400)
    groups, table = Conjunctions(depth=depth), problem.sample.table
    listing = GroupList.of(groups, problem.sample.bins, 10**6)
    members = listing.members(table).T
    assert len(listing) == len(set(listing.keys())) == groups.size(problem.sample.bins)
    assert all((listing[at].holds(table) == members[at]).all() for at in range(len(listing)))
    wanted = {rows.tobytes() for rows in all_groups(contexts, depth) if rows.any()}
    assert {rows.tobytes() for rows in members if rows.any()} == wanted


def test_declared_groups_join_any_listing():
    _, problem = random_problem(7)
    mine = Conjunction((Condition("colour", "in", ("red", "blue")),), "mine")
    for groups in (Declared(declared=(mine,)), Conjunctions(declared=(mine,))):
        listing = GroupList.of(groups, problem.sample.bins, 10**6)
        assert [str(listing[0]), str(listing[len(listing) - 1])] == ["everyone", "mine"]


def test_a_huge_class_is_counted_without_being_listed():
    bins = Bins.fit(Table.of([{f"f{j}": side for j in range(1000)} for side in "ab"]))
    groups = 1 + 2 * 1000 + 4 * 499_500 + 8 * 166_167_000
    with pytest.raises(TooMany, match=f"{groups * 2:,} pairs"):
        Enumeration.of(Conjunctions(), HYPOTHESIS_CLASSES["constants"], bins, 2)
