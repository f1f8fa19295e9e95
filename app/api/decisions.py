"""Looking up what was decided."""

from typing import Annotated, Any, Literal

from fastapi import Path, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from app.api.routing import GatewayOf, ModelName, model_name, router
from app.api.shapes import Prediction, Reason
from oracles.arrays import Data
from service.audit.period import Period
from service.common import limits
from service.common.errors import BadValue
from service.features.moments import parse_time
from service.model.rounds import Arm
from service.model.settings import ConditionSettings, GroupSettings
from service.runtime import lookup
from service.runtime.gateway import Gateway
from service.runtime.messages import parse_id
from service.runtime.startup import DEFAULT_MODEL
from service.store.incidents import read_incidents
from service.tasks.labels import Label

routes = router("read", tag="Decisions")

Baseline = Label | dict[str, float] | None


class Decision(BaseModel):
    """A served prediction, with what has become known of it."""

    id: str | None = Field(description="Null for an old round of format 1.")
    time: str | None
    context: dict[str, Any] = Field(description="Flattened, and without the features that are ignored.")
    weight: float
    baseline: Baseline
    baseline_version: str | None
    baseline_action: Label | None = Field(description="If one was sent.")
    challengers: dict[str, Baseline]
    answer: Prediction
    reasons: list[Reason] | None = Field(
        description="Those of the policy that answered. Null if they were not kept."
    )
    arm: Arm | None = Field(description="In shadow mode, or under a rollout.")
    action_probability: float | None = Field(description="That with which the action was drawn.")
    state: Literal["open", "labelled", "defaulted", "censored", "expired"]
    label: Label | None
    label_time: str | None = Field(description="When the label became known.")


class Decisions(BaseModel):
    """A page of decisions."""

    decisions: list[Decision] = Field(description="The one that was stored last comes first.")
    next: str | None = Field(description="The `cursor` of the next page, or null. A page may be short.")


class DecisionQuery(BaseModel):
    """Which decisions. By default all."""

    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={"examples": [{"where": [{"feature": "age", "op": "<=", "value": 35}]}]},
    )

    model: str | int | None = Field(None, description="The model's name; `default` if it is left out.")
    where: list[ConditionSettings] | None = Field(None, max_length=limits.GROUP_CONDITIONS)
    incident: str | int | None = Field(
        None,
        description="In place of `where`: an incident's id, for its group from when it began to its end.",
    )
    since: str | float | None = Field(None, description="From this time on, or a duration such as `7d`.")
    until: str | float | None = Field(None, description="Before this time.")
    changed: bool | None = Field(
        None, description="Only those whose action is, or is not, another than yours."
    )
    limit: int = Field(100, ge=1, le=limits.LISTED_DECISIONS)
    cursor: str | None = Field(None, pattern=r"^\d{1,15}$", description="The `next` of the page before.")


@routes.post("/decisions/query", response_model=Decisions)
async def query_decisions(
    query: DecisionQuery, request: Request, gateway: GatewayOf, model: ModelName = DEFAULT_MODEL
) -> Response:
    """The latest decisions of a group or an incident, with or without labels. A worker reads the log."""
    name = model_name(query.model, model if "model" in request.query_params else None)
    if query.where is not None and query.incident is not None:
        raise BadValue("incident", "Ask with either `where` or `incident`.")
    period = Period.parse(None, query.since, query.until).at((await gateway.get_model(name)).seconds)
    asked = {"where": query.where or [], "since": period.since, "until": period.until}
    if query.incident is not None:
        given = {field: own for field, own in asked.items() if field != "where" and own is not None}
        asked = await _rows_of(gateway, name, str(query.incident)) | given
    payload = asked | query.model_dump(include={"changed", "limit"})
    payload["group"] = GroupSettings(where=payload.pop("where")).model_dump_json()
    payload["before"] = query.cursor and int(query.cursor)
    page = await gateway.run_task(name, "decision_query", payload)
    return Response(page, media_type="application/json")


@routes.get("/decisions/{id:path}", response_model=Decision)
async def get_decision(
    identity: Annotated[str, Path(alias="id", examples=["order-1"])],
    gateway: GatewayOf,
    model: ModelName = DEFAULT_MODEL,
) -> Response:
    """The latest decision with an id."""
    found = await gateway.with_store(model, lambda store: lookup.find(store, parse_id(identity)))
    return Response(to_json(found), media_type="application/json")


async def _rows_of(gateway: Gateway, model: str, identity: str) -> Data:
    incident = (await gateway.with_store(model, read_incidents)).find(identity, model, "incident")
    began, ended = (moment and moment["time"] for moment in (incident["began"], incident["resolved"]))
    until = parse_time(ended) + 1 if ended else None
    return {"where": incident["where"], "since": began and parse_time(began), "until": until}
