"""A way in which a group can fail. It is a few bets, which win only while the group is failing."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from oracles.arrays import Bools, Data, Floats, Values
from oracles.conditions import spell
from service.evidence.wealth import Bets
from service.tasks.labels import Label
from service.tasks.outcomes import Outcomes

Kind = Literal["regret", "risk"]


class Totals(NamedTuple):
    """What some rounds add up to. All but the first are weighted."""

    rounds: float
    observed: float
    expected: float
    cases: float
    gap: float = 0.0
    """The observed less the expected, times what is at stake in each round, where that differs between them.
    """

    @property
    def size(self) -> str:
        """The rounds in words, or the cases that they stand for."""
        return counted(self.cases, "round" if self.cases == self.rounds else "case")


class Description(NamedTuple):
    """A failure's totals, as an incident gives them."""

    words: str
    cost: float
    label: Label | None = None
    rule: str | None = None


@dataclass(frozen=True)
class Failure(ABC):
    """What is claimed of a group. Each method is given the group's own rounds."""

    kind: ClassVar[Kind]
    digits: ClassVar[int] = 7
    """How many of the digits of its totals are sure."""

    @abstractmethod
    def bets(self, rounds: Outcomes) -> Bets:
        """They go from mild failures to gross ones."""

    @abstractmethod
    def leads(self, gains: Floats, rng: np.random.Generator) -> list[Floats]:
        """From the bets' gains in nats, those for a search that does not know when the failure began."""

    @abstractmethod
    def price(self) -> float:
        """Of this claim among those of its kind."""

    @abstractmethod
    def event(self, rounds: Outcomes) -> tuple[Floats, Values]:
        """What should have been in each round, and what was."""

    @abstractmethod
    def severity(self, rounds: Outcomes, weights: Floats) -> float:
        """A cautious estimate of how bad it is, for `recovery`. `weights` are in units of evidence."""

    @abstractmethod
    def recovery(self, rounds: Outcomes, severity: float) -> Floats:
        """Each round's evidence, in nats, that the group is now served well and not as badly as that."""

    @abstractmethod
    def describe(self, totals: Totals) -> Description:
        """For an incident."""

    @abstractmethod
    def to_data(self) -> Data:
        """Plain data, for the task's `read_failure`."""

    def totals(self, rounds: Outcomes) -> Floats:
        """The fields of `Totals`."""
        expected, observed = self.event(rounds)
        weights = rounds.weights * self.speaks_of(rounds)
        sums = [
            (weights * column).sum()
            for column in (observed, expected, 1, (observed - expected) * self.at_stake(rounds))
        ]
        return np.array([np.count_nonzero(weights), *sums])

    def at_stake(self, rounds: Outcomes) -> Floats | float:
        """For `Totals.gap`."""
        return 0.0

    def speaks_of(self, rounds: Outcomes) -> Bools:
        """The rounds in which it could show."""
        return np.ones(len(rounds), bool)

    def refitted(self, rounds: Outcomes) -> "Failure":
        """The like claim that suits these rounds best."""
        return self


@dataclass(frozen=True)
class WrongForecast(Failure):
    """What came is above its forecast if `up`, and else below."""

    kind: ClassVar[Kind] = "risk"
    up: bool

    @abstractmethod
    def mended(self, rounds: Outcomes, rows: Bools) -> Outcomes:
        """With the forecasts of some rows changed to fit them, as if this failure were put right."""

    @abstractmethod
    def grossest(self, expected: float, cases: float) -> float:
        """What the best bet should gain on each case if the failure were gross."""

    def leads(self, gains: Floats, rng: np.random.Generator) -> list[Floats]:
        mild_and_gross = [rng.integers(2), 2 + rng.integers(2)]
        return list(gains.T[mild_and_gross])

    def speaks_of(self, rounds: Outcomes) -> Bools:
        return rounds.has_forecast


def amount(number: float) -> str:
    """For a sentence."""
    return f"{number:,.0f}" if abs(number) >= 10 else f"{number:.2g}"


def counted(number: float, noun: str) -> str:
    """For a sentence."""
    return f"{number:,.0f} {noun}{'s' * (round(number) != 1)}"


def event_words(label: Label | None) -> str:
    """A label as a noun: "fraud", but "the label 1" and "the label yes"."""
    if isinstance(label, str):
        return label if len(label) > 3 else f"the label {label}"
    return f"the label {spell(label) if isinstance(label, float) else str(label).lower()}"
