"""A model with its history as lines of an export, consistent even while it is being served."""

from collections.abc import Iterator
from time import monotonic, sleep

from service.common import codec
from service.model.rounds import ERASED, Round
from service.store.errors import Unavailable
from service.store.export_format import (
    End,
    ErasedLine,
    Header,
    IdLine,
    IncidentsLine,
    Line,
    Play,
    RoundLine,
    SnapshotLine,
    Told,
)
from service.store.incidents import read_incidents
from service.store.model import ModelStore, Snapshot
from service.store.records import Record
from service.store.state import ModelState

_SNAPSHOT_SECONDS = 10

_TRIMMED = "`history_limit` trimmed the log during the export. Try again, or raise the limit meanwhile."


def export_lines(store: ModelStore) -> Iterator[Line]:
    """Every label that was acknowledged before the call is in it, and each id agrees with the log."""
    revision, snapshot = store.state().revision, _fresh_snapshot(store)
    monitor, state = read_incidents(store).monitor, store.state()
    first = min(state.start, snapshot.position) if snapshot else state.first
    yield Header(
        version=codec.FORMAT_VERSION,
        name=state.name,
        settings=state.settings.model_dump(mode="json"),
        first=first,
        labelled=state.labelled,
        served=state.served,
        predicted=state.predicted,
        expired=state.expired,
        defaulted=state.defaulted,
        corrected=state.corrected,
        erased=state.erased,
    )
    if snapshot:
        yield SnapshotLine(position=snapshot.position, learner=snapshot.learner)
    if monitor:
        yield IncidentsLine(monitor=codec.pack(monitor))
    for row in _rounds(store, first, state.labelled):
        yield ErasedLine() if row is ERASED else RoundLine(**row._asdict())
    count = 0
    for line in _ids(store, state):
        count += 1
        yield line
    if store.state().erased_revision > revision:  # raises too if the model was deleted, and its ids with it
        raise Unavailable("Some rounds were erased during the export. Try again.")
    yield End(ids=count)


def _fresh_snapshot(store: ModelStore) -> Snapshot | None:
    """Ask the learner, if there is one, to save its present state."""
    state, deadline = store.state(), monotonic() + _SNAPSHOT_SECONDS
    wanted = state.snapshots + 1
    if state.leased:
        store.run("note", "", "snapshots_wanted", wanted)
    while state.leased and state.snapshots < wanted and monotonic() < deadline:
        sleep(0.05)
        state = store.state()
    return store.snapshot()


def _rounds(store: ModelStore, start: int, stop: int) -> Iterator[Round]:
    for position, rounds in store.chunks(start, stop):
        if position != start:
            break
        start += len(rounds)
        yield from rounds
    if start != stop:
        raise Unavailable(_TRIMMED)


def _ids(store: ModelStore, state: ModelState) -> Iterator[IdLine]:
    seen = set()
    for identity, record in _records(store):
        if identity in seen:
            continue
        seen.add(identity)
        row, label = record.round if record.body else None, record.label
        if (
            record.place > state.labelled
        ):  # it was logged after the moment of the export, so there it still waits
            row = next(_rounds(store, record.place - 1, record.place))
            if row.served is None:
                continue
            label = None if record.defaulted or record.fingerprint else label
        yield IdLine(
            id=identity,
            arrived=int(record.arrived),
            fingerprint=record.fingerprint or bytes(8 if row else 0),
            answer=Told.model_validate(record.answer._asdict()) if record.answer else None,
            label=label,
            place=0 if row else record.place,
            open=Play(**{field: getattr(row, field) for field in Play.model_fields}) if row else None,
            defaulted=record.defaulted and not row,
        )


def _records(store: ModelStore) -> Iterator[tuple[str, Record]]:
    return ((identity, Record.decode(stored)) for page in store.ids() for identity, stored in page.items())
