"""A challenger against the baseline: overall, and on each group where one of them is shown to be better.

The quantity is the challenger's loss less the baseline's. Half of the 5% of false alarms goes to the groups
on which the two models disagree. Those are found without the labels, so they pay no price for their names.
The other half goes to any group, at the one price of naming it.
"""

from collections.abc import Sequence
from math import log

import numpy as np

from oracles.arrays import Bools, Data, Floats
from oracles.groups.base import Conjunction
from service.audit.differences import Compared
from service.audit.discovery import overlap
from service.audit.verdict import margin
from service.evidence.wealth import Bets, Weighing, wealth
from service.features.reader import FeatureReader
from service.model.rounds import Round
from service.model.settings import ModelSettings
from service.model.window import MOST_ROUNDS
from service.tasks.base import rounded
from service.tasks.failure import counted
from service.tasks.labels import in_digits

LATEST = MOST_ROUNDS
_THRESHOLD = log(2 * 2 / 0.05)
"""For two ways to find a group, and two models that it may favour."""
_DISAGREEMENTS, _SEARCHED, _SAME_GROUP = 6, 3, 0.5
_STAKES, _CAPPED = np.array([0.1, 0.25, 0.5, 0.9]), 0.99


def challengers_of(rounds: Sequence[Round]) -> list[str]:
    """Those that stand beside a baseline, the latest first."""
    compared = (own for own in reversed(rounds) if own.baseline is not None)
    return list(dict.fromkeys(name for own in compared for name in own.challengers or ()))


def compare(settings: ModelSettings, reader: FeatureReader, rounds: Sequence[Round], name: str) -> Data:
    """On the labelled rounds in which both gave probabilities, or numbers."""
    task, departures = settings.resolved_task, settings.resolved_task.departures
    baselines = task.baselines([own.baseline for own in rounds])
    theirs = task.baselines([(own.challengers or {}).get(name) for own in rounds])
    rows = np.flatnonzero(departures.are_graded(baselines) & departures.are_graded(theirs))
    if not len(rows):
        words = f"No labelled round has probabilities, or a number, from both {name} and the baseline."
        nothing: Data = {"difference": None, "interval": None, "worse_on": [], "better_on": []}
        return {"challenger": name, "rounds": 0, **nothing, "summary": words}
    compared = Compared(settings, reader, [rounds[row].context for row in rows.tolist()])
    rows = rows[compared.rows]
    labels, weights = np.array(
        [(rounds[row].label, rounds[row].weight) for row in rows.tolist()], np.float64
    ).T
    baselines, theirs = baselines[rows], theirs[rows]
    differences = departures.losses(theirs, labels) - departures.losses(baselines, labels)
    weighing = Weighing.of(weights, lambda: np.abs(differences) / (np.abs(differences).max() or 1))

    disputed = compared.moved(departures.axes(theirs, baselines, np.zeros((len(rows), 3))), _DISAGREEMENTS)
    shown: list[tuple[float, int, Conjunction]] = []
    for sign in 1, -1:
        gains = np.log(_factors(sign * differences, np.ones(len(rows), bool), weights, weighing))
        prices = {
            group: compared.prices.group(group.conditions)
            for group in compared.best(gains[:, 1:3], 0, _SEARCHED)
        }
        for group, price in (prices | dict.fromkeys(disputed, log(len(disputed) or 1))).items():
            inside = compared.holds(group)
            won = wealth(_factors(sign * differences, inside, weights, weighing), np.flatnonzero(inside)).most
            if (
                group.features
                and won - price >= _THRESHOLD
                and sign * (weights * differences)[inside].sum() > 0
            ):
                shown.append((won, sign, group))
    sides: dict[int, list[Conjunction]] = {1: [], -1: []}
    for _, sign, group in sorted(shown, key=lambda own: -own[0]):
        if all(overlap(compared.holds(group), compared.holds(other)) < _SAME_GROUP for other in sides[sign]):
            sides[sign].append(group)

    def described(group: Conjunction) -> Data:
        inside = compared.holds(group)
        difference = np.average(differences[inside], weights=weights[inside])
        return compared.describe(group) | {"rounds": int(inside.sum()), "difference": rounded(difference, 6)}

    mean, reach = np.average(differences, weights=weights), margin(differences, weights) / weights.sum()
    found = {
        "challenger": name,
        "rounds": len(rows),
        "difference": rounded(mean, 9),
        "interval": [rounded(mean - reach, 9), rounded(mean + reach, 9)],
        "worse_on": [*map(described, sides[1])],
        "better_on": [*map(described, sides[-1])],
    }
    return found | {"summary": _in_words(found, departures.loss_name, bool(settings.hiding))}


def _factors(differences: Floats, inside: Bools, weights: Floats, weighing: Weighing) -> Floats:
    """Of bets that the differences are above 0, each capped both ways at what is large in the group."""
    sizes = np.abs(differences[inside])
    rare = np.quantile(sizes, _CAPPED), np.sqrt((sizes**2).mean()) * 3
    cap = max(*rare, 1e-300)
    factors = 1 + np.outer((differences / cap).clip(-1, 1), _STAKES)
    return weighing.factors(Bets(factors, np.broadcast_to(1 - _STAKES, factors.shape)), weights)


def _signed(number: float) -> str:
    return "+" * (number >= 0) + in_digits(number, 3)


def _in_words(found: Data, loss: str, has_hidden: bool) -> str:
    low, high = found["interval"]
    standing = "is better than" if high < 0 else "is worse than" if low > 0 else "is not shown to differ from"
    words = f"{found['challenger']} {standing} the baseline overall: its mean {loss} differs by "
    words += f"{_signed(found['difference'])} (95%: {_signed(low)} to {_signed(high)}), "
    words += f"on {counted(found['rounds'], 'round')}."
    worse = "; ".join(own["name"] for own in found["worse_on"])
    words += f" It is worse on {worse}." if worse else " It is not shown to be worse on any group."
    return words + " Decisions whose labels are hidden are not among those." * has_hidden
