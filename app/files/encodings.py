"""Finding out how a text file's bytes stand for letters."""

import codecs
import re
from typing import IO, NamedTuple

from app.errors import CommandError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp874", "cp932", "cp949", "cp950", "gb18030", "mac_roman"]
_SAMPLE_BYTES = 1 << 16
_STRAY = re.compile("[\udc80-\udcff]")
# How other code pages look when read as Windows-1252.
_OTHER_SCRIPT = re.compile(r"[^\x00-\x7f]{4}|\ufffd")
_CENTRAL_EUROPEAN = re.compile(r"[A-Za-z][£¥³¹¼¾¿¯Ÿ][a-z]")
_TURKISH, _ICELANDIC = re.compile("[ðþý]"), re.compile("[áéíóúæÁÉÍÓÚÆøØåÅ]")
"""Turkish ğ, ş and ı show as letters of Icelandic, which comes with accents that Turkish lacks."""


class Encoding(NamedTuple):
    """The arguments with which to open a file as text, and the same in words."""

    codec: str
    errors: str
    words: str


def detect_encoding(stream: IO[bytes], given: str | None) -> Encoding:
    """Go by the flag, then by a byte-order mark, then by whether all is valid UTF-8, and only then guess."""
    if given:
        try:
            "".encode(given)
        except LookupError:
            raise CommandError(f"--encoding {given!r} is unknown; try utf-8, utf-16 or cp1252.") from None
        return Encoding("utf-8-sig" if codecs.lookup(given).name == "utf-8" else given, "strict", given)
    head = stream.read(4096)
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return Encoding(codec, "strict", codec.upper())
    for codec, zeros, others in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return Encoding(codec, "strict", "UTF-16")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > len(head) / 20:
        raise CommandError("This is not a table. Give CSV, TSV, JSON Lines, ARFF, Parquet or xlsx.")
    stream.seek(0)
    sample = _first_that_is_not_utf8(stream)
    if sample is None:
        return Encoding("utf-8-sig", "strict", "UTF-8")
    text = sample.decode(errors="surrogateescape")
    strays = len(_STRAY.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * strays:
        return Encoding("utf-8-sig", "multigroup-cp1252", "UTF-8 with stray cp1252 bytes")
    codec = _guess_code_page(sample)
    return Encoding(codec, "strict", f"{codec} (a guess; --encoding sets it)")


def _first_that_is_not_utf8(stream: IO[bytes]) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    while chunk := stream.read(_SAMPLE_BYTES) + stream.readline(_SAMPLE_BYTES):
        try:
            decoder.decode(chunk)
        except UnicodeDecodeError:
            return chunk + stream.read(_SAMPLE_BYTES) + stream.readline(_SAMPLE_BYTES)
    return decoder.getstate()[0] or None


def _guess_code_page(sample: bytes) -> str:
    """Short Western text fits many code pages equally well, so the commonest one is preferred."""
    from app.files.east_asian import east_asian_code_page

    if codec := east_asian_code_page(sample):
        return codec
    western = sample.decode("cp1252", "replace")
    if not _OTHER_SCRIPT.search(western):
        if _CENTRAL_EUROPEAN.search(western):
            return "cp1250"
        is_turkish = len(set(_TURKISH.findall(western.lower()))) > 1 and not _ICELANDIC.search(western)
        return "cp1254" if is_turkish else "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(cell for cell in re.split(rb'[,;\t\r\n"]', sample) if not cell.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise CommandError("The file is not UTF-8. Name its code page with --encoding, such as cp1252.")
    return best.encoding


def _read_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("multigroup-cp1252", _read_as_cp1252)
