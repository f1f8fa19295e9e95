"""The claim that other actions would have lost less than those that were served."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import log
from typing import ClassVar

import numpy as np

from oracles.arrays import Data, Floats, Values
from oracles.losses.costs import CostMatrix, stake_units
from service.evidence.wealth import Bets
from service.tasks.failure import Description, Failure, Kind, Totals, amount, counted
from service.tasks.labels import Labels
from service.tasks.outcomes import Outcomes

TOLERANCE = 0.1
"""A rule's gains count this much less, and its losses this much more, so that a near tie is no incident."""
_STAKES = np.array([0.07, 0.2, 0.5, 0.85])


def advantage_bets(advantages: Floats, stakes: Floats) -> Bets:
    """Each stakes a share of its wealth on a rule's advantage, which is at least −1."""
    factors = 1 + advantages[:, None] * stakes
    return Bets(factors, np.broadcast_to(1 - stakes, factors.shape))


@dataclass(frozen=True)
class Regret(Failure):
    """Where the action a was served, `better[a]` would have lost less."""

    kind: ClassVar[Kind] = "regret"
    better: tuple[int, ...]
    actions: Labels = field(compare=False)
    costs: CostMatrix = field(compare=False)
    free: tuple[int, ...] = field(compare=False)
    """The actions that it may change to."""

    def event(self, rounds: Outcomes) -> tuple[Floats, Values]:
        served = self.costs.of(rounds.served, rounds.labels, rounds.amounts)
        return served - self._saved(rounds), served

    def bets(self, rounds: Outcomes) -> Bets:
        saved, downsides = self._saved(rounds), -self._savings.by_row(rounds.amounts).min(axis=(1, 2))
        advantages = (saved - TOLERANCE * np.abs(saved)) / ((1 + TOLERANCE) * stake_units(downsides.clip(0)))
        return advantage_bets(advantages, _STAKES)

    def leads(self, gains: Floats, rng: np.random.Generator) -> list[Floats]:
        """A bold bet's gains with a timid one's losses, so that good rounds before the failure hide less."""
        return [np.maximum(gains[:, -1], gains[:, -2])]

    def price(self) -> float:
        size, changed = len(self.actions), sum(new != old for old, new in enumerate(self.better))
        return log(3) if size == 2 else max(changed, 1) * log(2 * size * (size - 1))

    def severity(self, rounds: Outcomes, weights: Floats) -> float:
        return max(float(np.average(self._saved(rounds), weights=weights)), 0.0) if len(rounds) else 0.0

    def recovery(self, rounds: Outcomes, severity: float) -> Floats:
        """A bet that the mean regret is under half of what it was."""
        upsides = np.maximum(self._savings.by_row(rounds.amounts).max(axis=(1, 2)), severity)
        return np.log1p(0.5 * (severity / 2 - self._saved(rounds)) / stake_units(upsides))

    def refitted(self, rounds: Outcomes) -> "Regret":
        each, count = self.costs.of_each_action(rounds.labels, rounds.amounts), len(self.actions)
        each, served = (
            rounds.weights[:, None] * (each - each.min(axis=1, keepdims=True)),
            rounds.served.astype(np.intp),
        )
        losses = np.column_stack([np.bincount(served, own, count) for own in each.T]).astype(np.float64)
        losses[~np.eye(count, dtype=bool) & ~np.isin(np.arange(count), self.free)] = np.inf
        is_better = losses.min(axis=1) < (1 - 2 * TOLERANCE) * losses.diagonal()
        better = np.where(is_better, losses.argmin(axis=1), np.arange(len(losses)))
        return replace(self, better=tuple(better.tolist())) if is_better.any() else self

    def describe(self, totals: Totals) -> Description:
        texts, swaps = self.actions.texts, enumerate(self.better)
        rule = " and ".join(f"{texts[new]} instead of {texts[old]}" for old, new in swaps if new != old)
        lost = f"a loss of {amount(totals.observed)}"
        if self.costs == CostMatrix(1 - np.eye(len(texts))):
            lost = counted(totals.observed, "mistake")
        words = f"{lost} in {totals.size}, against {amount(totals.expected)} by choosing {rule}"
        return Description(words, totals.observed - totals.expected, rule=rule)

    def to_data(self) -> Data:
        return {"better": self.better}

    @cached_property
    def _savings(self) -> CostMatrix:
        """What the better action saves, by served action and label."""
        better = np.append(self.better, np.arange(len(self.better), len(self.costs)))
        return CostMatrix(
            self.costs.matrix - self.costs.matrix[better], self.costs.per - self.costs.per[:, better]
        )

    def _saved(self, rounds: Outcomes) -> Floats:
        return self._savings.of(rounds.served, rounds.labels, rounds.amounts)
