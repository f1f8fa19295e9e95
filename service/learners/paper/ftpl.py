"""Follow the perturbed leader over G × H: the paper's algorithm for smoothed contexts."""

from math import ceil, log, sqrt

import numpy as np

from oracles.arrays import Data
from service import limits
from service.algorithm_options import AlgorithmOptions
from service.errors import BadValue
from service.learners.history import History
from service.learners.paper.bench import Bench, new_jobs
from service.learners.paper.hallucinations import Hallucinations
from service.learners.paper.ledger import Ledger
from service.learners.paper.sampled import Sampled, leaders, refusable
from service.settings import ModelSettings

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
        return new_jobs("ftpl", self, Ledger.of(history, self.settings), rng, self.shares_of_calls())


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
        n = (
            ceil(2 * eta**2) if options.hallucinations == "poisson" else HALLUCINATED
        )  # as strong as each other
    return eta if options.eta is None else options.eta, n if options.n is None else options.n


@refusable
def perturbed_leaders(job: Data) -> Data:
    """Some of a refresh's oracle calls."""
    bench = Bench(job)
    eta, n = noise(bench.settings.algorithm_options, int(bench.ledger.counts.sum()))
    source = Hallucinations(bench.settings, bench.ledger, bench.sample, eta, min(n, limits.HALLUCINATIONS))
    return leaders(bench, lambda: source.problem(bench.rng), job["calls"])
