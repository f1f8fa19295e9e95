"""An existing model's answers, as a file holds them: labels, probabilities or numbers."""

from collections.abc import Callable
from functools import partial

from app.errors import CommandError
from app.files.cells import Block, Cell, listed, name_key
from app.files.columns import Column, kind_of
from app.files.reader import DataFile
from app.replay.labels import LabelColumn
from app.replay.numbers import NumberColumn
from oracles.table import Value
from service.common.errors import BadValue
from service.tasks.labels import Baseline, Labels, Numbers, label_key, two_shares

BaselineReader = Callable[[Block], list[Baseline | None]]


class Baselines:
    """One column of labels, one of a label's probability, or a column `NAME.LABEL` for each label."""

    def __init__(
        self,
        file: DataFile,
        wanted: str,
        of_label: str | None,
        flag: str = "--baseline",
        scale: str = "probability",
    ) -> None:
        self._scale = scale
        self._file, self._of_label, self._flag = file, of_label, flag
        nested = [name for name in file.surveys if name_key(name).startswith(name_key(wanted) + ".")]
        self._prefix = len(wanted) + 1 if nested and not file.match(wanted) else 0
        self.columns = nested if self._prefix else [file.find(wanted, flag)]
        self.words = ""

    def other_labels(self, known: set[Value]) -> set[Value]:
        """Labels that the baseline gives and that are never the right one."""
        name = self.columns[0]
        if self._prefix or self._of_label is not None or self._file.surveys[name].overflowed:
            return set()
        keys = LabelColumn(self._file, name).keys()
        fractions = any(isinstance(key, float) and not key.is_integer() for key in keys)
        return keys - known if not fractions and len(keys & known) > len(keys) / 2 else set()

    def reader(self, labels: Labels) -> BaselineReader:
        """What turns a block into its baselines. A column that fits no reading is refused here."""
        name = self.columns[0]
        if isinstance(labels, Numbers):
            if self._prefix or self._of_label is not None:
                raise CommandError(
                    f"Under regression {self._flag} is one column of numbers, with no --baseline-of."
                )
            self.words, numbers = f"numbers in {name!r}", NumberColumn(self._file, name, self._flag)
            return lambda block: [*numbers.read(block)]
        if self._prefix:
            self.words = f"probabilities in {listed(self.columns)}"
            return self._probabilities({column[self._prefix :]: column for column in self.columns}, labels)
        column, survey = LabelColumn(self._file, name), self._file.surveys[name]
        known = {label_key(label) for label in labels.declared}
        if self._of_label is None and (kind_of(survey) != "number" or column.keys() <= known):
            self.words = f"labels in {name!r}"
            return partial(_look_up, name, column.positions(labels))
        if len(labels) != 2:
            raise CommandError(
                f"{self._flag} {name!r} holds numbers that are not the labels {listed(labels.texts)}. For "
                f"probabilities, give each label a column, named like {name + '.' + labels.texts[0]!r}."
            )
        of_label = labels.texts[self._positive(labels)]
        self.words = f"the probability of {of_label!r} in {name!r}"
        return self._probabilities({of_label: name}, labels)

    def _positive(self, labels: Labels) -> int:
        if self._of_label is not None:
            return labels.position(self._of_label, "--baseline-of")
        keys = [label_key(label) for label in labels.declared]
        if set(keys) in ({0.0, 1.0}, {"no", "yes"}):
            return int(keys[1] in (1.0, "yes"))
        raise CommandError(
            f"{self._flag} {self.columns[0]!r} holds numbers that are not the labels {listed(labels.texts)}. "
            "If they are probabilities, say of which label with --baseline-of LABEL."
        )

    def _probabilities(self, names: dict[str, str], labels: Labels) -> BaselineReader:
        columns = {label: self._file.column(name, "number") for label, name in names.items()}
        only = next(iter(columns))

        def read(block: Block) -> list[Baseline | None]:
            each = [self._shares(column, block) for column in columns.values()]
            numbers = [share for share in each[0] if isinstance(share, float) and 0 <= share <= 1]
            if (len(each), len(labels), len(numbers)) == (1, 2, len(block.rows)) and only in labels.texts:
                position = labels.texts.index(only)
                return [two_shares(position, share) for share in numbers]
            shares = zip(*each, strict=True)
            baselines: list[Baseline | None] = []
            for row, values in zip(block.rows, shares, strict=True):
                given = {
                    label: share for label, share in zip(columns, values, strict=True) if share is not None
                }
                try:
                    baselines.append(labels.baseline(given or None))
                except BadValue as error:
                    raise CommandError(f"Row {row}, {self._flag} {listed(self.columns)}: {error}") from None
            return baselines

        return read

    def _shares(self, column: Column, block: Block) -> list[Value | None]:
        values = column.values(block.cells(column.name))
        if "%" in self._file.surveys[column.name].units:
            return [value / 100 if isinstance(value, float) else value for value in values]
        return values


def _look_up(name: str, positions: dict[Cell, int | None], block: Block) -> list[Baseline | None]:
    return [positions[cell] for cell in block.cells(name)]
