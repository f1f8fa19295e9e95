"""Finding a failing group among the recent rounds, and the description that fits it best."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from math import log

import numpy as np

from oracles.arrays import Data, Floats
from oracles.groups import base
from service.audit.candidates import Candidate, Conjunction, attribute_groups
from service.audit.evidence import group_price
from service.audit.risk_discovery import best_group, binned, weighted
from service.audit.sharpen import sharpen, tidy
from service.audit.tally import sum_over
from service.incidents.evidence import Case, unexplained, weigh
from service.incidents.failures import Failure, Regret, WrongMean, WrongRisk
from service.incidents.incident import Incident
from service.incidents.window import Recent
from service.learners.ordering import without_counters
from service.learners.regression.scale import tamed

ECHOES = 8

_SAMPLE_ROUNDS = 2_000
_LABELS = 3
"""Of more labels than this, each search tries so many."""
_WORTH_WEIGHING = 3.0
_KEPT = 0.85
"""A narrower group must keep this share of what the bet won."""
_LEAST_PRICE = 4.0
"""About the least that one condition can cost."""


@dataclass(eq=False)
class Search:
    """On some recent rounds, beyond what some incidents explain."""

    recent: Recent
    incidents: Sequence[Incident]
    _rests: dict[str, Recent] = field(default_factory=dict, init=False)

    @cached_property
    def declared(self) -> dict[frozenset[object], tuple[Conjunction, int]]:
        """The declared groups, with their places in the settings."""
        read = self.recent.profiles.reader.condition
        groups = [tuple(map(read, group.conditions())) for group in self.recent.settings.groups]
        return {frozenset(group): (group, at) for at, group in enumerate(groups)}

    @cached_property
    def features(self) -> list[str]:
        """What a group may be made of. A counter would name a stretch of time, and no group."""
        groupable, table = self.recent.settings.groupable, self.recent.table
        features = without_counters(table, np.ones(len(table), bool))
        return sorted(feature for feature in features if groupable is None or feature in groupable)

    def leads(
        self, features: Sequence[str], rng: np.random.Generator
    ) -> list[tuple[float, Conjunction, Failure]]:
        """What the group oracle finds on a sample, if it is worth weighing, with what it won there."""
        recent, loss = self.recent, self.recent.settings.action_loss
        rows, weights = recent.outcomes.telling_rows(max(_SAMPLE_ROUNDS, len(recent) // 8), rng)
        table = recent.table.take(rows)
        sample = binned(table, features, recent.settings.categorical)
        declared = {group: base.Conjunction(group).holds(table) for group, _ in self.declared.values()}
        leads = []
        for failure in self._failures(rng):
            rest = self.rest(failure)
            for hint in failure.hints(rest.outcomes.take(rows), loss, rng):
                gains = weighted(hint * rest.counted[rows], weights)
                if gains.clip(0).sum() > _WORTH_WEIGHING:
                    found = [
                        (group, float(gains[own].sum()) - log(len(declared)))
                        for group, own in declared.items()
                    ]
                    group, won = max([*found, best_group(sample, gains)], key=lambda item: item[1])
                    leads.append((won, group, failure))
        return [lead for lead in leads if lead[0] > _WORTH_WEIGHING]

    def rest(self, failure: Failure) -> Recent:
        """The rounds without what the incidents explain."""
        if failure.kind not in self._rests:
            self._rests[failure.kind] = unexplained(self.recent, self.incidents, failure.kind)
        return self._rests[failure.kind]

    def weigh(self, group: Conjunction, failure: Failure) -> Case:
        """The claim, or the like one that suits the rounds since it began, on what is not explained."""
        rest = self.rest(failure)
        case = weigh(rest, group, failure)
        rows = case.start + np.flatnonzero((rest.holds(group) & rest.counted)[case.start :])
        refitted = failure.refitted(rest.outcomes.take(rows), rest.settings.action_loss)
        if refitted == failure:
            return case
        return max(case, weigh(rest, group, refitted), key=lambda own: own.wealth)

    def is_promising(self, case: Case) -> bool:
        """Whether it could be shown, judged without the work of pricing it."""
        return case.wealth > (0 if frozenset(case.group) in self.declared else _LEAST_PRICE * len(case.group))

    def evidence(self, case: Case) -> float:
        """Its log wealth less its price. From 0 on it is shown."""
        return case.wealth - group_price(self.recent.span, case.group, frozenset(case.group) in self.declared)

    def sharpest(self, case: Case) -> Case:
        """The group near this one that has the most evidence. A declared one stays as it is."""
        span = self.recent.span
        if not self._is_open_to_change(case):
            return case
        case = self.weigh(tidy(span, case.group), case.failure)
        features = [feature for feature in self.features if feature in span.columns]
        for _ in range(2):
            group = sharpen(span, features, self._gains(case), case.group, in_nats=True)
            others = [self.weigh(own, case.failure) for own in {group, *wider(group)} - {case.group}]
            best = max([case, *sorted(others, key=lambda own: str(own.group))], key=self.evidence)
            if best is case:
                break
            case = best
        return self._widest(case) if isinstance(case.failure, WrongMean) else case

    def narrowest(self, case: Case) -> Case:
        """The part of a group that holds its regret.

        Rounds in which the rule agrees with what was served cost a bet nothing, but they blur the name.
        """
        if not isinstance(case.failure, Regret) or not self._is_open_to_change(case):
            return case
        span = self.recent.last(len(self.recent) - case.start).span
        features = [feature for feature in self.features if feature in span.columns]
        start = tuple(condition for condition in case.group if condition.feature in span.columns)
        gains = self._gains(case)[case.start :]
        narrow = sharpen(span, features, gains, start)
        keeps = gains[span.holds(narrow)].sum() >= _KEPT * gains[span.holds(case.group)].sum()
        return self.weigh(narrow, case.failure) if keeps else case

    def echoes(self, case: Case, incident: Incident) -> list[str]:
        """The names of the groups that are shown to fail, but not once the incident is allowed for."""
        span, gains = self.recent.span, self._gains(case._replace(bet=0))
        singles = [own for f in self.features if f in span.columns for own in attribute_groups(span, f)]
        groups = [*wider(case.group), *(group for group, _ in self.declared.values()), *singles]
        won = {
            group: sum_over(span.holds(group), gains)[0] for group in groups if set(group) != set(case.group)
        }
        without, found = Search(self.recent, [*self.incidents, incident]), []
        for group in sorted(won, key=lambda group: -won[group])[:ECHOES]:
            if won[group] > _WORTH_WEIGHING:
                shown = self.evidence(weigh(self.rest(case.failure), group, case.failure)) >= 0
                if shown and self.evidence(weigh(without.rest(case.failure), group, case.failure)) < 0:
                    found.append(self.describe(group)["name"])
        return found

    def describe(self, group: Conjunction) -> Data:
        """Its `name` and `where`, as in a report."""
        span = self.recent.span
        if own := self.declared.get(frozenset(group)):
            return Candidate.declared(span.settings.groups[own[1]], span).to_data(span)
        return Candidate.of(group, "discovered").to_data(span)

    def _widest(self, case: Case) -> Case:
        """Drop each condition beyond which the labels are about as far off.

        A bet counts errors in spreads, so it prefers the part of a failing group in which they are small.
        """
        rest = self.rest(case.failure)
        errors, since = rest.outcomes["label"] - rest.outcomes["served"], np.arange(len(rest)) >= case.start
        since[np.cumsum(self._gains(case) * rest.holds(case.group)).argmax() + 1 :] = False  # it was mended
        for condition in case.group:
            group, inside = tuple(own for own in case.group if own != condition), rest.holds(case.group)
            own, added = (
                tamed(errors[rows & since & rest.counted]) for rows in (inside, rest.holds(group) & ~inside)
            )
            if len(own) and len(added) > 1:
                sign, chance = np.sign(own.mean()), 2 * added.std() / np.sqrt(len(added))
                if sign * added.mean() > max(abs(own.mean()) / 2, chance):
                    wide = self.weigh(group, case.failure)
                    case = wide if self.evidence(wide) >= 0 else case
        return case

    def _is_open_to_change(self, case: Case) -> bool:
        columns = self.recent.span.columns
        return frozenset(case.group) not in self.declared and all(c.feature in columns for c in case.group)

    def _gains(self, case: Case) -> Floats:
        """Those of the case's bet, in every round since the failure began."""
        rest = self.rest(case.failure)
        gains = case.failure.gains(rest.outcomes, rest.settings.action_loss)[:, case.bet] * rest.counted
        gains[: case.start] = 0
        return np.ascontiguousarray(gains)

    def _failures(self, rng: np.random.Generator) -> Iterator[Failure]:
        outcomes, size = self.recent.outcomes, len(self.recent.settings.labels)
        if self.recent.settings.is_regression:
            yield from (WrongMean(up=up) for up in (True, False))
            return
        labels = rng.permutation(size)[:_LABELS].tolist()
        for label in (outcomes.events() if size == 2 else labels) if outcomes.forecasts.any() else ():
            yield from (WrongRisk(label, up) for up in (True, False))
        yield from (Regret((action,) * size) for action in labels)
        if size == 2:
            yield Regret((1, 0))


def wider(group: Conjunction) -> list[Conjunction]:
    """The groups that have only some of its conditions, or none."""
    return [part for size in range(min(len(group), 3)) for part in combinations(group, size)]
