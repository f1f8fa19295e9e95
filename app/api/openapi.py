"""The OpenAPI document: FastAPI's own, with what FastAPI cannot see."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.problems import MEDIA_TYPE, ProblemDocument

EXAMPLE_MODEL = "example"
"""The examples create, use and delete a model of their own, so that trying them harms no other."""

TAGS = [
    {
        "name": "Models",
        "description": "Begin here: the first request creates the model that all the examples use.",
    },
    {"name": "Serving", "description": "Ask for predictions, and send their labels."},
    {"name": "Regret", "description": "How each group has been served, and which have gone wrong."},
    {"name": "Comparisons", "description": "Our answers, and other models', against your baseline's."},
    {"name": "Checkpoints", "description": "Serve an earlier policy, and see what has changed."},
    {"name": "Decisions", "description": "Look up what was decided, or erase it."},
    {"name": "Health", "description": "Whether the service works."},
    {"name": "Deleting", "description": "The last request removes the examples' model."},
]
"""In an order in which the examples can be run."""

_REFERENCE = "#/components/schemas/{model}"
_OF_ANY_ROUTE = {"403": "The key lacks the right, or a web page on another site sent the request."}
_OF_KEYED_ROUTES = {
    "401": "The API key is missing or wrong.",
    "404": "The model is unknown, or the id is unknown or expired.",
    "413": "The request is past a size limit.",
    "422": "A value cannot be used.",
    "503": "Redis is away or full, or too many bodies are in flight. Try again after `Retry-After` seconds.",
}
_OF_BODIES = {
    "408": "The body did not arrive in time.",
    "409": "The request contradicts what is stored.",
    "415": "The body is not marked as JSON.",
}


def json_body(shape: type[BaseModel]) -> dict[str, Any]:
    """The request body of a route that reads its own."""
    return {"required": True, "content": {"application/json": {"schema": _refer_to(shape)}}}


def problem_response(description: str) -> dict[str, Any]:
    """A response that is a problem document."""
    return {"description": description, "content": {MEDIA_TYPE: {"schema": _refer_to(ProblemDocument)}}}


def complete(document: dict[str, Any], shapes: Iterable[type[BaseModel]], *, keyed: bool) -> None:
    """Add the `shapes` that `json_body` refers to, each route's problems, and the key if there is one."""
    components = document.setdefault("components", {})
    wanted = [(shape, "validation") for shape in (*shapes, ProblemDocument)]
    _, added = models_json_schema(wanted, ref_template=_REFERENCE)  # type: ignore[arg-type]
    schemas = added["$defs"] | components.get("schemas", {})
    components["schemas"] = {name: schemas[name] for name in sorted(schemas) if "ValidationError" not in name}
    if keyed:
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for operations in document["paths"].values():
        for operation in operations.values():
            for parameter in operation.get("parameters", ()):
                if examples := parameter["schema"].get("examples"):
                    parameter["example"] = examples[0]  # from which alone Swagger UI fills in its field
            problems = dict(_OF_ANY_ROUTE)
            if "security" in operation:
                problems |= _OF_KEYED_ROUTES
            if "requestBody" in operation:
                problems |= _OF_BODIES
            responses = operation["responses"] | {
                code: problem_response(why) for code, why in problems.items()
            }
            operation["responses"] = dict(sorted(responses.items()))
            if not keyed:
                operation.pop("security", None)


def _refer_to(shape: type[BaseModel]) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=shape.__name__)}
