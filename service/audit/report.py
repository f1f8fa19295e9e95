"""The audit of a history, as the plain data that `/regret` answers with."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from math import log, ulp

import numpy as np

from oracles.arrays import Data
from oracles.conditions import Condition
from oracles.groups.conjunctions import Conjunctions
from service.audit import extension
from service.audit.candidates import (
    ATTRIBUTES,
    Candidate,
    Conjunction,
    attribute_groups,
    naming_features,
    telling_features,
)
from service.audit.discovery import SAME_GROUP, Discovery, discover, discover_other_kind, overlap
from service.audit.echoes import with_echoes
from service.audit.evidence import FEWEST_ROUNDS
from service.audit.extension import Extension
from service.audit.fitting import Fitting, spread
from service.audit.history import History, Span
from service.audit.measure import Finding, improve, measure, richer_comparator
from service.audit.period import WHOLE, Period
from service.audit.stumps import screen
from service.audit.verdict import Verdict
from service.common.errors import BadValue
from service.model.settings import GroupSettings, ModelSettings
from service.tasks import failure

_SAMPLE_ROUNDS = 24_000
_SAMPLE_VALUES = 1_000_000
_CROSSES, _CROSSES_TRIED = 48, 2_048
_DISCOVERED, _DISCOVERED_UNPROVEN = 16, 3
_FITTED = 24
_DUPLICATE = 0.9

_EVERYONE = Candidate("attribute", ())


def audit(
    history: History, period: Period = WHOLE, earlier: Data | None = None, incidents: Sequence[Data] = ()
) -> Data:
    """The report on a period.

    The groups of `incidents`, and those that fail in an `earlier` one, are kept. An `input` incident is no
    claim that its group fails, and changes nothing here.
    """
    return audit_with_extension(history, period, earlier, incidents)[0]


def audit_with_extension(
    history: History,
    period: Period,
    earlier: Data | None,
    incidents: Sequence[Data],
    counted: Extension | None = None,
) -> tuple[Data, Extension | None]:
    """The same, with what it takes to bring it up to date, unless it is to be made anew each time.

    Of a long period, the history is a sample, and the groups of `find_groups` are `counted` on all of it.
    """
    span, is_whole = history.span(period), period == WHOLE and not history.settings.history_limit
    if counted:
        overall, *findings = _with_earlier_evidence(span, counted.tested(span), earlier if is_whole else None)
        findings.sort(key=lambda finding: finding.rank)
    else:
        overall, *findings = find_groups(span, earlier, incidents, earlier if is_whole else None)
    named = [_group_of(where, span) for where in open_groups(incidents)]
    first = [found for found in (*findings, overall) if any(found.group.is_same(group) for group in named)]
    kept = [overall, *_without_noise(_without_other_names(span, findings, first), first)]
    kept = with_echoes(span, kept, first)
    report = _report(history, period, span, kept, counted)
    if counted:
        return report, counted.settled(kept)
    is_exact = not any(finding.lower_bound or finding.group.other_kind for finding in kept)
    is_extended = is_whole and is_exact and len(span) >= extension.LONG_HISTORY
    return report, Extension.of(span, kept) if is_extended else None


def find_groups(
    span: Span, earlier: Data | None, incidents: Sequence[Data], same_start: Data | None = None
) -> list[Finding]:
    """Everyone, and then the groups that a report may list, the worst first.

    An earlier report on a period with the `same_start` has evidence that still holds.
    """
    declared = [Candidate.declared(group, span.profiles.reader) for group in span.settings.groups]
    shown = [group for group in earlier["groups"] if _is_known(group)] if earlier else []
    searched = _search(span, declared, _conjunctions([*_failures(incidents), *shown], span))
    named = [_group_of(where, span) for where in open_groups(incidents)]
    measured = measure(span, [_EVERYONE, *declared, *_with_named(declared, searched, named)])
    overall, *findings = _with_earlier_evidence(span, measured, same_start)
    findings.sort(key=lambda finding: finding.rank)
    if (comparator := richer_comparator(span.settings)) is not None:
        fitting = _fitting(span)
        overall = improve(span, overall, comparator, fitting)
        findings = [
            improve(span, finding, comparator, fitting)
            if at < _FITTED or finding.group.source != "attribute"
            else replace(finding, lower_bound=True)
            for at, finding in enumerate(findings)
        ]
        findings.sort(key=lambda finding: finding.rank)
    return [overall, *findings]


def open_groups(incidents: Sequence[Data]) -> list[list[Data]]:
    """The `where` of each group that an open incident says is failing. A report lists every one of them."""
    failures = sorted(_failures(incidents), key=lambda incident: incident["id"])
    return [incident["where"] for incident in failures if incident["state"] == "open"]


def sample_note(rounds: int, has_moved: bool = False, unlisted: int = 0) -> str:
    """What the report on a long period rests on, and what it lacks until its next full audit."""
    note = (
        "The period is too long to search whole. The groups, their rules and echoes, and the verdict's "
        f"scores of the forecasts come from a sample of {rounds:,} rounds. So a small group may be missed, "
        "and regret is a lower bound. The counts, sums and tests are of all the rounds."
    )
    if has_moved:
        note += (
            " Until its next full audit the period keeps its start, and so reaches further back than asked."
        )
    if unlisted:
        note += f" The next full audit will add the groups of {failure.counted(unlisted, 'open incident')}."
        note += " Until then, ask /regret/query about them."
    return note


def empty_report(settings: ModelSettings, period: Period = WHOLE) -> Data:
    """The report before any round has been served. It needs no worker and compiles nothing."""
    span = (history := History(settings)).span()
    groups = [_EVERYONE, *(Candidate.declared(group, span.profiles.reader) for group in settings.groups)]
    return _report(history, period, span, [Finding.empty(group, span) for group in groups], None)


def empty_group(settings: ModelSettings) -> Data:
    """What a report says of a group that has no rounds."""
    span = History(settings).span()
    return Finding.empty(_EVERYONE, span).to_data(span, span.axes.to_data())


def query(
    history: History, group: GroupSettings, period: Period = WHOLE, counted: Extension | None = None
) -> Data:
    """One group. Of a long period, the history is a sample, and the group is `counted` on all of it."""
    span = history.span(period)
    [finding] = counted.tested(span) if counted else [find_asked(span, group)]
    return {**finding.to_data(span, (counted or span).axes.to_data()), **_scope(history, period, span)}


def find_asked(span: Span, group: GroupSettings) -> Finding:
    """Unless the group is a declared one, it may have been picked for looking bad, and is judged so."""
    settings, conditions = span.settings, group.conditions()
    for condition in conditions:
        if settings.role(condition.feature) == "ignore":
            raise BadValue("where", f"The feature {condition.feature!r} is ignored; make it `audit_only`.")
    asked = Candidate.declared(group, span.profiles.reader)
    candidate = replace(asked, source="attribute" if len(conditions) < 2 else "discovered")
    for known in (Candidate.declared(other, span.profiles.reader) for other in settings.groups):
        if set(known.conditions or ()) == set(asked.conditions or ()):
            candidate = replace(known, name=group.name or known.name)
    [finding] = measure(span, [candidate])
    comparator = richer_comparator(settings)
    return finding if comparator is None else improve(span, finding, comparator, _fitting(span))


def _scope(history: History, period: Period, span: Span) -> Data:
    return {
        "as_of_round": history.served,
        **period.to_data(),
        "undated": history.undated(period),
        "sampled_rounds": len(span) if span.drawn_from else None,
        "sample_note": sample_note(len(span)) if span.drawn_from else None,
    }


def _report(
    history: History, period: Period, span: Span, findings: Sequence[Finding], counted: Extension | None
) -> Data:
    axes, verdict = (counted or span).axes.to_data(), Verdict(span.task)
    overall, *groups = (finding.to_data(span, axes) for finding in findings)
    verdict.add(span.outcomes)
    return {
        "verdict": counted.verdict(span.task, verdict.to_data(), [overall, *groups])
        if counted
        else verdict.to_data(groups),
        "rounds": counted.rounds if counted else len(span),
        **_scope(history, period, span),
        "tested_at_round": history.served,
        "task": span.settings.task,
        "labels": span.settings.labels,
        "actions": span.settings.actions or span.settings.labels,
        "mode": span.settings.mode,
        "comparator": span.settings.comparator,
        "unit": span.task.unit,
        "overall": overall,
        "groups": groups,
    }


def _fitting(span: Span) -> Fitting:
    return Fitting(span, telling_features(span, list(span.columns)))


def _search(span: Span, declared: list[Candidate], known: list[Conjunction]) -> list[Candidate]:
    """The groups worth measuring besides the declared ones, chosen on a bounded sample."""
    if not span.columns:
        return []
    values = sum(len(column.cells) for column in span.columns.values())
    size = min(_SAMPLE_ROUNDS, max(2_000, _SAMPLE_VALUES * len(span) // values))
    sample = span if len(span) <= size else span.take(spread(np.arange(len(span)), size))
    settings, usable = span.settings, naming_features(span)
    features = telling_features(span, usable)
    known = [group for group in known if all(condition.feature in usable for condition in group)]

    attributes = [
        group
        for feature in features
        for group in attribute_groups(
            settings, span.profiles, feature, span.columns[feature].cells, len(span)
        )
    ]
    protected = [group for group in attributes if settings.role(group[0].feature) == "audit_only"]
    inputs = _sharpest(
        sample,
        [group for group in attributes if group not in protected],
        max(ATTRIBUTES - len(protected), 0),
    )
    crossed = (a + b for at, b in enumerate([*protected, *inputs]) for a in protected[:at])
    crossed = (group for group in crossed if group[0].feature != group[-1].feature)
    crosses = _sharpest(sample, list(islice(crossed, _CROSSES_TRIED)), _CROSSES)

    taken = {frozenset(group.conditions or ()) for group in declared}
    singles, pairs = (
        [Candidate.of(group, "attribute") for group in groups if frozenset(group) not in taken]
        for groups in ([*protected, *inputs][:ATTRIBUTES], crosses)
    )
    pairs = [group for group in pairs if group.holds(sample).any()]
    allowed = [name for name in usable if name in sample.columns and settings.may_group(name)]
    allowed = telling_features(sample, allowed)
    if len(sample) < FEWEST_ROUNDS or not allowed:
        return singles + pairs

    discovery = Discovery(span, allowed, Conjunctions(), size, len(span))
    proposed, telling = discover(span, discovery, known[:_DISCOVERED]), discovery.sample
    listed = [np.ones(len(telling), bool), *(group.holds(telling) for group in declared + singles)]
    found: list[Candidate] = []
    for group in (Candidate.of(conditions, "discovered") for conditions in proposed):
        mask = group.holds(telling)
        twins = [overlap(mask, pair.holds(telling)) for pair in pairs]
        if (
            mask.any()
            and max(twins, default=0) < 1
            and all(overlap(mask, other) < _DUPLICATE for other in listed)
        ):
            pairs = [pair for pair, twin in zip(pairs, twins, strict=True) if twin < _DUPLICATE]
            found.append(group)
            listed.append(mask)
    return singles + pairs + found + discover_other_kind(span, allowed, size)


def _sharpest(sample: Span, groups: Sequence[Conjunction], most: int) -> list[Conjunction]:
    if len(groups) <= most:
        return list(groups)
    order = np.argsort(-screen(sample, groups), kind="stable")
    return [groups[at] for at in order[:most]]


def _is_known(group: Data) -> bool:
    wrong_risk = (group["risk"] or {}).get("status") in ("too_high", "too_low")
    return group["source"] == "discovered" and (group["status"] == "failing" or wrong_risk)


def _conjunctions(groups: Sequence[Data], span: Span) -> list[Conjunction]:
    """Those of reported groups or incidents that the span has the features for."""
    read = span.profiles.reader.condition
    found = [tuple(read(Condition.from_data(c)) for c in group["where"] or ()) for group in groups]
    return [
        group for group in dict.fromkeys(found) if group and all(c.feature in span.columns for c in group)
    ]


def _failures(incidents: Sequence[Data]) -> list[Data]:
    return [incident for incident in incidents if incident["kind"] != "input"]


def _group_of(where: Sequence[Data], span: Span) -> Candidate:
    written = tuple(map(Condition.from_data, where))
    return Candidate("discovered", tuple(map(span.profiles.reader.condition, written)), None, written)


def _with_named(
    declared: list[Candidate], searched: list[Candidate], named: list[Candidate]
) -> list[Candidate]:
    """With the open incidents' groups, however small or like another, and spelled as the incidents are."""
    groups = list(searched)
    for group in named:
        same = next((at for at, other in enumerate(groups) if other.is_same(group)), None)
        if same is not None:
            groups[same] = replace(group, source=groups[same].source)
        elif not any(other.is_same(group) for other in (_EVERYONE, *declared)):
            groups.append(group)
    return groups


