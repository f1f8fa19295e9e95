"""When each label of a replay becomes known."""

import heapq
from collections import deque
from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from app.replay.stream import Rows
from oracles.arrays import Floats
from service.model.delay import Delay
from service.model.settings import ModelSettings
from service.tasks.failure import counted


class Report(NamedTuple):
    """A label, or None if the file does not know it."""

    time: float
    place: int
    """Of its row, from 0."""
    number: int
    """Of its row, as an editor shows it."""
    label: float | None


class Reports:
    """A label comes at its own time, or else after the delay. One that an action has hidden never comes.

    Under a `default_label` only the others are reported, and none after the `window`, in milliseconds.
    """

    def __init__(self, settings: ModelSettings, delay: Delay, window: float) -> None:
        self._settings, self._delay, self._window = settings, delay, window
        default = settings.default_label
        self._default = None if default is None else settings.label_set.read(default)
        self._by_time: list[Report] = []
        self._by_row: deque[Report] = deque()
        """Each with the end of its window for a time."""
        self._ends: deque[tuple[float, float]] = deque(maxlen=None if window < inf else 0)
        """The ends of the windows that wait for a label, each with the time by which that will have come."""
        self.present, self.rows = -inf, 0
        self.hidden = self.unknown = self.late = 0
        """The rows whose action hid the label; that were let through, and have none; whose label was too
        late.
        """

    def starts(self, rows: Rows) -> Floats:
        """When the windows of the next rows would open. The clock never goes back."""
        return np.fmax.accumulate(np.array([self.present, *rows.times], np.float64))[1:]

    def add(self, rows: Rows, starts: Floats, actions: Sequence[float]) -> None:
        """Take the next rows, once they have been answered."""
        delay, self.present = self._delay, float(starts[-1])
        for number, label, start, time, action in zip(
            rows.numbers, rows.labels, starts.tolist(), rows.label_times, actions, strict=True
        ):
            place, self.rows = self.rows, self.rows + 1
            if action in self._settings.hiding:
                self.hidden += 1
            elif label is None:
                self.unknown += bool(self._settings.hiding)
                if self._default is not None:
                    heapq.heappush(self._by_time, Report(start, place, number, None))
            elif label == self._default:
                continue
            elif time is None and not delay.timed:
                self._by_row.append(Report(start + self._window, place, number, label))
                self._ends.append((start + self._window, start + self._window))
            elif (
                known := start + delay.amount if time is None else max(time, start)
            ) <= start + self._window:
                heapq.heappush(self._by_time, Report(known, place, number, label))
                self._ends.append((start + self._window, known))
            else:
                self.late += 1

    def due(self, present: float, is_end: bool = False) -> Iterator[Report]:
        """Those that are known at the present.

        One that waits for rows does not wait past its window's end.
        """
        while self._by_time and self._by_time[0].time <= present:
            yield heapq.heappop(self._by_time)
        while self._by_row and (
            is_end
            or self._by_row[0].place + self._delay.amount < self.rows
            or self._by_row[0].time <= present < inf
        ):
            report = self._by_row.popleft()
            yield report._replace(time=min(report.time, present if present < inf else self.present))

    def within_windows(self, starts: Floats) -> int:
        """How many of the next rows can go together, and close no window whose label is still to come."""
        if self._window == inf or starts[0] == -inf:
            return len(starts)
        while self._ends and self._ends[0][1] <= starts[0]:
            self._ends.popleft()
        return max(
            int(np.searchsorted(starts, self._ends[0][0] if self._ends else starts[0] + self._window)), 1
        )

    def notes(self) -> Iterator[str]:
        """What the figures leave out."""
        if self.hidden:
            yield f"actions hid {counted(self.hidden, 'label')} from the learner and the audit"
        if self.unknown:
            yield (
                f"{counted(self.unknown, 'row')} that we let through had no label in the file, as after a "
                "block by your model. What that would have cost cannot be known, and is in no figure"
            )
        if self.late:
            late = counted(self.late, "label")
            yield f"{late} came after the feedback_window, and gave way to the default_label"
