"""The group that a classifier with a "defer" action picks out."""

from dataclasses import dataclass
from typing import ClassVar, Self

from oracles.arrays import Bools, Data
from oracles.checks import whole
from oracles.conditions import Condition
from oracles.groups.base import Conjunction, Group
from oracles.hypotheses.base import Hypothesis
from oracles.hypotheses.linear import Scorer
from oracles.hypotheses.registry import hypothesis_from_data
from oracles.hypotheses.trees import Tree
from oracles.table import Table

_Paths = list[list[tuple[Condition, bool]]]


@dataclass(frozen=True)
class Derived(Group):
    """The contexts on which the classifier does not defer. For a tree, that is a union of its leaves."""

    kind: ClassVar[str] = "derived"
    classifier: Hypothesis
    defer: int

    @classmethod
    def of(cls, classifier: Hypothesis, defer: int) -> Group:
        """The group, as a conjunction if it is one."""
        group = cls(classifier, defer)
        paths = group._paths()
        if paths is not None and len(paths) == 1 and all(holds for _, holds in paths[0]):
            return Conjunction.tidy([condition for condition, _ in paths[0]])
        return group

    def holds(self, table: Table) -> Bools:
        rows: Bools = self.classifier.act(table) != self.defer
        return rows

    @property
    def features(self) -> frozenset[str]:
        if isinstance(self.classifier, Scorer):
            return self.classifier.inputs.features
        return frozenset(condition.feature for path in self._paths() or () for condition, _ in path)

    def __str__(self) -> str:
        paths = self._paths()
        if paths is None:
            return f"those picked by a model of {', '.join(sorted(self.features))}"
        words = [" and ".join(str(c) if holds else f"not ({c})" for c, holds in path) for path in paths]
        return ", or ".join(words) or "nobody"

    def to_data(self) -> Data:
        rule = {"classifier": self.classifier.to_data(), "defer": self.defer}
        return {"kind": self.kind, "name": str(self), "where": None, **rule}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        return cls(hypothesis_from_data(data["classifier"]), whole(data["defer"], "the action that defers"))

    def _paths(self) -> _Paths | None:
        """For a tree, the answers that lead to each part of the group."""

        def split(condition: Condition, yes: _Paths, no: _Paths) -> _Paths:
            if yes == no:
                return yes
            return [[(condition, side is yes), *path] for side in (yes, no) for path in side]

        if not isinstance(self.classifier, Tree):
            return None
        paths: _Paths = self.classifier.fold(lambda action: [] if action == self.defer else [[]], split)
        return paths
