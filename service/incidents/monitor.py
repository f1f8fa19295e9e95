"""The monitor: it takes a model's log in order, and at fixed rounds looks for groups that have gone wrong.

What it finds depends on the rounds so far and on nothing else, such as the size of the blocks that they came
in. So the service and `replay` find the same incidents, and none depends on a later round.
"""

from collections.abc import Mapping, Sequence
from math import log, log1p
from typing import Literal

import numpy as np

from oracles.arrays import Data
from oracles.groups import base
from oracles.table import Table
from service.audit.candidates import Conjunction
from service.audit.discovery import overlap
from service.audit.outcomes import Outcomes
from service.features.reader import FeatureReader
from service.features.traces import Traces, names_any
from service.incidents.evidence import Case, beginning, weigh
from service.incidents.incident import Incident
from service.incidents.search import ECHOES, Search
from service.incidents.window import Recent, Window
from service.model.rounds import Round
from service.model.settings import ModelSettings

Change = Literal["incident.opened", "incident.resolved"]

MOST_OPEN, MOST_RESOLVED = 50, 200

_SOONEST, _LATEST, _DAY = 32, 256, 86_400_000
"""Looks are so many rounds apart, or a day in the rounds' own time."""
_SEARCHED = [1_024 * size for last in (64, 32) for size in (2, 8, 1, 16, 4, 8, 1, last)]
"""How far back each look searches, in turn."""
_LEADS = 3
_REVISED_ROUNDS = 32_768
_RECOVERED = log(1_000)
_GONE_ROUNDS, _GONE_EXPECTED = 16_384, 50
_SAME_GROUP = 0.5


