"""The committee: which pairs have a seat, and how each has fared since it got it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.groups.base import Group
from oracles.hypotheses.trees import Tree
from oracles.pairs import ASLEEP, Pair, Panel
from oracles.table import Table
from service.learners.guarded.correctors import CORRECTORS, FIXED_PULLS, MEAN, PULL_PRIOR, VARIANCE
from service.learners.guarded.hedge import REGRET, VARIATION, WEIGHT, weight

OPEN_SEATS = 96
SAME_ADVICE = 0.9
FIXED_PRIOR = (0.01, 0.05, 0.05)
PATIENCE = 3000
PULL_WORTH = 10.0


class Seat(NamedTuple):
    """A pair on the committee."""

    pair: Pair
    since: int
    """The round at which it was seated."""
    reserved: bool = False
    """Whether it is a declared group's own seat, which it keeps however it fares."""
    follows_baseline: bool = False
    """Whether it advises what the baseline does, in place of its hypothesis."""

    @classmethod
    def for_baseline(cls, group: Group, since: int) -> "Seat":
        """The baseline's seat on a group."""
        return cls(Pair(group, Tree(0)), since, reserved=True, follows_baseline=True)


class Committee:
    """`record` has a row for each seat, and so has `pulls[MEAN or VARIANCE]` after its fixed rows."""

    def __init__(self) -> None:
        self.admitted = 0
        self.record = np.empty((0, 4))
        self.pulls = _fresh_pulls(FIXED_PRIOR)
        self._set_seats([])

    def advice(self, table: Table, baseline_actions: Ints) -> Ints:
        """`advice[row, seat]`. A baseline's seat is asleep where `baseline_actions` is."""
        advice = self._panel.advice(table)
        advice[:, self._following] = np.where(
            advice[:, self._following] == ASLEEP, ASLEEP, baseline_actions[:, None]
        )
        return advice

    def admit(self, seats: Sequence[Seat], doubts: Sequence[float]) -> None:
        """Seat pairs with a clean record. A doubt is the variance of the pair's pull on the forecast."""
        record = np.zeros((len(seats), 4))
        record[:, WEIGHT] = weight(0.0, 0.0)
        self.record = np.concatenate([self.record, record])
        self.pulls = np.concatenate([self.pulls, _fresh_pulls(doubts)], axis=1)
        self.admitted += len(seats)
        self._set_seats([*self.seats, *seats])

    def keep(self, places: Sequence[int]) -> None:
        """Dismiss all but the seats at these places."""
        self.record = self.record[list(places)]
        self.pulls = self.pulls.take([*range(FIXED_PULLS), *(FIXED_PULLS + at for at in places)], axis=1)
        self._set_seats([self.seats[at] for at in places])

    def reserve(self, pair: Pair, since: int) -> None:
        """Give a declared group's seat to its latest hypothesis. The earlier one competes for an open seat."""
        own = [at for at, s in enumerate(self.seats) if s.pair.group == pair.group and not s.follows_baseline]
        for at in own:
            self.seats[at] = self.seats[at]._replace(reserved=self.seats[at].pair == pair)
        if not any(self.seats[at].reserved for at in own):
            self.admit([Seat(pair, since, reserved=True)], [0.02])

    def novel(self, pairs: Sequence[Pair], recent: Table) -> list[int]:
        """The places of the pairs whose advice on recent rows is neither a seated pair's nor an earlier one's."""
        seated = np.delete(self._panel.advice(recent), self._following, axis=1)
        advice = np.concatenate([seated, Panel(pairs).advice(recent)], axis=1).T.astype(np.int8, order="C")
        sizes = (advice != ASLEEP).sum(axis=1)
        rivals = np.arange(len(advice)) < seated.shape[1]
        for at in range(seated.shape[1], len(advice)):
            own = advice[:, advice[at] != ASLEEP]
            union = sizes + sizes[at] - (own != ASLEEP).sum(axis=1)
            rivals[at] = not (rivals & ((own == own[at]).sum(axis=1) >= SAME_ADVICE * union)).any()
        return list(np.flatnonzero(rivals[seated.shape[1] :]).tolist())

    def make_room(self, newcomers: int, rounds: int, shares: Floats) -> None:
        """Dismiss the pairs that count for least in the vote and in the forecast, sparing the newest."""
        standing = self.record[:, REGRET] / np.sqrt(self.record[:, VARIATION] + 1)
        youth = np.array([np.exp((seat.since - rounds) / PATIENCE) for seat in self.seats])
        worth = np.maximum(standing, 0) + PULL_WORTH * self.pull(shares) + youth
        open_ = [at for at in np.argsort(-worth, kind="stable") if not self.seats[at].reserved]
        if dismissed := set(open_[max(0, OPEN_SEATS - newcomers) :]):
            self.keep([at for at in range(len(self.seats)) if at not in dismissed])

    def pull(self, shares: Floats) -> Floats:
        """How far each seat draws the forecast to its advice, with the correctors mixed in these shares."""
        pull: Floats = self.pulls[MEAN, FIXED_PULLS:] @ shares
        return pull

    def structure(self) -> Data:
        """What only a refresh changes."""
        return {"seats": [[seat.pair.to_data(), *seat[1:]] for seat in self.seats], "admitted": self.admitted}

    def load_structure(self, data: Data) -> None:
        """The inverse of `structure`."""
        self.admitted = data["admitted"]
        self._set_seats([Seat(Pair.from_data(pair), *rest) for pair, *rest in data["seats"]])

    def _set_seats(self, seats: list[Seat]) -> None:
        self.seats = seats
        self._panel = Panel([seat.pair for seat in seats])
        self._following = np.flatnonzero([seat.follows_baseline for seat in seats])


def _fresh_pulls(doubts: Sequence[float]) -> Floats:
    pulls = np.zeros((2, len(doubts), len(CORRECTORS)))
    pulls[VARIANCE] = np.outer(doubts, CORRECTORS[:, PULL_PRIOR])
    return pulls
