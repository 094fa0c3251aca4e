"""Simulated sensors for a flight simulator's poses, or for a study's flight."""

import functools
import json
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import Any, Self

import numpy as np

from gnssins.base.archive import Place, as_buffer, open_archive, write_archive
from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import InputError
from gnssins.base.stateful import Stateful, entries_of
from gnssins.fusion.measurements import BaroSample, Measurements
from gnssins.fusion.settings import AirDataSettings, BaroSettings, MagnetometerSettings
from gnssins.geo.pose import Pose, pose_values
from gnssins.gnss.epoch import GnssEpoch, epoch_over
from gnssins.gnss.orbits.ephemeris import EPHEMERIS
from gnssins.gnss.orbits.states import Orbits
from gnssins.ins.samples import NO_SAMPLES, SAME_TIME_S, samples_over
from gnssins.ins.settings import AlignmentSettings, ImuSettings, start_sigmas
from gnssins.sim.flight import Stretch
from gnssins.sim.migration import from_format_1
from gnssins.sim.motion.frames import Frames
from gnssins.sim.sensors.air_data import checked_wind
from gnssins.sim.sensors.baro import SimulatedBaro
from gnssins.sim.sensors.delivery import Delivery, split_epochs
from gnssins.sim.sensors.faults import (
    imu_faults,
    range_faults,
    sensor_faults,
    shift_injected,
    with_injected,
)
from gnssins.sim.sensors.imu import SimulatedImu
from gnssins.sim.sensors.instruments import new_instruments
from gnssins.sim.sensors.phases import Schedule, Wanted
from gnssins.sim.sensors.random import Normals, Stream, seed_sequence
from gnssins.sim.sensors.receiver import SimulatedReceiver
from gnssins.sim.sensors.reception import Reception, check_fault_targets, count_due
from gnssins.sim.sensors.spoofing import add_spoofing, spoofs
from gnssins.sim.sensors.start_errors import displaced_pose
from gnssins.sim.settings import (
    DEFAULT_START_TIME,
    SENSORS,
    Fault,
    GnssSettings,
    Phase,
    SuiteSettings,
    WindSettings,
    missing_sensors,
)

_KIND = "sensor suite"


