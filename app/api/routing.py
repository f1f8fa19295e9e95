"""What all routes share: the right that they need, how their bodies are read, and how they fail."""

import logging
import traceback
from asyncio import CancelledError
from collections.abc import Awaitable, Callable, Collection, Coroutine, Iterable
from typing import Annotated, Any, ClassVar

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.api.access import Right, require
from app.api.bodies import read_object
from app.api.openapi import EXAMPLE_MODEL
from app.api.problems import Problem
from app.api.validation import explain, resembles
from service.common.errors import BadValue, UnreadableData
from service.runtime.gateway import Gateway
from service.runtime.startup import DEFAULT_MODEL
from service.store.errors import NotFound, Refused, Unavailable

_RETRY = {"Retry-After": "1"}

_log = logging.getLogger(__name__)


async def _gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


GatewayOf = Annotated[Gateway, Depends(_gateway)]
ModelName = Annotated[str, Query(description="The model's name.", examples=[EXAMPLE_MODEL])]


def model_name(in_body: object, in_query: str | None) -> str:
    """The model that a request names, in its body or in `?model=`."""
    if in_body is None:
        return DEFAULT_MODEL if in_query is None else in_query
    if isinstance(in_body, bool) or not isinstance(in_body, str | int):
        raise BadValue("model", 'A model is named by a string, such as "default".')
    if in_query is not None and in_query != str(in_body):
        raise BadValue("model", "The body and `?model=` name different models; name it once.")
    return str(in_body)


def check_parameters(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a misspelt query parameter: `?modle=` would else answer for the default model."""
    for name in given:
        if name not in known and (meant := resembles(name, known)):
            raise BadValue(name[:100], f"Unknown query parameter {name[:100]!r}. Did you mean `{meant}`?")


def problem_for(error: Exception | CancelledError) -> Problem:
    """The answer to a request that raised `error`."""
    match error:
        case Problem():
            return error
        case BadValue():
            return Problem.of_values(error)
        case Refused():
            return Problem(404 if isinstance(error, NotFound) else 409, str(error), error.field)
        case Unavailable() | UnreadableData():
            return Problem(503, str(error), headers=_RETRY)
        case CancelledError():  # uvicorn's last word to a request that outlasts a stop
            return Problem(503, "This process is stopping. Send the request again.", headers=_RETRY)
        case ClientDisconnect():
            return Problem(400, "The connection was closed before the body was complete.")
    # Not the error's message, which may quote a context.
    _log.error(
        "%s in a request:\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__))
    )
    return Problem(500, "This is a fault in the service, not in the request. Its log has the details.")


class Route(APIRoute):
    """Checks the right before it reads the body, and answers every error with a problem document."""

    right: ClassVar[Right | None]

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        if self.right:
            options["openapi_extra"] = {"security": [{"key": []}], **(options.get("openapi_extra") or {})}
        super().__init__(path, endpoint, **options)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            try:
                return await self._answer(request, handle)
            except HTTPException:
                raise
            except (Exception, CancelledError) as error:
                return problem_for(error).response()

        return guarded

    async def _answer(self, request: Request, handle: Callable[[Request], Awaitable[Response]]) -> Response:
        require(request.scope, self.right)
        check_parameters(request.query_params, [parameter.alias for parameter in self.dependant.query_params])
        body = shape = None
        is_empty = (
            request.headers.get("content-length", "0") == "0" and "transfer-encoding" not in request.headers
        )
        if self.body_field and (self.body_field.field_info.is_required() or not is_empty):
            body = await read_object(request.scope, request.receive, validated=True)
            shape, request = self.body_field.field_info.annotation, _ReadRequest(request, body)
        try:
            return await handle(request)
        except RequestValidationError as error:
            raise Problem.of_values(*explain(error.errors(), body, shape)) from None


class _ReadRequest(Request):
    """Hands FastAPI a body that is already parsed."""

    def __init__(self, request: Request, document: dict[str, Any]) -> None:
        super().__init__(request.scope, request.receive)
        self._document = document

    async def body(self) -> bytes:
        return b"{}"

    async def json(self) -> Any:
        return self._document


def router(right: Right | None, tag: str | None = None) -> APIRouter:
    """A router whose routes need `right`; with None they need no key."""
    return APIRouter(
        route_class=type("Route", (Route,), {"right": right}),
        tags=[tag] if tag else None,
        generate_unique_id_function=lambda route: route.name,
    )
