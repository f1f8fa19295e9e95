"""The classes of hypotheses by their names in the settings, and the hypotheses by their stored kinds."""

from oracles.arrays import Data
from oracles.hypotheses.base import Hypothesis, HypothesisClass
from oracles.hypotheses.constants import Constants
from oracles.hypotheses.estimators import Ensemble
from oracles.hypotheses.linear import Linear, LinearModels
from oracles.hypotheses.stumps import Stumps
from oracles.hypotheses.trees import Tree, Trees

HYPOTHESIS_CLASSES: dict[str, HypothesisClass] = {
    "constants": Constants(),
    "stumps": Stumps(),
    "trees": Trees(),
    "linear": LinearModels(),
}

_KINDS: tuple[type[Hypothesis], ...] = (Tree, Linear, Ensemble)


def hypothesis_from_data(data: Data) -> Hypothesis:
    """The inverse of any hypothesis's `to_data`."""
    return {kind.kind: kind for kind in _KINDS}[data["kind"]].from_data(data)
