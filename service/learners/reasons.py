"""Why an answer is not the baseline's: reasons that add up to the difference.

They must be those of the policy that answered, which changes with every label. So they are worked out at once
and stored, for the answers that ask for them or are notable. Any other has one reason, for its whole shift.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.conditions import Condition, spell
from oracles.interpreting import without_waiting
from oracles.table import Context, Table
from oracles.tags import tag_of
from service.learners.gathering import gather
from service.learners.player import Parts
from service.learners.policy import Policy
from service.learners.shifts import allowed
from service.model.rounds import Round
from service.model.settings import ModelSettings
from service.tasks.base import Task
from service.tasks.labels import Baseline

_NOT_ITEMISED = "small corrections, not itemised"
_INTERPRETED_ROWS = 128
_NOTHING = 1e-9


def give_reasons(
    settings: ModelSettings, policy: Policy, rows: Mapping[str, Sequence[Any]]
) -> dict[str, list[Any]]:
    """The fields `usual` and `reasons`, given those of `Round` that were sent and served, and `explain`."""
    task, size = settings.resolved_task, len(rows["context"])
    if rows["baseline"].count(None) == size and not any(rows["explain"]):
        return {"usual": [policy.usual] * size, "reasons": [None] * size}
    departures, baselines = task.departures, task.baselines(rows["baseline"])
    graded, played = departures.are_graded(baselines), np.array(rows["action"], np.float64)
    usuals = [None if own else policy.usual for own in graded.tolist()]
    starts = np.where(graded[:, None], baselines, task.baselines([policy.usual]))
    forecasts, amounts = np.array(rows["forecast"]), task.amounts(rows["context"])
    outputs, shifts = _shifts(task, starts, departures.points(forecasts, played))
    stated = np.array(rows["baseline_action"], np.float64)
    changed = played != task.users_actions(baselines, stated, amounts)
    notable = departures.are_notable(shifts * graded, forecasts, changed) & ~np.isnan(baselines[:, 0])
    reasons: list[Any] = [None] * size
    wanted = np.flatnonzero(notable | np.array(rows["explain"], bool))
    if len(wanted) and policy.settings.outputs == settings.outputs:
        taken = {
            name: [rows[name][at] for at in wanted.tolist()]
            for name in ("context", "baseline", "shifted", "baseline_version")
        }
        work = partial(_parts, settings, policy, taken, outputs[wanted])
        proved, learned = without_waiting(work) if len(wanted) <= _INTERPRETED_ROWS else work()
        for row, own in zip(
            wanted.tolist(), gather(policy.player.naming, proved, learned, shifts[wanted]), strict=True
        ):
            reasons[row] = own
    return {"usual": usuals, "reasons": reasons}


def shown_reasons(settings: ModelSettings, decision: Round) -> list[Data] | None:
    """Those of the learner's answer, as the API gives them. None for a decision of format 1 or 2."""
    task, action = settings.resolved_task, decision.action
    start: Baseline | None = decision.baseline if decision.usual is None else decision.usual
    if start is None or action is None or not decision.forecast:
        return None
    points = task.departures.points(np.array([decision.forecast]), np.array([action], np.float64))
    starts = task.baselines([start])
    outputs, (shift,) = _shifts(task, starts[:, : points.shape[1]], points)
    listed = [own for own in decision.reasons or () if abs(own[2]) >= task.departures.least_reason]
    rest = float(shift) - sum(own[2] for own in listed)
    if abs(rest) > _NOTHING:
        listed.append((_NOT_ITEMISED if decision.reasons is None else "all the rest", (), rest))
    if note := _beside_the_forecast(task, decision, bool(listed)):
        listed.append((note, (), 0.0))
    about = {"label": settings.labels[outputs[0]]} if settings.labels else {}
    shown = []
    for name, features, own in sorted(listed, key=lambda reason: -abs(reason[2])):
        name = name or _condition(features[0], decision.context)
        summary = f"{name}: {task.departures.words(own, about.get('label'))}" if own else name
        shown.append({"name": name, "features": list(features), "shift": own, **about, "summary": summary})
    return shown


def _shifts(task: Task, starts: Floats, points: Floats) -> tuple[Ints, Floats]:
    outputs = task.departures.subjects(points)
    return outputs, task.departures.positions(points, outputs) - task.departures.positions(starts, outputs)


def _parts(
    settings: ModelSettings, policy: Policy, rows: Mapping[str, Sequence[Any]], outputs: Ints
) -> tuple[list[Parts], list[Parts]]:
    """Those of the proved failures, and the learner's on top of them."""
    task, versions = settings.resolved_task, [own or "" for own in rows["baseline_version"]]
    contexts = [
        {f: value for f, value in own.items() if settings.role(f) == "input"} for own in rows["context"]
    ]
    given = task.baselines(
        [own or other for own, other in zip(rows["shifted"], rows["baseline"], strict=True)]
    )
    proved, was_shifted = [], np.array([own is not None for own in rows["shifted"]])
    for shift in allowed(policy.shifts, settings) if was_shifted.any() else ():
        table = Table(features := tuple(shift.group.features), policy.reader.cells(contexts, features), {})
        inside = shift.group.holds(table) & was_shifted & (np.array(versions) == shift.version)
        others = 1 - given[np.arange(len(given)), outputs]
        slopes = np.where(outputs == shift.label, 1, -given[:, shift.label] / np.maximum(others, _NOTHING))
        proved.append(Parts([shift.group], np.where(inside, shift.log_factors[-1] * slopes, 0)[:, None]))
    return proved, policy.player.parts(
        policy.table(contexts), given, versions, outputs, task.baselines([policy.usual])
    )


def _beside_the_forecast(task: Task, decision: Round, has_others: bool) -> str | None:
    """Why the action is not the one that the shifts lead to, if it is not."""
    if decision.explored:
        return "explored, to see the label"
    if not decision.mix or (decision.shadow and decision.arm != "shadow"):
        return None
    amounts, stated = task.amounts([decision.context]), np.array([decision.baseline_action], np.float64)
    (theirs,) = task.users_actions(task.baselines([decision.baseline]), stated, amounts)
    (best,) = task.baseline_actions(task.baselines([tuple(decision.forecast or ())]), amounts)
    if decision.action != best:
        return "a capacity, or a group's own rule, overruled the least costly action"
    return "the least costly action is not yours" if theirs == theirs != best and not has_others else None


def _condition(feature: str, context: Context) -> str:
    """A part of a calendar is shown with the time that it was taken from."""
    if feature in context:
        return str(Condition(feature, "==", context[feature]))
    source = None if tag_of(feature) else context.get(feature.rpartition(".")[0])
    return str(Condition(feature, "missing")) if source is None else f"{feature} of {spell(source)}"
