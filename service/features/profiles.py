"""Contexts turned into columns, and what each column has held so far."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, repeat
from operator import contains, itemgetter
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.table import Context, Value, cell, token
from service.common import limits
from service.features.naming import ColumnNames, Naming
from service.features.reader import FeatureReader, Kind, Reading
from service.features.settings import FeatureSettings
from service.features.times import CALENDAR, WEEKDAYS
from service.features.traces import Traces

_WEEKDAYS = {day.lower(): day for day in WEEKDAYS}


class Cells(NamedTuple):
    """The values that one feature has in some contexts."""

    rows: Ints
    cells: Floats


@dataclass
class Profile:
    """What one feature has held.

    `rows` and the counts of `spellings` fade, so that they tell of the present.
    """

    rows: float = 0.0
    kinds: Counter[Kind] = field(default_factory=Counter)
    spellings: dict[str, float] = field(default_factory=dict)
    texts: dict[float, str] = field(default_factory=dict)
    """The category that each token stands for, as far as `spellings` go."""
    low: float = np.inf
    high: float = -np.inf
    """The least and the greatest cell."""
    whole: bool = True
    """Whether no number has had a fraction."""
    recurs: bool = False
    """Whether some text has come twice."""
    guessed: bool = False
    """Whether a date that could be either was read with the day first, before any had proved the order."""
    calendar_of: str | None = None

    @property
    def kind(self) -> Kind:
        """The commonest. Among durations, one of less than a day is no time of day."""
        kinds = self.kinds.copy()
        if kinds["duration"]:
            kinds["duration"] += kinds.pop("time of day", 0)
        return max(sorted(kinds), key=kinds.__getitem__, default="category")


class Profiles(dict[str, Profile]):
    """A profile for each feature. Every value counts exactly, but only the commonest texts can be named."""

    def __init__(self, reader: FeatureReader) -> None:
        self.reader = reader
        self.rounds = 0

    def read(self, contexts: Sequence[Context], wanted: Callable[[str], bool]) -> dict[str, Cells]:
        """The wanted features' columns, with the same result in blocks of any size."""
        columns: dict[str, Cells] = {}
        self.rounds += len(contexts)
        for feature, (rows, values) in sorted(_transposed(contexts).items(), reverse=True):
            if wanted(feature):  # in this order, a `signup.hour` that is sent comes before `signup`
                for name, own in self._read_column(feature, rows, values):
                    columns[name] = _joined(columns[name], own) if name in columns else own
        for name, (rows, cells) in columns.items():
            profile = self[name]
            profile.rows += len(rows)
            profile.low, profile.high = min(profile.low, cells.min()), max(profile.high, cells.max())
            profile.whole = profile.whole and bool((cells == np.floor(cells)).all())
        return columns

    def keep_commonest(self, most: int) -> None:
        """Forget all but each feature's commonest spellings, so that ids cost no memory."""
        for feature, profile in self.items():
            if len(profile.spellings) > most:
                kept = sorted(profile.spellings.items(), key=lambda item: (-item[1], item[0]))[:most]
                self._respell(feature, {text: count / 2 for text, count in kept})

    def erase(self, traces: Traces) -> None:
        """Forget the spellings, categories and features that only some erased rounds had."""
        for feature in [
            name for name in self if name in traces.features or self[name].calendar_of in traces.features
        ]:
            del self[feature]
            self.reader.date_orders.pop(feature, None)
        for feature, profile in self.items():
            sent, cells = traces.values.get(feature, set()), traces.cells.get(feature, set())
            if not sent and not cells:
                continue
            profile.spellings = {
                text: count
                for text, count in profile.spellings.items()
                if text not in sent and cell(self.reader.reading(feature, text).value) not in cells
            }
            profile.texts = {own: text for own, text in profile.texts.items() if own not in cells}
            if profile.low in cells or profile.high in cells:
                profile.low, profile.high = -np.inf, np.inf
            if known := self.reader.inherited.get(feature):
                self.reader.inherited[feature] = {
                    value: text
                    for value, text in known.items()
                    if text not in sent and cell(text) not in cells
                }

    def redeclare(self, declared: Mapping[str, FeatureSettings]) -> dict[str, dict[float, float]]:
        """Go on under new settings.

        For each feature that is now read otherwise, gives its new cells by old.
        """
        before, self.reader = self.reader, FeatureReader.from_data(declared, self.reader.to_data())
        changes: dict[str, dict[float, float]] = {}
        for feature in (before.declared.keys() | declared.keys()) & self.keys():
            spellings = self[feature].spellings
            ranked = sorted(spellings, key=spellings.__getitem__)
            old, new = ([r.reading(feature, text) for text in ranked] for r in (before, self.reader))
            if old != new:
                changes[feature] = {cell(a.value): cell(b.value) for a, b in zip(old, new, strict=True)}
                self[feature].kinds = Counter(reading.kind for reading in new)
                self._respell(feature, spellings)
        return changes

    def naming(self, features: Iterable[str]) -> Naming:
        """How these features' values are shown."""
        columns = {}
        for feature in filter(self.__contains__, features):
            profile, shown = self[feature], dict[Value, str]()
            kind = profile.kind
            for text, _ in sorted(profile.spellings.items(), key=lambda item: (item[1], item[0])):
                reading = self.reader.reading(feature, text)
                if reading.kind != "number" and not reading.kind == kind == "time":
                    shown[reading.value] = text
            shown = {value: text for value, text in shown.items() if value != text}
            columns[feature] = ColumnNames(
                kind, profile.whole, shown | _WEEKDAYS if profile.calendar_of else shown
            )
        return Naming(columns)

    def to_data(self) -> Data:
        """Plain data, without the reader and the rounds."""
        return {name: vars(p) | {"texts": sorted(p.texts.values())} for name, p in sorted(self.items())}

    @classmethod
    def from_data(cls, reader: FeatureReader, rounds: int, data: Data) -> "Profiles":
        """The inverse of `to_data`."""
        profiles = cls(reader)
        profiles.rounds = rounds
        for name, own in data.items():
            texts = {token(text): text for text in own["texts"]}
            profiles[name] = Profile(**own | {"kinds": Counter(own["kinds"]), "texts": texts})
        return profiles

    def _read_column(self, feature: str, rows: Ints, values: list[Value]) -> Iterator[tuple[str, Cells]]:
        profile = self.get(feature) or self.setdefault(feature, Profile())
        declared = self.reader.declared.get(feature)
        if str not in set(map(type, values)) and not (declared and declared.type == "time"):
            profile.kinds["number"] += len(values)
            yield feature, Cells(rows, np.array(values))
            return
        counts = Counter(values)
        readings = {value: self.reader.reading(feature, value) for value in counts}
        if feature not in self.reader.date_orders and not (declared and declared.date_order):
            proof = next((value for value, reading in readings.items() if len(reading.orders) == 1), None)
            if proof is not None:  # it tells how to read the rows from here on, and no earlier one
                if at := values.index(proof):
                    yield from self._read_column(feature, rows[:at], values[:at])
                self.reader.date_orders[feature] = readings[proof].orders[0]
                yield from self._read_column(feature, rows[at:], values[at:])
                return
            profile.guessed |= any(reading.orders for reading in readings.values())
        cells = {value: _note(profile, value, readings[value], count) for value, count in counts.items()}
        yield feature, Cells(rows, np.fromiter(map(cells.__getitem__, values), np.float64, len(values)))
        if any(reading.calendar for reading in readings.values()):
            timed = [at for at, value in enumerate(values) if readings[value].calendar]
            calendars = zip(*(readings[values[at]].calendar for at in timed), strict=True)
            for part, own in zip(CALENDAR, calendars, strict=True):
                derived = self.setdefault(f"{feature}.{part}", Profile(calendar_of=feature))
                derived.texts.update((token(day), day) for day in set(own) if isinstance(day, str))
                derived.kinds["category" if part == "weekday" else "number"] += len(own)
                yield f"{feature}.{part}", Cells(rows[timed], np.array([*map(cell, own)]))

    def _respell(self, feature: str, spellings: dict[str, float]) -> None:
        values = (self.reader.reading(feature, text).value for text in spellings)
        self[feature].texts = {token(value): value for value in values if isinstance(value, str)}
        self[feature].spellings = spellings


