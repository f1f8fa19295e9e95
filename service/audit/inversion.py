"""A baseline that is the wrong way round: what it gives as one label's probability is another's."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from oracles.arrays import Floats, Values
from service.audit.scores import probability_scores
from service.model.settings import ModelSettings
from service.tasks.outcomes import Outcomes

SEEMS_INVERTED = "The baseline seems to be the wrong way round"

_FEWEST_ROWS, _LATEST, _LABELS_TRIED = 20, 16_384, 5
_WORSE_THAN_CHANCE, _STANDARD_ERRORS = 0.45, 3.5
_MOSTLY_WRONG = 0.25


class Inversion(NamedTuple):
    """The label whose probability is low where it comes, and the area under the ROC curve for it."""

    label: int
    auc: float


def find_inversion(labels: Values, probabilities: Floats, weights: Floats) -> Inversion | None:
    """The probabilities rank a label's rows below the others, by more than chance explains.

    A rare event has too few rows for that. But it is then given nearly all the probability, which also tells.
    """
    if len(labels) < _FEWEST_ROWS:
        return None
    counts, is_binary = np.bincount(labels, minlength=2), probabilities.shape[1] == 2
    of_the_truth = np.average(probabilities[np.arange(len(labels)), labels], weights=weights)
    for label in [1] if is_binary else np.argsort(-counts, kind="stable")[:_LABELS_TRIED].tolist():
        events, others = int(counts[label]), len(labels) - int(counts[label])
        if not (events and others):
            continue
        came, given = (labels == label).astype(np.intp), probabilities[:, label]
        ranked = {"given": np.column_stack([1 - given, given])}
        auc = probability_scores(came, weights, ranked)["auc"]["given"]
        standard_error = sqrt((len(labels) + 1) / (12 * events * others))  # of Mann and Whitney's statistic
        if auc < min(_WORSE_THAN_CHANCE, 0.5 - _STANDARD_ERRORS * standard_error) or (
            is_binary and auc < 0.5 and of_the_truth < _MOSTLY_WRONG
        ):
            return Inversion(label, auc)
    return None


def inversion_warnings(settings: ModelSettings, rounds: Outcomes) -> list[str]:
    """For `/status`, from the latest rounds whose baseline gave probabilities."""
    if not settings.labels:
        return []
    rounds = rounds.take(np.flatnonzero(rounds.theirs.any(axis=1))[-_LATEST:])
    if (found := find_inversion(rounds.labels, rounds.theirs, rounds.weights)) is None:
        return []
    return [
        f"{SEEMS_INVERTED}: its probability of {settings.label_set.texts[found.label]!r} is lower where that "
        f"label comes than elsewhere (an AUC of {found.auc:.2f}, where chance gives 0.5). Check that each "
        "probability is sent under its own label. Until then, a gain over the baseline is false."
    ]
