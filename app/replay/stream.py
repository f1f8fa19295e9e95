"""A file as a stream of rounds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from app.errors import CommandError
from app.files.cells import OTHER_LIST, Block, tidy
from app.files.columns import Column, Kind, clash_of_units
from app.files.reader import DataFile
from app.files.survey import Survey
from app.replay.baselines import Baselines
from app.replay.labels import LabelColumn
from app.replay.times import DecisionTimes, LabelTimes
from app.replay.weights import WeightColumn
from oracles.arrays import Data
from oracles.conditions import spell
from oracles.table import Context, Value
from oracles.tags import name_as_sent
from service.common import limits
from service.common.errors import BadValue
from service.features.columns import INDEX_NOTE, left_out
from service.features.contexts import Contexts
from service.features.reader import FeatureReader
from service.features.times import CALENDAR
from service.model.settings import ModelSettings
from service.tasks.labels import Baseline

_TELLING_ROWS = 256


class Roles(NamedTuple):
    """The columns that are no features."""

    label: LabelColumn
    baselines: Baselines | None = None
    times: DecisionTimes | None = None
    weights: WeightColumn | None = None
    label_times: LabelTimes | None = None
    versions: Column | None = None
    actions: Column | None = None
    ids: Column | None = None
    challengers: Mapping[str, Baselines] = {}

    @property
    def names(self) -> list[str]:
        """In the file."""
        single = [column.name for column in (self.label, *self[2:-1]) if column]
        models = [self.baselines, *self.challengers.values()]
        return single + [name for model in models if model for name in model.columns]


class Rows(NamedTuple):
    """Successive rows of the file. Labels are positions among the model's."""

    numbers: Sequence[int]
    features: dict[str, list[Value | None]]
    labels: list[float | None]
    baselines: list[Baseline | None]
    times: list[int | None]
    weights: list[float]
    label_times: list[int | None]
    versions: list[str | None]
    actions: list[float | None]
    """What the user says that they did."""
    challengers: dict[str, list[Baseline | None]]
    ids: Sequence[str] = ()
    """As the file spells them, if it has any."""

    def part(self, start: int, stop: int) -> "Rows":
        """Some of the rows."""
        span = slice(start, stop)
        features = {name: values[span] for name, values in self.features.items()}
        return Rows(
            self.numbers[span],
            features,
            self.labels[span],
            self.baselines[span],
            self.times[span],
            self.weights[span],
            self.label_times[span],
            self.versions[span],
            self.actions[span],
            {name: answers[span] for name, answers in self.challengers.items()},
            self.ids[span],
        )

    @property
    def contexts(self) -> list[Context]:
        """Each row's features, as a client would send them."""
        return [
            {name: value for name, value in zip(self.features, values, strict=True) if value is not None}
            for _, *values in zip(self.numbers, *self.features.values(), strict=True)
        ]


