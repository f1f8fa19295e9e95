"""A file's own conventions, decided once for each column: its decimal mark, date order and missing values.

What comes out is what a client would send. `service.features` then decides what each value means.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal, TypeVar

from app.errors import CommandError
from app.files.cells import Cell, tidy
from app.files.missing import missing_among_text
from app.files.numbers import are_one_unit, read_number
from app.files.options import DecimalMark, ReadOptions
from app.files.survey import Convention, Evidence, Survey
from oracles.table import Value
from service.common import limits
from service.features.times import COMPACT_DATE, DateOrder, read_time, write_time
from service.features.values import parse_spelled, parse_value

Kind = Literal["number", "date", "text"]

_Reading = TypeVar("_Reading")

_CACHED = 5_000
_MANY = 10


def kind_of(survey: Survey) -> Kind:
    """Numbers or dates if nearly all distinct cells are. Measures in several units are left as text."""
    if survey.dates and survey.dates >= 4 * (survey.texts + survey.numbers):
        return "date"
    if not survey.numbers or survey.numbers < 4 * (survey.texts + survey.dates) or survey.has_several_units:
        return "text"
    if survey.unit_is_word and survey.units.total() < _MANY:
        return "text"
    return "date" if survey.compact_dates and not survey.texts and survey.numbers > 2 else "number"


def clash_of_units(survey: Survey) -> str | None:
    """Two cells whose units differ, in words, if the column has any."""
    examples = list(survey.unit_examples.items())
    for unit, second in examples[1:]:
        first_unit, first = examples[0]
        if not are_one_unit([first_unit, unit]):
            return f"two units: {first.text!r} in row {first.row} and {second.text!r} in row {second.row}"
    return None


class Conventions:
    """What the whole file shows of its writer's conventions, for a column that shows nothing itself."""

    def __init__(self, surveys: Collection[Survey], options: ReadOptions, semicolons: bool) -> None:
        typed = [survey for survey in surveys if kind_of(survey) != "text"]
        self.options = options
        self.semicolons = semicolons
        self.marks = {mark for survey in typed for mark in survey.marks.proofs}
        self.orders = {order for survey in typed for order in survey.orders.proofs}
        self.blanks = {text for survey in typed for text in survey.blanks}

    def missing(self, survey: Survey, kind: Kind) -> set[str]:
        """The texts that mean "missing" in a column, the empty one included."""
        if self.options.missing is not None:
            return {"", *map(tidy, self.options.missing)}
        if kind != "text" or survey.blanks <= {""}:
            return {"", *survey.blanks}
        others = {tidy(cell) for cell in survey.counts} - survey.blanks
        return {"", *missing_among_text(survey.blanks, others, self.blanks)}


