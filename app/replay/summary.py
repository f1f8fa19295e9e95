"""What a replay comes to, as data and in words."""

from collections import defaultdict

import numpy as np

from app.files.cells import listed
from app.replay.stream import Rows
from oracles.arrays import Data
from service.model.rounds import baseline_action
from service.model.settings import ModelSettings

_WORST_GROUPS = 5
_STATUS = {"failing": "FAILING", "ok": "ok", "too_little_data": "too few"}


class Score:
    """Counts of the labelled rows by action and label, for the actions served and for the baseline's."""

    def __init__(self, settings: ModelSettings) -> None:
        self.rows = 0
        self._loss = settings.costs
        self._served = np.zeros(self._loss.matrix.shape, np.int64)
        self._baseline = np.zeros(self._loss.matrix.shape, np.int64)

    def add(self, rows: Rows, actions: list[int]) -> None:
        """Count some more rows."""
        self.rows += len(actions)
        served = [pair for pair in zip(actions, rows.labels, strict=True) if pair[1] is not None]
        baseline = [
            (baseline_action(answer, self._loss), label)
            for answer, label in zip(rows.baselines, rows.labels, strict=True)
            if answer is not None and label is not None
        ]
        for counts, pairs in ((self._served, served), (self._baseline, baseline)):
            if pairs:
                np.add.at(counts, tuple(np.array(pairs).T), 1)

    def to_data(self) -> Data:
        """`error` is the share of labelled rows with a wrong action, and `loss` a sum in the user's units."""
        served, baseline = (
            {
                "rounds": (rounds := int(counts.sum())),
                "mistakes": (mistakes := rounds - int(counts.trace())),
                "error": mistakes / rounds if rounds else None,
                "loss": float((counts * self._loss.matrix).sum()),
            }
            for counts in (self._served, self._baseline)
        )
        return {"rows": self.rows, **served, "baseline": baseline if baseline["rounds"] else None}


def in_words(summary: Data, settings: ModelSettings) -> str:
    """The summary for a terminal."""
    unlabelled = summary["rows"] - summary["rounds"]
    rows = f"{summary['rows']:,} rows, {len(summary['features']):,} features"
    labels = ", ".join(summary["labels"][:12]) + (", ..." if len(summary["labels"]) > 12 else "")
    by = f"model {summary['model']!r} at {summary['url']}" if summary["url"] else "offline"
    lines = [
        ("Read", rows + (f"; {unlabelled:,} without a label, predicted only" if unlabelled else "")),
        ("", "; ".join(summary["read_as"][:2])),
        *(("", note) for note in summary["read_as"][2:]),
        *_columns(summary["columns"]),
        ("Label", f"{summary['label']!r}: {labels}"),
        ("Ran", f"{settings.algorithm}, seed {settings.seed}, {by}, in {summary['seconds']:.1f} s"),
    ]
    if summary["rounds"]:
        shadow = " (shadow mode: the baseline was served)" if settings.mode == "shadow" else ""
        lines.append(("Error", _error(summary, settings) + shadow))
    if summary["baseline"]:
        lines.append(("Baseline", _error(summary["baseline"], settings)))
    text = [f"{title:<9}{line}" for title, line in lines] + _worst_groups(summary)
    return "\n".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in text)


def _columns(columns: dict[str, Data]) -> list[tuple[str, str]]:
    """The features that are used, by kind; then each note, with the features that it is about."""
    kinds, notes = defaultdict(list), defaultdict(list)
    for name, column in columns.items():
        if column["used"]:
            kinds[column["read_as"]].append(name)
        if column["note"]:
            notes[column["note"] if column["used"] else f"not used. {column['note']}"].append(name)
    lines = [f"{kind}: {listed(names, 8)}" for kind, names in kinds.items()]
    lines += [f"{listed(names, 4)}: {note}" for note, names in notes.items()]
    return [("" if at else "Columns", line) for at, line in enumerate(lines)]


def _error(score: Data, settings: ModelSettings) -> str:
    loss = f"; loss {_amount(score['loss'])}" if settings.loss else ""
    return f"{score['error']:.2%} ({score['mistakes']:,} of {score['rounds']:,}){loss}"


def _worst_groups(summary: Data) -> list[str]:
    if not summary["groups"]:
        return []
    audited = summary["audited_rounds"]
    scope = "" if audited == summary["rounds"] else f" in the model's last {audited:,} rounds"
    return [
        "",
        f"Worst groups{scope} (regret: loss beyond that of the group's best simple rule)",
        f"{'status':<9}{'rounds':>9}{'loss':>10}{'regret':>10}  group",
        *(
            f"{_STATUS[group['status']]:<9}{group['rounds']:>9,}{_amount(group['loss']):>10}"
            f"{_amount(group['regret']):>10}  {group['name']}"
            for group in summary["groups"][:_WORST_GROUPS]
        ),
    ]


def _amount(loss: float) -> str:
    return f"{loss:,.2f}".removesuffix(".00")
