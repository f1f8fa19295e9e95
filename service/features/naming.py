"""Groups and rules in the user's own terms: dates as dates, and each category in its commonest spelling."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from oracles.arrays import Data
from oracles.conditions import Condition, describe
from oracles.groups.base import Group
from oracles.groups.registry import group_from_data
from oracles.hypotheses.base import Hypothesis
from oracles.hypotheses.registry import hypothesis_from_data
from oracles.pairs import Pair
from oracles.table import Value
from service.features.durations import write_duration
from service.features.reader import Kind, read_text
from service.features.times import write_days


class ColumnNames(NamedTuple):
    """How one feature's values are shown."""

    kind: Kind
    whole: bool
    spellings: dict[Value, str]


class Naming:
    """What it gives is for showing.

    `FeatureReader.condition` turns a shown condition back into a usable one.
    """

    def __init__(self, columns: Mapping[str, ColumnNames]) -> None:
        self._columns = columns
        self._names: dict[tuple[Group, str], str] = {}

    def condition(self, condition: Condition) -> Condition:
        """The same rounds' condition. Among whole numbers or dates, `> 14` is `≥ 15`, whoever found it."""
        column, value = self._columns.get(condition.feature), condition.value
        if column is None or value is None:
            return condition
        if isinstance(value, tuple):
            return replace(condition, value=tuple(_shown(column, item) for item in value))
        steps = column.whole and column.kind in ("number", "time")
        if (
            steps
            and condition.op == ">"
            and isinstance(value, float)
            and value % 1 == 0
            and abs(value) < 1e15
        ):
            condition, value = replace(condition, op=">="), value + 1
        return replace(condition, value=_shown(column, value))

    def group(self, group: Group) -> Group:
        """The group with every condition shown. A name that a user gave it stays."""
        return group_from_data(self._within(group.to_data()))

    def rule(self, hypothesis: Hypothesis) -> Hypothesis:
        """The hypothesis with every condition shown."""
        return hypothesis_from_data(self._within(hypothesis.to_data()))

    def pair(self, pair: Pair) -> Pair:
        """Both."""
        return Pair(self.group(pair.group), self.rule(pair.hypothesis))

    def name(self, group: Group) -> str:
        """A group in words."""
        if (key := (group, str(group))) not in self._names:
            self._names[key] = str(self.group(group))
        return self._names[key]

    def to_data(self) -> Data:
        """Plain data."""
        return {name: [*own[:2], [*map(list, own.spellings.items())]] for name, own in self._columns.items()}

    @classmethod
    def from_data(cls, data: Data) -> "Naming":
        """The inverse of `to_data`."""
        return cls(
            {name: ColumnNames(kind, whole, dict(shown)) for name, (kind, whole, shown) in data.items()}
        )

    def _within(self, data: Any) -> Any:
        if isinstance(data, list):
            return [*map(self._within, data)]
        if not isinstance(data, dict):
            return data
        if "op" in data:
            return self.condition(Condition.from_data(data)).to_data()
        if data.get("where") and data["name"] == describe([*map(Condition.from_data, data["where"])]):
            data = data | {"name": None}
        return {key: self._within(item) for key, item in data.items()}


def _shown(column: ColumnNames, value: Value) -> Value:
    if value in column.spellings:
        return column.spellings[value]
    if isinstance(value, str) or column.kind in ("number", "category"):
        return value
    text = write_days(value) if column.kind == "time" else write_duration(value)
    return text if text and read_text(text).value == value else value
