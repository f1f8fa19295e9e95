"""The monitor as the workers run it. Any of them can go on from its stored state."""

from collections import Counter
from time import monotonic

from oracles.arrays import Data
from service.incidents.monitor import Monitor
from service.runtime.model_cache import ModelCache
from service.store.incidents import Event, read_incidents, write_incidents
from service.store.model import ModelStore
from service.store.state import ModelState

_SECONDS = 5.0
"""After so long a task stores what it has, so that a backlog holds up neither a worker nor an alert."""

_monitors: ModelCache[tuple[int, Monitor]] = ModelCache(256 * 2**20)
"""Each with the revision of the settings that it has."""


def follow(store: ModelStore, payload: Data | None) -> bool:
    """Take the monitor further along the log. Returns whether there is more to do."""
    (serial, data), state = read_incidents(store), store.state()
    if data and data["position"] > state.labelled:
        return False
    if data and (data["position"], data["rounds"], data.get("revision")) == (
        state.labelled,
        state.served,
        state.revision,
    ):
        return False
    monitor, events, began = _resume(store, state, data), [], monotonic()
    for position, rounds in store.chunks(monitor.position, state.labelled):
        if position != monitor.position:  # `history_limit` has trimmed rounds that were never looked at
            left = sum(r.served is not None for _, run in store.chunks(position, state.labelled) for r in run)
            monitor.skip_to(position, state.served - left)
        events += [Event(*change) for change in monitor.add(rounds)]
        if monotonic() - began > _SECONDS:
            break
    if monitor.position == state.labelled:
        monitor.rounds = state.served  # which also counts those that were erased before they were looked at
    data = monitor.to_data() | {"revision": state.revision}
    open_kinds = Counter(incident["kind"] for incident in data["shown"] if incident["state"] == "open")
    if not write_incidents(store, serial, data, open_kinds, events):
        return True
    _monitors.put(store, state, (state.revision, monitor), monitor.size, monitor.position)
    return monitor.position < state.labelled


def _resume(store: ModelStore, state: ModelState, data: Data | None) -> Monitor:
    """With the window that this process has, as far as it goes."""
    revision, cached = _monitors.take(state) or (None, None)
    usable = (
        data
        and cached
        and revision == state.revision
        and data["start"] <= cached.position <= data["position"]
    )
    monitor = Monitor(state.settings, data, cached if usable else None)
    start = cached.position if usable and cached else monitor.start
    for position, rounds in store.chunks(max(start, state.start), monitor.position):
        monitor.remember(position, rounds)
    if usable and state.corrected:
        monitor.relabel(store.amendments(monitor.start, monitor.position))
    return monitor
