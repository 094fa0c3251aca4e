"""Each sub-filter's own test: one that fails it has used a faulty satellite.

So the fault that it stands for is not the only one, and the level need no longer allow for that.
A healthy sub-filter fails about once in 1e10 tests.
"""

import math

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.members import EVERY_SYSTEM

# A CUSUM on the log likelihood ratio for three times the variance, in units of the squares.
_ALLOWANCE, _THRESHOLD, _CEILING = 1.65, 70.0, 140.0
_LARGEST_RANGE_ERROR_SIGMAS = 7.0  # a slow ramp leaves the innovations small, and ends up there
_HELD_EPOCHS = 120


@kernel
def refute(
    state: Record, errors: Floats, covariance: Floats, omitted: Ints, notes: Records, bias_m: float
) -> tuple[int, int]:
    """After an update by the satellites: how many members are refuted, and how many are clear.

    One that has only just escaped is neither: an error on board takes them all that far.
    """
    refuted = standing = 0
    for member in range(len(notes)):
        note = notes[member]
        if omitted[member] == EVERY_SYSTEM:
            continue
        note.excess = min(max(note.excess + note.square - _ALLOWANCE * note.rows, 0.0), _CEILING)
        if note.excess > _THRESHOLD or _is_swollen(
            state, errors[member], covariance[member], bias_m
        ):
            note.refuted_epochs = _HELD_EPOCHS
        elif note.refuted_epochs and note.rows:
            note.refuted_epochs -= 1
        refuted += note.refuted_epochs > 0
        standing += note.refuted_epochs == 0 and note.excess < _THRESHOLD / 2
    return refuted, standing


@formula
def _is_swollen(state: Record, errors: Floats, covariance: Floats, bias_m: float) -> bool:
    for index in range(state.inertial_count, state.count):
        is_range_error = math.isfinite(state.kept_s[index])  # no other state lapses
        if is_range_error and state.sigma[index] > 0.0:
            sigma_m = max(state.sigma[index], covariance[index, index] ** 0.5)
            limit_m = _LARGEST_RANGE_ERROR_SIGMAS * sigma_m + 2.0 * bias_m
            if abs(state.estimate[index] + errors[index]) > limit_m:
                return True
    return False
