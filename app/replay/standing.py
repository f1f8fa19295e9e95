"""A group's status in the terminal: its regret, its risk and the open incidents, taken together.

The page decides the same in `standing.js`, for any period and with no Python at hand.
`tests/dashboard/test_saved.py` holds the two to the same words and the same order.
"""

from oracles.arrays import Data

_WRONG_RISK = {
    "classification": {"too_low": "More than forecast", "too_high": "Less than forecast"},
    "regression": {"too_low": "Higher than forecast", "too_high": "Lower than forecast"},
}
_CALM = ("Broken input", "OK", "Too little data", "Not audited yet")
"""The statuses that raise no alarm, in the order in which they are listed."""


def ranked(summary: Data) -> list[Data]:
    """The groups that raise an alarm first, and those that cannot be judged last."""

    def place(group: Data) -> int:
        status = status_of(summary, group)
        return _CALM.index(status) if status in _CALM else -1

    return sorted(summary["groups"], key=place)


def status_of(summary: Data, group: Data) -> str:
    """In the words of the saved report."""
    if group["status"] == "failing":
        return "Failing"
    incidents = [
        incident
        for incident in summary["incidents"]
        if incident["state"] == "open" and _is_about(incident, group)
    ]
    risk = group["risk"]
    wrong_risk: str | None = risk and _WRONG_RISK[summary["task"]].get(risk["status"])
    # A group may have gone wrong one way before, and the other way now. Then the present one is named.
    if wrong_risk and all(_agrees(incident, risk) for incident in incidents if incident["kind"] == "risk"):
        return wrong_risk
    if any(incident["kind"] != "input" for incident in incidents):
        return "Open incident"
    if incidents:
        return "Broken input"
    if not group["rounds"] and (group.get("before_labels") or {}).get("decisions"):
        return "Not audited yet"
    return "OK" if _is_judged(summary["task"], group) else "Too little data"


def _is_judged(task: str, group: Data) -> bool:
    """Regret alone cannot vouch for a forecast: with a rare event it is near 0 whatever was forecast."""
    risk = group["risk"]
    if group["status"] != "ok":
        return False
    if task == "regression":
        return bool(risk) and risk["status"] == "ok"
    return not risk or risk["status"] != "too_little_data" or risk["rounds"] < group["rounds"]


def _is_about(incident: Data, group: Data) -> bool:
    ours, theirs = group["where"], incident["where"]
    return ours is not None and len(ours) == len(theirs) and all(condition in ours for condition in theirs)


def _agrees(incident: Data, risk: Data) -> bool:
    came_more = incident["observed"] > incident["expected"]
    return bool(incident["label"] == risk["label"] and came_more == (risk["status"] == "too_low"))
