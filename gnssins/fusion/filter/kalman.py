"""The Kalman steps, compiled.

``errors`` has shape (members, capacity) and ``covariance`` (members, capacity, capacity). Member 0
is the navigation filter. The others are sub-filters that share its strapdown, and ``omitted``
says what each does without: see ``members``.
"""

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.jit import formula, inner_kernel, kernel
from gnssins.fusion.filter.members import NOBODY, omits
from gnssins.fusion.filter.states import (
    ATTITUDE,
    MAX_STATES,
    NAVIGATION_STATES,
    NO_RATE,
    POSITION,
    VELOCITY,
)
from gnssins.geo.earth import SEMI_MAJOR_AXIS_M
from gnssins.geo.vectors import Vector

# What a row measures.
RANGE, RATE, OTHER = range(3)

SATELLITE_DISTANCE_M, _SATELLITE_SPEED_M_S = 2e7, 4e3
_FAR_SIGMAS = 4.0
_LASTING = 100.0  # an error that is the same at every epoch, as the white noise that does as much

# One scalar measurement. The update leaves the navigation filter's gain and innovation in it.
ROW = np.dtype(
    [
        ("kind", np.int64),
        ("satellite", np.int64),  # zero if there is none
        ("used", np.int64),
        ("residual", np.float64),  # measured minus predicted from the estimate
        ("variance", np.float64),
        ("added", np.float64),  # the part of that which only lowers its weight
        ("jacobian", np.float64, MAX_STATES),
        ("innovation", np.float64),
        ("innovation_variance", np.float64),
        ("gain", np.float64, MAX_STATES),
    ]
)


@formula
def takes_row(row: Record, omitted: int) -> bool:
    return row["used"] != 0 and (omitted == NOBODY or not omits(omitted, row["satellite"]))


@formula
def curvature_variances(errors: Floats) -> tuple[float, float]:
    """What a member must add to a range and to a Doppler, which are linearized away from it."""
    far_m2, fast_m2_s2 = 0.0, 0.0
    for k in range(3):
        far_m2 += errors[POSITION + k] ** 2
        fast_m2_s2 += errors[VELOCITY + k] ** 2
    turned = far_m2 / SATELLITE_DISTANCE_M**2
    of_rate = turned * (fast_m2_s2 + turned * _SATELLITE_SPEED_M_S**2)
    return _LASTING * turned * far_m2 / 4.0, _LASTING * of_rate


@formula
def second_order_share(p: Floats) -> float:
    """The part of each error's variance that its correlations know nothing of.

    The transition leaves out the products of the errors with the angles, that of the position as
    seen from the Earth's centre among them.
    """
    angles_rad2 = 0.0
    for k in range(3):
        far_rad2 = p[POSITION + k, POSITION + k] / SEMI_MAJOR_AXIS_M**2
        angles_rad2 += p[ATTITUDE + k, ATTITUDE + k] + _FAR_SIGMAS**2 * far_rad2
    return min(angles_rad2, 1.0)


@formula
def open_row(row: Record, kind: int, satellite: int, count: int) -> None:
    """Start a row with a Jacobian of zeros."""
    row.kind, row.satellite, row.used, row.added = kind, satellite, 1, 0.0
    for index in range(count):
        row.jacobian[index] = 0.0


@formula
def predicted(row: Record, errors: Floats, count: int) -> float:
    """The part of a residual that an error vector explains."""
    total = 0.0
    for index in range(count):
        total += row.jacobian[index] * errors[index]
    return total


@formula
def predicted_variance(row: Record, covariance: Floats, first: int, last: int) -> float:
    """``h P h'`` over the states from ``first`` up to ``last``."""
    total = 0.0
    for i in range(first, last):
        if row.jacobian[i] != 0.0:
            for j in range(first, last):
                total += row.jacobian[i] * covariance[i, j] * row.jacobian[j]
    return total


@formula
def variance_along(covariance: Floats, first: int, direction: Vector) -> float:
    """The variance of three states from ``first`` on, projected on a direction."""
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += direction[i] * covariance[first + i, first + j] * direction[j]
    return max(total, 0.0)


@formula
def apply_transition(step: Record, matrix: Floats, columns: int, scratch: Floats) -> None:
    """``matrix = transition @ matrix`` on the first columns, making use of the zeros."""
    for i in range(NAVIGATION_STATES):
        moved = scratch[i]
        for column in range(columns):
            moved[column] = 0.0
        for k in range(step.inertial_count):
            factor, source = step.transition[k, i], matrix[k]
            if factor != 0.0:
                for column in range(columns):
                    moved[column] += factor * source[column]
    for i in range(step.count):
        target = matrix[i]
        if i < NAVIGATION_STATES:
            for column in range(columns):
                target[column] = scratch[i, column]
        elif step.decay[i] != 1.0:
            for column in range(columns):
                target[column] *= step.decay[i]
    for i in range(step.inertial_count, step.count):
        if step.rate[i] != NO_RATE:
            target, source = matrix[i], matrix[step.rate[i]]
            for column in range(columns):
                target[column] += step.interval_s * source[column]


@formula
def _move_errors(step: Record, x: Floats, moved: Floats) -> None:
    """``apply_transition`` for one vector."""
    for i in range(NAVIGATION_STATES):
        moved[i] = 0.0
        for k in range(step.inertial_count):
            moved[i] += step.transition[k, i] * x[k]
    for i in range(step.count):
        x[i] = moved[i] if i < NAVIGATION_STATES else step.decay[i] * x[i]
    for i in range(step.inertial_count, step.count):
        if step.rate[i] != NO_RATE:
            x[i] += step.interval_s * x[step.rate[i]]


