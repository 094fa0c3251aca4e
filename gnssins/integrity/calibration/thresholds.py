"""The paper's step 1: a detector's parameters from the noise model and the false-alarm time."""

import math
from dataclasses import astuple
from pathlib import Path

import numpy as np

from gnssins.base.errors import InputError
from gnssins.base.stamp import source_digest
from gnssins.gnss.settings import GnssErrors
from gnssins.integrity.calibration.bench import Bench
from gnssins.integrity.calibration.cache import cached
from gnssins.integrity.calibration.counting import (
    LEAST_ALARMS,
    FalseAlarms,
    Progress,
    count_false_alarms,
    require_countable,
)
from gnssins.integrity.calibration.sky import even_sky
from gnssins.integrity.detectors.records import RANGE_THRESHOLD
from gnssins.integrity.detectors.tuning import RangeModel, block_epochs, range_false_alarm_time_h
from gnssins.integrity.detectors.whitened import whitened_threshold
from gnssins.integrity.settings import CusumSettings, RaimSettings

_TYPICAL_SATELLITES = 8
_CURVE_POINTS = 60
_TIME_TO_ALERT_S = 10.0
_SURE_SIGMA = 2.33  # 99 %
# Beyond 0.9, a lasting fault would leave too little for the isolation sums.
_DECORRELATIONS = np.arange(10) / 10
_MOST_SUM_EPOCHS = 20_000


def resolve_raim(
    raim: RaimSettings,
    gnss: GnssErrors,
    satellites: int = _TYPICAL_SATELLITES,
    *,
    jobs: int = 1,
    progress: Progress | None = None,
) -> RaimSettings:
    """Settings for flight with nothing left to calibrate, for about so many satellites in view."""
    if _is_resolved(raim):
        return raim
    ranges_only = {
        "false_alarm_time_h": range_false_alarm_time_h(raim),
        "doppler": False,
        "baro": False,
    }
    sky = even_sky(max(satellites, 5), gnss)
    bench = Bench(raim.model_copy(update=ranges_only), gnss, sky)
    bench, _ = calibrate(bench, jobs=jobs, progress=progress)
    return raim.model_copy(update={raim.detector: getattr(bench.raim, raim.detector)})


def require_resolvable(raim: RaimSettings, gnss: GnssErrors) -> None:
    """Refuse at once a count that ``resolve_raim`` would find too long."""
    if not _is_resolved(raim):
        bench = Bench(raim, gnss, even_sky(_TYPICAL_SATELLITES, gnss))
        try:
            require_countable(bench, range_false_alarm_time_h(raim))
        except InputError as error:
            raise InputError(f"raim.false_alarm_time_h: {error}") from None


def _is_resolved(raim: RaimSettings) -> bool:
    return raim.detector not in ("cusum", "glt") or bool(getattr(raim, raim.detector).threshold_m)


