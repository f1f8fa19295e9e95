"""The use of the search: from a sign to the group that it comes from, and to that group's best name."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from oracles.arrays import Bools, Floats, Ints
from oracles.conditions import ORDERED
from oracles.cuts import commonest
from oracles.groups import base
from oracles.groups.conjunctions import Conjunctions
from oracles.table import FIRST_TOKEN, token
from oracles.tags import FILLED_LIST, tag_of
from service.audit.candidates import Conjunction
from service.evidence.search import Search
from service.incidents.cases import conditions_of, wider
from service.incidents.inputs import symptoms
from service.incidents.inputs.causes import Explained
from service.incidents.inputs.claims import Claim, bets_against, weigh
from service.incidents.inputs.sent import Sent, Subject
from service.incidents.inputs.signs import Sign, Signs
from service.incidents.inputs.symptoms import Stopped, Symptom
from service.incidents.inputs.usual import Usual, predicted, sizes_of

STOP_REACHES = (1_024, 3_072, 6_144)
"""How far back the searches for traffic that has stopped go, in turn."""

_LEADS, _STOP_LEADS, _WORTH_WEIGHING = 2, 3, 6.0
_NEW = 3.0
"""A condition is new if its share of the rows is so many times what it was."""
_SAMPLE, _LATEST = 3_072, 16
_SOME, _MOST, _SURE = 0.3, 0.8, 0.02
"""Shares of a group's rows."""
_STILL_COMES, _STRICTER = -2.0, 3.0
"""What a row costs the claim that its group has stopped; and how much more, once cuts can be exact."""


