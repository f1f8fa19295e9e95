"""What a hypothesis is, and what an oracle asks of a class of hypotheses."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from oracles.arrays import Bools, Floats, Ints, Storable
from oracles.bins import Bins, Sample
from oracles.losses.squared import Levels
from oracles.table import Table


class Hypothesis(Storable):
    """A rule from contexts to actions."""

    @abstractmethod
    def act(self, table: Table) -> Ints:
        """The action for each row."""

    @property
    @abstractmethod
    def highest_action(self) -> int:
        """No row gets a higher one."""

    @abstractmethod
    def describe(self, labels: Sequence[str]) -> str:
        """The rule in words."""


class HypothesisClass(ABC):
    """A family of hypotheses. `fit` is the paper's H oracle."""

    @abstractmethod
    def fit(self, sample: Sample, gains: Floats, rng: np.random.Generator) -> Hypothesis:
        """A hypothesis with as large a sum of `gains[row, its action]` as can be found.

        Gains have any sign and may all be zero; there may be no rows, or no columns.
        """

    def on_levels(self, levels: Levels) -> "HypothesisClass":
        """The class for actions that are numbers, and gains in squared error."""
        return self

    def size(self, bins: Bins, actions: int) -> int | None:
        """How many hypotheses `listing` has, or None for a class that cannot be listed."""
        return None

    def listing(self, bins: Bins, actions: int) -> list[Hypothesis]:
        """Every hypothesis that the bins can express. Only a class with a `size` has one."""
        raise NotImplementedError

    def reach(self, table: Table, actions: int) -> Bools:
        """For each row, the actions that some hypothesis takes there: all, if the constants are in."""
        return np.ones((len(table), actions), bool)
