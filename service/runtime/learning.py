"""The learner role: it takes the lease of every model that has no learner, and steps each in turn."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic

from service.runtime import faults
from service.runtime.alerts import AlertSender
from service.runtime.leased_learner import LeasedLearner
from service.runtime.pool import Pool
from service.runtime.webhook import Webhook
from service.store import keys, server
from service.store.catalogue import Catalogue
from service.store.connection import Client, connect, reaching
from service.store.errors import Unavailable, UnknownModel
from service.store.lease import Lease
from service.store.migration import bring_up_to_date
from service.store.scripts import Fenced

_GATHER_SECONDS = 0.05
"""Labels that nobody waits for are learned this often, so that under load they are learned in blocks."""

_ROUND_SECONDS = 0.25
_RETRY_SECONDS = 10.0

_log = logging.getLogger(__name__)


class LearnerProcess:
    """Any number may run. One thread learns; one renews the leases, however long a step takes; one alerts."""

    def __init__(self, redis_url: str, lease_seconds: float, webhook: Webhook | None = None) -> None:
        self._client = connect(redis_url, patience=10)
        self._catalogue = Catalogue(self._client)
        self._pool = Pool(redis_url, self._client)
        self._alerts = AlertSender(webhook)
        self._lease_seconds = lease_seconds
        self._leases: dict[str, Lease] = {}
        self._learners: dict[str, LeasedLearner] = {}
        self._due: dict[str, float] = {}
        self._stepped: dict[str, float] = {}
        self._retry_at: dict[str, float] = {}

    def run(self, stopping: threading.Event) -> None:
        """Learn until told to stop, then save every model and give up its lease."""
        ended = threading.Event()
        renewing = threading.Thread(target=self._renew, args=(ended,), daemon=True)
        renewing.start()
        self._alerts.start()
        away = False
        while not stopping.is_set():
            try:
                with reaching(), self._client.pubsub(ignore_subscribe_messages=True) as wakes:
                    wakes.subscribe(keys.WAKE)
                    if server.check_format(self._client):
                        bring_up_to_date(self._catalogue)
                    if away:
                        _log.info("Redis is back.")
                    away = False
                    self._serve(wakes, stopping)
            except Unavailable as error:
                if not away:
                    _log.warning("The learner waits for Redis. %s", error)
                away = True
                stopping.wait(0.2)
        self._alerts.stop()
        with suppress(Unavailable):
            for name, learner in list(self._learners.items()):
                with self._guarding(name):
                    learner.end()
            ended.set()
            renewing.join()
            server.announce(self._client, "learner", 0)

    def _serve(self, wakes: Client, stopping: threading.Event) -> None:
        next_round = 0.0
        while not stopping.is_set():
            if monotonic() >= next_round:
                names = {*self._catalogue.names(), *self._leases}
                self._due = {name: self._due.get(name, 0.0) for name in names}
                self._stepped = {name: self._stepped.get(name, 0.0) for name in names}
                next_round = monotonic() + _ROUND_SECONDS
            self._listen(wakes, min([next_round, *self._due.values()]) - monotonic())
            name = min(self._due, key=self._due.__getitem__, default=None)
            if name is not None and self._due[name] <= monotonic():
                busy = self._step(name)
                self._stepped[name] = monotonic()
                # With many models, each idle one is looked at less often.
                self._due[name] = monotonic() + (0 if busy else max(_ROUND_SECONDS, len(self._due) / 200))

    def _listen(self, wakes: Client, seconds: float) -> None:
        message = wakes.get_message(timeout=max(seconds, 0))
        while message:
            name, urgent, _ = message["data"].decode(errors="replace").partition("!")
            if keys.is_model_name(name):
                due = max(monotonic(), 0 if urgent else self._stepped.get(name, 0) + _GATHER_SECONDS)
                self._due[name] = min(self._due.get(name, due), due)
            message = wakes.get_message()

    def _step(self, name: str) -> bool:
        with self._guarding(name):
            if name not in self._leases and not self._acquire(name):
                return False
            if name not in self._learners:
                self._learners[name] = LeasedLearner(self._leases[name], self._pool)
            return self._learners[name].step()
        return False

    def _acquire(self, name: str) -> bool:
        if monotonic() < self._retry_at.get(name, 0):
            return False
        self._retry_at.pop(name, None)
        state = self._catalogue.state(name)
        lease = Lease(self._catalogue.store(state), self._lease_seconds)
        if state.leased or not lease.acquire():
            return False
        _log.debug("Took the lease of %r.", name)
        self._leases[name] = lease
        return True

    @contextmanager
    def _guarding(self, name: str) -> Iterator[None]:
        """Whatever goes wrong with one model, the others are still learned."""
        try:
            yield
        except Unavailable:
            raise
        except UnknownModel:
            self._drop(name)
        except Fenced:
            _log.warning("Lost the lease of %r; its learner will go on from the last snapshot.", name)
            self._drop(name)
        except Exception as error:
            fault = faults.report(_log, f"Learning for {name!r}", error)
            self._retry_at[name] = monotonic() + _RETRY_SECONDS
            if lease := self._drop(name):
                with suppress(UnknownModel, Fenced):
                    lease.store.note_fault("learner", fault)
                    lease.release()

    def _drop(self, name: str) -> Lease | None:
        if learner := self._learners.pop(name, None):
            learner.abandon()
        return self._leases.pop(name, None)

    def _renew(self, ended: threading.Event) -> None:
        while not ended.is_set():
            with suppress(Unavailable):
                server.announce(self._client, "learner")
                leases = list(self._leases.values())
                Lease.renew(leases)
                self._alerts.attend(leases)
            ended.wait(min(1.0, self._lease_seconds / 4))
