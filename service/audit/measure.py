"""What a report says of one group: its losses, the best rule in hindsight, and its status."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints
from oracles.hypotheses.base import HypothesisClass
from service.audit import evidence
from service.audit.candidates import Candidate
from service.audit.evidence import Status, Trial
from service.audit.fitting import Fitting
from service.audit.history import Span
from service.audit.stumps import BATCH, Stump, best_stumps
from service.audit.tally import Sums, checkpoints, contests, running_sums
from service.learners.classes import hypothesis_class
from service.model.settings import ModelSettings

_CONSTANTS, _STUMPS = ("constant", "constants"), ("stump", "stumps")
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
    lower_bound: bool = False

    @classmethod
    def empty(cls, group: Candidate) -> "Finding":
        """A group of a span that has no rounds."""
        return cls(group, Stump(None, 0, 0), "", Sums(*np.zeros((len(Sums._fields), 1))), Claim(0.0, 0.0))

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
        return evidence.judge(self.rounds, *self.claim)

    @property
    def rank(self) -> tuple[bool, float]:
        """Failing groups first, then by regret / sqrt(rounds)."""
        sharpness = self.regret / sqrt(max(1, self.rounds))
        return self.status != "failing", -sharpness

    def to_data(self, span: Span) -> Data:
        """The form that `/regret` answers with."""
        group, sums = self.group, self.sums
        loss, learner_loss = _total(sums.loss), _total(sums.learner_loss)
        baseline_rounds = int(_total(sums.baseline_rounds))
        return {
            **group.to_data(span),
            "status": self.status,
            "rounds": self.rounds,
            "loss": loss,
            "best_loss": _total(sums.best_loss),
            "regret": self.regret,
            "lower_bound": self.lower_bound,
            "rule": self.rule if self.rounds else None,
            "p_value": _rounded(exp(-max(0.0, self.claim.evidence)), 3),
            "baseline_rounds": baseline_rounds,
            "baseline_loss": _total(sums.baseline_loss) if baseline_rounds else None,
            "saved": _total(sums.saved) if baseline_rounds else None,
            "learner_loss": learner_loss,
            "would_save": _difference(loss, learner_loss),
            "series": {
                "round": (span.first + checkpoints(span)).tolist(),
                "rounds": sums.rounds.astype(int).tolist(),
                "loss": _series(sums.loss),
                "regret": _series(sums.loss - sums.best_loss),
                "learner_loss": _series(sums.learner_loss),
                "baseline_loss": _series(sums.baseline_loss) if baseline_rounds else None,
            },
        }


def richer_comparator(settings: ModelSettings) -> HypothesisClass | None:
    """The class that `comparator` names, unless it is one that the audit searches exactly."""
    if settings.comparator in (*_CONSTANTS, *_STUMPS):
        return None
    return hypothesis_class(settings.comparator, "comparator")


def measure(span: Span, groups: Sequence[Candidate]) -> list[Finding]:
    """Each group against its best stump, or its best constant if that is the comparator."""
    findings = []
    for start in range(0, len(groups), BATCH):
        batch = groups[start : start + BATCH]
        masks = [group.holds(span) for group in batch]
        for group, mask, (constant, stump) in zip(batch, masks, best_stumps(span, masks), strict=True):
            rules = [constant] if span.settings.comparator in _CONSTANTS else [constant, stump]
            findings.append(_finding(span, group, mask, list(dict.fromkeys(rules))))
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
        finding = replace(
            finding, sums=sums, rule=span.naming.rule(rule).describe(span.settings.label_set.texts)
        )
    trial = evidence.held_out(span)
    earlier = rows[(rows >= evidence.trial(span).start) & (rows < trial.start)]
    if len(earlier):
        actions = fitting.actions(fitting.rule(hypotheses, earlier), rows)
        claim = _claim(span, finding.group, rows, actions, None, trial)
        finding = replace(finding, claim=max(finding.claim, claim))
    return finding


def _finding(span: Span, group: Candidate, mask: Bools, rules: list[Stump]) -> Finding:
    rows = np.flatnonzero(mask)
    trial = evidence.held_out(span) if group.conditions is None else evidence.trial(span)
    actions = [rule.actions(span) for rule in rules]
    claims = [_claim(span, group, rows, *tried, trial) for tried in zip(actions, rules, strict=True)]
    if -_NEAR_MISS < claims[-1].evidence < _NEAR_MISS:  # a rounder cut is cheaper, which may tip the balance
        claims += [_claim(span, group, rows, rule.actions(span), rule, trial) for rule in rules[-1].rounder()]
    claim = Claim(max(claim.evidence for claim in claims), claims[0].price)
    labels, shares = span.settings.label_set.texts, np.bincount(actions[-1][rows])
    words = rules[-1].words(span.naming, labels)
    if rules[-1].condition and shares.max() >= _NEARLY_ALWAYS * len(rows):
        words = f"nearly always {labels[shares.argmax()]} ({words})"
    return Finding(group, rules[-1], words, running_sums(span, rows, actions[-1]), claim)


def _claim(
    span: Span, group: Candidate, rows: Ints, actions: Ints, stump: Stump | None, trial: Trial
) -> Claim:
    price = trial.price + evidence.rule_price(span, stump)
    price += evidence.group_price(span, group.conditions, declared=group.source == "declared")
    counts = contests(span, rows[np.searchsorted(rows, trial.start) :], actions)
    return Claim(evidence.log_wealth(counts, span.loss) - price, price)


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
