"""Uvicorn's HTTP connection, with four changes."""

import asyncio
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.api.problems import Problem
from service.common import limits

_INVALID = "Invalid HTTP request received."


class Connection(HttpToolsProtocol):
    """Sends an answer in one piece, bounds the headers in size and in time, and ignores an offer to upgrade.

    Uvicorn sends the head and the body apart, and a send is among the dearest steps of a prediction. It
    keeps headers of any size, and waits for them for ever. And it loses the body of a request that offers
    another protocol, as Java's HttpClient does with HTTP/2 by default.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._gathering = _Gathering(transport, self.loop)
        self._header_bytes = 0
        self._deadline: asyncio.TimerHandle | None = None
        self._plain_head = b""
        self._dropping = False
        super().connection_made(cast(asyncio.Transport, self._gathering))
        self._wait_idle()

    def connection_lost(self, exc: Exception | None) -> None:
        self._cancel_deadline()
        self._unset_keepalive_if_required()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._header_bytes += len(data)
        try:
            self._feed(data)
        except httptools.HttpParserError:
            self.logger.warning(_INVALID)
            self.send_400_response(_INVALID)
            return
        if self._header_bytes > limits.HEADER_BYTES:
            self.send_400_response(f"A request's headers may have {limits.HEADER_BYTES >> 10} KiB.")
        elif self._is_unattended() and not self._deadline and not self.timeout_keep_alive_task:
            self._deadline = self.loop.call_later(limits.HEADER_SECONDS, self._time_out)

    def on_headers_complete(self) -> None:
        self._header_bytes = 0
        self._cancel_deadline()
        self._unset_keepalive_if_required()
        if self.parser.should_upgrade() and (method := self.parser.get_method()) != b"CONNECT":
            lines = [b"%s %s HTTP/%s" % (method, self.url, self.parser.get_http_version().encode())]
            lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
            self._plain_head = b"\r\n".join([*lines, b"", b""])
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._header_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if self._plain_head:
            return
        cast(dict[str, Any], self.scope)["arrived"] = True
        super().on_message_complete()
        if self._dropping:
            self._dropping = False
            self._cancel_deadline()
            self._wait_idle()

    def on_response_complete(self) -> None:
        self._gathering.flush()
        if self.cycle.response_complete:  # uvicorn drops what is still to come of its body
            self.cycle.body, self._dropping = bytearray(), self.cycle.more_body
        super().on_response_complete()

    def _feed(self, data: bytes | memoryview) -> None:
        """The parser stops after a head that offers an upgrade.

        A new one reads that again, without the offer.
        """
        while True:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as stop:
                data = memoryview(data)[stop.args[0] :]
            head, self._plain_head = self._plain_head, b""
            if not head:  # CONNECT, which no route takes
                return
            self.parser = httptools.HttpRequestParser(self)
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's own has
            self.parser.feed_data(head)

    def _is_unattended(self) -> bool:
        """Whether no route is reading: what comes is a head, or the rest of a body that was refused."""
        return self.cycle is None or self.cycle.response_complete

    def _wait_idle(self) -> None:
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    def _cancel_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()
            self._deadline = None

    def _time_out(self) -> None:
        if not self._dropping:
            detail = f"A request's headers must arrive within {limits.HEADER_SECONDS} seconds; send it again."
            answer = Problem(408, detail, headers={"Connection": "close"}).response()
            lines = [b"HTTP/1.1 408 Request Timeout", *(b"%s: %s" % header for header in answer.raw_headers)]
            self.transport.write(b"\r\n".join([*lines, b"", answer.body]))
        self.transport.close()


class _Gathering:
    """A transport that holds what is written until `flush`, or at most until the event loop's next turn."""

    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport = transport
        self._loop = loop
        self._parts: list[bytes] = []
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, part: bytes) -> None:
        if not self._parts:
            self._loop.call_soon(self.flush)
        self._parts.append(part)

    def close(self) -> None:
        self.flush()
        self._transport.close()

    def flush(self) -> None:
        if self._parts and not self.is_closing():
            self._transport.write(b"".join(self._parts))
        self._parts.clear()
