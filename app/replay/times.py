"""The columns that say when each row's decision was made, and when its label became known."""

from collections.abc import Iterator
from math import nan

import numpy as np

from app.errors import CommandError
from app.files.cells import Block
from app.files.reader import DataFile
from app.replay.strays import find_strays
from app.replay.time_units import ELAPSED, UNITS, Unit, unit_of
from oracles.arrays import Data, Floats
from oracles.conditions import spell
from oracles.table import Value
from service.common.errors import BadValue
from service.features.moments import EARLIEST, LATEST, NUMBER, seconds_of_text, write_moment
from service.model.delay import Delay


class TimeColumn:
    """Dates and timestamps in the file's own spelling, or numbers in one unit."""

    def __init__(self, file: DataFile, name: str, flag: str, unit: str | None) -> None:
        """Reads the whole column. `unit` is that of its numbers, if the person has named it."""
        self.name, self._named, self._file = name, f"{flag} {name!r}", file
        survey = file.surveys[name]
        self._column = file.column(name, "number" if unit and survey.numbers and not survey.dates else None)
        self._unit = self._unit_of_numbers(unit)
        self._rows = np.concatenate([np.array(block.rows) for block in file.blocks()])
        self._times: Floats = np.concatenate([self._parse(block) for block in file.blocks()])
        """In milliseconds and in the file's order, with NaN for a row that has none."""
        if np.isnan(self._times).all():
            raise CommandError(f"{self._named} is empty in every row.")
        self._mend()
        if len(beyond := np.flatnonzero((self._times < EARLIEST) | (self._times >= LATEST))):
            remedy = "check --time-unit" if self._unit else "pass it to --missing"
            raise CommandError(
                f"{self._named}, row {self._rows[beyond[0]]}: the time is not between the years 1000 and "
                f"5000. Mend it, or {remedy}."
            )

    def read(self, block: Block) -> list[int | None]:
        """Each row's time, in milliseconds."""
        times = self._times[np.searchsorted(self._rows, block.rows)].tolist()
        return [int(time) if time == time else None for time in times]

    def _mend(self) -> None:
        """Put right what would harm the replay."""

    def _in_words(self) -> str:
        """The column, and how its numbers were read."""
        if self._unit is None:
            return repr(self.name)
        first, last = (write_moment(end(self._times)) for end in (np.nanmin, np.nanmax))
        return f"{self.name!r}, read as {self._unit.words}: {first} to {last} (--time-unit sets it)"

    def _unit_of_numbers(self, given: str | None) -> Unit | None:
        survey = self._file.surveys[self.name]
        if not (survey.numbers or survey.texts):  # Digits that start with 0 were counted as text.
            return None
        values = (value for block in self._file.blocks() for value in self._values(block))
        numbers = np.fromiter((value for value in values if not isinstance(value, str | None)), np.float64)
        if not len(numbers):
            return None
        unit = UNITS[given] if given else unit_of(numbers, self._named)
        return None if unit is ELAPSED and not self._may_count_from_0() else unit

    def _may_count_from_0(self) -> bool:
        """Among dates, a small number is a mistake."""
        return not self._file.surveys[self.name].dates

    def _values(self, block: Block) -> list[Value | None]:
        """Digits that are too many for a float come as text, and here they are numbers."""
        values = self._column.values(block.cells(self.name))
        return [int(v) if isinstance(v, str) and v.isdigit() and NUMBER.fullmatch(v) else v for v in values]

    def _parse(self, block: Block) -> Floats:
        values = self._values(block)
        known: dict[Value | None, float] = {None: nan}
        for row, value in zip(block.rows, values, strict=True):
            if value is not None and value not in known:
                try:
                    known[value] = self._seconds(value) * 1_000
                except BadValue as error:
                    raise CommandError(f"{self._named}, row {row}: {error}") from None
        return np.rint([known[value] for value in values])

    def _seconds(self, value: Value) -> float:
        seconds, expected = None, "a time such as 2026-03-11T09:30:00Z"
        if isinstance(value, str):
            seconds = seconds_of_text(value, "time")
        elif self._unit:
            seconds, expected = self._unit.seconds(value), self._unit.words
        if seconds is None:
            raise BadValue("time", f"{spell(value)[:60]!a} is no time. Write {expected}.")
        return seconds


