"""Everything about a simulated flight that no random draw touches."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.earth import ecef_to_geodetic
from gnssins.geo.pose import EcefState, Pose, ecef_to_pose
from gnssins.geo.time import gps_seconds
from gnssins.geo.vectors import ZERO, scale
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.satellites import satellite_name
from gnssins.ins.samples import COLUMNS, SAME_TIME_S
from gnssins.ins.settings import ImuSettings
from gnssins.sim.motion.increments import advance_block, new_track, offset_state, turn_between
from gnssins.sim.motion.trajectory import Trajectory
from gnssins.sim.sensors.faults import check_fault_times, fault_span
from gnssins.sim.sensors.phases import Schedule
from gnssins.sim.sensors.reception import (
    NOTHING_TRACKED,
    Reception,
    Tracked,
    check_fault_targets,
    count_due,
)
from gnssins.sim.settings import DEFAULT_START_TIME, Fault, GnssSettings, Phase, missing_sensors

# The most that a stretch holds.
_STRETCH_SAMPLES = 1 << 17
_STRETCH_EPOCHS = 2048

# A flight is kept in memory up to this size: five hours at 100 Hz.
_CACHE_BYTES = 200e6
_SAMPLE_BYTES, _EPOCH_BYTES_PER_SYSTEM = 96, 4000

_STATES_AT_ONCE = 8192  # a trajectory's intermediate arrays then stay in the processor's cache
_RATE_STEP_S = 1e-4  # of the central difference that gives the body's rate
_RATE_WITHOUT_GNSS_HZ = 1.0


@dataclass(frozen=True, slots=True)
class Stretch:
    """The truth and the error-free measurements of a part of a flight.

    Attributes:
        span: How many IMU samples lie before it, and how many up to its end.
        imu: The ideal sample table; shape (samples, COLUMNS).
        body_to_ecef: At the end of each sample; shape (samples, 4).
        epoch_time_s: The GNSS times, and in the last stretch the flight's end; shape (n,).
        epoch_state: The pose point then, in ECEF; shapes (3, n), (3, n) and (4, n).
        gnss_time_s: The epochs that are on the receiver's grid: all, or all but the last.
        tracked: Their observations, with azimuth and elevation.
        baro_time_s: The times of the altimeter's grid.
        baro_height_m: The IMU's true height then.
        baro_delivered: Whether the phase lets each sample through.
        instruments: By name, the times of each further sensor's grid, and the IMU's state then.
    """

    span: tuple[int, int]
    imu: Floats
    body_to_ecef: Floats
    epoch_time_s: Floats
    epoch_state: EcefState
    gnss_time_s: Floats
    tracked: Tracked
    baro_time_s: Floats
    baro_height_m: Floats
    baro_delivered: Bools
    instruments: dict[str, tuple[Floats, EcefState]]


class _Mention(NamedTuple):
    """A satellite's name under a key, and the times at which it matters."""

    key: str
    name: str
    from_s: float
    to_s: float


