"""A zip archive that holds one table, in one file or in parts."""

import re
import shutil
from pathlib import Path
from typing import IO
from zipfile import BadZipFile, ZipFile

from app.errors import CommandError
from app.files.cells import listed
from app.files.parts import Listing, Part, sort_out

_OF_A_WORKBOOK = {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}


def is_archive(stream: IO[bytes]) -> bool:
    """A workbook is a zip file too, and is told by the names in it."""
    try:
        with ZipFile(stream) as archive:
            return _OF_A_WORKBOOK.isdisjoint(archive.namelist())
    except BadZipFile:
        raise CommandError("The zip archive or workbook is damaged or cut short.") from None
    finally:
        stream.seek(0)


def unpack(stream: IO[bytes], folder: Path) -> Listing:
    """Copy the table into a folder. The copies are numbered, so no name in the archive becomes a path."""
    try:
        with ZipFile(stream) as archive:
            members = {folder / str(at): own for at, own in enumerate(archive.infolist()) if own.filename}
            listing = sort_out(Part(path, own.filename) for path, own in members.items() if not own.is_dir())
            _refuse_all_but_one_table(listing)
            for part in listing.parts:
                if members[part.path].flag_bits & 1:
                    raise CommandError("The zip archive needs a password. Unpack it first.")
                with archive.open(members[part.path]) as packed, part.path.open("wb") as copy:
                    shutil.copyfileobj(packed, copy)
    except (BadZipFile, NotImplementedError) as error:
        raise CommandError(f"The zip archive cannot be read ({error}). Try to unpack it first.") from None
    return listing


def _refuse_all_but_one_table(listing: Listing) -> None:
    """Files are parts of one table if their names differ only in their numbers."""
    names = [part.name for part in listing.parts]
    if not names:
        raise CommandError("The zip archive holds no table.")
    if len({re.sub(r"^part-.*|[0-9]+", "0", name.rpartition("/")[2]) for name in names}) > 1:
        raise CommandError(
            f"The zip archive holds several tables: {listed(names, 8)}. Unpack it, and name one of them."
        )
