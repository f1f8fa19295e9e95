"""Forecasts of a number: their error, their intervals, and the protocol of Acharya et al."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.accuracy.ours import contexts_of
from benchmarks.accuracy.scoring import UNSCORED, indicators
from oracles.inputs import Scale as InputScale
from service.learners.offline import OfflineRun
from service.learners.regression import ridges
from service.learners.regression.scale import Scale
from service.model.settings import ModelSettings

DELAYS = {"bike_hourly": 24, "house_sales": 500}
CONFORMAL_ROWS, LEAST_COVERED = 1000, 500

SHUFFLES = (473, 503, 623, 550, 692, 989, 617, 458, 301, 205)
PUBLISHED = {
    "Everyone": (8.673, []),
    "Young": (3.821, [("age", "<=", 35)]),
    "Middle": (2.364, [("age", ">", 35), ("age", "<=", 50)]),
    "Old": (2.488, [("age", ">", 50)]),
    "Underweight": (0.139, [("bmi", "<", 18.5)]),
    "Healthy": (1.369, [("bmi", ">=", 18.5), ("bmi", "<", 25)]),
    "Overweight": (2.268, [("bmi", ">=", 25), ("bmi", "<", 30)]),
    "Obese": (4.897, [("bmi", ">=", 30)]),
    "Smoker": (2.374, [("smoker", "==", "yes")]),
    "Not a smoker": (6.299, [("smoker", "==", "no")]),
    "Male": (4.363, [("sex", "==", "male")]),
    "Female": (4.310, [("sex", "==", "female")]),
}
"""Each group of `medical_costs`, and its summed loss in their tables."""


def answers(stream: pd.DataFrame, delay: int, **settings: Any) -> np.ndarray:
    """For each row the action and the interval's ends."""
    labels = stream.iloc[:, -1].astype(float).tolist()
    with OfflineRun(ModelSettings(task="regression", **settings), delay) as run:
        played = run.play(contexts_of(stream), labels, [None] * len(labels))
    return np.column_stack([played.actions, played.forecasts[:, :2]])


def rolling_conformal(labels: np.ndarray, actions: np.ndarray, delay: int) -> np.ndarray:
    """The same actions, each with the 90% quantile of the latest errors known at its time on either side."""
    errors = pd.Series(abs(labels - actions)).rolling(CONFORMAL_ROWS, min_periods=1)
    radius = errors.quantile(0.9, interpolation="higher").shift(delay + 1).to_numpy()
    return np.column_stack([actions, actions - radius, actions + radius])


def score(stream: pd.DataFrame, answered: np.ndarray) -> tuple[float, float, float, float, float]:
    """After the first rows: RMSE, mean width, and coverage overall, at least and at most on a group."""
    labels, (actions, low, high) = stream.iloc[UNSCORED:, -1].to_numpy(float), answered[UNSCORED:].T
    groups, covered = indicators(stream.iloc[UNSCORED:, :-1], 5), (low <= labels) & (labels <= high)
    shares = (covered @ groups / groups.sum(axis=0))[groups.sum(axis=0) >= LEAST_COVERED]
    error = np.sqrt(np.mean((labels - actions) ** 2))
    return error, np.mean(high - low), covered.mean(), shares.min(), shares.max()


def medical_losses(
    stream: pd.DataFrame, shuffle: int | None, algorithm: str, told: bool = False
) -> np.ndarray:
    """Each published group's summed squared error, with the labels scaled to [0, 1].

    `per_group` is given the groups, and is scored as they score it: by the weighted mean of its regressions'
    losses. The default is given none, and is scored by its action. Their protocol knows each column's range
    from the start, and ours only if it is `told`.
    """
    stream = stream if shuffle is None else stream.sample(frac=1, random_state=shuffle)
    labels, contexts = stream.iloc[:, -1].to_numpy(float), contexts_of(stream)
    if algorithm == "guarded":
        losses = (answers(stream, 0)[:, 0] - labels) ** 2
    else:
        with _with_ranges_of(stream) if told else nullcontext():
            losses = _expected_losses(contexts, labels)
    return (
        np.array([losses[_rows(stream, where)].sum() for _, where in PUBLISHED.values()])
        / np.ptp(labels) ** 2
    )


def _expected_losses(contexts: list[dict[str, float | str]], labels: np.ndarray) -> np.ndarray:
    groups, losses = [], []
    for name, (_, where) in list(PUBLISHED.items())[1:]:
        groups.append({"name": name, "where": [{"feature": f, "op": op, "value": v} for f, op, v in where]})
    settings = ModelSettings(task="regression", algorithm="per_group", group_class="declared", groups=groups)
    with OfflineRun(settings) as run:
        for context, label in zip(contexts, labels.tolist(), strict=True):
            policy = run.learner.policy
            weights, forecasts = policy.player.opinions(policy.table([context]))
            losses.append(weights @ (forecasts - label) ** 2)
            run.play([context], [label], [None])
    return np.array(losses)


def _with_ranges_of(stream: pd.DataFrame) -> AbstractContextManager[Any]:
    def label_span(job: dict[str, Any]) -> np.ndarray:
        low, high = Scale.read(job["scale"]).inward(stream.iloc[:, -1].agg(["min", "max"]).to_numpy())
        return np.array([low, high - low])

    def unit_range(feature: str, _: object) -> InputScale:
        return InputScale(feature, float(stream[feature].min()), float(np.ptp(stream[feature])))

    return patch.multiple(ridges, _label_span=label_span, _unit_range=unit_range)


def _rows(stream: pd.DataFrame, where: list[tuple[str, str, Any]]) -> np.ndarray:
    tests = [stream.eval(f"{feature} {op} {value!r}").to_numpy() for feature, op, value in where]
    return np.logical_and.reduce([np.ones(len(stream), bool), *tests])
