"""Regret against T_g, for groups of very different sizes in one stream."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.page import COLOURS, Page
from benchmarks.paper.playing import exponent, learn
from service.learners.learner import Learner
from service.model.rounds import Round
from service.model.settings import ModelSettings

SIZES = 2 ** np.arange(5, 13)
CHANCES = (0.5, 0.6, 0.9)
"""How likely a group's usual label is. Which is hardest depends on the group's size, so the worst counts."""
SEEDS = 2
ALGORITHMS = ("gftpl", "amf", "sleeping_experts")


def run(page: Page) -> None:
    figure, rows = Figure((5.6, 3.6), layout="constrained"), []
    axes = figure.subplots()
    for algorithm in ALGORITHMS:
        runs = [[regrets(algorithm, chance, seed) for seed in range(SEEDS)] for chance in CHANCES]
        worst = np.mean(runs, axis=1).max(axis=0)
        axes.loglog(SIZES, worst, "o-", color=COLOURS[algorithm], label=algorithm)
        summary = f"{exponent(SIZES, worst):.2f}", f"{(worst / np.sqrt(SIZES)).max():.1f}"
        rows.append([f"`{algorithm}`", *(f"{regret:.0f}" for regret in worst), *summary])
    axes.loglog(SIZES, np.sqrt(SIZES), ":", color="black", label=r"$\sqrt{T_g}$")
    axes.set(xlabel="rounds in the group, $T_g$", ylabel="the group's regret")
    axes.set_yticks([1, 3, 10, 30, 100], [1, 3, 10, 30, 100])
    axes.set_yticks([], minor=True)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    page.plot(figure)
    page.table(["T_g", *(f"{size:,}" for size in SIZES), "Exponent", "Most regret / √T_g"], rows)


def regrets(algorithm: str, chance: float, seed: int) -> list[float]:
    """Each group's regret to its best constant. The largest has one usual label and the rest the other."""
    rng, names = np.random.default_rng(seed), [f"g{at}" for at in range(len(SIZES))]
    members = rng.permutation(np.repeat(np.arange(len(SIZES)), SIZES))
    labels = (members == len(SIZES) - 1).astype(int) ^ (rng.random(len(members)) >= chance)
    settings = {
        "labels": [0, 1],
        "algorithm": algorithm,
        "algorithm_options": {"contexts": [{"group": name} for name in names]},
        "groups": [{"where": [{"feature": "group", "op": "==", "value": name}]} for name in names],
        "group_class": "declared",
        "hypotheses": "constants",
        "oracle": "exact",
        "seed": seed,
    }
    rounds = [Round({"group": names[at]}, label) for at, label in zip(members, labels.tolist(), strict=True)]
    wrong = learn(Learner(ModelSettings.model_validate(settings)), rounds) != labels
    ones = np.bincount(members, labels)
    return list(np.bincount(members, wrong) - np.minimum(ones, SIZES - ones))