class Monitor:
    """Its small state is `to_data`. The window is not part of that, and is read again from the log."""

    def __init__(
        self, settings: ModelSettings, data: Data | None = None, earlier: "Monitor | None" = None
    ) -> None:
        """Go on from `data`, and with the window of an `earlier` state if one is at hand."""
        data = data or {}
        self.settings = settings
        self.position: int = data.get("position", 0)
        """In the log, of the next round to be added."""
        self.rounds: int = data.get("rounds", 0)
        self.start: int = data.get("start", 0)
        """The position from which `remember` needs the log."""
        self._incidents = [*map(Incident.from_data, data.get("incidents", []))]
        self._opened: int = data.get("opened", 0)
        self._looks: int = data.get("looks", 0)
        self._looked_at: int = data.get("looked_at", 0)
        self._newest: float = data.get("newest", -np.inf)
        reader = data.get("reader") or FeatureReader(settings.features).to_data()
        self._window: Window = (
            earlier._window
            if earlier
            else Window(settings, FeatureReader.from_data(settings.features, reader))
        )
        self._skipped: int = data.get("skipped", 0)

    @property
    def size(self) -> int:
        """Roughly how many bytes are held."""
        recent = self._window.recent(self.rounds)
        return recent.table.cells.nbytes + recent.outcomes.forecasts.nbytes + 32 * len(recent)

    def skip_to(self, position: int, rounds: int) -> None:
        """Go on at a later position, before which there were so many served rounds."""
        self._skipped += rounds - self.rounds
        self.position, self.rounds, self._looked_at = position, rounds, rounds
        self._window = Window(self.settings, self._window.reader)

    def remember(self, position: int, rounds: Sequence[Round]) -> None:
        """Put rounds that were added before the state was stored back in the window."""
        if places := [at for at, entry in enumerate(rounds) if entry.served is not None]:
            self._window.add([rounds[at] for at in places], [position + at for at in places])

    def add(self, rounds: Sequence[Round]) -> list[tuple[Change, Data]]:
        """Take the next entries of the log, and give the incidents that opened or resolved among them."""
        changes, done = [], 0
        for at, entry in enumerate(rounds):
            self.rounds += entry.served is not None
            if entry.served is not None and self._is_due(entry):
                self.remember(self.position + done, rounds[done : at + 1])
                changes += self._look(self._window.recent(self.rounds))
                done = at + 1
        self.remember(self.position + done, rounds[done:])
        self.position += len(rounds)
        self.start = self.position if self._window.start is None else self._window.start
        return changes

    def relabel(self, labels: Mapping[int, float | None]) -> None:
        """Have later looks see other labels at some positions in the log."""
        self._window.relabel(labels)

    def erase(self, numbered: Mapping[int, Round], traces: Traces) -> None:
        """Take some served rounds, by their counts, out of the incidents; and drop those that name their
        traces.
        """
        reader, loss = self._window.reader, self.settings.action_loss
        traces, words = traces.read(reader), traces.words(reader)
        for feature in traces.features:
            reader.date_orders.pop(feature, None)
        self._incidents = [own for own in self._incidents if not traces.are_in(own.to_data()["group"])]
        numbers, rounds = np.array(list(numbered)), Outcomes.of(list(numbered.values()), loss)
        table = Table.of([reader.context(entry.context) for entry in numbered.values()])
        for incident in self._incidents:
            incident.echoes = [name for name in incident.echoes if not names_any(name, words)]
            last = min((incident.resolved or {}).get("round", self._looked_at), self._looked_at)
            own = (
                base.Conjunction(incident.group).holds(table)
                & (numbers >= incident.began["round"])
                & (numbers <= last)
            )
            incident.totals = np.maximum(
                incident.totals - incident.failure.totals(rounds.take(np.flatnonzero(own)), loss),
                [0, -np.inf, -np.inf] if self.settings.is_regression else 0,
            )

    def incidents(self) -> list[Data]:
        """Open ones first, and the costliest first."""
        new, loss = (
            self._window.recent(self.rounds).last(self.rounds - self._looked_at),
            self.settings.action_loss,
        )
        shown = [
            own.shown(
                self.settings, own.failure.totals(new.outcomes.take(np.flatnonzero(own.rows(new))), loss)
            )
            for own in self._incidents
        ]
        return sorted(shown, key=lambda incident: (incident["state"] != "open", -incident["cost"]))

    def notes(self) -> list[str]:
        """What its limits have left out."""
        notes = []
        if len(self._open()) >= MOST_OPEN:
            notes.append(
                f"{MOST_OPEN} incidents are open, which is the most. No other opens until one resolves."
            )
        if forgotten := self._opened - len(self._incidents):
            notes.append(f"{forgotten:,} earlier incidents are no longer kept.")
        if self._skipped:
            notes.append(f"`history_limit` dropped {self._skipped:,} rounds before they were looked at.")
        return notes

    def to_data(self) -> Data:
        """Plain data. It holds the incidents as they are shown too, so that reading them needs no window."""
        return {
            "position": self.position,
            "rounds": self.rounds,
            "start": self.start,
            "incidents": [incident.to_data() for incident in self._incidents],
            "opened": self._opened,
            "looks": self._looks,
            "looked_at": self._looked_at,
            "newest": self._newest,
            "skipped": self._skipped,
            "reader": self._window.reader.to_data(),
            "shown": self.incidents(),
            "notes": self.notes(),
        }

    def _open(self) -> list[Incident]:
        return [incident for incident in self._incidents if not incident.resolved]

    def _is_due(self, entry: Round) -> bool:
        waited = self.rounds - self._looked_at
        if waited < _SOONEST:
            return False
        next_day = entry.time is not None and entry.time >= self._newest + _DAY
        return next_day or waited >= min(self._looked_at // 8, _LATEST)

    def _look(self, recent: Recent) -> list[tuple[Change, Data]]:
        changes: list[tuple[Change, Data]] = []
        new = recent.last(self.rounds - self._looked_at)
        self._looks, self._looked_at = self._looks + 1, self.rounds
        self._newest = float(np.fmax.reduce(new.outcomes["time"], initial=self._newest))
        for incident in self._open():
            if self._has_recovered(incident, new):
                incident.resolved = recent.moment(-1)
                changes.append(("incident.resolved", incident.shown(self.settings)))
            elif self._is_due_for_revision(incident):
                self._revise(incident, recent, [])
        if len(self._open()) < MOST_OPEN and (opened := self._search(recent)):
            changes.append(("incident.opened", opened.shown(self.settings)))
        resolved = sorted(
            (own for own in self._incidents if own.resolved), key=lambda own: -(own.resolved or {})["round"]
        )
        self._incidents = [own for own in self._incidents if own not in resolved[MOST_RESOLVED:]]
        return changes

    def _has_recovered(self, incident: Incident, new: Recent) -> bool:
        """Count the new rounds. The evidence is that of the best stretch up to now (Page's CUSUM)."""
        rows, loss = np.flatnonzero(new.holds(incident.group)), self.settings.action_loss
        if not len(rows):
            absent = self.rounds - incident.last_seen
            rate = incident.totals[0] / (incident.last_seen - incident.began["round"] + 1)
            return bool(absent >= _GONE_ROUNDS and rate * absent >= _GONE_EXPECTED)
        rounds = new.outcomes.take(rows)
        incident.totals = incident.totals + incident.failure.totals(rounds, loss)
        incident.last_seen = new.first + int(rows[-1]) + 1
        running = np.cumsum(incident.failure.recovery(rounds, loss, incident.severity))
        incident.recovery = float(running[-1] - min(running.min(), -incident.recovery))
        return incident.recovery >= _RECOVERED + log1p(incident.totals[0] / 100)

    def _is_due_for_revision(self, incident: Incident) -> bool:
        """Each time that its age has grown by half, unless it seems to be over."""
        age = incident.revised_at - incident.began["round"]
        waited = self.rounds - incident.revised_at
        return waited >= min(max(age // 2, _LATEST), _REVISED_ROUNDS) and incident.recovery < _RECOVERED / 2

    def _search(self, recent: Recent) -> Incident | None:
        size, rng = (
            _SEARCHED[self._looks % len(_SEARCHED)],
            np.random.default_rng([self.settings.seed, self.rounds]),
        )
        search = Search(recent.last(2 * size), self._incidents)
        leads = Search(recent.last(size), self._incidents).leads(search.features, rng)
        claims = dict.fromkeys(
            (group, failure) for _, group, failure in sorted(leads, key=lambda lead: -lead[0])
        )
        cases = [search.weigh(*claim) for claim in list(claims)[:_LEADS]]
        cases = [search.sharpest(case) for case in cases if search.is_promising(case)]
        for case in sorted(cases, key=search.evidence, reverse=True):
            as_served = weigh(search.recent, case.group, case.failure)
            if min(search.evidence(case), search.evidence(as_served)) >= 0 and not self._is_known(
                case, search, recent
            ):
                return self._opening(case, recent)
        return None

    def _is_known(self, case: Case, search: Search, recent: Recent) -> bool:
        """Whether it is an open incident again, or one of those and this are parts of a wider failure."""
        rows = search.recent.holds(case.group)
        for incident in (own for own in self._open() if own.failure.kind == case.failure.kind):
            if overlap(rows, search.recent.holds(incident.group)) >= _SAME_GROUP:
                if incident.revised_at <= self.rounds - 4 * _LATEST:
                    self._revise(incident, recent, [case.group])
                return True
            shared = tuple(condition for condition in case.group if condition in incident.group)
            if incident.failure == case.failure and self._widens(
                incident, search, [case.group, shared], case
            ):
                return self._revise(incident, recent, [case.group, shared])
        return False

    def _widens(self, incident: Incident, search: Search, groups: list[Conjunction], case: Case) -> bool:
        others = Search(search.recent, [own for own in self._incidents if own is not incident])
        apart = max(others.evidence(others.weigh(incident.group, incident.failure)), 0) + search.evidence(
            case
        )
        return any(others.evidence(others.weigh(group, incident.failure)) >= apart for group in groups)

    def _opening(self, case: Case, recent: Recent) -> Incident:
        self._opened += 1
        began = Search(recent, self._incidents).weigh(case.group, case.failure).start
        incident = Incident(
            str(self._opened), case.group, case.failure, recent.moment(began), recent.moment(-1)
        )
        self._revise(incident, recent, [])
        self._incidents.append(incident)
        return incident

    def _revise(self, incident: Incident, recent: Recent, groups: Sequence[Conjunction]) -> bool:
        """Describe an incident anew, perhaps as one of some other groups. Says whether its group changed."""
        age, before = self.rounds - incident.began["round"] + 1, incident.group
        recent = recent.last(max(age + age // 2, 512))
        search = Search(recent, [own for own in self._incidents if own is not incident])
        case, incident.revised_at = search.weigh(incident.group, incident.failure), self.rounds
        if age <= len(recent):  # else its first rounds have left the window, and what they showed stands
            starts = [case, *(search.weigh(group, incident.failure) for group in groups)]
            best = search.sharpest(max(starts, key=search.evidence))
            if search.evidence(best) >= 0 or not incident.name:
                self._redescribe(incident, search, case := search.narrowest(best))
        rounds = recent.outcomes.take(np.flatnonzero(incident.rows(recent)))
        incident.severity = incident.failure.severity(rounds, self.settings.action_loss)
        echoes = dict.fromkeys([*search.echoes(case, incident), *incident.echoes])
        incident.echoes = [name for name in echoes if name != incident.name][:ECHOES]
        return incident.group != before

    def _redescribe(self, incident: Incident, search: Search, case: Case) -> None:
        recent, described = search.recent, search.describe(case.group)
        incident.group, incident.failure = case.group, case.failure
        incident.name, incident.where = described["name"], described["where"]
        if recent.first + case.start < incident.found["round"]:
            incident.began = beginning(search.rest(case.failure), case)
        rows = np.flatnonzero(incident.rows(recent))
        incident.totals = case.failure.totals(recent.outcomes.take(rows), self.settings.action_loss)
        incident.last_seen = recent.first + int(rows[-1]) + 1 if len(rows) else self.rounds
