"""The routes on a client's request path: predictions, labels and history.

They check only the outline of a body, by hand; the gateway checks the values.
"""

import json
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Generic, TypeVar
from urllib.parse import parse_qsl

import orjson
from fastapi import Request, Response
from pydantic_core import to_json

from app.api import shapes
from app.api.bodies import read_object
from app.api.openapi import EXAMPLE_MODEL, json_body
from app.api.routing import check_parameters, model_name, problem_for, router
from app.api.validation import resembles, unknown_field
from service.common import limits
from service.common.errors import BadValue, TooLarge
from service.runtime.gateway import Gateway
from service.runtime.messages import Example, Feedback, Query

Item = TypeVar("Item", Query, Feedback, Example)
Endpoint = Callable[[Request], Awaitable[Response]]

routes = router("serve", tag="Serving")
BODIES: list[type[shapes.Shape]] = []

_WAIT = dict.fromkeys(("true", "1", "yes", "on", ""), True) | dict.fromkeys(
    ("false", "0", "no", "off"), False
)
_PARAMETERS: dict[str, dict[str, Any]] = {
    "model": {
        "schema": {"type": "string"},
        "description": "The model's name, if the body does not give it.",
        "example": EXAMPLE_MODEL,
    },
    "wait": {
        "schema": {"type": "boolean"},
        "description": "Answer once later predictions reflect the labels, or else with `learned: false`.",
        "example": True,
    },
}
_MISPLACED = {
    "wait": "`wait` is a query parameter: add ?wait=true to the address.",
    "weight": "`weight` belongs beside a `context`: it is how many cases that row stands for.",
    "items": "`items` belongs at the top of a batch: see /predict/batch, /feedback/batch and /learn.",
}


class _Outline:
    """Which fields an object must have, and which it may."""

    def __init__(self, shape: type[shapes.Shape]) -> None:
        self._known = shape.model_fields.keys()
        self._required = {name for name, field in shape.model_fields.items() if field.is_required()}
        self._example = json.dumps(shape.example)

    def check(self, raw: object) -> dict[str, Any]:
        if not isinstance(raw, dict):
            raise BadValue("items", f"Each item is an object, such as {self._example}.")
        if self._required <= raw.keys() <= self._known:
            return raw
        missing = sorted(self._required - raw.keys())
        unknown = next((name for name in raw if name not in self._known), None)
        if unknown in _MISPLACED:
            raise BadValue(unknown, _MISPLACED[unknown])
        if unknown is not None and (not missing or resembles(unknown, self._known)):
            raise unknown_field(unknown, self._known)
        raise BadValue(missing[0], f"`{missing[0]}` is missing. Send an object such as {self._example}.")


class _Form(_Outline, Generic[Item]):
    """Turns an object into the gateway's message."""

    def __init__(self, shape: type[shapes.Shape], message: type[Item]) -> None:
        super().__init__(shape)
        self._message: type[Item] = message

    def read(self, raw: object) -> Item:
        return self._message._make(map(self.check(raw).get, self._message._fields))

    def read_item(self, raw: Any, model: str) -> Item | BadValue:
        try:
            item = self.read(raw)
        except BadValue as error:
            return error
        if raw.get("model") not in (None, model):
            return BadValue("model", "A batch is for one model; name it beside `items`, not in them.")
        return item


_QUERY = _Form(shapes.PredictRequest, Query)
_FEEDBACK = _Form(shapes.FeedbackRequest, Feedback)
_EXAMPLE = _Form(shapes.HistoryRow, Example)
_QUERIES = _Outline(shapes.PredictBatch)
_FEEDBACKS = _Outline(shapes.FeedbackBatch)
_EXAMPLES = _Outline(shapes.History)


def _post(
    path: str, takes: type[shapes.Shape], gives: type[shapes.Shape], *parameters: str
) -> Callable[[Endpoint], Endpoint]:
    BODIES.append(takes)
    described = [{"name": name, "in": "query", **_PARAMETERS[name]} for name in ("model", *parameters)]
    extra = {"requestBody": json_body(takes), "parameters": described}
    return routes.post(path, response_model=gives, openapi_extra=extra)


