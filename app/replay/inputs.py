"""Opening a replay's files, and finding the column that each flag names."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from app.errors import CommandError
from app.files.cells import OTHER_LIST
from app.files.matched import Join, MatchedRows, open_matched
from app.files.options import ReadOptions
from app.files.parts import find_parts
from app.files.reader import DataFile
from app.replay.baselines import Baselines
from app.replay.labels import LabelColumn
from app.replay.outputs import check_outputs
from app.replay.request import Request
from app.replay.stream import Roles
from app.replay.times import DecisionTimes, LabelTimes
from app.replay.weights import WeightColumn
from oracles.arrays import Data
from oracles.tags import FILLED_LIST


class Inputs(NamedTuple):
    """The table, and what its columns are for."""

    file: DataFile
    roles: Roles
    ignored: list[str]
    matched: MatchedRows | None
    """With `--labels-from`, how its labels met the table's rows."""


@contextmanager
def open_inputs(request: Request, given: Data) -> Iterator[Inputs]:
    """`given` has the settings from the person. An output that would overwrite an input is refused first."""
    table = find_parts([request.file, *request.more_files])
    labels = find_parts([request.labels_from]) if request.labels_from else None
    parts = [part for listing in (table, labels) if listing for part in listing.parts]
    named = {"the input": request.file, "--labels-from": request.labels_from, "--config": request.config}
    outputs = {"--predictions": request.predictions, "--report": request.report}
    check_outputs(outputs, named)
    for part in parts:
        check_outputs(outputs, {f"the input's part {part.name!r}": part.path})
    options = _with_ignored_features(request.reading, given)
    if request.labels_from is None or request.id is None:
        with DataFile.open(table or request.file, options, request.label) as file:
            yield _inputs(request, file, None)
        return
    join = Join(request.id, request.label, request.label_time)
    name = request.labels_from.name
    with open_matched(table or request.file, labels or request.labels_from, name, options, join) as matched:
        request = replace(
            request, id=matched.id, label=matched.label, label_time=matched.label_time or request.label_time
        )
        yield _inputs(request, DataFile(matched, options), matched)


def _with_ignored_features(options: ReadOptions, given: Data) -> ReadOptions:
    """The settings are checked only once the file's labels are known, so they may be of any shape here."""
    features = given.get("features")
    pairs = features.items() if isinstance(features, dict) else ()
    names = [str(name) for name, said in pairs if isinstance(said, dict) and said.get("role") == "ignore"]
    return replace(options, ignore=(*options.ignore, *names))


def _inputs(request: Request, file: DataFile, matched: MatchedRows | None) -> Inputs:
    roles = _roles(request, file)
    ignored = [file.find(name, "--ignore") for name in request.reading.ignore]
    if matched and matched.namesake and matched.namesake not in (*roles.names, *ignored):
        raise CommandError(
            f"Both files have a column {matched.namesake!r}, and as a feature the table's might give the "
            "label away. Leave it out with --ignore, or if it holds your model's answers, make it --baseline."
        )
    return Inputs(file, roles, ignored, matched)


def _roles(request: Request, file: DataFile) -> Roles:
    def find(given: str, flag: str) -> str:
        try:
            name = file.find(given, flag)
        except CommandError as error:
            elsewhere = " If the labels are in another file, add --labels-from FILE and --id COLUMN."
            raise CommandError(f"{error}{elsewhere if flag == '--label' else ''}") from None
        if not file.surveys[name].counts.keys().isdisjoint([FILLED_LIST, OTHER_LIST]):
            raise CommandError(f"{flag} {name!r} holds lists. Name a column that has one value in each row.")
        return name

    def column(given: str, flag: str) -> str:
        if (name := find(given, flag)) in roles.names:
            raise CommandError(
                f"{flag} is also the label, the baseline or a column of another flag; name its own."
            )
        return name

    def answers_in(given: str, flag: str) -> Baselines:
        if file.match(given):
            find(given, flag)
        return Baselines(file, given, request.baseline_of, flag, scale=request.baseline_scale)

    roles = Roles(LabelColumn(file, find(request.label, "--label")))
    if request.baseline:
        baselines = answers_in(request.baseline, "--baseline")
        if roles.label.name in baselines.columns:
            raise CommandError("--baseline is the label's own column; name your existing model's answers.")
        roles = roles._replace(baselines=baselines)
    if request.time:
        times = DecisionTimes(file, column(request.time, "--time"), request.time_unit, request.delay)
        roles = roles._replace(times=times)
        if request.label_time is not None:
            name = column(request.label_time, "--label-time")
            roles = roles._replace(label_times=LabelTimes(file, name, request.time_unit, times))
    if request.id is not None:
        roles = roles._replace(ids=file.column(column(request.id, "--id"), "text"))
    if request.weight is not None:
        roles = roles._replace(weights=WeightColumn(file, column(request.weight, "--weight")))
    if request.baseline_version is not None:
        versions = file.column(column(request.baseline_version, "--baseline-version"), "text")
        versions.is_exact = True
        roles = roles._replace(versions=versions)
    if request.baseline_action is not None:
        roles = roles._replace(actions=file.column(column(request.baseline_action, "--baseline-action")))
    for name in request.challenger:
        challenger = answers_in(name, "--challenger")
        for part in challenger.columns:
            column(part, "--challenger")
        roles = roles._replace(challengers={**roles.challengers, name: challenger})
    return roles
