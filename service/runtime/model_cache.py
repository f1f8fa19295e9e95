"""What a worker process keeps in memory of the models that it has lately worked on."""

from typing import Generic, TypeVar

from service.store.model import ModelStore

_Value = TypeVar("_Value")

_MODELS = 64


class ModelCache(Generic[_Value]):
    """It holds up to so many bytes, or one larger value. The least recently used goes first."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._kept: dict[str, tuple[str, _Value, int]] = {}

    def take(self, store: ModelStore) -> _Value | None:
        """Remove a model's value while it is in use, so that a failure leaves no half-changed one."""
        incarnation, value, _ = self._kept.pop(store.name, (None, None, 0))
        return value if incarnation == store.incarnation else None

    def put(self, store: ModelStore, value: _Value, size: int) -> None:
        """Keep a value that takes about `size` bytes."""
        while self._kept and (
            len(self._kept) >= _MODELS
            or size + sum(own for *_, own in self._kept.values()) > self._most_bytes
        ):
            del self._kept[next(iter(self._kept))]
        self._kept[store.name] = store.incarnation, value, size
