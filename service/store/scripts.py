"""Runs the scripts in `lua/`. Each is atomic, and one that Redis has no room for does not start."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

from redis.exceptions import NoScriptError, ResponseError

from service.store.connection import Client, reaching
from service.store.errors import UnknownModel

Argument = bytes | str | int | float


class Stale(Exception):
    """The write was based on settings or a policy that have since been replaced. Nothing was written."""


class Fenced(Exception):
    """The lease has lapsed or passed to another learner. Nothing was written."""


def run(client: Client, script: str, keys: Sequence[str], *arguments: Argument) -> Any:
    """Run a script by its name."""
    source, digest = _load(script)
    with _refusals(keys):
        try:
            return client.evalsha(digest, len(keys), *keys, *arguments)
        except NoScriptError:
            return client.eval(source, len(keys), *keys, *arguments)


async def run_async(client: Client, script: str, keys: Sequence[str], *arguments: Argument) -> Any:
    """The same on an event loop."""
    source, digest = _load(script)
    with _refusals(keys):
        try:
            return await client.evalsha(digest, len(keys), *keys, *arguments)
        except NoScriptError:
            return await client.eval(source, len(keys), *keys, *arguments)


def run_many(
    client: Client, script: str, calls: Sequence[tuple[Sequence[str], Sequence[Argument]]]
) -> list[Any]:
    """Run a script several times in one round trip. A refusal is given, not raised."""
    source, digest = _load(script)
    with reaching(), client.pipeline(transaction=False) as pipeline:
        pipeline.script_load(source)
        for keys, arguments in calls:
            pipeline.evalsha(digest, len(keys), *keys, *arguments)
        return list(pipeline.execute(raise_on_error=False)[1:])


@cache
def _load(script: str) -> tuple[str, str]:
    folder = files("service.store") / "lua"
    flags, body = (folder / f"{script}.lua").read_text("utf-8").split("\n", 1)
    source = "\n".join([flags, (folder / "prelude.lua").read_text("utf-8"), body])
    return source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


@contextmanager
def _refusals(keys: Sequence[str]) -> Iterator[None]:
    with reaching():
        try:
            yield
        except ResponseError as error:
            match str(error).split()[0]:
                case "GONE":
                    raise UnknownModel(keys[0].partition("{")[2].partition("}")[0]) from None
                case "STALE":
                    raise Stale from None
                case "FENCED":
                    raise Fenced from None
            raise
