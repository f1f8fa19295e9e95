"""How far one answer is from another: in log-odds among labels, and as a difference among numbers.

A *point* is an answer in the form that a baseline has: a probability for each label, or the one number.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import exp, log
from typing import ClassVar, NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, Values
from oracles.losses.squared import bounded, tamed
from service.tasks.failure import event_words
from service.tasks.labels import Baseline, Label, in_digits

_SURE = 1e-12
_MOST_LABELS = 4


class Axis(NamedTuple):
    """How each row has moved on one output."""

    output: int
    moves: Floats
    """In log-odds, or in usual errors."""
    information: Floats
    """What a label would tell about a move of 1: twice the nats."""


class Departures(ABC):
    """What reasons, bounds, corrections and comparisons need of a task."""

    least_limit: ClassVar[float]
    """The `max_shift` that allows nothing."""
    least_reason: ClassVar[float]
    """A smaller one is shown with the rest."""
    least_jump: ClassVar[float] = 0.0
    """A baseline that moves by less has not broken, however little it varies otherwise."""
    loss_name: ClassVar[str]

    @abstractmethod
    def usual(self, labels: Values, weights: Floats) -> Baseline:
        """The answer of someone who knows no feature."""

    @abstractmethod
    def points(self, forecasts: Floats, actions: Floats) -> Floats:
        """Those of some answers."""

    @abstractmethod
    def are_graded(self, baselines: Floats) -> Bools:
        """Which can be moved by degrees. One that only names a label cannot."""

    @abstractmethod
    def subjects(self, points: Floats) -> Ints:
        """The output that each answer's reasons are about."""

    @abstractmethod
    def positions(self, points: Floats, outputs: Ints) -> Floats:
        """Each row's log-odds of its output, or its number."""

    @abstractmethod
    def limited(self, points: Floats, baselines: Floats, limit: float) -> Floats:
        """Drawn towards their baselines, as far as `max_shift` demands."""

    @abstractmethod
    def moved_to(self, forecasts: Floats, points: Floats) -> Floats:
        """The forecasts that go with other points."""

    @abstractmethod
    def are_notable(self, shifts: Floats, forecasts: Floats, changed: Bools) -> Bools:
        """Which answers someone may ask about later, so that their reasons are kept."""

    @abstractmethod
    def axes(self, points: Floats, baselines: Floats, forecasts: Floats) -> list[Axis]:
        """Those on which groups may have moved."""

    @abstractmethod
    def losses(self, points: Floats, labels: Floats) -> Floats:
        """The log loss, or the squared error."""

    @abstractmethod
    def subject(self, label: Label | None) -> str:
        """What a shift moves, in words."""

    @abstractmethod
    def words(self, shift: float, label: Label | None, digits: int = 3) -> str:
        """A shift as something to do, such as "multiply the odds of fraud by 6"."""


