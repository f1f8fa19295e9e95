"""The two arms of a rollout: what a decision costs with our answer, against with the baseline's.

Ids fall into the arms by chance, so both would cost the same if every decision got the action that hides its
label. What is compared is each decision's loss beyond that action's. That is 0 wherever the label is hidden,
so no hidden label is needed.
"""

from collections.abc import Sequence

import numpy as np

from oracles.arrays import Data
from service.audit.verdict import margin
from service.features.reader import FeatureReader
from service.model.batch import Batch
from service.model.rounds import Round
from service.model.settings import ModelSettings
from service.tasks.base import rounded
from service.tasks.failure import counted
from service.tasks.labels import in_digits

LATEST = 100_000


def compare_arms(settings: ModelSettings, decisions: Sequence[Round]) -> Data | None:
    """A label that is not known is NaN. None until both arms have one.

    Under a `default_label`, give only the decisions whose windows have closed.
    """
    task, arms, reaches = settings.resolved_task, {}, []
    for arm in "treated", "control":
        own = [decision for decision in decisions if decision.arm == arm]
        seen = [decision for decision in own if decision.served not in settings.hiding]
        known = [decision for decision in seen if decision.label == decision.label]
        if not known:
            return None
        rounds = Batch.of(known, task, FeatureReader(settings.features)).outcomes(task)
        losses, weights = task.loss(rounds.served, rounds), rounds.weights
        if settings.hiding:
            losses = losses - task.loss(np.full(len(known), float(settings.hiding[0])), rounds)
        # Each hidden decision adds a 0, and counts as seldom as the others have their labels so far.
        hidden = np.array([decision.weight for decision in own if decision.served in settings.hiding])
        hidden = hidden * weights.sum() / sum(decision.weight for decision in seen)
        places = np.argsort(np.append(np.linspace(0, 1, len(known)), np.linspace(0, 1, len(hidden))))
        losses, weights = np.pad(losses, (0, len(hidden)))[places], np.append(weights, hidden)[places]
        arms[arm] = {
            "decisions": len(own),
            "rounds": len(known),
            "loss": float(np.average(losses, weights=weights)),
        }
        reaches.append(margin(losses, weights) / weights.sum())
    if len(settings.hiding) > 1:
        words = (
            "The arms cannot be compared: several actions hide the label, and may differ in what they cost."
        )
        return {name: own | {"loss": None} for name, own in arms.items()} | {
            "saved": None,
            "interval": None,
            "summary": words,
        }
    saved, reach = arms["control"]["loss"] - arms["treated"]["loss"], float(np.hypot(*reaches))
    shown = "" if abs(saved) > reach else "No difference is shown. "
    verb, size = ("saved", saved) if saved >= 0 else ("lost", -saved)
    words = f"{shown}Under the rollout our answers {verb} {in_digits(size, 3)} a decision "
    words += f"(95%: {in_digits(size - reach, 3)} to {in_digits(size + reach, 3)}), "
    words += f"on {counted(arms['treated']['decisions'], 'decision')} "
    words += f"against {arms['control']['decisions']:,} with the baseline's."
    return arms | {
        "saved": rounded(saved, 9),
        "interval": [rounded(saved - reach, 6), rounded(saved + reach, 6)],
        "summary": words,
    }
