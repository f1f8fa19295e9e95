"""The minimum of a smooth convex function, by L-BFGS (Nocedal, 1980).

SciPy's takes longer to import than a small file takes to learn.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from oracles.arrays import Floats

_MEMORY, _MOST_STEPS, _HALVINGS = 10, 1000, 40


def minimum(objective: Callable[[Floats], tuple[float, Floats]], size: int, tolerance: float) -> Floats:
    """From 0, until no part of the gradient exceeds `tolerance`. `objective` also gives the gradient."""
    point, steps = np.zeros(size), deque[tuple[Floats, Floats]](maxlen=_MEMORY)
    value, gradient = objective(point)
    for _ in range(_MOST_STEPS):
        if np.abs(gradient).max() <= tolerance:
            break
        move = -_scaled(gradient, steps)
        for _ in range(_HALVINGS):
            new_value, new_gradient = objective(point + move)
            if new_value <= value + 1e-4 * (gradient @ move):
                break
            move /= 2
        else:
            break
        if (change := new_gradient - gradient) @ move > 0:
            steps.append((move, change))
        point, value, gradient = point + move, new_value, new_gradient
    return point


def _scaled(gradient: Floats, steps: deque[tuple[Floats, Floats]]) -> Floats:
    """The gradient over the curvature that some moves and their changes of gradient have shown."""
    if not steps:
        return gradient / float(np.sqrt(gradient @ gradient))
    scaled, shares = gradient.copy(), []
    for move, change in reversed(steps):
        shares.append(move @ scaled / (move @ change))
        scaled -= shares[-1] * change
    move, change = steps[-1]
    scaled *= move @ change / (change @ change)
    for move, change in steps:
        scaled += (shares.pop() - change @ scaled / (move @ change)) * move
    return scaled
