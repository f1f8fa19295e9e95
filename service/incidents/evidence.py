"""How sure it is that a group is failing *now*, and since when.

The audit's bets all start at the first round, so a good past hides a bad present. Here each round starts new
bets with a little new wealth (the Shiryaev-Roberts rule), shared among the groups as in the audit. While
nothing is wrong, the chance that a claim reaches 1 within n rounds is at most n / `ROUNDS_PER_FALSE_ALARM`,
and the evidence that a failure needs does not grow with the service's age.
"""

from collections.abc import Iterable
from dataclasses import replace
from math import inf, log
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints
from service.audit.candidates import Conjunction
from service.features.moments import write_moment
from service.incidents.failures import Failure, WrongRisk
from service.incidents.incident import Incident
from service.incidents.window import Recent

ROUNDS_PER_FALSE_ALARM = 1_000_000

_KINDS = 2


class Case(NamedTuple):
    """A claim about a group, weighed on some recent rounds."""

    group: Conjunction
    failure: Failure
    wealth: float
    """Its logarithm, with all but the group's own price paid. It is shown once it exceeds that price."""
    start: int
    """The row at which the failure is estimated to have begun."""
    bet: int
    """The one that has won most."""


def weigh(recent: Recent, group: Conjunction, failure: Failure) -> Case:
    """On the rounds that are counted."""
    rows, loss = np.flatnonzero(recent.holds(group) & recent.counted), recent.settings.action_loss
    if not len(rows):
        return Case(group, failure, -inf, 0, 0)
    starts = np.diff(rows, prepend=-1)  # the bets from the rounds between two of the group's are alike
    gains = failure.gains(recent.outcomes.take(rows), loss)
    shares, most = _shares(gains, starts)
    wealth = most + log(shares.sum() / (shares.shape[1] * _KINDS * ROUNDS_PER_FALSE_ALARM))
    start, bet = int(rows[_median(shares, gains)]), int(shares.sum(axis=0).argmax())
    return Case(group, failure, wealth - failure.price(len(recent.settings.labels)), start, bet)


def beginning(recent: Recent, case: Case) -> Data:
    """The moment. Its time is estimated in the order of time, since labels may come in another."""
    rows = np.flatnonzero(recent.holds(case.group) & recent.counted)
    times, moment = recent.outcomes["time"][rows], recent.moment(case.start)
    if not len(rows) or np.isnan(times).any() or (np.diff(times) >= 0).all():
        return moment
    rounds = recent.outcomes.take(rows[np.argsort(times, kind="stable")])
    gains = case.failure.gains(rounds, recent.settings.action_loss)
    shares, _ = _shares(gains, np.ones(len(rows), int))
    return moment | {"time": write_moment(rounds["time"][_median(shares, gains)])}


def unexplained(recent: Recent, incidents: Iterable[Incident], kind: str) -> Recent:
    """The rounds as they would be without these incidents, for a claim of some kind.

    An open incident in risk has its forecasts mended, so that a worse group inside it can still be seen.
    The rounds of any other are not counted.
    """
    outcomes, counted = (
        recent.outcomes.amendable(),
        recent.counted.copy(),
    )
    for incident in incidents:
        if incident.resolved and incident.resolved["round"] <= recent.first:
            continue
        if kind == "risk" and isinstance(incident.failure, WrongRisk) and not incident.resolved:
            incident.failure.correct(outcomes, incident.rows(recent))
        else:
            counted &= ~incident.rows(recent)
    return replace(recent, outcomes=outcomes, counted=counted)


def _shares(gains: Floats, starts: Ints) -> tuple[Floats, float]:
    """The wealth of each bet from each row on, over the largest; and the logarithm of that."""
    won = np.cumsum(gains[::-1], axis=0)[::-1]
    most = float(won.max())
    return np.exp(np.maximum(won - most, -60)) * starts[:, None], most


def _median(shares: Floats, gains: Floats) -> int:
    """Of the rows at which it may have begun. A round in which no bet was at stake is not one."""
    running = (shares.sum(axis=1) * (gains[:, 0] != 0)).cumsum()
    return int(np.searchsorted(running, running[-1] / 2))
