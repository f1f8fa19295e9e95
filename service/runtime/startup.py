"""What a process does before it serves."""

import fcntl
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from time import monotonic, sleep
from typing import IO, Any

from numba.core.event import Listener, install_listener
from pydantic import ValidationError

from service.audit.measure import richer_comparator
from service.common.errors import BadValue
from service.learners.jobs import warm_up
from service.learners.learner import Learner
from service.model.settings import ModelSettings
from service.store import keys, server
from service.store.catalogue import Catalogue
from service.store.connection import reaching
from service.store.errors import UnknownModel
from service.store.migration import bring_up_to_date

DEFAULT_MODEL = "default"
DEFAULT_LABELS = [0, 1]

_TURN_SECONDS = 120


class _Turn(Listener):
    """Takes a lock shared by all processes as soon as this one finds a kernel that is not in the cache."""

    def __init__(self, lock: IO[str]) -> None:
        self._lock = lock
        self._waited = False

    def on_start(self, event: object) -> None:
        deadline = monotonic() + _TURN_SECONDS
        while not self._waited and monotonic() < deadline:
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                sleep(0.05)
            except OSError:  # a file system without locks
                break
        self._waited = True

    def on_end(self, event: object) -> None:
        pass


def compile_kernels(*more: Callable[[], object]) -> None:
    """Processes that start together take turns, so that one compiles and the others load its cache."""
    with Path(__file__).open() as lock, install_listener("numba:compile", _Turn(lock)):
        warm_up(runs_jobs=False)
        for compile_ in more:
            compile_()


def check_settings(settings: ModelSettings) -> None:
    """Raise `BadValue` for settings that are well formed but cannot be run."""
    Learner(settings)
    richer_comparator(settings)


def open_store(catalogue: Catalogue) -> None:
    """Refuse a Redis that cannot be used, and mark or migrate the store's format."""
    server.check_server(catalogue.client)
    bring_up_to_date(catalogue)


def prepare_default_model(catalogue: Catalogue, wanted: Mapping[str, Any]) -> None:
    """See that the default model exists.

    The `wanted` settings are applied when they differ from those of the last start, so that a restart does
    not undo a PUT. Labels alone leave the model's other settings as they are.
    """
    client = catalogue.client
    stored: dict[str, Any] = {}
    with suppress(UnknownModel):
        stored = catalogue.state(DEFAULT_MODEL).settings.model_dump(mode="json")
    digest = blake2b(json.dumps(wanted, sort_keys=True, default=str).encode(), digest_size=8).digest()
    with reaching():
        if stored and (not wanted or client.get(keys.STARTUP) == digest):
            return
    kept = (
        stored if stored and set(wanted) == {"labels"} else {"labels": stored.get("labels", DEFAULT_LABELS)}
    )
    try:
        settings = ModelSettings.model_validate({**kept, **wanted})
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise BadValue("labels", f"They do not fit the default model's other settings. {reason}") from None
    check_settings(settings)
    catalogue.put(DEFAULT_MODEL, settings)
    with reaching():
        client.set(keys.STARTUP, digest)
