"""Finding the first state at rest: levelling and gyrocompassing on a known spot."""

import math

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.events import Event
from gnssins.base.stateful import Stateful
from gnssins.base.units import DEG
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.mechanization import take_motion
from gnssins.fusion.filter.states import (
    ATTITUDE,
    BIAS,
    GRAVITY,
    GYRO,
    NAVIGATION_STATES,
    VELOCITY,
    ecef_state,
)
from gnssins.fusion.settings import NavigatorSettings
from gnssins.fusion.start.compass import Compass
from gnssins.fusion.start.given import UNKNOWN_ANGLE_RAD, independent, place
from gnssins.geo.earth import EARTH_RATE_RAD_S, down_ecef, gravity_ecef, local_frame
from gnssins.geo.pose import Pose, pose_to_ecef, pose_values
from gnssins.geo.rotations import multiply, rotate, to_matrix
from gnssins.geo.vectors import ZERO, add
from gnssins.ins.alignment import gyrocompass, gyrocompass_sensitivity
from gnssins.ins.settings import gyro_errors, start_sigmas

# Beyond this the filter's small-angle model of the heading error no longer holds.
_WORST_HEADING_RAD = 15 * DEG
# More than the wind and the engines do to a parked vehicle.
MOVING_RAD_S, _MOVING_M_S2, MOVING_M_S = 1 * DEG, 0.3, 0.5


class RestAligner(Stateful):
    """Levels on a known spot, and finds north by the gyros, or if they cannot, by a compass."""

    _state = {
        "duration_s": "_duration_s",
        "angle_rad": "_angle_rad",
        "velocity_m_s": "_velocity_m_s",
        "position_ecef_m": "_position_ecef_m",
        "body_to_ecef": "_body_to_ecef",
        "compass": "compass",
    }

    def __init__(self, kalman: Filter, settings: NavigatorSettings, start: Pose) -> None:
        self._kalman, self._settings = kalman, settings
        if math.hypot(start.north_m_s, start.east_m_s, start.down_m_s) > MOVING_M_S:
            raise InputError('alignment.method = "rest" needs a start at rest; use "given"')
        gyro, needed_s = gyro_errors(settings.imu), settings.alignment.duration_s
        drift_rad_s = math.hypot(gyro.bias, gyro.instability, gyro.noise_density / needed_s**0.5)
        north_rate_rad_s = EARTH_RATE_RAD_S * math.cos(start.latitude_deg * DEG)
        self._position_ecef_m = np.array(pose_to_ecef(pose_values(start))[0])
        self.compass = Compass(settings)
        self._by_compass = (
            drift_rad_s >= _WORST_HEADING_RAD * north_rate_rad_s or abs(start.latitude_deg) > 89.9
        )
        if self._by_compass and self.compass.sigma_rad(self._position_ecef_m) == math.inf:
            raise InputError(
                'alignment.method = "rest": these gyros cannot find north at latitude '
                f'{start.latitude_deg:g} deg; use "given", "motion", or a calibrated magnetometer'
            )
        self._duration_s = 0.0
        self._angle_rad: Floats = np.zeros(3)
        self._velocity_m_s: Floats = np.zeros(3)
        self._body_to_ecef = kalman.state["body_to_ecef"].copy()
        self.hold()

    def hold(self) -> None:
        """Put the strapdown back on the spot, with the attitude found so far."""
        sigmas = start_sigmas(self._settings.alignment, self._settings.imu)[:ATTITUDE]
        arm = rotate(self._body_to_ecef, self._settings.offset_m)
        parked = add(self._position_ecef_m, arm), ZERO, self._body_to_ecef
        time_s = self._kalman.state["time_s"]
        place(
            self._kalman, time_s, parked, independent(parked[0], sigmas + (UNKNOWN_ANGLE_RAD,) * 3)
        )

    def observe(self, events: list[Event]) -> bool:
        """Take in what the IMU sensed since the last call. True: the filter is aligned."""
        state = self._kalman.state
        interval_s, angle_rad, velocity_m_s = take_motion(state, self._body_to_ecef)
        if self._has_moved(angle_rad / interval_s, velocity_m_s / interval_s):
            if self._duration_s > 2 * interval_s:
                events.append(Event(float(state["time_s"]), "alignment_restarted"))
            self._duration_s, self._angle_rad, self._velocity_m_s = 0.0, np.zeros(3), np.zeros(3)
        self._duration_s += interval_s
        self._angle_rad += angle_rad
        self._velocity_m_s += velocity_m_s
        body_to_ned = gyrocompass(self._velocity_m_s, self._angle_rad)
        self._body_to_ecef = np.array(multiply(local_frame(self._position_ecef_m), body_to_ned))
        found = self._by_compass and self.compass.attitude(
            self._velocity_m_s, self._position_ecef_m
        )
        if found:
            self._body_to_ecef = np.array(found[0])
        self.hold()
        if self._duration_s < self._settings.alignment.duration_s - 1e-3 or found is None:
            return False
        self._correlate_errors(found[1] if found else None)
        return True

    def _has_moved(self, rate_rad_s: Floats, force_m_s2: Floats) -> bool:
        change_m_s2 = (
            force_m_s2 - self._velocity_m_s / self._duration_s if self._duration_s else ZERO
        )
        return math.hypot(*rate_rad_s) > MOVING_RAD_S or math.hypot(*change_m_s2) > _MOVING_M_S2

    def _correlate_errors(self, compass_rad: float | None) -> None:
        """The attitude error that is left comes from the sensor errors, and the filter knows it."""
        state, covariance = self._kalman.state, self._kalman.covariance[0]
        position, _, body_to_ecef = ecef_state(state)
        by_rate, by_force = gyrocompass_sensitivity(position)
        vertical = np.outer(*[down_ecef(position)] * 2)
        if compass_rad is not None:
            by_rate, by_force = np.zeros((3, 3)), by_force - vertical @ by_force
        axes = to_matrix(body_to_ecef)
        rate_rad_s, force_m_s2 = axes[2] * EARTH_RATE_RAD_S, -axes.T @ gravity_ecef(position)

        sensors = slice(NAVIGATION_STATES, state["inertial_count"])
        effect = np.zeros((3, state["inertial_count"]))
        for index in range(sensors.start, sensors.stop):
            kind, subject, driver = (state[name][index] for name in ("kind", "subject", "driver"))
            by, inputs = (by_rate, rate_rad_s) if kind == GYRO else (by_force, force_m_s2)
            direction = np.eye(3)[subject] if kind == GRAVITY else axes[:, subject]
            effect[:, index] = by @ direction * (1.0 if driver == BIAS else inputs[driver])

        density = state["noise_density"]
        noise = density[ATTITUDE] * by_rate @ by_rate.T + density[VELOCITY] * by_force @ by_force.T
        shared = effect[:, sensors] @ covariance[sensors, sensors]
        own = shared @ effect[:, sensors].T + noise / self._duration_s
        own += (compass_rad or 0.0) ** 2 * vertical
        block = np.block([[own, shared], [shared.T, covariance[sensors, sensors]]])
        self._kalman.start_afresh(slice(ATTITUDE, sensors.stop), block)
