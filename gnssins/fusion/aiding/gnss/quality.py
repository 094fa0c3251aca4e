"""What the receiver's data say of themselves: how well a fix fits, and how noisy they are.

The white noise is measured on second differences in time, of which position and clock take their
share. A step shows in two of them and a ramp in none, so no fault of a satellite passes for noise.
"""

import math

import numpy as np

from gnssins.base.arrays import Record, Records, new_record
from gnssins.base.jit import formula, kernel
from gnssins.base.markov import markov_step
from gnssins.geo.rotations import inverse, quaternion, rotate
from gnssins.geo.vectors import ZERO, Vector, vector
from gnssins.gnss.adjustment import MAX_SIGHTS, adjust, chi_square, largest_square
from gnssins.gnss.sight import BARO

RANGES, RATES = range(2)

_KIND = np.dtype(
    [
        # The latest fix. Its covariance is this many times too small, to go by its misfit.
        ("freedom", np.int64),  # negative without a solution
        ("square", np.float64),
        ("passes", np.int64),
        ("inflation", np.float64),
        # The measured noise variance over the assumed one; 1 unless it is clearly more.
        ("noise_ratio", np.float64),
        ("excess", np.float64),  # a CUSUM of the evidence for more still,
        ("squares", np.float64),  # and its sums since it left zero
        ("count", np.float64),
        # The residuals of the two epochs before, the latest first; NaN where there was none.
        ("history", np.float64, (2, MAX_SIGHTS)),
    ]
)
QUALITY = np.dtype(
    [
        ("time_s", np.float64),
        ("count", np.int64),
        ("troubled", np.int64),
        ("satellites", np.int64, MAX_SIGHTS),
        ("ranges", _KIND),
        ("rates", _KIND),
    ]
)

# A fault of one satellite moves the fix by up to some tens of times its chi-square.
_HIDDEN_PER_EXCESS = 3.0
_TROUBLED = 10.0  # an inflation that no sound fix reaches
_LARGEST_REMEMBERED, _MEMORY_S = 100.0, 15.0  # of the inflation: a street does not end at once

# The CUSUM looks for a variance 1.8 times as large. In theory it errs once in 1e9 epochs.
_ALLOWANCE, _THRESHOLD, _LARGEST_STEP = 1.8, 150.0, 40.0
_LARGEST_RATIO = 50.0  # of one epoch's square, so that a step does not set the estimate
_TRACKING_DEGREES = 300.0  # over which a raised ratio is averaged
_BACK_TO_NORMAL = 1.2
_LONGEST_STEP_S = 5.0
_ABSURD_M_S = 30.0  # of the Dopplers' misfit: not an error, but a wrong sign or unit


def new_quality() -> Record:
    quality = new_record(QUALITY)
    for kind in ("ranges", "rates"):
        quality[kind]["noise_ratio"] = quality[kind]["inflation"] = 1.0
        quality[kind]["freedom"] = -1
    return quality


def set_noise(
    observations: Records, model: Record, quality: Record, measured: bool, sights: Records
) -> None:
    """Give the satellites' sights the white noise that is measured, or the one that is assumed."""
    for kind, sigma, scale in (
        ("ranges", "noise_m", "noise_scale"),
        ("rates", "rate_noise_m_s", "rate_scale"),
    ):
        factor = math.sqrt(quality[kind]["noise_ratio"]) if measured else 1.0
        sights[sigma][: len(observations)] = factor * model[sigma] * observations[scale]


