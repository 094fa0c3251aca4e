"""From the rows of any IMU log to samples: their intervals, lost rows and gaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints
from gnssins.base.units import STANDARD_GRAVITY
from gnssins.ins.samples import (
    DELTA_ANGLE,
    DELTA_VELOCITY,
    INTERVAL,
    TIME,
    ImuSamples,
    samples_over,
)
from gnssins.io.tables.layout import counted
from gnssins.io.tables.log import STEP_ROWS, VALUES, compacted

LONGEST_USUAL_STEP_S = 1.0
LARGEST_FORCE_M_S2 = 200 * STANDARD_GRAVITY
LARGEST_RATE_RAD_S = 200.0
_BURST_ROWS = 8  # the most rows that a logger is taken to stamp at once


@dataclass
class ImuRows:
    """Two or more rows of a log, in SI units. They are worked on in place, as they are many.

    Attributes:
        table: Times that never fall, room for the intervals, and the values of three gyros, of
            three accelerometers, or of both; C-contiguous, (n, 5) or (n, 8).
        clipped: Whether a gyro, and whether an accelerometer, was saturated; shape (n, 2).
    """

    table: Floats
    clipped: Bools

    def integrate(
        self, is_increment: Bools, source: object, place: Callable[[int], str]
    ) -> list[str]:
        """Give each time one row of increments, and return warnings. ``place`` names a row."""
        time_s, warnings = self.table[:, TIME], []
        usual_s, step_s = usual_step_s(time_s), np.diff(time_s, prepend=time_s[0])
        # A rate can be held over one lost row. An increment cannot: its share is missing.
        long = np.flatnonzero(step_s > (1.5 if is_increment.any() else 2.5) * usual_s)
        after_gap = long[_lost_s(time_s, usual_s, long) > 0.6 * usual_s]
        if len(after_gap):
            row = after_gap[step_s[after_gap].argmax()]
            warnings.append(
                f"{place(row)}: follows a gap of {step_s[row] - usual_s:.3g} s, the longest of "
                f"{counted(len(after_gap), 'gap')}"
            )
        step_s[0] = step_s[after_gap] = usual_s
        self.table[:, INTERVAL] = step_s
        if len(shared := np.flatnonzero(step_s == 0)):
            warnings.append(f"{source}: merged {counted(len(shared), 'row')} of a shared time")
            self._merge(shared, is_increment)
        for column in np.flatnonzero(~is_increment):
            self.table[:, VALUES + column] *= self.table[:, INTERVAL]
        return warnings

    def _merge(self, shared: Ints, is_increment: Bools) -> None:
        """Add each of the ``shared`` rows to the first of its time. Of rates, take the mean."""
        kept = self.table[:, INTERVAL] > 0
        firsts = np.flatnonzero(kept)
        firsts = firsts[np.searchsorted(firsts, shared) - 1]
        merged, counts = np.unique(firsts, return_counts=True)
        np.logical_or.at(self.clipped, firsts, self.clipped[shared])
        for values, adds_up in zip(self.table[:, VALUES:].T, is_increment, strict=True):
            np.add.at(values, firsts, values[shared])
            values[merged] /= 1 if adds_up else 1 + counts
        self.table, self.clipped = compacted(self.table, kept), self.clipped[kept]

    def samples(self, to_body: Floats) -> ImuSamples:
        """Of both sensors' increments. Row k of ``to_body`` is the log's axis k."""
        for start in range(0, len(self.table), STEP_ROWS):
            for first in (DELTA_ANGLE, DELTA_VELOCITY):
                part = self.table[start : start + STEP_ROWS, first : first + 3]
                part[:] = part @ to_body
        return samples_over(self.table, self.clipped if self.clipped.any() else None)


def at_the_gyros_times(gyro: ImuRows, accel: ImuRows) -> ImuRows:
    """Both sensors' increments over the gyros' intervals, where the accelerometers cover those."""
    end_s, interval_s = gyro.table[:, TIME], gyro.table[:, INTERVAL]
    own_end_s, own_interval_s = accel.table[:, TIME], accel.table[:, INTERVAL]
    # Of two sensors read in turn, the first tells when the log begins, which may gain an epoch.
    lead_s = (end_s[0] - interval_s[0]) - (own_end_s[0] - own_interval_s[0])
    if 0 < lead_s < interval_s[0] / 2:
        gyro.table[0, INTERVAL:] *= 1 + lead_s / interval_s[0]
    bounds_s = np.array([end_s - interval_s, end_s])
    rows = np.minimum(np.searchsorted(own_end_s, bounds_s), len(own_end_s) - 1)
    yet_to_come = np.clip((own_end_s[rows] - bounds_s) / own_interval_s[rows], 0, 1)

    def within(increments: Floats) -> Floats:
        before, after = np.cumsum(increments)[rows] - increments[rows] * yet_to_come
        return after - before

    covered_s = within(own_interval_s)
    kept = covered_s > interval_s / 2
    stretch = interval_s[kept] / covered_s[kept]
    velocity_m_s = [within(axis)[kept] * stretch for axis in accel.table[:, VALUES:].T]
    clipped = gyro.clipped[:, 0], within(accel.clipped[:, 1].astype(float)) > 1e-6
    table = np.ascontiguousarray(np.column_stack([gyro.table[kept], *velocity_m_s]))
    return ImuRows(table, np.column_stack(clipped)[kept])


def usual_step_s(time_s: Floats) -> float:
    """The time between samples, whatever gaps there are and although rows may come in bursts."""
    rows = min(2 * _BURST_ROWS, len(time_s) - 1)
    mean_s = float(np.median(time_s[rows:] - time_s[:-rows], overwrite_input=True)) / rows
    short_s, median_s, long_s = np.percentile(
        np.diff(time_s), [20, 50, 80], method="lower", overwrite_input=True
    ).tolist()
    jitters = long_s - short_s > 0.1 * median_s or median_s < 0.1 * mean_s
    return mean_s if jitters and rows > _BURST_ROWS else median_s


def _lost_s(time_s: Floats, usual_s: float, rows: Ints) -> Floats:
    """How much time is missing before each of the rows.

    A late time stamp loses none: the rows after it catch up with the steady beat.
    """

    def least_lag_s(offsets: range) -> Floats:
        least_s = np.full(len(rows), np.inf)
        for offset in offsets:
            near = np.clip(rows + offset, 0, len(time_s) - 1)
            np.minimum(least_s, time_s[near] - usual_s * near, out=least_s)
        return least_s

    return least_lag_s(range(_BURST_ROWS)) - least_lag_s(range(-_BURST_ROWS, 0))
