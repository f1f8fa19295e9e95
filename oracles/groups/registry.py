"""The classes of groups by their names in the settings, and the groups by their stored kinds."""

from oracles.arrays import Data
from oracles.groups.base import Group, GroupClass
from oracles.groups.conjunctions import Conjunction, Conjunctions

GROUP_CLASSES: dict[str, type[GroupClass]] = {
    "conjunctions": Conjunctions,
}

_KINDS: tuple[type[Group], ...] = (Conjunction,)


def group_from_data(data: Data) -> Group:
    """The inverse of any group's `to_data`."""
    return {kind.kind: kind for kind in _KINDS}[data["kind"]].from_data(data)
