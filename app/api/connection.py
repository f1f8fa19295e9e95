"""Uvicorn's HTTP connection, with three changes."""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.common import limits


class Connection(HttpToolsProtocol):
    """Sends an answer in one piece, bounds the headers, and ignores an offer of HTTP/2.

    Uvicorn sends the head and the body apart, and a send is among the dearest steps of a prediction. It
    keeps headers of any size. And it loses the body of a request that offers HTTP/2, as Java's HttpClient
    does by default.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._gathering = _Gathering(transport, self.loop)
        self._header_bytes = 0
        super().connection_made(cast(asyncio.Transport, self._gathering))

    def data_received(self, data: bytes) -> None:
        self._header_bytes += len(data)
        # No JSON can hold this line, and as its length stays, so do the bounds between requests.
        super().data_received(data.replace(b"\r\nUpgrade: h2c\r\n", b"\r\nIgnored: h2c\r\n"))
        if self._header_bytes > limits.HEADER_BYTES:
            self.send_400_response(f"A request's headers may have {limits.HEADER_BYTES >> 10} KiB.")

    def on_headers_complete(self) -> None:
        self._header_bytes = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._header_bytes = 0
        super().on_body(body)

    def on_response_complete(self) -> None:
        self._gathering.flush()
        super().on_response_complete()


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
