"""Zero-velocity updates: telling that the vehicle stands, and so neither moves nor turns."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.stateful import Stateful
from gnssins.base.units import DEG
from gnssins.fusion.aiding.estimate import Estimate, filter_of
from gnssins.fusion.aiding.rows import Row, write_rows
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.states import ATTITUDE, BIAS, GYRO, VELOCITY
from gnssins.fusion.measurements import Reading
from gnssins.geo.earth import down_ecef
from gnssins.geo.rotations import inverse, multiply, to_rotation_vector

_ROCKING_M_S, _TWISTING_RAD_S = 0.02, 0.02 * DEG  # of a vehicle that stands
_STEADY_M_S2, _STEADY_RAD_S = 0.1, 0.5 * DEG
# An IMU cannot tell standing from rolling evenly, so the filter must think it slow, and plausible.
_SLOW_M_S, _PLAUSIBLE_SQUARE = 1.0, 14.2  # chi-square of three degrees at 99.7 %

# A turn too slow to show in one look shows in the mean of several.
_WEIGHT, _STEADY_SQUARE = 0.1, 4.0
_VELOCITIES = slice(VELOCITY, VELOCITY + 3)


class Standstill(AidingSource, Stateful):
    """Judges the time between two looks at the filter. A reading holds nothing."""

    name, counts_as_aiding, downweight = "standstill", False, False
    _state = {
        "time_s": "_time_s",
        "velocity_m_s": "_velocity_m_s",
        "body_to_ecef": "_body_to_ecef",
        "corrected": "_corrected",
        "turn_rad_s": "_turn_rad_s",
    }

    def __init__(self) -> None:
        self._time_s, self._turn_rad_s = math.nan, 0.0  # the mean of its latest turns
        self._velocity_m_s, self._corrected = np.zeros(3), np.zeros(6)
        self._body_to_ecef = np.array([1.0, 0.0, 0.0, 0.0])

    def rows(self, reading: Reading, at: Estimate) -> Records:
        kalman, interval_s = filter_of(at), at.time_s - self._time_s
        turn_rad = self._look(kalman.state, kalman.covariance[0])
        if turn_rad is None:
            return kalman.rows[:0]
        speeds = zip(at.velocity_ecef_m_s, np.eye(3), strict=True)
        rows = [Row(-speed_m_s, _ROCKING_M_S, by_velocity=axis) for speed_m_s, axis in speeds]
        down = np.array(down_ecef(at.position_ecef_m))
        noise = kalman.state["noise_density"][ATTITUDE] / interval_s + _TWISTING_RAD_S**2
        rows.append(Row(down @ turn_rad / interval_s, math.sqrt(noise)))
        records = write_rows(rows, self.name, kalman)
        self._turn_rad_s += _WEIGHT * (rows[-1].residual - self._turn_rad_s)
        holds = _holds_heading(kalman, down @ at.body_to_ecef, records[-1], self._turn_rad_s)
        return records if holds else records[:-1]

    def _look(self, state: Record, covariance: Floats) -> Floats | None:
        """If the vehicle has stood since the last look, the ECEF turn that the gyros sensed."""
        velocity_m_s, interval_s = state["velocity_ecef_m_s"].copy(), state["time_s"] - self._time_s
        corrected = state["total_correction"][VELOCITY : ATTITUDE + 3].copy()
        turn_rad = to_rotation_vector(multiply(state["body_to_ecef"], inverse(self._body_to_ecef)))
        sensed = np.r_[velocity_m_s - self._velocity_m_s, turn_rad] - corrected + self._corrected
        self._time_s, self._velocity_m_s = float(state["time_s"]), velocity_m_s
        self._body_to_ecef, self._corrected = state["body_to_ecef"].copy(), corrected

        doubt = covariance[_VELOCITIES, _VELOCITIES] + _ROCKING_M_S**2 * np.eye(3)
        stood = (
            math.hypot(*velocity_m_s) < _SLOW_M_S
            and math.hypot(*sensed[:3]) < _STEADY_M_S2 * interval_s
            and math.hypot(*sensed[3:]) < _STEADY_RAD_S * interval_s
            and velocity_m_s @ np.linalg.solve(doubt, velocity_m_s) < _PLAUSIBLE_SQUARE
        )
        return sensed[3:] if stood else None


def _holds_heading(kalman: Filter, down_body: Floats, row: Record, mean_rad_s: float) -> bool:
    """Complete the row of the turn about the vertical, which only the gyros' biases cause.

    False: the turn is too large for them, so the vehicle does turn, slowly.
    """
    state, inertial = kalman.state, kalman.inertial
    biases = (state["kind"][inertial] == GYRO) & (state["driver"][inertial] == BIAS)
    slopes = row["jacobian"][inertial] = biases * down_body[state["subject"][inertial]]
    known = slopes @ kalman.covariance[0, inertial, inertial] @ slopes
    of_the_mean = known + row["variance"] * _WEIGHT / (2 - _WEIGHT)
    is_plausible = row["residual"] ** 2 < _PLAUSIBLE_SQUARE * (known + row["variance"])
    return bool(is_plausible and mean_rad_s**2 < _STEADY_SQUARE * of_the_mean)
