"""Snapshot protection levels for the least-squares fix."""

import math

import numpy as np

from gnssins._base.arrays import Floats, Record, Records
from gnssins._base.jit import formula, kernel
from gnssins.geo._vectors import ZERO, add_scaled, cross, dot
from gnssins.gnss._satellites import MAX_SATELLITES, SYSTEM_COUNT, system_index
from gnssins.gnss._settings import RANGE_NOISE_FLOOR_M, GnssErrors
from gnssins.gnss._sight import BARO
from gnssins.integrity._separation import (
    MODE,
    monitored_share,
    protection_level,
    several_faults,
    tail_quantile,
)
from gnssins.integrity._settings import ProtectionSettings, false_alert_budgets, risk_budgets

_ASSUMPTIONS = np.dtype(
    [
        ("risk", np.float64, 2),  # horizontal and vertical, as the next
        ("false_alert", np.float64, 2),
        ("satellite_prior", np.float64),
        ("constellation_prior", np.float64),
        ("nominal_bias_m", np.float64),
        ("accuracy_margin_m2", np.float64),
        ("common_clock", np.int64),
    ]
)
_LEAST_DETERMINANT = 1e-14
# A mode that leaves the solution as it is has a threshold of zero, and a separation of rounding.
_ROUNDING_M = 1e-4
_DOWN = 2


class SnapshotProtection:
    """Bounds the error of the weighted least-squares fix of one epoch. It keeps no state.

    Args:
        settings: The priors and budgets.
        gnss: Tells whether the systems' time offsets are known.
        accuracy_margin_m2: How far a range's usual variance lies below the bound on it in the
            sights. The thresholds rest on the former and the levels on the latter.
    """

    def __init__(
        self, settings: ProtectionSettings, gnss: GnssErrors, accuracy_margin_m2: float = 0.0
    ) -> None:
        assumptions = (
            risk_budgets(settings),
            false_alert_budgets(settings),
            settings.satellite_fault_probability,
            settings.constellation_fault_probability,
            settings.nominal_bias_m,
            accuracy_margin_m2,
            gnss.system_offset_m == 0,
        )
        self._assumptions = np.array([assumptions], _ASSUMPTIONS)
        self._modes = np.zeros((3, 2 + MAX_SATELLITES + SYSTEM_COUNT), MODE)
        self._weights = np.zeros((2, MAX_SATELLITES + 1))
        self._solutions = np.zeros((2, 3, MAX_SATELLITES + 1))

    def levels(self, sights: Records) -> tuple[float, float, bool]:
        """The horizontal and the vertical level in metres, and whether a fault was detected.

        Only the used satellites of the ``SIGHT`` array count. A level is infinite where no bound
        exists, and holds only while no fault is detected.
        """
        return _levels(sights, self._assumptions, self._modes, self._weights, self._solutions)


@formula
def _solve(sights: Records, weights: Floats, common_clock: int, solution: Floats) -> bool:
    """Fill the (3, n) matrix that maps ranges to north, east and down. False if it is singular."""
    count = len(sights)
    # Taking each system's weighted mean direction from its rows eliminates its clock.
    for system in range(1 if common_clock else SYSTEM_COUNT):
        for axis in range(3):
            total, moment = 0.0, 0.0
            for i in range(count):
                if weights[i] > 0.0 and (
                    common_clock or system_index(sights[i].satellite) == system
                ):
                    total += weights[i]
                    moment += weights[i] * sights[i].direction_ned[axis]
            if total == 0.0:
                break
            for i in range(count):
                if common_clock or system_index(sights[i].satellite) == system:
                    solution[axis, i] = moment / total - sights[i].direction_ned[axis]
    total, north, east, down = 0.0, ZERO, ZERO, ZERO  # the rows of the normal matrix
    for i in range(count):
        if weights[i] > 0.0:
            row = solution[0, i], solution[1, i], solution[2, i]
            total += weights[i]
            north = add_scaled(north, weights[i] * row[0], row)
            east = add_scaled(east, weights[i] * row[1], row)
            down = add_scaled(down, weights[i] * row[2], row)
    adjugate = cross(east, down), cross(down, north), cross(north, east)
    determinant = dot(north, adjugate[0])
    if not determinant > _LEAST_DETERMINANT * total * total * total:
        return False
    for i in range(count):
        row = (solution[0, i], solution[1, i], solution[2, i]) if weights[i] > 0.0 else ZERO
        for axis in range(3):
            solution[axis, i] = dot(adjugate[axis], row) * weights[i] / determinant
    return True


