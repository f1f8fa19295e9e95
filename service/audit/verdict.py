"""Whether adopting us pays: our actions and probabilities against the baseline's, on the rounds that have
one.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data, Floats, Ints, Values
from service.audit.scores import calibration, probability_scores
from service.tasks.base import Task, as_count, rounded
from service.tasks.labels import in_digits
from service.tasks.outcomes import Outcomes

_STRETCHES, _T, _Z = 20, 2.093, 1.96
"""The rounds are cut into so many stretches. Student's quantile for that many, and the normal one."""
_MOST_OF_IT = 0.5
_OPENING = "In front of your model this would have"


class _Rows(NamedTuple):
    weights: Floats
    saved: Floats
    variances: Floats
    changed: Values
    labels: Values
    ours: Floats
    theirs: Floats
    baseline_losses: Floats


class _Totals(NamedTuple):
    rounds: float
    cases: float
    saved: float
    changed: float
    baseline_loss: float


class Savings(NamedTuple):
    """Running sums, from which a verdict is brought up to date without its earlier rounds."""

    rounds: Floats
    cases: Floats
    saved: Floats
    changed: Floats
    squared_weights: Floats
    """This and the rest have each round's weight twice."""
    savings: Floats
    squared_savings: Floats
    variances: Floats


class Verdict:
    """Add the rounds in their order. Ours are the learner's own actions, whatever was served."""

    def __init__(self, task: Task) -> None:
        self._task, self._parts = task, list[_Rows]()

    def add(self, rounds: Outcomes) -> None:
        """Those without a baseline are left out."""
        rows = np.flatnonzero(~np.isnan(rounds.baseline_actions))
        if len(rows):
            self._parts.append(_rows(self._task, rounds.take(rows)))

    def to_data(self, groups: Sequence[Data] = ()) -> Data | None:
        """None without a baseline. `groups` are those of a report, to say where it helped."""
        if not self._parts:
            return None
        rows = _Rows._make(map(np.concatenate, zip(*self._parts, strict=True)))
        both = np.flatnonzero(rows.ours.any(axis=1) & rows.theirs.any(axis=1))
        compared = (
            rows.labels[both],
            rows.weights[both],
            {"baseline": rows.theirs[both], "ours": rows.ours[both]},
        )
        scores = {**probability_scores(*compared), "calibration": calibration(*compared)}
        totals = _Totals(
            rounds=len(rows.weights),
            cases=rows.weights.sum(),
            saved=(rows.weights * rows.saved).sum(),
            changed=rows.changed.sum(),
            baseline_loss=(rows.weights * rows.baseline_losses).sum(),
        )
        return _verdict(self._task, scores, totals, margin(rows.saved, rows.weights, rows.variances), groups)


def running_savings(task: Task, rounds: Outcomes, ends: Ints) -> Floats:
    """The fields of `Savings`, over the first so many of some rounds."""
    with_baseline = np.flatnonzero(~np.isnan(rounds.baseline_actions))
    rows = _rows(task, rounds.take(with_baseline))
    weights, saved, twice = rows.weights, rows.saved, rows.weights**2
    with np.errstate(over="ignore"):
        terms = [np.ones(len(saved)), weights, weights * saved, rows.changed]
        terms += [twice, twice * saved, twice * saved**2, twice * rows.variances]
        return np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))[:, np.searchsorted(with_baseline, ends)]


def extended_verdict(task: Task, earlier: Data | None, sums: Savings, groups: Sequence[Data]) -> Data | None:
    """By the sums. The scores of the probabilities cannot be added up, and stay those of the earlier one.

    The sums lack the baseline's loss. It is that of everyone, who must be among the `groups`.
    """
    everyone = (group for group in groups if group["baseline_rounds"] == sums.rounds[-1])
    baseline_loss = next((group["baseline_loss"] or 0.0 for group in everyone), 0.0)
    totals = _Totals(sums.rounds[-1], sums.cases[-1], sums.saved[-1], sums.changed[-1], baseline_loss)
    if not totals.rounds:
        return None
    mean, none = totals.saved / totals.cases, np.empty(0)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = sums.squared_savings[-1] - 2 * mean * sums.savings[-1] + mean**2 * sums.squared_weights[-1]
        stretches = np.diff(sums.saved - mean * sums.cases)
    reach = _margin(stretches, max(np.nan_to_num(squares, nan=np.inf), sums.variances[-1], 0.0))
    unscored = {**probability_scores(none, none, {"baseline": none, "ours": none}), "calibration": None}
    return _verdict(task, {name: (earlier or unscored)[name] for name in unscored}, totals, reach, groups)


