"""The scales on which a file may hold a model's scores, and the way from each to probabilities."""

from collections.abc import Sequence
from math import exp

from app.files.cells import tidy
from service.tasks.labels import is_probability

_LARGEST_LOGIT = 50


def from_logits(logits: Sequence[float]) -> list[float]:
    """One logit is the log of a label's odds. Several, one for each label, go through the softmax."""
    scores = [*logits, 0.0] if len(logits) == 1 else logits
    top = max(scores)
    odds = [exp(score - top) for score in scores]
    total = sum(odds)
    return [share / total for share in odds[: len(logits)]]


def out_of_range(value: float, scores: Sequence[float], scale: str) -> str:
    """What to say of a value that its scale does not allow. `scores` are all of the model's in the file."""
    low, high, whole = min(scores), max(scores), 100 if scale == "percent" else 1
    noun = "percentage" if scale == "percent" else "probability"
    seen = (
        f"A {noun} is a number from 0 to {whole}, and this is {tidy(value)}. "
        f"The scores run from {tidy(low)} to {tidy(high)}."
    )
    outside = {score for score in scores if not is_probability(score / whole)}
    if len(outside) == 1 and len(set(scores)) > 2:
        remedy = "It is the only such value. Mend it, or if it stands for no score, pass it to --missing. "
    else:
        remedy = ""
    if scale != "percent" and is_probability(low / 100) and is_probability(high / 100):
        return f"{seen} {remedy}If they are in percent, add --baseline-scale percent."
    if low < 0 and max(-low, high) <= _LARGEST_LOGIT:
        return f"{seen} {remedy}If they are logits, the log of the odds, add --baseline-scale logit."
    return (
        f"{seen} {remedy}--baseline-scale reads percent and logit. Turn any other score into a probability "
        "first, as a logistic regression on it does; or name it with no flag, and it is a feature."
    )
