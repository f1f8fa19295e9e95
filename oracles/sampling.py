"""A sample that keeps the rows which tell most."""

import numpy as np

from oracles.arrays import Floats, Ints


def weighted_sample(surprises: Floats, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Up to about `size` rows, and how many each stands for. Half the room goes by surprise."""
    wanted = surprises + surprises.mean() + 1e-9
    chances = np.ones(len(wanted)) if len(wanted) <= size else np.minimum(size * wanted / wanted.sum(), 1)
    rows = np.flatnonzero(rng.random(len(wanted)) < chances)
    return rows, 1 / chances[rows]