@dataclass(eq=False)
class Suspects:
    """One look, beyond what some incidents explain."""

    sent: Sent
    usual: Usual
    explained: Explained
    _latest: dict[int, tuple[Search, Ints]] = field(default_factory=dict, init=False)
    """By reach: the search among so many of the latest rows, and their usual bins."""

    def follow(self, sign: Sign, signs: Signs) -> Iterator[Claim]:
        """To the groups in which its code has become common, and to the symptoms that their rows show."""
        sent, start = self.sent, len(self.sent) - sign.reach
        counted = ~self.explained.aside(sign.subject)[start:]
        if (has_code := signs.have_code(sign) & counted).sum() < _WORTH_WEIGHING:
            return
        if sign.reach not in self._latest:
            latest = slice(start, None)
            self._latest[sign.reach] = self._search(latest), self.usual.binned(sent.table.take(latest))
        (search, binned), share = self._latest[sign.reach], _MOST if sign.is_of_one_value else _SOME
        gains = _gains(predicted(signs.effects(sign), binned), has_code, share) * counted
        for group in self._leads(search.without(sign.subject), gains, _LEADS):
            rows = sent.holds(group, start)[-_LATEST:]
            if len(rows := rows[has_code[rows - start]]) >= share * _LATEST:
                yield from (self.weigh(group, symptom) for symptom in self._symptoms(sign, rows))

    def stops(self, reach: int) -> list[Claim]:
        """On the largest groups that are in hardly any of the latest decisions."""
        search, gains = self._before_and_after(len(self.sent) - min(reach, len(self.sent) // 2))
        return [
            self.weigh(group, Stopped(None)) for group in self._leads(search, gains, _STOP_LEADS, _STRICTER)
        ]

    def weigh(self, group: Conjunction, symptom: Symptom) -> Claim:
        """On the rows that are not explained."""
        is_stop = isinstance(symptom, Stopped)
        aside = self.explained.stopped if is_stop else self.explained.aside(symptom.subject)
        return weigh(self.sent, self.usual, group, symptom, aside)

    def sharpest(self, claim: Claim) -> Claim:
        """On the group that fits the rows since its onset best, unless that would lose what is shown."""
        for _ in range(2):
            if isinstance(claim.symptom, Stopped):
                search, gains = self._before_and_after(claim.start)
                gains = np.minimum(gains, _STRICTER * gains)
            else:
                search, gains = self._since(claim)
            starts = *self._leads(search, gains, 1), claim.group, *wider(claim.group)
            groups = [search.polished(base.Conjunction(group), gains) for group in starts]
            group = conditions_of(max(groups, key=lambda group: search.worth(group, gains)))
            if group == claim.group:
                break
            if (other := self.weigh(group, claim.symptom)).evidence < min(claim.evidence, 0):
                break
            claim = other
        return claim

    def behind(self, stop: Claim) -> Claim:
        """A stop, or else the break that it comes from: the rows come, with a feature lost or stuck."""
        for feature in sorted({condition.feature for condition in stop.group}):
            group = tuple(condition for condition in stop.group if condition.feature != feature)
            cells = self.sent.column(feature)[self.sent.holds(group, stop.start)]
            stuck = (
                symptoms.Stuck(feature, cell) for cell in commonest(np.sort(cells[cells == cells]), 1, 1)
            )
            for symptom in symptoms.Missing(feature), *stuck:
                if (claim := self.weigh(group, symptom)).evidence >= 0:
                    return claim
        return stop

    def _leads(
        self, search: Search, gains: Floats, most: int, strictness: float = 1.0
    ) -> Iterator[Conjunction]:
        """The best group, and then the best on the other rows without its numbers, which may be drifting.

        A condition that has itself just become common is another part of the break, and names no group.
        """
        table = search.sample.table
        while most and (lead := search.lead(gains)).evidence >= _WORTH_WEIGHING:
            group = conditions_of(search.polished(lead.group, np.minimum(gains, strictness * gains)))
            new = [
                condition.feature
                for condition in group
                if condition.holds(table).mean() > _NEW * condition.holds(self.usual.table).mean()
            ]
            if not new:
                yield group
                gains, most = np.where(lead.group.holds(table), np.minimum(gains, 0), gains), most - 1
            search = search.without(*new or (item.feature for item in group if item.op in ORDERED))

    def _symptoms(self, sign: Sign, rows: Ints) -> Iterator[Symptom]:
        """Those that some rows with a sign's code may show."""
        sent, usual, subject = self.sent, self.usual, sign.subject
        cells = np.sort(sent.column(subject)[rows])
        if np.isnan(cells[0]):
            yield symptoms.Missing(subject)
            return
        (cell,) = commonest(cells, 1, 1)
        if (cells == cell).mean() > _MOST and cell != token(FILLED_LIST):
            yield symptoms.Stuck(subject, cell)
        if sign.is_of_one_value:
            return
        if subject is None:
            yield symptoms.Jumped(None, up=bool(usual.surprises(sent, rows).sum() > 0))
        elif sign.is_of_size:
            sizes = sizes_of(usual.table.column(subject))
            up = bool((sizes < abs(cell)).sum() > (sizes > abs(cell)).sum())
            yield symptoms.FarRescaled(subject, up)
            yield symptoms.Rescaled(subject, up)
        elif (cell >= FIRST_TOKEN) != usual.is_text(subject):
            yield symptoms.OtherKind(subject, cell >= FIRST_TOKEN)
        else:
            yield symptoms.Unknown(subject, usual.known(subject))

    def _since(self, claim: Claim) -> tuple[Search, Floats]:
        """Each gain is the evidence that a row is as broken as the claim's, and not as it used to be."""
        sent, usual, symptom = self.sent, self.usual, claim.symptom
        rows: Ints = np.arange(claim.start, len(sent))
        rows = rows[~self.explained.aside(symptom.subject)[rows]]
        rows, shown = symptom.seen(sent, usual, np.sort(np.random.default_rng(0).permutation(rows)[:_SAMPLE]))
        earlier = symptom.seen(
            sent, usual, np.arange(sent.row(usual.counts.start), sent.row(usual.counts.stop))
        )
        places = earlier.rows + sent.first - usual.counts.start
        effects = usual.effects(earlier.shown.astype(np.float64), places, apart_from=symptom.subject)
        rates = predicted(effects, usual.binned(sent.table.take(rows)))
        share = float(np.clip((claim.after - claim.before) / (1 - claim.before), _SOME, 1 - _SURE))
        return self._search(rows).without(symptom.subject), _gains(rates, shown, share)

    def _before_and_after(self, start: int) -> tuple[Search, Floats]:
        """The gains are the evidence that a group which came before the row `start` has not come since."""
        later = min(len(self.sent) - start, STOP_REACHES[-1])
        earlier = min(later + 2 * STOP_REACHES[0], start)
        rows = slice(start - earlier, start + later)
        gains = np.repeat([later / earlier, _STILL_COMES], [earlier, later]) * ~self.explained.stopped[rows]
        # A tag that comes into use, or goes out of it, stops no traffic.
        lists = {tag.list_name for tag in map(tag_of, self.usual.groupable) if tag}
        return self._search(rows).without(*self.explained.recently_broken, *lists), gains

    def _search(self, rows: Ints | slice) -> Search:
        sent, rng = self.sent, np.random.default_rng(0)  # the search for a conjunction draws nothing
        broken: set[Subject] = self.explained.newly_broken
        features = [feature for feature in self.usual.groupable if feature not in broken]
        return Search(sent.table.take(rows), features, sent.settings.categorical, Conjunctions(), rng)


def _gains(rates: Floats, shown: Bools, share: float) -> Floats:
    """Each row's evidence that a symptom has spread to a share of the rows which used not to show it."""
    return np.asarray(np.log(bets_against(rates.clip(_SURE, 1 - _SURE), shown, (share,))[:, 0]))
