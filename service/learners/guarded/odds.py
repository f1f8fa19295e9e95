"""The oracle calls in log loss: for a group on which some label's odds are a multiple of what we forecast.

Where the event is rare the best action is the same in every group, so only this search can find anything. It
is the same (G, H) oracle, with the factors for actions and the log loss that each would have saved for gains.
"""

from functools import partial

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.bins import Bins, Sample
from oracles.groups.base import Conjunction
from oracles.hypotheses.trees import Tree
from oracles.pairs import Pair
from oracles.problem import Problem
from oracles.sampling import weighted_sample
from oracles.table import Table
from service.learners.classes import Classes
from service.learners.guarded.sleeping import LOG_FACTORS
from service.learners.ordering import without_counters
from service.model.settings import ModelSettings

SAMPLE_ROWS = 3000
RANGES = 16
USUAL_SURPRISE = 0.1
"""A window is longer, by up to `LONGEST` times, where the forecast is surprised less often than this."""
LONGEST = 6

LEAST_EVIDENCE, CONDITION_PRICE = 2.0, 0.85
"""In nats: what a pair must have saved, after each condition has paid this share of the log of their number.
"""

FACTOR_PRICE = 1.0
"""In conditions, for each factor after the first."""

RULE_ROWS = 128
"""Fewer rows could hardly pay for a rule with conditions of its own, so none is searched for."""


def surprising_rows(
    forecasts: Floats, labels: Ints, window: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """A sample of the latest rounds, counted from the end, and how many each stands for.

    It keeps the labels that the forecast did not expect, so that no rare event is lost.
    """
    surprises = 1.0 - forecasts[np.arange(len(labels)), labels]
    size = min(int(window * np.clip(USUAL_SURPRISE / (surprises.mean() + 1e-9), 1, LONGEST)), len(labels))
    rows, weights = weighted_sample(surprises[-size:], SAMPLE_ROWS, rng)
    return rows - size, weights


def search_odds(job: Data) -> Data:
    """Call the oracle on one window, each time from the best group for another label and factor."""
    settings, table = ModelSettings.model_validate(job["settings"]), Table.from_data(job["table"])
    rng, classes = np.random.default_rng(job["seed"]), Classes.of(settings)
    bins = Bins.fit(table, without_counters(table, job["served"]), settings.categorical, RANGES, least_rows=3)
    sample, forecasts = Sample.of(table, bins), job["played"][:, 0].astype(np.float64)
    price = CONDITION_PRICE * float(np.log(len(bins.candidates.column) + 1))
    classes = classes.in_log_loss(price)
    found = []
    for _ in range(job["calls"]):
        labels = forecasts.shape[1]
        label = int(rng.integers(labels) if labels > 2 else forecasts.sum(axis=0).argmin())
        gains = _gains(forecasts[:, label], job["labels"] == label) * job["weights"][:, None]
        # Sampling adds to the noise, as labels that come in runs do.
        unsampled = ((gains**2).T / job["weights"]).sum().clip(1e-300)
        gains /= job["dispersion"] ** 0.5 * (gains**2).sum() / unsampled
        factors = [int(rng.choice(np.flatnonzero(side))) for side in (LOG_FACTORS > 0.3, LOG_FACTORS < -0.3)]
        pair = priced_call(classes, Problem(sample, gains), price, factors, rng)
        if pair and (own := nomination(Problem(sample, gains), price, pair, label)):
            found.append(own)
            forecasts[:, label] *= np.exp(LOG_FACTORS[pair.advice(table).clip(0)])
            forecasts /= forecasts.sum(axis=1, keepdims=True)
    return {"found": found}


def priced_call(
    classes: Classes, problem: Problem, price: float, starts: list[int], rng: np.random.Generator
) -> Pair | None:
    """The oracle's pair, from the best of some actions; or none, if no start pays for its conditions."""
    sample, gains, net_value = problem.sample, problem.gains, partial(_net_value, problem, price)
    start = max(
        (Pair(classes.groups.best(sample, gains[:, at], rng), Tree(at)) for at in starts), key=net_value
    )
    if net_value(start) < 0:
        return None
    rows = start.group.holds(sample.table)
    constant = Pair(start.group, Tree(int(gains[rows].sum(axis=0).argmax())))
    if len(sample) < RULE_ROWS:
        return constant
    return max(constant, classes.search(Problem(sample, gains, rows - rows.mean()), rng), key=net_value)


def nomination(problem: Problem, price: float, pair: Pair, target: int) -> Data | None:
    """What a job reports of a pair, if it has saved enough."""
    if (value := _net_value(problem, price, pair)) <= LEAST_EVIDENCE:
        return None
    surprise = float(np.sqrt(2 * (value + price * _size(pair))))
    return {"pair": pair.to_data(), "target": target, "value": value, "surprise": surprise}


def _net_value(problem: Problem, price: float, pair: Pair) -> float:
    return problem.value(pair) - price * _size(pair)


def _gains(forecast: Floats, came: Floats) -> Floats:
    """`gains[row, factor]`: the log loss that multiplying the odds would have saved."""
    return np.asarray(came[:, None] * LOG_FACTORS - np.log1p(forecast[:, None] * np.expm1(LOG_FACTORS)))


def _size(pair: Pair) -> float:
    """How many conditions a pair has. One that has numbers to tune counts each of its features."""
    group, rule = pair.group, pair.hypothesis
    conditions = len(group.conditions) if isinstance(group, Conjunction) else len(group.features)
    if isinstance(rule, Tree):
        return conditions + float(rule.fold(lambda _: 0, lambda _, yes, no: 1 + FACTOR_PRICE + yes + no))
    return conditions + len(getattr(rule, "inputs", ()))
