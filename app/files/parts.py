"""Which files make up a table that was written in parts, and in which order."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple
from urllib.parse import unquote

from app.errors import CommandError
from app.files.cells import listed, tidy

_NO_TABLE = re.compile(
    r"(readme|licen[cs]e)(\.\w+)?|(.*[._-])?manifest(\.json)?|(schema|metadata)\.json|thumbs\.db|desktop\.ini"
    r"|~\$.*|.*_\$folder\$|.*\.(crc|md5|sha256|md|pdf|html?|docx?|png|jpe?g|names|metadata)",
    re.IGNORECASE,
)
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class Part(NamedTuple):
    """One file of a table."""

    path: Path
    name: str
    """Its path below the folder that holds all the parts, with `/` between the names."""

    def partitions(self) -> dict[str, str]:
        """The columns that its folders stand for: `day=2024-01-31/` is a `day` in each of its rows."""
        pairs = (folder.partition("=") for folder in self.name.split("/")[:-1])
        return {
            tidy(unquote(key)): "" if value == _NO_PARTITION else unquote(value)
            for key, equals, value in pairs
            if key and equals
        }


class Listing(NamedTuple):
    """The parts in their order, and the names of the files beside them that hold no table."""

    parts: list[Part]
    skipped: list[str]


def find_parts(paths: Sequence[Path]) -> Listing | None:
    """The parts that some files, folders or patterns stand for. None if they are just one file."""
    if len(paths) == 1 and not paths[0].is_dir() and not _is_pattern(paths[0]):
        return None
    matches = [match.absolute() for path in paths for match in _matches(path)]
    top = Path(os.path.commonpath([match if match.is_dir() else match.parent for match in matches]))
    while "=" in top.name:  # A pattern that matches one day gives the same columns as one that matches two.
        top = top.parent
    seen: set[Path] = set()
    listing = sort_out(
        Part(file, file.relative_to(top).as_posix()) for match in matches for file in _files(match, seen)
    )
    if any("_delta_log" in name.split("/") for name in listing.skipped):
        raise CommandError(
            f"{paths[0]} is a Delta table, whose folder also keeps rows that were deleted or replaced. "
            "Export it as plain Parquet, or name its current parts with a pattern."
        )
    if not listing.parts:
        only = f", only {listed(listing.skipped, 5)}" if listing.skipped else ""
        raise CommandError(f"{paths[0]} holds no table{only}.")
    return listing


def sort_out(files: Iterable[Part]) -> Listing:
    """Tell parts from their writer's bookkeeping, and put `part-2` before `part-10`."""
    listing = Listing([], [])
    for file in sorted(files, key=_natural_order):
        names = PurePath(file.name).parts
        hidden = any(name.startswith(("_", ".")) and "=" not in name and name != ".." for name in names)
        if hidden or _NO_TABLE.fullmatch(names[-1]):
            listing.skipped.append(file.name)
        else:
            listing.parts.append(file)
    return listing


def _is_pattern(path: Path) -> bool:
    return not path.exists() and any(mark in str(path) for mark in "*?[")


def _matches(path: Path) -> list[Path]:
    if not _is_pattern(path):
        path.stat()  # One that is not there is reported under the name that was given.
        return [path]
    if found := glob.glob(str(path), recursive=True):  # noqa: PTH207 - a Path takes no absolute pattern
        return list(map(Path, found))
    raise CommandError(f"No file matches the pattern {path}.")


def _files(path: Path, seen: set[Path]) -> Iterator[Path]:
    """Each file once, however many links or patterns lead to it."""
    if (real := path.resolve()) in seen:
        return
    seen.add(real)
    if not path.is_dir():
        yield path
        return
    for inner in sorted(path.iterdir()):
        yield from _files(inner, seen)


def _natural_order(part: Part) -> list[list[int | str]]:
    pieces = (re.split(r"([0-9]+)", name.casefold()) for name in part.name.split("/"))
    return [[int(piece) if at % 2 else piece for at, piece in enumerate(own)] for own in pieces]
