"""The oracle calls in squared error: for a group, and a regressor that explains our errors on it.

It is the same (G, H) oracle, with shifts of the forecast for actions. What a shift would have saved is
counted in nats, as if errors were normal, so conditions are paid for as in `odds`.
"""

import numpy as np

from oracles.arrays import Data
from oracles.bins import Bins, Sample
from oracles.losses.squared import Levels
from oracles.pairs import ASLEEP
from oracles.problem import Problem
from oracles.table import Table
from service.learners.classes import Classes
from service.learners.guarded.odds import CONDITION_PRICE, RANGES, nomination, priced_call
from service.learners.ordering import without_counters
from service.model.settings import ModelSettings

_SIZES = 2 ** (np.arange(-20, 29) / 2)
SHIFTS = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])
"""What an expert may add to the forecast, in the scale's units. Its advice is a place in this list."""

_LARGEST_ERROR = 4.0
"""In spreads, so that one label cannot pay for a group."""
_TRIED = (0.3, 0.8, 2.0)
_LEAST_ROWS = 32


def search_shifts(job: Data) -> Data:
    """Call the oracle on one window, each time from the best groups for a shift up and a shift down."""
    settings, table = ModelSettings.model_validate(job["settings"]), Table.from_data(job["table"])
    found: list[Data] = []
    if len(table) < _LEAST_ROWS:
        return {"found": found}
    rng, levels = np.random.default_rng(job["seed"]), Levels(tuple(SHIFTS.tolist()))
    bins = Bins.fit(table, without_counters(table, job["served"]), settings.categorical, RANGES, least_rows=3)
    sample, price = Sample.of(table, bins), CONDITION_PRICE * float(np.log(len(bins.candidates.column) + 1))
    classes = Classes.of(settings).in_log_loss(price)
    classes = classes._replace(hypotheses=classes.hypotheses.on_levels(levels))
    forecasts, spreads, *_ = job["played"][:, :, 0].astype(np.float64).T
    errors, weights = job["labels"] - forecasts, 0.5 / (spreads**2 * job["dispersion"] ** 0.5)
    failures = 0
    for call in range(job["calls"]):
        problem = Problem(
            sample, levels.gains(errors.clip(-_LARGEST_ERROR * spreads, _LARGEST_ERROR * spreads), weights)
        )
        size = np.median(spreads) * _TRIED[(job["seed"] + call) % len(_TRIED)]
        pair = priced_call(classes, problem, price, levels.nearest(np.array([size, -size])).tolist(), rng)
        if pair and (own := nomination(problem, price, pair, 0)):
            found.append(own)
            advice = pair.advice(table)
            errors -= SHIFTS[advice] * (advice != ASLEEP)
        elif (failures := failures + 1) == len(_TRIED):
            break
    return {"found": found, "scale": job["scale"]}
