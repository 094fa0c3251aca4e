"""Finding the receiver's clock at the first epoch, and following it when it jumps."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.base.stateful import Stateful
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE, RATE, predicted_variance
from gnssins.geo.earth import LIGHT_SPEED_M_S
from gnssins.gnss.settings import GnssErrors, clock_densities

CLOCK_OFFSET, CLOCK_DRIFT = "clock.offset", "clock.drift"

# Wide enough to say nothing, and narrow enough to leave the covariance its precision.
UNKNOWN_OFFSET_M = 1e4
UNKNOWN_DRIFT_M_S = 1e3

_MILLISECOND_M = LIGHT_SPEED_M_S * 1e-3
_LONE_JUMP_M = 250.0  # a smaller shift of one or two ranges may well be their own fault
_JUMP_SIGMAS = 8.0


class Clock(Stateful):
    """The offset and the drift of the receiver's clock, as two states of a filter."""

    _state = {"found": "_found"}

    def __init__(self, kalman: Filter, gnss: GnssErrors) -> None:
        self._kalman, self._found = kalman, False
        offset_density, drift_density = clock_densities(gnss)
        kalman.add_state(CLOCK_DRIFT, noise_density=drift_density)
        kalman.add_state(CLOCK_OFFSET, CLOCK_DRIFT, noise_density=offset_density)

    def follow(self, rows: Records) -> bool:
        """Move the estimate to the rows if it is unknown or has jumped; True for a jump."""
        kalman, first = self._kalman, not self._found
        moved, shift_m, doubt_m, drift_m_s = _misfit(kalman.state, rows, kalman.covariance, first)
        if not moved:
            return False
        self._found = True
        self._shift(rows, CLOCK_OFFSET, shift_m, doubt_m)
        if first:
            self._shift(rows, CLOCK_DRIFT, drift_m_s, UNKNOWN_DRIFT_M_S)
        return not first

    def _shift(self, rows: Records, name: str, shift: float, doubt: float) -> None:
        kalman, index = self._kalman, self._kalman.index(name)
        kalman.state["estimate"][index] += shift
        kalman.widen(slice(index, index + 1), np.array([[doubt**2]]))
        rows["residual"] -= rows["jacobian"][:, index] * shift


@kernel
def _misfit(
    state: Record, rows: Records, covariance: Floats, first: bool
) -> tuple[bool, float, float, float]:
    """Whether the clock must move; its shift, the doubt about that, and the Dopplers' mean.

    A jump shifts every range alike, which no error of the position or of one satellite does.
    """
    used, shift_m, spread_m = _summary(rows, RANGE)
    if used == 0 or not (first or abs(shift_m) > spread_m + _LONE_JUMP_M * (used < 3)):
        return False, 0.0, 0.0, 0.0
    sigma_m = 0.0
    for index in range(len(rows)):
        row = rows[index]
        if row.used and row.kind == RANGE:
            variance = row.variance + predicted_variance(row, covariance[0], 0, state.count)
            sigma_m = max(sigma_m, math.sqrt(variance))
    if not first and abs(shift_m) < _JUMP_SIGMAS * sigma_m:
        return False, 0.0, 0.0, 0.0

    # Most receivers jump by whole milliseconds, and then nothing of the clock need be forgotten.
    whole_m = _MILLISECOND_M * round(shift_m / _MILLISECOND_M)
    if not first and abs(shift_m - whole_m) < 0.5 * _JUMP_SIGMAS * sigma_m:
        shift_m, doubt_m = whole_m, 0.0
    else:
        doubt_m = UNKNOWN_OFFSET_M + 10.0 * (spread_m + sigma_m)
    return True, shift_m, doubt_m, _summary(rows, RATE)[1]


@formula
def _summary(rows: Records, kind: int) -> tuple[int, float, float]:
    """The number of used rows of a kind, and the mean and the span of their residuals."""
    total, used, lowest, highest = 0.0, 0, math.inf, -math.inf
    for index in range(len(rows)):
        row = rows[index]
        if row.used and row.kind == kind:
            total, used = total + row.residual, used + 1
            lowest, highest = min(lowest, row.residual), max(highest, row.residual)
    return used, total / max(used, 1), highest - lowest
