"""The navigator that studies, flight simulators and recordings all feed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.archive import Place, open_archive, through_archive, write_archive
from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.errors import ImuGapError, InputError, MeasurementError, TimeOrderError
from gnssins.base.events import Event
from gnssins.fusion.aiding.linear import linearize
from gnssins.fusion.checks import advance_if_routine, check_epoch, check_samples
from gnssins.fusion.measurements import BaroSample, Measurements
from gnssins.fusion.output import OUTPUT
from gnssins.fusion.saving import pack, unpack
from gnssins.fusion.settings import BaroSettings, FilterSettings, NavigatorSettings, SolutionName
from gnssins.fusion.solution import Solution
from gnssins.fusion.solutions.gnss import ReceiverEstimator
from gnssins.fusion.solutions.hybrid import HybridEstimator
from gnssins.fusion.solutions.inertial import Estimator
from gnssins.fusion.solutions.reset import ResetEstimator
from gnssins.fusion.start.motion import from_first_sample
from gnssins.fusion.timeline import BARO_ITEM, GNSS_ITEM, USER_ITEM, Item, Timeline
from gnssins.geo.pose import GREATEST_HEIGHT_M, Pose, pose_values
from gnssins.gnss.epoch import GnssEpoch
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.samples import NO_SAMPLES, SAME_TIME_S, TIME, ImuSamples
from gnssins.ins.settings import AlignmentSettings, ImuErrors
from gnssins.integrity.calibration.thresholds import resolve_raim
from gnssins.integrity.settings import ImuMonitorSettings, ProtectionSettings, RaimSettings

_ESTIMATORS: dict[str, type[Estimator]] = {
    "hybrid": HybridEstimator,
    "reset": ResetEstimator,
    "inertial": Estimator,
    "gnss": ReceiverEstimator,
}
_NO_TABLE = NO_SAMPLES._table

# A measurement further ahead of the IMU than this is on another time scale, or the IMU is dead.
_FURTHEST_AHEAD_S = 60.0


class Navigator:
    """Turns IMU samples, GNSS epochs and baro heights into a solution, as they arrive.

    A measurement takes effect at its own time. It may come before the IMU has reached that time,
    or up to ``filter.latency_s`` after. A call that raises ``MeasurementError`` changes nothing.

    Args:
        imu: The errors to assume of the IMU. With ``ImuSettings``, poses and solutions describe
            the point from which its ``offset_m`` is measured.
        gnss: Those of the receiver.
        baro: Those of the baro altimeter, if there is one.
        start: The initial state. The ``gnss`` solution and ``motion`` alignment need none.
        solution: ``hybrid``, ``reset``, ``inertial`` or ``gnss``.
        alignment: How the initial state is found, and how well it is known.
        filter: The engine, and the limits on late and missing data.
        raim: Turns on the screening of satellites.
        imu_monitor: Turns on the monitor for soft IMU faults, in the hybrid solution.
        protection: Turns on protection levels.
    """

    def __init__(
        self,
        imu: ImuErrors | None = None,
        gnss: GnssErrors | None = None,
        baro: BaroSettings | None = None,
        *,
        start: Pose | None = None,
        solution: SolutionName = "hybrid",
        alignment: AlignmentSettings | None = None,
        filter: FilterSettings | None = None,
        raim: RaimSettings | None = None,
        imu_monitor: ImuMonitorSettings | None = None,
        protection: ProtectionSettings | None = None,
    ) -> None:
        if solution not in _ESTIMATORS:
            raise InputError(f"solution is {solution!r}: choose from {', '.join(_ESTIMATORS)}")
        if solution != "gnss" and imu is None:
            raise InputError(f"the {solution} solution needs imu settings")
        gnss = gnss or GnssErrors()
        settings = NavigatorSettings(
            solution=solution,
            imu=imu or ImuErrors(),
            offset_m=getattr(imu, "offset_m", (0.0, 0.0, 0.0)),
            gnss=gnss,
            baro=baro,
            alignment=alignment or AlignmentSettings(),
            filter=filter or FilterSettings(),
            raim=raim,
            imu_monitor=imu_monitor,
            protection=protection,
        )
        if raim:
            settings = settings.model_copy(update={"raim": resolve_raim(raim, gnss)})
        self._begin(settings, start)

    def _begin(self, settings: NavigatorSettings, start: Pose | None) -> None:
        if start is None and settings.solution != "gnss" and settings.alignment.method != "motion":
            raise InputError(
                f'the {settings.solution} solution needs a start pose, or method = "motion"'
            )
        start = start and Pose(*pose_values(start))
        self._estimator = _ESTIMATORS[settings.solution](settings, start)
        self._settings, self._start = settings, start
        self._timeline = Timeline(self._estimator, settings.filter.latency_s)
        self._max_gap_s = float(settings.filter.max_imu_gap_s)
        self._latest_s = [-math.inf, -math.inf]  # of the baro, and of the receiver

    def step(self, measurements: Measurements) -> Solution:
        """Take in a frame, or a block of any length, and return the solution at its end."""
        _expect(Measurements, measurements, "step")
        if measurements.gnss or measurements.baro:
            self._submit(measurements.imu._table, measurements.gnss, measurements.baro)
        else:
            self.add_imu(measurements.imu)
        return self.solution()

    def add_imu(self, samples: ImuSamples) -> None:
        """Take in one IMU sample, or a block."""
        _expect(ImuSamples, samples, "add_imu")
        table, timeline = samples._table, self._timeline
        if (
            self._estimator.needs_imu
            and not timeline.waiting
            and advance_if_routine(self._estimator.filter.state, table, self._max_gap_s)
        ):
            timeline.tables.append(table)
        else:
            self._submit(table, (), ())

    def add_gnss(self, epoch: GnssEpoch) -> None:
        """Take in an epoch, later than the one before it."""
        _expect(GnssEpoch, epoch, "add_gnss")
        self._submit(_NO_TABLE, (epoch,), ())

    def add_baro(self, sample: BaroSample) -> None:
        """Take in a height, later than the one before it."""
        _expect(BaroSample, sample, "add_baro")
        self._submit(_NO_TABLE, (), (sample,))

    def add_aiding(
        self,
        time_s: float,
        measured: ArrayLike,
        predict: Callable[[Solution], ArrayLike],
        sigma: ArrayLike,
    ) -> None:
        """Aid the hybrid solution with a sensor of your own.

        Args:
            time_s: When it was read; the IMU must have reached that time.
            measured: The reading: a number, or up to 16.
            predict: Gives the reading that a solution's position, velocity and attitude would
                cause. It is differentiated numerically, so it must be smooth: for an angle,
                return the wrapped difference from the reading, and give 0 as ``measured``.
            sigma: The white noise of the reading, or of each.
        """
        if self._settings.solution != "hybrid":
            raise InputError(f"the {self._settings.solution} solution takes no aiding: use hybrid")
        now_s = self._estimator.time_s
        self._check_time("the aiding", time_s, -math.inf, now_s, now_s)
        if time_s > now_s + SAME_TIME_S:
            raise TimeOrderError(
                f"the aiding at {time_s:.10g} s is ahead of the IMU: add that first"
            )
        aiding = linearize(self._timeline.state_at(time_s), self._view, measured, predict, sigma)
        self._timeline.submit(_NO_TABLE, [self._timeline.item(USER_ITEM, aiding)])

    def solution(self) -> Solution:
        """The present solution, with the events since the last one was given out."""
        return self._view(None, self._take_events() if self._timeline.unread else ())

    def bridge_gap(self, time_s: float) -> None:
        """Coast to ``time_s`` without IMU data, and widen the sigmas. Raises the ``imu_gap`` event.

        Measurements that were waiting for the missing samples are dropped.
        """
        if not self._estimator.time_s + SAME_TIME_S < time_s < math.inf:
            raise TimeOrderError(f"a gap must end after {self._estimator.time_s:.10g} s: {time_s}")
        self._timeline.bridge_gap(float(time_s))

    def reposition(self, start: Pose) -> None:
        """Start again from a pose at any time, keeping what has been learnt about the IMU."""
        earlier, unread = self._estimator, self._timeline.unread
        given = self._settings.alignment.model_dump(exclude={"method", "duration_s"})
        settings = self._settings.model_copy(update={"alignment": AlignmentSettings(**given)})
        self._begin(settings, start)
        self._estimator.keep_calibration(earlier)
        self._timeline = Timeline(self._estimator, self._settings.filter.latency_s)
        self._timeline.unread = [*unread, Event(float(start.time_s), "repositioned")]

    def save(self, file: Place) -> None:
        """Write the settings and the whole state to a path or a binary file."""
        header, arrays = pack(self._timeline)
        header["settings"] = self._settings.model_dump(mode="json")
        header["start"] = self._start and astuple(self._start)
        arrays["latest_s"] = np.array(self._latest_s)
        write_archive(file, "navigator", header, arrays)

    @classmethod
    def load(cls, file: Place) -> Self:
        """A navigator that goes on, bit for bit, as the saved one would have."""
        navigator = object.__new__(cls)
        with open_archive(file, "navigator") as (header, arrays):
            settings = NavigatorSettings.model_validate(header["settings"])
            navigator._begin(settings, header["start"] and Pose(*header["start"]))
            unpack(navigator._timeline, header, arrays)
            navigator._latest_s = arrays["latest_s"].tolist()
        return navigator

    __reduce__ = through_archive

    def _track(
        self, measurements: Measurements, outputs: Records, watch: Callable[[], Any] | None = None
    ) -> None:
        """Take in a block. After each of its epochs, write to ``outputs`` and call ``watch``."""
        rows, write = iter(range(len(outputs))), self._estimator.write

        def on_epoch() -> None:
            write(outputs, next(rows))
            if watch:
                watch()

        self._timeline.on_epoch = on_epoch
        try:
            self._submit(measurements.imu._table, measurements.gnss, measurements.baro)
        finally:
            self._timeline.on_epoch = None

    def _take_events(self) -> tuple[Event, ...]:
        events, self._timeline.unread = tuple(self._timeline.unread), []
        return events

    def _view(self, state: Record, events: tuple[Event, ...] = ()) -> Solution:
        outputs = np.empty(1, OUTPUT)
        self._estimator.write(outputs, 0, state)
        return Solution(outputs, events)

    def _submit(self, table: Floats, gnss: Sequence[GnssEpoch], baro: Sequence[BaroSample]) -> None:
        now_s = end_s = self._estimator.time_s
        if unstarted := self._estimator.awaits_imu and bool(len(table) or gnss or baro):
            now_s, gnss, baro = from_first_sample(table, gnss, baro)
            end_s = now_s
        if not self._estimator.needs_imu:
            end_s = math.inf
            if len(table):  # it only tells the time
                check_samples(table[-1:], -math.inf, math.inf)
        elif len(table):
            check_samples(table, now_s, self._max_gap_s)
            end_s = table.item(-1, TIME)
        if baro and self._settings.baro is None:
            raise MeasurementError("this navigator has no baro: give it BaroSettings")

        latest_s = self._latest_s.copy()
        items: list[Item] = []
        kinds: Any = ((BARO_ITEM, "the baro sample", baro), (GNSS_ITEM, "the GNSS epoch", gnss))
        for kind, name, measurements in kinds:
            for measurement in measurements:
                self._check_time(name, measurement.time_s, latest_s[kind], now_s, end_s)
                if kind == GNSS_ITEM:
                    check_epoch(measurement)
                elif not abs(measurement.height_m) <= GREATEST_HEIGHT_M:
                    raise MeasurementError(f"{name} has the height {measurement.height_m} m")
                latest_s[kind] = measurement.time_s
                items.append(self._timeline.item(kind, measurement))
        self._latest_s = latest_s
        if unstarted:
            self._timeline.bridge_gap(now_s)
        self._timeline.submit(table, items)

    def _check_time(
        self, name: str, time_s: float, previous_s: float, now_s: float, end_s: float
    ) -> None:
        timeline = self._timeline
        started_s = min(timeline.checkpoints[0].time_s, now_s)
        earliest_s = max(now_s - timeline.latency_s, started_s) - SAME_TIME_S
        if previous_s + SAME_TIME_S < time_s < end_s + _FURTHEST_AHEAD_S and time_s >= earliest_s:
            return
        subject = f"{name} at {time_s:.10g} s"
        if not math.isfinite(time_s):
            raise MeasurementError(f"{subject} needs a finite time")
        if time_s <= previous_s + SAME_TIME_S:
            raise TimeOrderError(f"{subject} is not later than the one at {previous_s:.10g} s")
        if time_s < earliest_s:
            raise TimeOrderError(
                f"{subject} comes too late: at {now_s:.10g} s the navigator can go back to "
                f"{earliest_s + SAME_TIME_S:.10g} s (filter.latency_s, and never past its start)"
            )
        raise ImuGapError(
            f"{subject} is far ahead of the IMU, at {end_s:.10g} s: put both on one time scale, "
            "or call bridge_gap"
        )


def _expect(kind: type, given: Any, call: str) -> None:
    if not isinstance(given, kind):
        raise MeasurementError(
            f"{call} takes a gnssins.{kind.__name__}, not a {type(given).__name__}"
        )
