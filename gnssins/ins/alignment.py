"""Attitude at rest: levelling on gravity, and finding north in the Earth's rotation."""

import math

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.geo.earth import EARTH_RATE_RAD_S, gravity_ecef, local_frame
from gnssins.geo.rotations import Quaternion, from_euler, rotate
from gnssins.geo.vectors import Vector, cross


def level(force_body: Vector) -> tuple[float, float]:
    """Roll and pitch in radians from the specific force at rest."""
    forward, right, down = force_body
    return math.atan2(-right, -down), math.atan2(forward, math.hypot(right, down))


def gyrocompass(force_body: Vector, rate_body: Vector) -> Quaternion:
    """Body to north-east-down, from the mean specific force and angular rate at rest."""
    roll_rad, pitch_rad = level(force_body)
    ahead, right, _ = rotate(from_euler(roll_rad, pitch_rad, 0.0), rate_body)
    return from_euler(roll_rad, pitch_rad, math.atan2(-right, ahead))


def gyrocompass_sensitivity(position_ecef_m: Vector) -> tuple[Floats, Floats]:
    """The attitude error per error of the mean rate, and of the mean force; each (3, 3), in ECEF.

    The alignment turns the attitude until the level force and the east rate vanish, so the
    attitude error cancels exactly those three components of the sensors' errors.
    """
    frame = local_frame(position_ecef_m)
    north, east = rotate(frame, (1.0, 0.0, 0.0)), rotate(frame, (0.0, 1.0, 0.0))
    force, rate = np.negative(gravity_ecef(position_ecef_m)), (0.0, 0.0, EARTH_RATE_RAD_S)
    cancels = np.linalg.pinv([cross(force, north), cross(force, east), cross(rate, east)])
    return np.outer(cancels[:, 2], east), cancels[:, :2] @ np.array([north, east])
