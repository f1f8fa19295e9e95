"""The types of the service's answers. Each answer is the plain dictionary that its JSON spells."""

from typing import Any, Literal, NotRequired, TypedDict

Label = bool | int | float | str
Mode = Literal["live", "shadow"]
Task = Literal["classification", "regression"]
IncidentKind = Literal["regret", "risk", "input"]


class Fault(TypedDict):
    """One field that is wrong."""

    field: str
    detail: str


class Problem(TypedDict):
    """What is wrong, and how to mend it (RFC 9457)."""

    type: str
    title: str
    status: int
    detail: str
    field: NotRequired[str]
    errors: NotRequired[list[Fault]]


class Reason(TypedDict):
    """A part of the difference from the baseline: in the log-odds of `label`, or in the number's units."""

    name: str
    features: list[str]
    shift: float
    label: NotRequired[Label]
    summary: str


class Prediction(TypedDict):
    """A decision.

    Under classification it has both kinds of probabilities, whose keys are the labels as text. Under
    regression the action is a number, and it has an `interval` instead: `[low, high]`, for 90% of the labels.
    """

    id: str
    action: Label
    probabilities: NotRequired[dict[str, float]]
    action_probabilities: NotRequired[dict[str, float]]
    interval: NotRequired[list[float]]
    groups: list[str]
    version: int
    explored: NotRequired[bool]
    reasons: NotRequired[list[Reason] | None]
    learner: NotRequired[dict[str, Any]]


class Predictions(TypedDict):
    """One prediction for each item that was sent, in order."""

    items: list[Prediction]
    refused: int


class Receipt(TypedDict):
    """A label is stored. It is `learned` if later predictions are known to reflect it."""

    id: str
    status: Literal["recorded", "duplicate", "corrected", "censored"]
    learned: bool
    defaulted: NotRequired[bool]


class Receipts(TypedDict):
    """One receipt for each item that was sent, in order."""

    items: list[Receipt]
    refused: int
    learned: bool


class Decision(TypedDict):
    """A served prediction, with what has become known of it."""

    id: str | None
    time: str | None
    context: dict[str, Any]
    weight: float
    baseline: Label | dict[str, float] | None
    baseline_version: str | None
    baseline_action: Label | None
    challengers: dict[str, Label | dict[str, float]]
    answer: Prediction
    reasons: list[Reason] | None
    arm: Literal["shadow", "control", "treated"] | None
    action_probability: float | None
    state: Literal["open", "labelled", "defaulted", "censored", "expired"]
    label: Label | None
    label_time: str | None


class Decisions(TypedDict):
    """A page of decisions, newest first, and the cursor of the next."""

    decisions: list[Decision]
    next: str | None


class Erased(TypedDict):
    """How much was erased."""

    erased: int


class Condition(TypedDict):
    """One condition of a group."""

    feature: str
    op: str
    value: NotRequired[Any]


class Moment(TypedDict):
    """A count of served, labelled rounds (for `input`, of decisions), and its time if that is known."""

    round: int
    time: str | None


class Stretch(TypedDict):
    """The run of a group's rounds that raised the alarm, with its own figures."""

    began: Moment
    ended: Moment
    rounds: int
    cases: float
    observed: float
    expected: float


class Risk(TypedDict):
    """How often a label came in a group, against how often the served probabilities expected it.

    Under regression there is no `label`, and the sum of the labels stands against that of the forecasts.
    """

    label: Label | None
    rounds: int
    cases: float
    observed: float
    expected: float
    p_value: float
    status: Literal["ok", "too_high", "too_low", "too_little_data"]
    stretch: Stretch | None


class BeforeLabels(TypedDict):
    """What is known of a group's decisions, whether or not they have labels. All but `decisions` is weighted.

    The figures that are `expected` assume that the forecasts are right. Those that go by label are one number
    under regression.
    """

    decisions: int
    cases: float
    actions: dict[str, float] | None
    changed: float | None
    baseline: dict[str, float] | float | None
    forecast: dict[str, float] | float | None
    expected_events: dict[str, float] | float | None
    expected_seen: dict[str, float] | float | None
    expected_cost: float | None
    learner_changed: float | None
    learner_forecast: dict[str, float] | float | None


class Group(TypedDict):
    """A group's losses, as sums in the units of the model's `loss`. `cases` is the sum of its weights.

    Under regression those are squared errors, and `confusion` is None. `bias` (the action less the label),
    `rmse`, `coverage` and `width` are None under classification, and for a group with no rounds.
    """

    name: str
    where: list[Condition] | None
    kind: str
    source: Literal["declared", "attribute", "discovered"]
    status: str
    echo_of: str | None
    rounds: int
    cases: float
    loss: float
    best_loss: float
    regret: float
    lower_bound: bool
    rule: str | None
    p_value: float
    baseline_rounds: int
    baseline_cases: float
    baseline_loss: float | None
    saved: float | None
    learner_loss: float
    would_save: float | None
    confusion: list[list[float]] | None
    bias: float | None
    rmse: float | None
    coverage: float | None
    width: float | None
    risk: Risk | None
    series: dict[str, Any]
    before_labels: BeforeLabels | None


