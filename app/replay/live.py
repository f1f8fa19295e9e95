"""A replay through a running service."""

import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import inf, isfinite

import numpy as np

from app.errors import CommandError
from app.replay.client import PATIENCE_SECONDS, Client
from app.replay.reports import Report, Reports
from app.replay.stream import Rows, Stream
from oracles.arrays import Data
from service.common import limits
from service.features.moments import parse_time, write_moment
from service.model.delay import Delay
from service.model.rounds import Answers
from service.model.settings import GroupSettings, ModelSettings
from service.tasks.labels import Baseline

_ROUNDS_PER_ROW = 200
_LARGEST_BATCH = 32


@dataclass(frozen=True)
class Pace:
    """How the rows are sent."""

    delay: Delay
    rate: float | None = None
    """Rows a second, at most."""
    batch_size: int | None = None

    def batch(self, sent: int) -> int:
        """A batch delays its own labels, which costs a young model most; so batches start small."""
        size = self.batch_size or min(max(sent // _ROUNDS_PER_ROW, 1), _LARGEST_BATCH)
        return size if self.rate is None or self.batch_size else max(1, min(size, int(self.rate)))


def held_back(settings: ModelSettings, model: Data | None, earliest: int | None) -> str | None:
    """Why the model's clock would keep a file's labels from being learned, if it would."""
    if settings.default_label is None:
        return None
    held = f"its labels are held for the model's feedback_window of {settings.feedback_window:.10g} seconds"
    if settings.clock == "wall" or earliest is None:
        return (
            f"The model has a default_label, so nothing of this file is learned now: {held} of real time. "
            'To learn it as it happened, give the model "clock": "data", and the rows a --time.'
        )
    present = model and model.get("present")
    if present and parse_time(present) > earliest + 1_000 * settings.feedback_window:
        return (
            f"The model's clock has come to {present}, and this file begins on {write_moment(earliest)}. So "
            f"{held} from then. To learn it as it happened, send it to a new --model before any later "
            "traffic."
        )
    return None


class LiveReplay:
    """A batch is predicted, and only then are labels sent: those that have waited for their delay.

    Under the data's clock a label is sent before its window ends at the latest, and no batch passes that end.
    """

    def __init__(self, client: Client, settings: ModelSettings, stream: Stream, pace: Pace) -> None:
        self._client, self._stream, self._pace = client, stream, pace
        self._labels, self._is_held = settings.label_set, settings.default_label is not None
        self._actions = settings.action_set
        self._run = f"replay-{secrets.token_hex(6)}-"
        self._is_on_data = settings.clock == "data" and stream.first_time is not None
        self._window = 1_000 * settings.feedback_window if self._is_on_data and self._is_held else inf
        self._reports, self._hiding = Reports(settings, pace.delay, self._window), settings.hiding
        self._last: Data | None = None
        """The label of the latest row that can take one."""

    def play(self) -> Iterator[tuple[Rows, Answers]]:
        """Successive rows with the answers that the service gave."""
        sent, started = 0, time.monotonic()
        for block in self._stream:
            done = 0
            while done < len(block.numbers):
                rows = block.part(done, done + self._pace.batch(sent))
                starts = self._reports.starts(rows)
                rows = rows.part(0, size := self._reports.within_windows(starts))
                done, sent = done + size, sent + size
                if self._pace.rate:
                    time.sleep(max(0.0, started + sent / self._pace.rate - time.monotonic()))
                self._reveal(float(starts[0]))
                answers = self._predict(rows)
                yield rows, answers
                self._reports.add(rows, starts[:size], answers.actions)
                for number, label, action in zip(rows.numbers, rows.labels, answers.actions, strict=True):
                    if label is not None and action not in self._hiding:
                        self._last = self._feedback(Report(-inf, 0, number, label))
                self._await(lambda model: model["learned"] + model["held"] >= model["labelled"])
        self._reveal(inf)
        self._end_windows()

    def report(self) -> Data:
        """The service's audit of the model, once it covers the last label or has been waited for enough."""
        give_up = time.monotonic() + PATIENCE_SECONDS
        while (found := self._client.incidents())["behind"] and time.monotonic() < give_up:
            time.sleep(0.2)
        while _is_behind(report := self._client.regret()) and time.monotonic() < give_up:
            time.sleep(0.2)
        report |= {"incidents": found["incidents"], "incident_notes": found["notes"]}
        report |= {"label_warnings": found.get("warnings", []), "label_notes": list(self._reports.notes())}
        return report | {"columns": (self._client.get_model() or {}).get("columns", {})}

    def query(self, group: GroupSettings) -> Data:
        """The service's audit of one group."""
        return self._client.regret_query(group.model_dump(mode="json")["where"])

    def _await(self, is_done: Callable[[Data], bool]) -> None:
        """Under a `default_label`, no receipt tells when the rounds have been learned."""
        give_up = time.monotonic() + PATIENCE_SECONDS
        while self._is_held and not is_done(self._client.get_model() or {}):
            if time.monotonic() > give_up:
                raise CommandError(
                    f"The service is not learning. See {self._client.url}/status for what is wrong."
                )
            time.sleep(0.005)

    def _end_windows(self) -> None:
        """Move the data's clock past the last window, or up to now, by sending the last label again."""
        if self._last and isfinite(end := self._reports.present + self._window):
            self._client.feedback([self._last | {"time": _not_after_now(end)}])
            self._await(lambda model: model["caught_up"])

    def _predict(self, rows: Rows) -> Answers:
        items: list[Data] = [
            {"id": f"{self._run}{number}", "context": context, "baseline": self._baseline(baseline)}
            for number, context, baseline in zip(rows.numbers, rows.contexts, rows.baselines, strict=True)
        ]
        for item, when, weight, version in zip(items, rows.times, rows.weights, rows.versions, strict=True):
            item.update({} if version is None else {"baseline_version": version})
            item.update({} if weight == 1 else {"weight": weight})
            item.update({} if when is None else {"time": write_moment(when)})
        for item, action in zip(items, rows.actions, strict=True):
            item.update({} if action is None else {"baseline_action": self._actions.shown(action)})
        for name, others in rows.challengers.items():
            for item, other in zip(items, others, strict=True):
                item.setdefault("challengers", {})[name] = self._baseline(other)
        answers = _accepted(self._client.predict(items), rows.numbers)
        actions = [self._actions.read(answer["action"], "action") for answer in answers]
        forecasts = [
            [*answer["interval"], 0.0]  # the spread is not sent
            if "interval" in answer
            else [
                answer.get("learner", answer)["probabilities"].get(label, 0.0) for label in self._labels.texts
            ]
            for answer in answers
        ]
        return Answers(actions, np.array(forecasts), [answer["version"] for answer in answers])

    def _reveal(self, present: float) -> None:
        due = self._reports.due(present, is_end=present == inf)
        while reports := list(islice(due, limits.BATCH_ITEMS)):
            self._learn([self._feedback(own) for own in reports], [own.number for own in reports])

    def _feedback(self, report: Report) -> Data:
        label = {"censored": True} if report.label is None else {"label": self._labels.shown(report.label)}
        known = {"time": _not_after_now(report.time)} if isfinite(report.time) else {}
        return {"id": f"{self._run}{report.number}", **label, **known}

    def _learn(self, items: list[Data], numbers: list[int]) -> None:
        give_up = time.monotonic() + PATIENCE_SECONDS
        while not all(
            receipt["learned"] or self._is_held
            for receipt in _accepted(self._client.feedback(items), numbers)
        ):
            if time.monotonic() > give_up:
                raise CommandError(
                    f"The service stored the labels up to row {numbers[-1]} but is not learning them. "
                    f"See {self._client.url}/status for what is wrong."
                )
            time.sleep(0.2)

    def _baseline(self, baseline: Baseline | None) -> object:
        if isinstance(baseline, tuple):
            return dict(zip(self._labels.texts, baseline, strict=True))
        return None if baseline is None else self._labels.shown(baseline)


def _not_after_now(moment: float) -> str | None:
    """As text, which unlike a number cannot be mistaken."""
    return write_moment(min(moment, 1_000 * time.time()))


def _is_behind(report: Data) -> bool:
    """A service of an earlier release has no figures before labels."""
    groups = (group for group in report["groups"] if group["where"] is not None)
    lacks_figures = any(group.get("before_labels", {}) is None for group in groups)
    return bool(report["behind"] or report.get("decisions_behind") or lacks_figures)


def _accepted(answer: Data, numbers: Sequence[int]) -> list[Data]:
    items: list[Data] = answer["items"]
    for number, item in zip(numbers, items, strict=True):
        if problem := item.get("error"):
            raise CommandError(
                f"The service refused row {number}: {problem.get('field')}: {problem['detail']}"
            )
    return items
