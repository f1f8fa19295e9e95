"""An `input` incident as people read it."""

import numpy as np

from oracles.arrays import Data
from oracles.conditions import spell
from oracles.tags import EMPTY_LIST
from service.incidents.incident import when
from service.incidents.inputs import symptoms
from service.incidents.inputs.breaks import Break, Part, Sums
from service.incidents.inputs.sent import event_of
from service.incidents.inputs.symptoms import Symptom
from service.model.settings import ModelSettings
from service.tasks.base import as_count, rounded
from service.tasks.failure import Totals, amount, counted
from service.tasks.labels import in_digits

_NOTICEABLE = 0.1
"""A smaller change in the baseline's mean, as a share of it, is not told."""


def shown(incident: Break, settings: ModelSettings) -> Data:
    """The form that `/incidents` answers with."""
    before, during, symptom = (
        Sums(*incident.before.tolist()),
        Sums(*incident.during.tolist()),
        incident.symptom,
    )
    observed, expected = during.shown, during.seen * before.shown / max(before.seen, 1)
    end = incident.resolved and (incident.resolved if incident.is_accepted else incident.last_broken)
    what = _happened(symptom, incident.details, incident.name, is_over=bool(end))
    if isinstance(symptom, symptoms.Stopped):
        observed, expected = during.decisions, during.seen - expected
        figures = f"{counted(observed, 'decision')} came, where {amount(expected)} were expected."
        cost = _cost(settings, before, expected * before.cases / max(before.decisions, 1), 0.0)
    else:
        figures = _figures(incident, before, during)
        cost = _cost(settings, before, during.cases, during.answers / (during.cases or 1.0), during)
    return {
        "id": incident.id,
        "kind": "input",
        "feature": _feature(incident),
        "name": incident.name,
        "where": incident.where,
        "state": "resolved" if incident.resolved else "open",
        "began": incident.began,
        "found": incident.found,
        "resolved": incident.resolved,
        "echoes": [*map(_echo, incident.echoes)],
        "summary": f"{when(incident.began, end, 'decision')}, {what}: {figures}"
        + " It was accepted as the new state." * incident.is_accepted,
        "baseline_failing": None,
        "rounds": int(during.decisions),
        "cases": as_count(during.cases),
        "label": None,
        "rule": None,
        "observed": float(observed),
        "expected": rounded(expected, 7),
        "cost": rounded(cost, 7),
    }


def _feature(incident: Break) -> str | None:
    if isinstance(incident.symptom, symptoms.Stopped):
        return incident.details.get("feature")
    return "baseline" if incident.symptom.subject is None else incident.symptom.subject


def _echo(echo: Part) -> str:
    return _happened(echo.symptom, {}, echo.name, is_over=False)


def _happened(symptom: Symptom, details: Data, group: str, is_over: bool) -> str:
    subject = "the baseline" if symptom.subject is None else f"`{symptom.subject}`"
    be, have = ("was", "had") if is_over else ("is", "has")
    examples = ", ".join(details.get("examples", ()))
    such_as = f" (such as {examples})" if examples else ""
    match symptom:
        case symptoms.Stopped() if details:
            return f"`{details['feature']}` {have} unknown categories{such_as} in place of {group}"
        case symptoms.Stopped():
            return f"the traffic of {group} {have} stopped"
        case symptoms.Missing():
            successors = " and ".join(f"`{feature}`" for feature in details.get("successors", ()))
            return f"{subject} {be} missing for {group}" + f", with {successors} in its place" * bool(
                successors
            )
        case symptoms.Stuck() if examples == EMPTY_LIST:
            return f"{subject} {be} always empty for {group}"
        case _ if isinstance(symptom, symptoms.Stuck) or details.get("is_stuck"):
            return f"{subject} {be} stuck at {examples or 'one value'} for {group}"
        case symptoms.OtherKind(is_text=is_text):
            kinds = "text in place of numbers" if is_text else "numbers in place of text"
            return f"{subject} {have} {kinds}{such_as} for {group}"
        case symptoms.Unknown():
            return f"{subject} {have} unknown categories{such_as} for {group}"
        case symptoms.Rescaled() if details:
            old, new = details["sizes"]
            factor = (
                f"{in_digits(max(new / old, old / new), 2)} times too {'large' if new > old else 'small'}"
            )
            return f"{subject} {be} about {factor} for {group} (typically {spell(new)}, not {spell(old)})"
        case symptoms.Rescaled(up=up):
            return f"{subject} {be} far too {'large' if up else 'small'} for {group}"
    return f"{subject} {have} jumped for {group}"


def _figures(incident: Break, before: Sums, during: Sums) -> str:
    old, new = (sums.baselines / sums.scored if sums.scored else np.nan for sums in (before, during))
    moved = f"{'rose' if new > old else 'fell'} from {in_digits(old, 2)} to {in_digits(new, 2)}"
    if isinstance(incident.symptom, symptoms.Moved):
        return f"its mean {moved} over {counted(during.decisions, 'decision')}, under the same version."
    share = before.shown / max(before.seen, 1)
    earlier = "none" if not share else "under 1%" if share < 0.01 else f"{share:.0%}"
    figures = f"{during.shown:,.0f} of {counted(during.seen, 'decision')}, where it was in {earlier} before."
    is_told = abs(new - old) > _NOTICEABLE * abs(old)
    return f"{figures} The baseline's mean there {moved}." if is_told else figures


def _cost(
    settings: ModelSettings, before: Sums, cases: float, answer: float, during: Sums | None = None
) -> float:
    """What a `risk` incident would cost if the mean answer had been as far off as it has moved."""
    usual, stakes = before.answers / (before.cases or 1.0), during or before
    gap = (answer - usual) * cases * stakes.at_stake / (stakes.cases or 1.0)
    failure = settings.resolved_task.wrong_forecast(event_of(settings), answer > usual)
    return failure.describe(Totals(cases, answer * cases, usual * cases, cases, gap)).cost
