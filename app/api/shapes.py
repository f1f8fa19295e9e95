"""The bodies of the serving routes, as the OpenAPI document shows them.

Those routes read and write plain dictionaries, for speed, and take their field names from here.
"""

from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from app.api.problems import ProblemDocument
from service.common import limits
from service.runtime.messages import Status
from service.tasks.labels import Label

_CONTEXT = {"age": 31, "region": "north"}

Model = Annotated[str | None, Field(description="The model's name; `default` if it is left out.")]
Id = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH)] | int
Context = Annotated[
    dict[str, Any],
    Field(description="Numbers, strings, booleans and nulls by name. Nested objects flatten with dots."),
]
Baseline = Annotated[
    Label | dict[str, float] | None,
    Field(
        description="Your existing model's answer: a label or number, or an object from label to probability."
    ),
]
Time = Annotated[
    str | float | None,
    Field(
        description="When the decision was made: RFC 3339, a date, or seconds since 1970. By default, now."
    ),
]
Weight = Annotated[
    float | None,
    Field(
        ge=1 / limits.WEIGHT,
        le=limits.WEIGHT,
        description="How many cases the row stands for, as after downsampling. It is no cost. By default 1.",
    ),
]
Version = Annotated[Id | None, Field(description="Text that names the model behind `baseline`.")]
Learned = Annotated[bool, Field(description="Whether later predictions are known to reflect the label.")]


def _add_example(schema: dict[str, Any], shape: type["Shape"]) -> None:
    if hasattr(shape, "example"):
        schema["examples"] = [shape.example]


class Shape(BaseModel):
    """A request's `example` is also quoted to a client that leaves a field out."""

    model_config = ConfigDict(json_schema_extra=_add_example)

    example: ClassVar[dict[str, Any]]


class _Request(Shape):
    model_config = ConfigDict(extra="forbid")


class PredictRequest(_Request):
    """A context to decide on."""

    example: ClassVar = {"id": "order-1", "context": _CONTEXT}

    context: Context
    id: Id | None = Field(None, description="Makes a retry safe. By default the service picks one.")
    baseline: Baseline = None
    time: Time = None
    weight: Weight = None
    baseline_version: Version = None
    baseline_action: Label | None = Field(
        None,
        description="What you would do without us. By default, the least costly action under `baseline`.",
    )
    challengers: dict[str, Baseline] | None = Field(
        None,
        max_length=limits.CHALLENGERS,
        description="By name, other models' answers, each written as a `baseline` is. They change no answer.",
    )
    explain: bool | None = Field(None, description="Whether the answer is to have `reasons`.")
    model: Model = None


class Reason(BaseModel):
    """A part of the difference between our answer and the baseline, or else the usual answer."""

    name: str
    features: list[str]
    shift: float = Field(description="In the log-odds of `label`; under regression, in the number's units.")
    label: Label | None = Field(None, description="The later of two labels, or else the likeliest.")
    summary: str


class LearnersAnswer(BaseModel):
    """What going live would have served."""

    action: Label
    probabilities: dict[str, float] = {}
    interval: list[float] | None = None
    reasons: list[Reason] | None = None


class Prediction(Shape):
    """A decision, which was stored before it was sent."""

    example: ClassVar = {
        "id": "order-1",
        "action": 1,
        "probabilities": {"0": 0.27, "1": 0.73},
        "action_probabilities": {"0": 0.0, "1": 1.0},
        "groups": ["region = north and age ≤ 35"],
        "version": 1204,
    }

    id: str = Field(description="Send it with the label.")
    action: Label = Field(description="A label; under regression, the number that is forecast.")
    probabilities: dict[str, float] = Field(
        {}, description="The forecast, by label. Not sent for regression."
    )
    action_probabilities: dict[str, float] = Field(
        {}, description="What the action was drawn from. Not sent for regression."
    )
    interval: Annotated[list[float], Field(min_length=2, max_length=2)] | None = Field(
        None, description="Only for regression: `[low, high]`, which holds 90% of the labels."
    )
    groups: list[str] = Field(description="The groups that changed the action or clearly moved the forecast.")
    version: int = Field(description="How many labels the policy had learned.")
    explored: bool = Field(
        False, description="Under `censoring_actions`: whether the action was taken to see the label."
    )
    reasons: list[Reason] | None = Field(None, description="With `explain`. The largest comes first.")
    learner: LearnersAnswer | None = Field(None, description="Only in shadow mode.")


class FeedbackRequest(_Request):
    """The right answer to an earlier prediction."""

    example: ClassVar = {"id": "order-1", "label": 1}

    id: Id
    label: Label | None = Field(None, description="Required, unless `censored` is sent.")
    censored: bool | None = Field(None, description="In place of `label`: the outcome will never be known.")
    time: str | float | None = Field(None, description="When the label became known. By default, now.")
    replace: bool | None = Field(None, description="Amend the label that the id has, also a default one.")
    model: Model = None


class Receipt(Shape):
    """The label is stored."""

    example: ClassVar = {"id": "order-1", "status": "recorded", "learned": False}

    id: str | None = Field(description="Null for a row of history that was sent without one.")
    status: Status
    learned: Learned
    defaulted: bool = Field(False, description="Sent only if the id had already got this label by default.")


class HistoryRow(_Request):
    """A context and its label, from before the service."""

    example: ClassVar = {"context": _CONTEXT, "label": 1}

    context: Context
    label: Label
    id: Id | None = Field(None, description="Makes a retry safe.")
    baseline: Baseline = None
    time: Time = None
    weight: Weight = None
    baseline_version: Version = None
    model: Model = None


class Refusal(Shape):
    """An item that was refused. The other items of its batch are not affected."""

    error: ProblemDocument


class PredictBatch(_Request):
    """Contexts for one model."""

    example: ClassVar = {
        "items": [
            {"id": "order-2", "context": _CONTEXT, "baseline": {"1": 0.3}, "challengers": {"v2": {"1": 0.2}}},
            {"context": {"age": 58}},
        ]
    }

    items: list[PredictRequest] = Field(max_length=limits.BATCH_ITEMS)
    model: Model = None


class FeedbackBatch(_Request):
    """Labels for one model."""

    example: ClassVar = {"items": [{"id": "order-2", "label": 0}]}

    items: list[FeedbackRequest] = Field(max_length=limits.BATCH_ITEMS)
    model: Model = None


class History(_Request):
    """Labelled rows for one model, oldest first."""

    example: ClassVar = {"items": [{"context": _CONTEXT, "label": 1}, {"context": {"age": 58}, "label": 0}]}

    items: list[HistoryRow] = Field(max_length=limits.BATCH_ITEMS)
    model: Model = None


class Predictions(Shape):
    """One item for each that was sent, in order."""

    items: list[Prediction | Refusal]
    refused: int = Field(description="How many items have an `error`.")


class Receipts(Shape):
    """One item for each that was sent, in order."""

    items: list[Receipt | Refusal]
    refused: int = Field(description="How many items have an `error`.")
    learned: bool = Field(description="Whether later predictions are known to reflect every label stored.")
