"""Making a log's series fit for use. Neither format has checksums, so any number may be wrong."""

import datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnssins.base.arrays import Bools, Floats
from gnssins.geo.time import calendar_date, calendar_seconds

_NEIGHBOURS = 5
_LONE_S = 30.0  # a message so far from both its neighbours has a damaged time
_CLOCK_FIXES = 25  # on either side of a fix: they tell how the two clocks stand
_LONGEST_WAIT_S = 2.0
_USUAL_JITTER_S = 0.05
_DATES_S = [calendar_seconds(datetime.datetime(year, 1, 1)) for year in (2005, 2100)]


def sound_rows(log: Floats, low: list[float], high: list[float]) -> tuple[Floats, int]:
    """The columns whose first quantities lie within limits and whose times rise strictly, and
    the count of the others. One that only repeats a time is not counted.
    """
    values = log[1 : 1 + len(low)].T
    kept = log[:, (log[0] >= 0) & (log[0] < 1e9) & ((low <= values) & (values <= high)).all(axis=1)]
    repeats = int((np.diff(kept[0]) == 0).sum())
    kept = kept[:, _in_order(kept[0])]
    return kept, max(log.shape[1] - kept.shape[1] - repeats, 0)


def _in_order(time_s: Floats) -> Bools:
    """A time that leaps ahead must not take all that follow with it."""
    if len(time_s) < 3:
        return np.diff(time_s, prepend=-np.inf) > 0
    following = sliding_window_view(np.r_[time_s[1:], [np.inf] * _NEIGHBOURS], _NEIGHBOURS)
    fits = (following < time_s[:, np.newaxis]).sum(axis=1) <= _NEIGHBOURS // 2
    near = np.abs(np.diff(time_s)) < _LONE_S
    fits &= np.r_[False, near] | np.r_[near, False]
    latest_s = np.maximum.accumulate(np.where(fits, time_s, -np.inf))
    return fits & (time_s > np.r_[-np.inf, latest_s[:-1]])


def steady_times(logged_s: Floats, receiver_s: Floats) -> Floats:
    """The times of fixes without the jitter of their arrival, which the receiver's own lack.

    The usual delay stays in them.
    """
    told = np.isfinite(receiver_s)
    if told.sum() <= _CLOCK_FIXES:
        return logged_s
    offset_s = logged_s[told] - receiver_s[told]
    around = sliding_window_view(np.pad(offset_s, _CLOCK_FIXES, "reflect"), 2 * _CLOCK_FIXES + 1)
    late_s = np.zeros(len(logged_s))
    late_s[told] = offset_s - np.median(around, axis=1)
    if np.percentile(np.abs(late_s[told]), 75) > _USUAL_JITTER_S:  # its time is coarse, or stale
        return logged_s
    return np.round(logged_s - np.where(np.abs(late_s) < _LONGEST_WAIT_S, late_s, 0), 6)


def usual_date(utc_s: Floats) -> datetime.date | None:
    utc_s = utc_s[(_DATES_S[0] < utc_s) & (utc_s < _DATES_S[1])]
    return calendar_date(float(np.median(utc_s[:_CLOCK_FIXES]))).date() if len(utc_s) else None
