"""What a report says of one group: its losses, the best rule in hindsight, and its status."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints, Values
from oracles.hypotheses.base import HypothesisClass
from service.audit import evidence
from service.audit.candidates import Candidate
from service.audit.evidence import Status, Trial
from service.audit.fitting import Fitting
from service.audit.history import Span
from service.audit.risk import Risk, measure_risk
from service.audit.stumps import BATCH, Stump, best_stumps
from service.audit.tally import Sums, confusion, errors, running_sums
from service.learners.classes import check_regression, hypothesis_class
from service.model.settings import ModelSettings

_CONSTANTS, _STUMPS = ("constant", "constants"), ("stump", "stumps")
_CONSTANTS_TRIED = 4
_NEAR_MISS = 8.0
_NEARLY_ALWAYS = 0.95


class Claim(NamedTuple):
    """That some rule beats the served actions on a group. See `evidence` for the units."""

    evidence: float
    price: float


@dataclass(frozen=True, eq=False)
class Finding:
    """A group, measured."""

    group: Candidate
    stump: Stump
    rule: str
    sums: Sums
    claim: Claim
    confusion: Ints | None
    possible: float = 0.0
    """The evidence that there would be if every action had been wrong."""
    risk: Risk | None = None
    lower_bound: bool = False
    errors: Mapping[str, float] = field(default_factory=dict)
    """Under regression, the bias, the coverage and the intervals' width."""

    @classmethod
    def empty(cls, group: Candidate, span: Span) -> "Finding":
        """A group of a span that has no rounds."""
        sums, counts = Sums(*np.zeros((len(Sums._fields), 1))), np.zeros(span.matrix.shape, int)
        return cls(group, Stump(None, 0, 0), "", sums, Claim(0.0, 0.0), counts if counts.size else None)

    @property
    def rounds(self) -> int:
        """How many served rounds are in the group."""
        return int(_total(self.sums.rounds))

    @property
    def regret(self) -> float:
        """The served actions' loss less the best rule's."""
        return _difference(_total(self.sums.loss), _total(self.sums.best_loss))

    @property
    def status(self) -> Status:
        """Whether the regret is more than search and chance explain."""
        return evidence.judge(self.rounds, self.claim.evidence, self.possible)

    @property
    def is_shown(self) -> bool:
        """Whether it is shown to fail, in regret or in risk."""
        return self.status == "failing" or bool(self.risk and self.risk.is_shown)

    @property
    def rank(self) -> tuple[int, float]:
        """Failing groups, then those with a wrong risk by their evidence, then by regret or bias."""
        if self.status != "failing" and self.risk and self.risk.is_shown:
            return 1, -self.risk.evidence
        if self.status != "failing" and self.errors:
            return 2, -abs(self.errors["bias"]) * self.rounds / sqrt(_total(self.sums.loss) or 1.0)
        return 2 * (self.status != "failing"), -self.regret / sqrt(max(1, self.rounds))

    def to_data(self, span: Span) -> Data:
        """The form that `/regret` answers with."""
        group, sums, risk = self.group, self.sums, self.risk
        loss, learner_loss = _total(sums.loss), _total(sums.learner_loss)
        baseline_rounds, numbers = int(_total(sums.baseline_rounds)), span.settings.is_regression
        return {
            **group.to_data(span),
            "status": self.status,
            "rounds": self.rounds,
            "loss": loss,
            "best_loss": _total(sums.best_loss),
            "regret": self.regret,
            "lower_bound": self.lower_bound,
            "rule": self.rule if self.rounds else None,
            "p_value": _p_value(self.claim.evidence),
            "confusion": None if self.confusion is None else self.confusion.tolist(),
            **number_fields(self.errors, loss, self.rounds),
            "risk": risk
            and {
                "label": None if numbers else span.settings.labels[risk.label],
                "rounds": risk.rounds,
                "observed": _total(risk.observed) if numbers else int(risk.observed[-1]),
                "expected": _rounded(float(risk.expected[-1]), 13 if numbers else 7),
                "p_value": _p_value(risk.evidence),
                "status": risk.status,
            },
            "baseline_rounds": baseline_rounds,
            "baseline_loss": _total(sums.baseline_loss) if baseline_rounds else None,
            "saved": _total(sums.saved) if baseline_rounds else None,
            "learner_loss": learner_loss,
            "would_save": _difference(loss, learner_loss),
            "series": {
                **span.axes,
                "rounds": sums.rounds.astype(int).tolist(),
                "loss": _series(sums.loss),
                "regret": _series(sums.loss - sums.best_loss),
                "learner_loss": _series(sums.learner_loss),
                "baseline_loss": _series(sums.baseline_loss) if baseline_rounds else None,
                "observed": risk and risk.observed.tolist(),
                "expected": risk and (_series(risk.expected) if numbers else risk.expected.round(4).tolist()),
            },
        }


def number_fields(errors: Mapping[str, float], loss: float, rounds: int) -> Data:
    """Those of a group in a report. All are None among labels, and for a group with no rounds."""
    shown = {**errors, "rmse": sqrt(loss / rounds)} if errors else {}
    return {
        name: _rounded(shown[name], 12) if shown else None for name in ("bias", "rmse", "coverage", "width")
    }


def richer_comparator(settings: ModelSettings) -> HypothesisClass | None:
    """The class that `comparator` names, unless it is one that the audit searches exactly."""
    if settings.comparator in (*_CONSTANTS, *_STUMPS):
        return None
    comparator = hypothesis_class(settings.comparator, "comparator")
    if settings.is_regression:
        check_regression(comparator, "comparator")
    return comparator