class Stream:
    """Each column that has no other role is a feature, spelled as the settings spell it."""

    def __init__(
        self, file: DataFile, roles: Roles, settings: ModelSettings, ignored: Sequence[str] = ()
    ) -> None:
        (
            label,
            baselines,
            self._time,
            self._weights,
            self._label_time,
            self._versions,
            self._actions,
            self._ids,
            others,
        ) = roles
        self._challengers = {name: other.reader(settings.label_set, label) for name, other in others.items()}
        self._file, self._settings = file, settings
        self.first_time = self._time.first if self._time else None
        self.watcher: Callable[[Block, Rows], None] | None = None
        """What is shown each block and its rows, as they are read."""
        self._labels = label.reader(settings.label_set)
        self._baselines = baselines.reader(settings.label_set, label) if baselines else _no_baselines
        declared = settings.named_features
        spelled = {file.match(name): name for name in declared if name not in file.surveys}
        self.left_out = {name: left_out(INDEX_NOTE, "number") for name in file.indexes}
        self.empty: list[str] = []
        used_otherwise = set(roles.names)
        self.features: dict[str, Column] = {}
        for name, survey in file.surveys.items():
            column = name_as_sent(name)  # A list's tags share its fate and its spelling.
            respelled = spelled.get(column, column) + name.removeprefix(column)
            feature = name if name in declared else respelled[: limits.NAME_LENGTH]
            empty = not (survey.numbers or survey.dates or survey.texts or survey.blanks - {""})
            if name in used_otherwise:
                continue
            if column in ignored or settings.role(feature) == "ignore":
                self.left_out[name_as_sent(feature)] = left_out("It is ignored.")
            elif odd_row := file.surveys.get(column, survey).first_rows.get(OTHER_LIST):
                self.left_out[name_as_sent(feature)] = left_out(
                    f"Its list in row {odd_row} is no set of tags, which are text or whole numbers."
                )
            elif empty:
                self.empty.append(name)
            elif feature in self.features:
                first, second = (list(file.surveys).index(n) + 1 for n in (self.features[feature].name, name))
                raise CommandError(
                    f"The names of columns {first} and {second} agree in their first {limits.NAME_LENGTH} "
                    f"characters, {name[:40]!r}..., which is all that a feature's name may have. Rename one."
                )
            else:
                self.features[feature] = file.column(name, _declared_kind(settings, feature, survey))
                self.features[feature].is_exact = feature in settings.exact
        for rows in self if len(self.features) > limits.CONTEXT_FEATURES else ():
            for number, context in zip(rows.numbers, rows.contexts, strict=True):
                if len(context) > limits.CONTEXT_FEATURES:
                    raise CommandError(
                        f"Row {number} has {len(context):,} features, and a context at most "
                        f"{limits.CONTEXT_FEATURES:,}. Leave some out."
                    )
        for name in settings.resolved_task.cost_features:
            if name not in self.features:
                raise CommandError(f"The `loss` depends on {name!r}, which is not among the file's features.")
        nested_in = {name.rpartition(".")[0] for name in file.surveys}
        calendars = {f"{name}.{part}" for name in self.features for part in CALENDAR}
        self.absent = [
            name for name in declared if not file.match(name) and name not in nested_in | calendars
        ]
        """Features that the settings speak of and the file lacks."""

    def __iter__(self) -> Iterator[Rows]:
        for block in self._file.blocks():
            baselines, nothing = self._baselines(block), list[Any]([None] * len(block.rows))
            versions = self._versions.values(block.cells(self._versions.name)) if self._versions else None
            features = {
                name: column.values(block.cells(column.name)) for name, column in self.features.items()
            }
            actions = self._read_actions(self._actions, block) if self._actions else nothing
            rows = Rows(
                actions=actions,
                challengers={name: read(block) for name, read in self._challengers.items()},
                numbers=block.rows,
                ids=[*map(tidy, block.cells(self._ids.name))] if self._ids else (),
                features=features,
                labels=self._with_default(self._labels(block), baselines, actions, features),
                baselines=baselines,
                times=self._time.read(block) if self._time else nothing,
                label_times=self._label_time.read(block) if self._label_time else nothing,
                versions=[None if own is None else spell(own) for own in versions] if versions else nothing,
                weights=self._weights.read(block) if self._weights else [1.0] * len(block.rows),
            )
            if self.watcher:
                self.watcher(block, rows)
            yield rows

    def warnings(self) -> list[Data]:
        """Of the features that are amounts in several units. Many words after numbers are no units."""
        found: list[Data] = []
        for feature, column in self.features.items():
            survey = self._file.surveys[column.name]
            are_amounts = survey.numbers >= 4 * survey.texts and len(survey.units) < 10
            if are_amounts and survey.has_several_units and feature not in self._settings.features:
                message = (
                    f"{column.name!r} has {clash_of_units(survey)}. So it is read as text, and no amount is "
                    "larger than another. Convert them to one unit, or give the unit a column of its own."
                )
                found.append({"kind": "mixed_units", "message": message, "column": feature})
        return found

    def _with_default(
        self,
        labels: list[float | None],
        baselines: list[Baseline | None],
        actions: list[float | None],
        features: dict[str, list[Value | None]],
    ) -> list[float | None]:
        """An empty label is the default one, unless the baseline's action has hidden it."""
        settings, task = self._settings, self._settings.resolved_task
        if settings.default_label is None or None not in labels:
            return labels
        default = settings.label_set.read(settings.default_label)
        costly = {name: features[name] for name in task.cost_features}
        amounts = task.amounts_in(
            Contexts.of_columns(costly, len(labels), FeatureReader({})).table(task.cost_features)
        )
        theirs = task.users_actions(
            task.baselines(baselines), np.array(actions, np.float64), amounts
        ).tolist()
        pairs = zip(labels, theirs, strict=True)
        return [
            default if label is None and action not in settings.hiding else label for label, action in pairs
        ]

    def _read_actions(self, column: Column, block: Block) -> list[float | None]:
        actions: list[float | None] = []
        for row, value in zip(block.rows, column.values(block.cells(column.name)), strict=True):
            try:
                actions.append(None if value is None else self._settings.action_set.read(value))
            except BadValue as error:
                raise CommandError(f"--baseline-action {column.name!r}, row {row}: {error}") from None
        return actions

    def features_by_content(self) -> list[str]:
        """The features in an order that owes nothing to their names or their places in the file.

        Two are ordered by the first row in which they differ. Before that row either order is the same to
        a learner, so the order tells it nothing about later rows.
        """
        block = next(self._file.blocks())

        def content(feature: str) -> list[tuple[bool, bool, Value]]:
            column = self.features[feature]
            values = column.values(block.cells(column.name)[:_TELLING_ROWS])
            return [(value is None, isinstance(value, str), value or 0.0) for value in values]

        return sorted(self.features, key=content)


def _no_baselines(block: Block) -> list[Baseline | None]:
    return [None] * len(block.rows)


def _declared_kind(settings: ModelSettings, feature: str, survey: Survey) -> Kind | None:
    declared = settings.features.get(feature)
    if declared and (declared.is_category or declared.exact):
        return "text"
    # Where a group compares `15 min` with a plain number, that is in minutes.
    in_groups = (c.value for group in settings.groups for c in group.where if c.feature == feature)
    compared = survey.durations and any(isinstance(value, int | float) for value in in_groups)
    return (
        "number"
        if feature in (*settings.numeric, *settings.resolved_task.cost_features) or compared
        else None
    )
