"""An erasure, as a model's learner carries it out: in short steps, between which it goes on learning.

One write changes the log and all that was made from it. What comes before that only prepares it, and what
comes after works from what it stored. So whichever learner finds the request can take it up, from the start.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import compress

import numpy as np

from oracles.arrays import Bools, Data, Ints
from oracles.groups.base import Conjunction
from oracles.table import Table, encode
from service.features.reader import FeatureReader
from service.features.traces import Traces, names_any
from service.incidents.monitor import Monitor
from service.learners.jobs import run_job
from service.learners.learner import Learner
from service.model.rounds import ERASED, Round
from service.model.settings import GroupSettings
from service.store import records
from service.store.erasure import Commit, ErasureStore
from service.store.incidents import read_incidents
from service.store.lease import Lease
from service.store.model import ModelStore, Snapshot
from service.store.records import Record


@dataclass
class Erasure:
    """Run `prepare` to its end, `commit` until it succeeds, and then `finish` to its end."""

    lease: Lease
    reader: FeatureReader
    _found: dict[int, Round] = field(default_factory=dict)
    """The rounds to erase, by position."""
    _numbers: dict[int, int] = field(default_factory=dict)
    """Each served one's count among the served rounds, by position."""

    def __post_init__(self) -> None:
        self._store, self._stored = self.lease.store, ErasureStore(self.lease)
        self._ids = frozenset(self._stored.request.get("ids") or ())
        where = self._stored.request.get("group")
        conditions = GroupSettings.model_validate_json(where).conditions() if where else ()
        self._group = Conjunction(tuple(map(self.reader.condition, conditions))) if where else None
        self._traces = Traces.of([])
        self._all_found = False

    @property
    def is_committed(self) -> bool:
        """Whether only `finish` is left."""
        return self._stored.rest is not None

    def prepare(self) -> Iterator[None]:
        """Open predictions go first, so that none becomes a round after the log has been read."""
        self._stored.remove_ids(sorted(self._ids))
        for page in self._store.ids() if self._group else ():
            waiting = {
                identity: own.round
                for identity, stored in page.items()
                if (own := Record.decode(stored)).body
            }
            self._stored.remove_ids(list(compress(waiting, self._matches(list(waiting.values())))))
            yield
        state, removed = self._store.state(), self._stored.removed_ids()
        places, served = set(removed.values()), 0
        for position, rounds in self._store.chunks(0, state.labelled):
            counts = served + np.cumsum([entry.served is not None for entry in rounds])
            matches = self._matches(rounds)
            for at, entry in enumerate(rounds):
                if (matches[at] or position + at + 1 in places) and entry is not ERASED:
                    self._found[position + at] = entry
                    self._numbers |= {} if entry.served is None else {position + at: int(counts[at])}
            served = int(counts[-1])
            yield
        self._numbers = {position: state.served - served + own for position, own in self._numbers.items()}
        seen = {entry.id for entry in self._found.values()} | {
            i for i, place in removed.items() if not place or place - 1 in self._found
        }
        self._all_found = bool(self._ids) and self._ids <= seen
        self._traces = Traces.of(entry.context for entry in self._found.values())
        for position, rounds in self._store.chunks(0, state.labelled) if self._found else ():
            self._traces.spare([e.context for at, e in enumerate(rounds, position) if at not in self._found])
            if not any(self._traces.values.values()):
                break
            yield
        yield from self._rewrite(state.sealed)

    def commit(self, learner: Learner, position: int, revision: int) -> Learner | None:
        """Given a learner that has learned the log up to `position`, gives the one that is now stored."""
        store, settings = self._store, learner.settings
        rows = np.union1d(
            from_end(store, position, [p for p in self._found if p < position]),
            self._untraceable(learner, position),
        )
        if not self._found and not len(rows):
            self._stored.rest = {"words": [], "places": []}
            return learner
        learner = Learner.restore(learner.snapshot())
        learner.erase(rows.astype(np.int64), self._traces, run_job)
        words, (serial, data) = self._traces.words(self.reader), read_incidents(store)
        if data:
            monitor = Monitor(settings, data)
            monitor.erase({number: self._found[at] for at, number in self._numbers.items()}, self._traces)
            data = monitor.to_data()
        alerts = [
            packed
            for packed, incident in self._stored.alerts().items()
            if any(names_any(name, words) for name in (incident["name"], *incident["echoes"]))
        ]
        snapshot, rest = (
            Snapshot(position, revision, learner.snapshot()),
            {"words": words, "places": [p + 1 for p in self._found]},
        )
        done = self._stored.commit(
            Commit(snapshot, learner.publish(), serial, data, list(self._found), alerts, rest)
        )
        return learner if done else None

    def finish(self) -> Iterator[None]:
        """Remove the erased rounds' ids, and the names of groups that other ids' answers must not keep."""
        rest: Data = self._stored.rest or {}
        places, is_named = set(rest["places"]), cache(partial(names_any, words=rest["words"]))
        for page in self._store.ids() if places else ():
            decoded = {identity: Record.decode(stored) for identity, stored in page.items()}
            self._stored.remove_ids([identity for identity, own in decoded.items() if own.place in places])
            for identity, own in decoded.items():
                if own.answer and any(map(is_named, own.answer.groups)):
                    self._stored.rename_groups(
                        identity, {name for name in own.answer.groups if not is_named(name)}
                    )
            yield
        yield from self._stored.unlist(self._stored.removed_ids().keys() | self._ids)
        self._stored.finish()

    def _matches(self, rounds: Sequence[Round]) -> Bools:
        if self._group is None:
            return np.array([entry.id in self._ids for entry in rounds], bool)
        features = tuple(self._group.features)
        sources = {name for feature in features for name in (feature, feature.rpartition(".")[0])}
        contexts = [
            self.reader.context({name: e.context[name] for name in sources if name in e.context})
            for e in rounds
        ]
        return self._group.holds(Table(features, encode(contexts, features), {}))

    def _untraceable(self, learner: Learner, position: int) -> Ints:
        """The learner's rows from before `history_limit` that may be among those to erase."""
        history, first = learner.history, self._store.state().first
        erased = sum(label is None for label in self._store.amendments(first, position).values())
        rows = np.arange(-len(history), -(position - first - erased))
        if self._group and self._group.features <= set(history.features):
            return rows[self._group.holds(history.table.take(rows))]
        return rows[:0] if self._all_found else rows

    def _rewrite(self, sealed: int) -> Iterator[None]:
        self._stored.start_rewriting()
        positions = np.array(sorted(position for position in self._found if position < sealed))
        start = 0
        for page in self._stored.blocks() if len(positions) else ():
            for at, (end, block) in enumerate(page):
                if own := positions[(positions >= start) & (positions < end)].tolist():
                    entries = records.decode_block(block)
                    for position in own:
                        entries[position - end] = records.ERASED_ENTRY
                    page[at] = end, records.encode_block(entries)
                start = end
            self._stored.rewrite(page)
            yield


def from_end(store: ModelStore, learned: int, positions: Sequence[int]) -> Ints:
    """Where rounds stand in the history of a learner that has come to `learned`. It has no erased round."""
    erased = sorted(
        at
        for at, label in store.amendments(min(positions, default=learned), learned).items()
        if label is None
    )
    own = np.array(positions, np.int64)
    return own - learned + len(erased) - np.searchsorted(erased, own)
