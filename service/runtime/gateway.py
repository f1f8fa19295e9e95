"""All that the HTTP layer asks of the service."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any, Self, TypeVar

from oracles.arrays import Data
from service.common import codec
from service.common.codec import FORMAT_VERSION
from service.common.errors import BadValue, UnreadableData
from service.features.columns import Column
from service.learners.policy import Policy
from service.model.settings import GroupSettings, ModelSettings
from service.runtime import startup
from service.runtime.messages import Example, Feedback, ItemError, Prediction, Query, Receipt
from service.runtime.pool import Pool
from service.runtime.requests import RequestHandler
from service.runtime.room import Room
from service.runtime.status import Status, read_status
from service.store import keys, server
from service.store.address import Address
from service.store.catalogue import Catalogue, Survey
from service.store.connection import Client, connect, connect_async
from service.store.erasure import request_erasure
from service.store.errors import Refused, Unavailable, UnknownModel
from service.store.memory import note_memory
from service.store.model import ModelStore
from service.store.state import ModelState
from service.store.traffic import Progress, Traffic

_Value = TypeVar("_Value")

_log = logging.getLogger(__name__)

_START_SECONDS = 15.0
_SETTLE_SECONDS = 5.0
_TASK_SECONDS = 120.0
_PROBED_MODELS = 8
_ROOM_SECONDS, _ROOM_WARNING_SECONDS = 60, 3_600


class Gateway:
    """Use it as an async context manager, on one event loop.

    An error that concerns a whole call is raised; one that concerns an item is returned in its place.
    """

    def __init__(
        self,
        redis_url: str | Address,
        *,
        default_model: Mapping[str, Any] | None = None,
        wait_seconds: float = 30,
    ) -> None:
        self._client = connect(redis_url)
        self._async_client = connect_async(redis_url)
        self._catalogue = Catalogue(self._client)
        self._pool = Pool(redis_url, self._client)
        self._replicas = Address.of(redis_url).replicas
        self._default_model = default_model or {}
        self._wait_seconds = wait_seconds
        self._handlers: dict[str, RequestHandler] = {}
        self._prepared = self._has_default = False
        self._troubled: list[str] = []
        self._unusable: str | None = None
        self._room_due = self._room_warning_due = 0.0

    async def __aenter__(self) -> Self:
        attended = asyncio.Event()
        self._maintenance = asyncio.create_task(self._maintain(attended))
        with suppress(TimeoutError):  # a long migration must not fail the liveness probe
            await asyncio.wait_for(attended.wait(), _START_SECONDS)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._maintenance.cancel()
        with suppress(Unavailable):
            await asyncio.to_thread(server.announce, self._client, "api", 0)
        await self._async_client.aclose()
        self._pool.close()
        self._client.close()

    async def predict(self, model: str, queries: Sequence[Query]) -> list[Prediction | ItemError]:
        """Answer from the cached policy. Each answer is stored before it is returned."""
        return await self._with_handler(model, lambda handler: handler.predictions.submit(queries))

    async def feedback(
        self, model: str, items: Sequence[Feedback], wait: bool = False
    ) -> list[Receipt | ItemError]:
        """Store labels. With `wait`, `learned` means that later predictions in any process reflect them."""
        return await self._with_handler(
            model, lambda handler: handler.record("feedback", items, wait * self._wait_seconds)
        )

    async def learn(
        self, model: str, items: Sequence[Example], wait: bool = False
    ) -> list[Receipt | ItemError]:
        """The same for rows that were never served."""
        return await self._with_handler(
            model, lambda handler: handler.record("learn", items, wait * self._wait_seconds)
        )

    async def policy(self, model: str) -> Policy:
        """The one that is pinned, or else the last that the learner published."""
        current = await self._with_handler(model, lambda handler: handler.cache.read())
        return current.answering

    async def put_model(self, name: str, settings: ModelSettings) -> tuple[ModelState, bool]:
        """Create a model, which gives True, or replace its settings and let its learner take them up."""
        keys.check_model_name(name)
        await asyncio.to_thread(startup.check_settings, settings)
        created = await self._in_thread(self._catalogue.put, name, settings)
        state = await self.get_model(name)
        if state.leased and state.learned and state.learned_revision < state.revision:
            wanted = Progress(state.incarnation, 0, state.revision)
            await self._with_handler(name, lambda handler: handler.wait_for(wanted, _SETTLE_SECONDS))
            state = await self.get_model(name)
        return state, created

    async def get_model(self, name: str) -> ModelState:
        """A model's settings and counts. Later predictions of this process reflect what it has `learned`."""
        state = await self.with_store(name, _swept_state)
        if name in self._handlers:
            self._handlers[name].cache.expire()
        return state

    async def columns(self, state: ModelState) -> dict[str, Column]:
        """How a model reads each feature. None before its first label, or once it has been deleted."""
        with suppress(UnknownModel):
            return await self._in_thread(self._catalogue.store(state).columns) if state.learned else {}
        return {}

    async def list_models(self) -> Survey:
        """The state of every model that can be read, by name."""
        return await self._in_thread(self._catalogue.survey)

    async def delete_model(self, name: str) -> None:
        """Remove a model with all its data."""
        await self._in_thread(self._catalogue.delete, name)
        self._handlers.pop(name, None)

    async def erase(self, name: str, ids: Sequence[str] | None, group: GroupSettings | None) -> int:
        """Erase the decisions with some ids, or in a group. Gives how many there were."""
        state = await self.get_model(name)
        for condition in group.conditions() if group else ():
            if state.settings.role(condition.feature) == "ignore" and condition.op == "missing":
                raise BadValue(
                    "where", f"The feature {condition.feature!r} is ignored, so it is always missing."
                )
        if not (await self._in_thread(server.live_roles, self._client))["learner"]:
            raise Unavailable("No learner is running, and it takes one to erase. Nothing was erased.")
        request = codec.pack({"ids": ids, "group": group and group.model_dump_json()})
        store, began = self._catalogue.store(state), monotonic()
        while (count := await self._in_thread(request_erasure, store, request, state.decided)) is None:
            if (waited := monotonic() - began) >= _TASK_SECONDS:
                raise Unavailable("The erasure goes on, as /status shows. Send it again to get its count.")
            await asyncio.sleep(min(0.01 + waited / 8, 0.2))
        if name in self._handlers:
            self._handlers[name].cache.expire()
        for condition in group.conditions() if group and not count else ():
            if state.settings.role(condition.feature) == "ignore":
                raise BadValue(
                    "where",
                    f"Nothing was erased. The feature {condition.feature!r} is ignored, so no decision has "
                    "kept "
                    "it since. Erase by `ids`.",
                )
        return count

    async def ready(self) -> None:
        """Raise `Unavailable` unless a request could be stored now."""
        await self._in_thread(server.check_writable, self._client)

    async def status(self) -> Status:
        """The state of the whole service, also when Redis is away."""
        return await asyncio.to_thread(read_status, self._catalogue, self._pool, replicas=self._replicas)

    async def probe(self) -> Status:
        """The same at a fixed cost, with a few models at random and those last seen to have problems."""

        def read() -> Status:
            names = dict.fromkeys([*self._troubled, *self._catalogue.sample(_PROBED_MODELS)])
            return read_status(self._catalogue, self._pool, list(names), self._replicas)

        status = await self._in_thread(read)
        self._troubled = status.troubled[:_PROBED_MODELS]
        return status

    async def tally(self, deltas: Mapping[str, float]) -> dict[str, float]:
        """Add to the counters that all api processes share, and give all their totals."""
        return await self._in_thread(server.tally, self._client, deltas)

    async def with_store(self, model: str, use: Callable[[ModelStore], _Value]) -> _Value:
        """Call a function with a model's store, in a thread."""
        return await self._in_thread(lambda: use(self._catalogue.store(self._catalogue.state(model))))

    async def with_client(self, use: Callable[[Client], _Value]) -> _Value:
        """Call a function with the connection to Redis, in a thread."""
        return await self._in_thread(use, self._client)

    async def read_documents(self, model: str, *names: str) -> tuple[ModelState, list[bytes | None]]:
        """A model's documents, and its state just after they were read."""
        documents, state = await self.with_store(model, lambda s: (s.read_documents(*names), s.state()))
        return state, documents

    async def run_task(self, model: str, kind: str, payload: Data | None) -> Any:
        """Run one job in the pool, and give its result or raise its error."""
        await self._in_thread(self._pool.require_workers)
        task = await self.with_store(model, lambda store: self._pool.submit(store, kind, [payload]))
        began = monotonic()
        try:
            while (waited := monotonic() - began) < _TASK_SECONDS:
                await asyncio.sleep(min(0.005 + waited / 8, 0.1))
                if outcomes := await self._in_thread(task.poll):
                    return outcomes[0].unwrap()
                await self._in_thread(self._pool.require_workers)
            raise Unavailable("The workers are too busy to answer. Try again later, or start more of them.")
        finally:
            await asyncio.to_thread(task.withdraw)

    async def _with_handler(self, model: str, use: Callable[[RequestHandler], Awaitable[_Value]]) -> _Value:
        self._require_store()
        handler = self._handlers.get(model) or self._handlers.setdefault(
            model, RequestHandler(Traffic(self._async_client, model))
        )
        try:
            return await use(handler)
        except (UnknownModel, Unavailable) as error:
            if isinstance(error, UnknownModel) or handler.cache.current is None:
                self._handlers.pop(model, None)
            raise

    async def _in_thread(self, function: Callable[..., _Value], *arguments: Any) -> _Value:
        self._require_store()
        return await asyncio.to_thread(function, *arguments)

    def _require_store(self) -> None:
        if not self._prepared:
            raise Unavailable(
                self._unusable or "The store is still being opened or migrated. Try again shortly."
            )

    def _attend(self) -> list[str]:
        """Show that this process is alive, and set up a store that is new or has come back empty."""
        if not (server.check_format(self._client) == FORMAT_VERSION and self._prepared):
            startup.open_store(self._catalogue)
            self._has_default = False
        try:
            if not self._has_default:
                startup.prepare_default_model(self._catalogue, self._default_model)
                self._has_default = True
        except Unavailable:  # as when Redis is full, in which models can still be read and deleted
            pass
        self._prepared = True
        server.announce(self._client, "api")
        if monotonic() >= self._room_due:
            self._watch_room()
        return self._catalogue.names()

    def _watch_room(self) -> None:
        """Note how full Redis is, and log any warning once an hour for those who do not poll /status."""
        self._room_due = monotonic() + _ROOM_SECONDS
        reports = server.reports(self._client)
        note_memory(self._client, reports)
        if monotonic() >= self._room_warning_due:
            for warning in Room.read(self._client, reports).warnings():
                _log.warning("%s", warning)
                self._room_warning_due = monotonic() + _ROOM_WARNING_SECONDS

    async def _attend_once(self) -> None:
        try:
            for name in self._handlers.keys() - await asyncio.to_thread(self._attend):
                del self._handlers[name]
        except Unavailable as error:
            self._unusable = str(error)
        except (BadValue, Refused, UnreadableData) as error:
            if self._unusable != str(error):
                _log.error("%s", error)
            self._prepared, self._unusable = False, str(error)

    async def _maintain(self, attended: asyncio.Event) -> None:
        while True:
            await self._attend_once()
            attended.set()
            await asyncio.sleep(1 if self._prepared else 0.2)


def _swept_state(store: ModelStore) -> ModelState:
    store.sweep()
    state = store.state()
    if not state.caught_up:
        store.run("catch_up")
    return state
