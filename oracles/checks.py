"""Checks on stored numbers.

Compiled loops test no index, so whatever is loaded for them passes here first.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracles.arrays import Floats

LARGEST = 1e100
"""Beyond any weight or sum that is learned, and far enough below the largest float to be multiplied."""

LARGEST_COUNT = 2**53

Shape = Sequence[int | None]
"""The length of each axis, or None for any."""


class Damaged(ValueError):
    """Stored data that no learner could have written."""


def require(holds: object, what: str) -> None:
    """Raise `Damaged` unless something holds of `what`."""
    if not holds:
        raise Damaged(f"{what} cannot be right")


def shaped(array: object, what: str, shape: Shape, dtype: type = np.float64) -> NDArray[Any]:
    """The array, if it has this shape and type."""
    if not isinstance(array, np.ndarray) or not (
        issubclass(array.dtype.type, dtype) and array.dtype.isnative
    ):
        raise Damaged(f"the type of {what} is not {dtype.__name__}")
    if array.ndim != len(shape) or any(
        n not in (None, own) for n, own in zip(shape, array.shape, strict=True)
    ):
        raise Damaged(f"the shape of {what} is {array.shape}, not {tuple(shape)}")
    return array


def bounded(array: NDArray[Any], what: str, low: float = -LARGEST, high: float = LARGEST) -> NDArray[Any]:
    """The array, if all of it is from `low` to `high`, which NaN is not."""
    if array.size and not (low <= array.min().item() and array.max().item() <= high):
        raise Damaged(f"a value of {what} is not from {low:g} to {high:g}")
    return array


def checked(
    array: object,
    what: str,
    shape: Shape,
    low: float = -LARGEST,
    high: float = LARGEST,
    dtype: type = np.float64,
) -> NDArray[Any]:
    """The array, if it is both `shaped` and `bounded`."""
    return bounded(shaped(array, what, shape, dtype), what, low, high)


def numbers(values: object, what: str, shape: Shape, low: float = -LARGEST, high: float = LARGEST) -> Floats:
    """Numbers that are stored plainly or in lists, as a `checked` array."""
    array = np.array(values)
    require(array.dtype.kind in "iuf", what)
    return checked(array.astype(np.float64), what, shape, low, high)


def whole(value: object, what: str, low: int = 0, high: int = LARGEST_COUNT) -> int:
    """The value, if it is a whole number from `low` to `high`."""
    if not isinstance(value, int) or not low <= value <= high:
        raise Damaged(f"{what} is not a whole number from {low} to {high}")
    return value
