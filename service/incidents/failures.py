"""The ways in which a group can fail. Each is a few bets, which win only while it is failing."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import exp, log
from typing import ClassVar, Literal

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints
from oracles.losses.costs import CostMatrix
from oracles.losses.squared import SquaredError
from service.audit import means, odds
from service.audit.outcomes import NumberOutcomes, Outcomes
from service.learners.regression.scale import tamed

Kind = Literal["regret", "risk"]
ActionLoss = CostMatrix | SquaredError

REGRET_TOLERANCE = 0.1
"""A rule's gains count this much less, and its losses this much more, so that a near tie is no incident."""

_STAKES = np.array([0.07, 0.2, 0.5, 0.85])


@dataclass(frozen=True)
class Failure(ABC):
    """What is claimed of a group. Each method is given the group's own rounds."""

    kind: ClassVar[Kind]

    @abstractmethod
    def gains(self, rounds: Outcomes, loss: ActionLoss) -> Floats:
        """`gains[row, bet]`, in nats. The bets go from mild failures to gross ones."""

    @abstractmethod
    def hints(self, rounds: Outcomes, loss: ActionLoss, rng: np.random.Generator) -> list[Floats]:
        """Each round's gain, about in nats, for a search that does not know when the failure began."""

    @abstractmethod
    def price(self, labels: int) -> float:
        """Of this claim among those of its kind."""

    @abstractmethod
    def severity(self, rounds: Outcomes, loss: ActionLoss) -> float:
        """A cautious estimate of how bad it is, for `recovery`."""

    @abstractmethod
    def recovery(self, rounds: Outcomes, loss: ActionLoss, severity: float) -> Floats:
        """Each round's evidence, in nats, that the group is now served well and not as badly as that."""

    @abstractmethod
    def totals(self, rounds: Outcomes, loss: ActionLoss) -> Floats:
        """The rounds, what was observed in them, and what should have been."""

    def refitted(self, rounds: Outcomes, loss: ActionLoss) -> "Failure":
        """The like claim that suits these rounds best."""
        return self

    def to_data(self) -> Data:
        """Plain data."""
        return vars(self)


@dataclass(frozen=True)
class WrongRisk(Failure):
    """A label comes more often than forecast if `up`, and else less often."""

    kind: ClassVar[Kind] = "risk"
    label: int
    up: bool

    def gains(self, rounds: Outcomes, loss: ActionLoss) -> Floats:
        return rounds.gains(self.label, self.up)

    def hints(self, rounds: Outcomes, loss: ActionLoss, rng: np.random.Generator) -> list[Floats]:
        mild_and_gross = [rng.integers(2), 2 + rng.integers(2)]
        return list(self.gains(rounds, loss).T[mild_and_gross])

    def price(self, labels: int) -> float:
        return log(2 * labels if labels > 2 else 2)

    def severity(self, rounds: Outcomes, loss: ActionLoss) -> float:
        forecast, came = rounds.event(self.label)
        factor, error = odds.fitted_factor(forecast[rounds.has_forecast], came[rounds.has_forecast])
        sign = 1 if self.up else -1
        size = np.clip(exp(sign * log(factor) - error), odds.TOLERANCE**2, odds.FACTORS[-1])
        return float(size**sign)

    def recovery(self, rounds: Outcomes, loss: ActionLoss, severity: float) -> Floats:
        return odds.odds_gains(*rounds.event(self.label), np.ones(1), severity)[:, 0]

    def totals(self, rounds: Outcomes, loss: ActionLoss) -> Floats:
        forecast, came = rounds.event(self.label)
        return np.array([rounds.has_forecast.sum(), came.sum(), forecast.sum()])

    def correct(self, rounds: Outcomes, rows: Bools) -> None:
        """Change the forecasts of some rows by the factor that fits them, as if this failure were mended."""
        at = np.flatnonzero(rows & rounds.has_forecast)
        forecast, came = rounds.take(at).event(self.label)
        mended, others = (
            odds.scaled(forecast, odds.fitted_factor(forecast, came)[0]),
            rounds.forecasts[at] + 1e-9,
        )
        others[:, self.label] = 0
        others *= ((1 - mended) / others.sum(axis=1))[:, None]
        others[:, self.label] = mended
        rounds.forecasts[at] = others


