"""Reports as they are kept with a model, so that polling reads and never computes."""

from dataclasses import dataclass

from oracles.arrays import Data
from service.common import codec

WHOLE = "regret"

_WINDOW_SLOTS = 61
WINDOWS = tuple(f"regret:{slot}" for slot in range(_WINDOW_SLOTS))
"""A window's report is in one of these documents, which bounds what asking for many windows can store."""


def document(window: int | None) -> str:
    """The name of the document that holds a window's report, unless another window has since taken it."""
    return WHOLE if window is None else WINDOWS[window % _WINDOW_SLOTS]


@dataclass(frozen=True)
class Stored:
    """A report on the log up to `labelled`, under the settings of `revision`."""

    labelled: int
    revision: int
    asked: float
    """When a client last had it made, in seconds of Unix time."""
    report: Data

    @classmethod
    def read(cls, blob: bytes | None, window: int | None = None) -> "Stored | None":
        """What a document holds, if it is there and, with a window, is that window's."""
        stored = cls(**codec.unpack(blob)) if blob else None
        return stored if stored and window in (None, stored.report["window"]) else None

    def pack(self) -> bytes:
        """The document's content."""
        return codec.pack(vars(self))
