"""The monitor: it takes a model's log in order, and at fixed rounds looks for groups that have gone wrong.

What it finds depends on the rounds so far and on nothing else, such as the size of the blocks that they came
in. So the service and `replay` find the same incidents, and none depends on a later round.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Ints
from oracles.conditions import Condition
from oracles.groups import base
from service.audit.candidates import Conjunction
from service.audit.discovery import overlap
from service.audit.inversion import inversion_warnings
from service.features.moments import write_moment
from service.features.reader import FeatureReader
from service.features.traces import Traces, names_any
from service.incidents.cases import ECHOES, Cases
from service.incidents.decisions import DecisionWindow, Known
from service.incidents.episode import Episode
from service.incidents.evidence import Case, beginning, weigh
from service.incidents.hidden import doubts_about, hiding_warnings
from service.incidents.incident import Change, Incident
from service.incidents.inputs.watch import InputWatch
from service.incidents.looks import DAY, LATEST, until_look
from service.incidents.recovery import has_recovered, is_baseline_failing
from service.incidents.watch import Watch
from service.incidents.window import Recent, ServedWindow
from service.model.batch import Batch
from service.model.rounds import Round
from service.model.settings import ModelSettings
from service.tasks.failure import Failure

MOST_OPEN, MOST_RESOLVED = 50, 200

_NEWS, _SEARCH_EVERY = 8.0, (768, 4_096)
"""A look also searches once the surprises since the last search add up to this, within so many rounds."""
_SEARCHED = (3, 10, 2, 20, 3, 6, 2, 64)
"""How far back each search goes, in turn, in waits since the last. The short ones leave no round out."""
_LEADS = 3
_SUSPECT, _PROMISING = -12.0, -3.0
"""The evidence from which a claim is weighed again at each look, and from which its group is sharpened."""
_REVISED_ROUNDS = 32_768
_SAME_GROUP = 0.5


class _Suspect(NamedTuple):
    """A claim that is not shown yet, with the round before those that it is weighed on."""

    group: Conjunction
    failure: Failure
    after: int


class Monitor:
    """Its small state is `to_data`. The window is not part of that, and is read again from the log."""

    def __init__(
        self,
        settings: ModelSettings,
        data: Data | None = None,
        earlier: "Monitor | None" = None,
        reader: FeatureReader | None = None,
    ) -> None:
        """Go on from `data`, and with the window of an `earlier` state if one is at hand.

        `reader` is for a caller that reads the rounds itself.
        """
        data, task = data or {}, settings.resolved_task
        self.settings = settings
        self.position: int = data.get("position", 0)
        """In the log, of the next round to be added."""
        self.rounds: int = data.get("rounds", 0)
        self.start: int = data.get("start", 0)
        """The position from which `remember` needs the log."""
        self._incidents = [Incident.from_data(item, task) for item in data.get("incidents", [])]
        self._suspects = [
            _Suspect(tuple(map(Condition.from_data, group)), task.read_failure(failure), after)
            for group, failure, after in data.get("suspects", [])
        ]
        self._opened: int = data.get("opened", 0)
        self._searches: int = data.get("searches", 0)
        self._searched_at: int = data.get("searched_at", 0)
        self._looked_at: int = data.get("looked_at", 0)
        self._newest: float = data.get("newest", -np.inf)
        if "reader" in data:
            reader = FeatureReader.from_data(settings.features, data["reader"])
        self._window: ServedWindow = (
            earlier._window if earlier else ServedWindow(settings, reader or FeatureReader(settings.features))
        )
        self._skipped: int = data.get("skipped", 0)
        self._known: float = data.get("known", -np.inf)
        """When the latest label became known."""
        decisions = earlier.watch.window if earlier else DecisionWindow(settings, self.reader)
        self.watch: Watch = Watch(settings, data.get("watch", {}), decisions)
        self.inputs: InputWatch = InputWatch(
            settings, data.get("inputs", {}), self.reader, earlier.inputs if earlier else None
        )

    @property
    def reader(self) -> FeatureReader:
        """How it reads values."""
        return self._window.profiles.reader

    @property
    def size(self) -> int:
        """Roughly how many bytes are held."""
        recent, windows = self._window.recent(self.rounds), (self.watch.window, self.inputs.window)
        return (
            recent.table.cells.nbytes
            + recent.outcomes.forecasts.nbytes
            + 64 * len(recent)
            + sum(len(window) * (8 * len(window.features) + 100) for window in windows)
        )

    def skip_to(self, position: int, rounds: int) -> None:
        """Go on at a later position, before which there were so many served rounds."""
        self._skipped += rounds - self.rounds
        self.position, self.rounds, self._looked_at = position, rounds, rounds
        self._window = ServedWindow(self.settings, self.reader)

    def remember(self, position: int, rounds: Sequence[Round]) -> None:
        """Put rounds that were added before the state was stored back in the window."""
        served, places = self._served(rounds)
        self._window.add(served, position + places)

    def add(self, rounds: Sequence[Round]) -> list[tuple[Change, Data]]:
        """Take the next entries of the log, and give the incidents that opened or resolved among them."""
        return self._add(*self._served(rounds), len(rounds))

    def add_served(self, served: Batch) -> list[tuple[Change, Data]]:
        """The same for entries that were all served, and have been read already."""
        return self._add(served, np.arange(len(served)), len(served))

    def add_decisions(self, decisions: Batch, numbers: Ints) -> list[tuple[Change, Data]]:
        """Take the next decisions, whatever has become of them, and give the changes of `input` incidents."""
        return self.inputs.add(decisions, numbers, self._new_id)

    def look_early(self, known: Known, present: float, reports: int) -> list[tuple[Change, Data]]:
        """Have the watch look at its decisions."""
        return self.watch.look(known, present, reports, self.rounds, self._name_episode)

    def warnings(self) -> list[str]:
        """About labels that are hidden."""
        if self.settings.is_watched:
            return self.watch.warnings
        return hiding_warnings(doubts_about(recent := self._window.recent(self.rounds)), recent)

    def relabel(self, labels: Mapping[int, float | None]) -> None:
        """Have later looks see other labels at some positions in the log."""
        self._window.relabel(labels)

    def erase(self, numbered: Mapping[int, Round], traces: Traces) -> None:
        """Take some served rounds, by their counts, out of the incidents; and drop those that name their
        traces.
        """
        reader, task = self.reader, self.settings.resolved_task
        traces, words = traces.read(reader), traces.words(reader)
        for feature in traces.features:
            reader.date_orders.pop(feature, None)
        self._incidents = [item for item in self._incidents if not traces.are_in(item.to_data()["group"])]
        self._suspects = []
        self.watch.erase(traces, reader)
        self.inputs.erase(traces, reader)
        erased = Batch.of(
            list(numbered.values()), task, FeatureReader.from_data(reader.declared, reader.to_data())
        )
        numbers, table = np.array(list(numbered)), erased.contexts.table(list(erased.contexts.columns))
        for incident in self._incidents:
            incident.echoes = [name for name in incident.echoes if not names_any(name, words)]
            last = min((incident.resolved or {}).get("round", self._looked_at), self._looked_at)
            inside = (
                base.Conjunction(incident.group).holds(table)
                & (numbers >= incident.began["round"])
                & (numbers <= last)
            )
            rows = np.flatnonzero(inside)
            incident.subtract(erased.outcomes(task).take(rows), numbers[rows])

    def incidents(self) -> list[Data]:
        """Open ones first, and the costliest first."""
        new = self._window.recent(self.rounds).last(self.rounds - self._looked_at)
        shown = [
            incident.shown(incident.failure.totals(new.outcomes.take(np.flatnonzero(incident.rows(new)))))
            for incident in self._incidents
        ]
        shown += [
            own.incident.shown(is_corrected=self.settings.mode == "live") for own in self.watch.episodes
        ]
        shown += self.inputs.incidents()
        return sorted(shown, key=lambda incident: (incident["state"] != "open", -incident["cost"]))

    def notes(self) -> list[str]:
        """What its limits have left out."""
        notes = []
        if len(self._open()) >= MOST_OPEN:
            notes.append(
                f"{MOST_OPEN} incidents are open, which is the most. No other opens until one resolves."
            )
        if (
            forgotten := self._opened
            - len(self._incidents)
            - len(self.watch.episodes)
            - len(self.inputs.breaks)
        ):
            notes.append(f"{forgotten:,} earlier incidents are no longer kept.")
        if (stride := self.watch.window.stride) > 1:
            notes.append(f"Until their windows close, one in {stride:,} of the decisions is looked at.")
        if self._skipped:
            notes.append(f"`history_limit` dropped {self._skipped:,} rounds before they were looked at.")
        return notes + self.inputs.notes()

    def to_data(self) -> Data:
        """Plain data. It holds the incidents as they are shown too, so that reading them needs no window."""
        return {
            "position": self.position,
            "rounds": self.rounds,
            "start": self.start,
            "incidents": [incident.to_data() for incident in self._incidents],
            "opened": self._opened,
            "suspects": [
                [[condition.to_data() for condition in group], failure.to_data(), after]
                for group, failure, after in self._suspects
            ],
            "searches": self._searches,
            "searched_at": self._searched_at,
            "looked_at": self._looked_at,
            "newest": self._newest,
            "skipped": self._skipped,
            "known": self._known,
            "watch": self.watch.to_data(),
            "inputs": self.inputs.to_data(),
            "shifts": self.watch.shifts(),
            "warnings": self.warnings() + self._about_the_baseline(),
            "reader": self.reader.to_data(),
            "shown": self.incidents(),
            "notes": self.notes(),
        }

    def _about_the_baseline(self) -> list[str]:
        return inversion_warnings(self.settings, self._window.recent(self.rounds).outcomes)

    def _open(self) -> list[Incident]:
        return [incident for incident in self._incidents if not incident.resolved]

    def _name_episode(self, episode: Episode) -> str | None:
        """A new id; or none, if it takes over an open incident on the same failure."""
        recent = self._window.recent(self.rounds)
        for own in self._open():
            rows = recent.holds(own.group), recent.holds(episode.incident.group)
            if own.failure.to_data() == episode.failure.to_data() and overlap(*rows) >= _SAME_GROUP:
                episode.incident.id, episode.incident.found = own.id, own.found
                self._incidents.remove(own)
                return None
        return self._new_id()

    def _new_id(self) -> str:
        self._opened += 1
        return str(self._opened)

    def _served(self, rounds: Sequence[Round]) -> tuple[Batch, Ints]:
        places = [at for at, entry in enumerate(rounds) if entry.served is not None]
        served = Batch.of([rounds[at] for at in places], self.settings.resolved_task, self.reader)
        return served, np.array(places, np.int64)

    def _add(self, served: Batch, places: Ints, entries: int) -> list[tuple[Change, Data]]:
        changes, done = [], 0
        while done < len(served):
            wait = until_look(self.rounds, self._looked_at, self._newest, served.times[done:])
            rows = slice(done, done := done + wait)
            self._window.add(part := served.take(rows), self.position + places[rows])
            self.rounds, self._known = (
                self.rounds + len(part),
                float(np.fmax.reduce(part.known, initial=self._known)),
            )
            if len(part) == wait:
                changes += self._look(self._window.recent(self.rounds))
        self.position += entries
        self.start = self.position if self._window.start is None else self._window.start
        return changes

    def _is_due_to_search(self, recent: Recent, is_next_day: bool) -> bool:
        soonest, latest = _SEARCH_EVERY
        waited = self.rounds - self._searched_at
        if is_next_day or self.rounds <= latest or waited >= latest:
            return True
        return (
            waited >= soonest
            and self.settings.resolved_task.surprises(recent.last(waited).outcomes).sum() >= _NEWS
        )

    def _look(self, recent: Recent) -> list[tuple[Change, Data]]:
        changes: list[tuple[Change, Data]] = []
        new, newest = recent.last(self.rounds - self._looked_at), self._newest
        self._looked_at, self._newest = self.rounds, float(np.fmax.reduce(new.outcomes.times, initial=newest))
        for incident in self._open():
            if has_recovered(incident, new, recent):
                incident.resolved, incident.baseline_failing = (
                    recent.moment(-1),
                    is_baseline_failing(incident, recent),
                )
                changes.append(("incident.resolved", incident.shown()))
            elif self._is_due_for_revision(incident):
                self._revise(incident, recent, [])
        if self.settings.is_watched:
            recent = replace(recent, counted=recent.counted & ~self.watch.explains(recent))
        if self._is_due_to_search(recent, self._newest - DAY >= newest > -np.inf):
            self._search(recent)
            for incident in (own for own in self._incidents if own.baseline_failing or not own.resolved):
                incident.baseline_failing = is_baseline_failing(incident, recent)
        if len(self._open()) < MOST_OPEN and (opened := self._weigh_suspects(recent)):
            changes.append(("incident.opened", opened.shown()))
        resolved = sorted(
            (other for other in self._incidents if other.resolved),
            key=lambda other: -(other.resolved or {})["round"],
        )
        self._incidents = [other for other in self._incidents if other not in resolved[MOST_RESOLVED:]]
        return changes

    def _is_due_for_revision(self, incident: Incident) -> bool:
        """Each time that its age has grown by half, unless it seems to be over."""
        age = incident.revised_at - incident.began["round"]
        waited = self.rounds - incident.revised_at
        return waited >= min(max(age // 2, LATEST), _REVISED_ROUNDS) and not incident.seems_over

    def _search(self, recent: Recent) -> None:
        waited = int(np.clip(self.rounds - self._searched_at, *_SEARCH_EVERY))
        self._searches, self._searched_at = self._searches + 1, self.rounds
        size = min(waited * _SEARCHED[self._searches % len(_SEARCHED)], len(recent))
        rng = np.random.default_rng([self.settings.seed, self.rounds])
        known = [suspect[:2] for suspect in self._suspects]
        leads = Cases(recent.last(size), self._incidents).leads(_LEADS, rng)
        self._suspects += [_Suspect(*lead, self.rounds - 2 * size) for lead in leads if lead not in known]

    def _weigh_suspects(self, recent: Recent) -> Incident | None:
        """Open an incident on the best that is shown, and keep the best few of those that may yet be."""
        weighed, windows = [], dict[int, Cases]()
        for group, failure, after in self._suspects:
            cases = windows.setdefault(after, Cases(recent.last(self.rounds - after), self._incidents))
            case = cases.weigh(group, failure)
            if cases.evidence(case) >= _PROMISING:
                case = cases.sharpest(case)
            weighed.append((cases.evidence(case), case, cases))
        weighed.sort(key=lambda item: -item[0])
        suspects = {
            (case.group, case.failure): cases.recent.first + max(2 * case.start - len(cases.recent), 0)
            for evidence, case, cases in reversed(weighed[:_LEADS])
            if _SUSPECT <= evidence < 0
        }
        self._suspects = [_Suspect(*claim, after) for claim, after in suspects.items()]
        for evidence, case, cases in weighed:
            is_shown = evidence >= 0 and cases.evidence(weigh(cases.recent, case.group, case.failure)) >= 0
            if is_shown and not self._is_known(case, cases, recent):
                return self._opening(case, recent)
        return None

    def _is_known(self, case: Case, cases: Cases, recent: Recent) -> bool:
        """Whether it is an open incident again, or one of those and this are parts of a wider failure."""
        rows = cases.recent.holds(case.group)
        for incident in (other for other in self._open() if other.failure.kind == case.failure.kind):
            if overlap(rows, cases.recent.holds(incident.group)) >= _SAME_GROUP:
                if incident.revised_at <= self.rounds - 4 * LATEST:
                    self._revise(incident, recent, [case.group])
                return True
            shared = tuple(condition for condition in case.group if condition in incident.group)
            if incident.failure == case.failure and self._widens(incident, cases, [case.group, shared], case):
                return self._revise(incident, recent, [case.group, shared])
        return False

    def _widens(self, incident: Incident, cases: Cases, groups: list[Conjunction], case: Case) -> bool:
        others = Cases(cases.recent, [other for other in self._incidents if other is not incident])
        apart = max(others.evidence(others.weigh(incident.group, incident.failure)), 0) + cases.evidence(case)
        return any(others.evidence(others.weigh(group, incident.failure)) >= apart for group in groups)

    def _opening(self, case: Case, recent: Recent) -> Incident:
        began = Cases(recent, self._incidents).weigh(case.group, case.failure).start
        found = recent.moment(-1) | (
            {"time": write_moment(self._known)} if self._known > self._newest > -np.inf else {}
        )
        incident = Incident(self._new_id(), case.group, case.failure, recent.moment(began), found)
        incident.failed_until = recent.moment(-1)
        self._revise(incident, recent, [])
        incident.baseline_failing = is_baseline_failing(incident, recent)
        self._incidents.append(incident)
        return incident

    def _revise(self, incident: Incident, recent: Recent, groups: Sequence[Conjunction]) -> bool:
        """Describe an incident anew, perhaps as one of some other groups. Says whether its group changed."""
        age, before = self.rounds - incident.began["round"] + 1, incident.group
        recent = recent.last(max(age + age // 2, 512))
        cases = Cases(recent, [other for other in self._incidents if other is not incident])
        case, incident.revised_at = cases.weigh(incident.group, incident.failure), self.rounds
        if age <= len(recent):  # else its first rounds have left the window, and what they showed stands
            starts = [case, *(cases.weigh(group, incident.failure) for group in groups)]
            best = cases.sharpest(max(starts, key=cases.evidence))
            # Against forecasts that were mended for another incident, a sound group can seem to fail too.
            is_shown = min(cases.evidence(best), cases.evidence(weigh(recent, best.group, best.failure))) >= 0
            if is_shown or not incident.name:
                self._redescribe(incident, cases, case := cases.narrowest(best if is_shown else case))
        rounds = recent.outcomes.take(np.flatnonzero(incident.rows(recent)))
        incident.severity = incident.failure.severity(rounds, rounds.weights / recent.weighing.unit)
        echoes = dict.fromkeys([*cases.echoes(case, incident), *incident.echoes])
        incident.echoes = [name for name in echoes if name != incident.name][:ECHOES]
        return incident.group != before

    def _redescribe(self, incident: Incident, cases: Cases, case: Case) -> None:
        recent, described = cases.recent, cases.describe(case.group)
        incident.group, incident.failure = case.group, case.failure
        incident.name, incident.where = described["name"], described["where"]
        if recent.first + case.start < incident.found["round"]:
            incident.began = beginning(cases.rest(case.failure), case)
        rows = np.flatnonzero(incident.rows(recent))
        incident.totals = case.failure.totals(recent.outcomes.take(rows))
        lately = rows[rows >= (incident.failed_until or {"round": self.rounds})["round"] - recent.first]
        incident.lately = case.failure.totals(recent.outcomes.take(lately))
        incident.last_seen = recent.first + int(rows[-1]) + 1 if len(rows) else self.rounds
