"""The demo's plot: a model is watched, a group changes, the audit finds it, and the learner corrects it.

It is told through the public API alone. The service is never told which group changed, or when.
"""

import random
import threading
from collections import deque
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

import httpx

from app.demo.customers import CHANGED_GROUP, LABELS, draw_customer

BATCH = 40
BATCH_SECONDS = 0.2

_LABELS_LATE = 3
_CALM, _ON_SHOW, _BETWEEN_LOOKS = 40, 60, 5
"""In batches."""

_SETTINGS = {
    "labels": LABELS,
    "features": {"sex": {"role": "audit_only"}},
    "groups": [{"name": "new customers", "where": [{"feature": "tenure", "op": "<", "value": 3}]}],
    "history_limit": 200_000,
}


class Story:
    """Sends the traffic to a model, and says what is happening."""

    def __init__(self, client: httpx.Client, say: Callable[[str], None], model: str = "default") -> None:
        self._client, self._say, self._model = client, say, model
        self._rng = random.Random(0)
        self._changed = False
        self._unlabelled: deque[list[dict[str, str]]] = deque()
        self._set_mode("shadow")

    def tell(self, stopping: threading.Event, pause: float = BATCH_SECONDS) -> None:
        """Go on until `stopping` is set."""
        for batches in self._plot():
            for _ in range(batches):
                due = monotonic() + pause
                self._send_batch()
                if stopping.wait(due - monotonic()):
                    return

    def _plot(self) -> Iterator[int]:
        """Each step gives the number of batches to send before the next."""
        self._say("An existing churn model is being served and audited, in shadow mode.")
        yield _CALM
        self._changed = True
        self._say(f"From now on, most {CHANGED_GROUP} leave. Nobody tells the service.")
        while (worst := self._report()["groups"][0])["status"] != "failing":
            yield _BETWEEN_LOOKS
        self._say(f"The audit has found it: {worst['name']} is failing.")
        yield _ON_SHOW
        self._set_mode("live")
        self._say("Going live: the learner's actions are now served in place of the old model's.")
        yield _ON_SHOW
        question = {"model": self._model, "where": worst["where"], "window": _ON_SHOW * BATCH // 2}
        now = self._call("POST", "/regret/query", json=question)
        self._say(
            f"Mistakes in that group's last {now['rounds']} rounds: {now['loss']:g}, "
            f"where the old model would have made {now['baseline_loss']:g}."
        )
        self._say("The traffic goes on until Ctrl-C.")
        while True:
            yield _BETWEEN_LOOKS

    def _send_batch(self) -> None:
        customers = [draw_customer(self._rng, self._changed) for _ in range(BATCH)]
        items = [{"context": customer.context, "baseline": customer.baseline} for customer in customers]
        answers = self._call("POST", "/predict/batch", json={"model": self._model, "items": items})["items"]
        pairs = zip(answers, customers, strict=True)
        self._unlabelled.append([{"id": answer["id"], "label": customer.label} for answer, customer in pairs])
        if len(self._unlabelled) > _LABELS_LATE:
            self._call(
                "POST", "/feedback/batch", json={"model": self._model, "items": self._unlabelled.popleft()}
            )

    def _report(self) -> Any:
        return self._call("GET", "/regret", params={"model": self._model, "limit": 1})

    def _set_mode(self, mode: str) -> None:
        self._call("PUT", f"/models/{self._model}", json={**_SETTINGS, "mode": mode})

    def _call(self, method: str, path: str, **request: Any) -> Any:
        return self._client.request(method, path, **request).raise_for_status().json()
