"""`inverted_baseline` and `baseline_scale`: another model's answers are not what they were taken for."""

import shlex
from collections.abc import Iterator

import numpy as np

from app.files.cells import listed
from app.replay.baselines import Baselines
from app.replay.stream import Roles
from app.replay.warnings.sample import Drawn
from app.replay.warnings.separation import FEWEST_ROWS
from oracles.arrays import Data, Floats
from service.audit.inversion import find_inversion
from service.model.settings import ModelSettings
from service.tasks.labels import Labels, in_digits

_ANOTHER_UNIT = 20
_CONSEQUENCE = "Any gain over it is then false."


def about_answers(roles: Roles, settings: ModelSettings, sample: Drawn) -> Iterator[Data]:
    """The warnings for the baseline and for each challenger. Those that do not apply have no message."""
    models: list[tuple[str | None, Baselines | None]] = [(None, roles.baselines), *roles.challengers.items()]
    for place, (challenger, model) in enumerate(models):
        if model is None:
            continue
        answers = settings.resolved_task.baselines([row[place] for row in sample.answers])
        given = ~np.isnan(answers[:, 0])
        compared = answers[given], sample.labels[given], sample.weights[given]
        about = {"column": model.columns[0]} | ({"challenger": challenger} if challenger else {})
        if settings.labels:
            inverted = _inverted(model, settings.label_set, *compared)
            yield {"kind": "inverted_baseline", "message": inverted, **about}
        scale = _already_probabilities(model) if settings.labels else _in_another_unit(model, *compared)
        yield {"kind": "baseline_scale", "message": scale, **about}


def _inverted(
    model: Baselines, known: Labels, answers: Floats, labels: Floats, weights: Floats
) -> str | None:
    if (found := find_inversion(labels.astype(np.intp), answers, weights)) is None:
        return None
    label = found.label if model.scored is None else model.scored
    return (
        f"{_named(model)} seems to be the wrong way round: it speaks for {known.texts[label]!r} less where "
        f"that label comes than elsewhere (an AUC of {found.auc:.2f}, where chance gives 0.5). "
        f"{_CONSEQUENCE} {_way_round(model, known)}"
    )


def _way_round(model: Baselines, known: Labels) -> str:
    """The remedy for an inversion."""
    if model.is_by_label:
        return "Check that each column is named after its own label."
    scored = known.affirmative if model.scored is None else model.scored
    if scored is None:
        return "Check that the model's labels were not swapped when it was exported."
    other = known.texts[1 - scored]
    remedy = f"If it is the score of {other!r}, pass --baseline-of {shlex.quote(other)}"
    if model.flag == "--baseline":
        return f"{remedy}."
    renamed = f"{model.columns[0]}.{other}"
    return f"{remedy}, which holds for the baseline too; or rename the column to {renamed!r}."


def _already_probabilities(model: Baselines) -> str | None:
    if model.scale == "probability" or not 0 <= model.lowest < model.highest <= 1:
        return None
    return (
        f"{_named(model)} lies from 0 to 1 throughout, as a probability does, but is read by "
        f"--baseline-scale {model.scale}. If it holds probabilities, any gain over it is false. The flag "
        "holds for the baseline and the challengers alike: leave it out, or write all on one scale."
    )


def _in_another_unit(model: Baselines, answers: Floats, labels: Floats, weights: Floats) -> str | None:
    """Both the means and the medians must be far apart: outliers move the one, and many zeros the other."""
    if len(labels) < FEWEST_ROWS:
        return None
    sizes = np.abs([answers[:, 0], labels])
    means, medians = sizes @ (weights / weights.sum()), np.median(sizes, axis=1)
    if not any(
        all(0 < typical[small] < typical[1 - small] / _ANOTHER_UNIT for typical in (means, medians))
        for small in (0, 1)
    ):
        return None
    theirs, usual = (in_digits(median, 3) for median in medians)
    return (
        f"{_named(model)} is typically {theirs}, and the label {usual}, as if they were in different units. "
        f"{_CONSEQUENCE} Write both in one unit; beside durations, that is seconds."
    )


def _named(model: Baselines) -> str:
    return f"{model.flag} {listed(model.columns, 4)}"
