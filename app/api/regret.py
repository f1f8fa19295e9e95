"""Which groups are served badly, and how sure that is."""

from contextlib import suppress
from typing import Annotated, Any, Literal

import orjson
from fastapi import Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app.api.incidents import Moment
from app.api.routing import GatewayOf, ModelName, model_name, router
from service.audit.candidates import Source
from service.audit.evidence import Status
from service.audit.period import Period
from service.audit.risk import RiskStatus
from service.common.errors import BadValue
from service.model.settings import ConditionSettings, GroupSettings
from service.runtime.reports import answer_query, read_report
from service.runtime.startup import DEFAULT_MODEL
from service.store.errors import Unavailable
from service.tasks.labels import Label

routes = router("read", tag="Regret")

_MOST_ROUNDS = 10**12
_WINDOW = "Only the last so many served, labelled rounds, and as many decisions. By default all of them."
_SINCE = (
    "Only the rounds from this time on. It may be a duration back from the model's present, such as `7d`."
)
_UNTIL = "Only the rounds before this time."


class Series(BaseModel):
    """Running sums over the group's rounds, read at evenly spaced points of the model's, from 0."""

    round: list[int] = Field(description="Each point, as a count of the model's served, labelled rounds.")
    time: list[str | None] = Field(description="Each point's time; null until a round has had one.")
    rounds: list[int]
    cases: list[int | float]
    loss: list[float]
    regret: list[float]
    learner_loss: list[float]
    baseline_loss: list[float] | None
    observed: list[float] | None = Field(description="Of the label that `risk` is about.")
    expected: list[float] | None


class Stretch(BaseModel):
    """The run of a group's rounds that raised the alarm, with its own figures."""

    began: Moment
    ended: Moment
    rounds: int
    cases: int | float
    observed: int | float
    expected: float


class Risk(BaseModel):
    """How often a label came in a group, against how often the served probabilities expected it.

    Under regression: the sum of its labels, against the sum of the numbers that were served.
    """

    label: Label | None = Field(
        description="Of two labels the rarer; of more, the one that was misjudged most."
    )
    rounds: int = Field(description="How many of the group's rounds were served with probabilities.")
    cases: int | float = Field(description="The sum of their weights.")
    observed: int | float
    expected: float
    p_value: float = Field(
        description="After the search and a tolerance of 25% in the odds; valid at any time."
    )
    status: RiskStatus = Field(description="`too_low`: the label came more often, or higher, than forecast.")
    stretch: Stretch | None = Field(
        description="What a `too_low` or `too_high` rests on. The whole period's figures may not show it."
    )


ByLabel = dict[str, float] | float | None
"""By each label's text; or under regression, one number."""


class BeforeLabels(BaseModel):
    """What is known of a group's decisions, with or without labels. All but `decisions` is weighted."""

    decisions: int
    cases: int | float = Field(description="The sum of their weights.")
    actions: dict[str, float] | None = Field(description="The share of each action. Null under regression.")
    changed: float | None = Field(
        description="The share whose action was not the baseline's, of those that have a baseline."
    )
    baseline: ByLabel = Field(description="The mean, of those that have one.")
    forecast: ByLabel = Field(description="The mean of the probabilities or the numbers that were served.")
    expected_events: ByLabel = Field(
        description="How often each label comes, or the labels' sum, if the forecasts are right."
    )
    expected_seen: ByLabel = Field(description="The same, where the action does not hide the label.")
    expected_cost: float | None = Field(description="The served actions' loss, if the forecasts are right.")
    learner_changed: float | None = Field(description="`changed` for the learner's own actions.")
    learner_forecast: ByLabel = Field(description="`forecast` for the learner's own answers.")


