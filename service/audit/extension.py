"""A report's counts and sums, in a form that takes more rounds a piece at a time.

It has two uses. A report is brought up to date from its new rounds alone. Its groups, their rules and their
statuses then stay as the last full audit left them. And a period that is too long to hold is audited in full:
the groups and their rules are chosen on a sample, and the extension begins with no round and takes them all.
Either way a rule may not be the best for all the rounds, so regret is a lower bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oracles.arrays import Data, Floats, Ints
from service.audit.candidates import Candidate
from service.audit.history import STEPS, Axes, Span
from service.audit.measure import Claim, Finding
from service.audit.risk import Risk, running_event
from service.audit.rules import Rule, rule_from_data, rule_to_data, stump_from_data
from service.audit.running_bets import Piece, RunningBets
from service.audit.stumps import Stump
from service.audit.tally import Sums, running_sums
from service.audit.verdict import Savings, extended_verdict, running_savings
from service.evidence.wealth import Weighing
from service.tasks.base import Task
from service.tasks.failure import Totals

LONG_HISTORY = 50_000
"""A shorter one is audited in full each time."""


@dataclass(eq=False)
class RunningGroup:
    """One group with its rule. The last axis of `sums` and `event_sums` goes by checkpoint."""

    group: Candidate
    stump: Stump
    rule: Rule
    """The best: the stump, or a fitted one."""
    words: str
    event: int
    """The one whose risk is reported."""
    sums: Floats
    event_sums: Floats
    """What was observed, and what was expected."""
    event_totals: Floats
    tally: Floats
    bets: RunningBets | None = None
    """Until the statuses have been decided."""

    @classmethod
    def of(cls, span: Span, finding: Finding) -> "RunningGroup":
        """With the sums of a span's finding."""
        risk = finding.risk
        return cls(
            group=finding.group,
            stump=finding.stump,
            rule=finding.fitted or finding.stump,
            words=finding.rule,
            event=risk.event if risk else span.task.events(span.outcomes)[0],
            sums=np.array(finding.sums),
            event_sums=np.array([risk.observed, risk.expected])
            if risk
            else np.zeros((2, len(span.checkpoints))),
            event_totals=np.array(risk.totals) if risk else np.zeros(len(Totals._fields)),
            tally=finding.tally.copy(),
        )

    @classmethod
    def before(cls, sample: Span, finding: Finding) -> "RunningGroup":
        """With the rule of a sample's finding, and no round yet."""
        found = cls.of(sample, finding)
        return replace(
            found,
            sums=np.zeros((len(Sums._fields), STEPS + 1)),
            event_sums=np.zeros((2, STEPS + 1)),
            event_totals=np.zeros_like(found.event_totals),
            tally=np.zeros_like(found.tally),
            bets=RunningBets.before(sample, finding, found.event),
        )

    @property
    def features(self) -> set[str]:
        """Those that it needs of a round."""
        rules = [self.rule, *(bets.rule for bets in (self.bets.rules if self.bets else ()))]
        return {*self.group.features, *(feature for rule in rules for feature in rule.features)}

    def add(self, span: Span, ends: Ints, sign: int, piece: Piece | None) -> None:
        """Add a span's rounds, or with a `sign` of -1 take them off. Only a `piece` is bet on."""
        rows = np.flatnonzero(self.group.holds(span))
        if not len(rows):
            return
        rounds, claim = span.outcomes.take(rows), span.task.wrong_forecast(self.event, True)
        self.sums += sign * np.array(running_sums(span, rows, rounds, self.rule.actions(span, rows), ends))
        self.event_sums += sign * running_event(claim, rounds, np.searchsorted(rows, ends))
        self.event_totals += sign * claim.totals(rounds)
        self.tally += sign * span.task.tally(rounds)
        if self.bets and piece:
            self.bets.add(piece, rows, rounds)

    def counted(self, task: Task) -> Finding:
        """Its figures, with no test."""
        totals, (observed, expected) = Totals._make(self.event_totals.tolist()), self.event_sums
        claim = task.wrong_forecast(self.event, True)
        risk = Risk(self.event, claim, totals, observed, expected, 0.0, "too_little_data")
        sums = Sums._make(self.sums)
        return Finding(self.group, self.stump, self.words, sums, Claim(0, 0), self.tally, 0, 0, risk, True)

    def tested(self, sample: Span, unit: float) -> Finding:
        """The same with what its bets have shown. `unit` is the weighing's."""
        finding, bets = self.counted(sample.task), self.bets
        assert bets and finding.risk
        return replace(
            finding,
            claim=bets.claim,
            possible=bets.possible,
            concern=sample.task.concern(self.tally, finding.regret, finding.rounds),
            risk=bets.judged(finding.risk, sample, unit) if finding.risk.totals.rounds else None,
        )

    def to_data(self) -> Data:
        """Plain data."""
        return vars(self) | {
            "group": self.group.to_stored(),
            "stump": rule_to_data(self.stump),
            "rule": rule_to_data(self.rule),
            "bets": self.bets and self.bets.to_data(),
        }

    @classmethod
    def from_data(cls, data: Data) -> "RunningGroup":
        """The inverse of `to_data`."""
        parts: Data = {
            "group": Candidate.from_stored(data["group"]),
            "stump": stump_from_data(data["stump"]),
            "rule": rule_from_data(data["rule"]),
            "bets": data["bets"] and RunningBets.from_data(data["bets"]),
        }
        return cls(**data | parts)


