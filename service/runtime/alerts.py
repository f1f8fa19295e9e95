"""Sends the alerts of the models whose leases a learner holds: at least once, and in order for each model."""

import asyncio
import logging
import random
import threading
from collections.abc import Iterable
from contextlib import suppress

import orjson

from service.common.errors import UnreadableData
from service.runtime import faults
from service.runtime.webhook import Failure, Webhook
from service.store.errors import Unavailable, UnknownModel
from service.store.lease import Lease
from service.store.outbox import Alert, Outbox
from service.store.scripts import Fenced

LONGEST_RETRY_SECONDS = 300.0

_STOP_SECONDS = 2.0

_log = logging.getLogger(__name__)


class AlertSender:
    """A thread of its own, in which the models take turns to send one alert each.

    Redis holds all that it must remember, so whoever takes a lease over goes on with the same schedule.
    """

    def __init__(self, webhook: Webhook | None) -> None:
        self._webhook = webhook
        self._turns: dict[Lease, None] = {}
        self._changed = threading.Condition()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        """Start the thread."""
        self._thread.start()

    def stop(self) -> None:
        """Give an attempt that is under way a moment to end. If it does not, the next learner repeats it."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join(_STOP_SECONDS)

    def attend(self, leases: Iterable[Lease]) -> None:
        """Give a turn to each model that had an alert to send or discard when its lease was renewed."""
        for lease in leases:
            if lease.alert_due_in is not None and not (self._webhook and lease.alert_due_in):
                self._give_turn(lease)

    def _give_turn(self, lease: Lease) -> None:
        with self._changed:
            self._turns[lease] = None
            self._changed.notify()

    def _next_turn(self) -> Lease | None:
        with self._changed:
            self._changed.wait_for(lambda: self._turns or self._stopping)
            if self._stopping:
                return None
            lease = next(iter(self._turns))
            del self._turns[lease]
            return lease

    def _run(self) -> None:
        with asyncio.Runner() as runner:
            while lease := self._next_turn():
                try:
                    with suppress(Unavailable, UnknownModel, Fenced):
                        if self._webhook is None:
                            Outbox(lease).discard()
                        elif _send_next(lease, self._webhook, runner):
                            self._give_turn(lease)
                except Exception as error:
                    faults.report(_log, f"Sending the alerts of {lease.store.name!r}", error)


def retry_seconds(failures: int, retry_after: float) -> float:
    """The wait after so many failures in a row: it doubles from a second, or is what the receiver asked for.

    Up to a fifth is taken off at random, so that models which failed together do not all retry together.
    """
    backoff = min(2.0 ** min(failures - 1, 32), LONGEST_RETRY_SECONDS) * random.uniform(0.8, 1)
    return min(max(backoff, retry_after), LONGEST_RETRY_SECONDS)


def _send_next(lease: Lease, webhook: Webhook, runner: asyncio.Runner) -> bool:
    """Make one attempt if one is due, and say whether the next alert may follow at once."""
    outbox, model = Outbox(lease), lease.store.name
    if not (due := outbox.next()):
        return False
    try:
        alert = Alert.read(due.packed)
        body = _body(alert, model)
    except (UnreadableData, TypeError) as error:
        faults.report(_log, f"An alert of {model!r} is dropped, since reading it", error)
        outbox.drop(due)
        return True
    try:
        failure = runner.run(webhook.post(alert.id, body))
    except Exception as error:
        failure = Failure(faults.report(_log, f"Sending an alert of {model!r}", error))
    if failure:
        seconds = retry_seconds(due.failures + 1, failure.retry_after)
        outbox.note_failure(failure.cause, seconds)
        _log.warning("An alert of %r will be sent again in %.0f s. %s", model, seconds, failure.cause)
        return False
    outbox.note_delivery(due)
    _log.log(
        logging.INFO if due.failures else logging.DEBUG, "Delivered the alert %s of %r.", alert.id, model
    )
    return True


def _body(alert: Alert, model: str) -> bytes:
    message = {"type": alert.type, "timestamp": alert.timestamp, "data": {**alert.incident, "model": model}}
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS)
