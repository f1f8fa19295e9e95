"""The committee: which pairs have a seat, and how each has fared since it got it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.groups.base import Group
from oracles.hypotheses.trees import Tree
from oracles.pairs import ASLEEP, Pair, Panel
from oracles.table import Table
from service.learners.guarded.correctors import FIXED_DOUBTS, FIXED_PULLS, MEAN, fresh_pulls
from service.learners.guarded.hedge import REGRET, ROUNDS, VARIATION, WEIGHT, fresh_record

OPEN_SEATS = 64
SAME_ADVICE = 0.9
"""Two pairs are one if they agree on this share of the recent rows that either holds."""

LEAST_DOUBT, CHANCE_SURPRISE, DOUBT_GROWTH = 0.01, 3.0, 0.05
"""A new pair's pull starts at 0, with a variance that grows as its group's surprise exceeds mere chance."""

SPENT = 2.0
"""A pair that hardly pulls is dismissed once the learner leads it by this many standard deviations."""
WEAK_PULL, CLEAR_PULL, STRONG_PULL = 0.1, 0.15, 0.25
YOUTH = 3000
"""For about this many rounds a new pair is preferred to one that has had its chance."""


class Seat(NamedTuple):
    """A pair on the committee."""

    pair: Pair
    since: int
    """The round at which it was seated."""
    reserved: bool = False
    """Whether it is a declared group's own seat, which it keeps however it fares."""
    follows_baseline: bool = False
    """Whether it advises what the baseline does, in place of its hypothesis."""