class SensorSuite(Stateful):
    """An IMU, a GNSS receiver and further sensors, driven by a vehicle's true poses.

    Args:
        imu: Its errors and its place. In ``sense`` there is one sample for each pose, whatever
            its ``rate_hz``.
        gnss: Left out, there is no receiver.
        baro: Left out, there is no altimeter.
        seed: Decides every random error.
        phases: Their times count from the first pose.
        faults: Their times count from the first pose.
        start_time: The date and time of the first pose, for the satellites and the field.
        alignment: The errors that ``initial_estimate`` draws.
        gnss_delay_s: How long after its own time ``sense`` delivers an epoch.
        air_data: Left out, there is no airspeed sensor.
        magnetometer: Left out, there is none.
        wind: What the airspeed is taken against, unless ``sense`` is given the host's own.
    """

    _state = {
        "frames": "_frames",
        "origin_s": "_origin_s",
        "next_due_s": "_next_due_s",
        "epochs_done": "_epochs_done",
        "baro_done": "_baro_done",
        "start_noise": "_start_noise",
        "imu": "_imu",
        "reception": "_reception",
        "receiver": "_receiver",
        "delivery": "_delivery",
        "baro": "_baro",
        "air_data": "_air_data",
        "magnetometer": "_magnetometer",
        "spoofs": "_spoofs",
        "jammed": "_jammed",
        "limit_json": "_limit_json",
    }

    def __init__(
        self,
        imu: ImuSettings,
        gnss: GnssSettings | None = None,
        baro: BaroSettings | None = None,
        *,
        seed: int | np.random.SeedSequence = 0,
        phases: Sequence[Phase] = (),
        faults: Sequence[Fault] = (),
        start_time: datetime = DEFAULT_START_TIME,
        _orbits: Orbits | None = None,
        alignment: AlignmentSettings | None = None,
        gnss_delay_s: float = 0.0,
        air_data: AirDataSettings | None = None,
        magnetometer: MagnetometerSettings | None = None,
        wind: WindSettings | None = None,
    ) -> None:
        self._settings = settings = SuiteSettings(
            imu=imu,
            gnss=gnss,
            baro=baro,
            phases=tuple(phases),
            start_time=start_time,
            alignment=alignment or AlignmentSettings(),
            gnss_delay_s=gnss_delay_s,
            air_data=air_data,
            magnetometer=magnetometer,
            wind=wind,
        )
        seed = seed_sequence(seed)
        self._orbits = orbits = _orbits  # those of gnss.orbit_files, which a scenario reads
        self._schedule = Schedule(phases, missing=missing_sensors(settings))
        self._imu_offset_m = tuple(map(float, imu.offset_m))
        self._frames = Frames(self._imu_offset_m)
        self._origin_s = self._next_due_s = math.nan  # the first pose's time; the next aiding's
        self._epochs_done = self._baro_done = 0
        self._jammed = False
        self._limit: Wanted = None

        self._start_noise = Normals(seed, Stream.ALIGNMENT, 9)
        self._imu = SimulatedImu(imu, seed, imu_faults(faults))
        self._baro = SimulatedBaro(baro, seed, faults) if baro else None
        self._air_data, self._magnetometer = new_instruments(
            settings, settings.start_time, seed, faults
        )
        self._instruments = [one for one in (self._air_data, self._magnetometer) if one]
        self._spoofs = spoofs(faults)
        self._delivery = Delivery(gnss_delay_s)
        self._reception = self._receiver = None
        if gnss is not None:
            self._reception = Reception(imu, gnss, self._schedule, settings.start_time, orbits)
            satellites = self._reception.sky.satellites
            self._receiver = SimulatedReceiver(gnss, satellites, seed, range_faults(faults))
        elif orbits is not None or gnss_delay_s:
            raise InputError("orbits and gnss_delay_s have no effect without gnss: remove them")
        check_fault_targets(faults, self._reception, missing_sensors(settings))

    def sense(self, pose: Pose, wind_ned_m_s: Sequence[float] | None = None) -> Measurements:
        """What the sensors measure from the previous pose up to this one.

        The first pose gives no IMU sample. Epochs and other samples that fall between two
        poses carry their own times. To pause, stop calling.

        Args:
            pose: The true one.
            wind_ned_m_s: Where the host's air moves to, for the air data.

        Raises:
            TimeOrderError: The time is repeated or goes back.
            ImuGapError: The step is longer than 2 s.
            PoseJumpError: The pose does not follow from the one before; see ``reposition``.
            MeasurementError: A value is not finite or out of range. After any of these the
                suite is as it was.
        """
        values, frames = pose_values(pose), self._frames
        wind = None if wind_ned_m_s is None else checked_wind(wind_ned_m_s)
        if math.isnan(self._origin_s):
            self._begin(values)
            samples = NO_SAMPLES
        else:
            ideal = frames.follow(values)
            samples = samples_over(self._imu.measure(ideal, frames.body_to_ecef, self._origin_s))
        if values[0] < self._next_due_s:
            return Measurements(samples)
        measurements = Measurements(samples, self._sense_gnss(), self._sense_baro())
        if self._air_data:
            self._air_data.host_wind_ned_m_s = wind
        for instrument in self._instruments:
            if due := self._due(instrument.rate_hz, instrument.done):
                elapsed_s, time_s = np.transpose(due)
                states = zip(*map(frames.imu_state, time_s.tolist()), strict=True)
                ecef: Any = tuple(map(np.transpose, states))
                instrument.deliver(time_s, elapsed_s, ecef, self._schedule, measurements)
        self._plan()
        return measurements

    def initial_estimate(self, pose: Pose) -> Pose:
        """A true pose with fresh alignment errors, from which to start a navigator."""
        sigmas = start_sigmas(self._settings.alignment, self._settings.imu)
        pose_values(pose)  # a refusal must not use up a draw
        return displaced_pose(pose, self._start_noise.draw(1)[0] * sigmas)

    def reposition(self, pose: Pose) -> None:
        """Announce that the vehicle was put somewhere else, at an earlier or later time too.

        The next ``sense`` takes this pose or one that follows from it. Satellites, phases and
        scheduled faults go by the new time. Sensor errors and injected faults carry on, and
        delayed epochs are dropped.
        """
        values = pose_values(pose)
        if math.isnan(self._origin_s):
            self._begin(values)
        jump_s, elapsed_s = values[0] - self._frames.time_s, values[0] - self._origin_s
        self._frames.begin(values, announced=True)
        self._imu.skip_to(elapsed_s)
        shift_injected(self._spoofs, jump_s)
        for sensor, _ in self._fallible():
            shift_injected(sensor.faults, jump_s)
        self._delivery.waiting.clear()
        if self._reception and self._receiver:
            self._reception.begin_at(self._frames.position_ecef_m)
        if jump_s:  # what is due at the very time of the pose is still to come
            gnss, baro = self._settings.gnss, self._settings.baro
            before_s = elapsed_s - 2 * SAME_TIME_S
            for instrument in self._instruments:
                instrument.done = count_due(instrument.rate_hz, before_s)
            self._epochs_done = count_due(gnss.rate_hz, before_s) if gnss else 0
            self._baro_done = count_due(baro.rate_hz, before_s) if baro else 0
        self._plan()

    def jam_gnss(self) -> None:
        """From now on, epochs are empty."""
        self._need_gnss()
        self._jammed = True

    def restore_gnss(self) -> None:
        """End the jamming. A limit on the satellites stays."""
        self._need_gnss()
        self._jammed = False

    def limit_satellites(self, satellites: int | Sequence[str] | None) -> None:
        """Track at most a number of satellites, or only those named; ``None`` lifts the limit.

        It applies on top of the phase in force.
        """
        sky = self._need_gnss().sky
        limit = Phase(from_s=0, satellites=satellites).satellites  # type: ignore[arg-type]
        if isinstance(limit, tuple):
            sky.check_names("satellites", limit)
        self._limit = limit

    def inject_fault(self, fault: Fault) -> None:
        """Add a fault, whose ``from_s`` and ``to_s`` count from the latest pose."""
        check_fault_targets([fault], self._reception, missing_sensors(self._settings))
        now_s = 0.0 if math.isnan(self._origin_s) else self._frames.time_s - self._origin_s
        self._spoofs = with_injected(self._spoofs, spoofs([fault]), now_s)
        for sensor, records_of in self._fallible():
            sensor.faults = with_injected(sensor.faults, records_of([fault]), now_s)

    def clear_faults(self) -> None:
        """Remove all faults: injected, scheduled and yet to come."""
        self._spoofs = spoofs(())
        for sensor, records_of in self._fallible():
            sensor.faults = records_of(())

    def save(self, path: Place) -> None:
        """Write the settings and the whole state to a file, or to a binary file object."""
        arrays = self._export()
        if self._orbits is not None:
            arrays |= entries_of("ephemerides", self._orbits.ephemerides)
        write_archive(path, _KIND, {"settings": self._settings.model_dump(mode="json")}, arrays)

    @classmethod
    def load(cls, path: Place) -> Self:
        """The suite that was saved. It continues bit for bit."""
        with open_archive(path, _KIND, from_format_1) as (header, saved):
            settings = SuiteSettings.model_validate(header["settings"])
            ephemerides = saved.value("ephemerides", np.zeros(0, EPHEMERIS))
            orbits = Orbits(ephemerides) if len(ephemerides) else None
            suite = cls(**dict(settings), _orbits=orbits)
            suite._adopt(saved)
        return suite

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).load, (as_buffer(self),)

    def _fallible(self) -> Iterator[tuple[Any, Callable[[Sequence[Fault]], Records]]]:
        """Each sensor that has ``faults``, and what makes those of the user's."""
        yield self._imu, imu_faults
        if self._receiver:
            yield self._receiver, range_faults
        for name in SENSORS:
            if sensor := getattr(self, f"_{name}"):
                yield sensor, functools.partial(sensor_faults, sensor=name)

    def _begin(self, values: tuple[float, ...]) -> None:
        self._frames.begin(values)
        self._origin_s = values[0]
        if self._reception:
            self._reception.begin_at(self._frames.position_ecef_m)
        self._plan()

    def _plan(self) -> None:
        """Note the earliest time at which a frame has more to deliver than an IMU sample."""
        due_s = self._delivery.next_s
        gnss, baro = self._settings.gnss, self._settings.baro
        for sensor, done in ((gnss, self._epochs_done), (baro, self._baro_done)):
            if sensor is not None:
                due_s = min(due_s, self._origin_s + done / sensor.rate_hz)
        for instrument in self._instruments:
            due_s = min(due_s, self._origin_s + instrument.done / instrument.rate_hz)
        self._next_due_s = due_s - 2 * SAME_TIME_S

    def _due(self, rate_hz: float, done: int) -> list[tuple[float, float]]:
        """The times that have come on a sensor's grid: since the first pose, and the host's."""
        now_s, times = self._frames.time_s, []
        for index in range(done, count_due(rate_hz, now_s - self._origin_s)):
            time_s = self._origin_s + index / rate_hz
            times.append((index / rate_hz, now_s if time_s >= now_s - SAME_TIME_S else time_s))
        return times

    def _sense_gnss(self) -> list[GnssEpoch]:
        gnss, reception, receiver = self._settings.gnss, self._reception, self._receiver
        if gnss is None or reception is None or receiver is None:
            return []
        for elapsed_s, time_s in self._due(gnss.rate_hz, self._epochs_done):
            self._epochs_done += 1
            antenna = np.array([self._frames.point(time_s, reception.antenna_offset_m)[0]])
            times_s, limit = np.array([elapsed_s]), 0 if self._jammed else self._limit
            true, _, epoch_of_row = reception.track(times_s, antenna, limit, self._frames.has_rate)
            observations = receiver.measure(true, epoch_of_row, times_s)
            if len(self._spoofs):
                add_spoofing(
                    observations, times_s[epoch_of_row], antenna[epoch_of_row].T, self._spoofs
                )
            self._delivery.waiting.append(epoch_over(time_s, observations))
        return self._delivery.arrived(self._frames.time_s)

    def _sense_baro(self) -> list[BaroSample]:
        samples = []
        if self._baro and (baro := self._settings.baro):
            for elapsed_s, time_s in self._due(baro.rate_hz, self._baro_done):
                self._baro_done += 1
                height_m = self._frames.point(time_s, self._imu_offset_m)[1]
                height_m = self._baro.measure(np.array([elapsed_s]), np.array([height_m])).item()
                if self._schedule.at(elapsed_s).baro is not False:
                    samples.append(BaroSample(time_s, height_m))
        return samples

    @property
    def _limit_json(self) -> str:
        return json.dumps(self._limit)

    @_limit_json.setter
    def _limit_json(self, text: str) -> None:
        self._limit = json.loads(text)

    def _need_gnss(self) -> Reception:
        if self._reception is None:
            raise InputError("this suite has no GNSS receiver: build it with gnss settings")
        return self._reception


