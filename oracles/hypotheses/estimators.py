"""A linear or tree-based scikit-learn estimator as a class of hypotheses, with its fits kept as data."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from oracles import slow_imports
from oracles.arrays import Data, Floats
from oracles.bins import Sample
from oracles.checks import bounded, numbers, require
from oracles.hypotheses.base import Hypothesis, HypothesisClass
from oracles.hypotheses.linear import NEVER, Linear, Scorer, or_constant
from oracles.hypotheses.trees import Tree
from oracles.inputs import Inputs
from oracles.losses.squared import Levels
from oracles.table import Table

_INPUT, _CUT, _LEFT, _RIGHT, _SCORES = range(5)


class NotData(ValueError):
    """A fitted estimator that plain numbers cannot stand for."""


@dataclass(frozen=True)
class Ensemble(Scorer):
    """The sum of some trees' scores. A node is its input, cut, children (-1 at a leaf) and scores."""

    kind: ClassVar[str] = "ensemble"
    trees: tuple[tuple[tuple[float, ...], ...], ...]

    def scores(self, vectors: Floats) -> Floats:
        vectors = vectors.astype(np.float32).astype(np.float64)  # as scikit-learn's trees see them
        scores, rows = np.zeros((len(vectors), len(self.intercepts))), np.arange(len(vectors))
        for nodes in self._arrays:
            at = nodes[np.zeros_like(rows)]
            while (inner := at[:, _LEFT] >= 0).any():
                left = vectors[rows[inner], at[inner, _INPUT].astype(int)] <= at[inner, _CUT]
                at[inner] = nodes[np.where(left, at[inner, _LEFT], at[inner, _RIGHT]).astype(int)]
            scores += at[:, _SCORES:]
        return scores

    def times(self, factors: Floats) -> Self:
        trees = (np.column_stack([own[:, :_SCORES], own[:, _SCORES:] * factors]) for own in self._arrays)
        return replace(self, trees=tuple(tuple(map(tuple, nodes.tolist())) for nodes in trees))

    @cached_property
    def _arrays(self) -> list[Floats]:
        return [np.array(nodes) for nodes in self.trees]

    def describe(self, labels: Sequence[str]) -> str:
        trees = "a decision tree" if len(self.trees) == 1 else f"{len(self.trees)} decision trees"
        return f"follow {trees} on {', '.join(sorted(self.inputs.features))}"

    def to_data(self) -> Data:
        numbers = {"intercepts": list(self.intercepts), "trees": [nodes.tolist() for nodes in self._arrays]}
        return {"kind": self.kind, "inputs": self.inputs.to_data(), **numbers}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        inputs, intercepts = Inputs.from_data(data["inputs"]), cls.read_intercepts(data)
        for tree in data["trees"]:
            nodes = numbers(tree, "an ensemble's nodes", (None, _SCORES + len(intercepts)))
            inner = np.flatnonzero(nodes[:, _LEFT] >= 0)
            bounded(nodes[inner, _INPUT], "an ensemble's inputs", 0, len(inputs) - 1)
            children = bounded(nodes[inner, _LEFT:_SCORES], "an ensemble's links", 0, len(nodes) - 1)
            require((children >= inner[:, None] + 1).all(), "the order of an ensemble's nodes")
        trees = tuple(tuple(map(tuple, nodes)) for nodes in data["trees"])
        return cls(inputs, tuple(intercepts.tolist()), trees)


