"""The compiled loop that adds trees until held-out rows stop improving, in log loss or in squared error.

It is one call, so that it runs beside other threads from start to end.
"""

from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Ints, Records, kernel
from oracles.boosting.grow import SPLIT, Growth, grow

MOST_TREES, PATIENCE = 250, 12

SAMPLED_BELOW, LEAST_CHANCE = 0.1, 0.125
"""A row whose label is already forecast to within this tells a tree little. So each tree takes only a
sample of such rows, and weights them to stand for the others."""

_GOLDEN = 0.6180339887498949


class Boosting(NamedTuple):
    """Trees, each with room for the most leaves."""

    leaves: Ints
    splits: Records
    children: Ints
    values: Floats


@kernel
def boost(
    growth: Growth, labels: Floats, start: Floats, is_number: bool, share: float, seed: int
) -> tuple[int, Boosting]:
    """How many trees to keep, and the trees. Each node is offered about a `share` of the columns.

    For classes it holds the exponential of each score, which a leaf multiplies. One score is the second
    label's, against the first's.
    """
    leaves, columns, outputs = growth.leaves, len(growth.rows.codes), len(start)
    trees = Boosting(
        np.zeros(MOST_TREES, np.int64),
        np.zeros((MOST_TREES, leaves - 1), SPLIT),
        np.zeros((MOST_TREES, leaves - 1, 2), np.int64),
        np.zeros((MOST_TREES, leaves, outputs)),
    )
    held, slopes = np.empty((len(labels), outputs)), np.zeros((len(labels), 2 * outputs))
    for row in range(len(labels)):
        for k in range(outputs):
            held[row, k] = start[k] if is_number else np.exp(start[k])
    offered, state = np.empty((2 * leaves, columns), np.bool_), np.full(1, seed, np.uint64)
    kept, least = 0, _derive(held, labels, is_number, growth.rows.held_out, state, slopes)
    for tree in range(MOST_TREES if columns else 0):
        if tree >= kept + PATIENCE:
            break
        for node in range(2 * leaves):
            for on in range(columns):
                offered[node, on] = _random(state) < share
        grown = grow(growth, offered, slopes, trees.splits[tree], trees.children[tree], trees.values[tree])
        trees.leaves[tree] = grown.leaves
        for leaf in range(grown.leaves):
            for k in range(outputs):
                value = trees.values[tree, leaf, k]
                factor, shift = (1.0, value) if is_number else (np.exp(value), 0.0)
                for row in grown.order[grown.spans[leaf, 0] : grown.spans[leaf, 1]]:
                    held[row, k] = held[row, k] * factor + shift
        loss = _derive(held, labels, is_number, growth.rows.held_out, state, slopes)
        if loss < least:
            kept, least = tree + 1, loss
    return kept, trees


@kernel
def _random(state: Ints) -> float:
    """The next number in [0, 1) of Knuth's linear congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(state[0] >> np.uint64(32)) * 2.0**-32)


@kernel
def _derive(
    held: Floats, labels: Floats, is_number: bool, held_out: int, state: Ints, slopes: Floats
) -> float:
    """Fill in the gradients and curvatures of the rows that the next tree is fitted to.

    Gives the loss of the held-out rows.
    """
    outputs, first, scores, flat = held.shape[1], _random(state), held.reshape(-1), slopes.reshape(-1)
    if is_number:
        for row in range(held_out):
            flat[2 * row], flat[2 * row + 1] = scores[row] - labels[row], 1.0
    elif outputs == 1:
        for row in range(held_out):
            p = scores[row] / (1 + scores[row])
            weight = _weight(abs(p - labels[row]), first + row * _GOLDEN)
            flat[2 * row], flat[2 * row + 1] = weight * (p - labels[row]), weight * (p * (1 - p) + 1e-16)
    loss = 0.0
    for row in range(held_out if outputs == 1 else 0, len(labels)):
        if is_number:
            loss += (scores[row] - labels[row]) ** 2
            continue
        total, label = 1.0 * (outputs == 1), int(labels[row]) - (outputs == 1)
        for k in range(outputs):
            total += held[row, k]
        right = (held[row, label] if label >= 0 else 1.0) / total
        if row >= held_out:
            loss -= np.log(right + 1e-9)
            continue
        weight = _weight(1 - right, first + row * _GOLDEN)
        for k in range(outputs):
            p = held[row, k] / total
            slopes[row, 2 * k], slopes[row, 2 * k + 1] = (
                weight * (p - (label == k)),
                weight * (p * (1 - p) + 1e-16),
            )
    return loss


@kernel
def _weight(miss: float, turns: float) -> float:
    """How many rows one stands for, or 0. The fraction of `turns` is its draw."""
    chance = min(max(miss * (1 / SAMPLED_BELOW), LEAST_CHANCE), 1.0)
    return float((turns - np.floor(turns) < chance) / chance)
