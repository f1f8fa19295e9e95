"""A replay in this process, with no Redis."""

from collections.abc import Iterator

from app.errors import CommandError
from app.replay.stream import Rows, Stream
from oracles.arrays import Data
from service.audit.history import History
from service.audit.measure import richer_comparator
from service.audit.report import audit
from service.common import limits
from service.common.errors import BadValue
from service.learners.offline import OfflineRun
from service.model.rounds import Answers, Round, baseline_action
from service.model.settings import ModelSettings

AUDITED_VALUES = 2**21
"""Without a report, only the last rounds that hold this many values are audited, which bounds the memory."""


class OfflineReplay:
    """The service's own learner and audit, fed from a file."""

    def __init__(self, settings: ModelSettings, stream: Stream, delay: int, audit_all: bool) -> None:
        richer_comparator(settings)  # a wrong one is refused now, and not after the last row
        self._settings, self._stream = settings, stream
        self._run = OfflineRun(settings, delay)
        inputs = [feature for feature in stream.features_by_content() if settings.role(feature) == "input"]
        if len(inputs) <= limits.MODEL_FEATURES:  # else the learner chooses among them as they come
            self._run.learner.history.features = tuple(inputs)
        if not audit_all and settings.history_limit is None:
            limit = AUDITED_VALUES // max(len(stream.features), 8)
            settings = settings.model_copy(update={"history_limit": limit})
        self._history = History(settings)

    def play(self) -> Iterator[tuple[Rows, Answers]]:
        """Successive rows with the actions served: the baseline's in shadow mode, where there is one."""
        loss = self._settings.costs
        with self._run as run:
            for rows in self._stream:
                self._check(rows)
                played, forecasts = run.play(rows.contexts, rows.labels, rows.baselines)
                self._check(rows.part(-1, len(played)))  # A refresh may find that G × H is too large.
                served = played
                if self._settings.mode == "shadow":
                    pairs = zip(played, rows.baselines, strict=True)
                    served = [own if other is None else baseline_action(other, loss) for own, other in pairs]
                entries = zip(
                    rows.contexts,
                    rows.labels,
                    rows.baselines,
                    played,
                    served,
                    forecasts.tolist(),
                    strict=True,
                )
                self._history.add(
                    [
                        Round(context, label, baseline, own, told, forecast)
                        for context, label, baseline, own, told, forecast in entries
                        if label is not None
                    ]
                )
                yield rows, Answers(served, forecasts)

    def report(self) -> Data:
        """The audit, as `GET /regret` gives it, with the model's `columns`."""
        learner = self._run.learner
        return {
            **audit(self._history),
            "corrections": learner.policy.corrections(),
            "columns": learner.columns(),
        }

    def _check(self, rows: Rows) -> None:
        check = self._run.learner.policy.check
        for number, context in zip(rows.numbers, rows.contexts, strict=True):
            try:
                check(context)
            except BadValue as error:
                if not error.field.startswith("context"):
                    raise
                raise CommandError(f"Row {number}, {error.field}: {error}") from None
