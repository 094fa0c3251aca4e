"""Smooth curves through tabulated values, and the trajectory that is made of them."""

from typing import Any

import numpy as np

from gnssins.base.arrays import Floats

Spline = Any  # scipy's BSpline; called with n times it gives shape (n, parts)

_FIRST_SPAN_ROWS = 1024
_DENSE_STEP_S = 1.01  # in rows further apart, roughness is taken for motion and not for noise
_HARMLESS_CURVATURE = 1e-4  # per s2: far below what any IMU but the best can feel
_STOP_EDGES_S = 0.05 * 2.0 ** np.arange(24)


class SplineTrajectory:
    """The ``Trajectory`` along a position spline, with attitudes given at dense times from 0."""

    def __init__(self, position_ecef_m: Spline, time_s: Floats, body_to_ecef: Floats) -> None:
        self.duration_s = float(time_s[-1])
        self._position = position_ecef_m
        self._velocity = position_ecef_m.derivative()
        self._attitude = interpolate(time_s, one_sign(body_to_ecef))

    def states(self, time_s: Floats) -> tuple[Floats, Floats, Floats]:
        position, velocity, attitude = (
            np.ascontiguousarray(spline(time_s).T)
            for spline in (self._position, self._velocity, self._attitude)
        )
        return position, velocity, attitude / np.linalg.norm(attitude, axis=0)


def one_sign(quaternions: Floats) -> Floats:
    """The same rotations, of shape (4, n), each with the sign that is nearer the one before."""
    flips = (quaternions[:, 1:] * quaternions[:, :-1]).sum(axis=0) < 0
    return quaternions * np.cumprod(np.r_[1, np.where(flips, -1, 1)])


def interpolate(time_s: Floats, values: Floats) -> Spline:
    """The cubic spline through values of shape (parts, n); of lower degree for a few rows."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(time_s, values.T, k=min(3, len(time_s) - 1))


def rounding_step(values: Floats, most_decimals: int = 12) -> float:
    """The last decimal place that any of the values uses, at most 1; 0 if they are not rounded."""
    for decimals in range(most_decimals + 1):
        if (np.round(values, decimals) == values).all():
            return 10.0**-decimals
    return 0.0


def smooth(time_s: Floats, values: Floats, rounding: float) -> Spline:
    """A cubic spline with few knots that keeps as near the values as their errors warrant.

    A spline through rounded or noisy rows would shake: a centimetre at 100 Hz is 10 g. Spans are
    halved until no value, of shape (parts, n), is further off than ``rounding`` or the noise.
    """
    step_s = float(np.median(np.diff(time_s)))
    tolerance = max(rounding, 4.5 * _noise(time_s, values)) if step_s < _DENSE_STEP_S else 0.0
    time_s, values = _with_stops(time_s, values)
    count = len(time_s)
    if count < 8 or tolerance < _HARMLESS_CURVATURE * step_s**2:
        return interpolate(time_s, values)

    # Knots at some of the rows where the interpolating spline has them keep the fit determined.
    is_knot = np.zeros(count, bool)
    is_knot[_FIRST_SPAN_ROWS:-2:_FIRST_SPAN_ROWS] = True
    origin = values[:, :1]
    offsets = np.ascontiguousarray((values - origin).T)
    while True:
        knots_s = np.r_[[time_s[0]] * 4, time_s[is_knot], [time_s[-1]] * 4]
        try:
            spline = _least_squares(time_s, offsets, knots_s)
        except np.linalg.LinAlgError:  # knots at nearly all of very uneven rows
            return interpolate(time_s, values)
        bounds = np.r_[1, np.flatnonzero(is_knot), count - 2]
        too_far = np.linalg.norm(spline(time_s) - offsets, axis=1) > tolerance
        missed = np.logical_or.reduceat(too_far, np.r_[0, bounds[1:-1]])
        if not missed.any():
            spline.c += origin.T
            return spline
        can_halve = np.diff(bounds) > 1
        if not can_halve.any():
            return interpolate(time_s, values)
        stuck = missed & ~can_halve  # then the nearest spans on both sides must give
        candidates = np.flatnonzero(can_halve)
        nearest = np.searchsorted(candidates, np.flatnonzero(stuck))
        missed[candidates[np.clip([nearest - 1, nearest], 0, len(candidates) - 1)]] = True
        is_knot[((bounds[:-1] + bounds[1:]) // 2)[missed & can_halve]] = True


def _least_squares(time_s: Floats, values: Floats, knots_s: Floats) -> Spline:
    """What scipy's ``make_lsq_spline`` gives, whose time grows as rows times knots."""
    from scipy.interpolate import BSpline
    from scipy.linalg import solveh_banded

    design = BSpline.design_matrix(time_s, knots_s, 3, extrapolate=True)
    normal = design.T @ design
    bands = [np.pad(normal.diagonal(-band), (0, band)) for band in range(4)]
    return BSpline(knots_s, solveh_banded(bands, design.T @ values, lower=True), 3)


def _noise(time_s: Floats, values: Floats) -> float:
    """The size of white noise on the values, from what no cubic through five rows explains."""
    count = len(time_s) - 4
    if count < 50:
        return 0.0
    rows = np.arange(0, count, count // 5000 + 1) + np.arange(5)[:, np.newaxis]
    apart_s = time_s[rows][:, np.newaxis] - time_s[rows] + np.eye(5)[..., np.newaxis]
    weights = 1 / apart_s.prod(axis=1)  # of the fourth divided difference
    weights /= np.linalg.norm(weights, axis=0)
    residuals = ((values[:, rows] - values[:, rows[:1]]) * weights).sum(axis=1)
    # Three quarters of a normal variable lie within 1.15 sigma.
    return float(np.percentile(np.linalg.norm(residuals, axis=0), 75)) / 1.15


def _with_stops(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Add rows between equal ones that lie far apart, where a spline would swing out."""
    step_s = np.diff(time_s)
    rows = np.flatnonzero((step_s > _DENSE_STEP_S) & (values[:, 1:] == values[:, :-1]).all(axis=0))
    stop, edge = np.nonzero(step_s[rows, np.newaxis] > 2.5 * _STOP_EDGES_S)
    row, edge_s = rows[stop], _STOP_EDGES_S[edge]
    all_s = np.r_[time_s, time_s[row] + edge_s, time_s[row + 1] - edge_s]
    order = np.argsort(all_s)
    return all_s[order], values[:, np.r_[np.arange(len(time_s)), row, row][order]]
