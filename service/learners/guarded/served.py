"""What the default learner keeps with each answer, so that a late label judges its parts as they stood."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints

UNSERVED, UNKNOWN = -1, -2
"""In `learned`: a round that is to be answered now, and one whose answer was not kept."""


class Served(NamedTuple):
    """A row for each round."""

    learned: Ints
    """How many labels had been learned."""
    admitted: Ints
    """How many experts had been admitted."""
    each: Floats
    """Each corrector's forecast."""
    plain: Floats
    """That of the last corrector, which the experts' offers are made from, to more digits."""
    own: Floats
    """The correctors' mixture."""
    shared: Floats
    """That with the experts' offers."""
    forecast: Floats
    """That within the budget: what the client was told."""
    mix: Floats

    @classmethod
    def blank(cls, size: int, correctors: int, classes: int) -> "Served":
        """Rounds that are yet to be answered."""
        learned, admitted = np.full((2, size), UNSERVED)
        return cls(learned, admitted, np.zeros((size, correctors, classes)), *np.zeros((5, size, classes)))

    def memos(self, rows: Ints | slice) -> list[bytes]:
        """The stored form of some rows."""
        memos = np.empty(len(self.learned[rows]), _memo_type(*self.each.shape[1:]))
        for field in ("learned", "admitted", "plain", "own", "shared", "forecast", "mix"):
            memos[field] = getattr(self, field)[rows]
        memos["each"] = np.log(np.maximum(self.each[rows], 1e-30))
        return list(memos.view(f"V{memos.itemsize}").tolist())

    def recall(self, rows: Ints, memos: Sequence[bytes | None], learned: Ints) -> None:
        """Fill some rows from their stored form, given how many labels will have been learned before each.

        A memo of another algorithm or other labels, or from a state that has since been lost, tells nothing.
        """
        kind = _memo_type(*self.each.shape[1:])
        self.learned[rows] = UNKNOWN
        fitting = [at for at, memo in enumerate(memos) if memo and len(memo) == kind.itemsize]
        kept = np.frombuffer(b"".join(memos[at] or b"" for at in fitting), kind)
        earlier = kept["learned"] <= learned[fitting]
        rows, kept = rows[fitting][earlier], kept[earlier]
        for field in ("learned", "admitted", "plain", "own", "shared", "forecast", "mix"):
            getattr(self, field)[rows] = kept[field]
        self.each[rows] = np.exp(kept["each"].astype(np.float64))


@cache
def _memo_type(correctors: int, classes: int) -> np.dtype[Any]:
    rows = [(field, "<f4", (classes,)) for field in ("plain", "own", "shared", "forecast", "mix")]
    return np.dtype([("learned", "<i8"), ("admitted", "<u4"), *rows, ("each", "<f2", (correctors, classes))])
