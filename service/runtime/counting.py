"""The figures before labels, as the workers make them from the log of decisions.

One task reads each new decision once, for the index and for everyone's running sums. The figures of a
report's groups are made only when someone asks, from a bounded sample.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from oracles.arrays import Data, Floats, Ints
from service.audit.before_labels import Question, answer
from service.audit.decision_sums import FIELDS, Terms, added
from service.audit.period import Period
from service.features.reader import FeatureReader
from service.model.batch import Batch
from service.model.settings import ModelSettings
from service.runtime.decision_log import feature_reader, served_rows
from service.runtime.period_log import stored_features
from service.store.before_labels import INDEX, TOTALS, StoredFigures, Totals, write_counted, write_figures
from service.store.blocks import Block, Wanted
from service.store.decision_index import DecisionIndex
from service.store.errors import Full
from service.store.model import ModelStore
from service.store.records import BLOCK
from service.store.state import ModelState

MOST_DECISIONS = 2**16
"""A period that has more is sampled."""

_BATCH_DECISIONS, _BATCH_VALUES = 4_096, 2**18
_COUNTING_SECONDS = 2.0


def count_decisions(store: ModelStore, payload: Data | None) -> bool:
    """Add the new decisions to the index and the running sums. Returns whether there is more to do."""
    state, began = store.state(), time.monotonic()
    packed_index, packed_totals = store.read_documents(INDEX, TOTALS)
    index, settings = DecisionIndex.read(packed_index), state.settings
    if index.next >= state.decided:
        return False
    # An erasure deletes both. To count the earlier decisions again would look like a burst of traffic.
    totals = Totals.read(packed_totals) or Totals(state.decided if state.erased_revision else 0, 0, {})

    def uncounted() -> Iterator[tuple[Block, Ints]]:
        first = max(index.next, state.oldest * BLOCK)
        numbers = range(first // BLOCK, state.kept_blocks.stop)
        for block in store.blocks(Wanted(number, max(first - number * BLOCK, 0)) for number in numbers):
            rows = served_rows(block, first, state.decided)
            index.add(block.number, _times(block, rows))
            index.next = min((block.number + 1) * BLOCK, state.decided)
            yield block, rows[block.numbers[rows] >= totals.start]
            if time.monotonic() - began > _COUNTING_SECONDS:
                return
        index.next = state.decided

    sums = totals.sums
    for batch in _batches(settings, FeatureReader(settings.features), uncounted(), ()):
        terms = Terms(settings, batch)
        sums = added(sums, terms.by_figure(terms.total()))
    with suppress(Full):  # they are counted once there is room
        write_counted(store, state.revision, index, Totals(totals.start, index.next, sums))
        return index.next < state.decided
    return False


def figures_for_report(store: ModelStore, payload: Data) -> bytes:
    """Answer the payload's question about its period. The `StoredFigures` are stored, and given back."""
    state, now, began = store.state(), time.time(), time.monotonic()
    period, question = Period(*payload["period"]), Question(*payload["question"])
    sample = LogSample(store, state, period.at(state.seconds))
    figures = StoredFigures(
        answer(state.settings, sample, question),
        question.digest(),
        period,
        state.predicted,
        state.oldest,
        state.revision,
        now,
        state.seconds,
        time.monotonic() - began,
        sample.is_rough,
    )
    with suppress(Full):
        write_figures(store, figures)
    return figures.pack()


class LogSample:
    """A period's decisions up to a state, read from the log each time. A `window` counts decisions."""

    def __init__(self, store: ModelStore, state: ModelState, period: Period) -> None:
        self._store, self._state, self._period = store, state, period
        self.reader = feature_reader(store, state.settings)
        index = DecisionIndex.read(store.read_documents(INDEX)[0])
        self._blocks, self.one_in, self._scale = index.choose(
            period, state.oldest, state.decided, MOST_DECISIONS
        )
        self.is_rough = self.one_in > 1 and index.next < state.decided
        self._taken = 0

    def batches(self, features: Collection[str] | None) -> Iterator[Batch]:
        """The latest first. Within each, the decisions are in their order."""
        return _batches(self._state.settings, self.reader, self._rows(), features, latest_first=True)

    def scale(self) -> float:
        """How many decisions each stands for."""
        window = self._period.window
        return min(self._scale, window / self._taken) if window and self._taken else self._scale

    def _rows(self) -> Iterator[tuple[Block, Ints]]:
        period, self._taken = self._period, 0
        most = int(np.ceil(period.window / self._scale)) if period.window else self._state.decided
        for block in self._store.blocks(map(Wanted, self._blocks)):
            rows = served_rows(block, 0, self._state.decided)
            if period.is_dated:
                rows = rows[period.holds(_times(block, rows))]
            rows = rows[-(most - self._taken) :]
            self._taken += len(rows)
            yield block, rows
            if self._taken == most:
                return


def _times(block: Block, rows: Ints) -> Floats:
    return np.array(block.field("time", rows) if len(rows) else [], np.float64)


def _batches(
    settings: ModelSettings,
    reader: FeatureReader,
    parts: Iterable[tuple[Block, Ints]],
    features: Collection[str] | None,
    latest_first: bool = False,
) -> Iterator[Batch]:
    """Some rows of some blocks, in batches of a bounded size that have at least these features."""
    task, wanted = settings.resolved_task, stored_features(settings.resolved_task, features)
    gathered, values = defaultdict[str, list[Any]](list), 0
    for block, rows in parts:
        if not len(rows):
            continue
        fields = block.fields(FIELDS, rows, wanted)
        place = 0 if latest_first else len(gathered["context"])
        for name, column in fields.items():
            gathered[name][place:place] = column
        values += sum(map(len, fields["context"]))
        if len(gathered["context"]) >= _BATCH_DECISIONS or values >= _BATCH_VALUES:
            yield Batch.of_fields(gathered, task, reader)
            gathered, values = defaultdict(list), 0
    if gathered:
        yield Batch.of_fields(gathered, task, reader)
