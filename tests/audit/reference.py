"""Regret counted by brute force from plain rows, as a client would. It shares no code with the audit."""

import operator
from typing import NamedTuple

import pytest

_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Row(NamedTuple):
    context: dict
    label: int
    served: int
    baseline: int | None = None


def satisfies(context, feature, op, value=None):
    own = context.get(feature)
    if op == "missing" or own is None:
        return op == "missing" and own is None
    if op in _ORDER:
        return not isinstance(own, str) and _ORDER[op](own, value)
    found = own in value if op.endswith("in") else own == value
    return found == (op in ("==", "in"))


def best_loss(rows, loss, categorical=(), ignored=()):
    def least(side):
        return min(sum(costs[row.label] for row in side) for costs in loss)

    values = {item for row in rows for item in row.context.items() if item[1] is not None}
    best = least(rows)
    for feature, value in values:
        ops = ["=="] if isinstance(value, str) or feature in categorical else ["<=", ">="]
        for op in [] if feature in ignored else ops:
            sides = [], []
            for row in rows:
                sides[satisfies(row.context, feature, op, value)].append(row)
            best = min(best, least(sides[0]) + least(sides[1]))
    return best


def assert_counted_right(group, rows, loss, **roles):
    inside = [row for row in rows if all(satisfies(row.context, **item) for item in group["where"])]
    served, best = sum(loss[row.served][row.label] for row in inside), best_loss(inside, loss, **roles)
    baselines = [loss[row.baseline][row.label] for row in inside if row.baseline is not None]
    expected = {
        "rounds": len(inside),
        "loss": served,
        "best_loss": best,
        "regret": served - best,
        "baseline_rounds": len(baselines),
        "baseline_loss": sum(baselines) if baselines else None,
    }
    assert {name: group[name] for name in expected} == pytest.approx(expected, abs=1e-8), group["name"]
