"""What a replay comes to, as data and in words."""

from collections import defaultdict

import numpy as np

from app.files.cells import listed
from app.replay.stream import Rows
from oracles.arrays import Data
from oracles.losses.costs import CostMatrix
from service.model.rounds import Answers, baseline_action
from service.model.settings import ModelSettings

_WORST_GROUPS, _INCIDENTS = 5, 8
_STATE = {"open": "OPEN", "resolved": "resolved"}
_LEAST_PROBABILITY = 1e-6
_STATUS = {"failing": "FAILING", "ok": "ok", "too_little_data": "too few"}


class _Tally:
    """How one model did on the labelled rows."""

    def __init__(self, loss: CostMatrix) -> None:
        self._loss = loss
        self._counts = np.zeros(loss.matrix.shape, np.int64)
        self._log_loss, self._forecasts = 0.0, 0

    def add(self, actions: list[int], labels: list[int], given: list[float]) -> None:
        """`given` is the probability that each true label had, for the rows that had one."""
        np.add.at(self._counts, (np.array(actions, int), np.array(labels, int)), 1)
        self._log_loss -= float(np.log(np.maximum(given, _LEAST_PROBABILITY)).sum())
        self._forecasts += len(given)

    def to_data(self) -> Data:
        """`error` and `log_loss` are means, and `loss` is a sum in the user's units."""
        rounds = int(self._counts.sum())
        mistakes = rounds - int(self._counts.trace())
        return {
            "rounds": rounds,
            "mistakes": mistakes,
            "error": mistakes / rounds if rounds else None,
            "loss": float((self._counts * self._loss.matrix).sum()),
            "log_loss": self._log_loss / self._forecasts if self._forecasts else None,
        }


class Score:
    """The figures of the answers that were served, and of the baseline's."""

    def __init__(self, settings: ModelSettings) -> None:
        self.rows = 0
        self._loss = settings.costs
        self._served, self._baseline = _Tally(self._loss), _Tally(self._loss)

    def add(self, rows: Rows, answers: Answers) -> None:
        """Count some more rows."""
        self.rows += len(answers.actions)
        labelled = {at: label for at, label in enumerate(rows.labels) if label is not None}
        given = answers.forecasts[list(labelled), list(labelled.values())].tolist()
        self._served.add([answers.actions[at] for at in labelled], list(labelled.values()), given)
        theirs = [(own, label) for at, label in labelled.items() if (own := rows.baselines[at]) is not None]
        self._baseline.add(
            [baseline_action(own, self._loss) for own, _ in theirs],
            [label for _, label in theirs],
            [own[label] for own, label in theirs if isinstance(own, tuple)],
        )

    def to_data(self) -> Data:
        """The figures of `--json`."""
        baseline = self._baseline.to_data()
        return {
            "rows": self.rows,
            **self._served.to_data(),
            "baseline": baseline if baseline["rounds"] else None,
        }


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
        shadow = (
            " (shadow mode: the baseline's actions were served, and the log loss is ours)"
            if settings.mode == "shadow"
            else ""
        )
        lines.append(("Error", _error(summary, settings) + shadow))
    if summary["baseline"]:
        lines.append(("Baseline", _error(summary["baseline"], settings)))
    text = _incidents(summary) + [f"{title:<9}{line}" for title, line in lines] + _worst_groups(summary)
    return "\n".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in text)


def _incidents(summary: Data) -> list[str]:
    incidents = summary["incidents"]
    still_open = sum(incident["state"] == "open" for incident in incidents)
    lines = [f"Incidents: {still_open} open, {len(incidents) - still_open} resolved"]
    lines += [f"{_STATE[own['state']]:<9}{own['summary']}" for own in incidents[:_INCIDENTS]]
    if len(incidents) > _INCIDENTS:
        lines.append(f"{'':<9}and {len(incidents) - _INCIDENTS} more, which --json and --report show")
    return [*lines, ""] if incidents else []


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
    loss += "" if score["log_loss"] is None else f"; log loss {score['log_loss']:.4g}"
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
            f"{_status(group):<9}{group['rounds']:>9,}{_amount(group['loss']):>10}"
            f"{_amount(group['regret']):>10}  {group['name']}{_risk(group)}"
            for group in summary["groups"][:_WORST_GROUPS]
        ),
    ]


def _status(group: Data) -> str:
    return "RISK" if group["status"] != "failing" and _risk(group) else _STATUS[group["status"]]


def _risk(group: Data) -> str:
    risk = group["risk"]
    if not risk or risk["status"] not in ("too_high", "too_low"):
        return ""
    return f" ({risk['label']!r} came {risk['observed']:,} times, {risk['expected']:,.1f} expected)"


def _amount(loss: float) -> str:
    return f"{loss:,.2f}".removesuffix(".00")
