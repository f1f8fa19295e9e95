"""The groups that an audit measures, and the ones that need no search: declared, and single attributes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from oracles.arrays import Bools, Floats, Ints
from oracles.conditions import Condition, spell
from service.audit.evidence import FEWEST_ROUNDS
from service.audit.history import SERVED, Span
from service.audit.stumps import roundest
from service.settings import GroupSettings

Source = Literal["declared", "attribute", "discovered"]
Conjunction = tuple[Condition, ...]

_FEATURES = 64
_CATEGORIES = 32
_FEW_NUMBERS = 6
_RANGES = 4


@dataclass(frozen=True)
class Candidate:
    """A conjunction, or, with `conditions` None, a group of another kind that is known by its `rounds`."""

    name: str
    source: Source
    conditions: Conjunction | None
    kind: str = "conjunction"
    rounds: Bools | None = field(default=None, compare=False)

    @classmethod
    def of(cls, conditions: Conjunction, source: Source) -> "Candidate":
        """A conjunction, named by its conditions."""
        return cls(describe(conditions), source, conditions)

    @classmethod
    def declared(cls, group: GroupSettings) -> "Candidate":
        """A group that a user described, under their name for it if they gave one."""
        return cls(group.name or describe(group.conditions()), "declared", group.conditions())

    def holds(self, span: Span) -> Bools:
        """Which rounds are in the group."""
        return span.holds(self.conditions or ()) if self.rounds is None else self.rounds


def describe(conditions: Conjunction) -> str:
    """A conjunction in words, with a lower and an upper bound that stand together read as one range."""
    words: list[str] = []
    for before, condition in zip((None, *conditions), conditions, strict=False):
        is_range = before is not None and before.op == ">=" and condition.op in ("<", "<=")
        if is_range and before and before.feature == condition.feature and isinstance(before.value, float):
            words[-1] = f"{spell(before.value)} ≤ {condition}"
        else:
            words.append(str(condition))
    return " and ".join(words) or "everyone"


def telling_features(span: Span, among: Sequence[str]) -> list[str]:
    """A bounded number of features to form groups of: `audit_only` ones, then those the loss varies with."""
    if len(among) <= _FEATURES:
        return list(among)
    losses = span.losses(span.outcomes[:, SERVED])
    excess = losses - losses.mean()

    def rank(feature: str) -> tuple[bool, float]:
        column = span.columns[feature]
        running: Floats = np.cumsum(excess[column.rows])[_ends(column.cells) - 1]
        return span.settings.role(feature) != "audit_only", -float(np.abs(running).max())

    return sorted(sorted(among, key=rank)[:_FEATURES])


def attribute_groups(span: Span, feature: str) -> list[Conjunction]:
    """A feature's commonest categories, its numbers in quartiles, and the rounds that lack it."""
    column, ordered = span.columns[feature], span.ordered(feature)
    groups: list[Conjunction] = []
    if ordered and len(_ends(column.cells[:ordered])) > _FEW_NUMBERS:
        groups += _ranges(feature, column.cells[:ordered])
    else:
        ordered = 0
    cells = column.cells[ordered:]
    if len(cells):
        ends = _ends(cells)
        counts = np.diff(ends, prepend=0)
        fewest = 1 if len(ends) <= _CATEGORIES else FEWEST_ROUNDS
        for run in np.argsort(-counts, kind="stable")[:_CATEGORIES]:
            value = span.value(feature, cells[ends[run] - 1])
            if counts[run] >= fewest and value is not None:
                groups.append((Condition(feature, "==", value),))
    if len(column.cells) < len(span):
        groups.append((Condition(feature, "missing"),))
    return groups


def _ends(cells: Floats) -> Ints:
    """Where each run of equal cells stops."""
    return np.append(np.flatnonzero(cells[1:] != cells[:-1]) + 1, len(cells))


def _ranges(feature: str, numbers: Floats) -> list[Conjunction]:
    """Each cut is the roundest number near a quartile, so the ranges read well and seldom move."""
    cuts = set()
    for part in range(1, _RANGES):
        low, high = (float(numbers[int(len(numbers) * (part + shift) / _RANGES)]) for shift in (-0.25, 0.25))
        cuts.add(0.0 - roundest(-high, -low))
    inner = sorted(cut for cut in cuts if cut > numbers[0])
    if not inner:  # most of the numbers are the least one, as with amounts that are usually 0
        inner = [0.0 - roundest(-float(numbers[_ends(numbers)[0]]), -float(numbers[0]))]
    return [
        (Condition(feature, "<", inner[0]),),
        *((Condition(feature, ">=", low), Condition(feature, "<", high)) for low, high in pairwise(inner)),
        (Condition(feature, ">=", inner[-1]),),
    ]