def calibrate(
    bench: Bench, *, seed: int = 0, jobs: int = 1, progress: Progress | None = None
) -> tuple[Bench, FalseAlarms]:
    """Fill in what the detector leaves out, and count its false alarms.

    Returns:
        The bench with full settings, and the counts at some levels up to its threshold, the last.
    """
    bench.require_testable()
    raim, count = bench.raim, len(bench.sights)
    if raim.detector == "cusum":
        bench = bench.with_raim(cusum=_with_shape(raim, bench.model, count))
    # The trace of S is the redundancy.
    plain = bench.with_raim(detector="snapshot").settled(1)
    redundancy = round(plain.work[0].diagonal() @ plain.scratch["variance"])
    if raim.detector == "glt" and raim.glt.redundancy is None:
        bench = bench.with_raim(glt=raim.glt.model_copy(update={"redundancy": redundancy}))
    column = redundancy if raim.detector in ("glt", "snapshot") else count
    stated = float(bench.screening().thresholds[RANGE_THRESHOLD, column])
    threshold = stated if math.isfinite(stated) else None

    def count_up_to_threshold() -> tuple[np.ndarray, ...]:
        time_h = raim.false_alarm_time_h
        counted = count_false_alarms(
            bench, time_h, threshold, seed=seed, jobs=jobs, progress=progress
        )
        last = len(counted.levels) - 1 if threshold else counted.lowest_reaching(time_h)
        if threshold is None and counted.alarms[last] < LEAST_ALARMS:
            mend = "lower raim.cusum.shift_m" if raim.detector == "cusum" else "state the threshold"
            raise InputError(
                f"`{raim.detector}` alarms less often than every {time_h:g} h at any threshold, "
                f"so none can be calibrated: {mend}"
            )
        curve = np.linspace(0, counted.levels[last], _CURVE_POINTS + 1)[1:-1]
        return astuple(counted.at(np.unique([*np.searchsorted(counted.levels, curve), last])))

    curve = FalseAlarms(*cached(_cache_key(bench, threshold, seed), count_up_to_threshold))
    if threshold is None:
        table = getattr(bench.raim, raim.detector)
        table = table.model_copy(update={"threshold_m": float(curve.levels[-1])})
        bench = bench.with_raim(**{raim.detector: table})
    return bench, curve


def _cache_key(bench: Bench, threshold: float | None, seed: int) -> str:
    """All that a count depends on, the code included, and nothing else."""
    raim = bench.raim
    shape = {
        "cusum": (raim.cusum.decorrelation, raim.cusum.shift_m),
        "glt": block_epochs(raim.glt, bench.model),
        "whitened": raim.whitened.window_epochs,
    }.get(raim.detector)
    detector = raim.detector, shape, threshold, float(raim.false_alarm_time_h)
    # As floats, since a default of 10 and a given 10.0 are the same.
    models = [float(value) for value in (*bench.model, *(bench.baro or ()))]
    errors = models, bench.gnss.system_offset_m == 0, bench.sights.tobytes()
    return repr((source_digest(Path(__file__)), detector, errors, seed))


def _with_shape(raim: RaimSettings, model: RangeModel, satellites: int) -> CusumSettings:
    """Choose the decorrelation and shift that find the smallest step within the time to alert.

    A CUSUM passes h when some run of k inputs sums to more than h + k shift / 2. Those sums are
    Gaussian with known sigmas, which gives each pair's threshold closely enough to rank the pairs.
    The threshold that is used is then counted.
    """
    cusum = raim.cusum
    if cusum.decorrelation is not None and cusum.shift_m is not None:
        return cusum
    rare = whitened_threshold(raim.false_alarm_time_h, 1 / model.interval_s, satellites)
    in_time = max(round(_TIME_TO_ALERT_S / model.interval_s), 1)
    lengths = np.arange(1, _MOST_SUM_EPOCHS + 1)
    choices = []
    for decorrelation in _DECORRELATIONS if cusum.decorrelation is None else [cusum.decorrelation]:
        sigmas_m = model.sum_sigmas_m(decorrelation, _MOST_SUM_EPOCHS)
        step_sums = 1 + (1 - decorrelation) * (lengths[:in_time] - 1)
        # Up to where the threshold would come near zero.
        shifts_m = [float(f"{m:.2g}") for m in np.geomspace(0.02, 1.6, 150) * rare * sigmas_m[0]]
        for shift_m in sorted(set(shifts_m)) if cusum.shift_m is None else [cusum.shift_m]:
            drains_m = lengths * shift_m / 2
            threshold_m = max(np.max(rare * sigmas_m - drains_m), 0.0)
            needed_m = threshold_m + drains_m[:in_time] + _SURE_SIGMA * sigmas_m[:in_time]
            choices.append((np.min(needed_m / step_sums), float(decorrelation), shift_m))
    _, decorrelation, shift_m = min(choices)
    return cusum.model_copy(update={"decorrelation": decorrelation, "shift_m": shift_m})
