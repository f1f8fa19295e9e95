"""The jobs that look for groups on which the learner is failing."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.random import Generator

from oracles.arrays import Data, Floats, Values
from oracles.bins import Bins, Sample
from oracles.groups.base import score
from oracles.hypotheses.trees import Trees
from oracles.pairs import ASLEEP
from oracles.problem import Problem
from oracles.table import Table
from service.learners.classes import Classes
from service.learners.guarded.contrasts import Contrasts
from service.learners.guarded.odds import surprising_rows
from service.learners.guarded.sleeping import ADVISES_ACTION
from service.learners.history import History
from service.learners.ordering import without_counters
from service.model.settings import ModelSettings

ORACLE_CALLS, CALLS_PER_JOB = 12, 8
LATEST, WINDOWS = 500, (1500, 4000, 1500, 12_000)
EARLY_ROUNDS = 2000
"""After these, a longer window is searched at every other refresh only: it changes slowly."""
SAMPLE_ROWS = 4000
RANGES = 16
DISPERSION_POWER = 0.25
FEATURE_SHARE = 0.8
HALLUCINATED, NOISE = 0.1, 0.05
"""Hallucinated rows for each real one, and the spread of their total gain for each real row's."""

# All three are in standard deviations. Among so many groups, chance alone gives a surprise of about 3.
LEAST_SURPRISE, SPLIT_EVIDENCE, LEAST_VALUE = 4.0, 3.3, 1.5

Lead = Literal["mistakes", "action", "contrast"]
SHORT_LEADS: tuple[Lead, ...] = ("mistakes", "action")
LONG_LEADS: tuple[Lead, ...] = ("mistakes", "contrast", "action", "contrast")


def plan_search(
    settings: ModelSettings,
    history: History,
    labels: Values,
    played: Floats,
    dispersion: float,
    turn: int,
    rng: Generator,
) -> list[Data]:
    """The oracle calls, half on the latest rounds and half on the longer window whose turn it is.

    Among labels a third of them are in log loss. `played[round]` is the forecast and the mix that met the
    round's label.
    """
    calls = ORACLE_CALLS if settings.oracle_calls is None else settings.oracle_calls
    known, table, jobs = min(len(history), len(played)), history.table, []
    windows = [LATEST]
    if turn % 2 == 0 or history.rounds <= EARLY_ROUNDS:
        windows.insert(0, WINDOWS[turn // 2 % len(WINDOWS)])
    kinds = {"guarded.search": calls - calls // 3, "guarded.odds": calls // 3}
    for kind, own in ({"regression.search": calls} if settings.is_regression else kinds).items():
        for window in windows if known else ():
            if not (share := own - own // 2 if window == LATEST else own // 2):
                continue
            if kind == "guarded.odds":
                rows, weights = surprising_rows(played[-known:, 0], labels[-known:], window, rng)
            else:
                size = min(window, known)
                rows, weights = np.sort(rng.choice(size, min(size, SAMPLE_ROWS), replace=False)) - size, None
            job = {"table": table.take(rows).to_data(), "labels": labels[rows], "played": played[rows]}
            job |= {"served": history.served[rows], "weights": weights, "dispersion": dispersion}
            job |= {"kind": kind, "settings": settings.model_dump(mode="json")}
            for part in np.array_split(np.arange(share), -(-share // CALLS_PER_JOB)):
                jobs.append({**job, "calls": len(part), "seed": int(rng.integers(2**63))})
    return jobs


def search(job: Data) -> Data:
    """Call the oracle on one window, each time from another start and with fresh hallucinated rows.

    A call starts from the group that most surprised the forecast: by more mistakes than it expected, by one
    action doing better than it expected, or by one doing better on one side of a condition and worse on the
    other. If no group did by more than chance, the call ends there.
    """
    settings, table = ModelSettings.model_validate(job["settings"]), Table.from_data(job["table"])
    rng, classes, loss = np.random.default_rng(job["seed"]), Classes.of(settings), settings.costs.scaled
    features = without_counters(table, job["served"])
    bins = Bins.fit(table, features, categorical=settings.categorical, ranges=RANGES, least_rows=3)
    sample, hypotheses = Sample.of(table, bins), classes.hypotheses
    if isinstance(hypotheses, Trees):
        hypotheses = replace(hypotheses, least_leaf=5, least_evidence=SPLIT_EVIDENCE)
    if classes.groups.features is not None:
        features = [feature for feature in features if feature in classes.groups.features]

    forecast, mix = job["played"].astype(np.float64).swapaxes(0, 1)
    losses = loss.of_each_action(job["labels"])
    gains, unexpected = (mix * losses).sum(axis=1, keepdims=True) - losses, losses - loss.expected(forecast)
    excess = (mix * unexpected).sum(axis=1)

    leads, contrasts = LONG_LEADS if len(table) > LATEST else SHORT_LEADS, Contrasts(sample, rng)
    found, unexplained = [], np.ones(len(table), bool)
    for call in range(job["calls"]):
        lead = leads[call % len(leads)]
        hint = (excess if lead == "mistakes" else -unexpected[:, rng.integers(len(loss))]) * unexplained
        offered = frozenset(feature for feature in features if not call or rng.random() < FEATURE_SHARE)
        spared = int(rng.integers(2))
        if lead == "contrast":
            hint *= contrasts.next(hint)
            offered, spared = frozenset(features), 1
        hint /= np.abs(hint).max() or 1.0  # under uneven costs, the cheap mistakes must show as well
        groups = replace(classes.groups, features=offered, depth=max(classes.groups.depth - spared, 1))
        surprise = score(hint[groups.best(sample, hint, rng, standardise=True).holds(table)], True)
        surprise /= job["dispersion"] ** DISPERSION_POWER
        if surprise < LEAST_SURPRISE:
            continue
        pair = classes.oracle(_perturbed(sample, gains, hint, rng), groups, hypotheses, rng)
        if (value := Problem(sample, gains, standardise=True).value(pair)) > LEAST_VALUE:
            found.append(
                {"pair": pair.to_data(), "target": ADVISES_ACTION, "value": value, "surprise": surprise}
            )
            unexplained &= pair.advice(table) == ASLEEP
    return {"found": found}


def _perturbed(sample: Sample, gains: Floats, hint: Floats, rng: np.random.Generator) -> Problem:
    """The problem with some past contexts drawn again, each with a Gaussian gain for every action."""
    drawn = rng.integers(len(sample), size=int(HALLUCINATED * len(sample)) + 1)
    noise = rng.normal(0, NOISE / np.sqrt(HALLUCINATED), (len(drawn), gains.shape[1]))
    return Problem(
        sample.take(np.concatenate([np.arange(len(sample)), drawn])),
        np.concatenate([gains, noise]),
        np.concatenate([hint, np.zeros(len(drawn))]),
        standardise=True,
    )
