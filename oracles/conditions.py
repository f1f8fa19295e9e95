"""A condition on one feature: the building block of readable groups and rules."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf, isnan, nextafter
from typing import Literal, NamedTuple, get_args

import numpy as np

from oracles.arrays import Bools, Data
from oracles.checks import require
from oracles.table import LARGEST_NUMBER, Table, Value, cell
from oracles.tags import EMPTY_LIST, FILLED_LIST, HELD, tag_of

Operator = Literal["==", "!=", "<", "<=", ">", ">=", "in", "not in", "missing"]

ORDERED = ("<", "<=", ">", ">=")

_OPERATORS = get_args(Operator)
_SIGNS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}
_LIST_STATES: dict[object, str] = {EMPTY_LIST: "is empty", FILLED_LIST: "is not empty"}


class Interval(NamedTuple):
    """The cells from `low` to `high`, both included."""

    low: float
    high: float


def spell(value: Value) -> str:
    """A value as people write it: 30, not 30.0."""
    if isinstance(value, str):
        return value
    return str(int(value)) if value == int(value) and abs(value) < 1e16 else repr(float(value))


@dataclass(frozen=True)
class Condition:
    """A missing value satisfies `missing` and nothing else. Text satisfies no order comparison."""

    feature: str
    op: Operator
    value: Value | tuple[Value, ...] | None = None

    @property
    def negated(self) -> bool:
        """Whether a value that is present must lie outside `intervals`, not inside one."""
        return self.op in ("!=", "not in")

    @property
    def values(self) -> tuple[Value, ...]:
        """The values that it names."""
        return self.value if isinstance(self.value, tuple) else () if self.value is None else (self.value,)

    @property
    def intervals(self) -> list[Interval]:
        """The cells that the condition speaks of."""
        if self.value is None:
            return []
        if isinstance(self.value, tuple):
            return [Interval(cell(value), cell(value)) for value in self.value]
        at = cell(self.value)
        if self.op in ("<", "<="):
            return [Interval(-inf, at if self.op == "<=" else nextafter(at, -inf))]
        if self.op in (">", ">="):
            return [Interval(at if self.op == ">=" else nextafter(at, inf), LARGEST_NUMBER)]
        return [Interval(at, at)]

    def holds(self, table: Table) -> Bools:
        """Which rows satisfy the condition."""
        cells = table.column(self.feature)
        if self.op == "missing":
            return np.isnan(cells)
        inside = np.zeros(len(cells), bool)
        for low, high in self.intervals:
            inside |= cells == low if low == high else (cells >= low) & (cells <= high)
        return ~inside & ~np.isnan(cells) if self.negated else inside

    def __str__(self) -> str:
        tag = tag_of(self.feature)
        if tag and (self.op, self.value) in (("==", HELD), ("missing", None)):
            return f"{tag.list_name} {'has' if self.op == '==' else 'lacks'} {tag.text}"
        if self.op == "==" and self.value in _LIST_STATES:
            return f"{self.feature} {_LIST_STATES[self.value]}"
        if self.value is None:
            return f"{self.feature} is missing"
        if isinstance(self.value, tuple):
            return f"{self.feature} {self.op} {{{', '.join(map(spell, self.value))}}}"
        return f"{self.feature} {_SIGNS.get(self.op, self.op)} {spell(self.value)}"

    def to_data(self) -> Data:
        """The form that the API uses in `where`."""
        data: Data = {"feature": self.feature, "op": self.op}
        if self.value is not None:
            data["value"] = list(self.value) if isinstance(self.value, tuple) else self.value
        return data

    @classmethod
    def from_data(cls, data: Data) -> "Condition":
        """The inverse of `to_data`."""
        value = data.get("value")
        condition = cls(data["feature"], data["op"], tuple(value) if isinstance(value, list) else value)
        require(isinstance(condition.feature, str) and condition.op in _OPERATORS, "a condition")
        require(
            all(isinstance(own, str) or not isnan(own) for own in condition.values), "a condition's value"
        )
        return condition


def describe(conditions: Sequence[Condition]) -> str:
    """A conjunction in words, with a lower and an upper bound that stand together read as one range."""
    words: list[str] = []
    for before, condition in zip((None, *conditions), conditions, strict=False):
        follows = before and before.feature == condition.feature and condition.op in ("<", "<=")
        if follows and before and before.op in (">", ">=") and isinstance(before.value, float | str):
            words[-1] = f"{spell(before.value)} {'<' if before.op == '>' else '≤'} {condition}"
        else:
            words.append(str(condition))
    return " and ".join(words) or "everyone"


def in_order(conditions: Iterable[Condition]) -> tuple[Condition, ...]:
    """One order for a conjunction's conditions, whatever the order given. Lower bounds come first."""
    return tuple(sorted(conditions, key=lambda c: (c.feature, c.op not in (">", ">="), str(c))))
