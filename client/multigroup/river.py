"""A model of the service as a River classifier or regressor."""

import warnings
from typing import Any

from river import base

from multigroup.answers import Prediction
from multigroup.clients import Client
from multigroup.errors import Conflict, NotFound
from multigroup.labels import label_key, parsed
from multigroup.pending import Pending, fingerprint
from multigroup.values import text


class _Served(base.Estimator):
    """Predicts through the service, and sends each label to the prediction that it belongs to.

    River gives a label with its features and no id. So the label goes to the oldest unlabelled prediction
    for equal features, and is history if there is none. To be exact, give both calls the same `id`.

    Parameters
    ----------
    client
        Its model must exist. A clone shares that model.
    wait
        Whether `learn_one` waits until later predictions reflect the label, as River's own models do.
    max_pending
        How many unlabelled predictions to remember. Beyond that the oldest are forgotten, with a warning.
    """

    def __init__(self, client: Client, wait: bool = True, max_pending: int = 100_000) -> None:
        if not isinstance(client, Client):
            raise TypeError("River's calls block, so `client` must be a multigroup.Client.")
        if max_pending < 1:
            raise ValueError("`max_pending` is 1 or more.")
        self.client, self.wait, self.max_pending = client, wait, max_pending
        self._pending = Pending()
        self._last: tuple[str, bytes, Prediction] | None = None
        self._warned = False

    def learn_one(
        self,
        x: dict[Any, Any],
        y: Any,
        id: object = None,
        baseline: object = None,
        time: object = None,
        weight: object = None,
    ) -> None:
        """Send a label. After an error other than `Conflict` its prediction still waits for one."""
        self._last = None
        served = self._pending.oldest(fingerprint(x)) if id is None else id
        if served is None or not self._send_feedback(served, y):
            item = {
                "context": x,
                "label": y,
                "id": served,
                "baseline": baseline,
                "time": time,
                "weight": weight,
            }
            self.client.learn([item], wait=self.wait)
        self._pending.discard(text(served))

    def _send_feedback(self, id: object, label: object) -> bool:
        """False if the service does not know the id, as when the prediction has expired."""
        try:
            self.client.feedback(id, label, wait=self.wait)
        except NotFound:
            return False
        except Conflict:
            self._pending.discard(text(id))
            raise
        return True

    def _predict(self, wanted: str, x: dict[Any, Any], options: dict[str, Any]) -> Prediction:
        """Asking for the action and then for another field of a row, or the reverse, is one prediction."""
        last, self._last = self._last, None
        asked = fingerprint([x, options])
        if last and last[0] != wanted and last[1] == asked:
            return last[2]
        answer = self.client.predict(x, **options)
        self._last = wanted, asked, answer
        self._pending.add(fingerprint(x), answer["id"])
        if len(self._pending) > self.max_pending:
            self._pending.discard_oldest()
            if not self._warned:
                self._warned = True
                warnings.warn(
                    f"Over {self.max_pending:,} predictions wait for a label, so the oldest are forgotten "
                    "and their labels cannot be matched to them. Raise `max_pending`, or pass `id`.",
                    stacklevel=3,
                )
        return answer


class Classifier(_Served, base.Classifier):
    """A model that has the stream's labels.

        model = Classifier(Client("http://localhost:8000"))
        evaluate.progressive_val_score(datasets.Phishing(), model, metrics.Accuracy(), delay=10)

    A label goes to the oldest unlabelled prediction for equal features, unless both calls have an `id`.
    With `wait`, `learn_one` waits until it is learned. At most `max_pending` predictions are remembered.
    """

    def __init__(self, client: Client, wait: bool = True, max_pending: int = 100_000) -> None:
        super().__init__(client, wait, max_pending)
        self._spellings: dict[str | float, Any] = {}
        """The stream's own form of each label that the service has accepted."""

    @property
    def _multiclass(self) -> bool:
        return True

    def predict_one(self, x: dict[Any, Any], **kwargs: Any) -> Any:
        """The served action. The keywords are `Client.predict`'s: `id`, `baseline`, `time`, `weight`."""
        action = self._predict("action", x, kwargs)["action"]
        return self._spellings.get(label_key(action), action)

    def predict_proba_one(self, x: dict[Any, Any], **kwargs: Any) -> dict[Any, float]:
        """The forecast, by label. It takes the same keywords."""
        answer = self._predict("probabilities", x, kwargs)
        if "probabilities" not in answer:
            raise TypeError(f"The model {self.client.model!r} predicts numbers. Use `Regressor`.")
        are_text = isinstance(answer["action"], str)
        return {
            self._spellings.get(label_key(label), label if are_text else parsed(label)): probability
            for label, probability in answer["probabilities"].items()
        }

    def learn_one(
        self,
        x: dict[Any, Any],
        y: Any,
        id: object = None,
        baseline: object = None,
        time: object = None,
        weight: object = None,
    ) -> None:
        """Send a label. Once it is accepted, predictions spell it as `y` does."""
        super().learn_one(x, y, id, baseline, time, weight)
        self._spellings[label_key(y)] = y


class Regressor(_Served, base.Regressor):
    """A model whose `task` is `regression`. It takes the arguments of `Classifier`, and matches labels alike.

    model = Regressor(Client("http://localhost:8000", model="approval"))
    evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.RMSE(), delay=10)
    """

    def predict_one(self, x: dict[Any, Any], **kwargs: Any) -> float:
        """The served number. The keywords are `Client.predict`'s: `id`, `baseline`, `time`, `weight`."""
        return float(self._with_interval(self._predict("action", x, kwargs))["action"])

    def predict_interval_one(self, x: dict[Any, Any], **kwargs: Any) -> tuple[float, float]:
        """The ends of the 90% interval. It takes the same keywords."""
        low, high = self._with_interval(self._predict("interval", x, kwargs))["interval"]
        return low, high

    def _with_interval(self, answer: Prediction) -> Prediction:
        if "interval" not in answer:
            raise TypeError(
                f"The model {self.client.model!r} predicts classes. Use `Classifier`, "
                'or a model made with `put_model(task="regression")`.'
            )
        return answer
