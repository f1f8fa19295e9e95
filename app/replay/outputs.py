"""Files that a replay writes. Each appears whole or not at all, and never in place of an input."""

import io
import os
import secrets
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from app.errors import CommandError


def check_outputs(outputs: Mapping[str, Path | None], inputs: Mapping[str, Path | None]) -> None:
    """Refuse an output that is another of the named files, under whatever path or link."""
    taken = {_identity(path, 0): name for name, path in inputs.items() if path is not None}
    for flag, path in outputs.items():
        if path is not None and (other := taken.setdefault(_identity(path, 1), flag)) != flag:
            raise CommandError(f"{flag} {path} would overwrite {other}; choose another path.")


@contextmanager
def writing(path: Path, keep_part: bool = False) -> Iterator[TextIO]:
    """A file that takes the path's place once it is complete; `-` is standard output.

    With `keep_part`, what was written before a failure stays beside the path.
    """
    if str(path) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    if path.exists() and not path.is_file():
        with path.open("w", encoding="utf-8", newline="") as device:
            yield device
        return
    target = path.resolve()
    part = target.with_name(f"{target.name[:100]}.{secrets.token_hex(3)}.part")
    try:
        stream = part.open("x", encoding="utf-8", newline="")
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from None
    try:
        with stream:
            with suppress(FileNotFoundError):
                part.chmod(target.stat().st_mode)
            yield stream
        part.replace(target)
    except BaseException:
        if keep_part and part.stat().st_size:
            print(f"The rows done so far are in {part}.", file=sys.stderr)
        else:
            part.unlink()
        raise


def _identity(path: Path, standard_stream: int) -> object:
    try:
        status = os.fstat(standard_stream) if str(path) == "-" else path.stat()
    except OSError:
        return path.resolve()
    is_file = path.is_file() or (str(path) == "-" and status.st_size > 0)
    return (status.st_dev, status.st_ino) if is_file else (str(path), standard_stream)
