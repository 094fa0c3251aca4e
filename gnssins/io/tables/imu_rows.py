"""From the rows of any IMU log to samples: their intervals, lost rows and gaps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnssins.base.arrays import Bools, Floats
from gnssins.base.units import STANDARD_GRAVITY
from gnssins.ins.samples import ImuSamples
from gnssins.io.tables.axes import to_body
from gnssins.io.tables.layout import counted

LONGEST_USUAL_STEP_S = 1.0
LARGEST_FORCE_M_S2 = 200 * STANDARD_GRAVITY
LARGEST_RATE_RAD_S = 200.0
_BURST_ROWS = 8  # the most rows that a logger is taken to stamp at once


@dataclass(frozen=True)
class ImuRows:
    """Two or more rows of a log, in SI units.

    Attributes:
        time_s: Never falling; shape (n,).
        values: Three gyros and three accelerometers; shape (6, n).
        clipped: Whether a gyro, and whether an accelerometer, was saturated; shape (2, n).
        is_increment: Which of the six are increments, not rates; shape (6, 1).
    """

    time_s: Floats
    values: Floats
    clipped: Bools
    is_increment: Bools


def imu_samples(
    rows: ImuRows, axes: Sequence[str], source: object, place: Callable[[int], str]
) -> tuple[ImuSamples, list[str]]:
    """Samples in body axes, and warnings. ``place`` names a row in them."""
    time_s, usual_s, warnings = rows.time_s, usual_step_s(rows.time_s), []
    step_s = np.diff(time_s, prepend=time_s[0])
    # A rate can be held over one lost row. An increment cannot: its share is missing.
    least_steps = 1.5 if rows.is_increment.any() else 2.5
    after_gap = (step_s > least_steps * usual_s) & (_lost_s(time_s, usual_s) > 0.6 * usual_s)
    if after_gap.any():
        row = int(np.argmax(step_s * after_gap))
        warnings.append(
            f"{place(row)}: follows a gap of {step_s[row] - usual_s:.3g} s, the longest of "
            f"{counted(int(after_gap.sum()), 'gap')}"
        )
    after_gap[0] = True

    # Rows with one time stamp become one sample.
    starts = np.flatnonzero(np.diff(time_s, prepend=-np.inf))
    counts = np.diff(starts, append=len(time_s))
    if (shared := len(time_s) - len(starts)) > 0:
        warnings.append(f"{source}: merged {counted(shared, 'row')} of a shared time")
    interval_s = np.where(after_gap, usual_s, step_s)[starts]
    increments = np.add.reduceat(rows.values, starts, 1)
    increments *= np.where(rows.is_increment, 1, interval_s / counts)
    gyro_clipped, accel_clipped = np.logical_or.reduceat(rows.clipped, starts, 1)
    samples = ImuSamples(
        time_s[starts],
        interval_s,
        increments[:3].T @ to_body(axes),
        increments[3:].T @ to_body(axes),
        gyro_clipped=gyro_clipped,
        accel_clipped=accel_clipped,
    )
    return samples, warnings


def usual_step_s(time_s: Floats) -> float:
    """The time between samples, whatever gaps there are and although rows may come in bursts."""
    rows = min(2 * _BURST_ROWS, len(time_s) - 1)
    mean_s = float(np.median(time_s[rows:] - time_s[:-rows])) / rows
    short_s, median_s, long_s = np.percentile(
        np.diff(time_s), [20, 50, 80], method="lower"
    ).tolist()
    jitters = long_s - short_s > 0.1 * median_s or median_s < 0.1 * mean_s
    return mean_s if jitters and rows > _BURST_ROWS else median_s


def _lost_s(time_s: Floats, usual_s: float) -> Floats:
    """How much time is missing before each row.

    A late time stamp loses none: the rows after it catch up with the steady beat.
    """
    lag_s = time_s - usual_s * np.arange(len(time_s))
    least_lag_s = sliding_window_view(np.pad(lag_s, _BURST_ROWS, "edge"), _BURST_ROWS).min(axis=1)
    return least_lag_s[_BURST_ROWS:-1] - least_lag_s[: len(time_s)]
