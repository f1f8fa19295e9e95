"""Conditions mean the same in plain Python, on a table, in a compiled forest and in bins."""

import numpy as np
import pytest

from oracles.bins import Bins
from oracles.conditions import Condition
from oracles.groups.base import Conjunction
from oracles.hypotheses.trees import Split, Tree
from oracles.pairs import ASLEEP, CompiledPairs, Pair
from oracles.table import Table
from tests.oracles.cases import mixed_contexts, satisfies

CONTEXTS = mixed_contexts(np.random.default_rng(0), 200)
TABLE = Table.of(CONTEXTS)
CONDITIONS = [
    Condition(feature, op, value)
    for feature in ("colour", "size", "code", "never_seen")
    for op, values in {
        "missing": [None],
        **dict.fromkeys(["==", "!="], (4.0, 2.0, "red", "n/a", "mars")),
        **dict.fromkeys(["<", "<=", ">", ">="], (-1.0, 2.0, 3.7, 1e300, -1e300)),
        **dict.fromkeys(["in", "not in"], (("red",), (4.0, "n/a", 1.0), ("red", "blue"))),
    }.items()
    for value in values
]


def expected(condition, contexts=CONTEXTS):
    return np.array([satisfies(c, condition.feature, condition.op, condition.value) for c in contexts])


def test_a_condition_holds_on_a_table_where_it_does_on_the_contexts():
    for condition in CONDITIONS:
        assert (condition.holds(TABLE) == expected(condition)).all(), condition
        assert Condition.from_data(condition.to_data()) == condition


def test_a_compiled_panel_advises_as_its_pairs_read():
    rng, pairs, wanted = np.random.default_rng(1), [], []
    for _ in range(400):
        a, b, c, d = (CONDITIONS[at] for at in rng.integers(len(CONDITIONS), size=4))
        pairs.append(Pair(Conjunction((a, b)), Tree(Split(c, Split(d, 0, 1), 2))))
        actions = np.where(expected(c), np.where(expected(d), 0, 1), 2)
        wanted.append(np.where(expected(a) & expected(b), actions, ASLEEP))
    assert (wanted == CompiledPairs(pairs).advice(TABLE).T).all()
    assert ([Pair.from_data(pair.to_data()).advice(TABLE) for pair in pairs] == np.array(wanted)).all()


@pytest.mark.parametrize("options", [{}, {"ranges": 2, "categories": 1}, {"categorical": ["size", "code"]}])
def test_each_run_of_bins_is_its_condition_even_on_values_never_seen(options):
    bins = Bins.fit(TABLE, **options)
    contexts = [*CONTEXTS, {"colour": "mars", "size": 99.0, "code": 0.5}, {"colour": 3.0, "size": "big"}, {}]
    codes, runs = bins.codes(Table.of(contexts)), bins.candidates
    assert len(runs.column) > 4
    for at, (column, low, high, negated) in enumerate(zip(*runs, strict=True)):
        inside = (low <= codes[:, column]) & (codes[:, column] <= high)
        holds = ~inside & (codes[:, column] != 0) if negated else inside
        assert (holds == expected(bins.condition(runs, at), contexts)).all()


def test_tidying_a_conjunction_keeps_its_members():
    rng = np.random.default_rng(2)
    for feature in ("colour", "size", "code"):
        own = [condition for condition in CONDITIONS if condition.feature == feature]
        for _ in range(300):
            chosen = [own[at] for at in rng.integers(len(own), size=3)]
            assert (Conjunction.tidy(chosen).holds(TABLE) == Conjunction(tuple(chosen)).holds(TABLE)).all()
