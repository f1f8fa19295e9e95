"""The work of a refresh, by kind: pure functions of plain data, run wherever there is a core."""

from collections.abc import Callable
from functools import cache

from oracles.arrays import Data
from oracles.enumeration import TooMany
from service.learners.classes import oracle_refusal
from service.learners.guarded.odds import search_odds
from service.learners.guarded.refit import fit_terms, fit_trees
from service.learners.guarded.search import search
from service.learners.learner import Learner
from service.learners.paper.ftpl import perturbed_leaders
from service.learners.paper.gftpl import generalised_leaders
from service.learners.paper.list_update import build_list
from service.learners.paper.per_group import fit_learners
from service.learners.paper.vocabulary import grow_vocabulary
from service.model.rounds import Round
from service.model.settings import ModelSettings

JOBS: dict[str, Callable[[Data], Data]] = {
    "guarded.search": search,
    "guarded.odds": search_odds,
    "guarded.terms": fit_terms,
    "guarded.trees": fit_trees,
    "ftpl": perturbed_leaders,
    "gftpl": generalised_leaders,
    "list_update": build_list,
    "vocabulary": grow_vocabulary,
    "per_group": fit_learners,
}


def run_job(job: Data) -> Data:
    """Do one of the jobs that `Learner.plan_refresh` returned. Doing it twice is harmless."""
    try:
        return JOBS[job["kind"]](job)
    except TooMany as error:
        raise oracle_refusal(error) from None


@cache
def warm_up(runs_jobs: bool = True) -> None:
    """Compile the default learner's kernels, or load them from disk, so that no request waits for that.

    A process that runs no jobs only needs some trees to predict with, and is spared importing scikit-learn.
    """
    learner = Learner(ModelSettings(labels=[0, 1], oracle_calls=3))
    rounds = [Round({"x": float(row % 7), "y": float(row % 3)}, row % 2) for row in range(24)]
    learner.learn(rounds)
    jobs = [job for job in learner.plan_refresh() if runs_jobs or JOBS[job["kind"]] is fit_trees]
    learner.adopt([run_job(job) for job in jobs])
    learner.learn(rounds)
