"""Unexpected errors, told without their messages, which could quote a client's context."""

import logging
import traceback
from pathlib import Path

from service.common.errors import UnreadableData


def report(log: logging.Logger, subject: str, error: BaseException) -> str:
    """Log where an error came from, and give one sentence about it."""
    frames = traceback.extract_tb(error.__traceback__)
    place = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    summary = str(error) if isinstance(error, UnreadableData) else f"{type(error).__name__}{place}."
    log.error("%s failed: %s\n%s", subject, summary, "".join(frames.format()).rstrip())
    return summary