@dataclass(frozen=True)
class WrongMean(WrongRisk):
    """Under regression: the labels are higher than forecast if `up`, and else lower."""

    label: int = 0
    up: bool = True

    def to_data(self) -> Data:
        return {"mean": True, "up": self.up}

    def severity(self, rounds: Outcomes, loss: ActionLoss) -> float:
        """In spreads."""
        assert isinstance(rounds, NumberOutcomes)
        sign, count = 1 if self.up else -1, max(len(rounds), 1)
        return sign * float(
            np.clip(sign * rounds.errors.sum() / count - count**-0.5, 2 * means.TOLERANCE, 2.0)
        )

    def recovery(self, rounds: Outcomes, loss: ActionLoss, severity: float) -> Floats:
        assert isinstance(rounds, NumberOutcomes)
        return np.asarray(severity * (severity / 2 - rounds.errors.clip(-3, 3)) * rounds.has_forecast)

    def correct(self, rounds: Outcomes, rows: Bools) -> None:
        if len(at := np.flatnonzero(rows & rounds.has_forecast)):
            rounds["served"][at] += tamed(rounds["label"][at] - rounds["served"][at]).mean()


@dataclass(frozen=True)
class Regret(Failure):
    """Where the action a was served, `better[a]` would have lost less."""

    kind: ClassVar[Kind] = "regret"
    better: tuple[int, ...]

    def gains(self, rounds: Outcomes, loss: ActionLoss) -> Floats:
        loss = _costs(loss)
        saved, downside = self._saved(rounds, loss), -self._table(loss).min()
        scaled = (saved - REGRET_TOLERANCE * np.abs(saved)) / (
            (1 + REGRET_TOLERANCE) * downside or loss.range
        )
        return np.asarray(np.log1p(scaled[:, None] * _STAKES))

    def hints(self, rounds: Outcomes, loss: ActionLoss, rng: np.random.Generator) -> list[Floats]:
        """A bold bet's gains with a timid one's losses, so that good rounds before the failure hide less."""
        gains = self.gains(rounds, loss)
        return [np.maximum(gains[:, -1], gains[:, -2])]

    def price(self, labels: int) -> float:
        changed = sum(action != own for own, action in enumerate(self.better))
        return log(3) if labels == 2 else max(changed, 1) * log(2 * labels * (labels - 1))

    def severity(self, rounds: Outcomes, loss: ActionLoss) -> float:
        return max(float(self._saved(rounds, loss).mean()), 0.0) if len(rounds) else 0.0

    def recovery(self, rounds: Outcomes, loss: ActionLoss, severity: float) -> Floats:
        """A bet that the mean regret is under half of what it was."""
        upside = max(float(self._table(loss).max()), severity) or _costs(loss).range
        return np.log1p(0.5 * (severity / 2 - self._saved(rounds, loss)) / upside)

    def totals(self, rounds: Outcomes, loss: ActionLoss) -> Floats:
        served = loss.of(rounds["served"], rounds["label"]).sum()
        return np.array([len(rounds), served, served - self._saved(rounds, loss).sum()])

    def refitted(self, rounds: Outcomes, loss: ActionLoss) -> "Regret":
        loss = _costs(loss)
        counts = np.zeros(loss.matrix.shape)
        np.add.at(counts, (rounds["served"], rounds["label"]), 1)
        costs, own = counts @ loss.excess.T, np.arange(len(loss))
        is_better = costs.min(axis=1) < (1 - 2 * REGRET_TOLERANCE) * costs[own, own]
        return (
            Regret(tuple(np.where(is_better, costs.argmin(axis=1), own).tolist()))
            if is_better.any()
            else self
        )

    def _table(self, loss: ActionLoss) -> Floats:
        """What the better action saves, by served action and label."""
        loss = _costs(loss)
        better: Ints = np.append(self.better, np.arange(len(self.better), len(loss)))
        return np.asarray(loss.matrix - loss.matrix[better])

    def _saved(self, rounds: Outcomes, loss: ActionLoss) -> Floats:
        return np.asarray(self._table(loss)[rounds["served"], rounds["label"]])


def _costs(loss: ActionLoss) -> CostMatrix:
    assert isinstance(loss, CostMatrix)  # `Regret` is never claimed of numbers
    return loss


def failure_from_data(data: Data) -> Failure:
    """The inverse of `to_data`."""
    if "better" in data:
        return Regret(tuple(data["better"]))
    return WrongMean(up=data["up"]) if data.get("mean") else WrongRisk(**data)
