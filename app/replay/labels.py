"""The label column: which labels a file has, and how it spells them."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain

import numpy as np

from app.errors import CommandError
from app.files.cells import Block, Cell, listed, tidy
from app.files.columns import kind_of
from app.files.numbers import read_number
from app.files.reader import DataFile
from app.replay.numbers import NumberColumn
from app.replay.pending import missing_flags, pending_labels, sounds_pending
from oracles.table import Value
from service.common import limits
from service.features.durations import read_duration
from service.features.text import folded
from service.tasks.labels import NO_AND_YES, Label, Labels, Numbers, label_key

_FEW = 20


class LabelColumn:
    """A column whose cells are labels. Case, width, spaces and a stray full stop make no new label."""

    def __init__(self, file: DataFile, name: str) -> None:
        self.name = name
        self._file = file
        self._survey = survey = file.surveys[name]
        self._missing = file.missing(name)
        self._numbers: NumberColumn | None = None
        self._counts: Counter[str] = Counter()
        for cell, count in survey.counts.items():
            self._counts[tidy(cell)] += count

    def keys(self) -> set[Value]:
        """What the column's labels are, whatever their spelling."""
        found = {_key(text) for text in self._counts if text not in self._missing}
        return {key for key in found if not (isinstance(key, str) and _without_stop(key) in found)}

    def labels(self, more: Iterable[Value] = ()) -> list[Label]:
        """The labels to declare, in an order that depends on neither their spelling nor their rows."""
        keys = self.keys()
        self._refuse_measures(keys)
        ordered = sorted(keys.union(more), key=lambda key: (isinstance(key, str), key))
        if len(ordered) < 2:
            found = f"only the label {self._spelling(ordered[0])!r}" if ordered else "no labels"
            raise CommandError(
                f"Column {self.name!r} has {found}. Check --label, or list all `labels` in a --config file."
            )
        return [_typed(key, self._spelling(key)) for key in ordered]

    def reader(self, labels: Labels) -> Callable[[Block], list[float | None]]:
        """What turns a block into its labels. A column that does not fit them is refused here."""
        if isinstance(labels, Numbers):
            self._numbers = self._numbers or NumberColumn(self._file, self.name, "--label")
            return self._numbers.read
        positions = self.positions(labels)
        return lambda block: [positions[cell] for cell in block.cells(self.name)]

    def positions(self, labels: Labels) -> dict[Cell, int | None]:
        """Each cell's place among the labels; None for a cell that holds none."""
        self._refuse_overflow()
        positions: dict[Cell, int | None] = {"": None}
        for cell in self._survey.counts:
            text = tidy(cell)
            if text and (place := _place(text, labels)) is not None:
                positions[cell] = place
            elif text in self._missing:
                positions[cell] = None
            else:
                raise CommandError(
                    f"Column {self.name!r}, row {self._survey.first_rows[cell]}: {text[:80]!r} is not "
                    f"among the model's labels, {listed(labels.texts)}. Add it, or if it stands for no "
                    f"answer, pass {self.flags_to_drop([text])}."
                )
        return positions

    def spellings(self, labels: Labels) -> list[str]:
        """Each label as the file most often writes it."""
        if isinstance(labels, Numbers):
            return []
        written = {_place(text, labels): text for text, _ in reversed(self._counts.most_common()) if text}
        return [written.get(place, text) for place, text in enumerate(labels.texts)]

    def notes(self, labels: Labels) -> list[str]:
        """Which texts, apart from the empty one, were taken for no label; and how durations were read."""
        cells = self._counts.keys() & self._missing if isinstance(labels, Numbers) else None
        if cells is None:
            cells = {tidy(cell) for cell, place in self.positions(labels).items() if place is None}
        texts = cells - {""}
        notes = [f"{self.name!r}: {listed(sorted(texts))} as no label"] if texts else []
        if self._numbers and self._numbers.as_seconds:
            notes.append(f"{self.name!r}: {self._numbers.as_seconds}")
        return notes

    def likeliest_pending(self, labels: Labels) -> list[str]:
        """Where there should be only two labels, those that may stand for none. It reads the whole file."""
        read = self.reader(labels)
        places = np.array([at for block in self._file.blocks() for at in read(block) if at is not None], int)
        rows, ones = np.arange(len(places), dtype=float), np.ones(len(places))
        guesses = (
            [labels.texts[at] for at in pending_labels(labels.texts, places, rows, ones)],
            [text for text in labels.texts if sounds_pending(text)],
            [labels.texts[at] for at in pending_labels(labels.texts, places, -rows, ones)],
            [text for text in labels.texts if label_key(text) not in chain(*NO_AND_YES)],
        )
        return next((texts for texts in guesses if len(labels) - len(texts) == 2), [])

    def flags_to_drop(self, texts: Iterable[str]) -> str:
        """The flags by which some of the labels, in all their spellings, are no labels."""
        keys = {_key(text) for text in texts}
        written = [text for text in self._counts if text and {_key(text), _without_stop(text)} & keys]
        return missing_flags(self._file, written)

    def _spelling(self, key: Value) -> str:
        texts = (text for text, _ in self._counts.most_common() if text and _key(text) == key)
        return next(texts, tidy(key))

    def _refuse_overflow(self) -> None:
        if self._survey.overflowed:
            self._refuse_measures(self.keys())
            raise CommandError(f"Column {self.name!r} has thousands of values, so it holds no labels.")

    def _refuse_measures(self, keys: set[Value]) -> None:
        """Many numbers are classes only if they count up from 0 or 1."""
        numbers = [key for key in keys if isinstance(key, float)]
        count = f"{'over ' if self._survey.overflowed else ''}{len(keys):,} different values"
        if kind_of(self._survey) != "text":
            whole = len(numbers) == len(keys) and all(number.is_integer() for number in numbers)
            codes = whole and 0 <= min(numbers, default=0) <= 1 and max(numbers, default=0) < 1.2 * len(keys)
            if len(keys) > (limits.LABELS if codes else _FEW if whole else _FEW // 2):
                raise CommandError(
                    f"Column {self.name!r} looks continuous: it has {count}. To predict it as a number, "
                    "add --task regression. If they are classes, list them as `labels` in --config."
                    + self._about_words(keys)
                )
        if len(keys) > limits.LABELS:
            durations = sum(isinstance(key, str) and read_duration(key.upper()) is not None for key in keys)
            remedy = "Check --label, or merge the rare ones."
            if self._survey.durations or durations > len(keys) / 2:
                remedy = "To predict a duration, add --task regression."
            raise CommandError(
                f"Column {self.name!r} has {count}, and a model has at most {limits.LABELS} labels. {remedy}"
            )

    def _about_words(self, keys: set[Value]) -> str:
        """A sentence on the word among numbers, if there is one that may stand for no answer."""
        words = [key for key in keys if isinstance(key, str)]
        words = words if len(words) == 1 else sorted(filter(sounds_pending, words))
        return f" If {listed(words)} stands for no answer, pass {self.flags_to_drop(words)}." if words else ""


def _key(text: str) -> Value:
    key = label_key(text[: limits.NAME_LENGTH])
    number = read_number(text) if isinstance(key, str) and "," in text else None
    if number and not number.unit and list(number.readings) == ["comma"]:
        return number.readings["comma"]
    return key


def _without_stop(text: str) -> Value | None:
    return _key(text[:-1]) if text.endswith(".") and text[:-1].strip() else None


def _place(text: str, labels: Labels) -> int | None:
    spellings = (text[: limits.NAME_LENGTH], _key(text), _without_stop(text))
    places = (labels.find(spelling) for spelling in spellings if spelling is not None)
    return next((place for place in places if place is not None), None)


def _typed(key: Value, spelling: str) -> Label:
    """The label as a client of the service would expect it in JSON."""
    if isinstance(key, str):
        return spelling[: limits.NAME_LENGTH]
    if folded(spelling) in ("true", "false"):
        return bool(key)
    return int(key) if key.is_integer() else key
