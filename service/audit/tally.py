"""One pass over a group's rounds: its losses over time, and the counts that evidence is weighed on."""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Floats, Ints, kernel
from service.audit.history import BASELINE, LABEL, PLAYED, SERVED, Span

_STEPS = 32


class Sums(NamedTuple):
    """Each is a running sum over a group's rounds, read at the span's checkpoints."""

    rounds: Floats
    loss: Floats
    best_loss: Floats
    learner_loss: Floats
    baseline_rounds: Floats
    baseline_loss: Floats
    saved: Floats


def checkpoints(span: Span) -> Ints:
    """Evenly spaced numbers of rounds, from none to the whole span."""
    return np.unique(np.ceil(np.linspace(0, len(span), _STEPS + 1)).astype(np.int64))


def running_sums(span: Span, rows: Ints, ruled: Ints) -> Sums:
    """The sums over a group's ascending `rows`, where the best rule plays `ruled[row]`."""
    return Sums(*_sum(rows, checkpoints(span), span.outcomes, ruled, span.loss).cumsum(axis=0).T)


def contests(span: Span, rows: Ints, ruled: Ints) -> Ints:
    """How many of the rows had each served action, action of the rule, and label."""
    return _count(rows, span.outcomes, ruled, len(span.loss))


@kernel
def sum_over(mask: Bools, values: Floats) -> tuple[float, int]:
    """The sum of a group's values, and their number. `@` would wake BLAS's threads for each."""
    total, count = 0.0, 0
    for row in range(len(mask)):
        total += values[row] * mask[row]
        count += mask[row]
    return total, count


@kernel
def _sum(rows: Ints, ends: Ints, outcomes: Ints, ruled: Ints, loss: Floats) -> Floats:
    sums = np.zeros((len(ends), 7))
    step = 0
    for row in rows:
        while row >= ends[step]:
            step += 1
        label, baseline = outcomes[row, LABEL], outcomes[row, BASELINE]
        served = loss[outcomes[row, SERVED], label]
        sums[step, 0] += 1
        sums[step, 1] += served
        sums[step, 2] += loss[ruled[row], label]
        sums[step, 3] += loss[outcomes[row, PLAYED], label]
        if baseline >= 0:
            sums[step, 4] += 1
            sums[step, 5] += loss[baseline, label]
            sums[step, 6] += loss[baseline, label] - served
    return sums


@kernel
def _count(rows: Ints, outcomes: Ints, ruled: Ints, actions: int) -> Ints:
    counts = np.zeros((actions, actions, actions), np.int32)
    for row in rows:
        counts[outcomes[row, SERVED], ruled[row], outcomes[row, LABEL]] += 1
    return counts
