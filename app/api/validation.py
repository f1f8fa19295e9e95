"""Pydantic's findings in a request, reworded to name the field and the mend."""

from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from service.common.errors import BadValue

Finding = Mapping[str, Any]


def resembles(name: str, known: Collection[str]) -> str | None:
    """The known name that `name` is likely a misspelling of."""
    matches = get_close_matches(name[:100].lower(), known, n=1, cutoff=0.7)
    return matches[0] if matches else None


def unknown_field(name: str, known: Collection[str], prefix: str = "") -> BadValue:
    """The error for a field that is not one of `known`."""
    meant = resembles(name, known)
    mend = f"Did you mean `{meant}`?" if meant else f"The fields are {', '.join(f'`{k}`' for k in known)}."
    return BadValue(prefix + name[:100], f"Unknown field {name[:100]!r}. {mend}")


def explain(findings: Sequence[Finding], body: object, shape: object) -> list[BadValue]:
    """One error for each field at fault. `shape` is the type that `body` was read as.

    Unknown fields come first, as a misspelt field is the usual reason for a missing one.
    """
    by_field: dict[str, list[Finding]] = {}
    for finding in sorted(findings[:100], key=lambda finding: finding["type"] != "extra_forbidden"):
        by_field.setdefault(_field(finding, body), []).append(finding)
    return [_reword(field, group, shape) for field, group in by_field.items()]


def _field(finding: Finding, body: Any) -> str:
    """The dotted path, without the steps that name a branch of a union and not a place in the body."""
    place, *steps = finding["loc"]
    path = []
    for step in steps:
        in_object = isinstance(body, dict) and step in body
        if in_object or (isinstance(body, list) and isinstance(step, int)):
            body = body[step]
        elif place == "body" and not (finding["type"] == "missing" and step is steps[-1]):
            continue
        path.append(str(step)[:100])
    return ".".join(path)


def _reword(field: str, findings: list[Finding], shape: object) -> BadValue:
    first = findings[0]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, BadValue):
        return type(cause)(f"{field}.{cause.field}".lstrip("."), str(cause))
    if first["type"] == "extra_forbidden":
        *parents, name = first["loc"][1:]
        return unknown_field(name, _fields_at(shape, parents), field.removesuffix(name[:100]))
    if first["type"] == "missing":
        return BadValue(field, f"`{field}` is missing; add it.")
    for finding in findings:
        if finding["type"] in ("too_long", "string_too_long"):
            return BadValue(
                field, f"`{field}` may have a length of {finding['ctx']['max_length']:,} at most."
            )
        if finding["type"] == "finite_number":
            return BadValue(field, f"`{field}` must be a finite number.")
    if len(findings) > 1:
        return BadValue(field, f"`{field}` must be a string, a number or a boolean.")
    *parents, name = first["loc"]
    described = _fields_at(shape, parents[1:]).get(name)
    reasons = _in_json_terms(first["msg"]), described.description if described else None
    return BadValue(field or "body", " ".join([f"`{field or 'body'}` is not valid.", *filter(None, reasons)]))


def _in_json_terms(message: str) -> str:
    if "dictionary" in message:
        return "It should be an object."
    message = message.removeprefix("Value error, ").partition(", unable to parse")[0]
    return message.replace("Input should", "It should").rstrip(".") + "."


def _fields_at(shape: object, path: Sequence[str | int]) -> Mapping[str, FieldInfo]:
    model = _model_in(shape)
    for step in path:
        if model and step in model.model_fields:
            model = _model_in(model.model_fields[str(step)].annotation) or model
    return {field.alias or name: field for name, field in model.model_fields.items()} if model else {}


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