@kernel
def predict(step: Record, errors: Floats, covariance: Floats, scratch: Floats) -> None:
    """``x = F x`` and ``P = F P F' + Q`` for every member."""
    count = step.count
    for member in range(len(errors)):
        p = covariance[member]
        if member > 0:  # the navigation filter's errors were fed back, and are zero
            _move_errors(step, errors[member], scratch[0])
        apply_transition(step, p, count, scratch)
        for i in range(count):
            for j in range(i):
                p[i, j], p[j, i] = p[j, i], p[i, j]
        apply_transition(step, p, count, scratch)

        for i in range(NAVIGATION_STATES):
            for j in range(i, step.inertial_count):
                p[i, j] += step.navigation_noise[i, j]
        for i in range(step.inertial_count, count):
            if step.rate[i] != NO_RATE:
                p[min(i, step.rate[i]), max(i, step.rate[i])] += step.rate_covariance[i]
        for i in range(count):
            if i >= NAVIGATION_STATES:
                p[i, i] += step.variance[i]
            for j in range(i):
                p[i, j] = p[j, i]


@kernel
def update(
    rows: Records,
    state: Record,
    errors: Floats,
    covariance: Floats,
    omitted: Ints,
    notes: Records,
    gains: Floats,
    scratch: Floats,
) -> None:
    """Take in the rows one after another, in every member.

    The covariance follows Joseph's form, which stays positive for any gain ``k``. Written as
    ``P - k v' - v k'`` with ``v = P h' - s k / 2`` it costs one pass and is exactly symmetric.
    Unless ``gains`` is empty, it takes each member's gain for each row.
    """
    count, gain, spread = state.count, scratch[0], scratch[1]
    for member in range(len(errors)):
        x, p, note = errors[member], covariance[member], notes[member]
        curvatures = curvature_variances(x) if member else (0.0, 0.0)
        note.square, note.rows = 0.0, 0
        for index in range(len(rows)):
            row = rows[index]
            if not takes_row(row, omitted[member]):
                continue
            for j in range(count):
                spread[j] = 0.0
            innovation = row.residual
            for i in range(count):
                factor, source = row.jacobian[i], p[i]
                if factor != 0.0:
                    innovation -= factor * x[i]
                    for j in range(count):
                        spread[j] += factor * source[j]
            variance = row.variance + max(predicted(row, spread, count), 0.0)
            if row.satellite:
                variance += curvatures[0] if row.kind == RANGE else curvatures[1]
                note.square += innovation**2 / max(variance - row.added, 1e-12 * variance)
                note.rows += 1

            for j in range(count):
                gain[j] = spread[j] / variance
                spread[j] -= 0.5 * variance * gain[j]
                x[j] += gain[j] * innovation
            for i in range(count):
                k, v, target = gain[i], spread[i], p[i]
                for j in range(count):
                    target[j] -= k * spread[j] + v * gain[j]

            if len(gains):
                for j in range(count):
                    gains[member, index, j] = gain[j]
            if member == 0:
                row.innovation, row.innovation_variance = innovation, variance
                for j in range(count):
                    row.gain[j] = gain[j]


@kernel
def apply_gains(rows: Records, state: Record, changed: int, p: Floats, scratch: Floats) -> None:
    """``P = (I - K H) P (I - K H)' + K R K'`` for gains in the rows that are not Kalman's.

    Only the first ``changed`` states, at most nine, have a gain.
    """
    count, keep, kept = state.count, scratch[:NAVIGATION_STATES], scratch[NAVIGATION_STATES:]
    for i in range(changed):
        for j in range(count):
            keep[i, j], kept[i, j] = 1.0 * (i == j), 0.0
        for index in range(len(rows)):
            for j in range(count):
                keep[i, j] -= rows[index].gain[i] * rows[index].jacobian[j]
        for k in range(count):
            for j in range(count):
                kept[i, j] += keep[i, k] * p[k, j]
    for i in range(changed):
        for j in range(i, count):
            total = kept[i, j]
            if j < changed:
                total = 0.0
                for k in range(count):
                    total += kept[i, k] * keep[j, k]
                for index in range(len(rows)):
                    total += rows[index].gain[i] * rows[index].variance * rows[index].gain[j]
            p[i, j] = p[j, i] = total


@kernel
def innovations(
    rows: Records,
    chosen: Ints,
    count: int,
    errors: Floats,
    p: Floats,
    found: Floats,
    shared: Floats,
) -> None:
    """``found`` takes the covariance of some rows' innovations, and in one more line those."""
    last = len(chosen)
    for a in range(last):
        row, spread = rows[chosen[a]], shared[a]
        found[last, a] = row.residual - predicted(row, errors, count)
        for i in range(count):
            factor, source = row.jacobian[i], p[i]
            if factor != 0.0:
                for j in range(count):
                    spread[j] += factor * source[j]
    for a in range(last):
        row, line = rows[chosen[a]], found[a]
        for i in range(count):
            if row.jacobian[i] != 0.0:
                for b in range(a + 1):
                    line[b] += row.jacobian[i] * shared[b, i]
        line[a] += row.variance
        for b in range(a):
            found[b, a] = line[b]


@inner_kernel
def invert(matrix: Floats) -> None:
    """In place, by Gauss and Jordan. A positive definite matrix needs no choice of pivots."""
    count = len(matrix)
    for k in range(count):
        pivot, factor = matrix[k], 1.0 / matrix[k, k]
        pivot[k] = 1.0
        for j in range(count):
            pivot[j] *= factor
        for i in range(count):
            if i != k:
                line, factor = matrix[i], matrix[i, k]
                line[k] = 0.0
                for j in range(count):
                    line[j] -= factor * pivot[j]
