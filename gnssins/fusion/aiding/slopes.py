"""Rows from a function that predicts a reading, by central differences."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Floats
from gnssins.base.errors import MeasurementError
from gnssins.fusion.aiding.rows import MAX_ROWS

NAVIGATION_STEPS = np.repeat([0.1, 0.01, 1e-4], 3)  # m, m/s and rad


def differentiate(
    name: str,
    measured: ArrayLike,
    predict: Callable[[Floats], ArrayLike],
    sigma: ArrayLike,
    steps: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The residuals and the sigmas, (n,), and the slopes by each of the errors, (n, steps)."""
    readings = np.atleast_1d(np.asarray(measured, np.float64))
    if readings.ndim > 1 or not 0 < len(readings) <= MAX_ROWS:
        raise MeasurementError(f"{name}: measured must be 1 to {MAX_ROWS} numbers")
    sigmas = np.asarray(sigma, np.float64)
    if sigmas.shape not in ((), readings.shape) or not np.all((sigmas > 0) & (sigmas < np.inf)):
        raise MeasurementError(
            f"{name}: sigma must be positive: one number, or one for each reading"
        )

    def predicted(errors: Floats) -> Floats:
        values = np.atleast_1d(np.asarray(predict(errors), np.float64))
        if values.shape != readings.shape:
            raise MeasurementError(
                f"{name}: predict gave {values.size} numbers, not {readings.size}"
            )
        return values

    residuals = readings - predicted(np.zeros(len(steps)))
    changes = np.array([predicted(step) - predicted(-step) for step in np.diag(steps)])
    if not np.isfinite(residuals + changes).all():
        raise MeasurementError(f"{name}: measured, and what predict gives, must be finite")
    return residuals, np.broadcast_to(sigmas, readings.shape), changes.T / (2 * steps)
