"""All the checks of a file, fed with its blocks as they are played."""

from collections.abc import Mapping, Sequence

import numpy as np

from app.files.cells import Block
from app.files.columns import Column
from app.files.reader import DataFile
from app.replay.labels import LabelColumn
from app.replay.stream import Roles, Rows
from app.replay.warnings.answers import about_answers
from app.replay.warnings.duplicates import Duplicates
from app.replay.warnings.leaks import leak
from app.replay.warnings.order import Order
from app.replay.warnings.rarity import constant_answer, rare_label
from app.replay.warnings.sample import Sample
from app.replay.warnings.unknown_yet import pending_label
from app.replay.warnings.unusable import Unusable
from oracles.arrays import Data
from service.audit.inversion import SEEMS_INVERTED
from service.model.settings import ModelSettings

WITHHELD = "None:"
"""How the verdict opens when a warning has spoiled it."""
DOUBTFUL = "leak", "sorted_by_label", "duplicates"
"""Under these a gain may come from the file, which only its owner can tell."""
_NO_VERDICT = {
    "inverted_baseline": "the baseline seems to be the wrong way round, so a gain over it is false.",
    "baseline_scale": "the baseline seems to be on another scale, so a gain over it is false.",
    "pending_label": "one of the labels seems to stand for no answer, which the baseline never gives.",
}
_NO_COMPARISON = "{} cannot be compared with the baseline until the warning is dealt with."


class Checks:
    """They only watch: nothing here reaches the learner."""

    def __init__(
        self,
        file: DataFile,
        label: LabelColumn,
        features: Mapping[str, Column],
        settings: ModelSettings,
        roles: Roles | None = None,
    ) -> None:
        self._roles = roles or Roles(label)
        self._label, self._labels, self._settings = label.name, label.spellings(settings.label_set), settings
        self._inputs = {name: column for name, column in features.items() if settings.role(name) == "input"}
        others = [name for name in file.surveys if name != label.name]
        self._sample = Sample(others, len(self._labels) or 2, has_times=bool(self._roles.times))
        self._cases = np.zeros(len(self._sample.counts))
        """The weight of each label."""
        self._order, self._duplicates = Order(), Duplicates(others)
        self._unusable = Unusable(list(self._inputs.values()), file.surveys, file.rows)

    def add(self, block: Block, rows: Rows) -> None:
        """Take in a block, with its rows as the learner gets them."""
        self._unusable.add(block)
        given = np.array(rows.labels, float)
        places = np.flatnonzero(~np.isnan(given))
        known = given[places]
        strata = (known if self._labels else known != 0).astype(np.int64)
        self._cases += np.bincount(strata, np.array(rows.weights)[places], len(self._cases))
        self._sample.add(block, rows, places, known, strata)
        self._order.add(known)
        self._duplicates.add(block, places, known)

    def to_data(self) -> Data:
        """`warnings`, the gravest first; and with a rare label, the figures of a `constant` answer."""
        counts = self._sample.counts
        if not counts.any():
            return {"warnings": [], "constant": None}
        sample, regression = self._sample.drawn(), not self._labels
        order = self._order.of_numbers if regression else self._order.of_classes
        pending = pending_label(self._roles, self._labels, sample)
        unshuffled = None if pending else order(sample, self._label)
        strata = [f"{self._label!r} is {own}" for own in [*map(repr, self._labels)] or ["0", "not 0"]]
        leaks, unusable = [], []
        for feature, column in self._inputs.items():
            values = column.values(sample.cells[column.name])
            # In a sorted file a row's number tells its label too, which is no second finding.
            if not (unshuffled and _is_counter(values)) and (
                message := leak(column.name, values, sample, strata, regression)
            ):
                leaks.append({"kind": "leak", "message": message, "column": feature})
            elif message := self._unusable.found(column.name, values):
                unusable.append({"kind": "unusable_column", "message": message, "column": feature})
        rare = None if regression else rare_label(counts, self._cases, self._labels)
        warnings: list[Data] = [
            *about_answers(self._roles, self._settings, sample),
            {"kind": "pending_label", "message": pending},
            {"kind": "sorted_by_label", "message": unshuffled},
            *leaks,
            {"kind": "duplicates", "message": self._duplicates.found(sample)},
            {"kind": "rare_label", "message": rare},
            *unusable,
        ]
        is_plain = self._settings.actions is None and not self._settings.resolved_task.cost_features
        constant = (
            constant_answer(counts, self._cases, self._labels, self._settings.costs)
            if rare and is_plain
            else None
        )
        return {"warnings": [warning for warning in warnings if warning["message"]], "constant": constant}

    def qualify(self, report: Data) -> None:
        """Take back, in place, what a report claims of a comparison that a warning has spoiled.

        A service's own warning of an inverted baseline gives way to ours, which names the flag.
        """
        warnings = report["warnings"]
        warnings[:] = [found for found in warnings if not found["message"].startswith(SEEMS_INVERTED)]
        for warning in reversed([found for found in warnings if found["kind"] in _NO_VERDICT]):
            challenger = warning.get("challenger")
            if challenger is None and report.get("verdict"):
                report["verdict"]["summary"] = f"{WITHHELD} {_NO_VERDICT[warning['kind']]}"
            for name, comparison in report["comparisons"].items():
                if challenger in (None, name):
                    comparison["summary"] = _NO_COMPARISON.format(name)


def _is_counter(values: Sequence[object]) -> bool:
    numbers = [value for value in values if isinstance(value, float) and value.is_integer()]
    return len(numbers) == len(values) and bool((np.diff(numbers) > 0).all())
