"""The search for groups whose probabilities are wrong. As in `discovery`, nothing here decides a status."""

from collections.abc import Collection, Sequence

import numpy as np

from oracles.arrays import Floats
from oracles.bins import Bins, Sample
from oracles.groups import base
from oracles.groups.conjunctions import Conjunctions
from oracles.table import Table
from service.audit.candidates import Conjunction
from service.audit.history import Span
from service.audit.sharpen import sharpen, tidy

_RANGES = 16
_LEAST_EVIDENCE = 3.0
_PASSES = 4
_LABELS = 4


def binned(sample_table: Table, features: Sequence[str], categorical: Collection[str]) -> Sample:
    """Rounds as the group oracle takes them."""
    return Sample.of(sample_table, Bins.fit(sample_table, features, categorical, _RANGES, least_rows=3))


def weighted(gains: Floats, weights: Floats) -> Floats:
    """A bet's gains on a weighted sample, as evidence that the sample itself could bear.

    A loss is bounded, or one round that stands for many would hide a small group.
    """
    return np.asarray(np.maximum(gains * weights / weights.min(), np.minimum(gains, -2 * gains.max())))


def best_group(sample: Sample, gains: Floats) -> tuple[Conjunction, float]:
    """The oracle's conjunction for some gains in nats, and what it wins once its conditions are paid for."""
    price = float(np.log(len(sample.bins.candidates.column) + 1))
    group = Conjunctions(price=price).best(sample, gains, np.random.default_rng(0))
    assert isinstance(group, base.Conjunction)
    return group.conditions, float(gains[group.holds(sample.table)].sum()) - price * len(group.conditions)


def discover_risks(
    sample: Span, weights: Floats, features: Sequence[str], labels: Sequence[int]
) -> list[Conjunction]:
    """Each pass takes the group on which some bet wins most, and the next searches the other rounds."""
    if not labels:
        return []
    rows = binned(sample.table(features), features, sample.settings.categorical)
    gaps = {label: abs(np.subtract(*sample.outcomes.event(label)).sum()) for label in labels}
    bets = [
        weighted(gains, weights)
        for label in sorted(labels, key=lambda label: -gaps[label])[:_LABELS]
        for up in (True, False)
        for gains in sample.outcomes.gains(label, up, searching=True).T
    ]
    found: list[Conjunction] = []
    for _ in range(_PASSES):
        (group, won), gains = max(((best_group(rows, own), own) for own in bets), key=lambda item: item[0][1])
        if won < _LEAST_EVIDENCE:
            break
        found.append(sharpen(sample, features, gains, tidy(sample, group), in_nats=True))
        bets = [own * ~sample.holds(found[-1]) for own in bets]
    return [group for group in found if group]
