"""What every request passes first: the access check, the body budget, the security headers and the traffic
count.
"""

from asyncio import CancelledError
from collections.abc import Iterable
from time import perf_counter

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.access import Access, require
from app.api.budget import Budget, Claim
from app.api.problems import Problem
from app.api.routing import Route, problem_for
from app.api.traffic import Traffic
from app.dashboard.page import ADD_SLASH, script_source

_POLICY = (
    b"default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
)
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")
_HEADERS = (
    _NO_SNIFFING,
    (b"cache-control", b"no-store"),
    (b"content-security-policy", _POLICY),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"no-referrer"),
    (b"x-frame-options", b"DENY"),
)
# Swagger UI starts itself from an inline script. Its page shows nothing that a user has stored.
_INLINE_SCRIPTS = {"/docs": "'unsafe-inline'", "/": script_source(ADD_SLASH)}
_PAGE_HEADERS = {
    path: tuple(
        (name, value + f"; script-src 'self' {source}".encode() if value == _POLICY else value)
        for name, value in _HEADERS
    )
    for path, source in _INLINE_SCRIPTS.items()
}


class Front:
    """Wraps the FastAPI application, and calls the `direct` routes without it.

    Those are POST routes whose endpoint takes a request and gives a response. FastAPI's routing and
    dependency layers would do nothing for them, and cost more than a prediction does.
    """

    def __init__(self, app: ASGIApp, access: Access, traffic: Traffic, direct: Iterable[Route]) -> None:
        self._app = app
        self._access = access
        self._traffic = traffic
        self._budget = Budget()
        self._direct = {route.path: route for route in direct}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = perf_counter()
        path = scope["path"] = scope["path"].rstrip("/") or "/"
        claim = scope["claim"] = Claim(self._budget)
        try:
            if scope["method"] == "POST" and (route := self._direct.get(path)):
                status = await self._call_directly(route, scope, receive, send)
            else:
                scope = {**scope, "method": "GET"} if scope["method"] == "HEAD" else scope
                status = await self._call_framework(scope, receive, send)
                route = scope.get("route")
        finally:
            claim.release()
        self._traffic.count(route.path if route else "other", status, perf_counter() - started)

    async def _call_directly(self, route: Route, scope: Scope, receive: Receive, send: Send) -> int:
        scope["app"] = self._app
        try:
            scope["rights"] = self._access.rights(scope)
            require(scope, route.right)
            response = await route.endpoint(Request(scope, receive))
        except (Exception, CancelledError) as error:
            response = problem_for(error).response()
        response.raw_headers.append(_NO_SNIFFING)
        await response(scope, receive, send)
        return int(response.status_code)

    async def _call_framework(self, scope: Scope, receive: Receive, send: Send) -> int:
        status = 500

        async def send_secured(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                own = {name for name, _ in message["headers"]}
                headers = _PAGE_HEADERS.get(scope["path"], _HEADERS)
                message["headers"] = [*message["headers"], *(item for item in headers if item[0] not in own)]
            await send(message)

        app = self._app
        try:
            scope["rights"] = self._access.rights(scope)
        except Problem as problem:
            app = problem.response()
        await app(scope, receive, send_secured)
        return status
