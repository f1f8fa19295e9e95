"""What a group is, and what an oracle asks of a class of groups."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints
from oracles.bins import Bins, Sample
from oracles.table import Table

if TYPE_CHECKING:
    from oracles.groups.conjunctions import Conjunction


class Group(ABC):
    """A set of contexts. `str` names it in words, and equal groups compare equal."""

    kind: ClassVar[str]

    @abstractmethod
    def holds(self, table: Table) -> Bools:
        """Which rows belong to the group."""

    @property
    @abstractmethod
    def features(self) -> frozenset[str]:
        """The features that membership depends on."""

    @abstractmethod
    def to_data(self) -> Data:
        """Plain data with `kind`, `name` and `where`, which is None for a group that is no conjunction."""

    @classmethod
    @abstractmethod
    def from_data(cls, data: Data) -> Self:
        """The inverse of `to_data`."""


@dataclass(frozen=True)
class GroupClass(ABC):
    """A family of groups, within what the model's settings allow."""

    features: frozenset[str] | None = None
    """What the groups may use; None for every feature."""
    declared: "tuple[Conjunction, ...]" = ()
    depth: int = 3
    """The most conditions in one group."""

    @abstractmethod
    def best(
        self, sample: Sample, weights: Floats, rng: np.random.Generator, *, standardise: bool = False
    ) -> Group:
        """A group with as large a `score` of its rows' weights as can be found. Weights have any sign."""

    def size(self, bins: Bins) -> int | None:
        """How many groups `listing` has, or None for a class that cannot be listed."""
        return None

    def listing(self, bins: Bins) -> "tuple[list[Conjunction], Ints]":
        """Some parts, and for each group a row of the parts that it intersects, padded with -1.

        Everyone comes first. Only a class with a `size` has a listing.
        """
        raise NotImplementedError


def score(weights: Floats, standardise: bool) -> float:
    """The sum, which the paper maximises; or the sum in standard deviations, which prefers sharp groups."""
    total = float(weights.sum())
    return total / float(np.sqrt(1 + weights @ weights)) if standardise else total
