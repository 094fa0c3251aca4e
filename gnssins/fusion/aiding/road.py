"""A road vehicle neither slides sideways nor leaves the ground, as two rows of the filter.

The IMU is never mounted quite along the vehicle, so its yaw and its pitch against it are states.
"""

import math

import numpy as np

from gnssins.base.arrays import Record, Records
from gnssins.base.units import DEG
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import OTHER
from gnssins.fusion.filter.mechanization import body_rate
from gnssins.fusion.filter.states import ATTITUDE, MOUNTING, VELOCITY
from gnssins.geo.rotations import to_matrix

_MOUNTING_RAD = 5 * DEG  # of a unit that was lined up by eye
_SLIP_M_S, _SLIP_RAD = 0.1, 0.5 * DEG  # from the tyres and the springs
_FROM_REAR_AXLE_M = 1.5  # where the constraint holds; elsewhere the vehicle swings as it turns
_ACROSS = (1, 2)  # right and down


def add_mounting_states(kalman: Filter) -> int:
    """Give a new filter the two states, each a velocity over the forward one; return the first."""
    state, first = kalman.state, int(kalman.state["count"])
    added = slice(first, first + len(_ACROSS))
    state["kind"][added], state["subject"][added] = MOUNTING, _ACROSS
    state["sigma"][added], state["count"] = _MOUNTING_RAD, added.stop
    more = 0, len(_ACROSS)
    kalman.errors = np.pad(kalman.errors, ((0, 0), more))
    kalman.covariance = np.pad(kalman.covariance, ((0, 0), more, more))
    kalman.covariance[:, added, added] = _MOUNTING_RAD**2 * np.eye(len(_ACROSS))
    return first


def road_rows(state: Record, mounting: int, rows: Records) -> Records:
    """The velocities to the right and down, which are zero; ``mounting`` is the first state's."""
    rows = rows[: len(_ACROSS)]
    axes, velocity_m_s = to_matrix(state["body_to_ecef"]).T, state["velocity_ecef_m_s"]
    forward_m_s, rate_rad_s = axes[0] @ velocity_m_s, body_rate(state)
    rows["kind"], rows["satellite"], rows["used"], rows["jacobian"] = OTHER, 0, 1, 0.0
    for index, (row, across) in enumerate(zip(rows, _ACROSS, strict=True), mounting):
        direction = axes[across] - state["estimate"][index] * axes[0]
        row["residual"] = -direction @ velocity_m_s
        row["jacobian"][VELOCITY : VELOCITY + 3] = direction
        row["jacobian"][ATTITUDE : ATTITUDE + 3] = np.cross(direction, velocity_m_s)
        row["jacobian"][index] = -forward_m_s
        swing_m_s = _FROM_REAR_AXLE_M * rate_rad_s[3 - across]
        row["variance"] = math.hypot(_SLIP_M_S, _SLIP_RAD * forward_m_s, swing_m_s) ** 2
    return rows
