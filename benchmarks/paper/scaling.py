"""Time per round as G grows, on one stream: only the features that G may use change."""

from time import process_time

import numpy as np
from matplotlib.figure import Figure

from benchmarks.page import COLOURS, Page
from benchmarks.paper.playing import categorical_rounds, learn
from oracles.bins import Bins
from oracles.groups.conjunctions import Conjunctions
from oracles.table import Table
from service.common.errors import BadValue
from service.learners.learner import Learner
from service.model.rounds import Round
from service.model.settings import ModelSettings

VALUES = [3, *[8] * 12, 2]
FEATURES = (1, 2, 3, 7, 14)
ROUNDS = 1000
SAMPLING, ENUMERATING = ("ftpl", "guarded"), ("amf", "sleeping_experts", "per_group")


def run(page: Page) -> None:
    rounds = categorical_rounds(VALUES, ROUNDS, np.random.default_rng(0))
    table = Table.of([round_.context for round_ in rounds])
    allowed = [table.features[:count] for count in FEATURES]
    sizes = [Conjunctions(frozenset(features)).size(Bins.fit(table)) for features in allowed]
    figure, rows = Figure((5.6, 3.6), layout="constrained"), []
    axes = figure.subplots()
    for algorithm in (*SAMPLING, *ENUMERATING):
        repeats = range(3 if algorithm in SAMPLING else 1)
        times = np.array([min(microseconds(algorithm, own, rounds) for _ in repeats) for own in allowed])
        axes.loglog(sizes, times, "o-", color=COLOURS[algorithm], label=algorithm)
        cells = ["refused" if np.isnan(time) else f"{time:,.0f}" for time in times]
        rows.append([f"`{algorithm}`", *cells, f"{np.nanmax(times) / np.nanmin(times):.1f}"])
    axes.set(xlabel="groups in G", ylabel="µs a round, refreshes included")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    page.plot(figure)
    page.table(["Groups", *(f"{size:,}" for size in sizes), "Slowest / fastest"], rows)


def microseconds(algorithm: str, features: tuple[str, ...], rounds: list[Round]) -> float:
    """Processor time per round, or NaN if G is refused. Those that enumerate get the smallest H there is."""
    settings = {"labels": [0, 1], "algorithm": algorithm, "group_features": features}
    if algorithm in ENUMERATING:
        options = {"conditions": 3, "contexts": [round_.context for round_ in rounds[:200]]}
        settings |= {"hypotheses": "constants", "algorithm_options": options}
    try:
        learner = Learner(ModelSettings.model_validate(settings))
    except BadValue:
        return np.nan
    start = process_time()
    learn(learner, rounds)
    return (process_time() - start) / len(rounds) * 1e6
