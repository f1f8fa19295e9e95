"""The predictions that wait for a label, for a caller that gives a label with its context and no id."""

import json
from collections import OrderedDict
from hashlib import blake2b

from multigroup.values import plain


def fingerprint(context: object) -> bytes:
    """What equal contexts share, whatever the order of their features."""
    return blake2b(json.dumps(plain(context, "context"), sort_keys=True).encode(), digest_size=16).digest()


class Pending:
    """Ids in the order of serving, found by their context's fingerprint."""

    def __init__(self) -> None:
        self._fingerprints: OrderedDict[str, bytes] = OrderedDict()
        self._ids: dict[bytes, OrderedDict[str, None]] = {}

    def __len__(self) -> int:
        return len(self._fingerprints)

    def add(self, mark: bytes, id: str) -> None:
        """Note a new prediction."""
        self.discard(id)
        self._fingerprints[id] = mark
        self._ids.setdefault(mark, OrderedDict())[id] = None

    def oldest(self, mark: bytes) -> str | None:
        """The id that has waited longest among those of one context."""
        return next(iter(self._ids.get(mark, ())), None)

    def discard(self, id: str) -> None:
        """Forget a prediction, if it is held."""
        if (mark := self._fingerprints.pop(id, None)) is not None:
            del self._ids[mark][id]
            if not self._ids[mark]:
                del self._ids[mark]

    def discard_oldest(self) -> None:
        """Forget the prediction that has waited longest of all."""
        self.discard(next(iter(self._fingerprints)))
