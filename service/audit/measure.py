"""What a report says of one group: its losses, the best rule in hindsight, and its status."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import exp
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints, Values
from oracles.hypotheses.base import HypothesisClass
from service.audit import evidence
from service.audit.candidates import Candidate
from service.audit.evidence import Status, Trial
from service.audit.fitting import Fitting
from service.audit.history import Span
from service.audit.risk import Risk, measure_risk, shown_totals
from service.audit.rules import Fitted
from service.audit.stumps import BATCH, Stump, best_stumps
from service.audit.tally import Sums, running_sums
from service.features.calendars import is_time, near_the_dates
from service.learners.classes import hypothesis_class
from service.model.settings import ModelSettings
from service.tasks.base import Task, as_count, rounded
from service.tasks.outcomes import Outcomes

_CONSTANTS, _STUMPS = ("constant", "constants"), ("stump", "stumps")
_NEAR_MISS = 8.0
TASK_FIELDS = dict.fromkeys(["confusion", "bias", "rmse", "coverage", "width"])
"""Those that a group has under some task. They are null under the others."""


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
    tally: Floats
    """The task's."""
    concern: float = 0.0
    possible: float = 0.0
    """The evidence that there would be if every action had been wrong."""
    risk: Risk | None = None
    lower_bound: bool = False
    echo_of: str | None = None
    """The name of the group whose failure accounts for this one's."""
    constant: Stump | None = None
    """The best one."""
    fitted: Fitted | None = None
    """The best rule, if it is not the stump."""
    tried: Fitted | None = None
    """The rule that was fitted before the held-out rounds."""

    @classmethod
    def empty(cls, group: Candidate, span: Span) -> "Finding":
        """A group of a span that has no rounds."""
        sums = Sums._make(np.zeros((len(Sums._fields), 1)))
        return cls(group, Stump(None, 0, 0), "", sums, Claim(0.0, 0.0), span.task.tally(span.outcomes))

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
        """Failing groups, then those with a wrong risk by their evidence, then the others."""
        if self.status != "failing" and self.risk and self.risk.is_shown:
            return 1, -self.risk.evidence
        return (
            (0, -self.regret / max(1, self.rounds) ** 0.5) if self.status == "failing" else (2, -self.concern)
        )

    def to_data(self, span: Span, axes: Data) -> Data:
        """The form that `/regret` answers with. `axes` are those of its series."""
        risk, figures = self.risk, self.figures(span.task, axes)
        return {
            **self.group.to_data(span.naming),
            "status": self.status,
            "echo_of": self.echo_of,
            "p_value": _p_value(self.claim.evidence),
            **figures,
            "risk": risk
            and {
                "label": risk.claim.describe(risk.totals).label,
                **figures["risk"],
                "p_value": _p_value(risk.evidence),
                "status": risk.status,
                "stretch": risk.stretch and risk.stretch.to_data(risk.claim.digits),
            },
        }

    def figures(self, task: Task, axes: Data) -> Data:
        """The part of that which is counted, and not tested."""
        sums, risk = self.sums, self.risk
        loss, learner_loss = _total(sums.loss), _total(sums.learner_loss)
        baseline_rounds = int(_total(sums.baseline_rounds))
        return {
            "rounds": self.rounds,
            "cases": as_count(sums.cases[-1]),
            "loss": loss,
            "best_loss": _total(sums.best_loss),
            "regret": self.regret,
            "lower_bound": self.lower_bound,
            "rule": self.rule if self.rounds else None,
            **TASK_FIELDS | task.group_fields(self.tally),
            "risk": risk and shown_totals(risk.totals, risk.claim.digits),
            "baseline_rounds": baseline_rounds,
            "baseline_cases": as_count(sums.baseline_cases[-1]),
            "baseline_loss": _total(sums.baseline_loss) if baseline_rounds else None,
            "saved": _total(sums.saved) if baseline_rounds else None,
            "learner_loss": learner_loss,
            "would_save": _difference(loss, learner_loss),
            "series": {
                **axes,
                "rounds": sums.rounds.astype(int).tolist(),
                "cases": [*map(as_count, sums.cases.tolist())],
                "loss": _series(sums.loss),
                "regret": _series(sums.loss - sums.best_loss),
                "learner_loss": _series(sums.learner_loss),
                "baseline_loss": _series(sums.baseline_loss) if baseline_rounds else None,
                "observed": risk and _series(risk.observed),
                "expected": risk and _series(risk.expected, risk.claim.digits),
            },
        }


