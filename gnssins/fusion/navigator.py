"""The navigator that studies, flight simulators and recordings all feed."""

import math
import warnings
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, Self

from numpy.typing import ArrayLike

from gnssins.base.archive import Place, as_buffer
from gnssins.base.errors import InputError, MeasurementError, TimeOrderError
from gnssins.base.events import Event
from gnssins.fusion.aiding.linear import linear_reading
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.checks import advance_if_routine
from gnssins.fusion.core import ESTIMATORS, Core
from gnssins.fusion.measurements import (
    AirDataSample,
    BaroSample,
    Fix,
    MagnetometerSample,
    Measurements,
    Reading,
)
from gnssins.fusion.saving import load_core, save_core
from gnssins.fusion.settings import (
    FILTERED,
    SMOOTHED,
    AirDataSettings,
    BaroSettings,
    FilterSettings,
    FixSettings,
    MagnetometerSettings,
    NavigatorSettings,
    SolutionName,
)
from gnssins.fusion.solution import Solution
from gnssins.fusion.timeline import READING_ITEM, Timeline
from gnssins.geo.pose import Pose
from gnssins.geo.time import DEFAULT_START_TIME, decimal_year
from gnssins.gnss.epoch import GnssEpoch
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.samples import NO_TABLE, SAME_TIME_S, ImuSamples, clipped_of, table_of
from gnssins.ins.settings import AlignmentSettings, ImuErrors
from gnssins.integrity.calibration.thresholds import resolve_raim
from gnssins.integrity.settings import (
    ImuMonitorSettings,
    ProtectionSettings,
    RaimSettings,
    SpoofingSettings,
    idle_policy,
)


