"""What is known before labels, for each group of a report.

The audit reads the log of labels. These figures come from the log of decisions, which runs ahead of it. So
they are made apart, a batch at a time, and set beside the audit's.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from hashlib import blake2b
from typing import NamedTuple, Protocol

import numpy as np

from oracles.arrays import Data, Floats
from oracles.conditions import Condition
from oracles.groups.base import Conjunction
from oracles.table import Table
from service.audit.candidates import ATTRIBUTES, FEATURES, Candidate, attribute_groups
from service.audit.decision_sums import Terms, shown
from service.audit.extension import Extension
from service.audit.history import History
from service.audit.period import WHOLE, Period
from service.audit.report import empty_group, query
from service.audit.unknown import unknown_features
from service.features.contexts import Contexts
from service.features.profiles import Profiles
from service.features.reader import FeatureReader
from service.learners.ordering import naming_columns
from service.model.batch import Batch
from service.model.settings import GroupSettings, ModelSettings

ASSUMPTION = "The events and the cost to expect assume that the forecasts are right."

_NAMING_DECISIONS, _NAMING_VALUES = 8_192, 2**19
"""The groups that have no label yet are looked for among the latest decisions, up to so many."""

Where = Sequence[Data]


class Sample(Protocol):
    """The decisions of a period, or one in so many of them."""

    reader: FeatureReader
    one_in: int

    def batches(self, features: Collection[str] | None) -> Iterator[Batch]:
        """The latest first, each in its order. With `features`, their contexts need have no other."""

    def scale(self) -> float:
        """How many decisions each stands for. It is known once all the batches have been read."""


class Question(NamedTuple):
    """Which groups a report needs the figures of."""

    groups: Sequence[Where]
    complete: Sequence[str] | None = ()
    """The features whose every value the audit has a group for. None stands for all.

    Any other value of one of them has no label yet, and is to get a group too.
    """

    @classmethod
    def of(cls, report: Data) -> "Question":
        """That of a report."""
        groups = [group for group in (report["overall"], *report["groups"]) if group["where"] is not None]
        rounds_by_value = defaultdict[str, dict[str, int]](dict)
        for group in groups:
            if _is_one_value(group["where"]):
                rounds_by_value[group["where"][0]["feature"]][_key(group["where"])] = group["rounds"]
        complete = [
            feature for feature, rounds in rounds_by_value.items() if sum(rounds.values()) == report["rounds"]
        ]
        return cls([group["where"] for group in groups], sorted(complete) if report["rounds"] else None)

    def is_unlabelled(self, where: Where) -> bool:
        """Whether a group that is not in the report is sure to have no round."""
        return self.complete is None or (_is_one_value(where) and where[0]["feature"] in self.complete)

    def digest(self) -> str:
        """The same for the same question, in whatever order the groups stand."""
        return _key([sorted(map(_key, self.groups)), self.complete])


def answer(settings: ModelSettings, sample: Sample, question: Question) -> Data:
    """Plain data for `with_decisions`. It holds one batch at a time."""
    unlabelled = _unlabelled_groups(settings, sample, question)
    wheres = [*question.groups, *(group["where"] for group in unlabelled)]
    groups = [_read(where, sample.reader) for where in wheres]
    features = sorted({feature for group in groups for feature in group.features})
    terms = Terms(settings, Batch.of([], settings.resolved_task, sample.reader))
    totals = np.tile(terms.total(), (len(groups), 1))
    for batch in sample.batches(features):
        terms, table = Terms(settings, batch), batch.contexts.table(features)
        totals += [terms.total(group.holds(table)) for group in groups]
    figures = [shown(settings, terms.by_figure(total), sample.scale()) for total in totals]
    return {
        "figures": dict(zip(map(_key, wheres), figures, strict=True)),
        "unlabelled": unlabelled,
        "one_in": sample.one_in,
    }


def with_decisions(settings: ModelSettings, report: Data, answered: Data | None, behind: int = 0) -> Data:
    """A report, or one group's, with `before_labels` for each group that has been answered for.

    `behind` is how many decisions have been made since.
    """
    answered = answered or {"figures": {}, "unlabelled": [], "one_in": 1}

    def beside(group: Data) -> Data:
        return group | {"before_labels": answered["figures"].get(_key(group["where"]))}

    note, one_in = ASSUMPTION, answered["one_in"]
    if one_in > 1:
        note += f" All figures before labels are estimates, from one in {one_in:,} of the decisions."
    scope = {"decisions_behind": behind, "decisions_one_in": one_in, "decisions_note": note}
    if "groups" not in report:
        return beside(report) | scope
    question, empty = Question.of(report), empty_group(settings)
    listed = set(map(_key, question.groups))
    unlabelled = [
        empty | group
        for group in answered["unlabelled"]
        if question.is_unlabelled(group["where"]) and _key(group["where"]) not in listed
    ]
    groups = [*map(beside, [*report["groups"], *unlabelled])]
    return report | scope | {"overall": beside(report["overall"]), "groups": groups}


def query_with_decisions(
    history: History,
    sample: Sample,
    group: GroupSettings,
    period: Period = WHOLE,
    counted: Extension | None = None,
) -> Data:
    """One group's audit, with its `before_labels` from a sample of the same period."""
    audited = query(history, group, period, counted)
    answered = answer(history.settings, sample, Question([audited["where"]]))
    is_sampled = sample.one_in > 1
    unknown = unknown_features(
        group.conditions(), history.span(period).columns, sample.batches(None), is_sampled
    )
    return with_decisions(history.settings, audited, answered) | {"unknown_features": unknown}


def _unlabelled_groups(settings: ModelSettings, sample: Sample, question: Question) -> list[Data]:
    """Those that go by one feature, as the audit would list them if it had their labels."""
    if question.complete is not None and not question.complete:
        return []
    profiles, cells, values = Profiles(sample.reader), defaultdict[str, list[Floats]](list), 0
    latest_first: list[Contexts] = []
    for batch in sample.batches(question.complete):
        latest_first.append(batch.contexts)
        profiles.add(batch.contexts)
        for feature, column in batch.contexts.columns.items():
            cells[feature].append(column.cells)
            values += len(column.cells)
        if profiles.rounds >= _NAMING_DECISIONS or values >= _NAMING_VALUES:
            break
    features = sorted(
        cells if question.complete is None else cells.keys() & question.complete,
        key=lambda feature: (settings.role(feature) != "audit_only", -profiles[feature].rows, feature),
    )[:FEATURES]
    if question.complete is None and features:  # else the audit has chosen them
        in_order = np.concatenate([contexts.table(features).cells for contexts in reversed(latest_first)])
        features = naming_columns(Table(tuple(features), in_order, {}), profiles, settings)
    listed = {frozenset(_read(where, sample.reader).conditions) for where in question.groups}
    naming, found = profiles.naming(features), []
    for feature in features:
        ascending = np.sort(np.concatenate(cells[feature]))
        for conditions in attribute_groups(settings, profiles, feature, ascending, profiles.rounds):
            group = Candidate.of(conditions, "attribute").to_data(naming)
            if frozenset(conditions) not in listed and question.is_unlabelled(group["where"]):
                found.append(group)
    return found[:ATTRIBUTES]


def _read(where: Where, reader: FeatureReader) -> Conjunction:
    return Conjunction(tuple(reader.condition(Condition.from_data(condition)) for condition in where))


def _is_one_value(where: Where) -> bool:
    return len(where) == 1 and where[0]["op"] in ("==", "missing")


def _key(data: object) -> str:
    return blake2b(repr(data).encode(), digest_size=8).hexdigest()