def richer_comparator(settings: ModelSettings) -> HypothesisClass | None:
    """The class that `comparator` names, unless it is one that the audit searches exactly."""
    if settings.comparator in (*_CONSTANTS, *_STUMPS):
        return None
    comparator = hypothesis_class(settings.comparator, "comparator")
    settings.resolved_task.check_hypotheses(comparator, "comparator")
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
            rounds = span.outcomes.take(rows)
            finding = _finding(span, group, rows, rounds, list(dict.fromkeys(rules)))
            findings.append(_in_full(span, finding, rows, rounds) if in_full else finding)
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
    sums = running_sums(span, rows, span.outcomes.take(rows), rule.actions(span, rows))
    if sums.best_loss[-1] < finding.sums.best_loss[-1]:
        texts = [*map(span.task.actions.text, span.menu.tolist())]
        words = span.naming.rule(rule.hypothesis).describe(texts)
        finding = replace(finding, sums=sums, rule=words, fitted=rule)
    trial = evidence.held_out(span)
    earlier = rows[rows < trial.start]
    if len(earlier):
        tried = fitting.rule(hypotheses, earlier)
        bettor = _Bettor(span, finding.group, rows, span.outcomes.take(rows), trial)
        claim = bettor.claim(tried.actions(span, rows), tried.plays, None)
        finding = replace(finding, claim=max(finding.claim, claim), tried=tried)
    return finding


def trial_of(span: Span, group: Candidate) -> Trial:
    """From where the bets on a group may be placed."""
    return evidence.held_out(span) if group.conditions is None else evidence.AT_ONCE


def price_of(span: Span, group: Candidate, trial: Trial) -> float:
    """The group's and the trial's."""
    return trial.price + evidence.group_price(span, group.conditions, group.source == "declared")


class _Bettor(NamedTuple):
    """Bets on rules in one group."""

    span: Span
    group: Candidate
    rows: Ints
    rounds: Outcomes
    trial: Trial

    @property
    def price(self) -> float:
        """The group's and the trial's."""
        return price_of(self.span, self.group, self.trial)

    def claim(self, ruled: Values, plays: Sequence[float], priced_as: Stump | None) -> Claim:
        """For a rule that plays `ruled` in the group's rounds."""
        later = slice(np.searchsorted(self.rows, self.trial.start), None)
        price = self.price + evidence.rule_price(self.span, priced_as)
        return Claim(
            evidence.log_wealth(self.span, self.rounds.take(later), ruled[later], plays) - price, price
        )

    def claim_of(self, rule: Stump) -> Claim:
        """For a stump."""
        rule = rule.on_menu(self.span)
        return self.claim(rule.actions(self.span, self.rows), rule.plays, rule)


def _as_shown(span: Span, stump: Stump) -> Stump:
    cut = stump.condition
    if cut is None or not is_time(cut.feature, span.columns):
        return stump
    return replace(stump, condition=near_the_dates(cut, span.columns[cut.feature].cells))


def _finding(span: Span, group: Candidate, rows: Ints, rounds: Outcomes, rules: list[Stump]) -> Finding:
    bettor, best = _Bettor(span, group, rows, rounds, trial_of(span, group)), rules[-1]
    claims, ruled = [*map(bettor.claim_of, rules)], best.actions(span, rows)
    if -_NEAR_MISS < claims[-1].evidence < _NEAR_MISS:  # a rounder cut is cheaper, which may tip the balance
        claims += map(bettor.claim_of, best.rounder())
    claim = Claim(max(claim.evidence for claim in claims), claims[0].price)
    words = _as_shown(span, best).words(span.naming, span.task.actions)
    finding = Finding(
        group=group,
        stump=best,
        rule=span.task.rule_words(words, ruled) if best.condition else words,
        sums=running_sums(span, rows, rounds, ruled),
        claim=claim,
        tally=span.task.tally(rounds),
        possible=evidence.utmost(span, rounds) - claim.price,
        constant=rules[0],
    )
    return replace(finding, concern=span.task.concern(finding.tally, finding.regret, len(rows)))


def _in_full(span: Span, finding: Finding, rows: Ints, rounds: Outcomes) -> Finding:
    """Once a failure has ended, the best rule in hindsight may be the served one. So others are tried too."""
    bettor = _Bettor(span, finding.group, rows, rounds, trial_of(span, finding.group))
    claims = [bettor.claim(ruled, plays, Stump(None, 0, 0)) for ruled, plays in span.task.rivals(rounds)]
    risk = measure_risk(span, rows, rounds, bettor.trial.start, bettor.price)
    return replace(finding, claim=max([finding.claim, *claims]), risk=risk)


def _p_value(found: float) -> float:
    return rounded(exp(-max(0.0, found)), 3)


def _total(running: Floats) -> float:
    return rounded(float(running[-1]), 13)


def _difference(loss: float, other: float) -> float:
    """A difference of two sums, without the noise that adding them up has left."""
    return 0.0 if abs(loss - other) <= 1e-11 * abs(loss) else rounded(loss - other, 12)


def _series(running: Floats, digits: int = 12) -> list[float]:
    if np.array_equal(running, np.rint(running)):
        return list(running.tolist())
    return [rounded(value, digits) for value in running.tolist()]
