"""One pass over a group's rounds: its losses over time, and its counts by action and label."""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, Records, Values, kernel
from service.audit.history import Span


class Sums(NamedTuple):
    """Each is a running sum over a group's rounds, read at the span's checkpoints."""

    rounds: Floats
    loss: Floats
    best_loss: Floats
    learner_loss: Floats
    baseline_rounds: Floats
    baseline_loss: Floats
    saved: Floats


def running_sums(span: Span, rows: Ints, ruled: Values) -> Sums:
    """The sums over a group's ascending `rows`, where the best rule plays `ruled[row]`."""
    ends = span.checkpoints
    sums = np.zeros((len(Sums._fields), len(ends)))
    _sum(rows, ends, span.outcomes.records, ruled, span.matrix, Sums(*sums))
    return Sums(*sums.cumsum(axis=1))


def confusion(span: Span, rows: Ints) -> Ints:
    """How many of the rows had each served action and label."""
    size = len(span.matrix)
    kinds = span.outcomes["served"][rows] * np.intp(size) + span.outcomes["label"][rows]
    return np.bincount(kinds, minlength=size * size).reshape(size, size)


def errors(span: Span, rows: Ints) -> dict[str, float]:
    """Under regression, the means over some rows that a report gives."""
    own = span.outcomes.take(rows)
    (low, high, _), misses = own.forecasts.T, own["served"] - own["label"]
    covered = (low <= own["label"]) & (own["label"] <= high)
    return (
        {"bias": misses.mean(), "coverage": covered.mean(), "width": (high - low).mean()} if len(rows) else {}
    )


@kernel
def cost(matrix: Floats, action: float, label: float) -> float:
    """By a matrix of costs, or with an empty one, in squared error."""
    return float(matrix[int(action), int(label)] if matrix.size else (action - label) ** 2)


@kernel
def sum_over(mask: Bools, values: Floats) -> tuple[float, int]:
    """The sum of a group's values, and their number. `@` would wake BLAS's threads for each."""
    total, count = 0.0, 0
    for row in range(len(mask)):
        total += values[row] * mask[row]
        count += mask[row]
    return total, count


@kernel
def _sum(rows: Ints, ends: Ints, outcomes: Records, ruled: Values, loss: Floats, sums: Sums) -> None:
    step = 0
    for row in rows:
        while row >= ends[step]:
            step += 1
        label, baseline = outcomes[row]["label"], outcomes[row]["baseline"]
        served = cost(loss, outcomes[row]["served"], label)
        sums.rounds[step] += 1
        sums.loss[step] += served
        sums.best_loss[step] += cost(loss, ruled[row], label)
        sums.learner_loss[step] += cost(loss, outcomes[row]["played"], label)
        if baseline >= (0 if loss.size else -np.inf):
            sums.baseline_rounds[step] += 1
            sums.baseline_loss[step] += cost(loss, baseline, label)
            sums.saved[step] += cost(loss, baseline, label) - served
