"""Telling a file's format from its content, since names lie and standard input has none."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory
from typing import IO, Any

from app.errors import CommandError
from app.files.cells import Source
from app.files.delimited import Delimited
from app.files.encodings import detect_encoding
from app.files.joined import JoinedParts
from app.files.layout import Grid
from app.files.options import ReadOptions
from app.files.parts import Listing
from app.files.records import JsonRecords
from app.files.workbook import Sheet

_COMPRESSIONS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    **{b"BZh%d" % level: ("bzip2", bz2.open) for level in range(1, 10)},
    b"\xfd7zXZ": ("xz", lzma.open),
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ZIPS = (b"PK\x03\x04", b"PK\x05\x06")
_JSON = re.compile(r'(\s*(//|#|```).*\n)*\s*(\[\s*)?\{\s*["}\']')


@contextmanager
def open_source(given: Path | Listing, options: ReadOptions, known_name: str) -> Iterator[Source]:
    """Open a file, standard input for `-`, or a table's parts. `known_name` helps to find the header."""
    if isinstance(given, Listing):
        yield JoinedParts(given, _open_file, options, known_name)
    else:
        with _open_file(given, options, known_name) as source:
            yield source


@contextmanager
def _open_file(path: Path, options: ReadOptions, known_name: str, zipped: bool = False) -> Iterator[Source]:
    with ExitStack() as stack:
        if str(path) == "-":
            path = _spool(sys.stdin.buffer, stack)
        elif not path.is_file():
            path = _spool(stack.enter_context(path.open("rb")), stack)
        try:
            yield _archive(path, options, known_name, stack, zipped) or _source(path, options, known_name)
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise CommandError(f"The compressed file is damaged or cut short ({error}).") from None
        except UnicodeError as error:
            raise CommandError(f"The text cannot be decoded ({error}); set --encoding.") from None


def _archive(
    path: Path, options: ReadOptions, known_name: str, stack: ExitStack, zipped: bool
) -> Source | None:
    """The table in a zip archive; None for any other file."""
    with path.open("rb") as stream:
        if stream.read(4) not in _ZIPS:
            return None
        from app.files.archive import is_archive, unpack

        if not is_archive(stream):
            return None
        if zipped:
            raise CommandError("This is a zip archive inside another. Unpack it first.")
        listing = unpack(stream, Path(stack.enter_context(TemporaryDirectory(prefix="multigroup-"))))
    return JoinedParts(listing, partial(_open_file, zipped=True), options, known_name)


def _spool(pipe: IO[bytes], stack: ExitStack) -> Path:
    """A pipe can be read only once, and a table is read twice."""
    copy = stack.enter_context(NamedTemporaryFile(prefix="multigroup-"))  # noqa: SIM115
    shutil.copyfileobj(pipe, copy)
    copy.flush()
    return Path(copy.name)


def _source(path: Path, options: ReadOptions, known_name: str) -> Source:
    with path.open("rb") as stream:
        magic = stream.read(8)
    found = [entry for mark, entry in _COMPRESSIONS.items() if magic.startswith(mark)]
    compression, opener = found[0] if found else ("", open)
    with opener(path, "rb") as stream:
        magic = stream.read(4)
        stream.seek(0)
        if magic == b"PAR1":
            from app.files.parquet import ParquetRecords

            return ParquetRecords(lambda: opener(path, "rb"), options.ignore)
        if magic in _WORKBOOKS:
            sheet = Sheet(stream, options.sheet, known_name)
            return Grid(sheet.rows, sheet.words, options, known_name)
        encoding = detect_encoding(stream, options.encoding)

    def open_text() -> IO[str]:
        return io.TextIOWrapper(opener(path, "rb"), encoding.codec, encoding.errors, newline="")

    words = ", ".join(filter(None, [encoding.words, compression]))
    with open_text() as text:
        head = text.read(4096)
    if _JSON.match(head):
        return JsonRecords(open_text, words, options.ignore)
    if head.lstrip().startswith(("%", "@")):
        from app.files.arff import Arff, is_arff

        with open_text() as text:
            if is_arff(text):
                return Arff(open_text, words)
    table = Delimited(open_text, options, known_name)
    return Grid(table.rows, f"{table.words}, {words}", options, known_name)
