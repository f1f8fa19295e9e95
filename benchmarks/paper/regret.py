"""The worst group's regret against T, on three kinds of stream."""

import re
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.page import COLOURS, Page
from benchmarks.paper.playing import exponent, learn
from service.learners.learner import Learner
from service.model.rounds import Round
from service.model.settings import ModelSettings

CHECKPOINTS = np.geomspace(256, 4096, 9).round().astype(int)
SEEDS = 3
BLOCK = 16
STREAMS = ("i.i.d.", "smooth adversarial", "transductive")
GRID = [{"u": u / 8, "v": v / 8} for u, v in product((1, 3, 5, 7), repeat=2)]
SIDES = list(product((None, "<", ">="), repeat=2))
"""G: everyone, the four halves of the unit square, and its four quarters."""
CHANCES = np.array([0.9, 0.1, 0.5, 0.9])
CONTESTED = 2

OFTEN = {"refresh_every": BLOCK, "oracle_calls": 8}
LEARNERS: dict[str, tuple[str, dict[str, Any]]] = {
    "ftpl": ("1/2", OFTEN),
    "gftpl": ("1/2", OFTEN),
    "list_update": ("≤ 2/3, i.i.d. only", {}),
    "amf": ("1/2", {}),
    "sleeping_experts": ("1/2", {}),
    "per_group": ("1/2", {"refresh_every": BLOCK}),
    "ftpl, default schedule": ("none", {}),
    "ftpl, ignoring groups": ("none", {"groups": [], "oracle_calls": 2}),
}


def run(page: Page) -> None:
    figure = Figure((10, 3.9), layout="constrained")
    cells = {name: [re.sub(r"^\w+", r"`\g<0>`", name)] for name in LEARNERS}
    for axes, stream in zip(figure.subplots(1, 3, sharey=True), STREAMS, strict=True):
        for name in LEARNERS:
            if name == "gftpl" and stream == "smooth adversarial":
                cells[name].append("–")
                continue
            regrets = np.mean([worst_regrets(*play(name, stream, seed)) for seed in range(SEEDS)], axis=0)
            cells[name].append(f"{exponent(CHECKPOINTS, regrets):.2f} ({regrets[-1]:.0f})")
            print(f"{stream}, {name}: {cells[name][-1]}", flush=True)
            colour = "#777777" if "ignoring" in name else COLOURS[name.split(",")[0]]
            axes.loglog(CHECKPOINTS, regrets, "--" if "," in name else "-", color=colour, label=name)
        axes.loglog(CHECKPOINTS, np.sqrt(CHECKPOINTS) / 4, ":", color="black", label="slope 1/2")
        axes.set(title=stream, xlabel="T")
        axes.set_xticks(CHECKPOINTS[::2], CHECKPOINTS[::2])
        axes.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("worst group's regret")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    page.plot(figure)
    page.table(["Learner", *STREAMS, "Theorem"], [[*cells[name], LEARNERS[name][0]] for name in LEARNERS])


def play(name: str, stream: str, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the labels and the mistakes of one run.

    The adversary chooses each block of rounds from the actions in all earlier ones. It sends half the rounds
    to the quarter that lately had most mistakes, and in the contested quarter it gives the opposites of the
    learner's latest actions there.
    """
    learner, rng = Learner(_settings(name, stream, seed)), np.random.default_rng(seed)
    mistakes, latest, blocks = np.zeros(4), np.zeros(1, int), []
    for _ in range(CHECKPOINTS[-1] // BLOCK):
        quarters = rng.integers(4, size=BLOCK)
        if stream != "i.i.d.":
            quarters[rng.random(BLOCK) < 0.5] = mistakes.argmax()
        labels, contested = (rng.random(BLOCK) < CHANCES[quarters]).astype(int), quarters == CONTESTED
        if stream != "i.i.d.":
            labels[contested] = 1 - np.resize(latest, contested.sum())
        within = (
            rng.random((BLOCK, 2)) if stream == "smooth adversarial" else rng.choice([0.25, 0.75], (BLOCK, 2))
        )
        points = (np.column_stack(divmod(quarters, 2)) + within) / 2
        rounds = [Round({"u": u, "v": v}, int(y)) for (u, v), y in zip(points.tolist(), labels, strict=True)]
        actions = np.array(learn(learner, rounds))
        latest = actions[contested] if contested.any() else latest
        mistakes = 0.8 * mistakes + np.bincount(quarters, actions != labels, 4)
        blocks.append(np.column_stack([points, labels, actions != labels]))
    table = np.concatenate(blocks)
    return table[:, :2], table[:, 2], table[:, 3]


def worst_regrets(points: np.ndarray, labels: np.ndarray, losses: np.ndarray) -> list[float]:
    """At each checkpoint, the most regret of any group to its best stump, by brute force."""
    halves = {None: np.ones(points.shape, bool), "<": points < 0.5, ">=": points >= 0.5}
    groups = [np.flatnonzero(halves[u][:, 0] & halves[v][:, 1]) for u, v in SIDES]
    return [
        max(
            losses[rows].sum() - _best_stump(points[rows], labels[rows])
            for rows in (g[g < t] for g in groups)
        )
        for t in CHECKPOINTS
    ]


def _best_stump(points: np.ndarray, labels: np.ndarray) -> float:
    best = np.inf
    for values in points.T:
        places = np.unique(values, return_inverse=True)[1]
        left = np.cumsum([np.bincount(places, labels == label) for label in (0, 1)], axis=1)
        best = min(best, (left.min(axis=0) + (left[:, -1:] - left).min(axis=0)).min())
    return float(best)


def _settings(name: str, stream: str, seed: int) -> ModelSettings:
    finite = stream != "smooth adversarial"
    wheres = [
        [{"feature": f, "op": op, "value": 0.5} for f, op in zip("uv", ops, strict=True) if op]
        for ops in SIDES
    ]
    settings = {
        "labels": [0, 1],
        "algorithm": name.split(",")[0],
        "algorithm_options": {"contexts": GRID * finite, "combine": "draw"},
        "groups": [{"where": where} for where in wheres[1:]],
        "group_class": "declared",
        "oracle": "exact" if finite else "alternating",
        "seed": seed,
    }
    return ModelSettings.model_validate(settings | LEARNERS[name][1])
