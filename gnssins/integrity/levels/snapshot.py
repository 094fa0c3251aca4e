"""Snapshot protection levels for the least-squares fix."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.gnss.adjustment import ADJUSTMENT, MAX_SIGHTS, adjust, weigh_ranges
from gnssins.gnss.satellites import SYSTEM_COUNT, system_index
from gnssins.gnss.settings import GnssErrors
from gnssins.gnss.sight import BARO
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
from gnssins.integrity.levels.separation import (
    MODE,
    protection_level,
    tail_quantile,
)
from gnssins.integrity.settings import ProtectionSettings

_ASSUMPTIONS = np.dtype(
    [
        ("budgets", BUDGETS),
        ("priors", PRIORS),
        ("accuracy_margin_m2", np.float64),
        ("common_clock", np.int64),
    ]
)
# A mode that leaves the solution as it is has a threshold of zero, and a separation of rounding.
_ROUNDING_M = 1e-4
_DOWN = 2
_MASKS = 2**SYSTEM_COUNT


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
        self._assumptions = np.zeros(1, _ASSUMPTIONS)
        self._assumptions["budgets"] = budgets_of(settings)
        self._assumptions["accuracy_margin_m2"] = accuracy_margin_m2
        self._assumptions["common_clock"] = gnss.system_offset_m == 0
        self._modes = np.zeros((3, 1 + MAX_SIGHTS + _MASKS), MODE)
        self._weights = np.zeros(MAX_SIGHTS + _MASKS)
        self._problems = np.zeros(2, ADJUSTMENT)  # with all sights, and with those of a mode

    def levels(self, sights: Records) -> tuple[float, float, bool]:
        """The horizontal and the vertical level in metres, and whether a fault was detected.

        Only the sights in use count, and the baro is taken to be healthy. A level is infinite where
        no bound exists, and holds only while no fault is detected.
        """
        return _levels(sights, self._assumptions, self._modes, self._problems, self._weights)


@formula
def _pose_mode(sights: Records, hypothesis: int, assumptions: Record, problem: Record) -> int:
    """Weigh what is left under a hypothesis: none, a row, or after them a mask of systems.

    Returns the mask of the systems from which that takes a satellite in use.
    """
    weigh_ranges(sights, assumptions.common_clock != 0, problem)
    count, taken = len(sights), 0
    for i in range(count):
        if sights[i].satellite != BARO and problem.weight[i] > 0.0:
            bit = 1 << system_index(sights[i].satellite)
            if i == hypothesis or (hypothesis > count and (hypothesis - count) & bit):
                problem.weight[i], taken = 0.0, taken | bit
    return taken


@formula
def _weigh_modes(sights: Records, assumptions: Record, problem: Record, weights: Floats) -> int:
    """Write the prior of each hypothesis; return how many have one."""
    budgets, priors, count, faults = assumptions.budgets, assumptions.priors, len(sights), 0
    clear_priors(priors)
    in_use = _pose_mode(sights, count + _MASKS - 1, assumptions, problem)
    weigh_ranges(sights, False, problem)
    for hypothesis in range(count + _MASKS):
        weights[hypothesis], mask = 0.0, hypothesis - count
        if hypothesis < count:
            satellite = sights[hypothesis].satellite
            if satellite != BARO and problem.weight[hypothesis] > 0.0:
                weights[hypothesis], mask = budgets.satellite_prior, 1 << system_index(satellite)
        elif is_one_system(mask) and mask & in_use:
            weights[hypothesis] = budgets.constellation_prior
        if weights[hypothesis] > 0.0:
            add_prior(priors, mask, weights[hypothesis])
    weigh_pairs(priors, budgets)
    for hypothesis in range(count + _MASKS):
        if hypothesis > count:
            weights[hypothesis] += cover_pairs(priors, hypothesis - count)
        faults += weights[hypothesis] > 0.0
    return faults


@kernel
def _levels(
    sights: Records, constants: Records, modes: Records, problems: Records, weights: Floats
) -> tuple[float, float, bool]:
    assumptions, count, whole = constants[0], len(sights), problems[0]
    if count > MAX_SIGHTS:
        return math.inf, math.inf, False
    budgets, faults = assumptions.budgets, _weigh_modes(sights, assumptions, problems[1], weights)
    horizontal_k = tail_quantile(budgets.false_alert[0] / (4 * max(faults, 1)))
    vertical_k = tail_quantile(budgets.false_alert[1] / (2 * max(faults, 1)))

    filled, detected = 0, False
    for hypothesis in range(-1, count + _MASKS):
        fault_free = hypothesis < 0
        own = problems[0 if fault_free else 1]
        prior = 2.0 if fault_free else weights[hypothesis]
        if prior == 0.0:
            continue
        _pose_mode(sights, hypothesis, assumptions, own)
        if not adjust(sights, own)[0]:
            if fault_free:
                return math.inf, math.inf, False
            assumptions.priors.unmonitored += prior
            continue
        for axis in range(3):
            variance_m2, spread_m2, bias, separation_m = 0.0, 0.0, 0.0, 0.0
            for i in range(count):
                if whole.weight[i] > 0.0:
                    gain = own.gain_ned[i, axis]
                    change = gain - whole.gain_ned[i, axis]
                    variance_m2 += gain * gain / whole.weight[i]
                    usual_m2 = 1.0 / whole.weight[i] - assumptions.accuracy_margin_m2
                    spread_m2 += change * change * usual_m2
                    bias += abs(gain)
                    separation_m += change * sights[i].range_residual_m
            threshold_m = (vertical_k if axis == _DOWN else horizontal_k) * math.sqrt(spread_m2)
            detected |= abs(separation_m) > threshold_m + _ROUNDING_M
            mode = modes[axis, filled]
            mode.prior = prior
            mode.sigma_m = math.sqrt(variance_m2)
            mode.offset_m = threshold_m + _ROUNDING_M + bias * budgets.nominal_bias_m
        filled += 1
    risk, share = budgets.risk, monitored_share(assumptions.priors, budgets)
    north_m = protection_level(modes[0, :filled], 0.5 * share * risk[0])
    east_m = protection_level(modes[1, :filled], 0.5 * share * risk[0])
    down_m = protection_level(modes[_DOWN, :filled], share * risk[1])
    return math.sqrt(north_m * north_m + east_m * east_m), down_m, detected
