"""What a call raises."""

from typing import Any

from multigroup.answers import Problem


class MultigroupError(Exception):
    """A call did not succeed, or not in full."""

    def __init__(self, message: str, problem: Problem | None = None) -> None:
        super().__init__(message)
        self.problem = problem
        """The problem document, or None if no answer came."""
        self.status = problem["status"] if problem else None
        self.detail = problem["detail"] if problem else message
        self.field = problem.get("field") if problem else None
        self.retry_after: float | None = None
        """The seconds that the last answer asked to wait."""
        self.items: list[dict[str, Any]] = []
        """A batch's answers so far, in order. That of a refused item is `{"error": problem}`."""
        self.unanswered: list[dict[str, Any]] = []
        """The items that may or may not be stored. They have their ids, so they are safe to send again."""

    @property
    def refused(self) -> dict[int, Problem]:
        """The problem with each refused item, by its position in the batch."""
        return {position: item["error"] for position, item in enumerate(self.items) if "error" in item}


class Refused(MultigroupError):
    """The request is at fault, so sending it again would not help."""


class NotFound(Refused):
    """The model is unknown, or the id is unknown or has expired."""


class Conflict(Refused):
    """The id is known with another context or label, or the settings do not fit the history."""


class BatchError(Refused):
    """Some items were refused, and all the others were stored. `problem` is that of the first."""


class Unavailable(MultigroupError):
    """The service did not answer, or could not do the work."""


def error_for(problem: Problem) -> MultigroupError:
    """The error that a problem document stands for."""
    status = problem["status"]
    kind: type[MultigroupError] = {404: NotFound, 409: Conflict}.get(status, Refused)
    if status >= 500 or status in (408, 429):
        kind = Unavailable
    return kind(describe(problem), problem)


def describe(problem: Problem) -> str:
    """A problem in one line."""
    field = f" ({problem['field']})" if problem.get("field") else ""
    return f"{problem['status']} {problem['title']}{field}: {problem['detail']}"
