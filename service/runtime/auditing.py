"""The audit as the workers run it. Each keeps the logs it has decoded, and reads only what is new."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from oracles.arrays import Data
from service.audit.history import History
from service.audit.report import audit, query
from service.model.rounds import Round
from service.model.settings import GroupSettings, ModelSettings
from service.store.model import ModelStore
from service.store.reports import WHOLE, WINDOWS, Stored, document
from service.store.state import ModelState

_FOLLOWED_WINDOWS = 4
_FOLLOW_SECONDS = 300
_CACHE_BYTES = 512 * 2**20
_CACHE_MODELS = 64
_BLOCK = 8_192

_histories: dict[str, tuple[str, History]] = {}
"""By model, the least recently used first, each with the incarnation that it is of."""


def refresh(store: ModelStore, payload: Data | None) -> bool:
    """Store the reports on the whole history and on the windows lately asked for, all as of one moment.

    Returns whether a later report got there first, so that these have to be made again.
    """
    state, now = store.state(), time.time()
    whole, *windows = map(Stored.read, store.read_documents(WHOLE, *WINDOWS))
    documents: dict[str, bytes | None] = {WHOLE: _updated(store, state, None, whole, now).pack()}
    for rank, stored in enumerate(sorted(filter(None, windows), key=lambda stored: -stored.asked)):
        window = stored.report["window"]
        followed = rank < _FOLLOWED_WINDOWS and now - stored.asked < _FOLLOW_SECONDS
        documents[document(window)] = (
            _updated(store, state, window, stored, stored.asked).pack() if followed else None
        )
    return not store.write_documents(documents, state.labelled)


def follow_window(store: ModelStore, payload: Data) -> Data:
    """The report on the payload's window, which `refresh` then keeps up for some minutes."""
    window = payload["window"]
    earlier = Stored.read(store.read_documents(document(window))[0], window)
    stored = _updated(store, store.state(), window, earlier, time.time())
    store.write_documents({document(window): stored.pack()}, store.state().labelled)
    return stored.report


def answer(store: ModelStore, payload: Data) -> Data:
    """The payload's group, over every label that was acknowledged before the task began."""
    with _history(store, store.state()) as history:
        return query(history, GroupSettings.model_validate_json(payload["group"]), payload["window"])


def warm_up() -> None:
    """Compile or load the audit's kernels, by auditing a few made-up rounds."""
    history, rng = History(ModelSettings(labels=[0, 1])), np.random.default_rng(0)
    history.add(
        [Round({"x": x, "kind": "ab"[x < 0.3]}, int(x > 0.5), 0, 0, 0) for x in rng.random(200).tolist()]
    )
    audit(history)


def _updated(
    store: ModelStore, state: ModelState, window: int | None, earlier: Stored | None, asked: float
) -> Stored:
    # Rows from /learn change a report only by pushing served ones past `history_limit`.
    if (
        earlier
        and (earlier.report["as_of_round"], earlier.revision) == (state.served, state.revision)
        and (earlier.labelled == state.labelled or not state.settings.history_limit)
    ):
        return Stored(state.labelled, state.revision, asked, earlier.report)
    with _history(store, state) as history:
        report = audit(history, window, earlier.report if earlier else None)
    return Stored(state.labelled, state.revision, asked, report)


@contextmanager
def _history(store: ModelStore, state: ModelState) -> Iterator[History]:
    """The log up to `state`. It is out of the cache while in use, so a failure leaves no half-read one."""
    incarnation, history = _histories.pop(store.name, ("", History(state.settings, state.start)))
    if (
        incarnation != state.incarnation
        or not history.suits(state.settings)
        or history.entries > state.labelled
    ):
        history = History(state.settings, state.start)
    history.settings = state.settings
    block: list[Round] = []
    for position, rounds in store.chunks(max(history.entries, state.start), state.labelled):
        if position != history.entries + len(block):  # what lay between has been trimmed
            history, block = History(state.settings, position), []
        block += rounds
        if len(block) >= _BLOCK:
            history.add(block)
            block = []
    history.add(block)
    history.drop_before(state.start)
    history.served = state.served
    try:
        yield history
    finally:
        while _histories and (
            len(_histories) >= _CACHE_MODELS
            or history.size + sum(other.size for _, other in _histories.values()) > _CACHE_BYTES
        ):
            del _histories[next(iter(_histories))]
        _histories[store.name] = state.incarnation, history
