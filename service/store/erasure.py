"""The stored side of an erasure: its request, and the writes that carry it out."""

from collections.abc import Iterator, Sequence, Set
from itertools import chain
from typing import NamedTuple

import msgpack

from oracles.arrays import Data
from service.common import codec
from service.learners.policy import Published
from service.store import records
from service.store.connection import reaching
from service.store.keys import model_key
from service.store.lease import Lease
from service.store.model import ModelStore, Snapshot
from service.store.outbox import Alert
from service.store.records import Record
from service.store.scripts import Argument

_PAGE, _BLOCKS = 2_000, 16


def request_erasure(store: ModelStore, name: str, request: bytes) -> int | None:
    """Call it with one name until it gives the count. A model's erasures are carried out one at a time."""
    count: int | None = store.run("erase_request", name, request, key=_count_key(store, name))
    return count


class Commit(NamedTuple):
    """All that takes the place of what held the erased rounds."""

    snapshot: Snapshot
    policy: Published
    incidents_serial: int
    monitor: Data | None
    positions: list[int]
    alerts: list[bytes]
    """Those to remove."""
    rest: Data
    """What the steps after the commit need."""


class ErasureStore:
    """Every write needs the lease, and works in a Redis that is full."""

    def __init__(self, lease: Lease) -> None:
        self._lease, self._client, self._keys = lease, lease.store.client, lease.store.keys
        name, request, rest = lease.store.run(
            "read_fields", "name", "request", "rest", key=self._keys.erasure
        )
        self._name: str = name.decode()
        self.request: Data = codec.unpack(request)
        self.rest: Data | None = codec.unpack(rest) if rest else None
        """That of the commit, if there has been one."""

    def remove_ids(self, ids: Sequence[str]) -> None:
        """Remove their records. Those that are not in the log yet are counted as erased."""
        for start in range(0, len(ids), _PAGE):
            self._lease.run("erase_step", "ids", *ids[start : start + _PAGE])

    def removed_ids(self) -> dict[str, int]:
        """Those removed so far, each with its place in the log or else 0."""
        with reaching():
            fields = self._client.hscan_iter(self._keys.erasure, "id:*", _PAGE)
            return {field[3:].decode(): int(place) for field, place in fields}

    def rename_groups(self, identity: str, kept: Set[str]) -> None:
        """Leave only some of the groups in an id's first answer, whatever else happens to it meanwhile."""
        while True:
            (stored,) = self._lease.store.run("read_fields", identity, key=self._keys.ids)
            if not stored or not (answer := (record := Record.decode(stored)).answer):
                return
            record = record._replace(
                answer=answer._replace(groups=[name for name in answer.groups if name in kept])
            )
            if self._lease.run("erase_step", "record", identity, stored, record.encode()):
                return

    def unlist(self, ids: Set[str]) -> Iterator[None]:
        """Take ids out of the lists from which they would be swept, a page at a time."""
        for which, key in ("arrivals", self._keys.arrivals), ("closed", self._keys.closed):
            with reaching():
                length = self._client.llen(key) if ids else 0
            for start in range(0, length, _PAGE // 10):
                with reaching():
                    page = self._client.lrange(key, start, start + _PAGE // 10 - 1)
                for index, item in enumerate(page, start):
                    if (new := records.without_ids(item, ids, which == "closed")) != item:
                        self._lease.run("erase_step", "item", which, index, new)
                yield

    def blocks(self) -> Iterator[list[tuple[int, bytes]]]:
        """The log's blocks with the positions at which they end, in pages.

        The first may start before `first`.
        """
        after = b"0"
        while True:
            with reaching():
                page = self._client.xrange(self._keys.blocks, b"(" + after, count=_BLOCKS)
            if not page:
                return
            after = page[-1][0]
            yield [(int(end.partition(b"-")[0]), fields[b"rounds"]) for end, fields in page]

    def start_rewriting(self) -> None:
        """Drop the blocks that an earlier attempt wrote."""
        self._lease.run("erase_step", "restart")

    def rewrite(self, blocks: Sequence[tuple[int, bytes]]) -> None:
        """Add blocks to the stream that will replace the log's. Redis cannot change an entry of a stream."""
        pairs: list[tuple[Argument, ...]] = [(f"{end}-0", block) for end, block in blocks]
        self._lease.run("erase_step", "blocks", *chain(*pairs))

    def alerts(self) -> dict[bytes, Data]:
        """Those that wait, each with its incident."""
        with reaching():
            return {
                packed: Alert.read(packed).incident
                for packed in self._client.lrange(self._keys.outbox, 0, -1)
            }

    def commit(self, commit: Commit) -> bool:
        """False, with nothing changed, if the settings or the incidents have changed meanwhile."""
        snapshot, policy, monitor = commit.snapshot, commit.policy, commit.monitor
        kinds = [own["kind"] for own in (monitor["shown"] if monitor else ()) if own["state"] == "open"]
        done = self._lease.run(
            "erase_commit",
            *(snapshot.revision, commit.incidents_serial, codec.pack(commit.rest)),
            *(
                snapshot.position,
                snapshot.learner,
                policy.structure_id,
                policy.structure,
                policy.weights,
                policy.columns,
            ),
            *(codec.pack(monitor) if monitor else b"", kinds.count("regret"), kinds.count("risk")),
            msgpack.packb(commit.positions),
            *commit.alerts,
        )
        self.rest = commit.rest if done else None
        return bool(done)

    def finish(self) -> None:
        """Leave the count for whoever asked, and nothing else."""
        self._lease.run("erase_step", "finish", key=_count_key(self._lease.store, self._name))


def _count_key(store: ModelStore, name: str) -> str:
    return model_key(store.name, "erased:" + name)
