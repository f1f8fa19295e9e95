"""The groups that an audit measures, and the ones that need no search: declared, and single attributes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from oracles.arrays import Bools, Data, Floats
from oracles.conditions import Condition, describe
from oracles.cuts import commonest, round_cuts, runs
from oracles.groups.base import Group
from oracles.groups.registry import group_from_data
from oracles.table import FIRST_TOKEN
from service.audit.evidence import FEWEST_ROUNDS
from service.audit.history import Span
from service.features.calendars import near_the_dates
from service.features.naming import Naming
from service.features.profiles import Profiles
from service.features.reader import FeatureReader
from service.learners.ordering import counters, evenly_spaced, never_varies
from service.model.settings import GroupSettings, ModelSettings

Source = Literal["declared", "attribute", "discovered"]
Conjunction = tuple[Condition, ...]

ATTRIBUTES, FEATURES = 256, 64
"""A report has up to so many groups that go by one feature, from so many features."""
_CATEGORIES = 32
_FEW_NUMBERS = 6
_RANGES = 4


@dataclass(frozen=True)
class Candidate:
    """A conjunction, or, with `conditions` None, a group of an `other_kind`."""

    source: Source
    conditions: Conjunction | None
    """With their values read."""
    name: str | None = None
    written: Conjunction | None = None
    """The conditions as a user wrote them."""
    other_kind: Group | None = field(default=None, compare=False)

    @classmethod
    def of(cls, conditions: Conjunction, source: Source) -> "Candidate":
        """A conjunction, named by its conditions."""
        return cls(source, conditions)

    @classmethod
    def declared(cls, group: GroupSettings, reader: FeatureReader) -> "Candidate":
        """A group that a user described, under their name for it if they gave one."""
        written = group.conditions()
        return cls("declared", tuple(map(reader.condition, written)), group.name, written)

    def to_data(self, naming: Naming) -> Data:
        """Its `name`, `where`, `kind` and `source`, as a report shows them."""
        shown = self.written or tuple(map(naming.condition, self.conditions or ()))
        where = None if self.conditions is None else [condition.to_data() for condition in shown]
        return {
            "name": self.name or describe(shown),
            "where": where,
            "kind": self.other_kind.kind if self.other_kind else "conjunction",
            "source": self.source,
        }

    def to_stored(self) -> Data:
        """Plain data, for `from_stored`."""
        conditions, written = (
            given and [condition.to_data() for condition in given]
            for given in (self.conditions, self.written)
        )
        other_kind = self.other_kind and self.other_kind.to_data()
        return vars(self) | {"conditions": conditions, "written": written, "other_kind": other_kind}

    @classmethod
    def from_stored(cls, data: Data) -> "Candidate":
        """The inverse of `to_stored`."""
        conditions, written = (
            None if given is None else tuple(map(Condition.from_data, given))
            for given in (data["conditions"], data["written"])
        )
        other_kind = data["other_kind"] and group_from_data(data["other_kind"])
        return cls(data["source"], conditions, data["name"], written, other_kind)

    @property
    def features(self) -> frozenset[str]:
        """Those that tell which rounds are in it."""
        if self.other_kind:
            return self.other_kind.features
        return frozenset(condition.feature for condition in self.conditions or ())

    def is_same(self, other: "Candidate") -> bool:
        """Whether both are conjunctions of the same conditions."""
        mine, theirs = self.conditions, other.conditions
        return mine is not None and theirs is not None and set(mine) == set(theirs)

    def holds(self, span: Span) -> Bools:
        """Which rounds are in the group."""
        if self.other_kind:
            return self.other_kind.holds(span.table(sorted(self.features)))
        return span.holds(self.conditions or ())


def naming_features(span: Span) -> list[str]:
    """Those that may name a group which nobody declared: no counter, and none that never varies."""
    columns = span.columns
    common = [feature for feature, column in columns.items() if 2 * len(column.cells) > len(span)]
    left_out = counters(span.take(evenly_spaced(len(span))).table(common), columns, span.settings)
    return [
        feature
        for feature, column in columns.items()
        if feature not in left_out and not never_varies(feature, column.cells, len(span), columns)
    ]


def telling_features(span: Span, among: Sequence[str]) -> list[str]:
    """A bounded number of features to form groups of: `audit_only` ones, then those the loss varies with."""
    if len(among) <= FEATURES:
        return list(among)
    losses = span.task.advantages(rounds := span.outcomes, span.task.best_actions(rounds), span.menu.tolist())
    excess = rounds.weights * (losses - np.average(losses, weights=rounds.weights))

    def rank(feature: str) -> tuple[bool, float]:
        column = span.columns[feature]
        running: Floats = np.cumsum(excess[column.rows])[runs(column.cells)[1].cumsum() - 1]
        return span.settings.role(feature) != "audit_only", -float(np.abs(running).max())

    return sorted(sorted(among, key=rank)[:FEATURES])


def attribute_groups(
    settings: ModelSettings, profiles: Profiles, feature: str, cells: Floats, rounds: int
) -> list[Conjunction]:
    """A feature's commonest categories, its numbers in quartiles, and the rounds that lack it.

    `cells` are the values that it has in so many rounds, ascending.
    """
    ordered = 0 if feature in settings.categorical else int(np.searchsorted(cells, FIRST_TOKEN))
    groups: list[Conjunction] = []
    if len(runs(cells[:ordered])[0]) > _FEW_NUMBERS:
        cuts = round_cuts(cells[:ordered], _RANGES)
        above, below = ([Condition(feature, op, cut) for cut in cuts] for op in (">=", "<"))
        if profiles[feature].kind == "time":
            above, below = ([near_the_dates(cut, cells) for cut in side] for side in (above, below))
        groups += [(below[0],), *zip(above, below[1:], strict=False), (above[-1],)]
    else:
        ordered = 0
    least_rows = 1 if len(runs(cells[ordered:])[0]) <= _CATEGORIES else FEWEST_ROUNDS
    for cell in commonest(cells[ordered:], _CATEGORIES, least_rows):
        if (value := profiles.value(feature, cell)) is not None:
            groups.append((Condition(feature, "==", value),))
    if len(cells) < rounds and not profiles[feature].calendar_of:
        groups.append((Condition(feature, "missing"),))
    return groups