class OddsDepartures(Departures):
    """Among so many labels."""

    least_limit, least_reason, loss_name = 1.0, 0.005, "log loss"
    least_jump = log(2)

    def __init__(self, labels: int) -> None:
        self._labels = labels

    def usual(self, labels: Values, weights: Floats) -> Baseline:
        counts = np.bincount(labels, weights, self._labels) + 0.5
        return tuple((counts / counts.sum()).tolist())

    def points(self, forecasts: Floats, actions: Floats) -> Floats:
        return forecasts

    def are_graded(self, baselines: Floats) -> Bools:
        return np.asarray(baselines.max(axis=1) < 1)

    def subjects(self, points: Floats) -> Ints:
        return np.ones(len(points), np.int64) if points.shape[1] == 2 else points.argmax(axis=1)

    def positions(self, points: Floats, outputs: Ints) -> Floats:
        own = points[np.arange(len(points)), outputs]
        return np.asarray(np.log(np.maximum(own, _SURE) / np.maximum(points.sum(axis=1) - own, _SURE)))

    def limited(self, points: Floats, baselines: Floats, limit: float) -> Floats:
        """No ratio of two labels' probabilities moves by more, and so neither do a label's odds."""
        ratios = np.log(np.maximum(points, _SURE) / np.maximum(baselines, _SURE))
        reach, most = np.ptp(ratios, axis=1, keepdims=True), np.log(limit)
        drawn = baselines * np.exp(ratios * most / np.maximum(reach, _SURE).clip(most))
        drawn = drawn / drawn.sum(axis=1, keepdims=True) if most else baselines
        return np.where(reach > most, drawn, points)

    def moved_to(self, forecasts: Floats, points: Floats) -> Floats:
        return points

    def are_notable(self, shifts: Floats, forecasts: Floats, changed: Bools) -> Bools:
        return np.asarray(changed | (np.abs(shifts) >= 1))

    def axes(self, points: Floats, baselines: Floats, forecasts: Floats) -> list[Axis]:
        by_change = np.argsort(-np.abs(points - baselines).sum(axis=0), kind="stable")
        axes, middle = [], (points + baselines) / 2
        for label in [1] if self._labels == 2 else by_change[:_MOST_LABELS].tolist():
            own = np.full(len(points), label)
            moves = (self.positions(points, own) - self.positions(baselines, own)).clip(-5, 5)
            axes.append(Axis(label, moves, middle[:, label] * (1 - middle[:, label])))
        return axes

    def losses(self, points: Floats, labels: Floats) -> Floats:
        return -np.log(np.maximum(points[np.arange(len(points)), labels.astype(np.int64)], _SURE))

    def subject(self, label: Label | None) -> str:
        return f"the odds of {event_words(label)}"

    def words(self, shift: float, label: Label | None, digits: int = 3) -> str:
        factor = exp(abs(shift))
        size = in_digits(factor, digits if factor < 1.5 else 2)
        if size == "1":
            return f"{'barely change' if shift else 'keep'} {self.subject(label)}"
        return f"{'multiply' if shift > 0 else 'divide'} {self.subject(label)} by {size}"


class NumberDepartures(Departures):
    """A forecast is an interval's two ends and its spread."""

    least_limit, least_reason, loss_name = 0.0, 0.0, "squared error"

    def usual(self, labels: Values, weights: Floats) -> Baseline:
        return float(np.average(tamed(labels), weights=weights)) if len(labels) else 0.0

    def points(self, forecasts: Floats, actions: Floats) -> Floats:
        return actions[:, None]

    def are_graded(self, baselines: Floats) -> Bools:
        return ~np.isnan(baselines[:, 0])

    def subjects(self, points: Floats) -> Ints:
        return np.zeros(len(points), np.int64)

    def positions(self, points: Floats, outputs: Ints) -> Floats:
        return bounded(points[:, 0])

    def limited(self, points: Floats, baselines: Floats, limit: float) -> Floats:
        return points.clip(baselines - limit, baselines + limit)

    def moved_to(self, forecasts: Floats, points: Floats) -> Floats:
        """Each interval is widened to hold its point."""
        low, high, spread = forecasts.T
        return np.column_stack([np.minimum(low, points[:, 0]), np.maximum(high, points[:, 0]), spread])

    def are_notable(self, shifts: Floats, forecasts: Floats, changed: Bools) -> Bools:
        return np.asarray(np.abs(shifts) > forecasts[:, 2] / 2)

    def axes(self, points: Floats, baselines: Floats, forecasts: Floats) -> list[Axis]:
        moves = bounded(points[:, 0]) - bounded(baselines[:, 0])
        unit = float(np.median(forecasts[:, 2])) or float(np.abs(moves).mean()) or 1.0
        return [Axis(0, (moves / unit).clip(-20, 20), np.ones(len(moves)))]

    def losses(self, points: Floats, labels: Floats) -> Floats:
        return np.asarray((bounded(points[:, 0]) - bounded(labels)) ** 2)

    def subject(self, label: Label | None) -> str:
        return "the forecast"

    def words(self, shift: float, label: Label | None, digits: int = 3) -> str:
        if not shift:
            return "keep the forecast"
        size = in_digits(float(f"{abs(shift):.{digits}g}"), digits)
        return f"{'raise' if shift > 0 else 'lower'} the forecast by {size}"


def as_baseline(point: Sequence[float]) -> Baseline:
    """One point, as a client would have sent it."""
    return tuple(point) if len(point) > 1 else point[0]
