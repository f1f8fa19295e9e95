"""The routes, put together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from app.api import (
    checkpoints,
    comparisons,
    dashboard,
    decisions,
    docs,
    health,
    incidents,
    metrics,
    models,
    openapi,
    regret,
    serving,
)
from app.api.access import Access
from app.api.front import Front
from app.api.problems import Problem
from app.api.routing import Route
from app.api.traffic import Traffic
from app.api.validation import resembles
from app.config import Config
from service.runtime.gateway import Gateway

ROUTERS = [
    models.creating,
    models.reading,
    serving.routes,
    regret.routes,
    incidents.reading,
    incidents.changing,
    decisions.routes,
    comparisons.routes,
    checkpoints.reading,
    checkpoints.changing,
    models.erasing,
    models.deleting,
    health.probes,
    health.reading,
    metrics.routes,
    dashboard.routes,
    docs.routes,
]

_ROUTES = [route for router in ROUTERS for route in router.routes if isinstance(route, Route)]
_DESCRIPTION = """\
Send a context to `/predict`, act on the answer, and send the label to `/feedback` when you know it.
`/incidents` tells when a group goes wrong, and `/regret` how each has been served.
Errors are problem documents (RFC 9457).

The examples work in order, from top to bottom. They create a model named `example` with the labels 0 and 1,
and end by deleting it."""


def create_app(config: Config) -> ASGIApp:
    """The service's HTTP interface. It connects to Redis when the server starts it."""
    traffic = Traffic()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        gateway = Gateway(
            config.redis(), default_model=config.default_model(), wait_seconds=config.wait_seconds
        )
        async with gateway:
            app.state.gateway, app.state.traffic = gateway, traffic
            sharing = asyncio.create_task(traffic.keep_sharing(gateway))
            yield
            sharing.cancel()
            await traffic.share(gateway)

    app: FastAPI = FastAPIOffline(
        title="multigroup",
        version=version("multigroup"),
        description=_DESCRIPTION,
        openapi_tags=openapi.TAGS,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        static_url="/docs/static",
        servers=[{"url": "."}],  # beside the OpenAPI document, under whatever prefix a proxy serves that
        redirect_slashes=False,
        exception_handlers={HTTPException: _no_route},
        telemetry={"logs": False},  # they would quote contexts
    )
    for router in ROUTERS:
        app.include_router(router)
    _describe(app, keyed=config.has_keys)
    return Front(
        app, _access(config), traffic, [route for route in _ROUTES if route in serving.routes.routes]
    )


def _describe(app: FastAPI, *, keyed: bool) -> None:
    generate = app.openapi

    def describe() -> dict[str, Any]:
        if app.openapi_schema is None:
            openapi.complete(generate(), serving.BODIES, keyed=keyed)
        return generate()

    app.openapi = describe  # type: ignore[method-assign]


def _access(config: Config) -> Access:
    return Access(
        {
            "admin": [key.get_secret_value() for key in config.api_key + config.admin_keys],
            "serve": [key.get_secret_value() for key in config.serve_keys],
            "read": [key.get_secret_value() for key in config.read_keys],
        },
        hosts=[config.host, *config.allowed_hosts],
    )


async def _no_route(request: Request, error: HTTPException) -> Response:
    path = request.scope["path"]
    if error.status_code == 405:
        methods = {
            method for route in _ROUTES if route.path_regex.match(path) for method in route.methods or ()
        }
        allowed = ", ".join(sorted(methods)) or "GET"
        mend = " A model is created with PUT /models/{name}." if path.startswith("/models") else ""
        return Problem(405, f"{path[:100]} takes {allowed}.{mend}", headers={"Allow": allowed}).response()
    if error.status_code == 404:
        meant = resembles(path, [route.path for route in _ROUTES if route.include_in_schema])
        mend = f"Did you mean {meant}?" if meant else "The routes are listed at /docs."
        return Problem(404, f"There is nothing at {path[:100]}. {mend}").response()
    return Problem(error.status_code, error.detail, headers=error.headers).response()
