"""A navigator behind its public face: what checks a call whole, and what studies drive."""

import heapq
import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from gnssins.base.arrays import Record, Records
from gnssins.base.errors import InputError, MeasurementError
from gnssins.base.events import Event
from gnssins.fusion.aiding.baro import BARO
from gnssins.fusion.aiding.clipping import Limits
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.aiding.sources import check_sources
from gnssins.fusion.checks import (
    Window,
    check_epoch,
    check_samples,
    checked_reading,
    sample_reading,
)
from gnssins.fusion.measurements import (
    AIR_DATA,
    FIX,
    MAGNETOMETER,
    AirDataSample,
    Epoch,
    Fix,
    MagnetometerSample,
    Measurements,
    Reading,
)
from gnssins.fusion.output import OUTPUT
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.solution import Solution
from gnssins.fusion.solutions.filtered import FilteredEstimator
from gnssins.fusion.solutions.gnss import ReceiverEstimator
from gnssins.fusion.solutions.hybrid import HybridEstimator
from gnssins.fusion.solutions.inertial import Estimator
from gnssins.fusion.solutions.loose import LooseEstimator
from gnssins.fusion.solutions.reset import ResetEstimator
from gnssins.fusion.start.motion import from_first_sample
from gnssins.fusion.timeline import (
    BARO_ITEM,
    CLIPPING_ITEM,
    GNSS_ITEM,
    READING_ITEM,
    Item,
    Timeline,
)
from gnssins.geo.pose import GREATEST_HEIGHT_M, Pose, pose_values
from gnssins.gnss.epoch import GnssEpoch
from gnssins.ins.samples import TIME, clipped_of, table_of

ESTIMATORS: dict[str, type[Estimator]] = {
    "hybrid": HybridEstimator,
    "loose": LooseEstimator,
    "reset": ResetEstimator,
    "inertial": Estimator,
    "gnss": ReceiverEstimator,
}


