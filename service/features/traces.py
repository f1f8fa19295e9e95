"""The values that only some erased rounds held, and how to tell that something still names one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from oracles.arrays import Data
from oracles.conditions import Condition, spell
from oracles.table import Context, Value, cell
from oracles.tags import tag_of
from service.features.reader import FeatureReader
from service.features.times import write_days

_SEPARATORS = str.maketrans(",{}()`:", " " * 7)


@dataclass
class Traces:
    """By feature, the values as they were sent; and the features that no other round has."""

    values: dict[str, set[Value]]
    features: set[str]
    cells: defaultdict[str, set[float]] = field(default_factory=lambda: defaultdict(set))
    """Those values as they are read, once `read` has been called."""

    @classmethod
    def of(cls, erased: Iterable[Context]) -> "Traces":
        """All that these contexts hold."""
        values: dict[str, set[Value]] = {}
        for context in erased:
            for feature, value in context.items():
                values.setdefault(feature, set()).add(value)
        return cls(values, set(values))

    def to_data(self) -> Data:
        """Plain data."""
        return {"values": {name: [*own] for name, own in self.values.items()}, "features": [*self.features]}

    @classmethod
    def from_data(cls, data: Data) -> "Traces":
        """The inverse of `to_data`."""
        return cls({name: set(own) for name, own in data["values"].items()}, set(data["features"]))

    def spare(self, kept: Sequence[Context]) -> None:
        """Leave out what other contexts hold too."""
        for feature, own in self.values.items():
            if own and (held := {context[feature] for context in kept if feature in context}):
                own -= held
                self.features.discard(feature)

    def read(self, reader: FeatureReader) -> "Traces":
        """A copy with its `cells`."""
        traces = Traces(self.values, self.features)
        for feature, own in self.values.items():
            traces.cells[feature] = {cell(reader.reading(feature, value).value) for value in own}
        return traces

    def are_in(self, data: Any) -> bool:
        """Whether the plain data of a group or a rule has such a feature, or a condition on such a value."""
        if isinstance(data, dict) and "op" in data:
            condition = Condition.from_data(data)
            own = self.cells.get(condition.feature, set())
            return self.has_feature(condition.feature) or not own.isdisjoint(map(cell, condition.values))
        if isinstance(data, dict | list | tuple):
            return any(map(self.are_in, data.values() if isinstance(data, dict) else data))
        return isinstance(data, str) and data in self.features

    def has_feature(self, feature: str) -> bool:
        """Whether it is one of the features, or is derived from one."""
        return feature in self.features or feature.rpartition(".")[0] in self.features

    def words(self, reader: FeatureReader) -> list[str]:
        """Each way in which a group's name could show one of them."""
        words = self.features | {tag.text for tag in map(tag_of, self.features) if tag}
        for feature, own in self.values.items():
            for value in own:
                reading = reader.reading(feature, value)
                day = write_days(float(reading.value)) if reading.kind == "time" else None
                words |= {spell(value), spell(reading.value), day or spell(value)}
        return sorted(word for word in words if word.strip())


def names_any(name: str, words: Sequence[str]) -> bool:
    """Whether a group's name has one of the words, and not merely as part of a longer one."""
    padded = f" {name.translate(_SEPARATORS)} "
    return any(f" {word.translate(_SEPARATORS)} " in padded for word in words if word in name)
