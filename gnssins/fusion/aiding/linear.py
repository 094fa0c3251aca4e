"""The source behind ``add_aiding``, whose readings come already linearized."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Floats, Record, copy_records
from gnssins.fusion.aiding.estimate import Estimate, filter_of
from gnssins.fusion.aiding.rows import Row, row_of
from gnssins.fusion.aiding.slopes import NAVIGATION_STEPS, differentiate
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.filter.states import (
    ATTITUDE,
    NAVIGATION_STATES,
    displaced,
    ecef_state,
    store_ecef_state,
)
from gnssins.fusion.measurements import Reading
from gnssins.fusion.solution import Solution
from gnssins.geo.rotations import inverse, multiply, to_rotation_vector


class Linear(AidingSource):
    """A reading is plain data, so it can be replayed and saved without the user's function.

    It is a table of ten columns. The first line is the IMU's ECEF position, velocity and attitude
    quaternion. Each further one is a residual there and its slopes, all over its sigma.
    """

    name, downweight = "add_aiding", False

    def rows(self, reading: Reading, at: Estimate) -> list[Row]:
        """Carried over to the present estimate, which a late measurement may have moved."""
        about, *lines = reading.values.reshape(-1, NAVIGATION_STATES + 1)
        position, velocity, body_to_ecef = ecef_state(filter_of(at).state)
        turn = to_rotation_vector(multiply(body_to_ecef, inverse(about[ATTITUDE:])))
        moved = np.r_[np.r_[position, velocity] - about[:ATTITUDE], turn]
        return [row_of(line[0] - line[1:] @ moved, 1.0, line[1:]) for line in lines]


def linear_reading(
    state: Record,
    solve: Callable[[Record], Solution],
    measured: ArrayLike,
    predict: Callable[[Solution], ArrayLike],
    sigma: ArrayLike,
) -> Reading:
    """Differentiate ``predict`` by the nine navigation errors; ``solve`` views a state."""

    def predicted(errors: Floats) -> ArrayLike:
        moved = copy_records(state)[0]
        store_ecef_state(moved, displaced(ecef_state(state), errors))
        return predict(solve(moved))

    residuals, sigmas, slopes = differentiate(
        "aiding", measured, predicted, sigma, NAVIGATION_STEPS
    )
    lines = np.column_stack([residuals, slopes]) / sigmas[:, np.newaxis]
    values = np.concatenate([*ecef_state(state), *lines])
    return Reading(float(state["time_s"]), Linear.name, values)
