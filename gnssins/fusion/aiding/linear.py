"""A user's own sensor, given as a function that predicts its reading from a solution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Floats, Record, Records, copy_records
from gnssins.base.errors import MeasurementError
from gnssins.fusion.filter.kalman import OTHER
from gnssins.fusion.filter.states import ATTITUDE, NAVIGATION_STATES, POSITION, VELOCITY, ecef_state
from gnssins.fusion.solution import Solution
from gnssins.geo.rotations import from_rotation_vector, inverse, multiply, to_rotation_vector
from gnssins.geo.vectors import vector

MAX_READINGS = 16

# The steps of the central differences: m, m/s and rad.
_STEPS = np.repeat([0.1, 0.01, 1e-4], 3)


@dataclass(frozen=True, slots=True)
class LinearAiding:
    """Readings linearized about a state. It is plain data, so it can be replayed and saved."""

    time_s: float
    about: Floats  # the IMU's ECEF position, velocity and attitude quaternion; (10,)
    rows: Floats  # the residual, then the Jacobian, both over the reading's sigma; (n, 10)


def linearize(
    state: Record,
    solve: Callable[[Record], Solution],
    measured: ArrayLike,
    predict: Callable[[Solution], ArrayLike],
    sigma: ArrayLike,
) -> LinearAiding:
    """Differentiate ``predict`` by the nine navigation errors; ``solve`` views a state."""
    readings = np.atleast_1d(np.asarray(measured, np.float64))
    if readings.ndim > 1 or not 0 < len(readings) <= MAX_READINGS:
        raise MeasurementError(f"aiding: measured must be 1 to {MAX_READINGS} numbers")
    sigmas = np.asarray(sigma, np.float64)
    if sigmas.shape not in ((), readings.shape) or not np.all((sigmas > 0) & (sigmas < np.inf)):
        raise MeasurementError(
            "aiding: sigma must be positive: one number, or one for each reading"
        )

    def predicted(errors: Floats) -> Floats:
        values = np.atleast_1d(np.asarray(predict(solve(_displaced(state, errors))), np.float64))
        if values.shape != readings.shape:
            raise MeasurementError(
                f"aiding: predict gave {values.size} numbers, not {readings.size}"
            )
        return values

    slopes = [(predicted(step) - predicted(-step)) / (2 * step.sum()) for step in np.diag(_STEPS)]
    rows = (np.array([readings - predicted(np.zeros(NAVIGATION_STATES)), *slopes]) / sigmas).T
    if not np.isfinite(rows).all():
        raise MeasurementError("aiding: measured, and what predict gives, must be finite")
    return LinearAiding(float(state["time_s"]), np.concatenate(ecef_state(state)), rows)


def _displaced(state: Record, errors: Floats) -> Record:
    moved = copy_records(state)[0]
    moved["position_ecef_m"] += vector(errors, POSITION)
    moved["velocity_ecef_m_s"] += vector(errors, VELOCITY)
    turn = from_rotation_vector(vector(errors, ATTITUDE))
    moved["body_to_ecef"] = multiply(turn, state["body_to_ecef"])
    return moved


def user_rows(state: Record, aiding: LinearAiding, rows: Records) -> Records:
    """The filter's rows, carried over to ``state`` if a late measurement has since moved it."""
    position, velocity, body_to_ecef = ecef_state(state)
    turn = to_rotation_vector(multiply(body_to_ecef, inverse(aiding.about[ATTITUDE:])))
    moved = np.r_[np.r_[position, velocity] - aiding.about[:ATTITUDE], turn]
    rows = rows[: len(aiding.rows)]
    rows["kind"], rows["satellite"], rows["used"], rows["variance"] = OTHER, 0, 1, 1.0
    rows["jacobian"] = 0.0
    rows["jacobian"][:, :NAVIGATION_STATES] = aiding.rows[:, 1:]
    rows["residual"] = aiding.rows[:, 0] - aiding.rows[:, 1:] @ moved
    return rows