def _with_earlier_evidence(span: Span, findings: list[Finding], earlier: Data | None) -> list[Finding]:
    """A rule that was shown to beat the served actions need not be the best in hindsight any longer."""
    groups = [earlier["overall"], *earlier["groups"]] if earlier else []
    shown = {repr(group["where"]): group["p_value"] for group in groups if group["status"] == "failing"}
    for at, finding in enumerate(findings):
        where = finding.group.to_data(span.naming)["where"]
        if where is not None and repr(where) in shown:
            before = finding.claim._replace(evidence=-log(shown[repr(where)] or ulp(0)))
            findings[at] = replace(finding, claim=max(finding.claim, before))
    return findings


def _without_other_names(span: Span, findings: Sequence[Finding], named: Sequence[Finding]) -> list[Finding]:
    """A discovered group that is nearly an open incident's, and shows no more, is left to that one."""
    shown = [(f.status, f.group.holds(span)) for f in named if f.is_shown and f.group.conditions]

    def is_other_name(finding: Finding) -> bool:
        if finding.group.source != "discovered" or finding in named:
            return False
        masks = (mask for status, mask in shown if status == "failing" or finding.status != "failing")
        return any(overlap(finding.group.holds(span), mask) >= SAME_GROUP for mask in masks)

    return [finding for finding in findings if not is_other_name(finding)]


def _without_noise(findings: Sequence[Finding], kept: Sequence[Finding]) -> list[Finding]:
    """A search always finds something. Of what it found and could not prove, only the worst few are shown."""
    found = [item for item in findings if item.group.source == "discovered" and not item.is_shown]
    noise = set([item for item in found if item not in kept][_DISCOVERED_UNPROVEN:])
    return [finding for finding in findings if finding not in noise]
