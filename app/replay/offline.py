"""A replay in this process, with no Redis."""

import sys
from collections import deque
from collections.abc import Iterator
from threading import Thread

import numpy as np

from app.errors import CommandError
from app.replay.stream import Rows, Stream
from oracles.arrays import Data
from oracles.kernel_cache import missed
from service.audit.history import History
from service.audit.measure import richer_comparator
from service.audit.report import audit
from service.common import limits
from service.common.errors import BadValue
from service.incidents.monitor import Monitor
from service.learners.offline import OfflineRun
from service.model.delay import Delay
from service.model.rounds import Answers, Interval, Round, baseline_action
from service.model.settings import ModelSettings

AUDITED_VALUES = 2**21
"""Without a report, only the last rounds that hold this many values are audited, which bounds the memory."""

_UNWATCHED_VALUES = 2**18


class OfflineReplay:
    """The service's own learner, audit and monitor, fed from a file."""

    def __init__(self, settings: ModelSettings, stream: Stream, delay: Delay, audit_all: bool) -> None:
        richer_comparator(settings)  # a wrong one is refused now, and not after the last row
        self._settings, self._stream = settings, stream
        Thread(target=_tell_of_compiling, daemon=True).start()
        self._run, self._monitor = OfflineRun(settings, delay, self._watch), Monitor(settings)
        self._unwatched: deque[tuple[Rows, list[float], Answers]] = deque()
        """What the audit and the monitor will take in while the learner waits for a fit."""
        inputs = [feature for feature in stream.features_by_content() if settings.role(feature) == "input"]
        if len(inputs) <= limits.MODEL_FEATURES:  # else the learner chooses among them as they come
            self._run.learner.history.features = tuple(inputs)
        if not audit_all and settings.history_limit is None:
            limit = AUDITED_VALUES // max(len(stream.features), 8)
            settings = settings.model_copy(update={"history_limit": limit})
        self._history = History(settings)

    def play(self) -> Iterator[tuple[Rows, Answers]]:
        """Successive rows with the actions served: the baseline's in shadow mode, where there is one."""
        loss = self._settings.action_loss
        with self._run as run:
            for rows in self._stream:
                self._check(rows)
                played, forecasts, versions = run.play(rows.contexts, rows.labels, rows.baselines, rows.times)
                self._check(rows.part(-1, len(played)))  # A refresh may find that G × H is too large.
                served = played
                if self._settings.mode == "shadow":
                    pairs = zip(played, rows.baselines, strict=True)
                    served = [own if other is None else baseline_action(other, loss) for own, other in pairs]
                    if self._settings.is_regression:
                        intervals = zip(forecasts.tolist(), served, strict=True)
                        forecasts = np.array([Interval(*own).around(action) for own, action in intervals])
                answers = Answers(served, forecasts, versions)
                self._unwatched.append((rows, played, answers))
                if len(self._unwatched) * len(played) * len(self._stream.features) > _UNWATCHED_VALUES:
                    self._watch()
                yield rows, answers
        while self._watch():
            pass

    def report(self) -> Data:
        """The audit, as `GET /regret` gives it, with the model's `columns` and `incidents`."""
        learner, incidents = self._run.learner, self._monitor.incidents()
        return {
            **audit(self._history, incidents=incidents),
            "incidents": incidents,
            "incident_notes": self._monitor.notes(),
            "corrections": learner.policy.corrections(),
            "columns": learner.columns(),
        }

    def _watch(self) -> bool:
        """Audit and monitor the next block of rows, if there is one."""
        if not self._unwatched:
            return False
        self._history.add(rounds := self._rounds(*self._unwatched.popleft()))
        self._monitor.add(rounds)
        return True

    def _rounds(self, rows: Rows, played: list[float], answers: Answers) -> list[Round]:
        """The labelled rows, as the service would have logged them."""
        shadow, served = self._settings.mode == "shadow", answers.actions
        each = zip(*rows[1:], played, served, answers.forecasts.tolist(), answers.versions, strict=True)
        return [
            Round(
                context,
                label,
                baseline,
                own,
                told,
                forecast,
                None,
                time,
                None,
                shadow and baseline is not None,
                version,
            )
            for context, label, baseline, time, own, told, forecast, version in each
            if label is not None
        ]

    def _check(self, rows: Rows) -> None:
        check = self._run.learner.policy.check
        for number, context in zip(rows.numbers, rows.contexts, strict=True):
            try:
                check(context)
            except BadValue as error:
                if not error.field.startswith("context"):
                    raise
                raise CommandError(f"Row {number}, {error.field}: {error}") from None


def _tell_of_compiling() -> None:
    missed.wait()
    print("Compiling the numerical code, which is done once and takes under a minute.", file=sys.stderr)