def sense_stretch(suite: SensorSuite, stretch: Stretch) -> Measurements:
    """The measurements of the next stretch of a ``Flight`` that has the same settings."""
    table = suite._imu.measure(stretch.imu, stretch.body_to_ecef, 0.0)
    observations, _, epoch_of_row = stretch.tracked
    if suite._receiver and len(stretch.gnss_time_s):
        observations = suite._receiver.measure(observations, epoch_of_row, stretch.gnss_time_s)
        if len(suite._spoofs):
            true = np.vstack(stretch.epoch_state[:2])[:, epoch_of_row]
            add_spoofing(observations, stretch.gnss_time_s[epoch_of_row], true, suite._spoofs)
    baro: list[BaroSample] = []
    if suite._baro:
        height_m = suite._baro.measure(stretch.baro_time_s, stretch.baro_height_m)
        on = stretch.baro_delivered
        baro = list(map(BaroSample, stretch.baro_time_s[on].tolist(), height_m[on].tolist()))
    epochs = split_epochs(stretch.epoch_time_s, observations, epoch_of_row)
    measurements = Measurements(samples_over(table), epochs, baro)
    for instrument in suite._instruments:
        time_s, ecef = stretch.instruments[instrument.name]
        instrument.deliver(time_s, time_s, ecef, suite._schedule, measurements)
    return measurements


def true_biases(suite: SensorSuite, elapsed_s: Floats) -> Floats:
    """Gyro (rad/s) and accelerometer (m/s2) biases at times just sensed; shape (n, 6)."""
    return suite._imu.biases(elapsed_s)
