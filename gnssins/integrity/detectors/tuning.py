"""From settings to the constants and threshold tables that the kernels read."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.units import HOUR
from gnssins.gnss.satellites import MAX_SATELLITES
from gnssins.gnss.settings import RANGE_NOISE_FLOOR_M, GnssErrors
from gnssins.integrity.detectors.cusum import siegmund_threshold
from gnssins.integrity.detectors.doppler import RATE_BUDGET_SHARE, RATE_SHIFT_SIGMA
from gnssins.integrity.detectors.records import (
    DETECTORS,
    ENTRY_THRESHOLD,
    PARAMETERS,
    RANGE_THRESHOLD,
    RATE_THRESHOLD,
    Tuning,
)
from gnssins.integrity.detectors.whitened import (
    false_alarm_probability,
    settled_filter,
    step_trace,
    whitened_threshold,
)
from gnssins.integrity.settings import CusumSettings, GltSettings, RaimSettings

BaroModel: TypeAlias = tuple[float, float, float]  # noise_m, correlated_m and its time_s

_COUNTS = [max(count, 1) for count in range(MAX_SATELLITES + 6)]
_PAPER_REDUNDANCY = 2
_DEFAULT_MARGIN_SIGMA = 3.0


class RangeModel(NamedTuple):
    """White noise plus a Gauss-Markov error, sampled at a steady interval."""

    noise_m: float
    correlated_m: float
    time_s: float
    interval_s: float

    @classmethod
    def of(cls, gnss: GnssErrors) -> "RangeModel":
        noise_m = max(gnss.range_noise_m, RANGE_NOISE_FLOOR_M)
        return cls(noise_m, gnss.correlated_error_m, gnss.correlated_error_time_s, 1 / gnss.rate_hz)

    def sum_sigmas_m(self, decorrelation: float, epochs: int) -> Floats:
        """The sigma of the sum of 1, 2, ... ``epochs`` successive decorrelated errors."""
        lags = np.abs(np.arange(-1, epochs + 1))
        raw_m2 = self.correlated_m**2 * np.exp(-lags * self.interval_s / self.time_s)
        raw_m2[1] += self.noise_m**2
        lagged_m2 = (1 + decorrelation**2) * raw_m2[1:-1]
        lagged_m2 -= decorrelation * (raw_m2[:-2] + raw_m2[2:])
        return np.sqrt(np.cumsum(2 * np.cumsum(lagged_m2) - lagged_m2[0]))


def range_false_alarm_time_h(raim: RaimSettings) -> float:
    """What the test on the ranges must reach, once the Doppler test has had its share."""
    return raim.false_alarm_time_h / (1 - RATE_BUDGET_SHARE * raim.doppler)


def block_epochs(glt: GltSettings, model: RangeModel) -> int:
    return max(round(glt.average_s / model.interval_s), 1)


def isolates_by_sums(cusum: CusumSettings, model: RangeModel) -> bool:
    """The sums gather a correlated error along with the fault, which the first alarm does not."""
    if cusum.isolation is not None:
        return cusum.isolation == "sums"
    return bool(cusum.look_back_s or cusum.margin_m) or model.correlated_m == 0


def tune(raim: RaimSettings, gnss: GnssErrors, baro: BaroModel | None = None) -> Tuning:
    """The kernels' view of the settings. A threshold yet to be calibrated is infinite."""
    if raim.baro and baro is None:
        raise InputError("raim.baro needs a baro altimeter: add a [baro] table or remove the key")
    model = RangeModel.of(gnss)
    # Where no filter runs, `inertial` has only the ranges to go by.
    detector = "whitened" if raim.detector == "inertial" else raim.detector
    parameters = np.zeros(1, PARAMETERS)
    parameters["detector"] = DETECTORS[detector]
    parameters["common_clock"] = gnss.system_offset_m == 0
    parameters["doppler"] = raim.doppler
    parameters["drop_suspects"] = raim.while_isolating == "drop_suspects"
    parameters["interval_s"] = model.interval_s
    parameters["noise_m"] = model.noise_m
    parameters["correlated_m"] = model.correlated_m
    parameters["correlated_time_s"] = model.time_s
    parameters["baro"] = raim.baro
    parameters["baro_model"] = baro or model[:3]

    time_h = range_false_alarm_time_h(raim)
    rate_epochs = raim.false_alarm_time_h / RATE_BUDGET_SHARE * HOUR * gnss.rate_hz
    thresholds = np.empty((3, len(_COUNTS)))
    thresholds[ENTRY_THRESHOLD] = [whitened_threshold(time_h, gnss.rate_hz, n) for n in _COUNTS]
    thresholds[RATE_THRESHOLD] = [
        siegmund_threshold(RATE_SHIFT_SIGMA, rate_epochs, n) for n in _COUNTS
    ]
    memory_epochs = 0
    if detector == "whitened":
        memory_epochs = raim.whitened.window_epochs
        parameters["margin"] = raim.whitened.margin_sigma**2
        thresholds[RANGE_THRESHOLD] = raim.whitened.threshold_sigma or [
            whitened_threshold(time_h, gnss.rate_hz, n * (memory_epochs + 1)) for n in _COUNTS
        ]
    elif detector == "cusum":
        cusum = raim.cusum
        assert cusum.decorrelation is not None and cusum.shift_m is not None
        memory_epochs = round(cusum.look_back_s * gnss.rate_hz) + 1
        parameters["decorrelation"] = cusum.decorrelation
        parameters["history_epochs"] = 2
        parameters["shift_m"] = cusum.shift_m
        if isolates_by_sums(cusum, model):
            input_sigma_m = model.sum_sigmas_m(cusum.decorrelation, 1)[0]
            parameters["isolation_sums"] = True
            parameters["margin"] = cusum.margin_m or _DEFAULT_MARGIN_SIGMA * input_sigma_m
        thresholds[RANGE_THRESHOLD] = cusum.threshold_m or math.inf
    elif detector == "glt":
        parameters["history_epochs"] = block_epochs(raim.glt, model)
        thresholds[RANGE_THRESHOLD] = _glt_thresholds_m(raim.glt, model)
    else:
        probability = false_alarm_probability(time_h, gnss.rate_hz)
        thresholds[RANGE_THRESHOLD] = _chi_thresholds(probability)
    decay, gain, _ = settled_filter(*model)
    trace = step_trace(decay, gain, raim.whitened.window_epochs)
    return Tuning(parameters, thresholds, trace, memory_epochs)


def _chi_thresholds(probability: float) -> Floats:
    """The root of the chi-square value with this upper tail, for each redundancy."""
    from scipy.special import chdtri

    return np.sqrt(chdtri(_COUNTS, probability))


def _glt_thresholds_m(glt: GltSettings, model: RangeModel) -> Floats:
    """The stated threshold, carried to every other redundancy at the same chi-square tail."""
    from scipy.special import chdtrc

    if glt.threshold_m is None:
        return np.full(len(_COUNTS), math.inf)
    epochs = block_epochs(glt, model)
    sigma_m = model.sum_sigmas_m(0.0, epochs)[-1] / epochs
    redundancy = glt.redundancy or _PAPER_REDUNDANCY
    tail = chdtrc(redundancy, (glt.threshold_m / sigma_m) ** 2)
    shape = _chi_thresholds(min(max(tail, 1e-300), 0.5))
    return glt.threshold_m * (shape / shape[redundancy])
