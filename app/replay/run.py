"""A replay from start to end: the file is checked whole before anything is learned, sent or written."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Protocol

from app.errors import CommandError
from app.files.cells import listed
from app.replay.comparing import Comparisons
from app.replay.inputs import Inputs, open_inputs
from app.replay.outputs import writing
from app.replay.predictions import Layout, Predictions
from app.replay.request import Request
from app.replay.score import Score
from app.replay.settings import with_categories, with_contexts, with_labels
from app.replay.stream import Rows, Stream
from app.replay.warnings.checks import Checks
from oracles.arrays import Data
from oracles.tags import name_as_sent
from service.model.rounds import Answers
from service.model.settings import GroupSettings, ModelSettings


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
    given = _given_settings(request)
    with ExitStack() as stack:
        usual = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so as to clean up
        stack.callback(signal.signal, signal.SIGTERM, usual)
        inputs = stack.enter_context(open_inputs(request, given))
        file, roles, _, matched = inputs
        label, baselines, times = roles.label, roles.baselines, roles.times
        page = stack.enter_context(writing(request.report)) if request.report else None
        with ExitStack() as playing:
            out = request.predictions and playing.enter_context(
                writing(request.predictions, bool(request.url))
            )
            replay, settings, stream, url = _prepare(request, given, inputs, stack)
            spellings, score = label.spellings(settings.label_set), Score(settings)
            actions = spellings if settings.actions is None else settings.action_set.texts
            layout = Layout(spellings, actions, request.probabilities, roles.ids is not None)
            last_row = file.last_row if times and times.has_reordered else None
            predictions = playing.enter_context(Predictions(out, layout, last_row)) if out else None
            checks = Checks(file, label, stream.features, settings, roles)
            stream.watcher = checks.add
            comparisons = Comparisons(settings, list(roles.challengers), url is None)
            advance = playing.enter_context(_progress(file.rows))
            for rows, answers in replay.play():
                if predictions:
                    predictions.add(rows, answers)
                score.add(rows, answers)
                comparisons.add(rows, answers)
                advance(score.rows)
        findings = checks.to_data()
        report = replay.report()
        hiding = [{"kind": "hidden_labels", "message": text} for text in report.pop("label_warnings")]
        of_reading = [warning for part in (matched, times, stream) if part for warning in part.warnings()]
        findings["warnings"] = hiding + of_reading + findings["warnings"]
        report |= findings | comparisons.to_data()
        if not (url and settings.mode == "shadow"):  # where the service alone knows the learner's actions
            report["verdict"] = score.verdict.to_data(report["groups"])
        checks.qualify(report)
        report["columns"] |= stream.left_out
        notes = _notes(inputs, settings, stream, report)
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
        "features": list(dict.fromkeys(map(name_as_sent, stream.features))),
        "labels_from": matched.counts() if matched else None,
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


def _notes(inputs: Inputs, settings: ModelSettings, stream: Stream, report: Data) -> list[str]:
    """How the files were read, and what the figures leave out."""
    roles = inputs.roles
    notes = inputs.file.notes() + roles.label.notes(settings.label_set)
    if inputs.matched and settings.default_label is not None:
        notes.append(f"rows without a label have the default_label, {settings.default_label!r}")
    notes += [f"baseline: {roles.baselines.words}"] if roles.baselines else []
    notes += [note for times in (roles.times, roles.label_times) if times for note in times.notes()]
    notes += report["incident_notes"]
    notes += [roles.weights.note()] if roles.weights else []
    notes += report.get("label_notes", [])
    if stream.empty:
        notes.append(f"left out as empty: {listed(stream.empty)}")
    if stream.absent:
        notes.append(f"in the settings but not in the file: {listed(stream.absent)}")
    return notes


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


def _prepare(
    request: Request, given: Data, inputs: Inputs, stack: ExitStack
) -> tuple[Replay, ModelSettings, Stream, str | None]:
    """Each way of running imports only its own libraries."""
    file, roles, ignored, _ = inputs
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
        elif roles.times:
            roles.times.put_in_order()
        return Stream(file, roles, settings, ignored)

    if request.url is None:
        _refuse_events_alone(inputs, given)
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
    _refuse_events_alone(inputs, (model or {}) | given)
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


def _refuse_events_alone(inputs: Inputs, said: Data) -> None:
    """`said` has the settings that were given, and those of a service's model."""
    if inputs.matched and len(inputs.roles.label.keys()) == 1 and said.get("default_label") is None:
        raise CommandError(
            "All the labels in --labels-from are the same. If it lists only the events, say what the other "
            'rows are with `default_label` in a --config file, such as {"default_label": 0}.'
        )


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
