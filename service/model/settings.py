"""A model's settings, as `PUT /models/{name}` and `--config` take them."""

from datetime import date, time
from functools import cached_property
from typing import Annotated, Literal, Self, cast

from pydantic import Field, field_validator, model_validator

from oracles.conditions import ORDERED, Condition, Operator, describe
from oracles.losses.costs import CostMatrix
from oracles.table import Value
from oracles.tags import HELD, Tag, every_tag, is_allowed
from service.common import limits
from service.common.errors import BadValue
from service.features.lists import tag_text
from service.features.reader import FeatureReader, read_text
from service.features.settings import FeatureSettings, Role, role_of
from service.features.times import CALENDAR
from service.features.values import parse_spelled
from service.model.algorithm_options import AlgorithmOptions, Name, Strict
from service.tasks.base import Task
from service.tasks.classification import Classification
from service.tasks.labels import Label, Labels
from service.tasks.loss import Money, RowCost
from service.tasks.registry import TASKS

Scalar = bool | int | float | str


class ConditionSettings(Strict):
    """One condition of a group. A missing value satisfies `missing` and `lacks`, and no other operator."""

    feature: Name
    op: Literal[Operator, "has", "lacks"] = Field(description="`has` and `lacks` ask for a tag in a list.")
    value: Scalar | Annotated[list[Scalar], Field(max_length=limits.CONDITION_VALUES)] | None = None

    @field_validator("value", mode="before")
    @classmethod
    def _dates_as_text(cls, value: object) -> object:
        """TOML and YAML have a type for them."""
        if isinstance(value, list):
            return [item.isoformat() if isinstance(item, date | time) else item for item in value]
        return value.isoformat() if isinstance(value, date | time) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.condition()
        return self

    def condition(self) -> Condition:
        """The condition, with its values in the form that contexts have."""
        if self.op == "has":
            return Condition(self._tag().feature, "==", HELD)
        if self.op == "lacks":
            return Condition(self._tag().feature, "missing")
        if self.op == "missing":
            if self.value not in (None, True):
                raise BadValue("value", "`missing` takes no value; leave it out.")
            return Condition(self.feature, self.op)
        if self.op in ("in", "not in"):
            if not isinstance(self.value, list) or not self.value:
                raise BadValue("value", f"`{self.op}` takes a list of one or more values.")
            return Condition(self.feature, self.op, tuple(self._one(item) for item in self.value))
        if isinstance(self.value, list):
            raise BadValue("value", f"`{self.op}` takes one value; use `in` or `not in` for a list.")
        value = self._one(self.value)
        if self.op in ORDERED and isinstance(value, str) and read_text(value).kind == "category":
            raise BadValue(
                "value", f"`{self.op}` compares numbers, times and durations; use `==` or `in` for text."
            )
        return Condition(self.feature, self.op, value)

    def _tag(self) -> Tag:
        if not (text := tag_text(self.value)):
            raise BadValue(
                "value", f"`{self.op}` takes one tag, as text or a whole number. Give each its own condition."
            )
        tag = Tag(self.feature, text)
        if len(tag.feature) > limits.NAME_LENGTH:
            raise BadValue("value", f"A list's name and a tag may have {limits.NAME_LENGTH - 3} characters.")
        return tag

    def _one(self, raw: object) -> Value:
        value = parse_spelled(raw, "value")  # its feature may be `exact`; if not, the reader finds the number
        if value is None:
            raise BadValue("value", f"`{self.op}` needs a value; use `missing` to ask for none.")
        return value


class GroupSettings(Strict):
    """The contexts that satisfy every condition. With no condition, that is everyone."""

    name: Name | None = None
    where: list[ConditionSettings] = Field(max_length=limits.GROUP_CONDITIONS)

    def conditions(self) -> tuple[Condition, ...]:
        """The conditions, with their values in the form that contexts have."""
        return tuple(item.condition() for item in self.where)

    def as_read(self, reader: FeatureReader) -> "GroupSettings":
        """The group with its values read, under the name that it has as it was written."""
        where = [ConditionSettings(**reader.condition(item).to_data()) for item in self.conditions()]
        name = self.name or describe(self.conditions())
        return GroupSettings(name=name if len(name) <= limits.NAME_LENGTH else None, where=where)