class GroupRegret(BaseModel):
    """A group's losses, as sums in the units of the model's `loss`."""

    name: str
    where: list[ConditionSettings] | None = Field(description="Null for a group that is no conjunction.")
    kind: str
    source: Source
    status: Status = Field(description="`failing` allows for the search and for repeated looks.")
    echo_of: str | None = Field(
        description="If it fails only because it overlaps another group that does, that one's name."
    )
    rounds: int
    cases: int | float = Field(description="The sum of the rounds' weights. Every figure below is weighted.")
    loss: float = Field(description="Of the actions that were served.")
    best_loss: float = Field(description="Of the comparator's best rule for this group, in hindsight.")
    regret: float = Field(
        description="`loss` less `best_loss`. Below 0, no such rule would have done as well."
    )
    lower_bound: bool = Field(description="Whether a better rule may exist than the one that was found.")
    rule: str | None = Field(description="The best rule, in words.")
    p_value: float = Field(description="After the search, and valid at any time. `failing` at 0.05 or less.")
    baseline_rounds: int = Field(description="How many of the rounds came with a baseline.")
    baseline_cases: int | float = Field(description="The sum of their weights.")
    baseline_loss: float | None = Field(description="Over those rounds; null if there are none.")
    saved: float | None = Field(description="`baseline_loss` less the served loss, over the same rounds.")
    learner_loss: float = Field(description="Of the learner's own actions, which are `loss` in live mode.")
    would_save: float | None = Field(
        description="`loss` less `learner_loss`: what going live would have saved. Like `saved`, it is null "
        "once labels are hidden."
    )
    confusion: list[list[int | float]] | None = Field(
        description="Counts, `[action][label]` in the order of `actions` and `labels`. Null under regression."
    )
    bias: float | None = Field(description="Under regression: the mean of the action less the label.")
    rmse: float | None = Field(description="Under regression: the root of `loss` over `cases`.")
    coverage: float | None = Field(
        description="Under regression: the share of labels inside their intervals."
    )
    width: float | None = Field(description="Under regression: the intervals' mean width.")
    risk: Risk | None = Field(description="Null if no probabilities were served.")
    series: Series
    before_labels: BeforeLabels | None = Field(
        description="Null for a group that is no conjunction, and until a worker has made them."
    )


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


class Arm(BaseModel):
    """The latest decisions of one arm."""

    decisions: int
    rounds: int = Field(description="Those whose labels are known.")
    loss: float | None = Field(description="The mean, less that of the action that hides the label, if any.")


class Rollout(BaseModel):
    """Our answers against the baseline's, each on its own ids."""

    treated: Arm
    control: Arm
    saved: float | None = Field(description="For each decision.")
    interval: list[float] | None
    summary: str


class Both(BaseModel):
    """One figure, on the rounds in which both models gave probabilities."""

    baseline: float | None
    ours: float | None


class Calibration(BaseModel):
    """For each tenth of the rounds by a model's forecast: the mean forecast, and how often the label came."""

    label: int = Field(description="Its position in `labels`.")
    baseline: list[tuple[float, float]]
    ours: list[tuple[float, float]]


class Verdict(BaseModel):
    """The learner's own actions against yours, on the rounds that have a baseline."""

    summary: str = Field(description="In a sentence.")
    rounds: int
    cases: int | float
    saved: float = Field(description="In the units of the model's `loss`.")
    interval: tuple[float, float] = Field(description="Of 95%. It allows for labels that come in runs.")
    changed: int = Field(description="How many actions are not the baseline's.")
    mostly_on: str | None = Field(description="A group that holds over half of a saving that is shown.")
    log_loss: Both
    auc: Both
    average_precision: Both
    calibration: Calibration | None


