"""The worker pool, as those who submit to it see it.

A task's jobs and outcomes are kept under the model's keys. A Celery message is only a ticket that sends a
worker to a task, where it takes one job after another. So no job waits for the broker, a message is tiny,
and one that comes twice or late does nothing.
"""

import os
import secrets
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple
from urllib.parse import parse_qs, urlsplit

from celery import Celery
from kombu.exceptions import KombuError
from redis.exceptions import RedisError

from oracles.arrays import Data
from service.common import codec
from service.common.errors import BadValue
from service.store import keys, server
from service.store.connection import PATIENCE, Client
from service.store.errors import TaskFailed, Unavailable
from service.store.model import ModelStore
from service.store.tasks import TaskStore

TICKET = "multigroup.work"

_RESEND_SECONDS = 2.0
_RESEND_BUSY_SECONDS = 60.0


def celery_app(redis_url: str, **transport: Any) -> Celery:
    """Celery on the store's Redis, with JSON messages, no result backend and no control traffic."""
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # another application's variables would override the settings below
    app = Celery("multigroup", broker=_broker_url(redis_url), set_as_current=False, fixups=[])
    app.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=keys.QUEUE,
        task_ignore_result=True,
        task_acks_late=True,  # so that a busy worker takes no ticket
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_proc_alive_timeout=60,
        worker_lost_wait=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_use_ssl={"ssl_cert_reqs": "required"} if _is_plain_tls(redis_url) else None,
        broker_transport_options={
            "global_keyprefix": keys.BROKER,
            "priority_steps": [0],
            # A lost ticket is sent again by its task. Kombu's own redelivery writes each acknowledgement
            # to Redis, and one that fails there takes the worker's slot for good.
            "ack_emulation": False,
            "socket_connect_timeout": PATIENCE,
            **transport,
        },
    )
    return app


def _is_plain_tls(redis_url: str) -> bool:
    return redis_url.startswith("rediss:") and "ssl_" not in urlsplit(redis_url).query


def _broker_url(redis_url: str) -> str:
    parts = urlsplit(redis_url)
    if parts.scheme != "unix":
        return redis_url
    database = parse_qs(parts.query).get("db", ["0"])[0]
    return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={database}"


class Outcome(NamedTuple):
    """A job's result; or why it was given up; or, with a field, why its payload was refused."""

    result: Any = None
    fault: str | None = None
    field: str | None = None

    def unwrap(self) -> Any:
        """The result, or the error raised."""
        if self.fault is None:
            return self.result
        if self.field is None:
            raise TaskFailed(f"The task failed in the workers and was given up: {self.fault}")
        raise BadValue(self.field, self.fault)


class Pool:
    """Safe to share between threads."""

    def __init__(self, redis_url: str, client: Client) -> None:
        self.client = client
        self._celery = celery_app(redis_url, socket_timeout=PATIENCE, max_retries=0)
        self._workers, self._counted = 0, 0.0

    def workers(self) -> int:
        """How many worker processes were alive a moment ago."""
        if not self._workers or monotonic() - self._counted > 0.5:
            self._workers, self._counted = server.live_roles(self.client)["worker"], monotonic()
        return self._workers

    def require_workers(self) -> None:
        """Raise `Unavailable` if there are none."""
        if not self.workers():
            raise Unavailable("No worker is running. Start one with `multigroup worker`.")

    def submit(self, store: ModelStore, kind: str, payloads: Sequence[Data | None]) -> "Task":
        """Start a task of one or more jobs."""
        return Task(self, TaskStore(store, secrets.token_hex(8)), kind, [codec.pack(job) for job in payloads])

    def send(self, task: TaskStore, kind: str, jobs: int) -> None:
        """Call as many workers to a task as it can keep busy. A ticket that is lost is sent again later."""
        ticket = task.model.name, task.model.incarnation, task.id, kind
        with suppress(KombuError, RedisError, OSError):
            for _ in range(min(jobs, self.workers())):
                self._celery.send_task(TICKET, ticket, ignore_result=True)

    def close(self) -> None:
        """Drop the broker's connections."""
        self._celery.close()


class Task:
    """Jobs in flight. Polling keeps them alive, and calls workers again for those that were dropped."""

    def __init__(self, pool: Pool, stored: TaskStore, kind: str, payloads: list[bytes]) -> None:
        self._pool, self._stored, self._kind, self._payloads = pool, stored, kind, payloads
        self._start()

    def poll(self) -> list[Outcome] | None:
        """The outcomes in the order of the jobs, once all are in."""
        status, found = self._stored.poll()
        if status == "done":
            return [Outcome(*codec.unpack(outcome)) for outcome in found]
        if status == "lost":
            self._start()
        elif found and self._tickets_seem_lost():
            self._send(found)
        return None

    def withdraw(self) -> None:
        """Remove it from Redis, done or not. If Redis is away, it expires there."""
        with suppress(Unavailable):
            self._stored.withdraw()

    def _tickets_seem_lost(self) -> bool:
        waited = monotonic() - self._sent
        if waited < _RESEND_SECONDS:
            return False
        return waited > _RESEND_BUSY_SECONDS or not server.queued_tasks(self._pool.client)

    def _start(self) -> None:
        self._stored.submit(self._payloads)
        self._send(len(self._payloads))

    def _send(self, jobs: int) -> None:
        self._sent = monotonic()
        self._pool.send(self._stored, self._kind, jobs)
