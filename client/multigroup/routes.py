"""The service's routes, each written once for both clients."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from time import monotonic
from typing import Any
from urllib.parse import quote

from multigroup import answers
from multigroup.batches import BATCH_ITEMS, send_batch
from multigroup.errors import MultigroupError, Unavailable
from multigroup.exchange import Call, Request, exchange
from multigroup.items import Item, PerRow, context_items, id_text, label_item, label_items, with_id
from multigroup.scores import Scores
from multigroup.values import encode, plain, rows

_WAIT_SECONDS = 45.0
_TASK_SECONDS = 130.0
_SECONDS_PER_ITEM = 0.005
_REMEMBER_SECONDS = 60.0

Where = Iterable[Mapping[str, Any]]


class Routes:
    """The calls to one model of one service."""

    def __init__(self, url: str, model: str, retry_for: float) -> None:
        self.url, self.model, self._retry_for = url, model, retry_for
        self._path = "/models/" + _in_path(model)
        self._remembered: tuple[float, answers.Model | None] | None = None
        """The model, or None if the key may not read it, with the time until which that is trusted."""

    def predict(
        self,
        context: object,
        *,
        id: object = None,
        baseline: object = None,
        time: object = None,
        weight: object = None,
        baseline_labels: object = None,
        baseline_version: object = None,
        baseline_action: object = None,
        challengers: Mapping[str, Any] | None = None,
        explain: bool = False,
    ) -> Call[answers.Prediction]:
        """Choose an action for a context: a dictionary, a Series or a named tuple.

        `baseline` is your own model's answer, as a label, a number or probabilities by label. `time` is when
        the decision was made, and `weight` how many cases it stands for. Without an `id` one is made; it is
        in the answer. `baseline_version` names your model, `baseline_action` is what you would do without
        the service, and `challengers` are other models' answers by name. With `explain` the answer has
        `reasons`.

        A baseline may also be a row of `predict_proba`, or one label's probability. `baseline_labels` says
        whose they are: your model's `classes_`, or the one label. By default the model's labels are read.
        """
        given = {"context": context, "id": id, "baseline": baseline, "time": time, "weight": weight}
        theirs = {"baseline_version": baseline_version, "baseline_action": baseline_action}
        item = with_id(plain(given | theirs | {"challengers": challengers, "explain": explain or None}))
        yield from self._name_scores([item], baseline_labels, {})
        answer: answers.Prediction = yield from self._send_item("/predict", item, "action", wait=False)
        return answer

    def feedback(
        self,
        id: object,
        label: object = None,
        *,
        censored: bool = False,
        time: object = None,
        replace: bool = False,
        wait: bool = False,
    ) -> Call[answers.Receipt]:
        """Give the label for a prediction.

        `censored`, in place of a label, says that it will never be known. `time` is when it became known.
        `replace` amends an earlier label. With `wait`, the answer comes once later predictions reflect
        the label, or else says `learned: False`.
        """
        item = label_item(
            plain({"id": id, "label": label}) | _given(time=time, censored=bool(censored) or None),
            bool(replace),
        )
        return self._send_item("/feedback", item, "learned", wait)

    def predict_batch(
        self,
        items: Iterable[Any],
        *,
        ids: PerRow = None,
        baselines: PerRow = None,
        times: PerRow = None,
        weights: PerRow = None,
        baseline_labels: object = None,
        baseline_versions: PerRow = None,
        baseline_actions: PerRow = None,
        challengers: Mapping[str, PerRow] | None = None,
        explain: bool = False,
    ) -> Call[answers.Predictions]:
        """Choose an action for each row of a DataFrame, each context, or each item with a `context`.

        `ids`, `baselines` and the others each take a value for every row, or a column's name, which
        is then no feature; `challengers` takes one such for each name. Raises `BatchError` if any item is
        refused, after the others are stored. `baseline_labels` is as for `predict`.
        """
        given = {"id": ids, "baseline": baselines, "time": times, "weight": weights}
        theirs = {"baseline_version": baseline_versions, "baseline_action": baseline_actions}
        others = {f"challengers.{name}": own for name, own in (challengers or {}).items()}
        sent = context_items(items, given | theirs | others)
        for item in sent:
            named = {field.partition(".")[2]: item.pop(field) for field in others if field in item}
            item |= _given(challengers=named or None, explain=explain or None)
        sources: list[tuple[str | None, PerRow]] = [(None, baselines), *(challengers or {}).items()]
        yield from self._name_scores(sent, baseline_labels, dict(sources))
        return {"items": (yield from self._send_items("/predict/batch", sent, wait=False)), "refused": 0}

    def feedback_batch(
        self, items: Iterable[Any], *, replace: bool = False, wait: bool = False
    ) -> Call[answers.Receipts]:
        """Give many labels: as items or a DataFrame with `id` and `label`, as pairs, or as labels by id.

        Raises `BatchError` if any item is refused, after the others are stored.
        """
        return self._send_labels("/feedback/batch", label_items(items, bool(replace)), wait)

    def learn(
        self,
        items: Iterable[Any],
        labels: PerRow = None,
        *,
        ids: PerRow = None,
        baselines: PerRow = None,
        times: PerRow = None,
        weights: PerRow = None,
        baseline_labels: object = None,
        baseline_versions: PerRow = None,
        wait: bool = False,
    ) -> Call[answers.Receipts]:
        """Learn from history that was never served, oldest first.

        It takes what `predict_batch` takes, with `labels`; or items with a `label`; or pairs of a context
        and a label. Raises `BatchError` if any row is refused, after the others are stored.
        """
        given = {"label": labels, "id": ids, "baseline": baselines, "time": times, "weight": weights}
        sent = context_items(items, given | {"baseline_version": baseline_versions})
        if sent and not any("label" in item for item in sent):
            raise ValueError("The rows have no labels. Give `labels`: one for each row, or a column's name.")
        yield from self._name_scores(sent, baseline_labels, {None: baselines})
        return (yield from self._send_labels("/learn", sent, wait))

    def regret(
        self,
        *,
        since: object = None,
        until: object = None,
        window: int | None = None,
        limit: int | None = None,
    ) -> Call[answers.Report]:
        """The audit, overall and by group. `since` may be a duration back from now, or a timedelta."""
        query = {"model": self.model} | _given(since=since, until=until, window=window, limit=limit)
        return self._send(Request("GET", "/regret", "groups", query=query, slow=_TASK_SECONDS))

    def regret_query(
        self, where: Where, *, since: object = None, until: object = None, window: int | None = None
    ) -> Call[answers.GroupReport]:
        """The audit of the rounds that satisfy every condition. It reads the history, so do not poll it."""
        body = {"where": list(rows(where, "where"))} | _given(since=since, until=until, window=window)
        query = {"model": self.model}
        return self._send(Request("POST", "/regret/query", "regret", encode(body), query, _TASK_SECONDS))

    def incidents(self) -> Call[answers.Incidents]:
        """The groups that are failing now, and those that have failed."""
        return self._send(Request("GET", "/incidents", "incidents", query={"model": self.model}))

    def incident(self, id: str | int) -> Call[answers.Incident]:
        """One incident, by its id."""
        return self._send(
            Request("GET", "/incidents/" + _in_path(str(id)), "kind", query={"model": self.model})
        )

    def update_incident(
        self,
        id: str | int,
        *,
        acknowledged: bool | None = None,
        muted: bool | None = None,
        note: str | None = None,
    ) -> Call[answers.Incident]:
        """Acknowledge an incident, mute it, or give it a note.

        What is not given stays as it is, and `note=""` removes the note.
        """
        body = encode(_given(acknowledged=acknowledged, muted=muted, note=note))
        path = "/incidents/" + _in_path(str(id))
        return self._send(Request("PATCH", path, "kind", body, {"model": self.model}))

    def decision(self, id: object) -> Call[answers.Decision]:
        """What was decided under an id, and what has become known of it."""
        name = id_text(plain(id))
        path = "/decisions/" + _in_path(name)
        return self._send(Request("GET", path, "answer", query={"model": self.model}, ids=[name]))

    def decisions(
        self,
        where: Where | None = None,
        *,
        incident: object = None,
        since: object = None,
        until: object = None,
        changed: bool | None = None,
        limit: int | None = None,
        cursor: str | None = None,
    ) -> Call[answers.Decisions]:
        """A page of the latest decisions of a group or an incident. Give its `next` as the next `cursor`."""
        body = _given(
            incident=incident, since=since, until=until, changed=changed, limit=limit, cursor=cursor
        )
        body |= {} if where is None else {"where": list(rows(where, "where"))}
        query = {"model": self.model}
        return self._send(
            Request("POST", "/decisions/query", "decisions", encode(body), query, _TASK_SECONDS)
        )

    def corrections(self) -> Call[answers.Corrections]:
        """Where the answers now depart from the baseline. It reads the log, so do not poll it."""
        query = {"model": self.model}
        return self._send(Request("GET", "/corrections", "corrections", query=query, slow=_TASK_SECONDS))

    def comparison(self, challenger: str) -> Call[answers.Comparison]:
        """Whether a challenger is better than the baseline, and on which groups it is worse."""
        query = {"model": self.model, "challenger": challenger}
        return self._send(Request("GET", "/comparison", "worse_on", query=query, slow=_TASK_SECONDS))

    def comparisons(self) -> Call[dict[str, dict[str, answers.Comparison]]]:
        """The same for each challenger that has labelled rounds, by name under `comparisons`."""
        query = {"model": self.model}
        return self._send(Request("GET", "/comparisons", "comparisons", query=query, slow=_TASK_SECONDS))

    def checkpoints(self) -> Call[answers.Checkpoints]:
        """The earlier policies that can be pinned, newest first."""
        return self._send(Request("GET", f"{self._path}/checkpoints", "checkpoints"))

    def pin(self, checkpoint: str | None = None) -> Call[answers.Pinned]:
        """Serve a checkpoint, by default the present policy, until `unpin`. Learning goes on."""
        return self._send(
            Request("POST", f"{self._path}/pin", "pinned", encode(_given(checkpoint=checkpoint)))
        )

    def unpin(self) -> Call[answers.Pinned]:
        """Serve the learner's latest policy again."""
        return self._send(Request("DELETE", f"{self._path}/pin", "pinned"))

    def changes(self) -> Call[answers.Changes]:
        """The changes of settings, the pins and the new versions of the baseline, newest first."""
        return self._send(Request("GET", f"{self._path}/changes", "changes"))

    def get_model(self) -> Call[answers.Model]:
        """The model's settings and counts, and how it reads each feature."""
        return self._send(Request("GET", self._path, "name"))

    def put_model(self, settings: Mapping[str, Any] | None = None, /, **changes: Any) -> Call[answers.Model]:
        """Create the model, or replace all its settings and keep its history.

        Keywords overrule `settings`, so `put_model(client.get_model(), mode="live")` changes only one.
        """
        body = {
            name: value.total_seconds() if isinstance(value, timedelta) else value
            for name, value in {**(settings or {}), **changes}.items()
        }
        self._remembered = None
        return self._send(Request("PUT", self._path, "name", encode(plain(body)), slow=_WAIT_SECONDS))

    def delete_model(self) -> Call[None]:
        """Delete the model with its history. This cannot be undone."""
        self._remembered = None
        yield from self._send(Request("DELETE", self._path, slow=_WAIT_SECONDS))

    def erase(self, ids: Iterable[Any] | None = None, *, where: Where | None = None) -> Call[answers.Erased]:
        """Erase the rounds with these ids, or those that satisfy every condition. It is safe to repeat."""
        if (ids is None) == (where is None):
            raise ValueError("Give either `ids` or `where`.")
        if ids is None:
            bodies = [{"where": list(rows(where, "where"))}]
        else:
            listed = list(rows(ids, "ids"))
            bodies = [{"ids": listed[at : at + BATCH_ITEMS]} for at in range(0, len(listed), BATCH_ITEMS)]
        erased = 0
        for body in bodies:
            request = Request("POST", f"{self._path}/erase", "erased", encode(body), slow=_TASK_SECONDS)
            erased += (yield from self._send(request))["erased"]
        return {"erased": erased}

    def list_models(self) -> Call[answers.Models]:
        """Every model of the service."""
        return self._send(Request("GET", "/models", "models"))

    def status(self) -> Call[answers.Status]:
        """The live processes, what is wrong, and each model's traffic and lag."""
        return self._send(Request("GET", "/status", "problems"))

    def metrics(self) -> Call[str]:
        """The metrics of the whole service, in Prometheus' text format."""
        return self._send(Request("GET", "/metrics"))

    def ready(self) -> Call[answers.Readiness]:
        """The service's health. Raises `Unavailable`, without a retry, if it cannot serve now."""
        return exchange(Request("GET", "/health/ready", "problems"), self.url, retry_for=0)

    def live(self) -> Call[dict[str, str]]:
        """Raises `Unavailable`, without a retry, unless the process answers."""
        return exchange(Request("GET", "/health/live", "status"), self.url, retry_for=0)

    def _name_scores(
        self, items: list[Item], labels: object, given: Mapping[str | None, PerRow]
    ) -> Call[None]:
        """Put each probability in the items under its label. `given` is where each model's came from."""
        scores, model = Scores(items, given), None
        if labels is None and scores.lack_labels:
            try:
                model = yield from self._remembered_model()
            except MultigroupError as error:
                error.unanswered = items
                raise
        scores.name(plain(labels), model)

    def _remembered_model(self) -> Call[answers.Model | None]:
        """None if it cannot be read, as with a key that may only serve."""
        if (remembered := self._remembered) is None or remembered[0] < monotonic():
            model = None
            try:
                model = yield from self.get_model()
            except Unavailable:
                raise
            except MultigroupError as error:
                if error.status != 403:  # it may pass, so it is not remembered
                    return None
            remembered = self._remembered = monotonic() + _REMEMBER_SECONDS, model
        return remembered[1]

    def _send(self, request: Request) -> Call[Any]:
        return exchange(request, self.url, self._retry_for)

    def _post(
        self, path: str, body: bytes, items: list[Item], expects: str, wait: bool, slow: float = 0
    ) -> Call[Any]:
        """`body` is the JSON of the `items`."""
        query = {"model": self.model} | ({"wait": "true"} if wait else {})
        slow, ids = slow + (_WAIT_SECONDS if wait else 0), [item.get("id") for item in items]
        return self._send(Request("POST", path, expects, body, query, slow, ids))

    def _send_item(self, path: str, item: Item, expects: str, wait: bool) -> Call[Any]:
        try:
            return (yield from self._post(path, encode(item), [item], expects, wait))
        except MultigroupError as error:
            error.unanswered = [item]
            raise

    def _send_items(self, path: str, items: list[Item], wait: bool) -> Call[list[Any]]:
        return send_batch(
            items,
            lambda body, part: self._post(path, body, part, "items", wait, len(part) * _SECONDS_PER_ITEM),
        )

    def _send_labels(self, path: str, items: list[Item], wait: bool) -> Call[answers.Receipts]:
        receipts: list[answers.Receipt] = yield from self._send_items(path, items, wait)
        return {"items": receipts, "refused": 0, "learned": all(receipt["learned"] for receipt in receipts)}


def _in_path(name: str) -> str:
    """Dots are escaped too, since `..` would otherwise be read as a step in the path."""
    return quote(name, safe="").replace(".", "%2E")


def _given(**fields: object) -> dict[str, Any]:
    return {name: value for name, value in plain(fields).items() if value is not None}
