"""An existing model's answers, as a file holds them: labels, probabilities or numbers."""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf

from app.errors import CommandError
from app.files.cells import Block, Cell, listed, name_key
from app.files.columns import Column, kind_of
from app.files.reader import DataFile
from app.replay.labels import LabelColumn
from app.replay.numbers import NumberColumn
from app.replay.pending import missing_flags
from app.replay.scales import from_logits, out_of_range
from oracles.table import Value
from service.common.errors import BadValue
from service.tasks.labels import NO_AND_YES, Baseline, Labels, Numbers, is_probability, label_key, two_shares

BaselineReader = Callable[[Block], list[Baseline | None]]


class Baselines:
    """One column of labels, one of a label's score, or for each label a column `NAME.LABEL` or `NAME_LABEL`.

    The `scale` of scores is `probability`, `percent` or `logit`.
    """

    def __init__(
        self,
        file: DataFile,
        wanted: str,
        of_label: str | None,
        flag: str = "--baseline",
        scale: str = "probability",
    ) -> None:
        self._file, self._of_label, self.flag, self.scale = file, of_label, flag, scale
        self._by_label = {} if file.match(wanted) else _columns_by_label(file, wanted)
        self.columns = [*self._by_label] or [file.find(wanted, flag)]
        self.is_by_label, self.words = bool(self._by_label), ""
        self.scored: int | None = None
        """If one column says how likely one of two labels is, the position of that label."""
        self.lowest, self.highest = inf, -inf
        """Of the scores that have been read, as the file has them."""

    def other_labels(self, known: set[Value]) -> set[Value]:
        """Labels that the baseline gives and that are never the right one."""
        name = self.columns[0]
        if self._by_label or self._is_said_to_be_scores or self._file.surveys[name].overflowed:
            return set()
        keys = LabelColumn(self._file, name).keys()
        fractions = any(isinstance(key, float) and not key.is_integer() for key in keys)
        return keys - known if not fractions and len(keys & known) > len(keys) / 2 else set()

    def reader(self, labels: Labels, truth: LabelColumn | None = None) -> BaselineReader:
        """What turns a block into its baselines. A column that fits no reading is refused here.

        `truth` is the file's own labels, which may be what is at fault.
        """
        name = self.columns[0]
        if isinstance(labels, Numbers):
            return self._numbers()
        if self._by_label:
            self.words = f"probabilities in {listed(self.columns)}{self._in_scale}"
            return self._probabilities(self._label_columns(labels), labels)
        column, is_text = LabelColumn(self._file, name), kind_of(self._file.surveys[name]) != "number"
        keys, known = column.keys(), {label_key(label) for label in labels.declared}
        if is_text and self._of_label is not None and self.flag == "--baseline" and len(labels) == 2:
            for no, yes in NO_AND_YES:
                if keys <= {no, yes}:
                    return self._yes_or_no(column, Labels([no, yes]), labels)
        is_challengers_label = is_text and keys <= known and self.flag != "--baseline"
        if is_challengers_label or (not self._is_said_to_be_scores and (is_text or keys <= known)):
            self.words = f"labels in {name!r}"
            return partial(_look_up, name, column.positions(labels))
        if len(labels) != 2:
            raise CommandError(self._too_many_labels(labels, truth))
        self.scored = self._positive(labels)
        self.words = f"the probability of {labels.texts[self.scored]!r} in {name!r}{self._in_scale}"
        return self._probabilities({labels.texts[self.scored]: name}, labels)

    @property
    def _is_said_to_be_scores(self) -> bool:
        return self._of_label is not None or self.scale != "probability"

    @property
    def _in_scale(self) -> str:
        return {"probability": "", "percent": ", in percent", "logit": ", as logits"}[self.scale]

    def _numbers(self) -> BaselineReader:
        if self._by_label or self._is_said_to_be_scores:
            raise CommandError(
                f"Under regression {self.flag} is one column of numbers, with no --baseline-of and no "
                "--baseline-scale."
            )
        numbers = NumberColumn(self._file, self.columns[0], self.flag)
        self.words = f"numbers in {self.columns[0]!r}"
        self.words += f", from {numbers.as_seconds}" if numbers.as_seconds else ""
        return lambda block: [*numbers.read(block)]

    def _yes_or_no(self, column: LabelColumn, answers: Labels, labels: Labels) -> BaselineReader:
        """The column says whether the label is that of --baseline-of."""
        self.scored = scored = self._positive(labels)
        self.words = f"whether it is {labels.texts[scored]!r} in {column.name!r}"
        meant = {None: None, 0: 1 - scored, 1: scored}
        return partial(_look_up, column.name, {c: meant[at] for c, at in column.positions(answers).items()})

    def _label_columns(self, labels: Labels) -> dict[str, str]:
        """By label, its column. `proba_not_paid` may be that of `not paid`."""
        alike = {name_key(text): place for place, text in enumerate(labels.texts)}
        columns: dict[str, str] = {}
        for column, label in self._by_label.items():
            place = labels.find(label)
            if (place := alike.get(name_key(label)) if place is None else place) is None:
                raise CommandError(
                    f"{self.flag} takes {column!r} for the probability of {label!r}, which is not among the "
                    f"labels {listed(labels.texts)}. Give one column's whole name, rename this one, or list "
                    "all `labels` in a --config file."
                )
            if (first := columns.setdefault(labels.texts[place], column)) != column:
                raise CommandError(f"{self.flag}: {first!r} and {column!r} are of one label. Rename one.")
        if self.scale == "logit" and len(columns) < len(labels) and len(labels) > 2:
            lacking = [text for text in labels.texts if text not in columns]
            raise CommandError(
                f"{self.flag} has no logit for {listed(lacking)}, and needs one for each label. If that "
                f"stands for no answer, pass {missing_flags(self._file, lacking)}."
            )
        return columns

    def _too_many_labels(self, labels: Labels, truth: LabelColumn | None) -> str:
        name = self.columns[0]
        by_label = f"give each its own column of probabilities, named like {name + '.' + labels.texts[0]!r}"
        if truth and (pending := truth.likeliest_pending(labels)):
            return (
                f"Column {truth.name!r} has {len(labels)} labels, {listed(labels.texts)}, and one column of "
                f"scores fits two. If {listed(pending)} means that the outcome is not known yet, pass "
                f"{truth.flags_to_drop(pending)}. If all are outcomes, {by_label}."
            )
        return (
            f"There are {len(labels)} labels, {listed(labels.texts)}, and the one column of scores in "
            f"{self.flag} {name!r} fits two. If a label stands for no answer, pass it to --missing. If all "
            f"are outcomes, {by_label}."
        )

    def _positive(self, labels: Labels) -> int:
        if self._of_label is not None:
            return labels.position(self._of_label, "--baseline-of")
        if labels.affirmative is not None:
            return labels.affirmative
        raise CommandError(
            f"{self.flag} {self.columns[0]!r} holds numbers that are not the labels {listed(labels.texts)}. "
            "If they are probabilities, say of which label with --baseline-of LABEL."
        )

    def _probabilities(self, names: dict[str, str], labels: Labels) -> BaselineReader:
        columns = [self._file.column(name, "number") for name in names.values()]
        is_one_of_two = (len(columns), len(labels)) == (1, 2)
        first = labels.texts.index(next(iter(names)))

        def read(block: Block) -> list[Baseline | None]:
            scores = [self._scores(column, block, columns) for column in columns]
            numbers = [score for score in scores[0] if isinstance(score, float) and 0 <= score <= 1]
            if is_one_of_two and self.scale != "logit" and len(numbers) == len(block.rows):
                return [two_shares(first, share) for share in numbers]
            baselines: list[Baseline | None] = []
            for row, values in zip(block.rows, zip(*scores, strict=True), strict=True):
                shares = zip(names, self._shares(values, row), strict=True)
                given = {label: share for label, share in shares if share is not None}
                try:
                    baselines.append(labels.baseline(given or None))
                except BadValue as error:
                    raise self._refusal(row, str(error)) from None
            return baselines

        return read

    def _scores(self, column: Column, block: Block, columns: Sequence[Column]) -> list[Value | None]:
        """A block's probabilities or logits. One that is out of range is refused."""
        values = column.values(block.cells(column.name))
        if not (numbers := [value for value in values if isinstance(value, float)]):
            return values
        low, high = min(numbers), max(numbers)
        self.lowest, self.highest = min(self.lowest, low), max(self.highest, high)
        is_percent = self.scale == "percent" or "%" in self._file.surveys[column.name].units
        whole = 100 if is_percent else 1
        if self.scale != "logit" and not (is_probability(low / whole) and is_probability(high / whole)):
            value = next(number for number in numbers if not is_probability(number / whole))
            words = out_of_range(value, self._all_scores(columns), "percent" if is_percent else self.scale)
            raise self._refusal(block.rows[values.index(value)], words)
        return [v / 100 if isinstance(v, float) else v for v in values] if is_percent else values

    def _shares(self, scores: Sequence[Value | None], row: int) -> Sequence[Value | None]:
        """One row's probabilities."""
        if self.scale != "logit" or all(score is None for score in scores):
            return scores
        logits = [score for score in scores if isinstance(score, float)]
        if len(logits) < len(scores):
            raise self._refusal(row, "A logit is a number. A row has one in each of the columns, or in none.")
        return from_logits(logits)

    def _all_scores(self, columns: Sequence[Column]) -> list[float]:
        values = (
            value
            for block in self._file.blocks()
            for column in columns
            for value in set(column.values(block.cells(column.name)))
        )
        return [value for value in values if isinstance(value, float)]

    def _refusal(self, row: int, words: str) -> CommandError:
        return CommandError(f"Row {row}, {self.flag} {listed(self.columns)}: {words}")


def _columns_by_label(file: DataFile, wanted: str) -> dict[str, str]:
    """The columns `WANTED.LABEL`, or if there is none `WANTED_LABEL`, each with its label."""
    stem = name_key(wanted.rstrip("._"))
    for separator in "." if wanted.lstrip("-").isdecimal() else "._":
        found: dict[str, str] = {}
        for name in file.surveys:
            cuts = (at for at, character in enumerate(name) if character == separator)
            cut = next((at for at in cuts if name_key(name[:at]) == stem), None)
            if cut is not None and name[cut + 1 :].strip():
                found[name] = name[cut + 1 :]
        if found:
            return found
    return {}


def _look_up(name: str, positions: dict[Cell, int | None], block: Block) -> list[Baseline | None]:
    return [positions[cell] for cell in block.cells(name)]
