"""ARFF, in which Weka, MOA and OpenML publish tables: declared attributes, then dense or sparse rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import IO, NamedTuple

from app.errors import CommandError
from app.files.cells import BLOCK_ROWS, Block, Cell, tidy, to_cell

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = re.compile(rf"""\s*({_QUOTED}|(?!['"])[^,\t]*?)[ ]*(?:\s*,|\t|$)""")
_SPARSE_VALUE = re.compile(rf"""\s*([0-9]+)\s+({_QUOTED}|(?!['"])[^,]*?)\s*(?:,|$)""")
_BEFORE_COMMENT = re.compile(rf"(?:(?<![^\s,{{])(?:{_QUOTED})|[^%]|(?<=[^\s,'\"}}])%)*")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{.*\}}|\w+)\s*(.*)", re.IGNORECASE)
_WEIGHT = re.compile(r",\s*\{\s*[0-9.]+\s*\}$")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_JAVA_DATE = {"yyyy": "%Y", "yy": "%y", "MMMM": "%B", "MMM": "%b", "EEEE": "%A", "M": "%m", "d": "%d"}
_JAVA_DATE |= {"H": "%H", "h": "%I", "m": "%M", "s": "%S", "S": "%f", "a": "%p", "E": "%a", "D": "%j"}
_JAVA_DATE |= {"y": "%Y", "Z": "%z", "X": "%z", "z": "%Z"}


class _Attribute(NamedTuple):
    name: str
    read: Callable[[str], Cell]
    omitted: Cell
    """What a sparse row means by leaving it out."""
    has_codes: bool = False
    """Whether it is nominal, with values that would pass for numbers."""


def is_arff(text: IO[str]) -> bool:
    """Whether the first line that is no comment declares a relation or an attribute."""
    lines = (line.strip() for line in iter(lambda: text.readline(1 << 16), ""))
    first = next((line for line in lines if line and not line.startswith("%")), "")
    return bool(re.match(r"@(relation|attribute)(\s|$)", first, re.IGNORECASE))


class Arff:
    """The rows of an ARFF file, with each value read as its attribute is declared."""

    def __init__(self, open_text: Callable[[], IO[str]], words: str) -> None:
        self._open, self._words, self._weighted = open_text, words, False
        self._attributes: dict[str, _Attribute] = {}
        for number, line in self._lines():
            if line.lower().startswith("@data"):
                self._start = number
                break
            if not line.lower().startswith("@relation"):
                attribute = _declared(line, number)
                if self._attributes.setdefault(attribute.name, attribute) is not attribute:
                    raise CommandError(f"Row {number} declares {attribute.name!r} again. Rename one.")
        else:
            raise CommandError("The ARFF file has no @data line.")
        self.indexes: list[str] = []
        self.categories = [name for name, attribute in self._attributes.items() if attribute.has_codes]

    def blocks(self) -> Iterator[Block]:
        """The data, from its first row."""
        rows = ((number, self._texts(line, number)) for number, line in self._lines() if number > self._start)
        while block := list(islice(rows, BLOCK_ROWS)):
            numbers, texts = zip(*block, strict=True)
            columns = zip(self._attributes.values(), zip(*texts, strict=True), strict=True)
            yield Block(numbers, {own.name: _cells(own, column, numbers) for own, column in columns})

    def notes(self) -> list[str]:
        """How the file was read."""
        return [f"ARFF, {self._words}", *(["the rows' weights are not used"] if self._weighted else [])]

    def _lines(self) -> Iterator[tuple[int, str]]:
        with self._open() as text:
            for number, line in enumerate(text, 1):
                code = _BEFORE_COMMENT.match(line) if "%" in line else None
                if content := (code[0] if code else line).strip():
                    yield number, content

    def _texts(self, line: str, number: int) -> Sequence[str | None]:
        """A row's values, still in their quotes; None for those that a sparse row leaves out."""
        width = len(self._attributes)
        if line.endswith("}") and (weight := _WEIGHT.search(line)):
            line, self._weighted = line[: weight.start()].rstrip(), True
        if line.startswith("{") and line.endswith("}"):
            given = {int(found[1]): found[2] for found in _scan(_SPARSE_VALUE, line[1:-1].strip(), number)}
            if max(given, default=0) >= width:
                raise CommandError(f"Row {number} has attribute {max(given)}, but the last is {width - 1}.")
            return list(map(given.get, range(width)))
        texts = _split(line, number)
        if len(texts) == width + 1 and not texts[-1]:  # MOA ends each row with a comma.
            texts.pop()
        if len(texts) != width:
            raise CommandError(f"Row {number} has {len(texts)} values, but {width} attributes are declared.")
        return texts


def _declared(line: str, number: int) -> _Attribute:
    if (found := _ATTRIBUTE.fullmatch(line)) is None:
        raise CommandError(f"Row {number} is not like `@attribute NAME TYPE`, and no @data came before it.")
    name, kind = tidy(_unquoted(found[1])) or "unnamed", found[2].lower()
    if kind.startswith("{"):
        values = [_unquoted(text.strip()) for text in _split(found[2][1:-1].strip(), number)]
        codes = any(re.fullmatch(r"[-+]?[0-9.]+", value) for value in values)
        return _Attribute(name, str, values[0], codes)
    if kind in ("numeric", "real", "integer"):
        return _Attribute(name, lambda text: to_cell(float(text)), 0.0)
    if kind == "string":
        return _Attribute(name, str, "")
    if kind == "date":
        return _Attribute(name, _date_reader(_unquoted(found[3])), "1970-01-01T00:00:00")
    raise CommandError(
        f"Row {number}: {name!r} has the type {kind!r}. Only numeric, nominal, string and date are read."
    )


def _date_reader(java_format: str) -> Callable[[str], Cell]:
    """The format is that of Java's SimpleDateFormat, and by default ISO 8601."""

    def directive(found: re.Match[str]) -> str:
        if found[1] is not None:
            return found[1] or "'"
        return _JAVA_DATE.get(found[0]) or _JAVA_DATE.get(found[2], found[0])

    form = re.sub(r"'([^']*)'|([A-Za-z])\2*", directive, java_format)
    return lambda text: (datetime.strptime(text, form) if form else datetime.fromisoformat(text)).isoformat()


def _cells(attribute: _Attribute, texts: Sequence[str | None], rows: Sequence[int]) -> list[Cell]:
    cells: dict[str | None, Cell] = {None: attribute.omitted}
    for text in dict.fromkeys(texts):
        if text is None:
            continue
        try:
            cells[text] = "" if (bare := text.strip()) in ("?", "") else attribute.read(_unquoted(bare))
        except (ValueError, re.error):
            raise CommandError(
                f"Row {rows[texts.index(text)]}: {text[:80]!r} does not fit the declared type of "
                f"{attribute.name!r}. A missing value is written as ?."
            ) from None
    return list(map(cells.__getitem__, texts))


def _split(line: str, number: int) -> list[str]:
    if "'" in line or '"' in line or "\t" in line:
        return [found[1] for found in _scan(_VALUE, line, number)]
    return line.split(",")


def _scan(value: re.Pattern[str], line: str, number: int) -> Iterator[re.Match[str]]:
    at = 0
    while at < len(line):
        if (found := value.match(line, at)) is None:
            raise CommandError(
                f"Row {number} cannot be read from {line[at : at + 40]!r} on. Check its quotes."
            )
        yield found
        at = found.end()


def _unquoted(text: str) -> str:
    if not text.startswith(("'", '"')):
        return text
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), text[1:-1])
