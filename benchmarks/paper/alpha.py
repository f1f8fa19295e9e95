"""How far the heuristic oracles fall below `exact`, on the questions that `ftpl` really asks."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from benchmarks.page import Page
from benchmarks.paper.playing import categorical_rounds, learn
from oracles.groups.conjunctions import Conjunctions
from oracles.hypotheses.stumps import Stumps
from oracles.hypotheses.trees import Trees
from oracles.problem import Problem
from oracles.search.alternating import alternating
from oracles.search.exact import exact
from oracles.search.ternary import ternary
from service.learners.learner import Learner
from service.learners.paper.ftpl import noise
from service.learners.paper.hallucinations import Hallucinations
from service.learners.paper.job import Job
from service.model.settings import ModelSettings

VALUES = [3, 3, 4, 4, 2, 3]
ROUNDS, EVERY, QUESTIONS, SEEDS = 2000, 200, 4, 3
GROUPS = Conjunctions(depth=2)
HEURISTICS = {
    "`alternating`": (alternating, Stumps()),
    "`ternary`, stumps": (ternary, Stumps()),
    "`ternary`, trees": (ternary, Trees()),
}


def run(page: Page) -> None:
    rng, best, found = np.random.default_rng(0), [], defaultdict(list)
    for problem in (problem for seed in range(SEEDS) for problem in questions(seed)):
        best.append(problem.value(exact(problem, GROUPS, Stumps(), rng)))
        for name, (oracle, hypotheses) in HEURISTICS.items():
            found[name].append(problem.value(oracle(problem, GROUPS, hypotheses, rng)))
    figure, rows = Figure((5.6, 3.4), layout="constrained"), []
    axes = figure.subplots()
    for (name, values), style in zip(found.items(), ("-", "--", ":"), strict=True):
        alphas, shares = np.maximum(np.subtract(best, values), 0), np.minimum(np.divide(values, best), 1)
        axes.plot(np.linspace(0, 100, len(shares)), 100 * np.sort(shares), style, label=name.replace("`", ""))
        figures = f"{np.mean(alphas < 1e-6):.0%}", f"{alphas.mean():.1f}", f"{alphas.max():.1f}"
        rows.append([name, *figures, f"{shares.mean():.0%}"])
    axes.set(
        xlabel=f"% of {len(best)} oracle calls, worst first", ylabel="% of the exact optimum", ylim=(0, 103)
    )
    axes.legend(frameon=False)
    page.plot(figure)
    page.table(["Oracle", "Calls with α = 0", "Mean α", "Largest α", "Mean share of the optimum"], rows)


def questions(seed: int) -> Iterator[Problem]:
    """Perturbed histories from along one run."""
    rounds = categorical_rounds(VALUES, ROUNDS, np.random.default_rng(seed))
    settings = {"labels": [0, 1], "algorithm": "ftpl", "algorithm_options": {"conditions": GROUPS.depth}}
    learner = Learner(ModelSettings.model_validate({**settings, "seed": seed}))
    for start in range(0, ROUNDS, EVERY):
        learn(learner, rounds[start : start + EVERY])
        job = Job(learner.plan_refresh()[0])
        strength = noise(job.settings.algorithm_options, learner.rounds)
        source = Hallucinations(job.settings, job.totals, job.sample, *strength)
        yield from (source.problem(job.rng) for _ in range(QUESTIONS))
