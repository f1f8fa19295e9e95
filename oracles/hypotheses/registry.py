"""The classes of hypotheses by their names in the settings, and the hypotheses by their stored kinds."""

from oracles.arrays import Data
from oracles.hypotheses.base import Hypothesis, HypothesisClass
from oracles.hypotheses.trees import Tree, Trees

HYPOTHESIS_CLASSES: dict[str, HypothesisClass] = {
    "trees": Trees(),
}

_KINDS: tuple[type[Hypothesis], ...] = (Tree,)


def hypothesis_from_data(data: Data) -> Hypothesis:
    """The inverse of any hypothesis's `to_data`."""
    return {kind.kind: kind for kind in _KINDS}[data["kind"]].from_data(data)