def measure(span: Span, groups: Sequence[Candidate], in_full: bool = True) -> list[Finding]:
    """Each group against its best stump, or its best constant if that is the comparator.

    A search does without what is measured `in_full`: the risk, and failures that have ended.
    """
    findings = []
    for start in range(0, len(groups), BATCH):
        batch = groups[start : start + BATCH]
        masks = [group.holds(span) for group in batch]
        for group, mask, (constant, stump) in zip(batch, masks, best_stumps(span, masks), strict=True):
            rules = [constant] if span.settings.comparator in _CONSTANTS else [constant, stump]
            rows = np.flatnonzero(mask)
            finding = _finding(span, group, rows, list(dict.fromkeys(rules)))
            findings.append(_in_full(span, finding, rows) if in_full else finding)
    return findings


def improve(span: Span, finding: Finding, hypotheses: HypothesisClass, fitting: Fitting) -> Finding:
    """Hold a group against a richer class too. Its oracle may miss the best rule, so regret is a lower bound.

    A fitted rule flatters itself, so the evidence comes from a second one, fitted on earlier rounds alone.
    """
    finding = replace(finding, lower_bound=True)
    rows = np.flatnonzero(finding.group.holds(span))
    if not len(rows):
        return finding
    rule = fitting.rule(hypotheses, rows)
    sums = running_sums(span, rows, fitting.actions(rule, rows))
    if sums.best_loss[-1] < finding.sums.best_loss[-1]:
        texts = [*map(span.settings.label_set.text, span.actions.tolist())]
        finding = replace(finding, sums=sums, rule=span.naming.rule(rule).describe(texts))
    trial = evidence.held_out(span)
    earlier = rows[rows < trial.start]
    if len(earlier):
        actions = fitting.actions(fitting.rule(hypotheses, earlier), rows)
        claim = _claim(span, finding.group, rows, actions, None, trial)
        finding = replace(finding, claim=max(finding.claim, claim))
    return finding


def _trial(span: Span, group: Candidate) -> Trial:
    return evidence.held_out(span) if group.conditions is None else evidence.AT_ONCE


def _finding(span: Span, group: Candidate, rows: Ints, rules: list[Stump]) -> Finding:
    trial, labels, ruled = _trial(span, group), span.settings.label_set, rules[-1].actions(span)

    def tried(rule: Stump) -> Claim:
        rule = rule.on_levels(span)
        return _claim(span, group, rows, ruled if rule is rules[-1] else rule.actions(span), rule, trial)

    claims = [*map(tried, rules)]
    if -_NEAR_MISS < claims[-1].evidence < _NEAR_MISS:  # a rounder cut is cheaper, which may tip the balance
        claims += map(tried, rules[-1].rounder())
    claim = Claim(max(claim.evidence for claim in claims), claims[0].price)
    words, counts = rules[-1].words(span.naming, labels), None
    if not span.settings.is_regression:
        counts, shares = confusion(span, rows), np.bincount(ruled[rows])
        if rules[-1].condition and shares.max() >= _NEARLY_ALWAYS * len(rows):
            words = f"nearly always {labels.texts[shares.argmax()]} ({words})"
    possible = evidence.utmost(span, len(rows), counts) - claim.price
    return Finding(group, rules[-1], words, running_sums(span, rows, ruled), claim, counts, possible)


def _in_full(span: Span, finding: Finding, rows: Ints) -> Finding:
    """Once a failure has ended, the best rule in hindsight may be the served one. So others are tried too."""
    group, claim, trial = finding.group, finding.claim, _trial(span, finding.group)
    if finding.confusion is None:
        finding = replace(finding, errors=errors(span, rows))
    else:
        for action in np.argsort(-finding.confusion.sum(axis=0), kind="stable")[:_CONSTANTS_TRIED].tolist():
            rule = Stump(None, action, action)
            claim = max(claim, _claim(span, group, rows, rule.actions(span), rule, trial))
    if len(span.matrix) == 2:  # the regret to the opposite is the sum of those to the two constants
        claim = max(claim, _claim(span, group, rows, 1 - span.outcomes["served"], Stump(None, 0, 1), trial))
    price = trial.price + evidence.group_price(span, group.conditions, declared=group.source == "declared")
    return replace(finding, claim=claim, risk=measure_risk(span, rows, trial.start, price))


def _claim(
    span: Span, group: Candidate, rows: Ints, actions: Values, stump: Stump | None, trial: Trial
) -> Claim:
    price = trial.price + evidence.rule_price(span, stump)
    price += evidence.group_price(span, group.conditions, declared=group.source == "declared")
    plays = span.actions.tolist() if stump is None else (stump.inside, stump.outside)
    wealth = evidence.log_wealth(span, rows[np.searchsorted(rows, trial.start) :], actions, plays)
    return Claim(wealth - price, price)


def _p_value(found: float) -> float:
    return _rounded(exp(-max(0.0, found)), 3)


def _total(running: Floats) -> float:
    return _rounded(float(running[-1]), 13)


def _difference(loss: float, other: float) -> float:
    """A difference of two sums, without the noise that adding them up has left."""
    return 0.0 if abs(loss - other) <= 1e-11 * abs(loss) else _rounded(loss - other, 12)


def _series(running: Floats) -> list[float]:
    if np.array_equal(running, np.rint(running)):
        return list(running.tolist())
    return [_rounded(value, 12) for value in running.tolist()]


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0
