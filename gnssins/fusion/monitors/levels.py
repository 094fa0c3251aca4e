"""The protection levels that a bank of sub-filters gives.

Whatever is faulty, the sub-filter without it is not. The solution's error is then at most its
distance from that sub-filter plus the sub-filter's own error, whatever the fault's shape, and
whichever member the solution has gone on from.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records, new_record
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.kalman import variance_along
from gnssins.fusion.filter.members import EVERY_SYSTEM, system_mask
from gnssins.fusion.filter.states import ATTITUDE, POSITION
from gnssins.geo.earth import local_frame
from gnssins.geo.rotations import quaternion, rotate
from gnssins.geo.vectors import Vector, axis, cross, dot, subtract, vector
from gnssins.gnss.satellites import system_index
from gnssins.integrity.levels.budgets import BUDGETS, budgets_of
from gnssins.integrity.levels.priors import (
    PRIORS,
    add_prior,
    clear_priors,
    cover_pairs,
    is_one_system,
    monitored_share,
    weigh_pairs,
)
from gnssins.integrity.levels.separation import protection_level, tail_quantile
from gnssins.integrity.settings import ProtectionSettings, alert_limits_m

_ASSUMPTIONS = np.dtype(
    [
        ("budgets", BUDGETS),
        ("limit_m", np.float64, 2),  # horizontal and vertical
        ("offset_m", np.float64, 3),  # from the point that is bounded to the IMU
        ("priors", PRIORS),
    ]
)
_LEAST_SIGMA_M, _LEAST_PRIOR = 1e-3, 1e-300
_EITHER_SIDE = 2.0  # the weight of a mode that is certain, and whose error may have either sign


def new_assumptions(protection: ProtectionSettings, offset_m: Vector) -> Record:
    assumptions = new_record(_ASSUMPTIONS)
    assumptions["budgets"], assumptions["offset_m"] = budgets_of(protection), offset_m
    assumptions["limit_m"] = alert_limits_m(protection)
    return assumptions


@kernel
def bound(
    state: Record,
    errors: Floats,
    covariance: Floats,
    omitted: Ints,
    notes: Records,
    biases: Floats,
    alarmed: bool,
    assumptions: Record,
    modes: Records,
    status: Record,
) -> float:
    """Set the levels and the alert; return the largest separation over its threshold."""
    budgets, members = assumptions.budgets, len(errors)
    faults = _weigh_modes(omitted, notes, assumptions, modes)
    share = monitored_share(assumptions.priors, budgets)
    for member in range(members):
        if notes[member].spoilt and modes[0, member].prior > 0.0:
            share = 0.0
    arm = rotate(quaternion(state.body_to_ecef), vector(assumptions.offset_m))
    frame = local_frame(vector(state.position_ecef_m))
    largest = 0.0
    for k in range(3):
        direction, vertical = rotate(frame, axis(k)), int(k == 2)
        sigmas = tail_quantile(
            budgets.false_alert[vertical] / (2 * (2 - vertical) * max(faults, 1))
        )
        by_attitude = cross(direction, arm)
        own_m2 = _variance_m2(covariance[0], direction, by_attitude)
        for member in range(members):
            mode = modes[k, member]
            mode.prior, mode.offset_m = modes[0, member].prior, 0.0
            if mode.prior == 0.0:
                mode.sigma_m = _LEAST_SIGMA_M
                continue
            variance_m2 = _variance_m2(covariance[member], direction, by_attitude)
            apart = subtract(vector(errors[member], POSITION), vector(errors[0], POSITION))
            turned = subtract(vector(errors[member], ATTITUDE), vector(errors[0], ATTITUDE))
            mode.offset_m = abs(dot(direction, apart) + dot(by_attitude, turned))
            mode.sigma_m = max(math.sqrt(variance_m2), _LEAST_SIGMA_M)
            if omitted[member] != EVERY_SYSTEM:
                # An optimal filter's separation has the difference of the two variances.
                threshold_m = sigmas * math.sqrt(max(variance_m2 - own_m2, 0.0)) + _LEAST_SIGMA_M
                if not notes[member].rival:
                    largest = max(largest, mode.offset_m / threshold_m)
                mode.offset_m = max(threshold_m, mode.offset_m)
            if len(biases):
                mode.offset_m += budgets.nominal_bias_m * _reach(
                    biases[member], direction, by_attitude
                )

    horizontal_m2 = vertical_m = 0.0
    for k in range(3):
        vertical, unseen_m = int(k == 2), 0.0
        for member in range(members):
            mode, note = modes[k, member], notes[member]
            unseen_m = max(unseen_m, mode.offset_m)
            # A fault that has been detected is certain, and may be any that is not refuted.
            if (
                mode.prior > 0.0
                and (alarmed or largest > 1.0 or note.rival)
                and not note.refuted_epochs
            ):
                mode.prior = max(mode.prior, 1.0)
        budget = share * budgets.risk[vertical] / (2 - vertical)
        # With a risk above the priors the solver would disregard even a fault that is in view.
        level_m = max(protection_level(modes[k, :members], budget), unseen_m)
        if vertical:
            vertical_m = level_m
        else:
            horizontal_m2 += level_m**2
    status.horizontal_protection_m = math.sqrt(horizontal_m2)
    status.vertical_protection_m = vertical_m
    status.alert = (
        horizontal_m2 > assumptions.limit_m[0] ** 2 or vertical_m > assumptions.limit_m[1]
    )
    return largest


@formula
def _weigh_modes(omitted: Ints, notes: Records, assumptions: Record, modes: Records) -> int:
    """Give the first axis' modes their priors; return how many stand for faults of satellites."""
    budgets, priors, faults, spoofed = assumptions.budgets, assumptions.priors, 0, False
    clear_priors(priors)
    modes[0, 0].prior = _EITHER_SIDE
    for member in range(1, len(omitted)):
        mode, mask = modes[0, member], system_mask(omitted[member])
        mode.prior = 0.0
        if omitted[member] > 0:
            mode.prior = budgets.satellite_prior
            add_prior(priors, 1 << system_index(omitted[member]), mode.prior)
        elif is_one_system(mask):
            mode.prior = budgets.constellation_prior
            add_prior(priors, mask, mode.prior)
    weigh_pairs(priors, budgets)
    for member in range(1, len(omitted)):
        mode = modes[0, member]
        if omitted[member] == EVERY_SYSTEM:
            # The oldest is free of any spoofing that began within the window. That has no prior.
            if not spoofed and not notes[member].role:
                mode.prior, spoofed = _EITHER_SIDE, True
            continue
        if omitted[member] < 0:
            mode.prior += cover_pairs(priors, system_mask(omitted[member]))
        else:  # it counts even with no prior, as a fault that is in view must be covered
            mode.prior = max(mode.prior, _LEAST_PRIOR)
        faults += mode.prior > 0.0
    return faults


@formula
def _variance_m2(covariance: Floats, by_position: Vector, by_attitude: Vector) -> float:
    shared = 0.0
    for i in range(3):
        shared += by_position[i] * dot(vector(covariance[POSITION + i], ATTITUDE), by_attitude)
    turning = variance_along(covariance, ATTITUDE, by_attitude)
    return max(variance_along(covariance, POSITION, by_position) + 2.0 * shared + turning, 0.0)


@formula
def _reach(responses: Floats, by_position: Vector, by_attitude: Vector) -> float:
    """The error that biases of 1 m cause if each has the worst sign."""
    total = 0.0
    for k in range(responses.shape[1]):
        own = 0.0
        for i in range(3):
            own += by_position[i] * responses[POSITION + i, k]
            own += by_attitude[i] * responses[ATTITUDE + i, k]
        total += abs(own)
    return total
