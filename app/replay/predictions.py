"""The table that `--predictions` writes."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self, TextIO

from app.files.piles import Piles
from app.replay.stream import Rows
from oracles.conditions import spell
from service.model.rounds import Answers

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_HARMLESS = re.compile(r"[-+]([.,]?[0-9][0-9.,]*([eE][-+]?[0-9]+)?%?)?")


class Layout(NamedTuple):
    """What is written of each row."""

    labels: Sequence[str]
    """As the input spells them. With none, labels and actions are numbers."""
    actions: Sequence[str]
    has_probabilities: bool
    has_ids: bool


class Predictions:
    """Use it as a context manager. Rows that were held back are written at its end, also after a failure."""

    def __init__(self, out: TextIO, layout: Layout, last_row: int | None) -> None:
        """Given the number of the file's `last_row`, rows are held back and written in the file's order."""
        self._writer, self._layout = csv.writer(out, lineterminator="\n"), layout
        self._has_header = False
        self._end = (last_row or 0) + 1
        self._held = Piles(self._end * (4 + len(layout.labels))) if last_row else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._held:
            with self._held as held:
                self._writer.writerows(held.in_order())

    def add(self, rows: Rows, answers: Answers) -> None:
        """Take some more rows."""
        columns = self._columns(rows, answers)
        if not self._has_header:
            self._writer.writerow(columns)
            self._has_header = True
        if self._held:
            keys = [number / self._end for number in rows.numbers]
            self._held.add(zip(keys, *columns.values(), strict=True))
        else:
            self._writer.writerows(zip(*columns.values(), strict=True))

    def _columns(self, rows: Rows, answers: Answers) -> dict[str, Iterable[object]]:
        labels, actions, has_probabilities, has_ids = self._layout
        forecasts = answers.forecasts.T.tolist()
        columns: dict[str, Iterable[object]] = {"row": rows.numbers}
        if has_ids:
            columns["id"] = map(_as_text, rows.ids)
        columns["action"] = _spelled(answers.actions, actions if labels else ())
        columns["label"] = _spelled(rows.labels, labels)
        if not labels:
            columns["low"], columns["high"] = (map(spell, ends) for ends in forecasts[:2])
        for label, shares in zip(labels, forecasts, strict=True) if has_probabilities else ():
            columns[f"probability.{label}"] = map("{:.9g}".format, shares)
        return columns


def _spelled(values: Sequence[float | None], choices: Sequence[str]) -> list[str]:
    """Each value is a position among the choices, or if there are none, a number."""
    texts = [*map(_as_text, choices)]
    return ["" if value is None else texts[int(value)] if texts else spell(value) for value in values]


def _as_text(text: str) -> str:
    """What a spreadsheet would run as a formula gets a leading apostrophe. A number or a lone sign does not.

    No name in the header needs one, since a label stands there only after `probability.`.
    """
    return f"'{text}" if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text
