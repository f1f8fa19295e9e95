"""`rare_label`: a label so rare that a model which never predicts it has a low error."""

from collections.abc import Sequence

import numpy as np

from app.files.cells import listed
from oracles.arrays import Data, Ints
from oracles.losses.costs import CostMatrix


def rare_label(counts: Ints, labels: Sequence[str]) -> str | None:
    """A label is rare under 1%; or among more than ten labels, under a tenth of an even share."""
    rows = int(counts.sum())
    rare = np.flatnonzero(
        (counts > 0) & (counts * max(100, 10 * int(np.count_nonzero(counts))) < rows)
    ).tolist()
    if not rare:
        return None
    events, commonest = int(counts[rare].sum()), int(counts.argmax())
    subject = "The label {} is" if len(rare) == 1 else "The labels {} are"
    return (
        f"{subject.format(listed([labels[at] for at in rare], 5))} in only {events:,} of {rows:,} rows "
        f"({events / rows:.2%}), so the error hardly shows whether such rows are found. Always answering "
        f"{labels[commonest]!r} has an error of {1 - counts[commonest] / rows:.2%}, and so is "
        f"{counts[commonest] / rows:.2%} right. Judge by the log loss, which is {_entropy(counts):.4g} for "
        "a constant forecast, and give a missed case its cost with `loss` in --config."
    )


def constant_answer(counts: Ints, labels: Sequence[str], loss: CostMatrix) -> Data:
    """The figures of always giving the action that costs least, and the labels' shares as the forecast."""
    costs, rows = loss.matrix @ counts, int(counts.sum())
    action = int(costs.argmin())
    mistakes = rows - int(counts[action])
    return {
        "action": labels[action],
        "rounds": rows,
        "mistakes": mistakes,
        "error": mistakes / rows,
        "loss": float(costs[action]),
        "log_loss": _entropy(counts),
    }


def _entropy(counts: Ints) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-shares @ np.log(shares))
