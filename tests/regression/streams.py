"""Parcels and the days that they take."""

import numpy as np

from service.learners.offline import OfflineRun
from service.model.rounds import Round
from service.model.settings import ModelSettings

BULKY_TO_NORTH = [
    {"feature": "region", "op": "==", "value": "north"},
    {"feature": "size", "op": "==", "value": "bulky"},
]
NOISES = {
    "normal": lambda rng, count: rng.normal(size=count),
    "heavy": lambda rng, count: rng.lognormal(size=count) - np.exp(0.5),
    "mostly zero": lambda rng, count: 10 * (rng.random(count) < 0.05) * rng.exponential(size=count) - 0.5,
}
"""Each has a mean of 0."""


def is_planted(context):
    return context["region"] == "north" and context["size"] == "bulky"


def parcels(count, seed=0, shift=0.0, start=0, noise="normal"):
    """Contexts, labels, and the true means before the shift. Those by air are the least certain."""
    rng = np.random.default_rng(seed)
    columns = {
        "region": rng.choice(["north", "south", "east", "west"], count),
        "size": rng.choice(["small", "medium", "bulky"], count, p=[0.5, 0.3, 0.2]),
        "by": rng.choice(["road", "air"], count, p=[0.8, 0.2]),
        "km": rng.integers(10, 900, count).astype(float),
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    contexts = [dict(zip(columns, row, strict=True)) for row in rows]
    means = 3 + columns["km"] / 300 + (columns["size"] == "bulky")
    labels = means + NOISES[noise](rng, count) * np.where(columns["by"] == "air", 1.5, 0.5)
    labels += shift * np.array([*map(is_planted, contexts)]) * (np.arange(count) >= start)
    return contexts, labels, means


def answers(contexts, labels, baselines=None, delay=0, **settings):
    """The actions, and the intervals' ends and spreads."""
    baselines = [None] * len(labels) if baselines is None else baselines.tolist()
    with OfflineRun(ModelSettings(task="regression", **settings), delay) as run:
        played = run.play(contexts, labels.tolist(), baselines)
    return np.array(played.actions), played.forecasts


def served(contexts, labels, actions, intervals):
    """The rounds as the service would log them."""
    rows = zip(contexts, labels.tolist(), actions.tolist(), intervals.tolist(), strict=True)
    return [
        Round(context, label, None, action, action, tuple(interval), version=at)
        for at, (context, label, action, interval) in enumerate(rows)
    ]
