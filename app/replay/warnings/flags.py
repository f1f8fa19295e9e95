"""Flags as a warning suggests them."""

import shlex


def ignoring(column: str) -> str:
    """The flag that leaves a column out, ready to be pasted into a shell."""
    return f"--ignore {shlex.quote(column)}"