class Navigator:
    """Turns IMU samples, GNSS and other sensors' samples into a solution, as they arrive.

    A measurement takes effect at its own time. It may come before the IMU has reached that time,
    or up to ``filter.latency_s`` after. A call that raises ``MeasurementError`` changes nothing.

    Args:
        imu: The errors to assume of the IMU. With ``ImuSettings``, poses and solutions describe
            the point from which its ``offset_m`` is measured.
        gnss: Those of the receiver.
        baro: Those of the baro altimeter, if there is one.
        start: The initial state. The ``gnss`` solution and ``motion`` alignment need none.
        solution: ``hybrid``, ``loose``, ``reset``, ``inertial`` or ``gnss``.
        alignment: How the initial state is found, and how well it is known.
        filter: The engine, and the limits on late and missing data.
        raim: Turns on the screening of satellites.
        imu_monitor: Turns on the monitor for soft IMU faults, in ``hybrid`` and ``loose``.
        protection: Turns on protection levels.
        spoofing: Turns on the watch for false signals, in those two.
        sources: Sensors of your own, which aid those two.
        fixes: The errors to assume of what ``add_fix`` is given.
        air_data: Those of the airspeed, if there is one. It aids those two.
        magnetometer: Those of the magnetometer, likewise. It also lets a parked unit align.
        start_time: The date, to within months, for the magnetic model.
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
        spoofing: SpoofingSettings | None = None,
        sources: Sequence[AidingSource] = (),
        fixes: FixSettings | None = None,
        air_data: AirDataSettings | None = None,
        magnetometer: MagnetometerSettings | None = None,
        start_time: date = DEFAULT_START_TIME,
    ) -> None:
        if str(solution) == SMOOTHED:
            raise InputError("the smoothed solution needs the whole run: navigate with hybrid")
        if solution not in ESTIMATORS:
            raise InputError(f"solution is {solution!r}: choose from {', '.join(ESTIMATORS)}")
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
            spoofing=spoofing,
            fixes=fixes or FixSettings(),
            air_data=air_data,
            magnetometer=magnetometer,
            year=decimal_year(start_time),
        )
        if solution == "hybrid" and (idle := idle_policy(raim, protection)):
            warnings.warn(f"gnssins: {idle}", stacklevel=2)
        if raim:
            settings = settings.model_copy(update={"raim": resolve_raim(raim, gnss)})
        self._core = Core(settings, start, sources)

    def step(self, measurements: Measurements) -> Solution:
        """Take in a frame, or a block of any length, and return the solution at its end."""
        _expect(Measurements, measurements, "step")
        if (
            measurements.gnss
            or measurements.baro
            or measurements.readings
            or measurements.fixes
            or measurements.air_data
            or measurements.magnetometer
        ):
            self._core.submit(measurements)
        else:
            self.add_imu(measurements.imu)
        return self.solution()

    def add_imu(self, samples: ImuSamples) -> None:
        """Take in one IMU sample, or a block."""
        _expect(ImuSamples, samples, "add_imu")
        core = self._core
        table, timeline, estimator = table_of(samples), core.timeline, core.estimator
        if (
            estimator.needs_imu
            and not timeline.waiting
            and clipped_of(samples) is None
            and not (core.limits.are_stated and core.limits.are_reached(table))
            and advance_if_routine(estimator.filter.state, table, core.max_gap_s)
        ):
            timeline.tables.append(table)
        else:
            core.submit(Measurements(samples))

    def add_gnss(self, epoch: GnssEpoch) -> None:
        """Take in an epoch, later than the one before it."""
        _expect(GnssEpoch, epoch, "add_gnss")
        self._core.submit(Measurements(gnss=(epoch,)))

    def add_baro(self, sample: BaroSample) -> None:
        """Take in a height, later than the one before it."""
        _expect(BaroSample, sample, "add_baro")
        self._core.submit(Measurements(baro=(sample,)))

    def add_fix(self, fix: Fix) -> None:
        """Take in a fix, later than the epoch or the fix before it. ``hybrid`` takes none."""
        self._core.submit(Measurements(fixes=(fix,)))

    def add_air_data(self, sample: AirDataSample) -> None:
        """Take in an airspeed. It is passed over unless the wings bear the aircraft."""
        self._core.submit(Measurements(air_data=(sample,)))

    def add_magnetometer(self, sample: MagnetometerSample) -> None:
        """Take in a magnetic field."""
        self._core.submit(Measurements(magnetometer=(sample,)))

    def add_reading(self, reading: Reading) -> None:
        """Take in a reading of one of the ``sources``. Several may share a time."""
        _expect(Reading, reading, "add_reading")
        self._core.submit(Measurements(readings=(reading,)))

    def add_aiding(
        self,
        time_s: float,
        measured: ArrayLike,
        predict: Callable[[Solution], ArrayLike],
        sigma: ArrayLike,
    ) -> None:
        """Aid ``hybrid`` or ``loose`` with a sensor of your own that has white noise only.

        Args:
            time_s: When it was read; the IMU must have reached that time.
            measured: The reading: a number, or up to 16.
            predict: Gives the reading that a solution's position, velocity and attitude would
                cause. It is differentiated numerically, so it must be smooth: for an angle,
                return the wrapped difference from the reading, and give 0 as ``measured``.
            sigma: The white noise of the reading, or of each.
        """
        core = self._core
        if (name := core.settings.solution) not in FILTERED:
            raise InputError(f"the {name} solution takes no aiding: use hybrid or loose")
        now_s, timeline = core.estimator.time_s, core.timeline
        core.window(now_s, now_s).check("the aiding", time_s)
        if time_s > now_s + SAME_TIME_S:
            raise TimeOrderError(
                f"the aiding at {time_s:.10g} s is ahead of the IMU: add that first"
            )
        reading = linear_reading(timeline.state_at(time_s), core.view, measured, predict, sigma)
        timeline.attempt(NO_TABLE, [timeline.item(READING_ITEM, reading)])

    def solution(self) -> Solution:
        """The present solution, with the events since the last one was given out."""
        core = self._core
        return core.view(None, core.take_events() if core.timeline.unread else ())

    def bridge_gap(self, time_s: float) -> None:
        """Coast to ``time_s`` without IMU data, and widen the sigmas. Raises the ``imu_gap`` event.

        Measurements that were waiting for the missing samples are dropped.
        """
        if not self._core.estimator.time_s + SAME_TIME_S < time_s < math.inf:
            raise TimeOrderError(
                f"a gap must end after {self._core.estimator.time_s:.10g} s: {time_s}"
            )
        self._core.timeline.bridge_gap(float(time_s))

    def reposition(self, start: Pose) -> None:
        """Start again from a pose at any time, keeping what has been learnt about the IMU."""
        earlier, unread = self._core.estimator, self._core.timeline.unread
        given = self._core.settings.alignment.model_dump(exclude={"method", "duration_s"})
        settings = self._core.settings.model_copy(update={"alignment": AlignmentSettings(**given)})
        core = Core(settings, start, self._core.sources)
        core.estimator.keep_calibration(earlier)
        core.timeline = Timeline(core.estimator, settings.filter.latency_s)
        core.timeline.unread = [*unread, Event(float(start.time_s), "repositioned")]
        self._core = core

    def save(self, file: Place) -> None:
        """Write the settings and the whole state to a path or a binary file."""
        save_core(self._core, file)

    @classmethod
    def load(cls, file: Place, sources: Sequence[AidingSource] = ()) -> Self:
        """A navigator that goes on, bit for bit, as the saved one would have.

        Args:
            file: A path or a binary file.
            sources: Those that the saved navigator had. The file holds their states, not code.
        """
        navigator = object.__new__(cls)
        navigator._core = load_core(file, sources)
        return navigator

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).load, (as_buffer(self), self._core.sources)


def core_of(navigator: Navigator) -> Core:
    return navigator._core


def _expect(kind: type, given: Any, call: str) -> None:
    if not isinstance(given, kind):
        raise MeasurementError(
            f"{call} takes a gnssins.{kind.__name__}, not a {type(given).__name__}"
        )
