"""The scikit-learn estimators that the operator offers as classes of hypotheses.

A request can only name one. What is imported, and with which parameters, comes from the environment alone.
"""

import json
import os
from functools import cache
from pkgutil import resolve_name

from oracles.hypotheses.estimators import Estimators

VARIABLE = "MULTIGROUP_ESTIMATORS"
_EXAMPLE = '{"forest": {"class": "sklearn.ensemble.ExtraTreesRegressor", "max_depth": 4}}'


class BadPlugin(Exception):
    """An estimator that is configured wrongly. The message names it and the mend."""


def plugin_names() -> list[str]:
    """The names on offer. Nothing is imported."""
    return list(_entries(os.environ.get(VARIABLE, "")))


def plugin(name: str) -> Estimators:
    """The class of that name, once a trial has shown that its fits can be stored as data."""
    return _load(os.environ.get(VARIABLE, ""), name)


def _entries(text: str) -> dict[str, dict[str, object]]:
    try:
        entries = json.loads(text or "{}")
    except ValueError:
        entries = None
    if not isinstance(entries, dict) or not all(
        isinstance(e, dict) and "class" in e for e in entries.values()
    ):
        raise BadPlugin(f"The server's {VARIABLE} must be JSON such as {_EXAMPLE}.")
    return entries


@cache
def _load(text: str, name: str) -> Estimators:
    parameters = _entries(text)[name]
    try:
        hypotheses = Estimators(resolve_name(str(parameters.pop("class")))(**parameters))
        hypotheses.verify()
    except Exception as error:  # the operator's own code may raise anything
        raise BadPlugin(
            f"The estimator {name!r} in the server's {VARIABLE} cannot be used: {error}"
        ) from error
    return hypotheses
