"""Forecasts with late labels: ours, LightGBM's and MCGrad's, alone and in front of a frozen model."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import lightgbm
import numpy as np
import pandas as pd

from benchmarks.accuracy.ours import contexts_of
from benchmarks.accuracy.peers import for_boosting
from benchmarks.accuracy.streams import labels_of
from service.learners.offline import OfflineRun
from service.model.settings import ModelSettings

DELAY = 500
MCGRAD_ROWS = 20_000

Frozen = np.ndarray | None
"""A frozen model's probabilities, by row and label."""


def ours(stream: pd.DataFrame, frozen: Frozen, delay: int = DELAY, **settings: int) -> np.ndarray:
    """The default learner."""
    labels = labels_of(stream)
    baselines = [None] * len(labels) if frozen is None else list(map(tuple, frozen.tolist()))
    with OfflineRun(ModelSettings(labels=list(range(labels.max() + 1)), **settings), delay) as run:
        return run.play(contexts_of(stream), labels.tolist(), baselines).forecasts


def refit_lightgbm(stream: pd.DataFrame, _: Frozen) -> np.ndarray:
    """LightGBM, refit on all known labels after 15% more rows, and at least every 1,000."""
    features, labels = for_boosting(stream), labels_of(stream)
    return _refitted(len(labels), 1000, partial(_lightgbm, features, labels))


def mcgrad(stream: pd.DataFrame, frozen: Frozen) -> np.ndarray:
    """MCGrad over the frozen model, refit on the latest known labels at least every 4,000 rows."""
    from mcgrad.methods import MCGrad

    features, labels = stream.iloc[:, :-1], labels_of(stream)
    numbers = list(features.select_dtypes("number"))
    texts = [name for name in features if name not in numbers]
    rows = features.fillna(dict.fromkeys(texts, "?")).assign(frozen=frozen[:, 1], came=labels)
    columns = {"categorical_feature_column_names": texts, "numerical_feature_column_names": numbers}

    def forecast(known: int, asked: slice) -> np.ndarray:
        if min(labels[:known].sum(), known - labels[:known].sum()) < 10:
            return frozen[asked]
        model = MCGrad()
        model.fit(rows[max(known - MCGRAD_ROWS, 0) : known], "frozen", "came", **columns)
        risk = model.predict(rows[asked], "frozen", **columns)
        return np.stack([1 - risk, risk], axis=1)

    return _refitted(len(labels), 4000, forecast, least=500)


def freeze(stream: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows after the first fifth, and the forecasts of LightGBM fitted to that fifth."""
    first = len(stream) // 5
    frozen = _lightgbm(for_boosting(stream), labels_of(stream), first, slice(first, None))
    return stream[first:].reset_index(drop=True), frozen


ALONE = {"**multigroup**": ours, "Without the search": partial(ours, oracle_calls=0)}
IN_FRONT = ALONE | {"The frozen model": lambda _, frozen: frozen}
IN_FRONT |= {"MCGrad": mcgrad} if find_spec("mcgrad") else {}
ALONE = ALONE | {"LightGBM": refit_lightgbm}


def _refitted(
    size: int, most: int, forecast: Callable[[int, slice], np.ndarray], least: int = 100
) -> np.ndarray:
    parts, done = [], 0
    while done < size:
        asked = slice(done, done := done + int(np.clip(0.15 * done, least, most)))
        parts.append(forecast(max(asked.start - DELAY, 0), asked))
    return np.concatenate(parts)


def _lightgbm(features: pd.DataFrame, labels: np.ndarray, known: int, asked: slice) -> np.ndarray:
    if (counts := np.bincount(labels[:known], minlength=labels.max() + 1)).min() < 10:
        return np.tile((counts + 1) / (counts + 1).sum(), (len(labels[asked]), 1))
    held = np.random.default_rng(known).random(known) < 0.1
    fitted, check = (lightgbm.Dataset(features[:known][rows], labels[:known][rows]) for rows in (~held, held))
    options = (
        {"objective": "binary"} if len(counts) == 2 else {"objective": "multiclass", "num_class": len(counts)}
    )
    options |= {"learning_rate": 0.05, "early_stopping_round": 20, "num_threads": 1, "verbose": -1}
    forecast = lightgbm.train(options, fitted, 500, [check]).predict(features[asked])
    return forecast if forecast.ndim == 2 else np.stack([1 - forecast, forecast], axis=1)
