"""Snapshot protection levels for the least-squares fix."""

import math

import numpy as np

from gnssins.base.arrays import Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.gnss.adjustment import ADJUSTMENT, MAX_SIGHTS, adjust, weigh_ranges
from gnssins.gnss.satellites import MAX_SATELLITES, SYSTEM_COUNT, system_index
from gnssins.gnss.settings import GnssErrors
from gnssins.gnss.sight import BARO
from gnssins.integrity.levels.separation import (
    MODE,
    monitored_share,
    protection_level,
    several_faults,
    tail_quantile,
)
from gnssins.integrity.settings import ProtectionSettings, false_alert_budgets, risk_budgets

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
        self._problems = np.zeros(2, ADJUSTMENT)  # with all sights, and with those of a mode

    def levels(self, sights: Records) -> tuple[float, float, bool]:
        """The horizontal and the vertical level in metres, and whether a fault was detected.

        Only the sights in use count, and the baro is taken to be healthy. A level is infinite where
        no bound exists, and holds only while no fault is detected.
        """
        return _levels(sights, self._assumptions, self._modes, self._problems)


@formula
def _pose_mode(sights: Records, hypothesis: int, assumptions: Record, problem: Record) -> float:
    """Weigh what is left under a hypothesis: none, a row, or after them a system.

    Returns its prior, which is 0 if it concerns no satellite in use.
    """
    weigh_ranges(sights, assumptions.common_clock != 0, problem)
    count, prior = len(sights), 0.0
    for i in range(count):
        satellite = sights[i].satellite
        faulty = i == hypothesis or system_index(satellite) == hypothesis - count
        if faulty and satellite != BARO and problem.weight[i] > 0.0:
            problem.weight[i], single = 0.0, hypothesis < count
            prior = assumptions.satellite_prior if single else assumptions.constellation_prior
    return prior


@kernel
def _levels(
    sights: Records, constants: Records, modes: Records, problems: Records
) -> tuple[float, float, bool]:
    assumptions, count, whole = constants[0], len(sights), problems[0]
    if count > MAX_SIGHTS:
        return math.inf, math.inf, False
    expected, squares, faults = 0.0, 0.0, 0
    for hypothesis in range(count + SYSTEM_COUNT):
        prior = _pose_mode(sights, hypothesis, assumptions, problems[1])
        expected, squares, faults = expected + prior, squares + prior * prior, faults + (prior > 0)
    unmonitored = several_faults(expected, squares)
    horizontal_k = tail_quantile(assumptions.false_alert[0] / (4 * max(faults, 1)))
    vertical_k = tail_quantile(assumptions.false_alert[1] / (2 * max(faults, 1)))

    filled, detected = 0, False
    for hypothesis in range(-1, count + SYSTEM_COUNT):
        fault_free = hypothesis < 0
        own = problems[0 if fault_free else 1]
        prior = _pose_mode(sights, hypothesis, assumptions, own)
        if prior == 0.0 and not fault_free:
            continue
        if not adjust(sights, own)[0]:
            if fault_free:
                return math.inf, math.inf, False
            unmonitored += prior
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
