"""A replay from start to end: the file is checked whole before anything is learned, sent or written."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from app.errors import CommandError
from app.files.cells import listed
from app.files.options import ReadOptions
from app.files.parts import find_parts
from app.files.reader import DataFile
from app.replay.baselines import Baselines
from app.replay.comparing import Comparisons
from app.replay.labels import LabelColumn
from app.replay.outputs import check_outputs, write_predictions, writing
from app.replay.score import Score
from app.replay.settings import with_categories, with_contexts, with_labels
from app.replay.stream import Roles, Rows, Stream
from app.replay.times import TimeColumn
from app.replay.warnings.checks import Checks
from app.replay.weights import WeightColumn
from oracles.arrays import Data
from service.model.delay import Delay
from service.model.rounds import Answers
from service.model.settings import GroupSettings, ModelSettings


@dataclass(frozen=True)
class Request:
    """Each field but `reading` and `more_files` is the flag of the same name."""

    file: Path
    label: str
    reading: ReadOptions
    baseline: str | None
    baseline_of: str | None
    ignore: tuple[str, ...]
    config: Path | None
    task: str | None
    algorithm: str | None
    seed: int | None
    time: str | None
    weight: str | None
    delay: Delay
    predictions: Path | None
    probabilities: bool
    report: Path | None
    url: str | None
    model: str
    rate: float | None
    batch_size: int | None
    baseline_scale: str = "probability"
    label_time: str | None = None
    baseline_version: str | None = None
    baseline_action: str | None = None
    challenger: tuple[str, ...] = ()
    shuffle: bool = False
    more_files: tuple[Path, ...] = ()
    """Further parts after `file`, as a shell gives them for a pattern."""


class Replay(Protocol):
    """A place where the rows are played."""

    def play(self) -> Iterator[tuple[Rows, Answers]]:
        """Successive rows with the answers served."""

    def report(self) -> Data:
        """The audit, as `GET /regret` gives it, with the model's `columns` and `incidents`."""

    def query(self, group: GroupSettings) -> Data:
        """One group, as `POST /regret/query` gives it."""


def run(request: Request) -> tuple[Data, ModelSettings]:
    """Replay a file and write what was asked for. Returns the summary and the settings that were used."""
    started = time.perf_counter()
    listing = find_parts([request.file, *request.more_files])
    parts = {f"the input's part {part.name!r}": part.path for part in listing.parts} if listing else {}
    check_outputs(
        {"--predictions": request.predictions, "--report": request.report},
        {"the input": request.file, "--config": request.config, **parts},
    )
    given = _given_settings(request)
    with ExitStack() as stack:
        usual = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so as to clean up
        stack.callback(signal.signal, signal.SIGTERM, usual)
        file = stack.enter_context(DataFile.open(listing or request.file, request.reading, request.label))
        roles = _roles(request, file)
        label, baselines, times, weights, *_ = roles
        page = stack.enter_context(writing(request.report)) if request.report else None
        with ExitStack() as playing:
            out = request.predictions and playing.enter_context(
                writing(request.predictions, bool(request.url))
            )
            replay, settings, stream, url = _prepare(request, given, file, roles, stack)
            spellings, score = label.spellings(settings.label_set), Score(settings)
            actions = spellings if settings.actions is None else settings.action_set.texts
            checks = Checks(file, label, stream.features, settings)
            stream.watcher = checks.add
            comparisons = Comparisons(settings, list(roles.challengers), url is None)
            advance = playing.enter_context(_progress(file.rows))
            for rows, answers in replay.play():
                if out:
                    write_predictions(
                        out, rows, answers, spellings, actions, request.probabilities, header=not score.rows
                    )
                score.add(rows, answers)
                comparisons.add(rows, answers)
                advance(score.rows)
        findings = checks.to_data()
        report = replay.report()
        hiding = [{"kind": "hidden_labels", "message": text} for text in report.pop("label_warnings")]
        findings["warnings"] = hiding + findings["warnings"]
        report |= findings | comparisons.to_data()
        if not (url and settings.mode == "shadow"):  # where the service alone knows the learner's actions
            report["verdict"] = score.verdict.to_data(report["groups"])
        report["columns"] |= stream.left_out
        notes = file.notes() + label.notes(settings.label_set)
        notes += [f"baseline: {baselines.words}"] if baselines else []
        notes += [*(times.notes(request.shuffle) if times else ()), *report["incident_notes"]]
        notes += [weights.note()] if weights else []
        notes += report.get("label_notes", [])
        if stream.empty:
            notes.append(f"left out as empty: {listed(stream.empty)}")
        if stream.absent:
            notes.append(f"in the settings but not in the file: {listed(stream.absent)}")
        report["run"] = {
            "label": label.name,
            "baseline": ", ".join(baselines.columns) if baselines else None,
            "time": times.name if times else None,
            "delay": request.delay.in_words(),
            "url": url,
            "read_as": notes,
        }
        if page:
            from app.dashboard.page import report_html

            report["incident_groups"] = _unlisted_groups(replay, report, settings)
            page.write(report_html(report, report.get("corrections", []), request.file.name))
    summary = {
        **score.to_data(),
        **findings,
        "verdict": report.get("verdict"),
        "comparisons": report["comparisons"],
        "rollout": report.get("rollout"),
        "task": settings.task,
        "label": label.name,
        "labels": spellings,
        "features": list(stream.features),
        "columns": report["columns"],
        "read_as": notes,
        "algorithm": settings.algorithm,
        "seed": settings.seed,
        "url": url,
        "model": request.model if url else None,
        "seconds": round(time.perf_counter() - started, 3),
        "incidents": report["incidents"],
        "audited_rounds": report["rounds"],
        "censored": report.get("censored", 0),
        "unknown": report.get("unknown"),
        "decisions_one_in": report.get("decisions_one_in", 1),
        "decisions_note": report.get("decisions_note"),
        "overall": _without_series(report["overall"]),
        "groups": [_without_series(group) for group in report["groups"]],
    }
    return summary, settings


