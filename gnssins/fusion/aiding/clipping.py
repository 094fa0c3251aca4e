"""Saturated IMU samples: recognising them, and doubting the state by what they may hide."""

import math

import numpy as np

from gnssins.base.arrays import Bools, Floats
from gnssins.base.events import Event
from gnssins.base.jit import kernel
from gnssins.base.stateful import Stateful
from gnssins.base.units import STANDARD_GRAVITY
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.measurements import Reading
from gnssins.geo.rotations import to_matrix
from gnssins.ins.samples import DELTA_ANGLE, INTERVAL, TIME
from gnssins.ins.settings import ImuErrors, accel_errors, gyro_errors

_AT_THE_LIMIT = 0.99  # of the range: calibration and rounding move a saturated reading
_HIDDEN_SHARE = 2.0  # of the reading, 1 sigma: nothing says how far beyond the range the truth is
_RUN_S = 3.0  # what is hidden within this time adds up in step
_LARGEST_RAD = 0.7  # a run's doubt of the attitude; beyond it the filter must start again anyway
_ACROSS_SHARE = 0.2  # of a hidden turn about one axis, which the others' turning spreads
_SHORTENED_S = 1.0  # until the next epoch has found the tilt
_QUIET_S = 20.0  # after the last clipped sample, before the next is an event again


class Limits:
    """Attributes:
    are_stated: Whether any sample can be recognised without the unit's flag.
    """

    def __init__(self, imu: ImuErrors) -> None:
        self._ranges = np.repeat([gyro_errors(imu).range, accel_errors(imu).range], 3)
        self.are_stated = bool(np.isfinite(self._ranges).any())

    def are_reached(self, table: Floats) -> bool:
        return _reaches(table, self._ranges)

    def readings(self, table: Floats, flags: Bools | None) -> list[Reading]:
        """For each clipped sample, the size of the six increments that may hide more."""
        if flags is None and not (self.are_stated and self.are_reached(table)):
            return []
        sizes, most = np.abs(table[:, DELTA_ANGLE:]), table[:, [INTERVAL]] * self._ranges
        hiding = sizes * (sizes >= _AT_THE_LIMIT * most)
        if flags is not None:
            # The flag names no axis, and a mean over a clipped vibration lies well within range.
            largest = np.repeat(sizes.reshape(-1, 2, 3).max(axis=2), 3, axis=1)
            unplaced = np.repeat(flags & ~hiding.reshape(-1, 2, 3).any(axis=2), 3, axis=1)
            hiding = np.where(unplaced, np.where(np.isfinite(most), most, largest), hiding)
        rows = np.flatnonzero(hiding.any(axis=1))
        return [Reading(table.item(row, TIME), "imu", hiding[row]) for row in rows]


@kernel
def _reaches(table: Floats, ranges: Floats) -> bool:
    for row in range(len(table)):
        for channel in range(len(ranges)):
            most = _AT_THE_LIMIT * ranges[channel] * table[row, INTERVAL]
            if abs(table[row, DELTA_ANGLE + channel]) >= most:
                return True
    return False


class Clipping(Stateful):
    """Sums what a run of clipped samples may hide."""

    _state = {"run_s": "_run_s", "hidden": "_hidden", "last_s": "_last_s"}

    def __init__(self, kalman: Filter) -> None:
        self._kalman, self._run_s = kalman, -math.inf
        self._hidden = np.zeros(6)  # sigmas: three angles, then three velocities
        self._last_s = np.full(2, -math.inf)  # of each triad

    def note(self, reading: Reading) -> list[Event]:
        events = []
        for triad, name in enumerate(("gyro", "accel")):
            if reading.values[3 * triad : 3 * triad + 3].any():
                if reading.time_s > self._last_s[triad] + _QUIET_S:
                    events.append(Event(reading.time_s, "imu_clipped", name))
                self._last_s[triad] = reading.time_s
        return events

    def doubt(self, reading: Reading) -> None:
        if reading.time_s > self._run_s + _RUN_S:
            self._run_s, self._hidden = reading.time_s, np.zeros(6)
        before, self._hidden = self._hidden, self._hidden + _HIDDEN_SHARE * reading.values
        self._hidden[:3] = np.minimum(self._hidden[:3], _LARGEST_RAD)
        angles, velocities = np.split(self._hidden**2 - before**2, 2)
        kalman, axes = self._kalman, to_matrix(self._kalman.state["body_to_ecef"])
        angles += _ACROSS_SHARE**2 * angles.sum()
        kalman.widen(kalman.block("attitude"), axes * angles @ axes.T)
        # A large tilt also shortens the force, which the linear model leaves out.
        shortened = np.diff([np.sum(sigmas[:3] ** 2) ** 2 for sigmas in (before, self._hidden)])
        variance = velocities.sum() + (STANDARD_GRAVITY * _SHORTENED_S) ** 2 * shortened.item()
        # Along every axis, as the body may turn meanwhile.
        kalman.widen(kalman.block("velocity"), variance * np.eye(3))
