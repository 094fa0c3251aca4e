"""The receiver's position and velocity as rows, with its slow errors as three states.

The states have unit variance. The fix's error is their product with a root of its slow covariance,
which changes with the satellites and with the receiver's own sigmas.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.jit import kernel
from gnssins.base.stateful import Stateful
from gnssins.base.units import DEG
from gnssins.fusion.aiding.gnss.rows import by_antenna_position, by_antenna_velocity, from_estimates
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE, RATE, open_row
from gnssins.fusion.filter.mechanization import point_offset
from gnssins.fusion.filter.states import ecef_state
from gnssins.fusion.measurements import FIX, Reading
from gnssins.fusion.settings import FixSettings
from gnssins.geo.earth import geodetic_to_ecef, ned_to_ecef
from gnssins.geo.rotations import inverse, quaternion, rotate
from gnssins.geo.vectors import Vector, add, dot, subtract, vector
from gnssins.gnss.settings import RANGE_NOISE_FLOOR_M, RATE_NOISE_FLOOR_M_S

FIX_STATES = tuple(f"{FIX}.error_{along}" for along in ("north", "east", "down"))
UNMEASURED_M_S = 300.0
# The rows pass for those of three satellites that do not exist, so that a sub-filter can omit them.
_FIRST_SATELLITE = 97
_UNSEEN_M = 0.05  # what a receiver's sigma knows nothing of: time tags, vibration and the lever arm
_SAME_MIXING = 0.02


class FixErrors(NamedTuple):
    """Along north, east and down.

    Attributes:
        white: The covariances of the position's and of the velocity's noise; (2, 3, 3).
        slow_root_m: Its product with its transpose is the slow error's covariance.
        satellites: Those of a fix that was solved here.
        mixing: The states as sums of the satellites' slow errors, each over its sigma; (3, n).
    """

    white: Floats
    slow_root_m: Floats
    time_constant_s: float
    satellites: Ints = np.zeros(0, np.int64)
    mixing: Floats = np.zeros((3, 0))


def take_given(
    reading: Reading, settings: FixSettings, known_ecef_m_s: Vector, fix: Record
) -> FixErrors:
    """Fill a ``FIX`` record from a receiver's own. A climb that it lacks is the known one."""
    latitude_deg, longitude_deg, height_m, *velocity_m_s = reading.values[:6].tolist()
    level_m, vertical_m, speed_m_s = reading.values[6:].tolist()
    fix["ned_to_ecef"] = frame = ned_to_ecef(latitude_deg * DEG, longitude_deg * DEG)
    fix["position_ecef_m"] = geodetic_to_ecef(latitude_deg * DEG, longitude_deg * DEG, height_m)
    fix["has_position"], fix["has_velocity"] = 1, not math.isnan(velocity_m_s[0])

    noise_m, slow_m = max(settings.noise_m, RANGE_NOISE_FLOOR_M), settings.correlated_error_m
    shape, whole_m = np.array([1.0, 1.0, settings.vertical_scale]), math.hypot(noise_m, slow_m)
    scales = shape if math.isnan(level_m) else shape * level_m / whole_m
    if not math.isnan(vertical_m):
        scales = np.r_[scales[:2], vertical_m / whole_m]
    speed_m_s = settings.velocity_noise_m_s if math.isnan(speed_m_s) else speed_m_s
    noises_m = np.maximum(noise_m * scales, min(noise_m, _UNSEEN_M))
    noises_m_s = shape * max(speed_m_s, RATE_NOISE_FLOOR_M_S)
    if math.isnan(velocity_m_s[2]):
        velocity_m_s[2] = rotate(inverse(frame), known_ecef_m_s)[2]
        noises_m_s[2] = UNMEASURED_M_S
    fix["velocity_ecef_m_s"] = rotate(frame, velocity_m_s) if fix["has_velocity"] else 0.0
    white, slow_root_m = np.array([np.diag(noises_m), np.diag(noises_m_s)]) ** 2, slow_m * scales
    fix["ranges"]["covariance_ned"] = white[0] + np.diag(slow_root_m**2)
    fix["rates"]["covariance_ned"] = white[1]
    return FixErrors(white, np.diag(slow_root_m), settings.correlated_error_time_s)


