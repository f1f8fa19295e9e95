"""One pass over a group's rounds: its losses over time, and its counts by action and label."""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, Records, kernel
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


def running_sums(span: Span, rows: Ints, ruled: Ints) -> Sums:
    """The sums over a group's ascending `rows`, where the best rule plays `ruled[row]`."""
    ends = span.checkpoints
    sums = np.zeros((len(Sums._fields), len(ends)))
    _sum(rows, ends, span.outcomes.records, ruled, span.loss.matrix, Sums(*sums))
    return Sums(*sums.cumsum(axis=1))


def confusion(span: Span, rows: Ints) -> Ints:
    """How many of the rows had each served action and label."""
    size = len(span.loss)
    kinds = span.outcomes["served"][rows] * np.intp(size) + span.outcomes["label"][rows]
    return np.bincount(kinds, minlength=size * size).reshape(size, size)


@kernel
def sum_over(mask: Bools, values: Floats) -> tuple[float, int]:
    """The sum of a group's values, and their number. `@` would wake BLAS's threads for each."""
    total, count = 0.0, 0
    for row in range(len(mask)):
        total += values[row] * mask[row]
        count += mask[row]
    return total, count


@kernel
def _sum(rows: Ints, ends: Ints, outcomes: Records, ruled: Ints, loss: Floats, sums: Sums) -> None:
    step = 0
    for row in rows:
        while row >= ends[step]:
            step += 1
        label, baseline = outcomes[row]["label"], outcomes[row]["baseline"]
        served = loss[outcomes[row]["served"], label]
        sums.rounds[step] += 1
        sums.loss[step] += served
        sums.best_loss[step] += loss[ruled[row], label]
        sums.learner_loss[step] += loss[outcomes[row]["played"], label]
        if baseline >= 0:
            sums.baseline_rounds[step] += 1
            sums.baseline_loss[step] += loss[baseline, label]
            sums.saved[step] += loss[baseline, label] - served