def _unlisted_groups(replay: Replay, report: Data, settings: ModelSettings) -> dict[str, Data]:
    """By incident, its group if the report does not list it. A saved page cannot ask for one."""
    listed = [group["where"] for group in (report["overall"], *report["groups"])]
    return {
        incident["id"]: replay.query(GroupSettings(where=incident["where"]))
        for incident in report["incidents"]
        if incident["where"] not in listed
        and all(settings.role(condition["feature"]) != "ignore" for condition in incident["where"])
    }


def _given_settings(request: Request) -> Data:
    flags = {"task": request.task, "algorithm": request.algorithm, "seed": request.seed}
    given: Data = {name: value for name, value in flags.items() if value is not None}
    if request.config is None:
        return given
    from app.config import read_settings_file

    return {**read_settings_file(request.config), **given}


def _roles(request: Request, file: DataFile) -> Roles:
    label = LabelColumn(file, file.find(request.label, "--label"))
    answers_in = partial(Baselines, file, of_label=request.baseline_of, scale=request.baseline_scale)
    baselines = answers_in(request.baseline) if request.baseline else None
    if baselines and label.name in baselines.columns:
        raise CommandError("--baseline is the label's own column; name your existing model's answers.")
    times = TimeColumn(file, file.find(request.time, "--time"), request.delay.timed) if request.time else None
    if times and times.name in Roles(label, baselines).names:
        raise CommandError(
            "--time is also the label or the baseline; name the column of the decisions' times."
        )
    roles = Roles(label, baselines, times)

    def column(given: str, flag: str) -> str:
        if (name := file.find(given, flag)) in roles.names:
            raise CommandError(
                f"{flag} is also the label, the baseline or a column of another flag; name its own."
            )
        return name

    if request.weight is not None:
        roles = roles._replace(weights=WeightColumn(file, column(request.weight, "--weight")))
    if request.label_time is not None:
        name = column(request.label_time, "--label-time")
        roles = roles._replace(label_times=TimeColumn(file, name, False, "--label-time"))
    if request.baseline_version is not None:
        roles = roles._replace(
            versions=file.column(column(request.baseline_version, "--baseline-version"), "text")
        )
        assert roles.versions
        roles.versions.is_exact = True
    if request.baseline_action is not None:
        roles = roles._replace(actions=file.column(column(request.baseline_action, "--baseline-action")))
    for name in request.challenger:
        challenger = answers_in(name, flag="--challenger")
        for own in challenger.columns:
            column(own, "--challenger")
        roles = roles._replace(challengers={**roles.challengers, name: challenger})
    return roles


def _prepare(
    request: Request, given: Data, file: DataFile, roles: Roles, stack: ExitStack
) -> tuple[Replay, ModelSettings, Stream, str | None]:
    """Each way of running imports only its own libraries."""
    ignored = [file.find(name, "--ignore") for name in request.ignore]
    label, baselines, taken = roles.label, roles.baselines, [*roles.names, *ignored]

    def stream_under(settings: ModelSettings) -> Stream:
        if not settings.labels and request.probabilities:
            raise CommandError("A number has no --probabilities. --predictions gives its interval.")
        if settings.mode == "shadow" and baselines is None:
            raise CommandError("Shadow mode serves your existing model's answers; name them with --baseline.")
        if settings.is_bounded and baselines is None:
            raise CommandError(
                "`max_shift`, `leave_alone` and `rollout` need your model's answers; name them with "
                "--baseline."
            )
        if request.shuffle:
            file.shuffle(settings.seed)
        return Stream(file, roles, settings, ignored)

    if request.url is None:
        settings = with_categories(with_labels(given, label, baselines), file, taken)
        stream = stream_under(settings)
        settings = with_contexts(settings, stream)
        from app.replay.offline import OfflineReplay
        from app.replay.stepwise import StepwiseReplay

        is_plain = settings.default_label is None and not (
            settings.hiding or settings.capacity or settings.is_bounded or roles.label_times or roles.versions
        )
        offline = OfflineReplay if is_plain else StepwiseReplay
        return offline(settings, stream, request.delay, bool(request.report)), settings, stream, None

    from app.replay.client import Client
    from app.replay.live import LiveReplay, Pace, held_back
    from app.replay.model import is_unused, settings_for, stored_settings

    client = stack.enter_context(Client(request.url, request.model))
    model = client.get_model()
    settings = settings_for(request.model, model, given, label, baselines)
    if model is None or is_unused(model):
        settings = with_categories(settings, file, taken)
    stream = stream_under(settings)
    settings = with_contexts(settings, stream)
    if warning := held_back(settings, model, stream.first_time):
        print(f"Warning: {warning}", file=sys.stderr, flush=True)
    if model is None or (is_unused(model) and settings.model_dump() != stored_settings(model).model_dump()):
        client.put_model(settings.model_dump(mode="json", exclude_defaults=True))
    pace = Pace(request.delay, request.rate, request.batch_size)
    return LiveReplay(client, settings, stream, pace), settings, stream, client.url


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Replaying", total=total)
        yield lambda done: bar.update(task, completed=done)


def _without_series(group: Data) -> Data:
    return {key: value for key, value in group.items() if key != "series"}
