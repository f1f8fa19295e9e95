"""Small decision trees, fitted by scikit-learn and kept as nested conditions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from oracles import slow_imports
from oracles.arrays import Data, Floats, Ints
from oracles.bins import FIRST_CATEGORY, MISSING, Sample
from oracles.checks import whole
from oracles.conditions import Condition, describe
from oracles.hypotheses.base import Hypothesis, HypothesisClass
from oracles.losses.squared import Levels
from oracles.table import Table

_Leaf = tuple[str, tuple[Condition, ...]]
"""An action in words, and the conditions that hold on the way to it."""


@dataclass(frozen=True)
class Split:
    """A question in a tree. Each answer leads to another question or to an action."""

    condition: Condition
    yes: "Split | int"
    no: "Split | int"


@dataclass(frozen=True)
class Tree(Hypothesis):
    """A decision tree. A constant is one with no split, and a stump has one."""

    kind: ClassVar[str] = "tree"
    root: Split | int

    def fold(self, leaf: Callable[[int], Any], split: Callable[[Condition, Any, Any], Any]) -> Any:
        """Combine the tree from its leaves up."""

        def visit(node: Split | int) -> Any:
            if isinstance(node, Split):
                return split(node.condition, visit(node.yes), visit(node.no))
            return leaf(node)

        return visit(self.root)

    def act(self, table: Table) -> Ints:
        actions = self.fold(int, lambda condition, yes, no: np.where(condition.holds(table), yes, no))
        return np.full(len(table), actions, np.int64)

    @property
    def highest_action(self) -> int:
        return int(self.fold(int, lambda _, yes, no: max(yes, no)))

    def describe(self, labels: Sequence[str]) -> str:
        """The leaves in turn. The first whose conditions hold decides, so none needs a negation."""

        def joined(test: Condition, yes: list[_Leaf], no: list[_Leaf]) -> list[_Leaf]:
            return no if yes == no else [*((words, (test, *tests)) for words, tests in yes), *no]

        *leaves, (last, _) = self.fold(lambda action: [(labels[action], ())], joined)
        if not leaves:
            return f"always {last}"
        return ", otherwise ".join([*(f"{words} if {describe(tests)}" for words, tests in leaves), last])

    def to_data(self) -> Data:
        return {"kind": self.kind, "root": self.fold(int, lambda test, yes, no: [test.to_data(), yes, no])}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        def build(node: Any) -> Split | int:
            if isinstance(node, int):
                return whole(node, "a tree's action")
            return Split(Condition.from_data(node[0]), build(node[1]), build(node[2]))

        return cls(build(data["root"]))


@dataclass(frozen=True)
class Trees(HypothesisClass):
    """Trees up to `depth`: one regression tree on all actions' gains, whose leaves take the best action.

    Regression is what lets gains be negative, zero or all for one action, which classifiers refuse.
    The tree is greedy, so this oracle is a heuristic.
    """

    depth: int = 3
    least_leaf: int = 1
    least_evidence: float = 0.0
    """A split must separate the gains by this many standard errors."""
    levels: Levels | None = None
    """With these the tree is fitted to the numbers themselves, and each leaf takes the nearest level."""

    def on_levels(self, levels: Levels) -> HypothesisClass:
        return replace(self, levels=levels)

    def fit(self, sample: Sample, gains: Floats, rng: np.random.Generator) -> Hypothesis:
        with slow_imports.one_at_a_time:
            from sklearn import config_context
            from sklearn.tree import DecisionTreeRegressor

        if not len(sample) or not sample.bins.columns:
            return Tree(int(gains.sum(axis=0).argmax()))
        inputs, columns, codes = _inputs(sample)
        ties = np.random.RandomState(rng.bit_generator)  # seeding a new one takes longer than a small fit
        targets, weights = gains - gains.mean(axis=1, keepdims=True), None
        if self.levels:
            targets, weights = self.levels.targets(gains)
            variance = float(np.cov(targets, aweights=weights, ddof=0))
        else:
            variance = float(targets.var(axis=0).mean())
        model = DecisionTreeRegressor(
            max_depth=self.depth,
            min_samples_leaf=self.least_leaf,
            min_impurity_decrease=self.least_evidence**2 * variance / len(sample),
            random_state=ties,
        )
        with config_context(skip_parameter_validation=True):
            fitted = model.fit(inputs, targets, weights, check_input=False).tree_
        left, right, values = fitted.children_left, fitted.children_right, fitted.value[:, :, 0]
        actions = self.levels.nearest(values[:, 0]) if self.levels else values.argmax(1)

        def build(node: int) -> Split | int:
            if left[node] < 0:
                return int(actions[node])
            yes, no = build(right[node]), build(left[node])
            if yes == no:
                return yes
            column, code = sample.bins.columns[columns[fitted.feature[node]]], codes[fitted.feature[node]]
            if code == MISSING:
                return Split(Condition(column.feature, "missing"), yes, no)
            if code < column.first_range:
                return Split(
                    Condition(column.feature, "==", column.categories[code - FIRST_CATEGORY]), yes, no
                )
            cut = column.cuts[int(fitted.threshold[node]) - column.first_range]
            return Split(Condition(column.feature, ">", cut), yes, no)

        return Tree(build(0))


def _inputs(sample: Sample) -> tuple[Any, list[int], list[int]]:
    """Indicators of categories and of missing, and each number's bin; then each one's column and bin."""
    columns, codes, ordered = [], [], []
    for at, column in enumerate(sample.bins.columns):
        own = [MISSING] * column.gaps + list(range(FIRST_CATEGORY, column.first_range + bool(column.cuts)))
        columns += [at] * len(own)
        codes += own
        ordered += [code == column.first_range for code in own]
    cells, wanted = sample.codes.T[columns], np.array(codes, np.uint8)[:, None]
    inputs = (cells == wanted).astype(np.float32)
    inputs[ordered] = np.maximum(cells[ordered], wanted[ordered])
    return inputs.T, columns, codes
