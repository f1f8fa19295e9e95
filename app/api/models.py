"""Creating, reading, changing and deleting models."""

from typing import Annotated, Any

from fastapi import Body, Path, Response
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt, StrictStr

from app.api.openapi import EXAMPLE_MODEL
from app.api.routing import GatewayOf, router
from service.common import limits
from service.common.errors import BadValue
from service.features.columns import ReadAs
from service.features.moments import write_moment
from service.model.settings import ConditionSettings, GroupSettings, ModelSettings
from service.runtime.gateway import Gateway
from service.runtime.messages import parse_id
from service.store.errors import Unavailable
from service.store.handling import IncidentKind
from service.store.records import LONG_AGO
from service.store.state import ModelState

creating = router("admin", tag="Models")
reading = router("read", tag="Models")
erasing = router("admin", tag="Decisions")
deleting = router("admin", tag="Deleting")


class Counts(BaseModel):
    """What a model has seen since it was created."""

    name: str
    predicted: int
    labelled: int = Field(
        description="Rows from `/learn` count too, and so do held labels and erased rounds."
    )
    learned: int = Field(description="How many of the labels the policy reflects.")
    expired: int = Field(description="Predictions that got no label within `feedback_window`.")
    defaulted: int = Field(description="Predictions that got the `default_label`.")
    held: int = Field(description="Labels that wait for their windows to close, under a `default_label`.")
    censored: int = Field(description="Decisions whose label will never be known.")
    corrected: int
    erased: int = Field(description="Rounds and open predictions that were erased.")
    open_incidents: int = Field(description="Those that are open and not muted.")
    open_incidents_by_kind: dict[IncidentKind, int] = Field(description="The same, for every kind.")
    muted_incidents: int = Field(description="Those that are open and muted.")
    pinned: str | None = Field(description="The checkpoint that is being served, if any.")
    caught_up: bool = Field(
        description="Whether every window that is due has closed, the learner and the monitor have taken in "
        "all "
        "that is stored, no refresh is due or running, and every api process reflects it."
    )
    present: str | None = Field(description="Under the data's clock, the latest time that was sent.")


def counts_of(state: ModelState) -> dict[str, Any]:
    """The fields of `Counts`."""
    return {name: getattr(state, name) for name in Counts.model_fields} | {
        "labelled": state.labelled + state.held,
        "present": write_moment(state.present)
        if state.settings.clock == "data" and state.present > LONG_AGO
        else None,
    }


class Erasure(BaseModel):
    """What to erase: either `ids` or `where`."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"ids": ["order-1"]}]})

    ids: list[StrictStr | StrictInt] | None = Field(None, min_length=1, max_length=limits.BATCH_ITEMS)
    where: list[ConditionSettings] | None = Field(
        None,
        max_length=limits.GROUP_CONDITIONS,
        description="One or more conditions, all of which must hold.",
    )


class Erased(BaseModel):
    """The erasure is done."""

    erased: int = Field(description="How many rounds and open predictions there were.")


class Column(BaseModel):
    """How one feature is read."""

    read_as: ReadAs | None = Field(description="Null for a feature whose values are dropped unread.")
    used: bool = Field(description="Whether it can change an answer.")
    note: str | None = Field(description="What was left out, and why.")


class Model(ModelSettings, Counts):
    """A model's counts, settings and columns. It can be sent back to `PUT` as it is."""

    columns: dict[str, Column] = Field(description="By feature, as of the labels that have been learned.")


UnavailableModels = Annotated[
    dict[str, str],
    Field(description="By name, the models that cannot be read just now, as when a shard is down, and why."),
]


class Models(BaseModel):
    """Every model, by name."""

    models: list[Model]
    unavailable: UnavailableModels


def _without_counts(body: Any) -> Any:
    return {
        name: value for name, value in body.items() if name not in Counts.model_fields and name != "columns"
    }


_EXAMPLES: dict[str, Any] = {
    "labels": {"summary": "Only labels", "value": {"labels": [0, 1]}},
    "costs": {
        "summary": "With costs, features' settings and a declared group",
        "value": {
            "labels": [0, 1],
            "loss": [[0, 10], [1, 0]],
            "features": {"sex": {"role": "audit_only"}, "postcode": {"type": "category"}},
            "groups": [{"name": "young", "where": [{"feature": "age", "op": "<=", "value": 30}]}],
        },
    },
}

Name = Annotated[str, Path(description="The model's name.", examples=[EXAMPLE_MODEL])]
NewName = Annotated[str, Path(description="Letters, digits, `.`, `_` and `-`.", examples=[EXAMPLE_MODEL])]
Settings = Annotated[ModelSettings, BeforeValidator(_without_counts), Body(openapi_examples=_EXAMPLES)]


@reading.get("/models")
async def list_models(gateway: GatewayOf) -> Models:
    """Every model, with its settings and counts."""
    states, unavailable = await gateway.list_models()
    models = []
    for state in states:
        try:
            models.append(await _describe(state, gateway))
        except Unavailable as error:
            unavailable[state.name] = str(error)
    return Models(models=models, unavailable=unavailable)


@reading.get("/models/{name}")
async def get_model(name: Name, gateway: GatewayOf) -> Model:
    """A model's settings and counts, and how it reads each feature."""
    return await _describe(await gateway.get_model(name), gateway)


@creating.put("/models/{name}", responses={201: {"model": Model, "description": "The model was created."}})
async def put_model(name: NewName, settings: Settings, gateway: GatewayOf, response: Response) -> Model:
    """Create a model, or replace all its settings and keep its history.

    Labels may be text, as in `{"labels": ["fine", "fraud"]}`. For a number: `{"task": "regression"}`.
    Once there is history, labels may be appended but not removed or reordered.
    """
    state, created = await gateway.put_model(name, settings)
    response.status_code = 201 if created else 200
    return await _describe(state, gateway)


@deleting.delete("/models/{name}", status_code=204)
async def delete_model(name: NewName, gateway: GatewayOf) -> None:
    """Delete a model with its history and its pending predictions. This cannot be undone."""
    await gateway.delete_model(name)


@erasing.post("/models/{name}/erase")
async def erase(name: Name, erasure: Erasure, gateway: GatewayOf) -> Erased:
    """Erase rounds and open predictions, and every value that only they held. This cannot be undone."""
    if erasure.where == []:
        raise BadValue("where", "An empty `where` would erase everything. For that, delete the model.")
    if (erasure.ids is None) == (erasure.where is None):
        raise BadValue("ids", "Say what to erase with either `ids` or `where`.")
    ids = [parse_id(raw) for raw in erasure.ids] if erasure.ids else None
    group = GroupSettings(where=erasure.where) if erasure.where else None
    return Erased(erased=await gateway.erase(name, ids, group))


async def _describe(state: ModelState, gateway: Gateway) -> Model:
    settings = {name: getattr(state.settings, name) for name in ModelSettings.model_fields}
    columns = {name: Column(**column) for name, column in (await gateway.columns(state)).items()}
    return Model.model_construct(**counts_of(state), **settings, columns=columns)
