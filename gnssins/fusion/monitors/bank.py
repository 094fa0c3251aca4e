"""The bank of sub-filters, each without one satellite, and the protection levels that it gives.

If a satellite is faulty, the sub-filter without it is not. The solution's error is then at most
its distance from that sub-filter plus the sub-filter's own error, whatever the fault's shape.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.errors import InputError
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import variance_along, whole_system
from gnssins.fusion.filter.states import ATTITUDE, POSITION
from gnssins.geo.earth import local_frame
from gnssins.geo.rotations import quaternion, rotate
from gnssins.geo.vectors import Vector, axis, cross, dot, subtract, vector
from gnssins.gnss.satellites import NUMBER_LIMIT
from gnssins.integrity.levels.separation import (
    MODE,
    monitored_share,
    protection_level,
    several_faults,
    tail_quantile,
)
from gnssins.integrity.settings import (
    ProtectionSettings,
    alert_limits_m,
    false_alert_budgets,
    risk_budgets,
)

# Each pair is horizontal, then vertical.
_ASSUMPTIONS = np.dtype(
    [
        ("risk", np.float64, 2),
        ("false_alert", np.float64, 2),
        ("limit_m", np.float64, 2),
        ("satellite_prior", np.float64),
        ("constellation_prior", np.float64),
        ("offset_m", np.float64, 3),  # from the point that is bounded to the IMU
    ]
)

# A satellite no longer matters once doing without it moves no inertial state by this many sigmas,
# neither in fact nor in expectation.
_NO_INFLUENCE_SIGMA = 0.1
_LEAST_SIGMA_M = 1e-3


class Bank:
    """Manages the members of a ``Filter`` beyond the first. All of its state lies in the filter."""

    def __init__(self, kalman: Filter, protection: ProtectionSettings, offset_m: Vector) -> None:
        if protection.nominal_bias_m:
            raise InputError("protection.nominal_bias_m: only the gnss solution can allow for it")
        self._kalman = kalman
        limits = (
            risk_budgets(protection),
            false_alert_budgets(protection),
            alert_limits_m(protection),
        )
        priors = protection.satellite_fault_probability, protection.constellation_fault_probability
        self._assumptions = np.array([(*limits, *priors, offset_m)], _ASSUMPTIONS)[0]
        self._modes = np.zeros(NUMBER_LIMIT, MODE)

    def add(self, satellites: list[int]) -> None:
        """Branch off a sub-filter for each satellite and each new system, before its first use."""
        kalman, omitted = self._kalman, satellites
        if self._assumptions["constellation_prior"]:
            omitted = omitted + sorted(set(map(whole_system, satellites)) - set(kalman.omitted))
        kalman.add_members(omitted)

    def remove(self, satellite: int) -> None:
        self._kalman.keep_members(np.flatnonzero(self._kalman.omitted != satellite).tolist())

    def has_influence(self, satellite: int) -> bool:
        """Whether a satellite that is no longer used still shows in the inertial states."""
        kalman = self._kalman
        member, states = kalman.omitted.tolist().index(satellite), kalman.inertial
        own, without = (kalman.covariance[index].diagonal()[states] for index in (0, member))
        separation = kalman.errors[member, states] - kalman.errors[0, states]
        return bool(np.any(np.maximum(without - own, separation**2) > _NO_INFLUENCE_SIGMA**2 * own))

    def continue_without(self, satellite: int, sure: bool) -> None:
        """Go on from the member that never used the satellite, if the filter ever did.

        If the satellite is surely the faulty one, the members that used it start afresh from there.
        Otherwise they stay, as one of them may be the only healthy one.
        """
        kalman = self._kalman
        replaced = np.flatnonzero(kalman.omitted != whole_system(satellite)) if sure else [0]
        for member in np.flatnonzero(kalman.omitted == satellite):
            kalman.go_on_from(int(member), list(replaced))

    def bound(self, status: Record) -> float:
        """Set the levels and the alert; return the largest separation over its threshold."""
        kalman = self._kalman
        members = kalman.errors, kalman.covariance, kalman.omitted
        return _bound(kalman.state, *members, self._assumptions, self._modes, status)


@formula
def _variance_m2(covariance: Floats, by_position: Vector, by_attitude: Vector) -> float:
    shared = 0.0
    for i in range(3):
        shared += by_position[i] * dot(vector(covariance[POSITION + i], ATTITUDE), by_attitude)
    turning = variance_along(covariance, ATTITUDE, by_attitude)
    return max(variance_along(covariance, POSITION, by_position) + 2.0 * shared + turning, 0.0)


@kernel
def _bound(
    state: Record,
    errors: Floats,
    covariance: Floats,
    omitted: Ints,
    assumptions: Record,
    modes: Records,
    status: Record,
) -> float:
    members, expected, squares = len(errors), 0.0, 0.0
    faults, modes[0].prior = members - 1, 2.0
    for member in range(1, members):
        single = omitted[member] > 0
        prior = assumptions.satellite_prior if single else assumptions.constellation_prior
        modes[member].prior, expected, squares = prior, expected + prior, squares + prior**2
    unmonitored = several_faults(expected, squares)
    arm = rotate(quaternion(state.body_to_ecef), vector(assumptions.offset_m))
    share = monitored_share(unmonitored, assumptions.risk[0] + assumptions.risk[1])
    frame = local_frame(vector(state.position_ecef_m))
    horizontal_m2, vertical_m, largest = 0.0, 0.0, 0.0
    for k in range(3):
        direction, vertical = rotate(frame, axis(k)), int(k == 2)
        axes = 2 - vertical  # that share a budget
        sigmas = tail_quantile(assumptions.false_alert[vertical] / (2 * axes * max(faults, 1)))
        by_attitude = cross(direction, arm)
        own_m2 = _variance_m2(covariance[0], direction, by_attitude)
        unseen_m = 0.0
        for member in range(members):
            variance_m2 = _variance_m2(covariance[member], direction, by_attitude)
            apart = subtract(vector(errors[member], POSITION), vector(errors[0], POSITION))
            turned = subtract(vector(errors[member], ATTITUDE), vector(errors[0], ATTITUDE))
            separation_m = abs(dot(direction, apart) + dot(by_attitude, turned))
            # The filter is optimal, so a separation's variance is the difference of the two.
            threshold_m = sigmas * math.sqrt(max(variance_m2 - own_m2, 0.0)) + _LEAST_SIGMA_M
            largest = max(largest, separation_m / threshold_m)
            mode = modes[member]
            mode.sigma_m = max(math.sqrt(variance_m2), _LEAST_SIGMA_M)
            # The larger of the two keeps the bound while a detected fault is yet to be isolated.
            mode.offset_m = max(threshold_m, separation_m)
            unseen_m = max(unseen_m, mode.offset_m)
        # With a risk above the priors the solver would disregard even a fault that is in view.
        level_m = protection_level(modes[:members], share * assumptions.risk[vertical] / axes)
        level_m = max(level_m, unseen_m)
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
