"""The paper's protocol on one core: a context, a mix, an action, a label, and a refresh when one is due."""

import numpy as np

from oracles.table import Context
from service.learners.jobs import run_job
from service.learners.learner import Learner
from service.model.rounds import Round


def learn(learner: Learner, rounds: list[Round]) -> list[int]:
    """The learner's actions."""
    actions: list[int] = []
    while len(actions) < len(rounds):
        actions += learner.learn(rounds[len(actions) : len(actions) + learner.until_refresh()])
        if not learner.until_refresh():
            learner.adopt([run_job(job) for job in learner.plan_refresh()])
    return actions


def exponent(sizes: np.ndarray, regrets: np.ndarray) -> float:
    """The slope of the least-squares line on a log-log plot."""
    return float(np.polyfit(np.log(sizes), np.log(np.maximum(regrets, 1)), 1)[0])


def categorical_rounds(values: list[int], size: int, rng: np.random.Generator) -> list[Round]:
    """Features with so many values each. The last decides the label, the other way round in two subgroups."""
    codes = rng.integers(values, size=(size, len(values)))
    reversed_ = (codes[:, 0] == 0) ^ ((codes[:, 1] == 0) & (codes[:, 2] != 0))
    labels = (codes[:, -1] == 0) ^ reversed_ ^ (rng.random(size) < 0.1)
    contexts: list[Context] = [{f"f{j:02}": f"v{code}" for j, code in enumerate(row)} for row in codes]
    return [Round(context, int(label)) for context, label in zip(contexts, labels, strict=True)]
