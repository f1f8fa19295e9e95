"""Which model a learner looks at next."""

from itertools import count
from time import monotonic

_GATHER_SECONDS = 0.05
"""Labels that nobody waits for are learned this often, so that under load they are learned in blocks."""

_AWAITED_IN_A_ROW = 4


class Schedule:
    """Models that a client waits for go first, though never so often that the others get no turn."""

    def __init__(self) -> None:
        self._due: dict[str, float] = {}
        self._looked: dict[str, float] = {}
        self._awaited: dict[str, None] = {}
        self._turns = count()

    def __len__(self) -> int:
        return len(self._due)

    def follow(self, names: set[str]) -> None:
        """Look at these models from now on."""
        self._due = {name: self._due.get(name, monotonic()) for name in names | self._awaited.keys()}
        self._looked = {name: self._looked[name] for name in self._due.keys() & self._looked.keys()}

    def wake(self, name: str, haste: int) -> None:
        """Look at a model soon; with a `haste` of 1 at once, and with 2 before the others."""
        due = max(monotonic(), 0 if haste else self._looked.get(name, 0) + _GATHER_SECONDS)
        self._due[name] = min(self._due.get(name, due), due)
        if haste > 1:
            self._awaited[name] = None

    def wake_all(self) -> None:
        """Look at every model, as when some wakes may have been missed."""
        self._due = dict.fromkeys(self._due, monotonic())

    def seconds_left(self) -> float:
        """Until a model is due."""
        return 0.0 if self._awaited else min(self._due.values(), default=float("inf")) - monotonic()

    def next(self) -> tuple[str, bool] | None:
        """A model that is due, and whether a client waits for it."""
        if not self._awaited or next(self._turns) % (_AWAITED_IN_A_ROW + 1) == 0:
            name = min(self._due, key=self._due.__getitem__, default=None)
            if name is not None and self._due[name] <= monotonic():
                return name, self._awaited.pop(name, 0) is None
        for name in self._awaited:
            del self._awaited[name]
            return name, True
        return None

    def put_off(self, name: str, seconds: float) -> None:
        """Note that a model has had its turn."""
        self._looked[name], self._due[name] = monotonic(), monotonic() + seconds
