"""Which groups are served badly, and how sure that is."""

from contextlib import suppress
from typing import Annotated, Any, Literal

import orjson
from fastapi import Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app.api.routing import GatewayOf, ModelName, model_name, router
from service.audit.candidates import Source
from service.audit.evidence import Status
from service.common.errors import BadValue
from service.model.settings import ConditionSettings, GroupSettings
from service.runtime.reports import read_report
from service.runtime.startup import DEFAULT_MODEL
from service.store.errors import Unavailable

routes = router("read", tag="Regret")

_MOST_ROUNDS = 10**12
_WINDOW = "Only the last so many served, labelled rounds. By default the whole history."


class Series(BaseModel):
    """Running sums over the group's rounds, read at evenly spaced points of the model's, from 0."""

    round: list[int] = Field(description="Each point, as a count of the model's served, labelled rounds.")
    rounds: list[int]
    loss: list[float]
    regret: list[float]
    learner_loss: list[float]
    baseline_loss: list[float] | None


class GroupRegret(BaseModel):
    """A group's losses, as sums in the units of the model's `loss`."""

    name: str
    where: list[ConditionSettings] | None = Field(description="Null for a group that is no conjunction.")
    kind: str
    source: Source
    status: Status = Field(description="`failing` allows for the search and for repeated looks.")
    rounds: int
    loss: float = Field(description="Of the actions that were served.")
    best_loss: float = Field(description="Of the comparator's best rule for this group, in hindsight.")
    regret: float = Field(
        description="`loss` less `best_loss`. Below 0, no such rule would have done as well."
    )
    lower_bound: bool = Field(description="Whether a better rule may exist that the oracle did not find.")
    rule: str | None = Field(description="The best rule, in words.")
    p_value: float = Field(description="After the search, and valid at any time. `failing` at 0.05 or less.")
    baseline_rounds: int = Field(description="How many of the rounds came with a baseline.")
    baseline_loss: float | None = Field(description="Over those rounds; null if there are none.")
    saved: float | None = Field(description="`baseline_loss` less the served loss, over the same rounds.")
    learner_loss: float = Field(description="Of the learner's own actions, which are `loss` in live mode.")
    would_save: float = Field(description="`loss` less `learner_loss`: what going live would have saved.")
    series: Series


class Correction(BaseModel):
    """A group on which the learner now follows a rule of its own."""

    name: str
    where: list[ConditionSettings] | None
    kind: str
    rule: str
    weight: float
    regret: float = Field(description="The learner's regret to the rule since it was found.")
    rounds: int
    since_round: int


class Report(BaseModel):
    """The latest audit of a model."""

    model: str
    mode: Literal["live", "shadow"]
    comparator: str
    unit: Literal["mistakes", "cost"]
    window: int | None
    rounds: int = Field(description="How many served, labelled rounds the report is about.")
    as_of_round: int = Field(description="How many there had ever been when it was made.")
    behind: int = Field(description="How many more there have been since.")
    overall: GroupRegret
    groups: list[GroupRegret] = Field(description="Failing ones first, then by regret / sqrt(rounds).")
    corrections: list[Correction]


class Question(GroupSettings):
    """The rounds that satisfy every condition."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"where": [{"feature": "age", "op": "<=", "value": 30}]}]}
    )

    model: str | int | None = Field(None, description="The model's name; `default` if it is left out.")
    window: int | None = Field(None, ge=1, le=_MOST_ROUNDS, description=_WINDOW)


class Answer(GroupRegret):
    """One group, over every label acknowledged before the request."""

    as_of_round: int
    window: int | None


Window = Annotated[int | None, Query(ge=1, le=_MOST_ROUNDS, description=_WINDOW)]
Limit = Annotated[
    int | None, Query(ge=0, description="Only the first so many groups, and every declared one.")
]


@routes.get("/regret", response_model=Report)
async def regret(
    gateway: GatewayOf, model: ModelName = DEFAULT_MODEL, window: Window = None, limit: Limit = None
) -> Response:
    """Regret overall and by group, from the stored audit. It catches up within seconds of the last label."""
    report = await read_report(gateway, model, window)
    if limit is not None:
        groups = enumerate(report["groups"])
        report["groups"] = [group for at, group in groups if at < limit or group["source"] == "declared"]
    corrections = []
    with suppress(Unavailable):  # a policy that cannot be had just now is no reason to withhold the audit
        corrections = (await gateway.policy(model)).corrections()
    return _json({"model": model, **report, "corrections": corrections})


@routes.post("/regret/query", response_model=Answer)
async def query_regret(
    question: Question,
    request: Request,
    gateway: GatewayOf,
    model: ModelName = DEFAULT_MODEL,
    window: Window = None,
) -> Response:
    """Regret on any group that you can describe. A worker reads the history, so this is not for polling."""
    if None not in (window, question.window) and window != question.window:
        raise BadValue("window", "The body and `?window=` differ; give the window once.")
    name = model_name(question.model, model if "model" in request.query_params else None)
    group = question.model_dump_json(include={"name", "where"})  # JSON holds whole numbers of any size
    payload = {"group": group, "window": question.window or window}
    return _json(await gateway.run_task(name, "regret_query", payload))


def _json(body: Any) -> Response:
    return Response(orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY), media_type="application/json")
