"""The corrections of proved failures. Each multiplies a label's odds in the baseline, for one group.

The learner is given the corrected baseline, so no budget holds such a correction back. When a round's window
closes, the learner sees it with the factor that is known by then to have been right at its time. So it does
not learn the same failure a second time, and has nothing to unlearn when that ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oracles.arrays import Bools, Data, Floats
from oracles.checks import checked, whole
from oracles.conditions import Condition
from oracles.groups.base import Conjunction
from oracles.table import Context, Table
from service.features.reader import FeatureReader
from service.model.batch import Batch
from service.model.settings import ModelSettings

LARGEST = 5.0
"""Of a log factor."""
_OTHER_BASELINE = 0.5
"""In log-odds. If the baseline that a round is learned with is so far from the one that it was answered with,
its memo says nothing about the learner's parts."""
_FOREIGN_MEMO = b"?"


@dataclass(frozen=True)
class Shift:
    """From each of the `times` on, a log factor holds. The last is that of the present."""

    name: str
    group: Conjunction
    version: str
    """Of the baseline."""
    label: int
    times: tuple[float, ...]
    log_factors: tuple[float, ...]
    doubt: float = 0.0
    """From 0 to 1: how likely the group's risk is lower than forecast, which its hidden labels would tell."""

    def at(self, times: Floats) -> Floats:
        """The log factor of each of some decisions."""
        factors = np.append(0.0, self.log_factors)[np.searchsorted(self.times, times, "right")]
        return np.where(np.isnan(times), 0.0, factors)

    def to_data(self) -> Data:
        """Plain data."""
        return vars(self) | {"group": [condition.to_data() for condition in self.group.conditions]}

    @classmethod
    def from_data(cls, data: Data) -> "Shift":
        """The inverse of `to_data`."""
        times = checked(np.array(data["times"], np.float64), "a correction's times", (None,))
        factors = checked(
            np.array(data["log_factors"], np.float64), "its factors", times.shape, -LARGEST, LARGEST
        )
        group, label = (
            Conjunction(tuple(map(Condition.from_data, data["group"]))),
            whole(data["label"], "its label"),
        )
        return cls(
            str(data["name"]),
            group,
            str(data["version"]),
            label,
            tuple(times.tolist()),
            tuple(factors.tolist()),
            float(data["doubt"]),
        )


def allowed(shifts: Sequence[Shift], settings: ModelSettings) -> list[Shift]:
    """Those whose groups are made of features that may change an action."""
    return [
        shift
        for shift in shifts
        if settings.silence is not None
        and shift.label < settings.outputs
        and all(settings.role(f) == "input" and settings.may_group(f) for f in shift.group.features)
    ]


def scaled(probabilities: Floats, label: int, log_factors: Floats) -> Floats:
    """With each row's odds of one label multiplied."""
    changed = probabilities.astype(np.float64)
    changed[:, label] *= np.exp(log_factors)
    return np.asarray(changed / np.maximum(changed.sum(axis=1, keepdims=True), 1e-300))


def shift_now(
    shifts: Sequence[Shift],
    reader: FeatureReader,
    contexts: Sequence[Context],
    baselines: Floats,
    versions: Sequence[str],
) -> tuple[Floats, list[list[str]], Floats]:
    """The baselines as the learner is to get them; the groups that corrected each; and the doubts."""
    shifts = [shift for shift in shifts if shift.log_factors[-1] or shift.doubt]
    table = Table(features := _features(shifts), reader.cells(contexts, features), {})
    names: list[list[str]] = [[] for _ in contexts]
    baselines, doubts = baselines.copy(), np.zeros(len(contexts))
    for shift in shifts:
        doubts = np.maximum(doubts, shift.doubt * shift.group.holds(table))
        rows = np.flatnonzero(
            _rows(shift, table, baselines, np.array(versions, object)) & bool(shift.log_factors[-1])
        )
        baselines[rows] = scaled(baselines[rows], shift.label, np.array(shift.log_factors[-1]))
        for row in rows.tolist():
            names[row].append(shift.name)
    return baselines, names, doubts


def shift_then(shifts: Sequence[Shift], batch: Batch) -> Batch:
    """Rounds with the baselines that would have been right for them."""
    was_shifted = ~np.isnan(batch.shifted[:, 0])
    if not shifts and not was_shifted.any():
        return batch
    table, baselines = batch.contexts.table(_features(shifts)), batch.baselines.copy()
    for shift in shifts:
        factors = shift.at(batch.times)
        rows = np.flatnonzero(_rows(shift, table, baselines, batch.baseline_versions) & (factors != 0))
        baselines[rows] = scaled(baselines[rows], shift.label, factors[rows])
    answered_with = np.where(was_shifted[:, None], batch.shifted, batch.baselines)
    apart = np.ptp(np.log((baselines + 1e-12) / (answered_with + 1e-12)), axis=1) > _OTHER_BASELINE
    return replace(
        batch, baselines=baselines, memos=np.where(apart, np.array(_FOREIGN_MEMO, object), batch.memos)
    )


def _features(shifts: Sequence[Shift]) -> tuple[str, ...]:
    return tuple(sorted({feature for shift in shifts for feature in shift.group.features}))


def _rows(shift: Shift, table: Table, baselines: Floats, versions: np.ndarray) -> Bools:
    """A baseline that only names a label has no odds."""
    return np.asarray(shift.group.holds(table) & (versions == shift.version) & (baselines.max(axis=1) < 1))
