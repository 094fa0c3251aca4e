"""Whether an inertial solution still agrees with the receiver's own fix.

The fix is believed as far as its own residuals allow. Position and velocity each have a CUSUM on
their squared distance from it, in sigmas. While both are zero, the solution's state is noted, so
that it is known later what has happened since the two last agreed.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.kalman import second_order_share
from gnssins.fusion.filter.mechanization import point_offset
from gnssins.fusion.filter.states import MAX_INERTIAL_STATES, NAVIGATION_STATES, POSITION, VELOCITY
from gnssins.fusion.monitors.verdict import is_excessive
from gnssins.geo.rotations import Quaternion, inverse, quaternion, rotate
from gnssins.geo.vectors import (
    Vector,
    add,
    add_scaled,
    axis,
    dot,
    inverse_columns,
    store,
    subtract,
    transform,
    vector,
)

AGREES, IS_APART, KEEPS_APART = range(3)

AGREEMENT = np.dtype(
    [
        ("time_s", np.float64),
        ("sums", np.float64, 2),
        ("misfit_s", np.float64),
        ("was_tried", np.int64),
        # The fix less the solution, in ECEF; zero where the fix has none.
        ("apart_m", np.float64, 3),
        ("apart_m_s", np.float64, 3),
        # When they last agreed; zero before that.
        ("has_agreed", np.int64),
        ("agreed_s", np.float64),
        ("velocity_ecef_m_s", np.float64, 3),
        ("total_correction", np.float64, NAVIGATION_STATES),
        ("estimate", np.float64, MAX_INERTIAL_STATES),
    ]
)

# For white errors the sums pass the threshold once in 1e10 epochs, and never in less than 3 s.
_ALLOWANCE, _THRESHOLD, _LARGEST_STEP = 8.0, 50.0, 20.0
_SLOW_ALLOWANCE = 30.0  # an error that lasts for minutes can stay at any level that it reaches
_APART_SQUARE = 50.0
_LONGEST_MISFIT_S = 15.0
_SOUND = 3.0  # an inflation that a sound fix seldom reaches


@kernel
def compare(
    state: Record,
    covariance: Floats,
    fix: Record,
    quality: Record,
    model: Record,
    verdict: Record,
    own: Record,
) -> int:
    """Before an update. ``KEEPS_APART`` takes a fix that has a range to spare for its own test."""
    step_s, own.time_s = min(abs(state.time_s - own.time_s), 1.0), state.time_s
    if not fix.has_position:
        return AGREES
    frame, p = quaternion(fix.ned_to_ecef), covariance[0]
    arm, swing = point_offset(state, vector(model.lever_arm_m))
    apart_m = subtract(vector(fix.position_ecef_m), add(vector(state.position_ecef_m), arm))
    apart_m_s = subtract(vector(fix.velocity_ecef_m_s), add(vector(state.velocity_ecef_m_s), swing))
    store(own.apart_m, apart_m)
    store(own.apart_m_s, apart_m_s if fix.has_velocity else (0.0, 0.0, 0.0))

    far = _square(apart_m, p, POSITION, frame, fix.ranges, quality.ranges.inflation)
    slow = model.correlated_m**2 / (model.correlated_m**2 + model.noise_m**2)
    fast = 0.0
    if fix.has_velocity:
        fast = _square(apart_m_s, p, VELOCITY, frame, fix.rates, quality.rates.inflation)
    if quality.ranges.freedom > 0:
        allowance = _ALLOWANCE + slow * (_SLOW_ALLOWANCE - _ALLOWANCE)
        own.sums[0] = max(own.sums[0] + step_s * min(far - allowance, _LARGEST_STEP), 0.0)
        own.sums[1] = max(own.sums[1] + step_s * min(fast - _ALLOWANCE, _LARGEST_STEP), 0.0)

    apart = max(far, fast) > _APART_SQUARE
    # If the ranges fit each other and yet their innovations are too large, the filter is the cause.
    sound = (
        quality.ranges.freedom > 0
        and max(quality.ranges.inflation, quality.rates.inflation) < _SOUND
    )
    excess = max(verdict.excess[0], verdict.excess[1]) if sound else 0.0
    own.misfit_s = own.misfit_s + step_s if is_excessive(excess) else 0.0
    untried = not own.has_agreed and not own.was_tried  # so that there is no past to defend
    own.was_tried = 1
    if not own.has_agreed or not (apart or own.sums[0] or own.sums[1] or own.misfit_s):
        own.has_agreed, own.agreed_s = 1, state.time_s
        store(own.velocity_ecef_m_s, vector(state.velocity_ecef_m_s))
        for index in range(NAVIGATION_STATES):
            own.total_correction[index] = state.total_correction[index]
        for index in range(state.inertial_count):
            own.estimate[index] = state.estimate[index]
    lasting = max(own.sums[0], own.sums[1]) > _THRESHOLD or own.misfit_s > _LONGEST_MISFIT_S
    if lasting or (untried and sound and max(far, fast) > _SLOW_ALLOWANCE):
        own.sums[0] = own.sums[1] = own.misfit_s = 0.0
        return KEEPS_APART
    return IS_APART if apart else AGREES


@formula
def _square(
    apart_ecef: Vector, p: Floats, first: int, frame: Quaternion, problem: Record, inflation: float
) -> float:
    """In the sum of both covariances, which is too large if their errors are correlated."""
    x = _summed(0, p, first, frame, problem, inflation)
    y = _summed(1, p, first, frame, problem, inflation)
    z = _summed(2, p, first, frame, problem, inflation)
    square = dot(apart_ecef, transform(inverse_columns((x, y, z)), apart_ecef))
    return square if math.isfinite(square) else 0.0


@formula
def _summed(
    k: int, p: Floats, first: int, frame: Quaternion, problem: Record, inflation: float
) -> Vector:
    of_the_fix = rotate(frame, transform(problem.covariance_ned, rotate(inverse(frame), axis(k))))
    trace = p[first, first] + p[first + 1, first + 1] + p[first + 2, first + 2]
    own = add_scaled(vector(p[first + k], first), second_order_share(p) * trace / 3.0, axis(k))
    return add_scaled(own, inflation, of_the_fix)