def _note(profile: Profile, sent: Value, reading: Reading, count: int) -> float:
    """Count a value, and give its cell."""
    profile.kinds[reading.kind] += count
    own = cell(reading.value)
    if isinstance(reading.value, str):
        profile.recurs |= count > 1 or own in profile.texts
        profile.texts[own] = reading.value
    if isinstance(sent, str):
        spelling = sent if len(sent) <= limits.NAME_LENGTH else str(reading.value)
        profile.spellings[spelling] = profile.spellings.get(spelling, 0.0) + count
    return own


def _joined(first: Cells, second: Cells) -> Cells:
    """Both, with the first's value where a row has two."""
    rows, places = np.unique(np.concatenate([first.rows, second.rows]), return_index=True)
    return Cells(rows, np.concatenate([first.cells, second.cells])[places])


def _transposed(contexts: Sequence[Context]) -> dict[str, tuple[Ints, list[Value]]]:
    """Each feature's rows and values, in order."""
    counts, columns = Counter(chain.from_iterable(contexts)), dict[str, tuple[Ints, list[Value]]]()
    every_row = np.arange(len(contexts), dtype=np.int32)
    rare: dict[str, list[int]] = {}
    for feature, count in counts.items():
        if count == len(contexts):
            columns[feature] = every_row, list(map(itemgetter(feature), contexts))
        elif 4 * count > len(contexts):
            has = list(map(contains, contexts, repeat(feature)))
            columns[feature] = every_row[has], list(map(itemgetter(feature), compress(contexts, has)))
        else:
            rare[feature] = []
    for at, context in enumerate(contexts) if rare else ():
        for feature in rare.keys() & context.keys():
            rare[feature].append(at)
    for feature, rows in rare.items():
        columns[feature] = every_row[rows], [contexts[at][feature] for at in rows]
    return columns
