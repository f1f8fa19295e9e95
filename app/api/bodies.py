"""Request bodies, read within the limits."""

import asyncio
import json
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from typing import Any

from pydantic_core import from_json
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope

from app.api.budget import Claim
from app.api.problems import Problem
from service.common import limits

_SEND_JSON = (
    "Send JSON with the header `Content-Type: application/json`. "
    "With curl, add -H 'Content-Type: application/json', or use --json in place of -d."
)


async def read_object(scope: Scope, receive: Receive, *, validated: bool) -> dict[str, Any]:
    """The JSON object in a request's body.

    `NaN`, `Infinity` and whole numbers of any size are read as Python reads them, and left to whoever
    knows the field. So is half of a surrogate pair, which then spoils only its own item of a batch, unless
    the body is to be `validated` by pydantic. Such a body may also hold fewer values, as pydantic keeps an
    error for each one that is wrong.
    """
    media_type, length = b"", 0
    for name, value in scope["headers"]:
        if name == b"content-type":
            media_type = value
        elif name == b"content-length" and (length := int(value)) > limits.BODY_BYTES:
            raise _too_long()
        elif name == b"content-encoding" and value.lower() != b"identity":
            raise Problem(415, "Compressed bodies are not read; send plain JSON.", "Content-Encoding")
    body = await _read_in_time(scope, receive, length)
    if not body:
        raise Problem(422, f"The request has no body. {_SEND_JSON}", "body")
    if media_type != b"application/json" and not _names_json(media_type):
        raise Problem(415, f"The body is not marked as JSON. {_SEND_JSON}", "Content-Type")
    if validated and body.count(b",") > limits.SETTINGS_COMMAS:
        raise Problem(413, f"This body may hold {limits.SETTINGS_COMMAS:,} values; send fewer.", "body")
    document = _parse(body.removeprefix(BOM_UTF8), keep_surrogates=not validated)
    if isinstance(document, dict):
        return document
    if isinstance(document, list):
        raise Problem(422, 'The body must be a JSON object. A batch is sent as {"items": […]}.', "body")
    twice = " It is a string: was it encoded twice?" if isinstance(document, str) else ""
    raise Problem(422, f"The body must be a JSON object.{twice}", "body")


async def _read_in_time(scope: Scope, receive: Receive, length: int) -> bytes:
    claim: Claim = scope["claim"]
    claim.expect(length)
    if scope.get("arrived"):  # as most have, which saves a timer
        return await _read(receive, claim)
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            return await _read(receive, claim)
    except TimeoutError:
        detail = (
            f"A body must arrive within {limits.BODY_SECONDS} seconds; send it again, or in smaller batches."
        )
        raise Problem(408, detail, "body", {"Connection": "close"}) from None


async def _read(receive: Receive, claim: Claim) -> bytes:
    body = bytearray()  # not a list of chunks, which would take many times the size of very short ones
    try:
        while True:
            message = await receive()
            if message["type"] != "http.request":
                raise ClientDisconnect
            chunk: bytes = message.pop("body", b"")
            if len(body) + len(chunk) > limits.BODY_BYTES:
                raise _too_long()
            claim.take(len(chunk))
            if not body and not message.get("more_body"):
                return chunk
            body += chunk
            if not message.get("more_body"):
                return bytes(body)
    finally:
        body.clear()  # an error's traceback may keep this frame until the next collection


def _too_long() -> Problem:
    return Problem(413, f"A body may have {limits.BODY_BYTES >> 20} MiB; send it in smaller batches.", "body")


def _names_json(media_type: bytes) -> bool:
    essence = media_type.partition(b";")[0].strip().lower()
    return essence == b"application/json" or (
        essence.startswith(b"application/") and essence.endswith(b"+json")
    )


def _parse(body: bytes, keep_surrogates: bool) -> Any:
    # Three bytes of `[],` take 64 once parsed, so the size of a body does not bound its memory well enough.
    if len(body) > limits.BODY_BRACKETS and body.count(b"{") + body.count(b"[") > limits.BODY_BRACKETS:
        detail = f"A body may hold {limits.BODY_BRACKETS:,} objects and lists; send it in smaller batches."
        raise Problem(413, detail, "body")
    try:
        return from_json(body, cache_strings="keys")
    except ValueError as error:
        reason = str(error)
    if reason.startswith("recursion limit"):
        raise Problem(413, f"The body nests too deep. A context may nest {limits.NESTING} deep.", "body")
    if keep_surrogates and ("hex escape" in reason or "surrogate" in reason):
        try:
            return json.loads(body.decode())
        except (ValueError, RecursionError):
            pass
    raise Problem(422, f"The body is not valid JSON: {reason}. {_mend(body, reason)}", "body")


def _mend(body: bytes, reason: str) -> str:
    if body.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) or "unicode code point" in reason:
        return "Encode it as UTF-8."
    if "hex escape" in reason or "surrogate" in reason:
        return "The text holds half of a surrogate pair; send valid Unicode."
    if reason.startswith("number out of range"):
        return "Send so long a number as a string."
    if reason.startswith("trailing characters"):
        return 'Send one object. A batch is sent as {"items": […]}.'
    return "JSON has double quotes around names and text, lower-case true, false and null, and no last comma."