def margin(values: Floats, weights: Floats, variances: Floats | float = 0.0) -> float:
    """Half of the 95% interval of a weighted sum: the widest of three.

    Stretches of rounds allow for labels that come in runs. The `variances` by the baseline's probabilities
    allow for a rare, large loss that has not come yet.
    """
    with np.errstate(over="ignore"):
        gains = weights * (values - np.average(values, weights=weights))
        sums = np.array([part.sum() for part in np.array_split(gains, _STRETCHES)])
        return _margin(sums, max((gains**2).sum(), (weights**2 * variances).sum()))


def _margin(stretches: Floats, variance: float) -> float:
    """Given each stretch's sum less its share of the whole, and the variance of independent rounds."""
    with np.errstate(over="ignore"):
        in_runs = _T * np.sqrt((stretches**2).sum() * _STRETCHES / (_STRETCHES - 1))
    return float(min(max(in_runs, _Z * np.sqrt(variance)), 1e300))


def _rows(task: Task, rounds: Outcomes) -> _Rows:
    baseline_losses = task.loss(rounds.baseline_actions, rounds)
    saved = baseline_losses - task.loss(rounds.played, rounds)
    changed = rounds.played != rounds.baseline_actions
    variances = np.zeros(len(rounds))
    variances[changed] = task.saving_variances(rounds.take(np.flatnonzero(changed)))
    return _Rows(
        rounds.weights, saved, variances, changed, rounds.labels, rounds.ours, rounds.theirs, baseline_losses
    )


def _verdict(task: Task, scores: Data, totals: _Totals, reach: float, groups: Sequence[Data]) -> Data:
    saved, rounds = float(totals.saved), int(totals.rounds)
    verdict = {
        "rounds": rounds,
        "cases": as_count(totals.cases),
        "saved": rounded(saved, 12),
        "interval": [rounded(saved - reach, 6), rounded(saved + reach, 6)],
        "changed": int(totals.changed),
        "mostly_on": _mostly_on(groups, saved, rounds) if saved > reach else None,
        **scores,
    }
    return verdict | {"summary": _in_words(verdict, task.unit, totals.baseline_loss)}


def _mostly_on(groups: Sequence[Data], saved: float, rounds: int) -> str | None:
    """The group that holds over half of the saving, and most beyond its share of the rounds."""
    fitting = [
        (own["saved"] / saved - own["baseline_rounds"] / rounds, own["name"])
        for own in groups
        if (own["saved"] or 0) > _MOST_OF_IT * saved and own["baseline_rounds"] < _MOST_OF_IT * rounds
    ]
    return max(fitting)[1] if fitting else None


def _in_words(verdict: Data, unit: str, baseline_loss: float) -> str:
    saved, (low, high) = verdict["saved"], verdict["interval"]
    if not verdict["changed"]:
        return "In front of your model this changes no decision, and so saves nothing."
    is_cost = high < 0
    amount, *ends = (-saved, -high, -low) if is_cost else (saved, low, high)
    if unit == "squared_error" and 0 < baseline_loss < np.inf:  # a sum of squares means little by itself
        much, least, most = (f"{_figure(100 * loss / baseline_loss)}%" for loss in (amount, *ends))
        noun = " in squared error" if is_cost else " of its squared error"
        theirs, ours = (
            sqrt(max(loss, 0) / verdict["cases"]) for loss in (baseline_loss, baseline_loss - saved)
        )
        how = f"taking the RMSE from {in_digits(theirs, 4)} to {in_digits(ours, 4)}"
    else:
        much, least, most = map(_figure, (amount, *ends))
        mistakes = " mistake" if much.lstrip("−") == "1" else " mistakes"
        noun = {"mistakes": mistakes, "cost": "", "squared_error": " in squared error"}[unit]
        changed = f"{100 * verdict['changed'] / verdict['rounds']:.2g}".replace("1e+02", "100")
        how = f"by changing {changed}% of the decisions"
    figures = f"{much}{noun}{' more' * is_cost} (95%: {least} to {most}), {how}"
    if is_cost:
        return f"{_OPENING} cost {figures}."
    if low <= 0:
        return f"No gain is shown. {_OPENING} saved {figures}, which chance could explain."
    where = f"; most of it on {verdict['mostly_on']}" if verdict["mostly_on"] else ""
    return f"{_OPENING} saved {figures}{where}."


def _figure(number: float) -> str:
    return (f"{number:,.0f}" if 10 <= abs(number) < 1e15 else f"{number + 0.0:.2g}").replace("-", "−")