class Core:
    """An estimator and its timeline.

    Attributes:
        latest_s: The times of the last baro sample and of the last epoch that were given.
    """

    def __init__(
        self, settings: NavigatorSettings, start: Pose | None, sources: Sequence[AidingSource] = ()
    ) -> None:
        if start is None and settings.solution != "gnss" and settings.alignment.method != "motion":
            raise InputError(
                f'the {settings.solution} solution needs a start pose, or method = "motion"'
            )
        self.settings, self.start = settings, start and Pose(*pose_values(start))
        self.sources = check_sources(sources)
        kind, shown = ESTIMATORS[settings.solution], self.sources
        if issubclass(kind, FilteredEstimator):
            filtered = kind(settings, self.start, self.sources)
            self.estimator: Estimator = filtered
            shown += filtered.shown_sources
        elif self.sources:
            raise InputError(
                f"the {settings.solution} solution takes no sources: use hybrid or loose"
            )
        else:
            self.estimator = kind(settings, self.start)
        self._source_names = [source.name for source in self.sources]
        self._source_states = [
            f"{source.name}.{error.name}" for source in shown for error in source.states
        ]
        self.timeline = Timeline(self.estimator, settings.filter.latency_s)
        self.limits = Limits(settings.imu)
        self.max_gap_s = float(settings.filter.max_imu_gap_s)
        self.latest_s = [-math.inf, -math.inf]

    def track(
        self, measurements: Measurements, outputs: Records, watch: Callable[[], Any] | None = None
    ) -> None:
        """Take in a block. After each of its epochs, write to ``outputs`` and call ``watch``."""
        rows, write = iter(range(len(outputs))), self.estimator.write

        def on_epoch() -> None:
            write(outputs, next(rows))
            if watch:
                watch()

        self.timeline.on_epoch = on_epoch
        try:
            self.submit(measurements)
        finally:
            self.timeline.on_epoch = None

    def take_events(self) -> tuple[Event, ...]:
        events, self.timeline.unread = tuple(self.timeline.unread), []
        return events

    def view(self, state: Record, events: tuple[Event, ...] = ()) -> Solution:
        outputs = np.empty(1, OUTPUT)
        self.estimator.write(outputs, 0, state)
        return Solution(outputs, events, self.source_states() if self._source_states else None)

    def source_states(self) -> dict[str, tuple[float, float]]:
        """The estimate and the sigma of each state of the user's sources, air data and compass."""
        kalman = self.estimator.filter
        estimates, variances = kalman.state["estimate"], kalman.covariance[0].diagonal()
        indices = {name: kalman.index(name) for name in self._source_states}
        return {
            name: (estimates.item(index), math.sqrt(max(variances.item(index), 0.0)))
            for name, index in indices.items()
        }

    def submit(self, measurements: Measurements) -> None:
        """Check a call whole, and only then hand it to the timeline."""
        estimator, timeline, table = self.estimator, self.timeline, table_of(measurements.imu)
        readings = [checked_reading(one, self._source_names) for one in measurements.readings]
        epochs: Sequence[Epoch] = measurements.gnss
        if measurements.fixes or measurements.air_data or measurements.magnetometer:
            epochs, samples = self._checked_samples(measurements)
            readings += samples
        given: list[Any] = [*measurements.baro, *epochs, *readings]
        now_s = end_s = estimator.time_s
        if unstarted := estimator.awaits_imu and bool(len(table) or given):
            now_s, given = from_first_sample(table, given)
            end_s = now_s
        if not estimator.needs_imu:
            end_s = math.inf
            if len(table):  # it only tells the time
                check_samples(table[-1:], -math.inf, math.inf)
        elif len(table):
            check_samples(table, now_s, self.max_gap_s)
            end_s = table.item(-1, TIME)

        latest_s = self.latest_s.copy()
        items = []
        if given:
            window = self.window(now_s, end_s)
            items = [self._item(one, latest_s, window) for one in given]
        if estimator.needs_imu and len(table):
            clipped = self.limits.readings(table, clipped_of(measurements.imu))
            items += [timeline.item(CLIPPING_ITEM, reading) for reading in clipped]
        if unstarted:
            timeline.bridge_gap(now_s)
        if self.sources:
            timeline.attempt(table, items)
        else:
            timeline.submit(table, items)
        self.latest_s = latest_s

    def _checked_samples(self, measurements: Measurements) -> tuple[list[Epoch], list[Reading]]:
        """The epochs with the fixes among them, and the readings of the built-in sensors."""
        settings, readings = self.settings, []
        if measurements.fixes and settings.solution == "hybrid":
            raise MeasurementError('the hybrid solution needs ranges: use solution="loose"')
        for name, kind, needed in (
            (AIR_DATA, AirDataSample, "AirDataSettings"),
            (MAGNETOMETER, MagnetometerSample, "MagnetometerSettings"),
        ):
            readings += [sample_reading(kind, one) for one in getattr(measurements, name)]
            if getattr(measurements, name) and getattr(settings, name) is None:
                raise MeasurementError(f"this navigator has no {name}: give it {needed}")
        fixes = [sample_reading(Fix, one) for one in measurements.fixes]
        return list(heapq.merge(measurements.gnss, fixes, key=attrgetter("time_s"))), readings

    def window(self, now_s: float, end_s: float) -> Window:
        """For a call whose samples take the navigator from ``now_s`` to ``end_s``."""
        started_s = min(self.timeline.checkpoints[0].time_s, now_s)
        return Window(max(now_s - self.timeline.latency_s, started_s), now_s, end_s)

    def _item(self, given: Any, latest_s: list[float], window: Window) -> Item:
        time_s = given.time_s
        if isinstance(given, GnssEpoch):
            window.check("the GNSS epoch", time_s, latest_s[GNSS_ITEM])
            check_epoch(given)
            latest_s[GNSS_ITEM] = time_s
            return self.timeline.item(GNSS_ITEM, given)
        if isinstance(given, Reading):
            if given.source != FIX:
                window.check(f"the reading of {given.source}", time_s)
                return self.timeline.item(READING_ITEM, given)
            window.check("the fix", time_s, latest_s[GNSS_ITEM])
            latest_s[GNSS_ITEM] = time_s
            return self.timeline.item(GNSS_ITEM, given)
        if self.settings.baro is None:
            raise MeasurementError("this navigator has no baro: give it BaroSettings")
        window.check("the baro sample", time_s, latest_s[BARO_ITEM])
        if not abs(given.height_m) <= GREATEST_HEIGHT_M:
            raise MeasurementError(f"the baro sample has the height {given.height_m} m")
        latest_s[BARO_ITEM] = time_s
        return self.timeline.item(BARO_ITEM, Reading(time_s, BARO, (given.height_m,)))
