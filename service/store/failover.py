"""What each connection to Redis does about replicas: it leaves a former primary, and waits for a copy.

A demoted primary keeps its sockets open, and a lost one leaves them hanging. So once any connection of this
process meets either, every other one connects anew before its next command.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from redis import exceptions

_COPY_MILLISECONDS = 2_000
_SCRIPT = re.compile(rb"\*\d+\r\n\$\d\r\nEVAL")

_generation = 0
_confirming = ContextVar("confirming", default=False)


class Demoted(exceptions.ConnectionError):
    """The server is a replica."""


class Unconfirmed(exceptions.RedisError):
    """A write was applied, but too few replicas have it."""


def generation() -> int:
    """It rises whenever the primary may have changed."""
    return _generation


def reconnect_all() -> None:
    """Have every connection of this process connect anew."""
    global _generation
    _generation += 1


@contextmanager
def confirming() -> Iterator[None]:
    """A script that is run in here gives its reply only once the replicas have what it wrote.

    That takes a WAIT on the very connection, which a Cluster's client picks by itself. The script must write
    something, even if it only finds an earlier write: WAIT is about this connection's writes alone.
    """
    token = _confirming.set(True)
    try:
        yield
    finally:
        _confirming.reset(token)


@contextmanager
def _watching() -> Iterator[None]:
    try:
        yield
    except exceptions.TimeoutError:
        reconnect_all()
        raise
    except exceptions.RedisError as error:
        moved = isinstance(error, exceptions.ReadOnlyError | exceptions.MasterDownError)
        if not (moved or str(error).startswith(("UNBLOCKED", "The previous master"))):
            raise
        reconnect_all()
        raise Demoted from error


if TYPE_CHECKING:
    _Connection = Any
else:
    _Connection = object


class _Following(_Connection):  # type: ignore[misc]
    replicas = 0
    polled = False
    """Whether an event loop watches its socket, which must then not be replaced unseen."""
    _born = -1
    _must_confirm = False

    def _is_outdated(self) -> bool:
        born, self._born = self._born, _generation
        return born not in (-1, _generation) and not self.polled

    def _note(self, command: Any) -> None:
        if self.replicas and _confirming.get():
            self._must_confirm = bool(_SCRIPT.match(command if isinstance(command, bytes) else command[0]))

    def _check(self, copies: int) -> None:
        if copies < self.replicas:
            reconnect_all()  # its replicas may have left it for a new primary
            raise Unconfirmed


class Following(_Following):
    """Goes before a connection class of redis-py."""

    def send_packed_command(self, command: Any, check_health: bool = True) -> None:
        """Connect anew first, if the primary may have changed."""
        if check_health and self._is_outdated():  # without that check, it is part of a handshake
            self.disconnect()
        self._must_confirm = False
        with _watching():
            super().send_packed_command(command, check_health)
        self._note(command)

    def read_response(self, *arguments: Any, **options: Any) -> Any:
        """The reply, once the replicas have the write."""
        must_confirm, self._must_confirm = self._must_confirm, False
        with _watching():
            reply = super().read_response(*arguments, **options)
            if must_confirm:
                super().send_packed_command(
                    self.pack_command("WAIT", self.replicas, _COPY_MILLISECONDS), False
                )
                self._check(super().read_response())
        return reply


class AsyncFollowing(_Following):
    """The same for redis-py's asynchronous connections."""

    async def send_packed_command(self, command: Any, check_health: bool = True) -> None:
        """Connect anew first, if the primary may have changed."""
        if check_health and self._is_outdated():
            await self.disconnect(nowait=True)
        self._must_confirm = False
        with _watching():
            await super().send_packed_command(command, check_health)
        self._note(command)

    async def read_response(self, *arguments: Any, **options: Any) -> Any:
        """The reply, once the replicas have the write."""
        must_confirm, self._must_confirm = self._must_confirm, False
        with _watching():
            reply = await super().read_response(*arguments, **options)
            if must_confirm:
                await super().send_packed_command(
                    self.pack_command("WAIT", self.replicas, _COPY_MILLISECONDS), False
                )
                self._check(await super().read_response())
        return reply