@_post("/predict", shapes.PredictRequest, shapes.Prediction)
async def predict(request: Request) -> Response:
    """Choose an action for a context. A repeat with the same id gives the first answer."""
    gateway, body, model, _ = await _open(request)
    return _only(await gateway.predict(model, [_QUERY.read(body)]))


@_post("/predict/batch", shapes.PredictBatch, shapes.Predictions)
async def predict_batch(request: Request) -> Response:
    """Choose an action for each of many contexts."""
    gateway, body, model, _ = await _open(request)
    items = _items(_QUERIES.check(body), _QUERY, model)
    return _json(_in_order(items, await gateway.predict(model, _sound(items))))


@_post("/feedback", shapes.FeedbackRequest, shapes.Receipt, "wait")
async def feedback(request: Request) -> Response:
    """Give the label for a prediction. Labels may come late and in any order, or never."""
    gateway, body, model, wait = await _open(request)
    return _only(await gateway.feedback(model, [_FEEDBACK.read(body)], wait=wait))


@_post("/feedback/batch", shapes.FeedbackBatch, shapes.Receipts, "wait")
async def feedback_batch(request: Request) -> Response:
    """Give the labels for many predictions."""
    gateway, body, model, wait = await _open(request)
    items = _items(_FEEDBACKS.check(body), _FEEDBACK, model)
    return _receipts(items, await gateway.feedback(model, _sound(items), wait=wait))


@_post("/learn", shapes.History, shapes.Receipts, "wait")
async def learn(request: Request) -> Response:
    """Learn from history that was never served, for a warm start. It does not count in `/regret`."""
    gateway, body, model, wait = await _open(request)
    items = _items(_EXAMPLES.check(body), _EXAMPLE, model)
    return _receipts(items, await gateway.learn(model, _sound(items), wait=wait))


async def _open(request: Request) -> tuple[Gateway, dict[str, Any], str, bool]:
    scope = request.scope
    body = await read_object(scope, request.receive, validated=False)
    query: dict[str, str] = {}
    if scope["query_string"]:
        query = dict(parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True))
        check_parameters(query, _PARAMETERS)
    wait = _WAIT.get(query.get("wait", "false").lower())
    if wait is None:
        raise BadValue("wait", "`wait` is true or false.")
    return scope["app"].state.gateway, body, model_name(body.get("model"), query.get("model")), wait


def _items(body: dict[str, Any], form: _Form[Item], model: str) -> list[Item | BadValue]:
    items = body["items"]
    if not isinstance(items, list):
        raise BadValue("items", "`items` is a list of objects.")
    if len(items) > limits.BATCH_ITEMS:
        raise TooLarge("items", f"A batch may have {limits.BATCH_ITEMS:,} items; split it.")
    return [form.read_item(raw, model) for raw in items]


def _sound(items: Sequence[Item | BadValue]) -> list[Item]:
    return [item for item in items if not isinstance(item, BadValue)]


def _in_order(items: Sequence[object], answers: Sequence[object]) -> dict[str, Any]:
    """The answers to the sound items, with every error in its item's place."""
    remaining = iter(answers)
    outcomes = [item if isinstance(item, BadValue) else next(remaining) for item in items]
    refused = 0
    for position, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            outcomes[position] = {"error": problem_for(outcome).document()}
            refused += 1
    return {"items": outcomes, "refused": refused}


def _receipts(items: Sequence[object], answers: Sequence[object]) -> Response:
    learned = all(answer["learned"] for answer in answers if isinstance(answer, dict))
    return _json(_in_order(items, answers) | {"learned": learned})


def _only(answers: Sequence[object]) -> Response:
    (answer,) = answers
    return problem_for(answer).response() if isinstance(answer, Exception) else _json(answer)


def _json(document: object) -> Response:
    try:
        content = orjson.dumps(document)
    except orjson.JSONEncodeError:  # a label is a whole number beyond 64 bits
        content = to_json(document)
    return Response(content, media_type="application/json")
