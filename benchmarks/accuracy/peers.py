"""The peers, near their defaults. Each predicts a row and then learns its label."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import vowpalwabbit
from river import compose, forest, linear_model, optim, preprocessing, tree
from sklearn.ensemble import HistGradientBoostingClassifier

from benchmarks.accuracy.streams import labels_of


def river(kind: str, stream: pd.DataFrame) -> np.ndarray:
    """River's linear model, adaptive Hoeffding tree or adaptive random forest."""
    features, labels = stream.iloc[:, :-1], labels_of(stream)
    numeric = list(features.select_dtypes("number"))
    nominal = [name for name in features if name not in numeric]
    model: Any
    if kind == "linear":
        inputs = compose.Select(*numeric) | preprocessing.StandardScaler()
        inputs += compose.Select(*nominal) | preprocessing.OneHotEncoder(drop_zeros=True)
        regression = linear_model.LogisticRegression if labels.max() == 1 else linear_model.SoftmaxRegression
        model = inputs | regression(optim.AdaGrad(0.2))
    else:
        trees = forest.ARFClassifier if kind == "forest" else tree.HoeffdingAdaptiveTreeClassifier
        model = trees(nominal_attributes=nominal, seed=0)
    rows = features.fillna(dict.fromkeys(numeric, 0) | dict.fromkeys(nominal, "?")).to_dict("records")
    actions = []
    for row, label in zip(rows, labels.tolist(), strict=True):
        actions.append(model.predict_one(row) or 0)
        model.learn_one(row, label)
    return np.array(actions, int)


def vowpal_wabbit(options: str, stream: pd.DataFrame) -> np.ndarray:
    """Logistic regression, one label against the rest."""
    labels, words = labels_of(stream), []
    for at, (_, column) in enumerate(stream.iloc[:, :-1].items()):
        if pd.api.types.is_numeric_dtype(column):
            words.append([f"f{at}:{value}" for value in column.fillna(0)])
        else:
            words.append([f"f{at}={code}" for code in pd.factorize(column)[0]])
    model = vowpalwabbit.Workspace(f"--oaa {labels.max() + 1} --loss_function logistic --quiet {options}")
    actions = []
    for label, *row in zip(labels, *words, strict=True):
        actions.append(model.predict(line := f"|a {' '.join(row)}") - 1)
        model.learn(f"{label + 1} {line}")
    return np.array(actions, int)


def boosted(features: pd.DataFrame, labels: np.ndarray, known: int, until: int) -> np.ndarray:
    """The probabilities that scikit-learn's boosting, fitted on the first rows, gives to the next."""
    if (counts := np.bincount(labels[:known], minlength=labels.max() + 1)).min() < 10:
        return np.tile((counts + 1) / (counts + 1).sum(), (len(labels[known:until]), 1))
    model = HistGradientBoostingClassifier(early_stopping=True, random_state=0)
    return model.fit(features[:known], labels[:known]).predict_proba(features[known:until])


def for_boosting(stream: pd.DataFrame) -> pd.DataFrame:
    """The features, with each one's first 250 categories numbered as they come."""
    features = stream.iloc[:, :-1].copy()
    for name in features.columns.difference(features.select_dtypes("number").columns):
        features[name] = pd.Categorical(np.minimum(pd.factorize(features[name])[0], 250))
    return features


def refit_boosting(stream: pd.DataFrame) -> np.ndarray:
    """Boosting, refit on all past rows after 15% more of them and at least every 500."""
    features, labels = for_boosting(stream), labels_of(stream)
    actions: list[int] = []
    while (known := len(actions)) < len(labels):
        until = known + int(np.clip(0.15 * known, 32, 500))
        actions += boosted(features, labels, known, until).argmax(axis=1).tolist()
    return np.array(actions)


PEERS: dict[str, Callable[[pd.DataFrame], np.ndarray]] = {
    "River forest": partial(river, "forest"),
    "Refit boosting": refit_boosting,
    "River tree": partial(river, "tree"),
    "River linear": partial(river, "linear"),
    "VW": partial(vowpal_wabbit, ""),
    "VW `-q`": partial(vowpal_wabbit, "-q aa"),
}
