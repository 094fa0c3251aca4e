"""The bank of sub-filters, each without one satellite, and the protection levels that it gives.

If a satellite is faulty, the sub-filter without it is not. The solution's error is then at most
its distance from that sub-filter plus the sub-filter's own error, whatever the fault's shape.
"""

import math
from collections.abc import Sequence

import numpy as np

from gnssins._base.arrays import Floats, Record, Records
from gnssins._base.jit import kernel
from gnssins.fusion._filter import Filter
from gnssins.fusion._output import variance_along
from gnssins.fusion._state import MAX_STATES, POSITION
from gnssins.geo._earth import local_frame
from gnssins.geo._rotations import rotate
from gnssins.geo._vectors import axis, dot, subtract, vector
from gnssins.integrity._separation import (
    MODE,
    monitored_share,
    protection_level,
    several_faults,
    tail_quantile,
)
from gnssins.integrity._settings import (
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
        ("prior", np.float64),
    ]
)

# A satellite no longer matters once doing without it moves no inertial state by this many sigmas,
# neither in fact nor in expectation.
_NO_INFLUENCE_SIGMA = 0.1
_LEAST_SIGMA_M = 1e-3


class Bank:
    """Manages the members of a ``Filter`` beyond the first. All of its state lies in the filter."""

    def __init__(self, kalman: Filter, protection: ProtectionSettings) -> None:
        self._kalman = kalman
        budgets = risk_budgets(protection), false_alert_budgets(protection)
        rest = alert_limits_m(protection), protection.satellite_fault_probability
        self._assumptions = np.array([(*budgets, *rest)], _ASSUMPTIONS)[0]
        self._modes = np.zeros(MAX_STATES, MODE)

    def add(self, satellites: Sequence[int]) -> None:
        """Branch off a sub-filter for each satellite, before its first use."""
        kalman = self._kalman
        self._select([*range(len(kalman.omitted)), *[0] * len(satellites)])
        kalman.omitted[-len(satellites) :] = satellites

    def remove(self, satellite: int) -> None:
        self._select(np.flatnonzero(self._kalman.omitted != satellite).tolist())

    def has_influence(self, satellite: int) -> bool:
        """Whether a satellite that is no longer used still shows in the inertial states."""
        kalman = self._kalman
        member, states = kalman.omitted.tolist().index(satellite), slice(kalman.state["clock"])
        own, without = (kalman.covariance[index].diagonal()[states] for index in (0, member))
        separation = kalman.errors[member, states] - kalman.errors[0, states]
        return bool(np.any(np.maximum(without - own, separation**2) > _NO_INFLUENCE_SIGMA**2 * own))

    def continue_without(self, satellite: int) -> None:
        """Make every member the one that never used the satellite, if the filter ever did."""
        kalman = self._kalman
        for member in np.flatnonzero(kalman.omitted == satellite):
            kalman.errors[:] = kalman.errors[member]
            kalman.covariance[:] = kalman.covariance[member]

    def bound(self, status: Record) -> float:
        """Set the levels and the alert; return the largest separation over its threshold."""
        kalman = self._kalman
        if len(self._modes) < len(kalman.omitted):
            self._modes = np.zeros(2 * len(kalman.omitted), MODE)
        return _bound(
            kalman.state, kalman.errors, kalman.covariance, self._assumptions, self._modes, status
        )

    def _select(self, members: list[int]) -> None:
        kalman = self._kalman
        kalman.errors, kalman.covariance = kalman.errors[members], kalman.covariance[members]
        kalman.omitted = kalman.omitted[members]


@kernel
def _bound(
    state: Record,
    errors: Floats,
    covariance: Floats,
    assumptions: Record,
    modes: Records,
    status: Record,
) -> float:
    members, prior = len(errors), assumptions.prior
    faults = members - 1
    unmonitored = several_faults(faults * prior, faults * prior**2)
    share = monitored_share(unmonitored, assumptions.risk[0] + assumptions.risk[1])
    frame = local_frame(vector(state.position_ecef_m))
    horizontal_m2, vertical_m, largest = 0.0, 0.0, 0.0
    for k in range(3):
        direction, vertical = rotate(frame, axis(k)), int(k == 2)
        axes = 2 - vertical  # that share a budget
        sigmas = tail_quantile(assumptions.false_alert[vertical] / (2 * axes * max(faults, 1)))
        own_m2 = variance_along(covariance[0], POSITION, direction)
        unseen_m = 0.0
        for member in range(members):
            variance_m2 = variance_along(covariance[member], POSITION, direction)
            apart = subtract(vector(errors[member], POSITION), vector(errors[0], POSITION))
            separation_m = abs(dot(direction, apart))
            # The filter is optimal, so a separation's variance is the difference of the two.
            threshold_m = sigmas * math.sqrt(max(variance_m2 - own_m2, 0.0)) + _LEAST_SIGMA_M
            largest = max(largest, separation_m / threshold_m)
            mode = modes[member]
            mode.prior = prior if member else 2.0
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
