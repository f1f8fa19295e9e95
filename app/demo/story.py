"""The demo's steps: a model is audited, a group changes, an incident names it, and the learner corrects it.

They use the public API alone. The service is never told which group changed, or when.
"""

import random
import threading
from collections import deque
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from time import monotonic
from typing import Any

import httpx

from app.demo.payments import CHANGED_GROUP, LABELS, ODDS_FACTOR, draw_payment

BATCH = 100
BATCH_SECONDS = 0.35

_A_DAY = 500
_HISTORY = timedelta(days=30)
"""The payments' dates start so long ago, and never pass the present."""
_LABELS_LATE, _CALM, _ON_SHOW = 2, 50, 45
"""In batches."""
_LEARNER_LAG, _MONITOR_LAG = 500, 2_000
"""The traffic waits while either is more labels behind than this."""

_SETTINGS = {
    "labels": LABELS,
    "groups": [{"name": "new cards", "where": [{"feature": "card_months", "op": "<", "value": 6}]}],
    "history_limit": 200_000,
}


class Story:
    """Sends the traffic to a model, and says what is happening."""

    def __init__(self, client: httpx.Client, say: Callable[[str], None], model: str = "default") -> None:
        self._client, self._say, self._model = client, say, model
        self._rng = random.Random(0)
        self._changed = False
        self._time = datetime.now(UTC) - _HISTORY
        self._unlabelled: deque[list[dict[str, str]]] = deque()
        self._set_mode("shadow")

    def tell(self, stopping: threading.Event, pause: float = BATCH_SECONDS) -> None:
        """Go on until `stopping` is set. A slow machine gets the same traffic, more slowly."""
        for size in self._steps():
            due = monotonic() + pause
            self._send_batch(size)
            while self._is_behind() and not stopping.wait(0.05):
                pass
            if stopping.wait(due - monotonic()):
                return

    def _steps(self) -> Iterator[int]:
        """The size of each batch in turn."""
        self._tell("A fraud model is audited in shadow mode. It sends probabilities; about 0.6% is fraud.")
        yield from [BATCH] * _CALM
        self._changed = True
        self._tell(
            f"The odds of fraud in {CHANGED_GROUP} become {ODDS_FACTOR} times the model's forecast. "
            "Nobody tells the service."
        )
        while not (incidents := [own for own in self._incidents() if not own["resolved"]]):
            yield BATCH
        first = incidents[0]
        self._tell(f"An incident has opened. {first['summary']}")
        yield from [BATCH] * _ON_SHOW
        self._tell(f"With more labels, it reads: {self._latest(first)['summary']}")
        self._set_mode("live")
        self._tell("Going live: the learner's probabilities are now served in place of the old model's.")
        while not (incident := self._latest(first))["resolved"]:
            yield BATCH
        self._tell(f"The incident has resolved. {incident['summary']}")
        self._say("The traffic goes on until Ctrl-C.")
        while True:
            yield BATCH if datetime.now(UTC) - self._time > timedelta(hours=1) else 1

    def _tell(self, line: str) -> None:
        self._say(f"[{self._time.day} {self._time:%b}] {line}")

    def _send_batch(self, size: int) -> None:
        payments = [draw_payment(self._rng, self._changed) for _ in range(size)]
        items = [{"context": own.context, "baseline": own.baseline, "time": self._tick()} for own in payments]
        answers = self._call("POST", "/predict/batch", json={"model": self._model, "items": items})["items"]
        pairs = zip(answers, payments, strict=True)
        self._unlabelled.append([{"id": answer["id"], "label": payment.label} for answer, payment in pairs])
        if len(self._unlabelled) > _LABELS_LATE:
            self._call(
                "POST", "/feedback/batch", json={"model": self._model, "items": self._unlabelled.popleft()}
            )

    def _tick(self) -> str:
        """The next payment's time."""
        self._time = min(self._time + timedelta(days=1) / _A_DAY, datetime.now(UTC))
        return self._time.isoformat(timespec="seconds")

    def _is_behind(self) -> bool:
        model = self._call("GET", f"/models/{self._model}")
        monitor = self._call("GET", "/incidents", params={"model": self._model})
        return bool(model["labelled"] - model["learned"] > _LEARNER_LAG or monitor["behind"] > _MONITOR_LAG)

    def _incidents(self) -> Any:
        return self._call("GET", "/incidents", params={"model": self._model})["incidents"]

    def _latest(self, incident: Any) -> Any:
        return next(own for own in self._incidents() if own["id"] == incident["id"])

    def _set_mode(self, mode: str) -> None:
        self._call("PUT", f"/models/{self._model}", json={**_SETTINGS, "mode": mode})

    def _call(self, method: str, path: str, **request: Any) -> Any:
        return self._client.request(method, path, **request).raise_for_status().json()