@formula
def _mode_prior(sights: Records, weights: Floats, hypothesis: int, assumptions: Record) -> float:
    """Put into ``weights[1]`` what is left under a hypothesis: none, a row, or after them a system.

    Returns its prior, which is 0 if it concerns no satellite in use.
    """
    count = len(sights)
    prior = 0.0
    for i in range(count):
        faulty = i == hypothesis or system_index(sights[i].satellite) == hypothesis - count
        weights[1, i] = 0.0 if faulty else weights[0, i]
        if faulty and weights[0, i] > 0.0:
            single = hypothesis < count
            prior = assumptions.satellite_prior if single else assumptions.constellation_prior
    return prior


@kernel
def _levels(
    sights: Records, constants: Records, modes: Records, weights: Floats, solutions: Floats
) -> tuple[float, float, bool]:
    assumptions, count = constants[0], len(sights)
    if count > MAX_SATELLITES + 1:
        return math.inf, math.inf, False
    for i in range(count):
        sight = sights[i]
        noise_m = max(sight.noise_m, RANGE_NOISE_FLOOR_M)
        usable = sight.used and sight.satellite != BARO and math.isfinite(sight.range_residual_m)
        weights[0, i] = 1.0 / (noise_m * noise_m + sight.correlated_m**2) if usable else 0.0
    expected, squares, faults = 0.0, 0.0, 0
    for hypothesis in range(count + SYSTEM_COUNT):
        prior = _mode_prior(sights, weights, hypothesis, assumptions)
        expected, squares, faults = expected + prior, squares + prior * prior, faults + (prior > 0)
    unmonitored = several_faults(expected, squares)
    horizontal_k = tail_quantile(assumptions.false_alert[0] / (4 * max(faults, 1)))
    vertical_k = tail_quantile(assumptions.false_alert[1] / (2 * max(faults, 1)))

    filled, detected = 0, False
    for hypothesis in range(-1, count + SYSTEM_COUNT):
        fault_free = hypothesis < 0
        prior = _mode_prior(sights, weights, hypothesis, assumptions)
        if prior == 0.0 and not fault_free:
            continue
        own = 0 if fault_free else 1
        if not _solve(sights, weights[own], assumptions.common_clock, solutions[own]):
            if fault_free:
                return math.inf, math.inf, False
            unmonitored += prior
            continue
        for axis in range(3):
            variance_m2, spread_m2, bias, separation_m = 0.0, 0.0, 0.0, 0.0
            for i in range(count):
                if weights[0, i] > 0.0:
                    gain = solutions[own, axis, i]
                    change = gain - solutions[0, axis, i]
                    variance_m2 += gain * gain / weights[0, i]
                    usual_m2 = 1.0 / weights[0, i] - assumptions.accuracy_margin_m2
                    spread_m2 += change * change * usual_m2
                    bias += abs(gain)
                    separation_m += change * sights[i].range_residual_m
            threshold_m = (vertical_k if axis == _DOWN else horizontal_k) * math.sqrt(spread_m2)
            detected |= abs(separation_m) > threshold_m + _ROUNDING_M
            mode = modes[axis, filled]
            mode.prior = 2.0 if fault_free else prior
            mode.sigma_m = math.sqrt(variance_m2)
            mode.offset_m = threshold_m + _ROUNDING_M + bias * assumptions.nominal_bias_m
        filled += 1
    risk = assumptions.risk
    share = monitored_share(unmonitored, risk[0] + risk[1])
    north_m = protection_level(modes[0, :filled], 0.5 * share * risk[0])
    east_m = protection_level(modes[1, :filled], 0.5 * share * risk[0])
    down_m = protection_level(modes[_DOWN, :filled], share * risk[1])
    return math.sqrt(north_m * north_m + east_m * east_m), down_m, detected