class Correction(TypedDict):
    """A group on which the learner follows a rule of its own."""

    name: str
    where: list[Condition] | None
    kind: str
    rule: str
    weight: float
    regret: float
    rounds: int
    since_round: int


class Scope(TypedDict):
    """Which rounds an answer is about."""

    as_of_round: int
    window: int | None
    since: str | None
    until: str | None
    undated: int
    sampled_rounds: int | None
    sample_note: str | None
    censored: int
    unknown: str | None
    decisions_behind: int
    decisions_one_in: int
    decisions_note: str


class Report(Scope):
    """The latest audit of a model."""

    model: str
    mode: Mode
    comparator: str
    unit: Literal["mistakes", "cost", "squared_error"]
    task: Task
    labels: list[Label]
    actions: list[Label]
    verdict: dict[str, Any] | None
    rollout: dict[str, Any] | None
    rounds: int
    behind: int
    tested_at_round: int
    overall: Group
    groups: list[Group]
    corrections: list[Correction]


class UnknownFeature(TypedDict):
    """A feature that was asked about and that no round has, with the known name that is most like it."""

    feature: str
    nearest: str | None
    note: str


class GroupReport(Group, Scope):
    """The audit of one group that was asked about."""

    unknown_features: list[UnknownFeature]


class Incident(TypedDict):
    """A group that was shown to fail. The figures are about its rounds since it began."""

    id: str
    kind: IncidentKind
    feature: str | None
    name: str
    where: list[Condition]
    state: Literal["open", "resolved"]
    began: Moment
    found: Moment
    resolved: Moment | None
    echoes: list[str]
    summary: str
    baseline_failing: bool | None
    rounds: int
    cases: float
    label: Label | None
    rule: str | None
    observed: float
    expected: float
    cost: float
    acknowledged: bool
    muted: bool
    note: str | None


class Incidents(TypedDict):
    """A model's incidents: open ones first, the costliest first."""

    model: str
    incidents: list[Incident]
    as_of_round: int
    behind: int
    notes: list[str]
    warnings: list[str]


class Column(TypedDict):
    """How one feature is read."""

    read_as: Literal["number", "category", "time", "duration", "tags"] | None
    used: bool
    note: str | None


class Corrections(TypedDict):
    """The groups on which the answers depart from the baseline, and how many changes lie `elsewhere`."""

    mode: Mode
    corrections: list[dict[str, Any]]
    decisions: int
    changed: float
    elsewhere: float
    summary: str


class Comparison(TypedDict):
    """A challenger's mean loss less the baseline's, and the groups on which either is shown to be better."""

    challenger: str
    rounds: int
    difference: float | None
    interval: list[float] | None
    worse_on: list[dict[str, Any]]
    better_on: list[dict[str, Any]]
    summary: str


class Checkpoints(TypedDict):
    """Earlier policies, each with its `id`, `time` and `rounds`."""

    checkpoints: list[dict[str, Any]]


class Pinned(TypedDict):
    """The checkpoint that is being served, if any."""

    pinned: str | None


class Changes(TypedDict):
    """Each has its `kind`, `time`, `round` and `detail`."""

    changes: list[dict[str, Any]]


class Model(TypedDict):
    """A model's counts, columns and settings. It can be given back to `put_model` as it is."""

    name: str
    predicted: int
    labelled: int
    learned: int
    expired: int
    defaulted: int
    held: int
    corrected: int
    erased: int
    censored: int
    open_incidents: int
    open_incidents_by_kind: dict[IncidentKind, int]
    muted_incidents: int
    pinned: str | None
    caught_up: bool
    present: str | None
    columns: dict[str, Column]
    task: Task
    labels: list[Label]
    actions: list[Label] | None
    loss: list[list[float | dict[str, Any]]] | None
    capacity: dict[str, float]
    mode: Mode
    max_shift: float | None
    leave_alone: list[dict[str, Any]]
    rollout: float
    features: dict[str, dict[str, Any]]
    groups: list[dict[str, Any]]
    group_features: list[str] | None
    comparator: str
    feedback_window: float
    default_label: NotRequired[Label | None]
    correction_window: NotRequired[float | None]
    censoring_actions: list[Label] | None
    explore: float
    clock: Literal["wall", "data"]
    alert_min_cost: float
    history_limit: int | None
    refresh_every: int | None
    algorithm: str
    algorithm_options: dict[str, Any]
    group_class: str | None
    hypotheses: str | None
    oracle: str | None
    oracle_calls: int | None
    seed: int


class Models(TypedDict):
    """Every model."""

    models: list[Model]
    unavailable: dict[str, str]


class Health(TypedDict):
    """Which roles are alive, and what is wrong."""

    redis: bool
    apis: int
    learners: int
    workers: int
    problems: list[str]


class Readiness(Health):
    """The service can serve. If it is `degraded` it still predicts and keeps labels."""

    status: Literal["ok", "degraded"]


class Status(Health):
    """The whole service, with each model's traffic and lag."""

    warnings: list[str]
    queued_tasks: int
    redis_bytes: int
    redis_limit_bytes: int | None
    days_left: float | None
    disk_free_bytes: int | None
    models: list[dict[str, Any]]
    unavailable: dict[str, str]
