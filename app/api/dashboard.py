"""The dashboard's page and files. They hold no data, so they need no key."""

from fastapi import Request, Response
from fastapi.responses import HTMLResponse

from app.api.problems import Problem
from app.api.routing import router
from app.dashboard.page import SERVED_FILES, live_html, read_file

routes = router(None)

_ALWAYS_FRESH = {"Cache-Control": "no-cache"}


@routes.get("/", include_in_schema=False)
async def dashboard(request: Request) -> Response:
    """The page."""
    return HTMLResponse(live_html(locked="read" not in request.scope["rights"]), headers=_ALWAYS_FRESH)


@routes.get("/static/{name}", include_in_schema=False)
async def dashboard_file(name: str) -> Response:
    """A script or a style sheet."""
    if name not in SERVED_FILES:
        raise Problem(404, "The dashboard has no such file.")
    kind = "text/css" if name.endswith(".css") else "text/javascript"
    return Response(read_file(name), media_type=kind, headers=_ALWAYS_FRESH)
