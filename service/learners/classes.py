"""From a model's settings to the G, the H and the oracle that they name."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from oracles.groups.base import GroupClass
from oracles.groups.conjunctions import Conjunction
from oracles.groups.registry import GROUP_CLASSES
from oracles.hypotheses.base import HypothesisClass
from oracles.hypotheses.registry import HYPOTHESIS_CLASSES
from oracles.pairs import Pair
from oracles.problem import Oracle, Problem
from oracles.search.registry import ORACLES
from service.errors import BadValue
from service.settings import ModelSettings

_Choice = TypeVar("_Choice")


class Classes(NamedTuple):
    """Where to search, and how."""

    groups: GroupClass
    hypotheses: HypothesisClass
    oracle: Oracle

    @classmethod
    def of(
        cls,
        settings: ModelSettings,
        groups: str = "conjunctions",
        hypotheses: str = "trees",
        oracle: str = "alternating",
    ) -> "Classes":
        """What the settings name, or where they are silent, the algorithm's own choices."""
        features = None if settings.group_features is None else frozenset(settings.group_features)
        group_class = choose(GROUP_CLASSES, settings.group_class or groups, "group_class")
        return cls(
            group_class(features, playable_groups(settings)),
            choose(HYPOTHESIS_CLASSES, settings.hypotheses or hypotheses, "hypotheses"),
            choose(ORACLES, settings.oracle or oracle, "oracle"),
        )

    def search(self, problem: Problem, rng: np.random.Generator) -> Pair:
        """One call to the (G, H) oracle."""
        return self.oracle(problem, self.groups, self.hypotheses, rng)


def playable_groups(settings: ModelSettings) -> tuple[Conjunction, ...]:
    """The declared groups that may change an action: those that use inputs alone."""
    groups = (Conjunction(group.conditions(), group.name) for group in settings.groups)
    return tuple(g for g in groups if all(settings.role(feature) == "input" for feature in g.features))


def choose(choices: Mapping[str, _Choice], name: str, field: str) -> _Choice:
    """Look up a setting's value, in the singular or the plural."""
    for spelling in (name, name + "s"):
        if spelling in choices:
            return choices[spelling]
    raise BadValue(field, f"There is no {field} called {name!r}. Choose from: {', '.join(choices)}.")
