"""What all spellings of a category share."""

import unicodedata
from hashlib import blake2b

from service.common import limits

_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None, 0: None}


def visible(text: str) -> str:
    """A text without the differences that nobody can see."""
    if text.isascii():
        return text.strip(" \t\r\n\0")
    whole = text.encode(errors="replace").decode().translate(_INVISIBLE)
    return unicodedata.normalize("NFC", whole).strip()


def plain(text: str) -> str:
    """The same, also without variant forms of a character and runs of spaces."""
    return " ".join(visible(text if text.isascii() else unicodedata.normalize("NFKC", text)).split())


def folded(text: str) -> str:
    """The same, also without case."""
    return plain(plain(text).casefold())


def shortened(text: str, longest: int = limits.NAME_LENGTH) -> str:
    """A text of bounded length that stands for this one and no other: a long one ends in a hash of it all."""
    if len(text) <= longest:
        return text
    return f"{text[:100].rstrip()}... #{blake2b(text.encode(), digest_size=8).hexdigest()}"
