"""Small random problems, and brute-force references that share no code with the oracles."""

import operator
from itertools import combinations, product

import numpy as np

from oracles.bins import Sample
from oracles.problem import Problem
from oracles.table import Table

ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def mixed_contexts(rng, rows):
    """Categories, numbers, gaps, and a feature that is sometimes a number and sometimes text."""
    choices = {
        "colour": ["red", "green", "blue"],
        "size": [1.0, 2.0, 3.5, 7.0, None],
        "flag": ["yes", "no"],
        "code": [-1.0, 4.0, "n/a", None],
    }
    drawn = [
        {name: values[rng.integers(len(values))] for name, values in choices.items()} for _ in range(rows)
    ]
    return [{name: value for name, value in context.items() if value is not None} for context in drawn]


def random_problem(seed, actions=3, rows=60, shift=-0.2):
    rng = np.random.default_rng(seed)
    contexts = mixed_contexts(rng, rows)
    return contexts, Problem(Sample.of(Table.of(contexts)), rng.normal(shift, 1, (rows, actions)))


def satisfies(context, feature, op, value=None):
    if feature not in context or op == "missing":
        return feature not in context and op == "missing"
    own = context[feature]
    if op in ORDER:
        return not isinstance(own, str) and ORDER[op](own, value)
    return (own in (value if op in ("in", "not in") else [value])) == (op in ("==", "in"))


def single_conditions(contexts, negations=True):
    """For each condition that the contexts' own values suggest, the rows that satisfy it."""
    tests = []
    for feature in sorted(set().union(*contexts)):
        values = {context[feature] for context in contexts if feature in context}
        numbers = sorted(value for value in values if not isinstance(value, str))
        tests += [(feature, "missing")] * any(feature not in context for context in contexts)
        tests += [
            (feature, op, v) for v in values if isinstance(v, str) for op in ("==", "!=")[: 1 + negations]
        ]
        tests += [(feature, op, cut) for cut in numbers[:-1] for op in ("<=", ">")]
    return [np.array([satisfies(context, *test) for context in contexts]) for test in tests]


def all_groups(contexts, depth):
    singles, everyone = single_conditions(contexts), np.ones(len(contexts), bool)
    parts = (chosen for length in range(depth + 1) for chosen in combinations(singles, length))
    return np.array([np.logical_and.reduce([everyone, *chosen]) for chosen in parts])


def all_stumps(contexts, actions):
    sides = list(product(range(actions), repeat=2))
    return np.array([np.where(rows, *side) for rows in single_conditions(contexts, False) for side in sides])


def pair_values(groups, hypotheses, gains):
    """`values[g, h]`."""
    return groups @ gains[np.arange(len(gains)), hypotheses].T