@dataclass(eq=False)
class Extension:
    """Some groups over the same rounds. The last axis of each array goes by checkpoint."""

    groups: list[RunningGroup]
    reader: Data
    """What is known of how the features' values are read."""
    weighing: Weighing
    marks: Ints
    """The position in the log before which a checkpoint's rounds stand. The last one has every round."""
    counts: Ints
    axes: Axes
    savings: Floats

    @classmethod
    def of(cls, span: Span, findings: Sequence[Finding]) -> "Extension":
        """That of a span's findings, with its rounds."""
        return cls(
            groups=[RunningGroup.of(span, finding) for finding in findings],
            reader=span.profiles.reader.to_data(),
            weighing=span.weighing,
            marks=np.append(span.positions, span.positions[-1] + 1)[span.checkpoints],
            counts=span.checkpoints.copy(),
            axes=span.axes,
            savings=running_savings(span.task, span.outcomes, span.checkpoints),
        )

    @classmethod
    def before(cls, sample: Span, findings: Sequence[Finding], positions: range, served: int) -> "Extension":
        """With no round yet, for a period that lies at some positions, after so many served rounds."""
        return cls(
            groups=[RunningGroup.before(sample, finding) for finding in findings],
            reader=sample.profiles.reader.to_data(),
            weighing=sample.weighing,
            marks=np.ceil(np.linspace(positions.start, positions.stop, STEPS + 1)).astype(np.int64),
            counts=np.zeros(STEPS + 1, np.int64),
            axes=Axes(np.full(STEPS + 1, served), np.full(STEPS + 1, np.nan)),
            savings=np.zeros((len(Savings._fields), STEPS + 1)),
        )

    @property
    def rounds(self) -> int:
        """How many it has."""
        return int(self.counts[-1])

    @property
    def features(self) -> set[str]:
        """Those that it needs of a round."""
        return {feature for group in self.groups for feature in group.features}

    def add(self, new: Span) -> None:
        """Take in the next rounds."""
        if not len(new):
            return
        self._make_room(int(new.positions[0]))
        self.weighing = self.weighing._replace(
            heaviest=max(self.weighing.heaviest, new.outcomes.weights.max())
        )
        new = replace(new, period_weighing=self.weighing)
        ends = self._sum(new, 1, Piece(new))
        times = np.fmax.accumulate(new.outcomes.times)[ends - 1]
        times = np.where(ends, np.fmax(self.axes.times, times), self.axes.times)
        times[0] = np.fmin.reduce(new.outcomes.times, initial=times[0])
        self.axes = Axes(np.where(ends, new.numbers[ends - 1], self.axes.rounds), times)

    def amend(self, before: Span, after: Span) -> None:
        """Given some of its rounds with the labels that it has counted, and with those that they have now."""
        self._sum(before, -1, None)
        self._sum(after, 1, None)

    def tested(self, sample: Span) -> list[Finding]:
        """The findings, once all of the period has been added."""
        has_rounds = np.diff(self.counts) > 0
        has_rounds[0] |= not self.rounds
        self._keep_checkpoints(np.flatnonzero(np.append(True, has_rounds)))
        return [group.tested(sample, self.weighing.unit) for group in self.groups]

    def settled(self, reported: Sequence[Finding]) -> "Extension":
        """With only those groups, in their order, and no more bets."""
        groups = {id(running.group): running for running in self.groups}
        return replace(self, groups=[replace(groups[id(finding.group)], bets=None) for finding in reported])

    def extended(self, task: Task, report: Data) -> Data:
        """The report that has these groups, with the figures as they now are."""
        axes, groups = self.axes.to_data(), []
        for shown, running in zip([report["overall"], *report["groups"]], self.groups, strict=True):
            finding = running.counted(task)
            figures = (finding if shown["risk"] else replace(finding, risk=None)).figures(task, axes)
            groups.append(shown | figures | {"risk": shown["risk"] and shown["risk"] | figures["risk"]})
        verdict = self.verdict(task, report["verdict"], groups)
        return report | {
            "rounds": self.rounds,
            "overall": groups[0],
            "groups": groups[1:],
            "verdict": verdict,
        }

    def verdict(self, task: Task, earlier: Data | None, groups: Sequence[Data]) -> Data | None:
        """That of its rounds, with the scores of an `earlier` one."""
        return extended_verdict(task, earlier, Savings._make(self.savings), groups)

    def to_data(self) -> Data:
        """Plain data."""
        return vars(self) | {"groups": [group.to_data() for group in self.groups]}

    @classmethod
    def from_data(cls, data: Data) -> "Extension":
        """The inverse of `to_data`."""
        parts: Data = {
            "groups": [*map(RunningGroup.from_data, data["groups"])],
            "weighing": Weighing(*data["weighing"]),
            "axes": Axes(*data["axes"]),
        }
        return cls(**data | parts)

    def _sum(self, span: Span, sign: int, piece: Piece | None) -> Ints:
        """Gives how many of the span's rounds each checkpoint has."""
        ends = np.append(np.searchsorted(span.positions, self.marks[:-1]), len(span))
        for group in self.groups:
            group.add(span, ends, sign, piece)
        self.counts += sign * ends
        self.savings += sign * running_savings(span.task, span.outcomes, ends)
        return ends

    def _make_room(self, position: int) -> None:
        """Before rounds from a position on: begin a new step of the series, if the last has grown long."""
        if position < self.marks[-1] or STEPS * (self.counts[-1] - self.counts[-2]) < 2 * self.rounds:
            return
        kept = np.arange(len(self.counts))
        if len(kept) > STEPS:
            kept = np.delete(kept, 1 + (self.counts[2:] - self.counts[:-2]).argmin())
        self.marks[-1] = position
        self._keep_checkpoints(np.append(kept, kept[-1]))

    def _keep_checkpoints(self, kept: Ints) -> None:
        self.marks, self.counts, self.savings = self.marks[kept], self.counts[kept], self.savings[:, kept]
        self.axes = Axes(self.axes.rounds[kept], self.axes.times[kept])
        for group in self.groups:
            group.sums, group.event_sums = group.sums[:, kept], group.event_sums[:, kept]
