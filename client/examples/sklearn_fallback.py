"""Put the service in front of a fitted scikit-learn model, which answers alone while the service is away.

python client/examples/sklearn_fallback.py http://localhost:8000
"""

import logging
import os
import sys
from dataclasses import dataclass
from random import Random
from time import monotonic
from typing import Any

from sklearn.feature_extraction import DictVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from multigroup import Client, NotFound, Unavailable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Decision:
    """Keep it until the label is known."""

    context: dict[str, Any]
    baseline: dict[str, float]
    action: object
    id: str | None
    """None if the local model decided."""


class Decider:
    """After a failure the service is left alone for `rest` seconds, so few decisions pay for the timeout."""

    def __init__(self, model: Any, client: Client, rest: float = 5.0) -> None:
        self._model, self._client, self._rest = model, client, rest
        self._ask_from = 0.0

    def decide(self, context: dict[str, Any]) -> Decision:
        """The service's action, or else the local model's."""
        baseline = dict(zip(self._model.classes_, self._model.predict_proba([context])[0], strict=True))
        if monotonic() >= self._ask_from:
            try:
                answer = self._client.predict(context, baseline=baseline)
                return Decision(context, baseline, answer["action"], answer["id"])
            except Unavailable as error:
                log.warning("The local model decides for %g seconds. %s", self._rest, error)
                self._ask_from = monotonic() + self._rest
        return Decision(context, baseline, max(baseline, key=baseline.__getitem__), None)


def send_labels(client: Client, outcomes: list[tuple[Decision, str]]) -> None:
    """What the service did not decide is history to it: it is learned from, and not audited."""
    client.feedback_batch([(made.id, label) for made, label in outcomes if made.id])
    client.learn(
        [
            {"context": made.context, "label": label, "baseline": made.baseline}
            for made, label in outcomes
            if not made.id
        ]
    )


def customers(count: int, seed: int) -> list[tuple[dict[str, Any], str]]:
    """Made-up customers, and whether each one left."""
    random, made = Random(seed), []
    for _ in range(count):
        channel, complaints = random.choice(["web", "phone"]), random.randrange(5)
        leaves = random.random() < 0.05 + 0.2 * complaints
        made.append(({"channel": channel, "complaints": complaints}, "leave" if leaves else "stay"))
    return made


def main(url: str) -> None:
    """Decide on 50 customers, and then send their labels."""
    contexts, labels = zip(*customers(500, seed=0), strict=True)
    model = make_pipeline(DictVectorizer(), LogisticRegression()).fit(contexts, labels)
    key, name = os.environ.get("MULTIGROUP_API_KEY"), "sklearn-example"
    # A decision cannot wait, so its client makes one short attempt. Labels can, and have their own.
    with Client(url, key, name, timeout=0.5, retry_for=0) as prompt, Client(url, key, name) as patient:
        try:
            prompt.get_model()
        except NotFound:
            patient.put_model(labels=model.classes_)
        except Unavailable as error:
            log.warning("%s", error)
        decider = Decider(model, prompt)
        outcomes = [(decider.decide(context), label) for context, label in customers(50, seed=1)]
        served = sum(made.id is not None for made, _ in outcomes)
        print(f"{served} decisions by the service, {len(outcomes) - served} by the local model")
        if served:
            send_labels(patient, outcomes)
        else:
            print("The service is away: keep the outcomes, and call send_labels once it is back")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "http://localhost:8000")
