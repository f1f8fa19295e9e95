"""The search for groups that nobody listed, on the actions that were served.

Nothing here decides a status. It proposes groups from a sample, and `measure` judges them on every round.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oracles.arrays import Bools, Floats
from oracles.groups import base
from oracles.groups.conjunctions import Conjunctions
from oracles.groups.declared import Declared
from oracles.hypotheses.stumps import Stumps
from service.audit import evidence
from service.audit.candidates import Candidate, Conjunction
from service.audit.fitting import Fitting
from service.audit.history import Span
from service.audit.measure import Finding, measure
from service.audit.sharpen import CONDITIONS, sharpen, tidy
from service.audit.tally import sum_over
from service.learners.classes import Classes

SAME_GROUP = 0.7
"""Groups that overlap so far are two names for one failure."""

_PASSES = 5
_ALTERNATIONS = 3
_LEADS = 4
_SAME_REGRET = 0.95
_WITHIN = 0.85
_LOYALTY = 2.0


def discover(
    sample: Span, features: Sequence[str], leads: Sequence[Finding], known: Sequence[Conjunction]
) -> list[Finding]:
    """Distinct conjunctions of `features` with regret in the sample, the best evidence first.

    Each pass starts from the (G, H) oracle's answer, and the first also from the worst of the `leads` and
    from what an earlier audit found. Once a group fails, the next pass searches the other rounds.
    """
    fitting = Fitting(sample, features)
    served = sample.losses(sample.outcomes["served"])
    usable = [lead.group.conditions or () for lead in sorted(leads, key=lambda lead: -lead.claim.evidence)]
    usable = [group for group in usable if _uses_only(group, features)][:_LEADS]
    known = [group for group in known if _uses_only(group, features)]
    found = measure(sample, [Candidate.of(group, "discovered") for group in known], in_full=False)
    starts, unexplained = [*usable, *known], np.ones(len(sample), bool)

    for _ in range(_PASSES):
        pair = fitting.pair(Conjunctions(), Stumps(), np.flatnonzero(unexplained))
        assert isinstance(pair.group, base.Conjunction)
        hints = (served - served[unexplained].mean(), served - sample.losses(sample.outcomes["played"]))
        starts += [sharpen(sample, features, hint * unexplained) for hint in hints]
        starts.append(tidy(sample, pair.group.conditions))
        found += _refine(sample, features, starts, served, unexplained)
        before = np.count_nonzero(unexplained)
        for finding in _distinct(sample, found, known):
            if finding.status == "failing":
                unexplained &= ~finding.group.holds(sample)
        if not evidence.FEWEST_ROUNDS <= np.count_nonzero(unexplained) < before:
            break
        starts = []
    return _distinct(sample, found, known)


def discover_other_kind(span: Span, features: Sequence[str], fitting: Fitting) -> list[Candidate]:
    """If the model's G is not made of conjunctions, its worst group before the held-out rounds."""
    rows = np.arange(min(len(span), evidence.held_out(span).start))
    groups = Classes.of(span.settings).groups
    if isinstance(groups, Conjunctions | Declared) or len(rows) < evidence.FEWEST_ROUNDS:
        return []
    group = fitting.pair(replace(groups, features=frozenset(features)), Stumps(), rows).group
    if isinstance(group, base.Conjunction):
        return []
    return [
        Candidate("discovered", None, span.naming.name(group), None, group.kind, group.holds(fitting.table))
    ]


def overlap(one: Bools, other: Bools) -> float:
    """The share of two groups' rounds that are in both."""
    return int(np.count_nonzero(one & other)) / max(1, int(np.count_nonzero(one | other)))


def _refine(
    sample: Span, features: Sequence[str], starts: list[Conjunction], served: Floats, counted: Bools
) -> list[Finding]:
    """Alternate between each group's best stump and the sharpest group for that stump."""
    findings: dict[Conjunction, Finding] = {}
    for step in range(_ALTERNATIONS + 1):
        fresh = [group for group in dict.fromkeys(starts) if group not in findings]
        measured = measure(sample, [Candidate.of(group, "discovered") for group in fresh], in_full=False)
        findings.update(zip(fresh, measured, strict=True))
        starts = []
        for group, finding in zip(fresh, measured if step < _ALTERNATIONS else [], strict=False):
            gains = (served - sample.losses(finding.stump.actions(sample))) * counted
            starts.append(sharpen(sample, features, gains, group))
            if len(group) > 1 and finding.status == "failing":  # its stump may be able to stand in for one
                starts += [group[:at] + group[at + 1 :] for at in range(len(group))]
    return list(findings.values())


def _distinct(sample: Span, findings: Sequence[Finding], known: Sequence[Conjunction]) -> list[Finding]:
    """Without the near-duplicates, parts and mere surroundings of a better group.

    A known group is replaced only by a clearly better one, so that names hold still between reports.
    """

    def merit(finding: Finding) -> float:
        group = finding.group.conditions or ()
        return _standing(finding, sample) - finding.claim.price + _LOYALTY * (group in known)

    kept: list[tuple[Finding, Bools]] = []
    for finding in sorted(findings, key=merit, reverse=True):
        if finding.regret <= 0 or finding.rounds < evidence.FEWEST_ROUNDS or not finding.group.conditions:
            continue
        finding = _simplest(sample, finding, findings)
        mask = finding.group.holds(sample)
        elsewhere = mask.copy()
        for _, other in kept:
            elsewhere &= ~other
        served, ruled = sample.outcomes["served"], finding.stump.actions(sample)
        own_regret, own_rounds = sum_over(elsewhere, sample.losses(served) - sample.losses(ruled))
        is_new = own_regret > finding.regret / 2 and own_rounds > (1 - _WITHIN) * finding.rounds
        if is_new and all(overlap(mask, other) < SAME_GROUP for _, other in kept):
            kept.append((finding, mask))
    return [finding for finding, _ in kept]


def _simplest(sample: Span, finding: Finding, findings: Sequence[Finding]) -> Finding:
    """The group without the conditions that only trim a few rounds and add next to no regret."""
    own, mask = set(finding.group.conditions or ()), finding.group.holds(sample)
    alike = [
        other
        for other in findings
        if other.group.conditions
        and set(other.group.conditions) < own
        and other.regret >= _SAME_REGRET * finding.regret
        and overlap(mask, other.group.holds(sample)) >= SAME_GROUP
    ]
    return min([finding, *alike], key=lambda item: len(item.group.conditions or ()))


def _standing(finding: Finding, sample: Span) -> float:
    """It grows like log wealth, but unlike it, falls with each round that adds nothing."""
    return (finding.regret / sample.range) ** 2 / (2 * max(1, finding.rounds))


def _uses_only(group: Conjunction, features: Sequence[str]) -> bool:
    return len(group) <= CONDITIONS and all(condition.feature in features for condition in group)