def solved_errors(fix: Record, sights: Records, time_constant_s: float) -> FixErrors:
    """Of a least-squares fix, from those of its ranges."""
    gains = fix["ranges"]["gain_ned"][: len(sights)].T
    noise_m, slow_m = gains * sights["noise_m"], gains * sights["correlated_m"]
    white = np.array([noise_m @ noise_m.T, fix["rates"]["covariance_ned"]])
    if not fix["has_velocity"]:
        white[1] = np.eye(3)
    if not slow_m.any():
        return FixErrors(white, np.zeros((3, 3)), time_constant_s)
    root_m = np.linalg.cholesky(slow_m @ slow_m.T)
    mixing = np.linalg.solve(root_m, slow_m)
    return FixErrors(white, root_m, time_constant_s, sights["satellite"].copy(), mixing)


class FixSource(Stateful):
    """Unlike a reading, a fix passes the recovery and the monitors."""

    _state = {"satellites": "_satellites", "mixing": "_mixing"}

    def __init__(self, kalman: Filter) -> None:
        self._kalman = kalman
        self._satellites, self._mixing = FixErrors._field_defaults.values()

    def add_states(self, time_constant_s: float) -> None:
        if FIX_STATES[0] not in self._kalman:
            for name in FIX_STATES:
                self._kalman.add_state(name, sigma=1.0, time_constant_s=time_constant_s)

    def rows(self, fix: Record, errors: FixErrors, model: Record) -> Records:
        """Three of the position, and three of any velocity, with independent noise."""
        self.add_states(errors.time_constant_s)
        kalman, slots = self._kalman, self._slots()
        kalman.state["time_constant_s"][slots] = errors.time_constant_s
        if len(errors.satellites):
            self._follow_satellites(errors, slots)
        roots = np.linalg.cholesky(errors.white)
        sigmas = np.ascontiguousarray(roots.diagonal(axis1=1, axis2=2))
        axes = np.ascontiguousarray(sigmas[..., np.newaxis] * np.linalg.inv(roots))
        own = axes, sigmas, axes[0] @ errors.slow_root_m, slots
        return kalman.rows[: _fix_rows(kalman.state, model, fix, *own, kalman.rows)]

    def forget(self) -> None:
        """Give up all that has been learnt about the receiver's errors."""
        for index in self._slots().tolist():
            self._kalman.state["estimate"][index] = 0.0
            self._kalman.start_afresh(slice(index, index + 1), 1.0)

    def _slots(self) -> Ints:
        return np.array([self._kalman.index(name) for name in FIX_STATES])

    def _follow_satellites(self, errors: FixErrors, slots: Ints) -> None:
        """Other satellites give the fix another error, which keeps a part of the old one."""
        kalman, common = self._kalman, errors.satellites[:, np.newaxis] == self._satellites
        kept = errors.mixing @ common @ self._mixing.T
        if len(self._satellites) and np.abs(kept - np.eye(3)).max() < _SAME_MIXING:
            return
        if len(self._satellites):
            count, own = len(kalman.names), np.ix_(slots, slots)
            matrix, new = np.eye(count), np.zeros((count, count))
            matrix[own], new[own] = kept, np.eye(3) - kept @ kept.T
            kalman.state["estimate"][slots] = kept @ kalman.state["estimate"][slots]
            kalman.transform(matrix)
            kalman.widen(slice(0, count), new)
        self._satellites, self._mixing = errors.satellites, errors.mixing


@kernel
def _fix_rows(
    state: Record,
    model: Record,
    fix: Record,
    axes_ned: Floats,
    sigmas: Floats,
    by_slow_m: Floats,
    slots: Ints,
    rows: Records,
) -> int:
    position, velocity, _ = ecef_state(state)
    lever_arm_m, frame = vector(model.lever_arm_m), quaternion(fix.ned_to_ecef)
    arm, swing = point_offset(state, lever_arm_m)
    apart_m = subtract(vector(fix.position_ecef_m), add(position, arm))
    apart_m_s = subtract(vector(fix.velocity_ecef_m_s), add(velocity, swing))
    for k in range(3):
        row, gradient = rows[k], rotate(frame, vector(axes_ned[0, k]))
        open_row(row, RANGE, _FIRST_SATELLITE + k, state.count)
        by_antenna_position(row, gradient, arm)
        for j in range(3):
            row.jacobian[slots[j]] = by_slow_m[k, j]
        row.residual = dot(gradient, apart_m) - from_estimates(row, state)
        row.variance = sigmas[0, k] ** 2

        row, gradient = rows[3 + k], rotate(frame, vector(axes_ned[1, k]))
        open_row(row, RATE, _FIRST_SATELLITE + k, state.count)
        row.variance = sigmas[1, k] ** 2
        by_antenna_velocity(row, state, gradient, lever_arm_m, swing)
        row.residual = dot(gradient, apart_m_s)
    return 3 + fix.has_velocity * (3 if sigmas[1, 2] < UNMEASURED_M_S else 2)
