"""Feeding an estimator in time order, and rewinding it for a measurement that comes late."""

import bisect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Record, copy_records
from gnssins.base.errors import DivergenceError
from gnssins.base.events import Event
from gnssins.base.stateful import Snapshot, restore, snapshot
from gnssins.fusion.filter.mechanization import COVARIANCE_PERIOD_S
from gnssins.fusion.solutions.inertial import Estimator
from gnssins.ins.samples import NO_TABLE, SAME_TIME_S, TIME

# Their order at one instant: the doubt of a clipped sample, then the baro, which a fix can use.
CLIPPING_ITEM, BARO_ITEM, GNSS_ITEM, READING_ITEM = range(-1, 3)

# The time in whole microseconds, the kind, and a serial number that keeps equals in order.
Key = tuple[int, int, int]
Item = tuple[int, int, int, Any]

_LISTS = ("tables", "done", "waiting", "checkpoints", "reported", "unread")


class Checkpoint(NamedTuple):
    reached: Key  # every item up to this one is in the snapshot
    time_s: float
    snapshot: Snapshot


class Timeline:
    """An estimator, with enough of its past to redo the last ``latency_s`` seconds.

    Attributes:
        tables: The IMU samples since the oldest checkpoint.
        done: The measurements applied since the oldest checkpoint, in order.
        waiting: Those that the IMU has not yet reached, in order.
        reported: The events since the oldest checkpoint, which a replay must not repeat.
        on_epoch: Called after each GNSS epoch is first applied.
    """

    def __init__(self, estimator: Estimator, latency_s: float) -> None:
        self.estimator, self.latency_s = estimator, latency_s
        self.tables: list[Floats] = []
        self.done: list[Item] = []
        self.waiting: list[Item] = []
        self.checkpoints: list[Checkpoint] = []
        self.reported: list[Event] = []
        self.unread: list[Event] = []
        self.serial = 0
        self.on_epoch: Callable[[], None] | None = None
        self._apply: dict[int, Callable[[Any], None]] = {
            CLIPPING_ITEM: estimator.add_clipping,
            BARO_ITEM: estimator.add_reading,
            GNSS_ITEM: estimator.add_gnss,
            READING_ITEM: estimator.add_reading,
        }
        self._applying: Item | None = None
        self._mark()

    def item(self, kind: int, measurement: Any) -> Item:
        self.serial += 1
        return round(measurement.time_s / SAME_TIME_S), kind, self.serial, measurement

    def submit(self, samples: Floats, items: list[Item]) -> None:
        """Take checked samples and measurements, and go as far as the samples reach."""
        estimator = self.estimator
        end_s = samples.item(-1, TIME) if len(samples) else estimator.time_s
        if len(samples) and estimator.needs_imu:
            self.tables.append(samples)
        self.waiting = sorted(self.waiting + items)
        if not estimator.needs_imu:
            end_s = max(end_s, estimator.time_s, *(item[3].time_s for item in items))
            samples = NO_TABLE
        if items and self.latency_s and self.waiting[0][:3] < self._reached():
            corrected = estimator.filter.state["total_correction"].copy()
            try:
                self._run(self._rewind(self.waiting[0][:3]), end_s)
            finally:
                self._report([event for event in estimator.events if event not in self.reported])
            state = estimator.filter.state
            state["last_correction"] = state["total_correction"] - corrected
            state["correction_time_s"] = state["time_s"]
        else:
            try:
                self._run(samples, end_s)
            finally:  # a solution that diverges keeps its events
                self._report(estimator.events)
        self._forget(end_s - self.latency_s - SAME_TIME_S)

    def attempt(self, samples: Floats, items: list[Item]) -> None:
        """``submit``, where users' code has a part. If that fails, only its reading is gone."""
        go_back = self._remember()
        try:
            self.submit(samples, items)
        except DivergenceError:
            raise
        except Exception as error:
            go_back()
            if (failed := self._applying) and failed[1] == READING_ITEM:
                self.waiting = [item for item in self.waiting if item is not failed]
                self.done = [item for item in self.done if item is not failed]
                error.add_note(
                    f"The reading of {failed[3].source} at {failed[3].time_s:.10g} s is dropped. "
                    "Nothing else of this call was taken in."
                )
            raise

    def state_at(self, time_s: float) -> Record:
        """A copy of the filter's state as it was at a time within the latency."""
        estimator = self.estimator
        if time_s >= estimator.time_s - SAME_TIME_S:
            return copy_records(estimator.filter.state)[0]
        go_back = self._remember()
        try:
            self._run(self._rewind((round(time_s / SAME_TIME_S), READING_ITEM + 1, 0)), time_s)
            return estimator.filter.state
        finally:
            go_back()

    def bridge_gap(self, until_s: float) -> None:
        """Cross a hole in the IMU data. What lies before it can no longer be redone."""
        self.estimator.bridge_gap(until_s)
        self.tables.clear()
        self.done, self.checkpoints = [], []
        self.waiting = [item for item in self.waiting if item[3].time_s >= until_s - SAME_TIME_S]
        self._mark()
        (self.attempt if self.waiting else self.submit)(NO_TABLE, [])

    def recent_samples(self, after_s: float) -> Floats:
        """The kept samples that end after a time, as one table."""
        tables = self.tables[self._count_tables(after_s) :] or [NO_TABLE]
        return np.concatenate([tables[0][tables[0][:, TIME].searchsorted(after_s) :], *tables[1:]])

    def _remember(self) -> Callable[[], None]:
        """A function that puts everything back as it is now."""
        present = snapshot(self.estimator)
        lists = {name: list(getattr(self, name)) for name in _LISTS}

        def go_back() -> None:
            restore(self.estimator, present)
            self.estimator.events.clear()
            vars(self).update(lists)

        return go_back

    def _run(self, samples: Floats, end_s: float) -> None:
        estimator, waiting, apply = self.estimator, self.waiting, self._apply
        ready = bisect.bisect(waiting, (round(end_s / SAME_TIME_S) + 2,)) if waiting else 0
        recent_s = end_s - self.latency_s - COVARIANCE_PERIOD_S
        row, tick = 0, None
        for index in range(ready):
            previous, (tick, kind, _, measurement) = tick, waiting[index]
            if tick != previous:
                row = estimator.advance(samples, row, measurement.time_s)
            self._applying = waiting[index]
            apply[kind](measurement)
            self._applying = None
            self.done.append(waiting[index])
            if kind == GNSS_ITEM and self.on_epoch:
                self.on_epoch()
            if measurement.time_s > recent_s and (
                index + 1 == ready or waiting[index + 1][0] != tick
            ):
                self._mark()
        self.waiting = waiting[ready:]
        if row < len(samples) or not estimator.needs_imu:
            estimator.advance(samples, row, end_s)
        if end_s >= self.checkpoints[-1].time_s + COVARIANCE_PERIOD_S / 2:
            self._mark()

    def _reached(self) -> Key:
        time_s = self.estimator.time_s
        now = (round(time_s / SAME_TIME_S) if time_s > -math.inf else -(1 << 62), -1, 0)
        last = self.done[-1][:3] if self.done else now
        return max(now, last, self.checkpoints[-1].reached if self.checkpoints else now)

    def _mark(self) -> None:
        copied = snapshot(self.estimator) if self.latency_s else []
        self.checkpoints.append(Checkpoint(self._reached(), self.estimator.time_s, copied))

    def _rewind(self, before: Key) -> Floats:
        """Go back to the last checkpoint before a key; return the samples to be redone."""
        while len(self.checkpoints) > 1 and self.checkpoints[-1].reached > before:
            self.checkpoints.pop()
        checkpoint = self.checkpoints[-1]
        restore(self.estimator, checkpoint.snapshot)
        kept = self._count_done(checkpoint.reached)
        self.done, self.waiting = self.done[:kept], sorted(self.done[kept:] + self.waiting)
        return self.recent_samples(checkpoint.time_s)

    def _count_tables(self, until_s: float) -> int:
        return bisect.bisect(self.tables, until_s, key=lambda table: table.item(-1, TIME))

    def _count_done(self, reached: Key) -> int:
        return bisect.bisect(self.done, reached, key=lambda item: item[:3])

    def _report(self, events: list[Event]) -> None:
        self.reported += events
        self.unread += events
        self.estimator.events.clear()

    def _forget(self, earliest_s: float) -> None:
        """Drop what no measurement from ``earliest_s`` on can call for."""
        while len(self.checkpoints) > 1 and self.checkpoints[1].time_s < earliest_s:
            del self.checkpoints[0]
        oldest = self.checkpoints[0]
        del self.tables[: self._count_tables(oldest.time_s)]
        del self.done[: self._count_done(oldest.reached)]
        if self.reported:
            self.reported = [event for event in self.reported if event.time_s >= oldest.time_s]
