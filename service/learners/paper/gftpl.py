"""Generalised follow the perturbed leader: Laplace noise through a perturbation matrix."""

from math import sqrt

import numpy as np

from oracles.arrays import Data, Ints
from oracles.bins import Bins
from oracles.enumeration import Enumeration, TooMany
from oracles.problem import Problem
from oracles.search.exact import exact
from oracles.table import Context, Table
from service import limits
from service.errors import BadValue
from service.learners.classes import oracle_refusal
from service.learners.history import History
from service.learners.paper.bench import Bench, new_jobs
from service.learners.paper.game import Advice
from service.learners.paper.ledger import Ledger, inputs_of, row_keys, with_features
from service.learners.paper.matrices import Datasets, Matrix, Transductive
from service.learners.paper.sampled import Sampled, leaders, refusable
from service.learners.player import Player
from service.settings import ModelSettings

STEP = 2.0
"""By default C is this times the square root of Γ's columns, which makes the noise about sqrt(L*)."""


class Gftpl(Sampled):
    """Contexts may be adversarial, given a γ-approximable matrix: such as that of contexts known beforehand.

    The paper bounds each group's regret by the order of sqrt(T_g), with a step from L*, the leader's total.
    That total can be below -1, so the step here uses the sum of its terms' sizes. This is a heuristic: the
    bound in T_g does not follow for groups smaller than the leader's.

    With declared contexts, their sums cover every round. With a matrix alone, the oracle sees the `History`.
    """

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        options, actions = settings.algorithm_options, len(settings.labels)
        contexts = {frozenset(c.items()): c for c in (inputs_of(c, settings) for c in options.contexts)}
        self._known = frozenset(contexts)
        self._ledger = Ledger.blank(Table.of(list(contexts.values())), actions)
        self._places = {key: at for at, key in enumerate(row_keys(self._ledger.table).tolist())}
        if options.matrix:
            Datasets(settings)
        elif not contexts:
            raise BadValue(
                "algorithm_options.contexts",
                "gftpl must know every context beforehand. List them here, give a `matrix`, or use `ftpl`.",
            )
        elif (columns := len(contexts) * actions**2) > limits.MATRIX_COLUMNS:
            raise BadValue(
                "algorithm_options.contexts",
                f"With {actions} labels these contexts give the matrix {columns:,} columns, and the limit is "
                f"{limits.MATRIX_COLUMNS:,}. List fewer, or use `ftpl`.",
            )
        if self.classes.oracle is exact:
            bins = Bins.fit(self._ledger.table, categorical=settings.categorical)
            try:
                Enumeration.of(self.classes.groups, self.classes.hypotheses, bins, actions)
            except TooMany as error:
                raise oracle_refusal(error) from None

    def check(self, context: Context) -> None:
        super().check(context)
        if self._known and frozenset(inputs_of(context, self.settings).items()) not in self._known:
            raise BadValue(
                "context",
                f"This context is not one of the {len(self._known):,} that gftpl was given beforehand. "
                "Add it to `algorithm_options.contexts`, or use `ftpl`, which takes any context.",
            )

    def observe(self, table: Table, labels: Ints, actions: Ints, advice: Advice | None = None) -> None:
        """A round outside the set, which earlier settings let in, is passed over."""
        if not self._known:
            return
        features = self._ledger.table.features
        places = np.array(
            [self._places.get(k, -1) for k in row_keys(with_features(table, features)).tolist()]
        )
        others = [feature for feature in table.features if feature not in features]
        known = (places >= 0) & np.isnan(with_features(table, others).cells).all(axis=1)
        self._ledger.enter(places[known].astype(np.int64), labels[known], actions[known], self.loss)

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        if self._known:
            table = (
                self._ledger.table
            )  # in the history's order of columns, so that no tie is settled by a name
            features = dict.fromkeys(
                [*(f for f in history.features if f in table.positions), *table.features]
            )
            ledger = Ledger(with_features(table, list(features)), self._ledger.sums)
        else:
            ledger = Ledger.of(history, self.settings)
        return new_jobs("gftpl", self, ledger, rng, self.shares_of_calls())

    def inherit(self, earlier: Player, history: History) -> None:
        super().inherit(earlier, history)
        if (
            isinstance(earlier, Gftpl)
            and earlier._known <= self._known
            and np.array_equal(earlier.loss, self.loss)
        ):
            table = with_features(earlier._ledger.table, self._ledger.table.features)
            places = [self._places[key] for key in row_keys(table).tolist()]
            self._ledger.sums[:, places] = earlier._ledger.sums
            if places:
                return
        self.observe(history.table, history.labels, history.actions)

    def memory(self) -> Data:
        return {"sums": self._ledger.sums}

    def load_memory(self, data: Data) -> None:
        self._ledger = Ledger(self._ledger.table, data["sums"])


@refusable
def generalised_leaders(job: Data) -> Data:
    """One unperturbed call to set the step, then some of a refresh's oracle calls."""
    bench = Bench(job)
    options, rng = bench.settings.algorithm_options, bench.rng
    matrix: Matrix = Transductive(bench.ledger.table, bench.settings.scaled_loss)
    if options.matrix:
        matrix = Datasets(bench.settings)
        bench.ledger = bench.ledger.extended(matrix.table)
    sample, gains = bench.sample, bench.ledger.gains
    stakes = bench.record(bench.classes.search(Problem(sample, gains), rng))["stakes"]
    eta = min(1 / options.gamma, (options.step or STEP * sqrt(matrix.columns)) / sqrt(stakes + 1))

    def perturbed() -> Problem:
        noisy = gains.copy()
        noisy[len(gains) - len(matrix.table) :] += matrix.gains(rng.laplace(size=matrix.columns) / eta)
        return Problem(sample, noisy)

    return leaders(bench, perturbed, job["calls"])
