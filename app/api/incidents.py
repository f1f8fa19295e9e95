"""Which groups have gone wrong, and when; and what people have done about it."""

from functools import partial
from typing import Annotated, Literal

from fastapi import Path, Request, Response
from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictStr
from pydantic_core import to_json

from app.api.routing import GatewayOf, ModelName, model_name, router
from service.common import limits
from service.model.settings import ConditionSettings
from service.runtime.reports import read_incidents
from service.runtime.startup import DEFAULT_MODEL
from service.store import incidents as stored
from service.store.handling import IncidentKind
from service.tasks.labels import Label

reading = router("read", tag="Regret")
changing = router("admin", tag="Regret")


class Moment(BaseModel):
    """A point in a model's history."""

    round: int = Field(description="A count of its served, labelled rounds; for `input`, of its decisions.")
    time: str | None = Field(description="That round's time, if it is known.")


class Incident(BaseModel):
    """A group that was shown to fail. The figures are about its rounds since it began."""

    id: str
    kind: IncidentKind = Field(
        description="What was wrong: the actions (`regret`), the forecast (`risk`) or what is sent (`input`)."
    )
    feature: str | None = Field(description="For `input`: the feature that has broken, if it is one.")
    name: str
    where: list[ConditionSettings]
    state: Literal["open", "resolved"]
    began: Moment = Field(description="An estimate.")
    found: Moment
    resolved: Moment | None
    echoes: list[str] = Field(description="The names of groups that fail only because they overlap this one.")
    summary: str = Field(description="The incident in a sentence.")
    baseline_failing: bool | None = Field(
        description="Whether your own model is still wrong there, whatever we serve. Null without one."
    )
    rounds: int
    cases: float = Field(description="The sum of those rounds' weights.")
    label: Label | None = Field(description="For `risk`: the label whose probability was wrong.")
    rule: str | None = Field(description="For `regret`: what should have been served.")
    observed: float = Field(
        description="How often the label came, or the labels' sum; or the loss of the served actions."
    )
    expected: float = Field(description="What was forecast of that; or the loss of the rule.")
    cost: float = Field(description="The gap between those two, in the units of the model's `loss`.")
    acknowledged: bool = Field(description="Whether somebody has said that they are looking into it.")
    muted: bool = Field(description="Whether it is kept out of the alerts and of the counts of open ones.")
    note: str | None = Field(description="What somebody has written about it.")


class IncidentChanges(BaseModel):
    """A field that is left out stays as it is."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"acknowledged": True, "note": "Asked payments."}]}
    )

    model: str | int | None = Field(None, description="The model's name; `default` if it is left out.")
    acknowledged: StrictBool = Field(default_factory=bool)
    muted: StrictBool = Field(default_factory=bool)
    note: StrictStr | None = Field(
        None, max_length=limits.NOTE_LENGTH, description="Plain text. Null or an empty text removes it."
    )


class Incidents(BaseModel):
    """A model's incidents."""

    model: str
    incidents: list[Incident] = Field(description="Open ones first, the costliest first.")
    as_of_round: int = Field(description="How many served, labelled rounds the monitor has taken in.")
    behind: int = Field(description="How many more there are.")
    notes: list[str] = Field(description="What a limit has left out, if anything.")
    warnings: list[str] = Field(
        description="That an action may hide its label, a group shows none, or the baseline is inverted."
    )


IncidentId = Annotated[
    str,
    Path(alias="id", description="From `/incidents`. The examples open none, so there is no example here."),
]


@reading.get("/incidents", response_model=Incidents)
async def incidents(gateway: GatewayOf, model: ModelName = DEFAULT_MODEL) -> Response:
    """The groups that are failing now, and those that have failed. Polling it costs next to nothing."""
    return Response(
        to_json({"model": model, **await read_incidents(gateway, model)}), media_type="application/json"
    )


@reading.get("/incidents/{id}", response_model=Incident)
async def get_incident(
    identity: IncidentId, gateway: GatewayOf, model: ModelName = DEFAULT_MODEL
) -> Response:
    """One incident, as `/incidents` lists it."""
    incident = (await gateway.with_store(model, stored.read_incidents)).find(identity, model)
    return Response(to_json(incident), media_type="application/json")


@changing.patch("/incidents/{id}", response_model=Incident)
async def update_incident(
    identity: IncidentId,
    changes: IncidentChanges,
    gateway: GatewayOf,
    request: Request,
    model: ModelName = DEFAULT_MODEL,
) -> Response:
    """Acknowledge an incident, mute it, or give it a note. Muting an `input` incident also resolves it."""
    name = model_name(changes.model, model if "model" in request.query_params else None)
    marks = changes.model_dump(exclude_unset=True, exclude={"model"})
    if "note" in marks:
        marks["note"] = marks["note"] or None
    incident = await gateway.with_store(name, partial(stored.mark_incident, identity=identity, changes=marks))
    return Response(to_json(incident), media_type="application/json")
