"""Whether the innovations bear out the filter's sigmas. It needs no monitor, and no reference."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.fusion.doubts import INNOVATIONS, SENSOR_ERROR
from gnssins.fusion.filter.kalman import RANGE
from gnssins.fusion.filter.states import NAVIGATION_STATES
from gnssins.fusion.output import set_doubt
from gnssins.gnss.adjustment import largest_square
from gnssins.gnss.satellites import NUMBER_LIMIT

# Of the ranges, then of the Dopplers, in sigmas.
VERDICT = np.dtype(
    [
        ("excess", np.float64, 2),  # CUSUMs of the squares
        ("mean", np.float64, (2, NUMBER_LIMIT)),  # of each satellite's latest innovations
    ]
)

# Together the tests doubt a filter that is right in about one epoch of a thousand.
_ALLOWANCE, _THRESHOLD, _CEILING = 2.0, 25.0, 80.0
_WEIGHT, _LARGEST_SIGMAS = 1 / 16, 4.0
_MEAN_VARIANCE = _WEIGHT / (2 - _WEIGHT)
_ONE_MEAN = 4.5**2
_LARGEST_ESTIMATE_SIGMAS = 5.0


@formula
def excess_step(excess: float, square: float, count: int) -> float:
    """A CUSUM that looks for twice the variance. Its ceiling lets it fall when that has passed."""
    return min(max(excess + square - _ALLOWANCE * count, 0.0), _CEILING)


@formula
def is_excessive(excess: float) -> bool:
    return excess > _THRESHOLD


@formula
def is_swollen(state: Record, covariance: Floats, index: int) -> bool:
    """Whether an error is estimated far beyond what is assumed of it."""
    if state["sigma"][index] == 0.0 or state["noise_density"][index] != 0.0:
        return False
    variance = max(state["sigma"][index] ** 2, covariance[index, index])
    return state["estimate"][index] ** 2 > _LARGEST_ESTIMATE_SIGMAS**2 * variance


@kernel
def note_epoch(
    rows: Records, state: Record, covariance: Floats, model: Record, verdict: Record, status: Record
) -> int:
    """After an update: judge the innovations of the rows that were used, and count those."""
    # Real errors are not white from one epoch to the next, so faster epochs count for no more.
    weight = _WEIGHT * min(state.time_s - status.last_epoch_s, 1.0)
    status.last_epoch_s = state.time_s
    ranges, rates, range_square, rate_square, means, worst = 0, 0, 0.0, 0.0, 0.0, 0.0
    for index in range(len(rows)):
        row = rows[index]
        if row.used:
            sigmas, kind = (
                row.innovation / math.sqrt(row.innovation_variance),
                int(row.kind != RANGE),
            )
            if row.kind == RANGE:
                ranges, range_square = ranges + 1, range_square + sigmas**2
            else:
                rates, rate_square = rates + 1, rate_square + sigmas**2
            mean = verdict.mean[kind, row.satellite]
            mean += weight * (min(max(sigmas, -_LARGEST_SIGMAS), _LARGEST_SIGMAS) - mean)
            verdict.mean[kind, row.satellite] = mean
            # The sigmas allow for a range that is off by its correlated error.
            mean = max(abs(mean) - (row.kind == RANGE) * model.correlated_m / model.noise_m, 0.0)
            means, worst = means + mean**2 / _MEAN_VARIANCE, max(worst, mean**2 / _MEAN_VARIANCE)
    status.satellites_used, status.innovation_count = ranges, ranges + rates
    status.innovation_square, status.is_fixed = range_square + rate_square, ranges >= 4
    if not ranges:
        return rates
    status.aided, status.last_aiding_s = 1, state.time_s
    verdict.excess[0] = excess_step(verdict.excess[0], range_square, ranges)
    verdict.excess[1] = excess_step(verdict.excess[1], rate_square, rates if rates else 1)
    biased = worst > _ONE_MEAN or means > largest_square(ranges + rates)
    set_doubt(
        status, INNOVATIONS, biased or is_excessive(max(verdict.excess[0], verdict.excess[1]))
    )

    # An error that grows slowly leaves the innovations small, and ends up in some state.
    swollen = False
    for index in range(NAVIGATION_STATES, state.count):
        swollen |= is_swollen(state, covariance[0], index)
    set_doubt(status, SENSOR_ERROR, swollen)
    return ranges + rates
