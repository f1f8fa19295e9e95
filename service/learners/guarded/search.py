"""The jobs that look for groups on which the learner is failing."""

from dataclasses import replace

import numpy as np

from oracles.arrays import Data, Floats
from oracles.bins import Bins, Sample
from oracles.groups.base import score
from oracles.hypotheses.trees import Trees
from oracles.pairs import ASLEEP
from oracles.problem import Problem
from oracles.table import Table
from service.learners.classes import Classes
from service.learners.guarded.refit import telling
from service.learners.history import History
from service.settings import ModelSettings

ORACLE_CALLS = 12
WINDOWS = (500, 2000, 8000)
SAMPLE_ROWS = 4000
RANGES = 16
NOISE = 0.05
HALLUCINATED = 0.1
LEAST_SURPRISE = 3.0
LEAST_VALUE = 1.5
FEATURE_SHARE = 0.8
DEPTHS = (1, 1, 2, 3)


def plan_search(
    settings: ModelSettings, history: History, played: Floats, rng: np.random.Generator
) -> list[Data]:
    """The oracle calls, in one job for each window. `played[round]` is the forecast and then the mix."""
    calls = ORACLE_CALLS if settings.oracle_calls is None else settings.oracle_calls
    known, table, labels, jobs = min(len(history), len(played)), history.table, history.labels, []
    for at, window in enumerate(WINDOWS):
        size = min(window, known)
        if (share := len(range(at, calls, len(WINDOWS)))) and size:
            rows = np.sort(rng.choice(size, min(size, SAMPLE_ROWS), replace=False)) - size
            job = {"table": table.take(rows).to_data(), "labels": labels[rows], "played": played[rows]}
            job |= {"settings": settings.model_dump(mode="json"), "seed": int(rng.integers(2**63))}
            jobs.append({"kind": "guarded.search", "calls": share, **job})
    return jobs


def search(job: Data) -> Data:
    """Call the oracle on one window, each time with fresh hallucinated rows and from another start."""
    settings, table = ModelSettings.model_validate(job["settings"]), Table.from_data(job["table"])
    rng, classes, loss = np.random.default_rng(job["seed"]), Classes.of(settings), settings.scaled_loss
    bins = Bins.fit(table, telling(table), categorical=settings.categorical, ranges=RANGES, least_rows=3)
    sample, size = Sample.of(table, bins), len(table)
    forecast, mix = np.hsplit(job["played"].astype(np.float64), 2)
    suffered = loss.T[job["labels"]]
    gains = (mix * suffered).sum(axis=1, keepdims=True) - suffered
    surprises = suffered - forecast @ loss.T
    excess = (mix * surprises).sum(axis=1)
    spread = np.sqrt(surprises.var(axis=0))
    allowed = [
        c.feature
        for c in bins.columns
        if classes.groups.features is None or c.feature in classes.groups.features
    ]

    found = []
    unexplained = np.ones(size, bool)
    for call in range(job["calls"]):
        action = rng.integers(len(loss))
        hint = (excess if call % 2 == 0 else -surprises[:, action]) * unexplained
        features = frozenset(f for f in allowed if call == 0 or rng.random() < FEATURE_SHARE)
        groups = replace(classes.groups, features=features, depth=int(rng.integers(2, 4)))
        start = groups.best(sample, hint, rng, standardise=True).holds(table)
        surprise = score(hint[start], standardise=True)
        if surprise < LEAST_SURPRISE:
            continue
        hypotheses = classes.hypotheses
        if isinstance(hypotheses, Trees):
            hypotheses = Trees(depth=int(rng.choice(DEPTHS)), least_leaf=5)
        fake = rng.integers(size, size=int(HALLUCINATED * size) + 1)
        noise = rng.normal(0, NOISE / np.sqrt(HALLUCINATED), (len(fake), len(loss)))
        problem = Problem(
            sample.take(np.concatenate([np.arange(size), fake])),
            np.concatenate([gains, noise]),
            np.concatenate([hint, np.zeros(len(fake))]),
            standardise=True,
        )
        pair = classes.oracle(problem, groups, hypotheses, rng)
        value = Problem(sample, gains, standardise=True).value(pair)
        if value > LEAST_VALUE:
            found.append({"pair": pair.to_data(), "value": value, "surprise": surprise})
            unexplained &= pair.advice(table) == ASLEEP
    return {"found": found}
