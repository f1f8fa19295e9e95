"""Swagger UI. Every address is relative, so the page works under whatever prefix a proxy strips."""

from fastapi import Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import RedirectResponse

from app.api.routing import router

routes = router(None)


@routes.get("/docs", include_in_schema=False)
async def docs(request: Request) -> Response:
    """The page. From `/docs/` its addresses would lead elsewhere."""
    path: bytes = request.scope["raw_path"]
    if slashes := len(path) - len(path.rstrip(b"/")):
        return RedirectResponse("../" * slashes + "docs")
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title=f"{request.app.title} - Swagger UI",
        swagger_js_url="docs/static/swagger-ui-bundle.js",
        swagger_css_url="docs/static/swagger-ui.css",
        swagger_favicon_url="docs/static/favicon.png",
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
