"""Finding the receiver's clock at the first epoch, and following it when it jumps or runs away."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.events import Event
from gnssins.base.jit import formula, kernel
from gnssins.base.stateful import Stateful
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE, RATE, predicted, predicted_variance
from gnssins.fusion.filter.states import MAX_STATES
from gnssins.geo.earth import LIGHT_SPEED_M_S
from gnssins.gnss.settings import GnssErrors, clock_densities
from gnssins.integrity.detectors.cusum import cusum_step

CLOCK_OFFSET, CLOCK_DRIFT = "clock.offset", "clock.drift"
# What the Dopplers show of the drift and the ranges do not, as in phones. It is added on evidence.
DOPPLER_BIAS = "clock.doppler_bias"

# Wide enough to say nothing, and narrow enough to leave the covariance its precision.
UNKNOWN_OFFSET_M = 1e4
UNKNOWN_DRIFT_M_S = 1e3
_MISMATCH_M_S, _MISMATCH_WALK_M2_S3 = 100.0, 0.01

_MILLISECOND_M = LIGHT_SPEED_M_S * 1e-3
_LONE_JUMP_M = 250.0  # a smaller shift of one or two ranges may well be their own fault
_JUMP_SIGMAS = 8.0
# A shift that a drift could have caused is a jump only if it then stays as it is for a while.
_PROBATION_S = 10.0
# The CUSUM on the ranges' common misfit errs once in 1e11 epochs.
_SHIFT_SIGMAS, _THRESHOLD, _LARGEST_SIGMAS = 3.0, 8.0, 6.0

_STEADY, _JUMPED, _RUNNING_AWAY = range(3)


class Clock(Stateful):
    """The offset and the drift of the receiver's clock, as states of a filter.

    Attributes:
        misfit_s: When it last showed a drift that the filter may not follow.
    """

    _state = {
        "found": "_found",
        "sums": "_sums",
        "misfit_s": "misfit_s",
        "doubted_s": "_doubted_s",
        "doubted_m": "_doubted_m",
        "drift_m_s": "_drift_m_s",
    }

    def __init__(self, kalman: Filter, gnss: GnssErrors, adapts: bool) -> None:
        self._kalman, self._found, self._adapts = kalman, False, adapts
        offset_density, drift_density = clock_densities(gnss)
        kalman.add_state(CLOCK_DRIFT, noise_density=drift_density)
        kalman.add_state(CLOCK_OFFSET, CLOCK_DRIFT, noise_density=offset_density)
        self._sums, self._mean_row = np.zeros(2), np.zeros(MAX_STATES)
        self._fastest_m = _MISMATCH_M_S * max(1 / gnss.rate_hz, 3.0)  # that a drift passes for
        self.misfit_s = -math.inf
        # The shift that is on probation: its time, its size, and the drift before it.
        self._doubted_s, self._doubted_m, self._drift_m_s = math.inf, 0.0, 0.0

    def follow(self, time_s: float, rows: Records, ranges_agree: bool) -> list[Event]:
        """Move the estimate to the rows if it is unknown or has jumped."""
        kalman, first = self._kalman, not self._found
        verdict, shift_m, doubt_m, drift_m_s = _misfit(
            kalman.state,
            rows,
            kalman.errors,
            kalman.covariance,
            first,
            ranges_agree,
            self._sums,
            self._mean_row,
        )
        events = self._conclude() if time_s > self._doubted_s + _PROBATION_S else []
        if verdict == _RUNNING_AWAY:
            self.doubt(time_s, shift_m)
        elif verdict == _JUMPED:
            self._shift(rows, CLOCK_OFFSET, shift_m, doubt_m)
            if first:
                self._shift(rows, CLOCK_DRIFT, drift_m_s, UNKNOWN_DRIFT_M_S)
            elif abs(shift_m) < self._fastest_m:
                self.doubt(time_s, shift_m)
            else:
                events.append(Event(time_s, "clock_jump", "all", shift_m, "m"))
            self._found = True
        return events

    def doubt(self, time_s: float, shift_m: float) -> None:
        """All ranges have moved alike: by a jump of this size, or by the start of a drift."""
        kalman, again = self._kalman, self._doubted_s < math.inf
        if not self._adapts and (again or not shift_m):
            self.misfit_s = time_s
        self._doubted_s, self._doubted_m = time_s, 0.0 if again else float(shift_m)
        self._drift_m_s = float(kalman.state["estimate"][kalman.index(CLOCK_DRIFT)])
        self._sums[:] = 0.0
        if self._adapts:
            self._widen(CLOCK_OFFSET, _MISMATCH_M_S)
            self._widen(CLOCK_DRIFT, _MISMATCH_M_S)
            self._free_the_dopplers()

    def lose(self) -> None:
        """Find the clock anew at the next epoch."""
        self._found, self._sums[:], self._doubted_s = False, 0.0, math.inf
        if DOPPLER_BIAS in self._kalman:
            self._free_the_dopplers()

    def _free_the_dopplers(self) -> None:
        if DOPPLER_BIAS not in self._kalman:
            self._kalman.add_state(DOPPLER_BIAS, noise_density=_MISMATCH_WALK_M2_S3)
        self._widen(DOPPLER_BIAS, _MISMATCH_M_S)

    def _conclude(self) -> list[Event]:
        kalman, time_s = self._kalman, self._doubted_s
        change_m_s = kalman.state["estimate"][kalman.index(CLOCK_DRIFT)] - self._drift_m_s
        self._doubted_s = math.inf
        stayed = abs(change_m_s) * _PROBATION_S < abs(self._doubted_m)
        return [Event(time_s, "clock_jump", "all", self._doubted_m, "m")] if stayed else []

    def _shift(self, rows: Records, name: str, shift: float, doubt: float) -> None:
        index = self._kalman.index(name)
        self._kalman.state["estimate"][index] += shift
        self._widen(name, doubt)
        rows["residual"] -= rows["jacobian"][:, index] * shift

    def _widen(self, name: str, sigma: float) -> None:
        index = self._kalman.index(name)
        self._kalman.widen(slice(index, index + 1), np.array([[sigma**2]]))


@kernel
def _misfit(
    state: Record,
    rows: Records,
    errors: Floats,
    covariance: Floats,
    first: bool,
    ranges_agree: bool,
    sums: Floats,
    mean_row: Floats,
) -> tuple[int, float, float, float]:
    """The verdict; for a jump also its size, the doubt about that, and the Dopplers' mean.

    A jump shifts every range alike, which no error of the position or of one satellite does.
    """
    used, shift_m, spread_m = _summary(rows, RANGE, errors[0], state.count)
    if used == 0:
        return _STEADY, 0.0, 0.0, 0.0
    sigma_m = 0.0
    if first or abs(shift_m) > spread_m + _LONE_JUMP_M * (used < 3):
        for index in range(len(rows)):
            row = rows[index]
            if row.used and row.kind == RANGE:
                variance = row.variance + predicted_variance(row, covariance[0], 0, state.count)
                sigma_m = max(sigma_m, math.sqrt(variance))
        if first or abs(shift_m) >= _JUMP_SIGMAS * sigma_m:
            doubt_m = UNKNOWN_OFFSET_M + 10.0 * (spread_m + sigma_m)
            # Most receivers jump by whole milliseconds, and then nothing need be forgotten.
            whole_m = _MILLISECOND_M * round(shift_m / _MILLISECOND_M)
            if not first and abs(shift_m - whole_m) < 0.5 * _JUMP_SIGMAS * sigma_m:
                shift_m, doubt_m = whole_m, 0.0
            return _JUMPED, shift_m, doubt_m, _summary(rows, RATE, errors[0], state.count)[1]

    if ranges_agree:
        sigmas = shift_m / _sigma_of_the_mean(rows, used, covariance[0], mean_row[: state.count])
        sigmas = min(max(sigmas, -_LARGEST_SIGMAS), _LARGEST_SIGMAS)
        sums[0], sums[1] = cusum_step(sums[0], sums[1], sigmas, _SHIFT_SIGMAS)
        if max(sums[0], sums[1]) > _THRESHOLD:  # only a sudden shift may yet be a jump
            return _RUNNING_AWAY, shift_m * (abs(sigmas) == _LARGEST_SIGMAS), 0.0, 0.0
    return _STEADY, 0.0, 0.0, 0.0


@formula
def _summary(rows: Records, kind: int, errors: Floats, count: int) -> tuple[int, float, float]:
    """The number of used rows of a kind, and the mean and the span of their innovations."""
    total, used, lowest, highest = 0.0, 0, math.inf, -math.inf
    for index in range(len(rows)):
        row = rows[index]
        if row.used and row.kind == kind:
            innovation = row.residual - predicted(row, errors, count)
            total, used = total + innovation, used + 1
            lowest, highest = min(lowest, innovation), max(highest, innovation)
    return used, total / max(used, 1), highest - lowest


@formula
def _sigma_of_the_mean(rows: Records, used: int, covariance: Floats, mean_row: Floats) -> float:
    variance = 0.0
    for i in range(len(mean_row)):
        mean_row[i] = 0.0
    for index in range(len(rows)):
        row = rows[index]
        if row.used and row.kind == RANGE:
            variance += row.variance
            for i in range(len(mean_row)):
                mean_row[i] += row.jacobian[i]
    noise = variance
    for i in range(len(mean_row)):
        if mean_row[i] != 0.0:
            for j in range(len(mean_row)):
                variance += mean_row[i] * covariance[i, j] * mean_row[j]
    return math.sqrt(max(variance, noise)) / used
