"""What the navigators thought of their own sigmas, as figures and as warnings with a cause."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gnssins.base.arrays import Records
from gnssins.fusion.doubts import CLOCK, RANGE_NOISE, RATE_NOISE, REFUSAL, SKY, SOURCE
from gnssins.gnss.settings import GnssErrors

# A filter that is right doubts itself in under one epoch of a hundred.
LEAST_CONSISTENT = 0.95
_NOISES = (
    ("range", "range_noise_factor", "range_noise_ratio", "range_noise_m"),
    ("Doppler", "doppler_noise_factor", "rate_noise_ratio", "range_rate_noise_m_s"),
)
_CAUSES = (
    (
        RANGE_NOISE | RATE_NOISE,
        "the receiver is noisier than assumed",
    ),
    (
        SKY,
        "many ranges are wrong at once, as in a street, or with epochs on another time scale "
        "than their header names",
    ),
    (CLOCK, "the Dopplers contradict the ranges: check their sign, and the receiver's clock"),
    (REFUSAL, "false signals, or else an IMU that is worse than assumed"),
    (SOURCE, "the baro or another aiding sensor is worse than assumed"),
)
_OF_THE_FIX = (
    "the ranges or the Dopplers do not fit each other: a street, a faulty satellite, Dopplers of "
    "the wrong sign, or epochs on another time scale than their header names"
)
_OF_A_RECORDED_IMU = (
    "the IMU and the receiver disagree: check the IMU's time (imu.time.offset_s), imu.axes, "
    "imu.lever_arm_m and the errors under [imu], and then the Dopplers' sign"
)
_OF_GIVEN_FIXES = (
    "the IMU and the fixes disagree: check their times and delays, the IMU's axes and lever arm, "
    "and the errors that are assumed of both"
)
_OF_A_SIMULATED_IMU = "the sensors are worse than the filter assumes"


class Verdicts:
    """Counts the doubts in the outputs of one solution in one run."""

    def __init__(self) -> None:
        self._epochs = self._doubted = self._troubled = 0
        self._causes = np.zeros(len(_CAUSES), np.int64)
        self._ratios, self._noisy = np.zeros(len(_NOISES)), np.zeros(len(_NOISES))

    def add(self, outputs: Records) -> None:
        status = outputs["status"][outputs["status"]["aligning"] == 0]
        self._epochs += len(status)
        self._doubted += int(np.count_nonzero(status["doubts"]))
        self._troubled += int(np.count_nonzero(status["doubts"] * status["troubled"]))
        self._causes += [np.count_nonzero(status["doubts"] & bits) for bits, _ in _CAUSES]
        self._ratios += [status[noise[2]].sum() for noise in _NOISES]
        self._noisy += [np.count_nonzero(status[noise[2]]) for noise in _NOISES]

    def figures(self) -> dict[str, float]:
        """A factor is the measured sigma over the assumed one, while it was clearly more."""
        ratios = np.where(self._noisy > 0, self._ratios / np.maximum(self._noisy, 1), 1.0)
        factors = {
            noise[1]: ratio**0.5 for noise, ratio in zip(_NOISES, ratios.tolist(), strict=True)
        }
        return {"consistent_share": float(1 - self._doubted / max(self._epochs, 1)), **factors}

    def likely_cause(self, solution: str, on_fixes: bool) -> str:
        """In a recording."""
        if self._causes.max() > self._doubted / 2:
            return _CAUSES[int(self._causes.argmax())][1]
        if on_fixes:
            return _OF_GIVEN_FIXES
        if solution == "gnss":
            return _OF_THE_FIX
        if self._troubled > self._doubted / 2:
            return f"{_OF_THE_FIX}. Or else {_OF_A_RECORDED_IMU}"
        return _OF_A_RECORDED_IMU


def about_noise(figures: Any, assumed: GnssErrors, table: str, adapts: bool) -> Iterator[str]:
    """``figures`` is a table of ``Verdicts.figures``; ``table`` the one that holds the keys."""
    outcome = (
        "The measured noise is used"
        if adapts
        else "With filter.adapt = false the solutions keep to the assumed noise"
    )
    for name, column, _, key in _NOISES:
        if len(raised := figures.loc[figures[column] > 1, column]):
            stated, factor = getattr(assumed, key), raised.median()
            yield (
                f"the {name} noise is {factor:.2g} times the assumed one, at least at times. "
                f"{outcome}. Set {table}.{key} = {float(f'{factor * stated:.2g}'):g} in place of "
                f"{stated:g}"
            )


def about_verdict(
    solution: str, figures: Mapping[str, float], restarts: int, cause: str = _OF_A_SIMULATED_IMU
) -> Iterator[str]:
    """``restarts`` counts the events ``filter_restarted``."""
    findings = []
    if figures["consistent_share"] < LEAST_CONSISTENT:
        share = 100 * (1 - figures["consistent_share"])
        findings.append(f"cannot believe its own sigmas in {share:.0f} % of the epochs")
    if restarts:
        times = "once" if restarts == 1 else f"{restarts} times"
        findings.append(f"lost its way and started again from the fix {times}")
    if findings:
        yield f"the {solution} solution {', and '.join(findings)}. Likely cause: {cause}"
