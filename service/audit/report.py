"""The audit of a history, as the plain data that `/regret` answers with."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from oracles.arrays import Data
from oracles.conditions import Condition
from service.audit.candidates import Candidate, Conjunction, attribute_groups, telling_features
from service.audit.discovery import discover, discover_other_kind, overlap
from service.audit.evidence import FEWEST_ROUNDS
from service.audit.fitting import Fitting, spread
from service.audit.history import History, Span
from service.audit.measure import Finding, improve, measure, richer_comparator
from service.audit.stumps import screen
from service.common.errors import BadValue
from service.model.settings import GroupSettings, ModelSettings

_SAMPLE_ROUNDS = 24_000
_SAMPLE_VALUES = 1_000_000
_ATTRIBUTES = 256
_CROSSES, _CROSSES_TRIED = 48, 2_048
_DISCOVERED, _DISCOVERED_UNPROVEN = 16, 3
_FITTED = 24
_DUPLICATE = 0.9

_EVERYONE = Candidate("attribute", ())


def audit(history: History, window: int | None = None, earlier: Data | None = None) -> Data:
    """The report on the last `window` served rounds, or on all. An `earlier` one's groups are kept."""
    span = history.span(window)
    fitting = _fitting(span)
    declared = [Candidate.declared(group, span) for group in span.settings.groups]
    overall, *findings = measure(span, [_EVERYONE, *declared, *_search(span, declared, fitting, earlier)])
    findings.sort(key=lambda finding: finding.rank)
    if (comparator := richer_comparator(span.settings)) is not None:
        overall = improve(span, overall, comparator, fitting)
        findings = [
            improve(span, finding, comparator, fitting)
            if at < _FITTED or finding.group.source != "attribute"
            else replace(finding, lower_bound=True)
            for at, finding in enumerate(findings)
        ]
        findings.sort(key=lambda finding: finding.rank)
    return _report(span, window, overall, _without_noise(findings))


def empty_report(settings: ModelSettings) -> Data:
    """The report before any round has been served. It needs no worker and compiles nothing."""
    span = History(settings).span()
    declared = [Finding.empty(Candidate.declared(group, span)) for group in settings.groups]
    return _report(span, None, Finding.empty(_EVERYONE), declared)


def query(history: History, group: GroupSettings, window: int | None = None) -> Data:
    """One group. Unless it is a declared one, it may have been picked for looking bad, and is judged so."""
    settings, conditions = history.settings, group.conditions()
    for condition in conditions:
        if settings.role(condition.feature) == "ignore":
            raise BadValue("where", f"The feature {condition.feature!r} is ignored; make it `audit_only`.")
    span = history.span(window)
    asked = Candidate.declared(group, span)
    candidate = replace(asked, source="attribute" if len(conditions) < 2 else "discovered")
    for known in (Candidate.declared(own, span) for own in settings.groups):
        if set(known.conditions or ()) == set(asked.conditions or ()):
            candidate = replace(known, name=group.name or known.name)
    [finding] = measure(span, [candidate])
    if (comparator := richer_comparator(settings)) is not None:
        finding = improve(span, finding, comparator, _fitting(span))
    return {**finding.to_data(span), "as_of_round": history.served, "window": window}


def _report(span: Span, window: int | None, overall: Finding, findings: Sequence[Finding]) -> Data:
    return {
        "rounds": len(span),
        "as_of_round": span.first + len(span),
        "window": window,
        "mode": span.settings.mode,
        "comparator": span.settings.comparator,
        "unit": "mistakes" if span.settings.loss is None else "cost",
        "overall": overall.to_data(span),
        "groups": [finding.to_data(span) for finding in findings],
    }


def _fitting(span: Span) -> Fitting:
    return Fitting(span, telling_features(span, list(span.columns)))


def _search(span: Span, declared: list[Candidate], fitting: Fitting, earlier: Data | None) -> list[Candidate]:
    """The groups worth measuring besides the declared ones, chosen on a bounded sample."""
    if not span.columns:
        return []
    values = sum(len(column.cells) for column in span.columns.values())
    size = min(_SAMPLE_ROUNDS, max(2_000, _SAMPLE_VALUES * len(span) // values))
    sample = span if len(span) <= size else span.take(spread(np.arange(len(span)), size))
    settings, features = span.settings, telling_features(span, list(span.columns))

    attributes = [group for feature in features for group in attribute_groups(span, feature)]
    protected = [group for group in attributes if settings.role(group[0].feature) == "audit_only"]
    inputs = _sharpest(sample, [group for group in attributes if group not in protected], _ATTRIBUTES)
    crossed = (a + b for at, b in enumerate([*protected, *inputs]) for a in protected[:at])
    crossed = (group for group in crossed if group[0].feature != group[-1].feature)
    crosses = _sharpest(sample, list(islice(crossed, _CROSSES_TRIED)), _CROSSES)

    taken = {frozenset(group.conditions or ()) for group in declared}
    singles, pairs = (
        [Candidate.of(group, "attribute") for group in groups if frozenset(group) not in taken]
        for groups in ([*protected, *inputs][:_ATTRIBUTES], crosses)
    )
    pairs = [group for group in pairs if group.holds(sample).any()]
    allowed = [name for name in sample.columns if name in (settings.groupable or [name])]
    allowed = telling_features(sample, [] if settings.group_features == [] else allowed)
    if len(sample) < FEWEST_ROUNDS or not allowed:
        return singles + pairs

    leads = measure(sample, [Candidate.of(group, "attribute") for group in [(), *inputs[:8], *crosses[:8]]])
    listed = [group.holds(sample) for group in declared + singles]
    found = []
    for finding in discover(sample, allowed, leads, _known(earlier, span))[:_DISCOVERED]:
        mask = finding.group.holds(sample)
        twins = [overlap(mask, group.holds(sample)) for group in pairs]
        if max(twins, default=0) < 1 and all(overlap(mask, other) < _DUPLICATE for other in listed):
            pairs = [group for group, twin in zip(pairs, twins, strict=True) if twin < _DUPLICATE]
            found.append(finding.group)
    return singles + pairs + found + discover_other_kind(span, allowed, fitting)


def _sharpest(sample: Span, groups: Sequence[Conjunction], most: int) -> list[Conjunction]:
    order = np.argsort(-screen(sample, groups), kind="stable")
    return [groups[at] for at in order[:most]]


def _known(earlier: Data | None, span: Span) -> list[Conjunction]:
    groups = [] if earlier is None else earlier["groups"]
    found = [group for group in groups if group["source"] == "discovered" and group["status"] == "failing"]
    read = span.profiles.reader.condition
    return [tuple(read(Condition.from_data(c)) for c in group["where"]) for group in found if group["where"]]


def _without_noise(findings: Sequence[Finding]) -> list[Finding]:
    """A search always finds something. Of what it found and could not prove, only the worst few are shown."""
    unproven = [item for item in findings if item.group.source == "discovered" and item.status != "failing"]
    noise = set(unproven[_DISCOVERED_UNPROVEN:])
    return [finding for finding in findings if finding not in noise]
