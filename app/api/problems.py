"""Errors as problem documents (RFC 9457)."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any, Self

import orjson
from pydantic import BaseModel, ConfigDict, Field
from starlette.responses import Response

from service.common.errors import BadValue, TooLarge

MEDIA_TYPE = "application/problem+json"

_TITLES = {413: "Content Too Large", 422: "Unprocessable Content"}  # Python before 3.13 has older names
_MOST_FAULTS = 20


class Fault(BaseModel):
    """One field that is wrong."""

    field: str
    detail: str


class ProblemDocument(BaseModel):
    """What is wrong, and how to mend it (RFC 9457)."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "type": "about:blank",
                    "title": "Unprocessable Content",
                    "status": 422,
                    "detail": "'maybe' is not a label of this model. Send one of [0, 1].",
                    "field": "label",
                }
            ]
        }
    )

    type: str
    title: str
    status: int
    detail: str = Field(description="The cause and the mend, in words that may change.")
    field: str | None = Field(None, description="The dotted path of the field at fault, or a header's name.")
    errors: list[Fault] = Field([], description="Every field at fault, when there are several.")


class Problem(Exception):
    """A request that cannot be answered as it asks."""

    def __init__(
        self, status: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.field = field
        self.headers = headers
        self.faults: Sequence[BadValue] = ()

    @classmethod
    def of_values(cls, *faults: BadValue) -> Self:
        """The problem with one or more bad values. The first one leads."""
        first = faults[0]
        problem = cls(413 if isinstance(first, TooLarge) else 422, str(first), first.field)
        problem.faults = faults[:_MOST_FAULTS]
        return problem

    def document(self) -> dict[str, Any]:
        """The fields of a `ProblemDocument`."""
        document: dict[str, Any] = {
            "type": "about:blank",
            "title": _TITLES.get(self.status) or HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": _sendable(self.detail),
        }
        if self.field:
            document["field"] = _sendable(self.field)
        if len(self.faults) > 1:
            document["errors"] = [
                {"field": _sendable(fault.field), "detail": _sendable(str(fault))} for fault in self.faults
            ]
        return document

    def response(self) -> Response:
        """The whole answer."""
        return Response(orjson.dumps(self.document()), self.status, self.headers, MEDIA_TYPE)


def _sendable(text: str) -> str:
    """A message may quote the request, and that may hold half of a surrogate pair."""
    return text.encode(errors="backslashreplace").decode()