class ModelSettings(Strict):
    """All are optional but `labels`, which a model for regression has none of."""

    task: Literal["classification", "regression"] = Field(
        "classification", description="`regression` predicts a number, in squared error."
    )
    labels: list[Label] = Field([], max_length=limits.LABELS, description="Two or more classes.")
    actions: list[Label] | None = Field(
        None, max_length=limits.LABELS, description="What can be done. By default the labels."
    )
    loss: list[list[Money | RowCost]] | None = Field(
        None, description="`loss[action][label]`, in their orders. By default 1 for each mistake."
    )
    capacity: dict[Name, Annotated[float, Field(ge=0, le=1)]] = Field(
        {}, max_length=limits.LABELS, description="By action, the largest share of the answers."
    )
    algorithm: Name = "guarded"
    algorithm_options: AlgorithmOptions = AlgorithmOptions()
    group_class: Name | None = Field(None, description="G. By default the algorithm's own choice.")
    hypotheses: Name | None = Field(None, description="H. By default the algorithm's own choice.")
    oracle: Name | None = Field(None, description="The (G, H) oracle. By default the algorithm's own choice.")
    oracle_calls: int | None = Field(None, ge=0, le=limits.ORACLE_CALLS, description="M, for each refresh.")
    comparator: Name = Field("stump", description="The hypotheses that the audit measures regret against.")
    groups: list[GroupSettings] = Field([], max_length=limits.DECLARED_GROUPS)
    group_features: list[Name] | None = Field(
        None, max_length=limits.MODEL_FEATURES, description="What G may use. By default every input."
    )
    features: dict[Name, FeatureSettings] = Field({}, max_length=limits.MODEL_FEATURES)
    mode: Literal["live", "shadow"] = Field("live", description="`shadow` serves the caller's baseline.")
    max_shift: float | None = Field(
        None,
        ge=0,
        le=1e100,
        description="The largest factor on the baseline's odds; under regression, the largest difference.",
    )
    leave_alone: list[GroupSettings] = Field(
        [], max_length=limits.DECLARED_GROUPS, description="Groups that always get the baseline's answer."
    )
    rollout: float = Field(1, ge=0, le=1, description="In live mode, the share of ids that get our answer.")
    refresh_every: int | None = Field(None, ge=1, le=10**9, description="In labels. Adaptive by default.")
    feedback_window: float = Field(30 * 86_400, gt=0, le=3_650 * 86_400, description="In seconds.")
    default_label: Label | None = Field(
        None, description="The label of a prediction whose `feedback_window` closes without one."
    )
    correction_window: float = Field(
        30 * 86_400,
        ge=0,
        le=3_650 * 86_400,
        description="Seconds after that window in which a label can be replaced.",
    )
    censoring_actions: list[Label] | None = Field(
        None,
        max_length=limits.LABELS,
        description="The actions after which the label is not seen. An empty list says that there are none.",
    )
    explore: float = Field(
        0,
        ge=0,
        le=1,
        description="The largest share of those actions that may be let through to see the label.",
    )
    clock: Literal["wall", "data"] = Field(
        "wall", description="With `data`, windows close by the latest `time` that the model was sent."
    )
    alert_min_cost: float = Field(
        0, ge=0, le=1e100, description="An incident is sent only once its `cost` has reached this."
    )
    history_limit: int | None = Field(None, ge=1, le=10**12, description="In rounds. None by default.")
    seed: int = Field(0, ge=0, lt=2**63)

    @model_validator(mode="after")
    def _check(self) -> Self:
        labels = self.label_set
        if self.default_label is not None:
            labels.read(self.default_label, "default_label")
        if self.censoring_actions and not self.labels:
            raise BadValue(
                "censoring_actions",
                'A number is no action that hides a label. Send "censored": true instead.',
            )
        if self.labels and len({*self.hiding, *self.capacities}) == len(self.action_set):
            raise BadValue(
                "censoring_actions",
                "Every action hides its label or has a capacity. Leave one that does neither.",
            )
        for feature in self.resolved_task.cost_features:
            if self.role(feature) != "input":
                raise BadValue("loss", f"The costs depend on {feature!r}, so its `role` must be `input`.")
        if self.explore and not self.hiding:
            raise BadValue(
                "explore", "`explore` lets some of the `censoring_actions` through; name them too."
            )
        if self.max_shift is not None and self.max_shift < self.resolved_task.departures.least_limit:
            raise BadValue("max_shift", "`max_shift` is a factor on the odds, up or down: 1 or more.")
        for field, groups in ("groups", self.groups), ("leave_alone", self.leave_alone):
            for feature in (item.feature for group in groups for item in group.conditions()):
                if self.is_ignored(feature):
                    raise BadValue(
                        field, f"A group uses the ignored feature {feature!r}; make it `audit_only`."
                    )
        return self

    @cached_property
    def resolved_task(self) -> Task:
        """The task as an object, with the model's labels and loss."""
        return TASKS[self.task](
            self.labels if "labels" in self.model_fields_set else None,
            self.loss,
            self.actions,
            list(self.capacity),
        )

    @cached_property
    def label_set(self) -> Labels:
        """The labels, ready to match what clients send."""
        return self.resolved_task.labels

    @property
    def action_set(self) -> Labels:
        """The same for the actions."""
        return self.resolved_task.actions

    @cached_property
    def capacities(self) -> dict[int, float]:
        """By an action's position."""
        return {self.action_set.position(action): share for action, share in self.capacity.items()}

    @property
    def outputs(self) -> int:
        """How many scores a model gives: one for each label, or the one number."""
        return self.resolved_task.outputs

    @property
    def costs(self) -> CostMatrix:
        """The loss of an action among labels, in the user's units."""
        assert isinstance(self.resolved_task, Classification)
        return self.resolved_task.costs

    @cached_property
    def categorical(self) -> frozenset[str]:
        """The features whose numbers are codes, with no order."""
        return self._of_type("category", "categorical")

    @cached_property
    def typed(self) -> frozenset[str]:
        """The features whose type was declared. None of them is left out as a counter."""
        return frozenset(name for name, feature in self.features.items() if feature.type)

    @cached_property
    def numeric(self) -> frozenset[str]:
        """The features that were declared to be numbers."""
        return self._of_type("number", "numeric")

    @cached_property
    def hiding(self) -> list[int]:
        """The positions of the `censoring_actions`."""
        return sorted(
            {self.action_set.position(own, "censoring_actions") for own in self.censoring_actions or ()}
        )

    @cached_property
    def silence(self) -> int | None:
        """Among labels, the position of the `default_label`."""
        is_set = self.labels and self.default_label is not None
        return self.label_set.position(self.default_label) if is_set else None

    @cached_property
    def is_bounded(self) -> bool:
        """Whether `max_shift`, `leave_alone` or `rollout` can hold an answer back."""
        return self.max_shift is not None or bool(self.leave_alone) or self.rollout < 1

    @property
    def is_watched(self) -> bool:
        """Whether its decisions are looked at before they are rounds."""
        return self.silence is not None or bool(self.hiding)

    @cached_property
    def exact(self) -> frozenset[str]:
        """The features whose text is kept as it is spelled."""
        return frozenset(name for name, feature in self.features.items() if feature.exact)

    @cached_property
    def groupable(self) -> frozenset[str] | None:
        """`group_features`, with the calendar of each that is a time, and the tags of each that is a list."""
        if self.group_features is None:
            return None
        calendars = [f"{name}.{part}" for name in self.group_features for part in CALENDAR]
        return frozenset([*self.group_features, *calendars, *map(every_tag, self.group_features)])

    @cached_property
    def named_features(self) -> tuple[str, ...]:
        """The features that the settings speak of."""
        in_groups = [
            condition.feature
            for group in (*self.groups, *self.leave_alone)
            for condition in group.conditions()
        ]
        return tuple(
            dict.fromkeys(
                [*self.features, *(self.group_features or ()), *in_groups, *self.resolved_task.cost_features]
            )
        )

    def extends(self, earlier: "ModelSettings") -> bool:
        """Whether every label and action of the earlier settings keeps its position."""
        return self.label_set.extends(earlier.label_set) and self.action_set.extends(earlier.action_set)

    def role(self, feature: str) -> Role:
        """Whether a feature may change an action, is only reported on, or is dropped."""
        return role_of(feature, self.features)

    def is_ignored(self, feature: str) -> bool:
        """Whether a feature is dropped unread."""
        return bool(self.features) and self.role(feature) == "ignore"

    def may_group(self, feature: str) -> bool:
        """Whether `group_features` lets a search use a feature."""
        return is_allowed(feature, self.groupable)

    def as_read(self, reader: FeatureReader) -> "ModelSettings":
        """These settings with every value read, as the contexts that a player sees are."""
        options = self.algorithm_options
        read = {
            "contexts": [*map(reader.context, options.contexts)],
            "matrix": [
                [e.model_copy(update={"context": reader.context(e.context)}) for e in column]
                for column in options.matrix
            ],
            "ranges": {
                name: [reader.reading(name, cast(Value, value)).value for value in values]
                for name, values in options.ranges.items()
            },
        }
        groups = [group.as_read(reader) for group in self.groups]
        return self.model_copy(
            update={"groups": groups, "algorithm_options": options.model_copy(update=read)}
        )

    def _of_type(self, *types: str) -> frozenset[str]:
        return frozenset(name for name, feature in self.features.items() if feature.type in types)