@dataclass(frozen=True)
class Estimators(HypothesisClass):
    """The fits of one estimator, and the constants.

    A regressor learns each action's gain. A classifier sees each row once for each action, weighted by that
    action's gain over the row's worst, so it must take `sample_weight`.
    """

    estimator: Any
    levels: Levels | None = None
    """With these a regressor learns the numbers themselves."""

    def on_levels(self, levels: Levels) -> HypothesisClass:
        return replace(self, levels=levels)

    @property
    def is_classifier(self) -> bool:
        """Whether it could not learn a number."""
        with slow_imports.one_at_a_time:
            from sklearn.base import is_classifier

        return bool(is_classifier(self.estimator))

    def fit(self, sample: Sample, gains: Floats, rng: np.random.Generator) -> Hypothesis:
        inputs, weights = Inputs.fit(sample), gains - gains.min(axis=1, keepdims=True)
        if not len(inputs) or weights.any(axis=0).sum() < 2:
            return Tree(int(gains.sum(axis=0).argmax()))
        if self.levels:
            scorer = self._fit(inputs, sample.table, self.levels.targets(gains)[0][:, None], rng)[0]
            return or_constant(scorer.rounded(self.levels), sample, gains)
        return or_constant(self._fit(inputs, sample.table, weights, rng)[0], sample, gains)

    def verify(self) -> None:
        """Raise `NotData` unless, on a trial, the stored numbers act as the fitted estimator does."""
        rng = np.random.default_rng(0)
        table = Table(("a", "b"), rng.normal(size=(90, 2)), {})
        for actions in (2, 3):
            weights = np.exp(table.cells @ rng.normal(size=(2, actions)))
            stored, own_actions = self._fit(Inputs.fit(Sample.of(table)), table, weights, rng)
            if np.mean(stored.act(table) == own_actions()) < 0.95:
                raise NotData("its predictions are not those of its coefficients, nor the mean of its trees")

    def _fit(
        self, inputs: Inputs, table: Table, weights: Floats, rng: np.random.Generator
    ) -> tuple[Scorer, Any]:
        """The fit as data, and a function that gives the estimator's own actions on the rows."""
        with slow_imports.one_at_a_time:
            from sklearn.base import clone
            from sklearn.exceptions import ConvergenceWarning

        def fresh() -> Any:
            model = clone(self.estimator)
            seeded = "random_state" in model.get_params()
            return model.set_params(random_state=int(rng.integers(2**31))) if seeded else model

        vectors, actions = inputs.of(table), weights.shape[1]
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            if self.is_classifier:
                rows, classes = np.nonzero(weights)
                model = fresh().fit(vectors[rows], classes, sample_weight=weights[rows, classes])
                return _stored(inputs, [(model, model.classes_)], actions), lambda: model.predict(vectors)
            fits = [(fresh().fit(vectors, weights[:, action]), [action]) for action in range(actions)]
        return _stored(inputs, fits, actions), lambda: np.argmax([m.predict(vectors) for m, _ in fits], 0)


def _stored(inputs: Inputs, fits: Sequence[tuple[Any, Sequence[int]]], actions: int) -> Scorer:
    """One hypothesis from fitted estimators, each with the actions that it scores."""
    intercepts, slopes, trees = np.full(actions, NEVER), np.zeros((actions, len(inputs))), []
    for model, scored in fits:
        intercepts[scored] = 0
        if hasattr(model, "coef_"):
            coefficients = np.atleast_2d(model.coef_)
            scored = scored[-len(coefficients) :]  # between two classes, only the second has a score
            slopes[scored], intercepts[scored] = coefficients[: len(scored)], model.intercept_
            continue
        members = getattr(model, "estimators_", [model])
        if not all(hasattr(member, "tree_") for member in members):
            raise NotData("it has no `coef_`, no `tree_`, and no list of trees in `estimators_`")
        for tree in (member.tree_ for member in members):
            scores = np.zeros((tree.node_count, actions))
            scores[:, scored] = tree.value[:, 0] / len(members)
            nodes = [tree.feature, tree.threshold, tree.children_left, tree.children_right, scores]
            trees.append(tuple(map(tuple, np.column_stack(nodes).tolist())))
    if trees:
        return Ensemble(inputs, tuple(intercepts.tolist()), tuple(trees))
    return Linear.of(inputs, intercepts, slopes)