class Committee:
    """`record` has a row for each seat, and so has `pulls[MEAN or VARIANCE]` after its fixed rows.

    Where a method takes `shares`, they say how much each corrector now counts in the forecast.
    """

    def __init__(self) -> None:
        self.admitted = 0
        self.record, self.pulls = fresh_record(0), fresh_pulls(FIXED_DOUBTS)
        self._set_seats([])

    def advice(self, table: Table, baseline_actions: Ints) -> Ints:
        """`advice[row, seat]`. A baseline's seat is asleep where `baseline_actions` is."""
        advice = self._panel.advice(table)
        outside = advice[:, self._following] == ASLEEP
        advice[:, self._following] = np.where(outside, ASLEEP, baseline_actions[:, None])
        return advice

    def admit(self, seats: Sequence[Seat], doubts: Sequence[float]) -> None:
        """Seat pairs with a clean record. A doubt is the variance of the pair's pull on the forecast."""
        self.record = np.concatenate([self.record, fresh_record(len(seats))])
        self.pulls = np.concatenate([self.pulls, fresh_pulls(doubts)], axis=1)
        self.admitted += len(seats)
        self._set_seats([*self.seats, *seats])

    def declare(self, groups: Sequence[Group], since: int, features: frozenset[str] | None = None) -> None:
        """Seat the baseline on each declared group, and dismiss the pairs that the settings now rule out."""
        declared, ruled_out = {group: group for group in groups}, set()
        for at, seat in enumerate(self.seats):
            if named := declared.get(seat.pair.group):
                self.seats[at] = seat._replace(pair=Pair(named, seat.pair.hypothesis))
            elif seat.reserved or (features is not None and not seat.pair.group.features <= features):
                ruled_out.add(at)
        self._dismiss(ruled_out)
        seated = {seat.pair.group for seat in self.seats if seat.follows_baseline}
        seats = [Seat(Pair(group, Tree(0)), since, True, True) for group in declared if group not in seated]
        self.admit(seats, [LEAST_DOUBT] * len(seats))

    def reserve(self, pair: Pair, since: int) -> None:
        """Give a declared group's seat to its latest hypothesis. The one before competes for an open seat."""
        own = [at for at, s in enumerate(self.seats) if s.pair.group == pair.group and not s.follows_baseline]
        for at in own:
            self.seats[at] = self.seats[at]._replace(reserved=self.seats[at].pair == pair)
        if not any(self.seats[at].reserved for at in own):
            self.admit([Seat(pair, since, reserved=True)], [LEAST_DOUBT])

    def elect(self, found: Sequence[tuple[Pair, float]], recent: Table, rounds: int, shares: Floats) -> None:
        """Seat the pairs, given best first with their surprises, that are new; and make room for them."""
        novel = [found[at] for at in self._novel([pair for pair, _ in found], recent)][: OPEN_SEATS // 2]
        standing, pull = self.record[:, REGRET] / np.sqrt(self.record[:, VARIATION] + 1), self._pull(shares)
        youth = np.exp([(seat.since - rounds) / YOUTH for seat in self.seats])
        worth = np.maximum(standing, 0) + pull / WEAK_PULL + youth
        open_seats = [at for at in np.argsort(-worth, kind="stable").tolist() if not self.seats[at].reserved]
        useful = [at for at in open_seats if standing[at] > -SPENT or pull[at] > WEAK_PULL]
        self._dismiss(set(open_seats).difference(useful[: OPEN_SEATS - len(novel)]))
        if novel:
            beyond = np.maximum([surprise - CHANCE_SURPRISE for _, surprise in novel], 0)
            doubts = np.minimum(LEAST_DOUBT + DOUBT_GROWTH * beyond**2, 1)
            self.admit([Seat(pair, rounds) for pair, _ in novel], doubts.tolist())

    def start_afresh(self, since: int) -> None:
        """Seat every pair anew: a record kept under other costs says nothing."""
        self.record = fresh_record(len(self.seats))
        self.admitted += len(self.seats)
        self._set_seats([seat._replace(since=since) for seat in self.seats])

    def leading(self, shares: Floats) -> list[Group]:
        """The groups that clearly pull the forecast, the strongest first."""
        pull = self._pull(shares)
        order = [at for at in np.argsort(-pull, kind="stable") if pull[at] > CLEAR_PULL]
        groups = dict.fromkeys(self.seats[at].pair.group for at in order)
        return [group for group in groups if group.features]

    def corrections(self, shares: Floats, labels: Sequence[str]) -> list[Data]:
        """Each group with a real say, by its pull or by its vote. `weight` is the larger, from 0 to 1."""
        say = np.minimum(np.maximum(self._pull(shares), 1 - 1 / np.maximum(self.record[:, WEIGHT], 1)), 1)
        found: dict[Group, Data] = {}
        for at in np.argsort(-say, kind="stable"):
            seat, record = self.seats[at], self.record[at].tolist()
            if say[at] > STRONG_PULL and not seat.follows_baseline and seat.pair.group not in found:
                found[seat.pair.group] = seat.pair.group.to_data() | {
                    "rule": seat.pair.hypothesis.describe(labels),
                    "weight": float(say[at]),
                    "regret": record[REGRET],
                    "rounds": int(record[ROUNDS]),
                    "since_round": seat.since,
                }
        return list(found.values())

    def structure(self) -> Data:
        """What only a refresh changes."""
        return {"seats": [[seat.pair.to_data(), *seat[1:]] for seat in self.seats], "admitted": self.admitted}

    def load_structure(self, data: Data) -> None:
        """The inverse of `structure`."""
        self.admitted = data["admitted"]
        self._set_seats([Seat(Pair.from_data(pair), *rest) for pair, *rest in data["seats"]])
        self.pulls = fresh_pulls([0.0] * (FIXED_PULLS + len(self.seats)))

    def _novel(self, pairs: Sequence[Pair], recent: Table) -> list[int]:
        """The places of the pairs whose advice on recent rows is not a seated or an earlier pair's."""
        if not pairs:
            return []
        seated = np.delete(self._panel.advice(recent), self._following, axis=1)
        advice = np.concatenate([seated, Panel(pairs).advice(recent)], axis=1).T.astype(np.int8, order="C")
        sizes, rivals = (advice != ASLEEP).sum(axis=1), np.arange(len(advice)) < seated.shape[1]
        for at in range(seated.shape[1], len(advice)):
            within = advice[:, advice[at] != ASLEEP]
            union = sizes + sizes[at] - (within != ASLEEP).sum(axis=1)
            rivals[at] = not (rivals & ((within == within[at]).sum(axis=1) >= SAME_ADVICE * union)).any()
        return list(np.flatnonzero(rivals[seated.shape[1] :]).tolist())

    def _pull(self, shares: Floats) -> Floats:
        pull: Floats = self.pulls[MEAN, FIXED_PULLS:] @ shares
        return pull

    def _dismiss(self, places: set[int]) -> None:
        if places:
            kept = [at for at in range(len(self.seats)) if at not in places]
            self.record = self.record[kept]
            self.pulls = self.pulls.take([*range(FIXED_PULLS), *(FIXED_PULLS + at for at in kept)], axis=1)
            self._set_seats([self.seats[at] for at in kept])

    def _set_seats(self, seats: list[Seat]) -> None:
        self.seats = seats
        self._panel = Panel([seat.pair for seat in seats])
        self._following = np.flatnonzero([seat.follows_baseline for seat in seats])
