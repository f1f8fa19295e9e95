"""One budget for the bodies of all the requests that a process is reading or answering."""

from dataclasses import dataclass

from app.api.problems import Problem
from service.common import limits


@dataclass(slots=True)
class Budget:
    """The bytes that all claims hold."""

    used: int = 0


@dataclass(slots=True)
class Claim:
    """One request's part. It grows as bytes arrive, so a length that is only declared holds nothing."""

    budget: Budget
    size: int = 0

    def expect(self, more: int) -> None:
        """Refuse the request if so many more bytes would not fit now."""
        kept_free = limits.SMALL_BODIES_BYTES if self.size + more > limits.SMALL_BODY_BYTES else 0
        if self.budget.used + more > limits.BODIES_BYTES - kept_free:
            detail = (
                f"This process holds {limits.BODIES_BYTES >> 20} MiB of request bodies at a time, and "
                "has no room for this one now. Send it again, or send fewer large requests at once."
            )
            raise Problem(503, detail, "body", {"Retry-After": "1"})

    def take(self, more: int) -> None:
        """Count bytes that have arrived, or refuse the request."""
        self.expect(more)
        self.size += more
        self.budget.used += more

    def release(self) -> None:
        """Give all of it back."""
        self.budget.used -= self.size
        self.size = 0
