"""The corrections in force: where a policy's answers depart from the baseline, however that comes about."""

from collections.abc import Sequence

import numpy as np

from oracles.arrays import Bools, Data, Floats
from service.audit.differences import Compared
from service.learners.capacity import Rationer
from service.learners.exploring import Explorer
from service.learners.policy import Policy
from service.learners.serving import Accounts, Decide, serve, users_actions
from service.model.rounds import Round
from service.model.settings import ModelSettings
from service.tasks.base import rounded
from service.tasks.departures import Axis
from service.tasks.failure import counted

LATEST = 20_000
"""How many decisions stand for the traffic."""
_MOST = 8
_CHANGED_LABEL = 3.0, 0.25
"""A baseline that only names a label has no odds.

An action that is changed counts as this move and information.
"""


def find_corrections(
    settings: ModelSettings, policy: Policy, decide: Decide, decisions: Sequence[Round]
) -> Data:
    """Some decisions are answered anew, as if live for all ids and without exploring."""
    decisions = [own for own in decisions if own.baseline is not None]
    if not decisions:
        words = "No decision has a baseline to depart from."
        return {"corrections": [], "decisions": 0, "changed": 0.0, "elsewhere": 0.0, "summary": words}
    compared = Compared(settings, policy.reader, [own.context for own in decisions])
    task, decisions = settings.resolved_task, [decisions[row] for row in compared.rows]
    sent = dict(zip(Round._fields, zip(*decisions, strict=True), strict=True))
    live = ModelSettings.model_validate(settings.model_dump() | {"mode": "live", "rollout": 1, "explore": 0})
    rng = np.random.default_rng(settings.seed)
    made = serve(
        live, policy, decide, sent, lambda rows: rng.random(len(rows)), Accounts(Explorer(rng.random))
    )

    baselines, forecasts = task.baselines(sent["baseline"]), np.array(made["forecast"])
    served, weights = np.array(made["served"], np.float64), np.array(sent["weight"])
    stated = np.array(sent["baseline_action"], np.float64)
    changed = served != users_actions(settings, baselines, stated, task.amounts(sent["context"]), Rationer())
    points, graded = task.departures.points(forecasts, served), task.departures.are_graded(baselines)
    axes = [
        _for_labels_too(axis, graded, changed) for axis in task.departures.axes(points, baselines, forecasts)
    ]
    groups = sorted(compared.moved(axes, _MOST), key=lambda group: not group.features)

    corrections, is_listed = [], np.zeros(len(decisions), bool)
    for group in groups:
        is_listed |= (inside := compared.holds(group))
        before, after = (
            np.average(own[inside], axis=0, weights=weights[inside]) for own in (baselines, points)
        )
        output = 1 if len(after) == 2 else int(np.argmax(after - before))
        figures = {
            "share": np.average(inside, weights=weights),
            "baseline": before[output],
            "served": after[output],
            "changed": np.average(changed[inside], weights=weights[inside]),
        }
        label = settings.labels[output] if settings.labels else None
        corrections.append(
            compared.describe(group)
            | {"label": label}
            | {name: rounded(own, 6) for name, own in figures.items()}
        )
    share, thin = (float(np.average(own, weights=weights)) for own in (changed, changed & ~is_listed))
    elsewhere = thin / share if share else 0.0
    words = (
        f"Of the latest {counted(len(decisions), 'decision')}, the present policy changes {_percent(share)}."
    )
    words += f" {_percent(elsewhere)} of those are spread thinly outside the listed groups." * bool(elsewhere)
    figures = {"changed": rounded(share, 6), "elsewhere": rounded(elsewhere, 6)}
    return {"corrections": corrections, "decisions": len(decisions), **figures, "summary": words}


def _for_labels_too(axis: Axis, graded: Bools, changed: Bools) -> Axis:
    move, information = _CHANGED_LABEL
    moves: Floats = np.where(graded, axis.moves, move * np.sign(axis.moves) * changed)
    return Axis(axis.output, moves, np.where(graded, axis.information, information))


def _percent(share: float) -> str:
    return f"{rounded(100 * share, 2):g}%"
