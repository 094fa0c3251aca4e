"""A parked unit's heading from a magnetometer whose calibration is stated."""

import math

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.stateful import Stateful
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.fusion.aiding.magnetometer import WORST_COMPASS_RAD
from gnssins.fusion.measurements import Reading
from gnssins.fusion.settings import FILTERED, NavigatorSettings
from gnssins.fusion.start.heading import ROUGH_RAD
from gnssins.geo.earth import local_frame
from gnssins.geo.magnetism import field_ecef_nt
from gnssins.geo.rotations import Quaternion, from_euler, inverse, multiply, rotate
from gnssins.geo.vectors import Vector, dot
from gnssins.ins.alignment import gyrocompass
from gnssins.ins.settings import accel_errors

_DISTURBED_SIGMAS = 4.0


class Compass(Stateful):
    """Holds the latest field while a solution aligns."""

    _state = {"field_nt": "_field_nt"}

    def __init__(self, settings: NavigatorSettings) -> None:
        self._settings = settings
        self._field_nt: Floats = np.zeros(3)

    def hold(self, reading: Reading) -> None:
        self._field_nt = np.array(reading.values)

    def sigma_rad(self, position_ecef_m: Vector) -> float:
        """What its errors and the tilt's imply; infinite if that is too much to start from."""
        if not (own := self._settings.magnetometer):
            return math.inf
        north_nt, east_nt, down_nt = self._true_ned_nt(position_ecef_m)
        tilt_rad = accel_errors(self._settings.imu).bias / STANDARD_GRAVITY
        across_nt = math.hypot(
            own.bias_nt, own.correlated_error_nt, own.noise_nt, tilt_rad * down_nt
        )
        sigma_rad = math.hypot(
            across_nt / math.hypot(north_nt, east_nt, 1), own.declination_deg * DEG
        )
        return sigma_rad if sigma_rad < WORST_COMPASS_RAD else math.inf

    def attitude(self, force: Vector, position_ecef_m: Vector) -> tuple[Quaternion, float] | None:
        """Body to ECEF from the specific force at rest, and the sigma to start its heading with.

        ``None``: there is no field, it is disturbed, or the calibration is too poor.
        """
        sigma_rad, own = self.sigma_rad(position_ecef_m), self._settings.magnetometer
        if not own or sigma_rad == math.inf or not self._field_nt.any():
            return None
        north_nt, east_nt, _ = true_nt = self._true_ned_nt(position_ecef_m)
        declination = from_euler(0.0, 0.0, math.atan2(east_nt, north_nt))
        body_to_ned = multiply(declination, gyrocompass(force, self._field_nt))
        misfit_nt = np.subtract(rotate(body_to_ned, self._field_nt), true_nt)
        spread_nt = math.hypot(
            sigma_rad * math.hypot(north_nt, east_nt), 1e-6 * own.scale_ppm * math.hypot(*true_nt)
        )
        if dot(misfit_nt, misfit_nt) > (_DISTURBED_SIGMAS * spread_nt) ** 2:
            return None
        # A filter goes on to take the same sensor's readings, and must not count them twice.
        is_filtered = self._settings.solution in FILTERED
        body_to_ecef = multiply(local_frame(position_ecef_m), body_to_ned)
        return body_to_ecef, ROUGH_RAD if is_filtered else sigma_rad

    def _true_ned_nt(self, position_ecef_m: Vector) -> Vector:
        field_nt = field_ecef_nt(position_ecef_m, self._settings.year)
        return rotate(inverse(local_frame(position_ecef_m)), field_nt)