class DecisionTimes(TimeColumn):
    """The column of `--time`, by which the rows are put in order."""

    def __init__(self, file: DataFile, name: str, unit: str | None, delay: Delay) -> None:
        self._strays: list[int] = []
        self._order_note: str | None = None
        super().__init__(file, name, "--time", unit)
        self.first = int(np.nanmin(self._times))
        lacking = self._rows[np.isnan(self._times)]
        self._lacking = len(lacking)
        if delay.timed and len(lacking):
            raise CommandError(
                f"Row {lacking[0]} has no {name!r}, which a --delay in time needs. Give it in rows."
            )
        span = np.nanmax(self._times) - self.first
        if delay.timed and self._unit is ELAPSED and delay.amount > span:
            raise CommandError(
                f"Read as seconds, {self._named} spans only {span / 1_000:,.10g} of them, so no label "
                f"would come within a --delay of {delay.in_words()}. Say what it counts: for example "
                "--time-unit days."
            )

    def put_in_order(self) -> None:
        """Have the file give its rows in the order of time. One without a time follows the row above it."""
        times = _filled(self._times)
        back = np.flatnonzero(np.diff(times) < 0)
        if not len(back):
            return
        is_reversed = not (np.diff(times) > 0).any()
        order = np.arange(len(times))[::-1] if is_reversed else np.argsort(times, kind="stable")
        self._file.reorder(np.argsort(order) / len(order))
        cause = f"the file goes back in time at row {self._rows[back[0] + 1]}"
        cause += f" and {len(back) - 1:,} more" if len(back) > 1 else ""
        self._order_note = (
            f"played in the order of time; {'the file has the newest first' if is_reversed else cause}"
        )

    @property
    def has_reordered(self) -> bool:
        """Whether the rows are played in another order than the file's."""
        return self._order_note is not None

    def notes(self) -> Iterator[str]:
        """What its owner might not expect."""
        yield f"time: {self._in_words()}" + (f", which {self._lacking:,} rows lack" if self._lacking else "")
        if self._order_note:
            yield self._order_note

    def warnings(self) -> list[Data]:
        """Of the rows whose times were not believed."""
        if not self._strays:
            return []
        rows = ", ".join(map(str, self._strays[:10]))
        rows += f" and {len(self._strays) - 10:,} more" if len(self._strays) > 10 else ""
        message = (
            f"In {'row' if len(self._strays) == 1 else 'rows'} {rows}, {self.name!r} is far from the times "
            "around it, as if the year were mistyped. Such a row is played at the time of its neighbour in "
            "the file. Mend it to have it played at its own."
        )
        return [{"kind": "stray_time", "message": message, "column": self.name}]

    def _mend(self) -> None:
        """One wrong year would stretch every chart, and move a service's clock."""
        dated = np.flatnonzero(~np.isnan(self._times))
        strays = dated[find_strays(self._times[dated])]
        self._strays = self._rows[strays].tolist()
        self._times[strays] = nan
        self._times[strays] = _filled(self._times)[strays]


class LabelTimes(TimeColumn):
    """The column of `--label-time`."""

    def __init__(self, file: DataFile, name: str, unit: str | None, decisions: DecisionTimes) -> None:
        """Numbers that count on the decisions' clock may lie anywhere on it, so their size tells nothing."""
        super().__init__(
            file, name, "--label-time", unit or ("seconds" if decisions._unit is ELAPSED else None)
        )
        self._early = self._rows[self._times < decisions._times]

    def _may_count_from_0(self) -> bool:
        """Small numbers beside real dates are more likely days of waiting."""
        return False

    def notes(self) -> Iterator[str]:
        """What its owner might not expect."""
        yield f"label time: {self._in_words()}"
        if len(self._early):
            more = f" and {len(self._early) - 1:,} more" if len(self._early) > 1 else ""
            yield f"labels dated before their decisions, and so known at once: row {self._early[0]}{more}"


def _filled(times: Floats) -> Floats:
    """Each NaN replaced by the time before it, or at the start by the first."""
    dated = np.flatnonzero(~np.isnan(times))
    before = np.searchsorted(dated, np.arange(len(times)), "right") - 1
    return times[dated[np.maximum(before, 0)]]
