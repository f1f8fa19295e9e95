"""The reads and writes on the path of a request. Each takes a whole batch in one script."""

from collections.abc import Sequence
from itertools import chain
from typing import Literal, NamedTuple

from service.model.settings import ModelSettings
from service.store import keys, scripts
from service.store.connection import Client, reaching
from service.store.errors import UnknownModel
from service.store.records import Outcome, Record, decode_label
from service.store.scripts import Argument
from service.store.state import decode_settings

Script = Literal["feedback", "learn"]


class ModelVersion(NamedTuple):
    """The settings and the policy on which a write is based."""

    incarnation: str
    revision: int
    settings: ModelSettings
    serial: int
    position: int


class StoredPolicy(NamedTuple):
    """A published policy. Its structure is left out if the reader has it already."""

    revision: int
    structure_id: str
    weights: bytes
    structure: bytes | None


class Progress(NamedTuple):
    """How far a model's learner has published."""

    incarnation: str | None
    position: int
    revision: int


class Traffic:
    """A write raises `Stale` if the model has other settings than its version's, or is gone."""

    def __init__(self, client: Client, name: str) -> None:
        if not keys.is_model_name(name):
            raise UnknownModel(name)
        self._client = client
        self._keys = keys.ModelKeys.of(name)

    async def is_current(self, version: ModelVersion) -> bool:
        """Whether neither the settings nor the policy have been replaced."""
        with reaching():
            incarnation, revision, serial = await self._client.hmget(
                self._keys.state, "incarnation", "revision", "serial"
            )
        found = incarnation, int(revision or 0), int(serial or 0)
        return found == (version.incarnation.encode(), version.revision, version.serial)

    async def read_policy(self, known_structure: str) -> tuple[ModelVersion, StoredPolicy | None]:
        """The settings and the policy as they stand at one moment."""
        state, policy = await scripts.run_async(self._client, "read_policy", self._keys, known_structure)
        incarnation, revision, settings, serial, position = state
        version = ModelVersion(
            incarnation.decode(),
            int(revision),
            decode_settings(settings),
            int(serial or 0),
            int(position or 0),
        )
        return version, StoredPolicy(int(policy[0]), policy[1].decode(), *policy[2:]) if policy[0] else None

    async def progress(self) -> Progress:
        """What a client that waits is waiting on."""
        with reaching():
            fields = await self._client.hmget(self._keys.state, "incarnation", "learned", "learned_revision")
        return Progress(fields[0] and fields[0].decode(), int(fields[1] or 0), int(fields[2] or 0))

    async def open_ids(
        self, version: ModelVersion, just_read: bool, rows: Sequence[Sequence[Argument]]
    ) -> tuple[int, dict[int, Record]]:
        """Store ids with their records. Gives the published serial, and by index those already taken.

        A policy older than a label that some client has waited for is `Stale` too, unless it was just read.
        """
        head = version.incarnation, version.revision, "" if just_read else version.position
        serial, *taken = await scripts.run_async(self._client, "predict", self._keys, *head, *chain(*rows))
        return serial, dict(zip(taken[::2], map(Record.decode, taken[1::2]), strict=True))

    async def append(
        self, script: Script, version: ModelVersion, wait: bool, rows: Sequence[Sequence[Argument]]
    ) -> tuple[int, list[tuple[Outcome, float]]]:
        """Add labelled rounds to the log. Gives the learner's position, and what became of each row."""
        head = version.incarnation, version.revision, int(wait)
        learned, *rest = await scripts.run_async(self._client, script, self._keys, *head, *chain(*rows))
        details = (decode_label(own) if isinstance(own, bytes) else own for own in rest[1::2])
        return learned, list(zip(map(bytes.decode, rest[::2]), details, strict=True))  # type: ignore[arg-type]
