"""Finding the values that come more than once among any number of rows, in bounded memory."""

from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import NDArray

from oracles.arrays import Floats

Hashes = NDArray[np.uint64]


def hashed(values: Iterable[Hashable], salt: int = 0) -> Hashes:
    """Hashes whose high bits are well mixed. Those with different salts can be added to hash a row."""
    hashes = np.fromiter(map(hash, values), np.int64).view(np.uint64) + np.uint64(salt + 1)
    for _ in range(2):
        hashes = (hashes ^ (hashes >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15 + 2 * salt)
    return hashes


class Repeats:
    """Keeps the rows whose hash is under a bar, so that a value is kept with all its copies or not at all."""

    def __init__(self, room: int) -> None:
        self.rows = 0
        self.share = 1.0
        """The share of all values that is kept."""
        self._room, self._held = room, 0
        self._chunks: list[tuple[Hashes, Floats]] = [(np.empty(0, np.uint64), np.empty(0))]

    def add(self, hashes: Hashes, labels: Floats | None = None) -> None:
        """Take in some rows."""
        self.rows += len(hashes)
        self._keep(hashes, np.zeros(len(hashes)) if labels is None else labels)
        while self._held > self._room:
            joined = self._joined()
            self.share, self._held, self._chunks = self.share / 2, 0, [(joined[0][:0], joined[1][:0])]
            self._keep(*joined)

    def kept(self) -> tuple[Hashes, Floats]:
        """The hashes and labels, with the copies of a value next to each other in the file's order."""
        hashes, labels = self._joined()
        order = np.argsort(hashes, kind="stable")
        return hashes[order], labels[order]

    def singles(self) -> float:
        """About how many rows hold a value that no other row has."""
        return float((np.unique(self._joined()[0], return_counts=True)[1] == 1).sum() / self.share)

    def _keep(self, hashes: Hashes, labels: Floats) -> None:
        under = hashes < self.share * 2.0**64
        if count := int(under.sum()):
            self._chunks.append((hashes[under], labels[under]))
            self._held += count

    def _joined(self) -> tuple[Hashes, Floats]:
        hashes, labels = zip(*self._chunks, strict=True)
        return np.concatenate(hashes), np.concatenate(labels)
