"""Keeping a measured height from telling the filter where it is, in a long coast.

The places that fit a height lie on a curved surface, and the covariance is flat along it. Once
corrections move the estimate by kilometres, a plain EKF takes the changing vertical for a new line
of sight: its level sigma shrinks while the error grows.
"""

import math

import numpy as np

from gnssins.base.units import STANDARD_GRAVITY
from gnssins.fusion.filter.ekf import Filter
from gnssins.geo.earth import down_ecef

FLAT_M = 2000.0  # of the position's sigma; within it the surface bends by under half a metre

# The white noise that teaches as little as a lasting error, in times of the level error's growth.
_LASTING = 10.0
_LONGEST_GROWTH_S = 800.0  # Schuler's period over 2 pi


def follow_the_surface(kalman: Filter, interval_s: float) -> None:
    """After the update by a height that comes at this interval, and before its feedback."""
    position_m, correction = kalman.state["position_ecef_m"], kalman.errors[0].copy()
    down, radius_m = np.array(down_ecef(position_m)), math.hypot(*position_m)
    level = np.eye(3) - np.outer(down, down)
    position, velocity, attitude = map(kalman.block, ("position", "velocity", "attitude"))
    # The errors of the height and of its rate stay what they were.
    matrix = np.eye(len(kalman.names))
    matrix[position, position] += np.outer(down, level @ correction[position]) / radius_m
    matrix[velocity, velocity] = matrix[position, position]
    matrix[velocity, position] = np.outer(down, level @ correction[velocity]) / radius_m
    kalman.transform(matrix, correction[: len(matrix)] - matrix @ correction[: len(matrix)])

    # A tilt shortens gravity by half its square, and the other errors bend the path likewise.
    far_m2, fast_m2_s2, tilt_rad2 = (
        np.sum(level * kalman.covariance[0, block, block])
        for block in (position, velocity, attitude)
    )
    left_out_m_s2 = (
        STANDARD_GRAVITY * (tilt_rad2 + far_m2 / radius_m**2) / 2 + fast_m2_s2 / radius_m
    )
    lasting_s = _LASTING * min(math.sqrt(far_m2 / fast_m2_s2), _LONGEST_GROWTH_S)
    kalman.widen(velocity, left_out_m_s2**2 * lasting_s * interval_s * np.outer(down, down))