class Column:
    """Turns one column's cells into values, with None for a missing one."""

    def __init__(self, name: str, survey: Survey, conventions: Conventions, kind: Kind | None = None) -> None:
        self.name = name
        self.kind = kind or kind_of(survey)
        if self.kind == "number" and (clash := clash_of_units(survey)):
            raise CommandError(
                f"Column {name!r} has {clash}. Without their units these numbers cannot be compared, so "
                "convert them to one."
            )
        self.missing = conventions.missing(survey, self.kind)
        self.mark = _decimal_mark(name, survey, conventions) if self.kind == "number" else "point"
        self.order = _date_order(name, survey, conventions) if self.kind == "date" else "dmy"
        self.is_exact = False
        """Whether text that spells a number in its own way, such as `3.10`, stays text."""
        self._survey, self._cut = survey, False
        as_written = self.kind == "number" and self.mark == "point" and self.missing == {""}
        self._plain = survey.plain and as_written
        self._cache = _Cache(self.value)

    def values(self, cells: Sequence[Cell]) -> list[Value | None]:
        """Each distinct cell is converted once."""
        if self._plain and self._survey.overflowed:
            return [None if cell == "" else float(cell) + 0.0 for cell in cells]
        if len(self._cache) > _CACHED:
            self._cache.clear()
        return list(map(self._cache.__getitem__, cells))

    def value(self, cell: Cell) -> Value | None:
        """The cell as a request would hold it."""
        text = tidy(cell)
        if text in self.missing:
            return None
        if self.kind == "date":
            spelled = f"{text[:4]}-{text[4:6]}-{text[6:]}" if COMPACT_DATE.fullmatch(text) else text
            if dates := read_time(spelled):
                return write_time(_pick(dates, self.order))
        if not isinstance(cell, str):
            return cell + 0.0
        self._cut |= len(text) > limits.TEXT_LENGTH
        plain = (parse_spelled if self.is_exact else parse_value)(text[: limits.TEXT_LENGTH], self.name)
        dressed = self.mark == "comma" or isinstance(plain, str)
        if self.kind == "number" and dressed and not _is_code(text) and (number := read_number(text)):
            return _pick(number.readings, self.mark)
        return plain

    def remarks(self) -> list[str]:
        """Whatever was done to this column that its owner might not expect."""
        survey, remarks = self._survey, []
        if self.kind == "date":
            order = {"dmy": ", day first", "mdy": ", month first"}[self.order]
            told = order if survey.orders.proofs or survey.orders.first_ambiguous else ""
            remarks.append(f"dates{told}")
        if self.kind == "number":
            if self.mark == "comma":
                remarks.append("decimal comma")
            elif survey.marks.first_ambiguous and "," in survey.marks.first_ambiguous.text:
                remarks.append("commas between thousands")
            remarks += [f"numbers without their {unit!r}" for unit in survey.units]
        elif survey.has_several_units and not survey.texts:
            remarks.append("text, because the units differ")
        if self._cut:
            remarks.append(f"texts cut to {limits.TEXT_LENGTH:,} characters")
        if self.kind != "text" and survey.first_text and survey.first_text.text not in self.missing:
            row, text = survey.first_text
            if not text.isdigit():
                remarks.append(f"{text[:40]!r} in row {row} is no {self.kind} and stays text")
        return remarks + [f"{text!r} as missing" for text in sorted(self.missing & survey.blanks - {""})]


class _Cache(dict[Cell, Value | None]):
    def __init__(self, convert: Callable[[Cell], Value | None]) -> None:
        self._convert = convert

    def __missing__(self, cell: Cell) -> Value | None:
        value = self[cell] = self._convert(cell)
        return value


def _is_code(text: str) -> bool:
    """Whether this is too long a row of digits for a float to hold."""
    return len(text) > 15 and text.isdigit()


def _pick(readings: Mapping[Convention, _Reading], convention: Convention) -> _Reading:
    return readings.get(convention, next(iter(readings.values())))


def _shown(evidence: Evidence[Convention], elsewhere: set[Convention]) -> Convention | None:
    """The one convention that the column proves, or if it proves none, the one that the file does."""
    proven = set(evidence.proofs) or elsewhere
    return next(iter(proven)) if len(proven) == 1 else None


def _decimal_mark(name: str, survey: Survey, conventions: Conventions) -> DecimalMark:
    evidence = survey.marks
    if evidence.first_ambiguous is None:
        return "comma" if set(evidence.proofs) == {"comma"} else "point"
    if mark := conventions.options.decimal or _shown(evidence, conventions.marks):
        return mark
    row, text = evidence.first_ambiguous
    if not evidence.proofs:
        if "." in text and not conventions.semicolons:
            return "point"
        # 950 beside many such as 1,234, and never 1234 or 1,23: only thousands are written like that.
        grouped = evidence.ambiguous >= _MANY and max(survey.whole_digits, default=0) == 3
        if grouped or ("," in text and survey.units.keys() & {"$", "£"}):
            return "point" if "," in text else "comma"
    raise CommandError(
        f"Column {name!r}, row {row}: in {text!r} the mark may part thousands or decimals. "
        "Pass --decimal point if the file writes one and a half as 1.5, or --decimal comma if as 1,5."
    )


def _date_order(name: str, survey: Survey, conventions: Conventions) -> DateOrder:
    evidence = survey.orders
    if evidence.first_ambiguous is None:
        return "mdy" if set(evidence.proofs) == {"mdy"} else "dmy"
    if order := conventions.options.date_order or _shown(evidence, conventions.orders):
        return order
    row, text = evidence.first_ambiguous
    if not evidence.proofs and "." in text[:3]:  # Nobody writes the month first with dots.
        return "dmy"
    raise CommandError(
        f"Column {name!r}, row {row}: {text!r} may have the day or the month first. "
        "Pass --date-order dmy or --date-order mdy."
    )
