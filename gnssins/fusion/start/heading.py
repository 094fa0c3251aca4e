"""Finding the heading again in a manoeuvre, from any error.

A heading error turns the level force by its sine and scales it by its cosine, and both act
linearly. So while the error may be large, the filter's heading error stands for the sine, and one
more state holds the cosine less one. After each update the attitude is turned by the angle that the
two give. Whatever aids the filter then finds the heading, and the sub-filters follow.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.stateful import Stateful
from gnssins.base.units import DEG
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.heading import (
    DOUBTFUL_HEADING_RAD,
    LOST_HEADING_RAD,
    heading_variance,
    level_part,
)
from gnssins.geo.earth import EARTH_RATE_RAD_S, down_ecef
from gnssins.geo.rotations import from_rotation_vector, to_matrix

_COSINE = "heading.cosine"

_WIDE_RAD, _NARROW_RAD = 5 * DEG, 3 * DEG
ROUGH_RAD = 20 * DEG  # wider than any compass that is believed, and not yet lost
_FALSELY_LEARNT = 0.3  # of a bias's sigma, under a lost heading
_CALM_S = 20.0  # without a manoeuvre, after which the cosine is given up


class HeadingFinder(Stateful):
    """Attributes:
    is_searching: Whether the filter has the cosine, and needs ``turn`` before its feedback.
    """

    _state = {"searching": "is_searching", "manoeuvre_s": "_manoeuvre_s"}

    def __init__(self, kalman: Filter) -> None:
        self._kalman, self._attitude = kalman, kalman.block("attitude")
        self.is_searching, self._manoeuvre_s = False, -math.inf
        self._wide_rad = _WIDE_RAD
        kalman.state["doubtful_heading_rad2"] = DOUBTFUL_HEADING_RAD**2
        self._restored()

    def apply_manoeuvre(self) -> None:
        """Complete a prediction that has left the heading out."""
        kalman, down = self._kalman, self._down()
        self._manoeuvre_s = float(kalman.state["time_s"])
        if not self.is_searching:
            self._begin(down)
        interval_s, cosine = kalman.step["interval_s"], kalman.index(_COSINE)
        push_m_s = interval_s * np.array(level_part(kalman.step["force_ecef_m_s2"], down))
        matrix = np.eye(len(kalman.names))
        for block, share in (("position", interval_s / 2), ("velocity", 1.0)):
            matrix[kalman.block(block), self._attitude] = share * np.outer(
                np.cross(down, push_m_s), down
            )
            matrix[kalman.block(block), cosine] = share * push_m_s
        # The strapdown knows nothing of the cosine's estimate, so its effect is an error too.
        offset = kalman.state["estimate"][cosine] * matrix[:, cosine]
        offset[cosine] = 0.0
        kalman.transform(matrix, offset)
        kalman.feed_back()

    def turn(self) -> None:
        """Turn the attitude by the angle that an update has found, and the errors with it."""
        kalman, state, attitude = self._kalman, self._kalman.state, self._attitude
        down, cosine = self._down(), kalman.index(_COSINE)
        length = 1 + state["estimate"][cosine]
        angle_rad = math.atan2(down @ kalman.errors[0, attitude], length + kalman.errors[0, cosine])
        turn, cos, sin = (
            from_rotation_vector(angle_rad * down),
            math.cos(angle_rad),
            math.sin(angle_rad),
        )

        matrix, offset = np.eye(len(kalman.names)), np.zeros(len(kalman.names))
        matrix[attitude, attitude] = to_matrix(turn) + (cos - 1) * np.outer(down, down)
        matrix[attitude, cosine], matrix[cosine, attitude] = -sin * down, sin * down
        matrix[cosine, cosine] = cos
        offset[attitude], offset[cosine] = -sin * length * down, (cos - 1) * length
        kalman.transform(matrix, offset)
        kalman.turn_attitude(angle_rad * down)

        found = heading_variance(state, kalman.covariance[0]) < _NARROW_RAD**2
        if found or state["time_s"] > self._manoeuvre_s + _CALM_S:
            self.give_up()

    def give_up(self) -> None:
        """Go back to small angles. The next manoeuvre starts a new search if there is need."""
        if self.is_searching:
            self._kalman.drop_state(_COSINE)
            self.is_searching = False
            self._restored()

    @property
    def is_lost(self) -> bool:
        return bool(self._kalman.state["heading_variance"] > LOST_HEADING_RAD**2)

    def set_roughly(self, error_rad: float | None) -> None:
        """Turn a lost heading by what a compass says, if it says anything."""
        if error_rad is not None:
            self.give_up()
            down = self._down()
            self._kalman.turn_attitude(error_rad * down)
            self._forget(down, ROUGH_RAD**2)
            self._kalman.state["heading_variance"] = ROUGH_RAD**2

    def switch_off(self) -> None:
        self._wide_rad = math.inf
        self._restored()

    def _begin(self, down: Floats) -> None:
        kalman = self._kalman
        variance = min(heading_variance(kalman.state, kalman.covariance[0]), math.pi**2)
        # The mean square of the cosine less one, for a Gaussian angle.
        spread = 1.5 - 2 * math.exp(-variance / 2) + math.exp(-2 * variance) / 2
        if variance > LOST_HEADING_RAD**2:
            self._forget(down, variance)
            # Their estimates have made up for the Earth's rate about the wrong axes.
            kalman.widen(kalman.block("gyro_bias"), spread * EARTH_RATE_RAD_S**2 * np.eye(3))
            # And the heading's drift has passed for a turn, which tells a bias from a tilt.
            for block in map(kalman.block, ("gyro_bias", "accel_bias")):
                kalman.widen(block, np.diag((_FALSELY_LEARNT * kalman.state["sigma"][block]) ** 2))
        kalman.add_state(_COSINE, sigma=math.sqrt(spread))
        self.is_searching = True
        self._restored()

    def _forget(self, down: Floats, variance: float) -> None:
        """Make the heading's error independent of all others."""
        kalman, attitude = self._kalman, self._attitude
        matrix = np.eye(len(kalman.names))
        matrix[attitude, attitude] -= np.outer(down, down)
        kalman.transform(matrix)
        kalman.widen(attitude, variance * np.outer(down, down))

    def _down(self) -> Floats:
        return np.array(down_ecef(self._kalman.state["position_ecef_m"]))

    def _restored(self) -> None:
        self._kalman.state["wide_heading_rad2"] = 0.0 if self.is_searching else self._wide_rad**2
