"""Follow the perturbed leader over G × H: the paper's algorithm for smoothed contexts."""

from math import ceil, log, sqrt

import numpy as np

from oracles.arrays import Data
from service.common import limits
from service.common.errors import BadValue
from service.learners.history import History
from service.learners.paper.hallucinations import Hallucinations
from service.learners.paper.job import Job, new_jobs
from service.learners.paper.sampled import Sampled, leaders, refusable
from service.learners.paper.totals import Totals
from service.model.algorithm_options import AlgorithmOptions
from service.model.settings import ModelSettings

NOISE = 0.25
"""By default η is this times the square root of the rounds so far."""
HALLUCINATED = 1024


class Ftpl(Sampled):
    """Each oracle call sees the learner's own past and fresh hallucinated contexts.

    If contexts are σ-smooth against the base measure, G and H have dimension at most d, the oracle is within
    α of the best, and there is a refresh each round with the theorem's η, n and M, then every group's
    expected regret is O(sqrt(d·T·log(T) / σ) + α·T). The calls see only the rounds that `History` still
    holds.
    """

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        options = settings.algorithm_options
        if options.horizon is None:
            return
        if settings.oracle_calls is None:
            self.calls = theorem_calls(options.horizon, len(settings.labels))
        wanted = {
            "oracle_calls": (self.calls, limits.ORACLE_CALLS),
            "n": (noise(options, 0)[1], limits.HALLUCINATIONS),
        }
        for name, (value, most) in wanted.items():
            if value > most:
                raise BadValue(
                    "algorithm_options.horizon",
                    f"For this horizon the theorem sets `{name}` to {value:,}, and the limit is {most:,}. "
                    f"Set `{name}` yourself, or shorten the horizon.",
                )

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        return new_jobs("ftpl", self, Totals.of(history, self.settings), rng, self.shares_of_calls())


def theorem_calls(horizon: int, actions: int) -> int:
    """M = T^(1 + δ), with the least δ that the theorem allows."""
    return ceil(horizon * sqrt(2 * log(actions) + log(horizon) / 2))


def noise(options: AlgorithmOptions, rounds: int) -> tuple[float, int]:
    """η and n: as given, else the theorem's if T or σ is given, else ones that work at ordinary sizes."""
    if options.horizon or options.sigma:
        horizon, sigma = options.horizon or max(rounds, 2), options.sigma or 1.0
        eta, n = sqrt(horizon * log(horizon / sigma) / sigma), ceil(horizon / sqrt(sigma))
    else:
        eta = NOISE * sqrt(rounds)
        # The two kinds of noise are then as strong as each other.
        n = ceil(2 * eta**2) if options.hallucinations == "poisson" else HALLUCINATED
    return eta if options.eta is None else options.eta, n if options.n is None else options.n


@refusable
def perturbed_leaders(payload: Data) -> Data:
    """Some of a refresh's oracle calls."""
    job = Job(payload)
    eta, n = noise(job.settings.algorithm_options, int(job.totals.counts.sum()))
    source = Hallucinations(job.settings, job.totals, job.sample, eta, min(n, limits.HALLUCINATIONS))
    return leaders(job, lambda: source.problem(job.rng), payload["calls"])
