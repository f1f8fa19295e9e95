"""The monitor's use of the search: a failing group among the recent rounds, and its best name."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from math import log

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints
from oracles.groups import base
from oracles.groups.conjunctions import Conjunctions
from oracles.losses.squared import tamed
from oracles.sampling import weighted_sample
from service.audit.candidates import Candidate, Conjunction, attribute_groups
from service.audit.tally import sum_over
from service.evidence.search import Search
from service.evidence.wealth import Weighing
from service.incidents.evidence import Case, factors_of, unexplained, weigh
from service.incidents.incident import Incident
from service.incidents.window import Recent
from service.learners.ordering import never_varies, without_trends
from service.model.settings import GroupSettings
from service.tasks.failure import Failure

ECHOES = 8
_SAMPLE_ROUNDS = 2_000
_WORTH_WEIGHING = 3.0
_KEPT = 0.85
"""A narrower group must keep this share of what the bet won."""
_SAME_FAILURE = 0.5
"""A group that holds less of what a bet won is about another failure."""


@dataclass(eq=False)
class Cases:
    """On some recent rounds, beyond what some incidents explain."""

    recent: Recent
    incidents: Sequence[Incident]
    _rests: dict[str, Recent] = field(default_factory=dict, init=False)

    @cached_property
    def declared(self) -> dict[frozenset[object], tuple[Conjunction, GroupSettings]]:
        """The declared groups, as they are read and as they were written."""
        read = self.recent.profiles.reader.condition
        groups = [(tuple(map(read, group.conditions())), group) for group in self.recent.settings.groups]
        return {frozenset(conditions): (conditions, group) for conditions, group in groups}

    @cached_property
    def features(self) -> list[str]:
        """What a group may be made of. A counter would name a stretch of time, and no group."""
        settings, table, profiles = self.recent.settings, self.recent.table, self.recent.profiles
        features = without_trends(table, np.ones(len(table), bool), settings)
        return sorted(
            feature
            for feature in features
            if feature in profiles
            and settings.may_group(feature)
            and not never_varies(feature, table.column(feature), len(table), profiles)
        )

    def leads(
        self, most: int, rng: np.random.Generator, failures: Sequence[Failure] = (), least: float = 0.0
    ) -> list[tuple[Conjunction, Failure]]:
        """The best claims that the search finds on a sample, if they are worth weighing.

        They are of some `failures`, or else of the task's, and have more than the `least` evidence on the
        sample.
        """
        search, rows, stands_for = self._search(0, max(_SAMPLE_ROUNDS, len(self.recent) // 16), rng)
        task, sampled, leads = self.recent.settings.resolved_task, self.recent.outcomes.take(rows), []
        weights = sampled.weights * stands_for
        weighing = task.weighing(replace(sampled, weights=weights))
        for failure in failures or task.failures(self.recent.outcomes, rng):
            rest = self.rest(failure)
            gains = np.log(failure.bets(sampled if rest is self.recent else rest.outcomes.take(rows)).factors)
            for gain in weighing.of_sample(
                np.column_stack(failure.leads(gains, rng)) * rest.counted[rows, None], weights
            ).T:
                if gain.clip(0).sum() > _WORTH_WEIGHING and (lead := search.lead(gain)).evidence > least:
                    leads.append((lead, failure))
        leads.sort(key=lambda item: -item[0].evidence)
        claims = [
            (conditions_of(search.polished(lead.group, lead.gains)), failure)
            for lead, failure in leads[:most]
        ]
        return list(dict.fromkeys(claims))

    def mostly(self, rows: Bools) -> Conjunction | None:
        """A group that is mostly made of some rows, if there is one that chance does not explain."""
        search, sampled, _ = self._search(0, _SAMPLE_ROUNDS, np.random.default_rng(0))
        lead = search.lead(np.where(rows[sampled], 1.0, -1.0))
        return conditions_of(search.polished(lead.group, lead.gains)) if lead.evidence > 0 else None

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
        refitted = failure.refitted(rest.outcomes.take(rows))
        if refitted == failure:
            return case
        return max(case, weigh(rest, group, refitted), key=lambda case: case.wealth)

    def evidence(self, case: Case) -> float:
        """Its log wealth less its price. From 0 on it is shown.

        As in the audit, a third of the wealth is for the declared groups, and a third for all conjunctions.
        """
        price = self.recent.prices.group(case.group)
        if frozenset(case.group) in self.declared:
            price = min(price, log(len(self.recent.settings.groups)))
        return case.wealth - price - log(3)

    def sharpest(self, case: Case) -> Case:
        """The group near this one that has the most evidence. A declared one stays as it is."""
        if frozenset(case.group) in self.declared:
            return case
        for _ in range(2):
            search, gains = self._since_onset(case)
            starts = base.Conjunction(case.group), search.lead(gains).group
            groups = [conditions_of(search.polished(group, gains)) for group in starts]
            near = [group for group in groups if self._share_in(group, case) >= _SAME_FAILURE]
            others = dict.fromkeys(
                part for group in near for part in (group, *wider(group)) if part != case.group
            )
            best = max([case, *(self.weigh(group, case.failure) for group in others)], key=self.evidence)
            if best is case:
                break
            case = best
        return self._widest(case) if case.failure.kind == "risk" else case

    def narrowest(self, case: Case) -> Case:
        """The part of a group that holds its regret.

        Rounds in which the rule agrees with what was served cost a bet nothing, but they blur the name.
        """
        if case.failure.kind != "regret" or frozenset(case.group) in self.declared:
            return case
        search, gains = self._since_onset(case)
        narrow = conditions_of(search.narrowed(base.Conjunction(case.group), gains, _KEPT))
        return self.weigh(narrow, case.failure)

    def echoes(self, case: Case, incident: Incident) -> list[str]:
        """The names of the groups that are shown to fail, but not once the incident is allowed for."""
        recent, gains = self.recent, self._gains(case._replace(bet=0))
        groups = [*wider(case.group), *(group for group, _ in self.declared.values())]
        for feature in self.features:
            cells = recent.table.sorted_cells(feature)
            groups += (
                attribute_groups(recent.settings, recent.profiles, feature, cells, len(recent))
                if len(cells)
                else ()
            )
        since = recent.last(len(gains))
        won = {
            group: sum_over(since.holds(group), gains)[0] for group in groups if set(group) != set(case.group)
        }
        without, found = Cases(recent, [*self.incidents, incident]), []
        for group in sorted(won, key=lambda group: -won[group])[:ECHOES]:
            if won[group] > _WORTH_WEIGHING:
                shown = self.evidence(weigh(self.rest(case.failure), group, case.failure)) >= 0
                if shown and self.evidence(weigh(without.rest(case.failure), group, case.failure)) < 0:
                    found.append(self.describe(group)["name"])
        return found

    def describe(self, group: Conjunction) -> Data:
        """Its `name` and `where`, as in a report."""
        profiles, candidate = self.recent.profiles, Candidate.of(group, "discovered")
        if declared := self.declared.get(frozenset(group)):
            candidate = Candidate.declared(declared[1], profiles.reader)
        return candidate.to_data(profiles.naming(condition.feature for condition in group))

    def _search(self, start: int, size: int, rng: np.random.Generator) -> tuple[Search, Ints, Floats]:
        """On a sample of the rounds from one on. Also gives its rows, and how many rounds each stands for."""
        recent, settings = self.recent, self.recent.settings
        surprises = settings.resolved_task.surprises(recent.outcomes.take(slice(start, None)))
        rows, stands_for = weighted_sample(surprises, size, rng)
        groups = Conjunctions(declared=tuple(base.Conjunction(group) for group, _ in self.declared.values()))
        table = recent.table.take(start + rows)
        return (
            Search(table, self.features, settings.categorical, groups, rng, recent.prices),
            rows,
            stands_for,
        )

    def _since_onset(self, case: Case) -> tuple[Search, Floats]:
        search, rows, stands_for = self._search(
            case.start, 4 * _SAMPLE_ROUNDS, np.random.default_rng(case.start)
        )
        return search, Weighing().of_sample(self._gains(case)[rows, None], stands_for)[:, 0]

    def _share_in(self, group: Conjunction, case: Case) -> float:
        """How much of what a case has won was won in a group."""
        gains, since = self._gains(case), self.recent.last(len(self.recent) - case.start)
        inside = since.holds(case.group)
        return float(gains[inside & since.holds(group)].sum() / max(gains[inside].sum(), 1e-9))

    def _widest(self, case: Case) -> Case:
        """Drop each condition beyond which the labels are about as far off.

        A bet counts errors in spreads, so it prefers the part of a failing group in which they are small.
        """
        rest = self.rest(case.failure).last(len(self.recent) - case.start)
        expected, observed = case.failure.event(rest.outcomes)
        errors, counted = rest.outcomes.weights * (observed - expected), rest.counted.copy()
        counted[np.cumsum(self._gains(case) * rest.holds(case.group)).argmax() + 1 :] = False  # it was mended
        for condition in case.group:
            group, inside = tuple(other for other in case.group if other != condition), rest.holds(case.group)
            within, added = (tamed(errors[rows & counted]) for rows in (inside, rest.holds(group) & ~inside))
            if len(within) and len(added) > 1:
                sign, chance = np.sign(within.mean()), 2 * added.std() / np.sqrt(len(added))
                if sign * added.mean() > max(abs(within.mean()) / 2, chance):
                    wide = self.weigh(group, case.failure)
                    case = wide if self.evidence(wide) >= 0 else case
        return case

    def _gains(self, case: Case) -> Floats:
        """Those of the case's bet, in every round since the failure began."""
        rest, since = self.rest(case.failure), slice(case.start, None)
        return np.asarray(
            np.log(factors_of(rest, rest.outcomes.take(since), case.failure)[:, case.bet])
            * rest.counted[since]
        )


def wider(group: Conjunction) -> list[Conjunction]:
    """The groups that have only some of its conditions, or none."""
    return [part for size in range(min(len(group), 3)) for part in combinations(group, size)]


def conditions_of(group: base.Group) -> Conjunction:
    """Those of a group that a search among conjunctions has found."""
    assert isinstance(group, base.Conjunction)
    return group.conditions
