"""The rates and the forces of a log, over a time in which it is seen to be at rest."""

import math
from pathlib import Path

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.ins.samples import DELTA_ANGLE, INTERVAL, TIME, table_of
from gnssins.io.autopilot.flight_log import read_flight_log
from gnssins.io.tables.imu_log import read_imu_log
from gnssins.io.tables.log_time import open_span
from gnssins.study.allan.schema import AllanSettings

SHORTEST_S = 30.0
_MOST_MISSING = 0.02
_MOVING = 0.3 * DEG, 0.02 * STANDARD_GRAVITY  # of a second's mean from the usual one
_CLEAR_SIGMAS, _MEDIAN_SIGMAS = 8.0, 0.6745


def read_rest(settings: AllanSettings, folder: Path) -> tuple[Floats, float, list[str]]:
    """The gyros in rad/s and the accelerometers in m/s2, shape (n, 6); the step; and warnings."""
    if settings.imu:
        time = settings.imu.time or settings.imu.gyro.time
        assert time
        samples, warnings = read_imu_log(settings.imu, folder, open_span(time))
    else:
        assert settings.log
        log, warnings = read_flight_log(settings.log, folder)
        samples = log.imu
    table = table_of(samples)
    since_s = table[:, TIME] - table[0, TIME]
    rows = slice(*since_s.searchsorted([settings.from_s, settings.to_s or math.inf]))
    table, since_s, whole_s = table[rows], since_s[rows], since_s[-1]
    if (logged_s := table[:, INTERVAL].sum()) < SHORTEST_S:
        raise InputError(
            f"from_s: of the log's {whole_s:.0f} s that leaves {logged_s:.0f} s, and a fit takes "
            f"at least {SHORTEST_S:g} s at rest"
        )
    rates, step_s = table[:, DELTA_ANGLE:] / table[:, [INTERVAL]], logged_s / len(table)
    _check_rest(rates, step_s, since_s)
    return rates, float(step_s), warnings


def means_over(rates: Floats, count: int) -> Floats:
    means: Floats = rates[: len(rates) // count * count].reshape(-1, count, rates.shape[1]).mean(1)
    return means


def _check_rest(rates: Floats, step_s: float, since_s: Floats) -> None:
    count = max(round(1 / step_s), 1)
    apart = np.abs((means := means_over(rates, count)) - np.median(means, axis=0))
    noise = np.median(np.abs(np.diff(means, axis=0)), axis=0) / _MEDIAN_SIGMAS / math.sqrt(2)
    # In a log that mostly moves, the motion itself would pass for noise.
    limits = np.repeat(_MOVING, 3)
    moving = (apart > limits + np.minimum(_CLEAR_SIGMAS * noise, 3 * limits)).any(axis=1)
    moved = moving.copy()
    if moving.any() or len(rates) * step_s < (1 - _MOST_MISSING) * np.ptp(since_s):
        moving |= (
            np.diff(since_s[::count], append=since_s[-1])[: len(moving)] > 1.5 * count * step_s
        )
    if moving.any():
        ends = np.r_[-1, np.flatnonzero(moving), len(moving)]
        longest = int(np.diff(ends).argmax())
        seconds = np.clip([ends[longest] + 2, ends[longest + 1] - 1], 0, len(moving) - 1)
        from_s, to_s = since_s[count * seconds]
        mend = f"its longest is --from {from_s:.0f} --to {to_s:.0f}, or from_s and to_s"
        first_s = since_s[count * moving.argmax()]
        cause = "moves" if moved[moving.argmax()] else "has a gap"
        raise InputError(
            f"the IMU {cause} at {first_s:.0f} s, and a fit needs an unbroken rest: "
            + (mend if to_s - from_s > SHORTEST_S + 1 else f"it has none of {SHORTEST_S:g} s")
        )
