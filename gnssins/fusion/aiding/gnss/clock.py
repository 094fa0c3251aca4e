"""Finding the receiver's clock at the first epoch, and following it when it jumps."""

import math

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.kalman import RANGE, RATE, predicted_variance
from gnssins.fusion.filter.states import DRIFT
from gnssins.geo.earth import LIGHT_SPEED_M_S

# Wide enough to say nothing, and narrow enough to leave the covariance its precision.
UNKNOWN_OFFSET_M = 1e4
UNKNOWN_DRIFT_M_S = 1e3

_MILLISECOND_M = LIGHT_SPEED_M_S * 1e-3
_LONE_JUMP_M = 250.0  # a smaller shift of one or two ranges may well be their own fault
_JUMP_SIGMAS = 8.0


@kernel
def follow_clock(state: Record, rows: Records, covariance: Floats) -> bool:
    """Move the clock's estimate to the rows if it is unknown or has jumped; True for a jump.

    A jump shifts every range alike, which no error of the position or of one satellite does.
    """
    used, shift_m, spread_m = _summary(rows, RANGE)
    first = not state.clock_found
    if used == 0 or not (first or abs(shift_m) > spread_m + _LONE_JUMP_M * (used < 3)):
        return False
    state.clock_found = 1
    sigma_m = 0.0
    for index in range(len(rows)):
        row = rows[index]
        if row.used and row.kind == RANGE:
            variance = row.variance + predicted_variance(row, covariance[0], 0, state.count)
            sigma_m = max(sigma_m, math.sqrt(variance))
    if not first and abs(shift_m) < _JUMP_SIGMAS * sigma_m:
        return False

    # Most receivers jump by whole milliseconds, and then nothing of the clock need be forgotten.
    whole_m = _MILLISECOND_M * round(shift_m / _MILLISECOND_M)
    if not first and abs(shift_m - whole_m) < 0.5 * _JUMP_SIGMAS * sigma_m:
        shift_m, doubt_m = whole_m, 0.0
    else:
        doubt_m = UNKNOWN_OFFSET_M + 10.0 * (spread_m + sigma_m)
    _shift(state, rows, state.clock, shift_m, doubt_m, covariance)
    if first:
        _shift(
            state, rows, state.clock + DRIFT, _summary(rows, RATE)[1], UNKNOWN_DRIFT_M_S, covariance
        )
    return not first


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


@formula
def _shift(
    state: Record, rows: Records, index: int, shift: float, doubt: float, covariance: Floats
) -> None:
    state.estimate[index] += shift
    for member in range(len(covariance)):
        covariance[member, index, index] += doubt**2
    for row in range(len(rows)):
        rows[row].residual -= rows[row].jacobian[index] * shift
