"""A road vehicle neither slides sideways nor leaves the ground, as two rows of the filter.

The IMU is never mounted quite along the vehicle, so its yaw and its pitch against it are states.
"""

import math
from collections.abc import Iterator

import numpy as np

from gnssins.base.units import DEG
from gnssins.fusion.aiding.estimate import Estimate, filter_of
from gnssins.fusion.aiding.rows import Row
from gnssins.fusion.aiding.source import AidingSource, ErrorState
from gnssins.fusion.filter.heading import CLEAR_SQUARE
from gnssins.fusion.filter.states import VELOCITY
from gnssins.fusion.measurements import Reading
from gnssins.geo.vectors import ZERO

_MOUNTING_RAD = 5 * DEG  # of a unit that was lined up by eye
_SLIP_M_S, _SLIP_RAD = 0.1, 0.5 * DEG  # from the tyres and the springs
_FROM_REAR_AXLE_M = 1.5  # where the constraint holds; elsewhere the vehicle swings as it turns
_VELOCITIES = slice(VELOCITY, VELOCITY + 3)
_ACROSS = {"right": 1, "down": 2}


class Road(AidingSource):
    """Each state is the velocity along an axis over the forward one. A reading holds nothing."""

    name, counts_as_aiding, downweight = "road", False, False

    def __init__(self) -> None:
        self.states = tuple(ErrorState(name=name, sigma=_MOUNTING_RAD) for name in _ACROSS)

    def rows(self, reading: Reading, at: Estimate) -> Iterator[Row]:
        axes, velocity_m_s = at.body_to_ecef.T, at.velocity_ecef_m_s
        forward_m_s, rate_rad_s = axes[0] @ velocity_m_s, at.rate_body_rad_s
        kalman = filter_of(at)
        state, doubt_m2_s2 = kalman.state, np.trace(kalman.covariance[0, _VELOCITIES, _VELOCITIES])
        # A speed that is only the filter's own error says nothing of a doubtful heading.
        doubtful = state["heading_variance"] > state["doubtful_heading_rad2"]
        rolls = not doubtful or forward_m_s**2 > CLEAR_SQUARE * doubt_m2_s2 / 3
        for name, across in _ACROSS.items():
            direction = axes[across] - at[name] * axes[0]
            swing_m_s = _FROM_REAR_AXLE_M * rate_rad_s[3 - across]
            yield Row(
                -direction @ velocity_m_s,
                math.hypot(_SLIP_M_S, _SLIP_RAD * forward_m_s, swing_m_s),
                by_velocity=direction,
                by_attitude=np.cross(direction, velocity_m_s) if rolls else ZERO,
                by_state={name: -forward_m_s},
            )