class Scope(BaseModel):
    """Which rounds an answer is about."""

    as_of_round: int = Field(
        description="How many served, labelled rounds there had ever been when it was made."
    )
    window: int | None
    since: str | None
    until: str | None
    undated: int = Field(description="How many rounds `since` or `until` left out because they have no time.")
    sampled_rounds: int | None = Field(
        description="Of a period too long to search whole: on how many rounds groups and rules were chosen."
    )
    sample_note: str | None = Field(description="If so, what rests on that sample, in words.")
    censored: int = Field(description="How many of the model's decisions have their labels hidden.")
    unknown: str | None = Field(description="If there are any, what cannot be known for that, in words.")
    decisions_behind: int = Field(description="How many decisions `before_labels` does not cover yet.")
    decisions_one_in: int = Field(description="Above 1, `before_labels` is estimated from such a sample.")
    decisions_note: str = Field(description="What `before_labels` assumes, in words.")


class Report(Scope):
    """The latest audit of a model."""

    model: str
    mode: Literal["live", "shadow"]
    comparator: str
    unit: Literal["mistakes", "cost", "squared_error"]
    task: Literal["classification", "regression"]
    labels: list[Label]
    actions: list[Label]
    verdict: Verdict | None = Field(description="Null without a baseline, and once labels are hidden.")
    rollout: Rollout | None = Field(
        description="Under a rollout, once both arms have labels. It ignores the period."
    )
    rounds: int = Field(description="How many served, labelled rounds the report is about.")
    behind: int = Field(description="How many more, and how many amended labels, there have been since.")
    tested_at_round: int = Field(description="When groups were last searched for, and statuses decided.")
    overall: GroupRegret
    groups: list[GroupRegret] = Field(description="Failing ones, those with a wrong risk, then the rest.")
    corrections: list[Correction]


class Question(GroupSettings):
    """The rounds that satisfy every condition."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"where": [{"feature": "age", "op": "<=", "value": 35}]}]}
    )

    model: str | int | None = Field(None, description="The model's name; `default` if it is left out.")
    window: int | None = Field(None, ge=1, le=_MOST_ROUNDS, description=_WINDOW)
    since: str | float | None = Field(None, description=_SINCE)
    until: str | float | None = Field(None, description=_UNTIL)


class UnknownFeature(BaseModel):
    """A feature of the group that no decision of the period has, as when its name is misspelt."""

    feature: str
    nearest: str | None = Field(description="The most similar name that some decision has.")
    note: str = Field(description="The same in words.")


class Answer(GroupRegret, Scope):
    """One group, over every decision and label acknowledged before the request."""

    unknown_features: list[UnknownFeature] = Field(
        description="If there are any, the figures are probably not those of the group that was meant."
    )


Window = Annotated[int | None, Query(ge=1, le=_MOST_ROUNDS, description=_WINDOW)]
Since = Annotated[str | None, Query(description=_SINCE)]
Until = Annotated[str | None, Query(description=_UNTIL)]
Limit = Annotated[
    int | None, Query(ge=0, description="Only the first so many groups, and every declared one.")
]


@routes.get("/regret", response_model=Report)
async def regret(
    gateway: GatewayOf,
    model: ModelName = DEFAULT_MODEL,
    window: Window = None,
    limit: Limit = None,
    since: Since = None,
    until: Until = None,
) -> Response:
    """Regret overall and by group, from the stored audit. It catches up within seconds of the last label."""
    report = await read_report(gateway, model, Period.parse(window, since, until))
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
    since: Since = None,
    until: Until = None,
) -> Response:
    """Regret on any group that you can describe. A worker reads the history, so this is not for polling."""
    asked: dict[str, Any] = {"window": window, "since": since, "until": until}
    for field, value in question.model_dump(include=set(asked), exclude_none=True).items():
        if asked[field] not in (None, value):
            raise BadValue(field, f"The body and `?{field}=` differ; give it once.")
        asked[field] = value
    name = model_name(question.model, model if "model" in request.query_params else None)
    group = question.model_dump_json(include={"name", "where"})  # JSON holds whole numbers of any size
    payload = {"group": group, "period": Period.parse(**asked)}
    return _json(await answer_query(gateway, name, payload, request.is_disconnected))


def _json(body: Any) -> Response:
    return Response(orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY), media_type="application/json")
