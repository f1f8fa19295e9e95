"""Perturbation matrices Γ, which have a row for each pair and are therefore never built.

An implementable matrix is known by its datasets: Γ[pair, j] is the pair's weighted regret on the made-up
rounds of dataset j. So Γ[pair] · ν is the pair's value on some contexts with the right gains, which an oracle
can add to the history.
"""

from abc import ABC, abstractmethod

import numpy as np

from oracles.arrays import Floats
from oracles.table import Table
from service.learners.paper.totals import inputs_of
from service.model.settings import ModelSettings


class Matrix(ABC):
    """Γ, as the contexts in `table` and a way to give them gains."""

    table: Table
    columns: int

    @abstractmethod
    def gains(self, noise: Floats) -> Floats:
        """Gains under which each pair's value on `table` is Γ[pair] · noise."""


class Transductive(Matrix):
    """A column for each (context, action, label), in that order, holding each pair's regret in that round.

    It is implementable with one round a column, and 1-approximable on these contexts.
    """

    def __init__(self, table: Table, loss: Floats) -> None:
        self.table, self.columns, self._loss = table, len(table) * loss.size, loss

    def gains(self, noise: Floats) -> Floats:
        weights = noise.reshape(-1, *self._loss.shape)
        gains: Floats = (weights * self._loss).sum(axis=(1, 2))[:, None] - weights.sum(axis=1) @ self._loss.T
        return gains


class Datasets(Matrix):
    """The matrix in the settings. Raises `BadValue` for an action or a label that the model lacks."""

    def __init__(self, settings: ModelSettings) -> None:
        datasets, labels = settings.algorithm_options.matrix, settings.label_set
        examples = [example for dataset in datasets for example in dataset]
        self.table = Table.of([inputs_of(example.context, settings) for example in examples])
        self.columns = len(datasets)
        self._column = np.repeat(np.arange(len(datasets)), [len(dataset) for dataset in datasets])
        rounds = [
            [labels.position(y, "algorithm_options.matrix") for y in (e.action, e.label)] for e in examples
        ]
        regrets = settings.costs.scaled.gains(*np.array(rounds, np.int64).reshape(-1, 2).T)
        self._gains = regrets * np.array([example.weight for example in examples])[:, None]

    def gains(self, noise: Floats) -> Floats:
        gains: Floats = self._gains * noise[self._column, None]
        return gains
