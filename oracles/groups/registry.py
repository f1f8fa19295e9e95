"""The classes of groups by their names in the settings, and the groups by their stored kinds."""

from oracles.arrays import Data
from oracles.groups.base import Conjunction, Group, GroupClass
from oracles.groups.conjunctions import Conjunctions
from oracles.groups.declared import Declared
from oracles.groups.derived import Derived
from oracles.groups.thresholds import LinearThreshold, LinearThresholds

GROUP_CLASSES: dict[str, type[GroupClass]] = {
    "declared": Declared,
    "conjunctions": Conjunctions,
    "linear_thresholds": LinearThresholds,
}

_KINDS: tuple[type[Group], ...] = (Conjunction, LinearThreshold, Derived)


def group_from_data(data: Data) -> Group:
    """The inverse of any group's `to_data`."""
    return {kind.kind: kind for kind in _KINDS}[data["kind"]].from_data(data)
