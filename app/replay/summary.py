"""What a replay comes to, in words."""

from collections import Counter, defaultdict

from app.files.cells import listed
from app.replay.standing import ranked, status_of
from app.replay.warnings.checks import DOUBTFUL, WITHHELD
from oracles.arrays import Data
from service.model.settings import ModelSettings
from service.tasks.failure import counted
from service.tasks.labels import in_digits

_WORST_GROUPS, _INCIDENTS, _WARNINGS = 5, 8, 12
_STATE = {"open": "OPEN", "resolved": "resolved"}


def in_words(summary: Data, settings: ModelSettings) -> str:
    """The summary for a terminal."""
    unlabelled = summary["rows"] - summary["rounds"]
    rows = f"{counted(summary['rows'], 'row')}, {counted(len(summary['features']), 'feature')}"
    labels = _first_few(summary["labels"])
    by = f"model {summary['model']!r} at {summary['url']}" if summary["url"] else "offline"
    lines = [
        ("Read", rows + (f"; {unlabelled:,} without a label, predicted only" if unlabelled else "")),
        ("", "; ".join(summary["read_as"][:2])),
        *(("", note) for note in summary["read_as"][2:]),
        *_columns(summary["columns"]),
        ("Label", f"{summary['label']!r}: {labels or 'a number'}"),
        ("Ran", f"{settings.algorithm}, seed {settings.seed}, {by}, in {summary['seconds']:.1f} s"),
    ]
    if summary["rounds"]:
        shadow = (
            " (shadow mode: the baseline's actions were served, and the forecast is ours)"
            if settings.mode == "shadow"
            else ""
        )
        if constant := summary["constant"]:
            lines.append(("Log loss", _log_losses(summary)))
        lines.append(("Error", _error(summary, settings) + shadow))
        lines += _without_blind_answers(summary)
        if constant:
            lines.append(
                ("Constant", f"{_error(constant, settings)}, by always answering {constant['action']!r}")
            )
    if summary["baseline"]:
        if (count := summary["baseline"]["rounds"]) < summary["rounds"]:
            scope = "on the row that has one" if count == 1 else f"on the {count:,} rows that have one"
            lines += [("Baseline", f"{scope}: {_error(summary['baseline'], settings)}")]
            lines += [("", f"ours on the same rows: {_error(summary['beside_baseline'], settings)}")]
        else:
            lines.append(("Baseline", _error(summary["baseline"], settings)))
    lines += _before_labels(summary)
    if summary["unknown"]:
        lines.append(
            ("Hidden", f"These figures use the file's labels. In the audit below: {summary['unknown']}")
        )
    text = _warnings(summary) + _verdict(summary) + _comparisons(summary) + _incidents(summary)
    text += [f"{title:<9}{line}" for title, line in lines] + _worst_groups(summary)
    return "\n".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in text)


def _without_blind_answers(summary: Data) -> list[tuple[str, str]]:
    """With nothing to go by, the forecast of a number is 0. One such error can outweigh all the others."""
    blind, error = summary["rounds"] - summary["informed"]["rounds"], summary["informed"].get("rmse")
    if not blind or error is None:
        return []
    rows = "the first row, which was" if blind == 1 else f"the {blind:,} rows that were"
    return [("", f"RMSE {in_digits(error, 4)} without {rows} answered 0, before any label")]


def _before_labels(summary: Data) -> list[tuple[str, str]]:
    """For everyone, where some decisions have no label that the audit could use."""
    figures = summary["overall"].get("before_labels")
    if not figures or not (summary["rows"] > summary["rounds"] or summary["censored"]):
        return []
    shares = [f"{action!r} {share:.1%}" for action, share in (figures["actions"] or {}).items() if share]
    served = [counted(figures["decisions"], "decision"), *([_first_few(shares)] if shares else [])]
    served += [] if figures["changed"] is None else [f"{figures['changed']:.1%} unlike the baseline's"]
    events = figures["expected_events"]
    if isinstance(events, dict):
        expected = [_first_few([f"{label!r} {count:,.1f} times" for label, count in events.items()])]
    else:
        expected = [] if events is None else [f"labels that add up to {in_digits(events, 4)}"]
    expected += [] if figures["expected_cost"] is None else [f"loss {_amount(figures['expected_cost'])}"]
    return [("Served", "; ".join(served)), ("Expected", "; ".join(expected)), ("", summary["decisions_note"])]


def _first_few(texts: list[str]) -> str:
    return ", ".join(texts[:12]) + (", ..." if len(texts) > 12 else "")


def _warnings(summary: Data) -> list[str]:
    """They come first, because they qualify every figure."""
    warnings = summary["warnings"]
    lines = [f"{'Warning':<9}{warning['message']}" for warning in warnings[:_WARNINGS]]
    if len(warnings) > _WARNINGS:
        lines.append(f"{'':<9}and {len(warnings) - _WARNINGS} more, which --json and --report show")
    return [*lines, ""] if warnings else []


