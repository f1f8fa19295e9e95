"""How late the labels come in a replay."""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints

_MILLISECONDS = {"day": 86_400_000, "hour": 3_600_000, "minute": 60_000, "second": 1_000, "millisecond": 1}


class Delay(NamedTuple):
    """How late each label comes."""

    amount: int = 0
    timed: bool = False
    """Whether `amount` is in milliseconds, and not in rows."""

    def in_words(self) -> str | None:
        """Such as `3 days` or `500 rows`; None if labels are not late."""
        if not self.amount:
            return None
        units = _MILLISECONDS if self.timed else {"row": 1}
        unit = next(unit for unit, size in units.items() if self.amount % size == 0)
        count = self.amount // units[unit]
        return f"{count:,} {unit}{'' if count == 1 else 's'}"


class Clock:
    """Puts rows and labels in one order: a label is known to the rows whose tick has reached its due one.

    The clock never goes back, so a row that is out of order has its label late, and never early.
    """

    def __init__(self, delay: Delay) -> None:
        self._timed = delay.timed and delay.amount > 0
        self.wait = delay.amount + (not self._timed)
        """From a row's tick to its label's."""
        self._now = -(2**62) if self._timed else -1

    def ticks(self, times: Floats) -> Ints:
        """Those of the next rows, whose times may be NaN."""
        if self._timed:
            ticks = np.fmax.accumulate(np.append(self._now, times)).astype(np.int64)
        else:
            ticks = self._now + np.arange(len(times) + 1)
        self._now = int(ticks[-1])
        return ticks[1:]
