"""A receiver's rough position and clock at every epoch of a recording, from its ranges alone."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records, new_record
from gnssins.base.jit import formula, kernel
from gnssins.geo.earth import LIGHT_SPEED_M_S, ecef_to_geodetic
from gnssins.geo.pose import GREATEST_HEIGHT_M, LOWEST_HEIGHT_M
from gnssins.geo.vectors import ZERO, dot, store, subtract, vector
from gnssins.gnss.fix import FIX, open_sights, receiver_model, solve_fix
from gnssins.gnss.range import geometric_range
from gnssins.gnss.satellites import MAX_SATELLITES
from gnssins.gnss.settings import GnssErrors
from gnssins.gnss.sight import SIGHT

_BLUNDER_M = 300.0  # beyond any multipath; smaller errors hardly move the atmosphere's delay
_LARGEST_CLOCK_JUMP_S = 0.02


def rough_fixes(
    observations: Records, epochs: Ints, count: int, about_ecef_m: Floats | None = None
) -> Floats:
    """An ECEF position for each of ``count`` epochs, or NaN; shape (count, 3).

    Args:
        observations: The ``OBSERVATION`` rows of all epochs.
        epochs: For each row its epoch, in order.
        count: Of the epochs.
        about_ecef_m: Earlier fixes to start from.
    """
    positions_m = np.full((count, 3), np.nan) if about_ecef_m is None else about_ecef_m.copy()
    bounds = np.searchsorted(epochs, np.arange(count + 1))
    work = receiver_model(GnssErrors()), np.zeros(MAX_SATELLITES, SIGHT), new_record(FIX)
    _fix_each(observations, bounds, *work, positions_m)
    height_m = ecef_to_geodetic(positions_m.T)[2]
    positions_m[~((height_m > LOWEST_HEIGHT_M) & (height_m < GREATEST_HEIGHT_M))] = np.nan
    return positions_m


def filled_track(fixes_ecef_m: Floats, time_s: Floats) -> Floats:
    """Interpolated where there is no fix. There is at least one."""
    fixed = ~np.isnan(fixes_ecef_m[:, 0])
    return np.column_stack([np.interp(time_s, time_s[fixed], x[fixed]) for x in fixes_ecef_m.T])


def receiver_clock_s(
    observations: Records, epochs: Ints, time_s: Floats, positions_ecef_m: Floats
) -> Floats:
    """How far the receiver's clock is ahead at each time: the median of its range residuals."""
    range_m = geometric_range(observations["position_ecef_m"].T, positions_ecef_m[epochs].T)[0]
    residual_s = (observations["range_m"] - range_m) / LIGHT_SPEED_M_S
    ordered_s = residual_s[np.lexsort((residual_s, epochs))]
    seen, firsts, counts = np.unique(epochs, return_index=True, return_counts=True)
    median_s = ordered_s[firsts + counts // 2]
    # One or two ranges cannot outvote a wild one, so they must agree with the epochs around.
    sure = counts >= min(3, counts.max())
    clock_s = np.interp(time_s, time_s[seen[sure]], median_s[sure])
    agreed = np.abs(median_s - clock_s[seen]) < _LARGEST_CLOCK_JUMP_S
    clock_s[seen[agreed]] = median_s[agreed]
    return clock_s


@formula
def _worst_sight(sights: Records, fix: Record) -> int:
    """The sight in use with the largest blunder, or -1.

    A sight that pulls the fix along shows only a share of its error, so residuals are normalized.
    """
    worst, largest_m, ranges = -1, _BLUNDER_M, fix.ranges
    for index in range(len(sights)):
        sight, clock = sights[index], ranges.clock_index[index]
        row = subtract(vector(ranges.mean_direction[clock]), vector(sight.direction_ned))
        leverage = dot(row, vector(ranges.gain_ned[index]))
        leverage += ranges.weight[index] / ranges.clock_weight[clock]
        if sight.used and leverage < 0.999:
            error_m = abs(sight.range_residual_m - ranges.clock[clock]) / math.sqrt(1.0 - leverage)
            if error_m > largest_m:
                worst, largest_m = index, error_m
    return worst


@kernel
def _fix_each(
    observations: Records, bounds: Ints, model: Record, room: Records, fix: Record, out: Floats
) -> None:
    for epoch in range(len(out)):
        count = min(bounds[epoch + 1] - bounds[epoch], len(room))
        own, sights = observations[bounds[epoch] : bounds[epoch] + count], room[:count]
        open_sights(own, model, sights)
        # Not from the epoch before: a wild fix must not lead the next one astray.
        start = ZERO if math.isnan(out[epoch, 0]) else vector(out[epoch])
        store(out[epoch], (math.nan, math.nan, math.nan))
        for _ in range(count):
            store(fix.position_ecef_m, start)
            solve_fix(own, math.nan, model, sights, fix)
            if not fix.has_position:
                break
            worst = _worst_sight(sights, fix)
            if worst < 0:
                store(out[epoch], vector(fix.position_ecef_m))
                break
            sights[worst].used = 0