class Flight:
    """A trajectory as perfect sensors see it, shared by all the runs of a study.

    Without ``gnss`` it has an empty epoch each second. ``faults`` are only checked here.

    Raises:
        InputError: A phase or a fault is out of time, or names a satellite to no effect.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        imu: ImuSettings,
        gnss: GnssSettings | None = None,
        baro: BaroSettings | None = None,
        phases: Sequence[Phase] = (),
        start_time: datetime = DEFAULT_START_TIME,
        orbits: Orbits | None = None,
        faults: Sequence[Fault] = (),
        instruments_hz: Mapping[str, float] | None = None,
    ) -> None:
        self.trajectory = trajectory
        self.duration_s = float(trajectory.duration_s)
        self._imu, self._gnss, self._baro = imu, gnss, baro
        self._start_time, self._orbits = start_time, orbits
        self._instruments_hz = rates_hz = dict(instruments_hz or {})
        there = {"gnss": gnss, "baro": baro, **rates_hz}
        missing = missing_sensors(SimpleNamespace(**there))
        self._schedule = Schedule(phases, self.duration_s, missing)
        position, velocity, attitude = trajectory.states(np.zeros(1))
        self._start = position[:, 0], velocity[:, 0], attitude[:, 0]
        self.start_pose = Pose(*map(float, ecef_to_pose(0.0, self._start)))

        self._epoch_rate_hz = gnss.rate_hz if gnss else _RATE_WITHOUT_GNSS_HZ
        self._samples = max(1, math.ceil((self.duration_s - SAME_TIME_S) * imu.rate_hz))
        aiding_hz = max(self._epoch_rate_hz, baro.rate_hz if baro else 0.0, *rates_hz.values())
        samples = min(_STRETCH_SAMPLES, _STRETCH_EPOCHS * imu.rate_hz / aiding_hz)
        self._stretch_samples = int(samples)
        epoch_bytes = _EPOCH_BYTES_PER_SYSTEM * (len(gnss.systems) if gnss else 1)
        size = (self._samples + self.duration_s * sum(rates_hz.values())) * _SAMPLE_BYTES
        size += self.duration_s * self._epoch_rate_hz * epoch_bytes
        self._fits_cache = size <= _CACHE_BYTES
        self._cache: list[Stretch] | None = None

        check_fault_times(faults, self.duration_s)
        reception = self._new_reception(self._schedule)
        check_fault_targets(faults, reception, missing)
        if reception is not None and orbits is not None:
            reception.sky.check_time(gps_seconds(start_time), self.duration_s)
        self._check_named_satellites(faults)

    def stretches(self) -> Iterator[Stretch]:
        """The flight from its start, in pieces of bounded size. A piece may hold no epoch."""
        if self._cache is None and self._fits_cache:
            self._cache = list(self._compute())
        return self._compute() if self._cache is None else iter(self._cache)

    def epoch_times_s(self) -> Floats:
        """The ``epoch_time_s`` of all stretches, without computing them."""
        time_s = self._grid(self._epoch_rate_hz, 0, self._samples)
        return time_s if self.duration_s in time_s[-1:] else np.append(time_s, self.duration_s)

    def imu_motion(self, span: tuple[int, int], rate_hz: float) -> tuple[Floats, EcefState, Floats]:
        """The times of another sensor's grid in a span, with the IMU's state and body rate."""
        time_s = self._grid(rate_hz, *span)
        rate_rad_s = np.array(self._body_rate(time_s))
        at_imu = offset_state(self._states(time_s), rate_rad_s, self._imu.offset_m)
        return time_s, at_imu, rate_rad_s

    def _compute(self) -> Iterator[Stretch]:
        track = new_track(self._imu.offset_m, 0.0, self._start)
        received = self._receive(self._schedule)
        for (first, last), (gnss_s, tracked) in zip(self._spans(), received, strict=True):
            time_s = np.arange(first + 1, last + 1) / self._imu.rate_hz
            time_s[-1] = self._sample_time(last)
            states = np.empty((len(time_s), 10))
            for row in range(0, len(time_s), _STATES_AT_ONCE):
                rows = slice(row, row + _STATES_AT_ONCE)
                states[rows] = np.concatenate(self.trajectory.states(time_s[rows])).T
            table = np.empty((len(time_s), COLUMNS))
            advance_block(track, time_s, states, table)

            epoch_s = gnss_s
            if last == self._samples and self.duration_s not in gnss_s[-1:]:
                epoch_s = np.append(gnss_s, self.duration_s)
            epochs = epoch_s, self._states(epoch_s), gnss_s, tracked
            others = *self._baro_truth(first, last), self._instruments(first, last)
            yield Stretch((first, last), table, states[:, 6:].copy(), *epochs, *others)

    def _spans(self) -> Iterator[tuple[int, int]]:
        """How many IMU samples lie before each stretch, and how many up to its end."""
        for first in range(0, self._samples, self._stretch_samples):
            yield first, min(first + self._stretch_samples, self._samples)

    def _sample_time(self, count: int) -> float:
        """When a number of samples are over. The flight's last may be a short one."""
        return self.duration_s if count == self._samples else count / self._imu.rate_hz

    def _grid(self, rate_hz: float, first: int, last: int) -> Floats:
        """A sensor's times within a span. One that all but meets an IMU time takes that time."""
        end_s = self._sample_time(last)
        done = count_due(rate_hz, self._sample_time(first)) if first else 0
        time_s = np.arange(done, count_due(rate_hz, end_s)) / rate_hz
        nearest_s = np.rint(time_s * self._imu.rate_hz) / self._imu.rate_hz
        time_s = np.where(np.abs(time_s - nearest_s) <= SAME_TIME_S, nearest_s, time_s)
        return np.where(time_s >= end_s - SAME_TIME_S, end_s, time_s)

    def _states(self, time_s: Floats) -> EcefState:
        if len(time_s):
            return self.trajectory.states(time_s)
        return np.empty((3, 0)), np.empty((3, 0)), np.empty((4, 0))

    def _new_reception(self, schedule: Schedule) -> Reception | None:
        if self._gnss is None:
            return None
        reception = Reception(self._imu, self._gnss, schedule, self._start_time, self._orbits)
        reception.begin_at(self._start[0])
        return reception

    def _receive(self, schedule: Schedule) -> Iterator[tuple[Floats, Tracked]]:
        """The GNSS times of each stretch, and what is tracked at them."""
        reception = self._new_reception(schedule)
        for first, last in self._spans():
            time_s = self._grid(self._epoch_rate_hz, first, last)
            if reception is None or not len(time_s):
                yield time_s, NOTHING_TRACKED
                continue
            state = self._states(time_s)
            if any(reception.antenna_offset_m):
                state = offset_state(state, self._body_rate(time_s), reception.antenna_offset_m)
            yield time_s, reception.track(time_s, np.concatenate(state[:2]).T.copy())

    def _body_rate(self, time_s: Floats) -> Floats:
        before_s = np.maximum(time_s - _RATE_STEP_S, 0.0)
        after_s = np.minimum(time_s + _RATE_STEP_S, self.duration_s)
        turn_rad = turn_between(self._states(before_s)[2], self._states(after_s)[2])
        return scale(1 / (after_s - before_s), turn_rad)

    def _baro_truth(self, first: int, last: int) -> tuple[Floats, Floats, Bools]:
        time_s = self._grid(self._baro.rate_hz, first, last) if self._baro else np.empty(0)
        position_ecef_m = offset_state(self._states(time_s), ZERO, self._imu.offset_m)[0]
        return time_s, ecef_to_geodetic(position_ecef_m)[2], self._schedule.delivers("baro", time_s)

    def _instruments(self, first: int, last: int) -> dict[str, tuple[Floats, EcefState]]:
        rates_hz = self._instruments_hz.items()
        return {name: self.imu_motion((first, last), rate_hz)[:2] for name, rate_hz in rates_hz}

    def _check_named_satellites(self, faults: Sequence[Fault]) -> None:
        """Refuse a satellite that a phase names out of view, or a fault while it is not tracked."""
        in_phases = [
            _Mention(f"phase[{index + 1}].satellites", name, *self._schedule.span(index))
            for index, phase in enumerate(self._schedule.phases)
            if isinstance(phase.satellites, tuple)
            for name in phase.satellites
        ]
        in_faults = [
            _Mention(f"fault[{index + 1}].satellite", name, *fault_span(fault))
            for index, fault in enumerate(faults)
            for name in fault.satellite or ()
        ]
        self._check_mentions(in_phases, Schedule(()), "in view")
        self._check_mentions(in_faults, self._schedule, "tracked")

    def _check_mentions(self, mentions: list[_Mention], schedule: Schedule, verb: str) -> None:
        if not mentions:
            return
        seen: dict[_Mention, set[str]] = {mention: set() for mention in mentions}
        for time_s, tracked in self._receive(schedule):
            row_s, numbers = time_s[tracked.epoch_of_row], tracked.observations["satellite"]
            for mention, names in seen.items():
                during = (mention.from_s <= row_s) & (row_s < mention.to_s)
                names.update(map(satellite_name, np.unique(numbers[during])))
            seen = {mention: names for mention, names in seen.items() if mention.name not in names}
            if not seen:
                return
        (key, name, from_s, to_s), names = next(iter(seen.items()))
        span = f"from {from_s:g} to {min(to_s, self.duration_s):g} s"
        mend = f"choose among {', '.join(sorted(names))}" if names else "choose another time"
        raise InputError(f"{key}: {name} is never {verb} {span}: {mend}")