@kernel
def assess(
    time_s: float,
    sights: Records,
    fix: Record,
    model: Record,
    quality: Record,
    work: Record,
    status: Record,
) -> tuple[int, bool, bool, bool]:
    """Judge the fix just solved.

    Returns a bit for each kind whose noise ratio has left 1 or is back there; whether the fix has a
    range to spare; whether its ranges pass their test; and whether its Dopplers are absurd.
    """
    step_s, quality.time_s = time_s - quality.time_s, time_s
    velocity = rotate(inverse(quaternion(fix.ned_to_ecef)), vector(fix.velocity_ecef_m_s))
    _test(sights, fix.ranges, ZERO, fix.has_position, step_s, quality.ranges)
    _test(sights, fix.rates, velocity, fix.has_velocity, step_s, quality.rates)
    quality.troubled = max(quality.ranges.inflation, quality.rates.inflation) > _TROUBLED
    status.troubled = quality.troubled
    _follow_satellites(sights, quality, fix.has_position != 0 and step_s < _LONGEST_STEP_S)
    if not fix.has_position:
        return 0, False, False, False

    slow = 2.0 * markov_step(1.0, model.correlated_time_s, step_s)[1]
    changed = 0
    for kind in (RANGES, RATES):
        own = quality.ranges if kind == RANGES else quality.rates
        for index in range(len(sights)):
            sight, before, earlier = sights[index], own.history[0, index], own.history[1, index]
            residual = sight.range_residual_m if kind == RANGES else sight.rate_residual_m_s
            variance = 6.0 * sight.rate_noise_m_s**2
            if kind == RANGES:
                variance = 6.0 * sight.noise_m**2 + slow * sight.correlated_m**2
            difference = residual - 2.0 * before + earlier
            known = sight.used != 0 and sight.satellite != BARO and math.isfinite(difference)
            work.residual[index] = difference if known else 0.0
            work.weight[index] = 1.0 / variance if known else 0.0
            work.clock_index[index] = 0
            own.history[0, index], own.history[1, index] = residual, before
        solved, shift = adjust(sights, work)
        square, freedom = chi_square(sights, work, shift)
        if solved and freedom > 0:
            was_raised = own.noise_ratio > 1.0
            _measure_noise(own, square, freedom)
            changed |= (was_raised != (own.noise_ratio > 1.0)) << kind
    squares_m2_s2 = quality.rates.square * sights[0].rate_noise_m_s ** 2
    absurd = quality.rates.freedom > 0 and squares_m2_s2 > quality.rates.freedom * _ABSURD_M_S**2
    return changed, quality.ranges.freedom > 0, quality.ranges.passes != 0, absurd


@formula
def _test(
    sights: Records, problem: Record, shift: Vector, solved: int, step_s: float, own: Record
) -> None:
    own.inflation = 1.0 + (min(own.inflation, _LARGEST_REMEMBERED) - 1.0) * math.exp(
        -abs(step_s) / _MEMORY_S
    )
    own.freedom, own.passes = -1, 0
    if solved:
        own.square, own.freedom = chi_square(sights, problem, shift)
        excess = own.square - largest_square(own.freedom)
        own.passes = excess <= 0.0
        own.inflation = max(own.inflation, 1.0 + _HIDDEN_PER_EXCESS * excess)


@formula
def _follow_satellites(sights: Records, quality: Record, unbroken: bool) -> None:
    """Put each satellite's history in the place of its sight."""
    for index in range(len(sights)):
        satellite, found = sights[index].satellite, -1
        for other in range(index, quality.count if unbroken else 0):
            if quality.satellites[other] == satellite:
                found = other
                break
        if found == index:
            continue
        if found < 0:  # the one in its place moves to the end, where it may yet be found
            found = min(max(quality.count, index + 1), MAX_SIGHTS - 1)
            quality.count = found + 1
            _forget(quality.ranges, found)
            _forget(quality.rates, found)
        quality.satellites[found], quality.satellites[index] = quality.satellites[index], satellite
        _swap(quality.ranges, index, found)
        _swap(quality.rates, index, found)
    quality.count = len(sights) if unbroken else 0


@formula
def _forget(own: Record, index: int) -> None:
    own.history[0, index] = own.history[1, index] = math.nan


@formula
def _swap(own: Record, i: int, j: int) -> None:
    for age in range(2):
        own.history[age, i], own.history[age, j] = own.history[age, j], own.history[age, i]


@formula
def _measure_noise(own: Record, square: float, freedom: int) -> None:
    """``square`` is against the noise as it has been measured so far."""
    if own.noise_ratio > 1.0:
        usual = min(square / freedom, 2.0 * largest_square(freedom) / freedom)
        own.noise_ratio *= 1.0 + (usual - 1.0) * freedom / _TRACKING_DEGREES
        if own.noise_ratio < _BACK_TO_NORMAL:
            own.noise_ratio = 1.0
    own.excess = max(own.excess + min(square - _ALLOWANCE * freedom, _LARGEST_STEP), 0.0)
    own.squares += min(square, _LARGEST_RATIO * freedom)
    own.count += freedom
    if own.excess > _THRESHOLD:
        own.noise_ratio *= own.squares / own.count
        own.excess = 0.0
    if own.excess == 0.0:
        own.squares = own.count = 0.0
