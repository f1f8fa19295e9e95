"""From a claim that is shown to what an incident keeps of it."""

import numpy as np

from oracles.arrays import Data, Floats, Ints
from oracles.conditions import Condition, spell
from oracles.cuts import commonest
from oracles.tags import name_as_sent
from service.audit.candidates import Candidate
from service.incidents.inputs import symptoms
from service.incidents.inputs.breaks import Break
from service.incidents.inputs.claims import Claim
from service.incidents.inputs.sent import Sent, Subject
from service.incidents.inputs.usual import Usual
from service.tasks.base import rounded
from service.tasks.labels import in_digits

_EXAMPLES, _LATEST = 3, 1_024


def describe(incident: Break, claim: Claim, sent: Sent, usual: Usual) -> bool:
    """Make an incident say what a claim does. Gives whether the input is back already."""
    rows = sent.holds(claim.group)
    earlier, later = rows[rows < claim.start], rows[rows >= claim.start]
    incident.group, incident.symptom = claim.group, claim.symptom.lasting(sent, earlier, later)
    naming = sent.profiles.naming(condition.feature for condition in claim.group)
    described = Candidate.of(claim.group, "discovered").to_data(naming)
    incident.name, incident.where = described["name"], described["where"]
    incident.details = _details(claim, sent, usual, earlier, later)
    return incident.count_from(claim.start, sent, usual)


def _details(claim: Claim, sent: Sent, usual: Usual, earlier: Ints, later: Ints) -> Data:
    """What its sentence says beside the counts."""
    symptom, subject = claim.symptom, claim.symptom.subject
    if isinstance(symptom, symptoms.Stopped):
        return _replacement(claim, sent)
    before, after = (np.unique(sent.column(subject)[rows]) for rows in (earlier, later))
    if isinstance(symptom, symptoms.Beyond) and len(after) == 1 < len(before):
        return {"is_stuck": True, "examples": _examples(sent, subject, after)}
    if isinstance(symptom, symptoms.Rescaled):
        sizes = (np.nanmedian(symptom.values(sent, usual, rows)) for rows in (earlier, later))
        return {"sizes": [rounded(size, 2) for size in sizes]}
    seen = symptom.seen(sent, usual, later)
    broken = seen.rows[seen.shown]
    if isinstance(symptom, symptoms.Missing):
        return {"successors": [] if subject is None else _successors(sent, earlier, broken)}
    return {"examples": _examples(sent, subject, sent.column(subject)[broken])}


def _examples(sent: Sent, subject: Subject, cells: Floats) -> list[str]:
    """The commonest values, in the user's own spelling."""
    cells = np.array(commonest(np.sort(cells), _EXAMPLES, 1))
    if subject is None:
        return [in_digits(cell, 3) for cell in cells]
    naming, values = sent.profiles.naming([subject]), [sent.profiles.value(subject, cell) for cell in cells]
    named = [naming.condition(Condition(subject, "==", value)) for value in values if value is not None]
    return [spell(condition.values[0]) for condition in named]


def _successors(sent: Sent, earlier: Ints, broken: Ints) -> list[str]:
    """The features that are first sent just when one goes missing, as when it was renamed."""
    before, after = (~np.isnan(sent.table.cells[rows[-_LATEST:]]) for rows in (earlier, broken))
    are_new = ~before.any(axis=0) & (after.mean(axis=0) > 0.5)
    features = [sent.table.features[at] for at in np.flatnonzero(are_new)]
    names = {name_as_sent(feature) for feature in features if not sent.profiles[feature].calendar_of}
    return sorted(names)[:_EXAMPLES]


def _replacement(stop: Claim, sent: Sent) -> Data:
    """The feature whose new categories make up for most of the traffic that seems to have stopped, if any."""
    lost = (1 - stop.before) * (len(sent) - stop.start)
    for feature in (condition.feature for condition in stop.group if condition.op == "=="):
        others = tuple(condition for condition in stop.group if condition.feature != feature)
        cells = sent.column(feature)[sent.holds(others, stop.start)]
        new = cells[~np.isnan(cells) & ~np.isin(cells, sent.column(feature)[: stop.start - _LATEST // 4])]
        if np.isin(new, commonest(np.sort(new), _EXAMPLES, 1)).sum() >= lost / 2:
            return {"feature": feature, "examples": _examples(sent, feature, new)}
    return {}