def _verdict(summary: Data) -> list[str]:
    verdict = summary["verdict"]
    if not verdict:
        return []
    is_doubted = any(warning["kind"] in DOUBTFUL for warning in summary["warnings"])
    if is_doubted and not verdict["summary"].startswith(WITHHELD):
        return [f"{'Verdict':<9}Only if the warning above is mistaken: {verdict['summary']}", ""]
    names = {"log_loss": "log loss", "auc": "AUC", "average_precision": "average precision"}
    scores = [
        f"{name} {verdict[key]['ours']:.4g} against {verdict[key]['baseline']:.4g}"
        for key, name in names.items()
        if verdict[key]["ours"] is not None and not verdict["summary"].startswith(WITHHELD)
    ]
    beside = [f"{'':<9}Ours against the baseline's: {'; '.join(scores)}"] if scores else []
    return [f"{'Verdict':<9}{verdict['summary']}", *beside, ""]


def _comparisons(summary: Data) -> list[str]:
    lines = [f"{'Compared':<9}{own['summary']}" for own in summary["comparisons"].values()]
    lines += [f"{'Rollout':<9}{summary['rollout']['summary']}"] if summary["rollout"] else []
    return [*lines, ""] if lines else []


def _log_losses(summary: Data) -> str:
    """With a rare label, this is the figure that tells models apart."""
    words = (
        f"{summary['log_loss']:.4g}, against {summary['constant']['log_loss']:.4g} for a constant forecast"
    )
    theirs = summary["baseline"] and summary["baseline"]["log_loss"]
    return words + ("" if theirs is None else f" and {theirs:.4g} for the baseline") + " (lower is better)"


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
    if "rmse" in score:
        words = f"RMSE {in_digits(score['rmse'], 4)}; bias {in_digits(score['bias'], 2)}"
        if score["coverage"] is None:
            return words
        words += f"; {score['coverage']:.1%} inside the 90% interval"
        return f"{words}, {in_digits(score['width'], 3)} wide on average"
    loss = f"; loss {_amount(score['loss'])}" if settings.loss else ""
    loss += "" if score["log_loss"] is None else f"; log loss {score['log_loss']:.4g}"
    return f"{score['error']:.2%} ({_amount(score['mistakes'])} of {_amount(score['cases'])}){loss}"


def _worst_groups(summary: Data) -> list[str]:
    if not (summary["groups"] and summary["audited_rounds"]):
        return []
    audited = summary["audited_rounds"]
    scope = "" if audited == summary["rounds"] else f" in the model's last {counted(audited, 'round')}"
    groups = _with_echoes_folded(summary)
    if summary["task"] == "regression":
        return _biased_groups([group for group in groups if group["rounds"]], scope)
    return [
        "",
        f"Worst groups{scope} (regret: loss beyond that of the group's best simple rule)",
        f"{'status':<21}{'rounds':>9}{'loss':>10}{'regret':>10}  group",
        *(
            f"{group['standing']:<21}{group['rounds']:>9,}{_amount(group['loss']):>10}"
            f"{_amount(group['regret']):>10}  {group['name']}{_risk(group)}{group['folded']}"
            for group in groups[:_WORST_GROUPS]
        ),
    ]


def _with_echoes_folded(summary: Data) -> list[Data]:
    """The groups that are no echoes, with words on theirs under `folded`. Everyone leads if it has any."""
    echoes = Counter(group.get("echo_of") for group in summary["groups"])
    everyone = [summary["overall"]] if echoes[summary["overall"]["name"]] else []
    folded = {name: f"; echoed in {counted(count, 'overlapping group')}" for name, count in echoes.items()}
    groups = (group for group in (*everyone, *ranked(summary)) if not group.get("echo_of"))
    return [
        group | {"folded": folded.get(group["name"], ""), "standing": status_of(summary, group)}
        for group in groups
    ]


def _biased_groups(groups: list[Data], scope: str) -> list[str]:
    lines = [
        "",
        f"Worst groups{scope} (bias: the forecast less the label, on average)",
        f"{'status':<21}{'rounds':>9}{'bias':>12}{'RMSE':>12}{'covered':>9}  group",
    ]
    for group in groups[:_WORST_GROUPS]:
        figures = (
            f"{in_digits(group['bias'], 3):>12}{in_digits(group['rmse'], 3):>12}{group['coverage']:>9.1%}"
        )
        lines.append(
            f"{group['standing']:<21}{group['rounds']:>9,}{figures}  {group['name']}{group['folded']}"
        )
    return lines


def _risk(group: Data) -> str:
    risk = group["risk"]
    if not risk or risk["status"] not in ("too_high", "too_low"):
        return ""
    stretch = risk.get("stretch") or risk  # a service of an earlier release gives none
    place = (
        ""
        if stretch["rounds"] == risk["rounds"]
        else f" in a stretch of {counted(stretch['rounds'], 'round')}"
    )
    times = "once" if stretch["observed"] == 1 else f"{_amount(stretch['observed'])} times"
    came = f"came {times}{place}"
    return f" ({risk['label']!r} {came}, {stretch['expected']:,.1f} expected)"


def _amount(loss: float) -> str:
    return f"{loss:,.2f}".removesuffix(".00") if abs(loss) < 1e6 else in_digits(loss, 3)
