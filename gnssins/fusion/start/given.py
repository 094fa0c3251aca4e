"""Putting the filter into a state that is given."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.states import (
    NAVIGATION_STATES,
    POSITION,
    store_ecef_state,
)
from gnssins.fusion.output import move_covariance
from gnssins.fusion.settings import NavigatorSettings
from gnssins.geo.earth import earth_rate_cross, local_frame
from gnssins.geo.pose import EcefState, Pose, pose_to_ecef, pose_values
from gnssins.geo.rotations import rotate, to_matrix
from gnssins.geo.vectors import Vector, add, cross, subtract
from gnssins.ins.samples import DELTA_ANGLE, DELTA_VELOCITY, INTERVAL
from gnssins.ins.settings import start_sigmas

UNKNOWN_ANGLE_RAD = math.pi


def independent(position_ecef_m: Vector, sigmas_ned: tuple[float, ...]) -> Floats:
    """The covariance of nine errors that are independent along north, east and down."""
    spread = np.kron(np.eye(3), to_matrix(local_frame(position_ecef_m))) * sigmas_ned
    return spread @ spread.T


def place(kalman: Filter, time_s: float, ecef: EcefState, covariance: Floats) -> None:
    """Set the strapdown, and the covariance of its nine errors."""
    kalman.state["time_s"] = kalman.state["covariance_time_s"] = time_s
    store_ecef_state(kalman.state, ecef)
    kalman.start_afresh(slice(0, NAVIGATION_STATES), covariance)


def start_from(kalman: Filter, settings: NavigatorSettings, start: Pose) -> None:
    """Start from a pose. If the IMU is off its point, ``add_swing`` completes the velocity."""
    values = pose_values(start)
    position, velocity, body_to_ecef = pose_to_ecef(values)
    arm = rotate(body_to_ecef, settings.offset_m)
    at_imu = add(position, arm), velocity, body_to_ecef
    covariance = independent(at_imu[0], start_sigmas(settings.alignment, settings.imu))
    if any(arm):
        move_covariance(covariance, POSITION, arm)
    place(kalman, values[0], at_imu, covariance)


def add_swing(state: Record, offset_m: Vector, first_sample: Floats) -> None:
    """An IMU away from the pose's point swings round it, at a rate that a pose does not tell."""
    body_to_ecef = state["body_to_ecef"]
    rate_rad_s = (
        first_sample[DELTA_ANGLE:DELTA_VELOCITY] / first_sample[INTERVAL] - state["bias"][0]
    )
    against_space = rotate(body_to_ecef, cross(rate_rad_s, offset_m))
    arm = rotate(body_to_ecef, offset_m)
    state["velocity_ecef_m_s"] += subtract(against_space, earth_rate_cross(arm))
