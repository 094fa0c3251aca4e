"""Taking satellites back when the INS may have drifted beyond the reach of a linear model."""

import math

import numpy as np

from gnssins.base.arrays import Record, Records
from gnssins.fusion.aiding.gnss.source import GnssSource
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE, SATELLITE_DISTANCE_M, second_order_share

# Ranges linearized this far from the truth are wrong by millimetres; further, by its square.
LINEAR_M = 400.0
_PLAUSIBLE_SIGMAS = 6.0
_OUTAGE_S = 10.0  # a longer silence is no longer just the time between two epochs


def position_variance_m2(kalman: Filter) -> float:
    variance = kalman.covariance.item
    return variance(0, 0, 0) + variance(0, 1, 1) + variance(0, 2, 2)


def allow_for_a_coast(kalman: Filter, status: Record) -> None:
    """Loosen the covariance by its second-order terms, if the satellites come after long."""
    if kalman.state["time_s"] - status["last_aiding_s"] <= _OUTAGE_S:
        return
    variances = kalman.covariance[0].diagonal()[kalman.inertial]
    share = second_order_share(kalman.covariance[0])
    triads = np.repeat(variances.reshape(-1, 3).mean(axis=1), 3)
    kalman.widen(kalman.inertial, share * np.diag(triads))


def distant_rows(
    kalman: Filter, gnss: GnssSource, observations: Records, sights: Records, fix: Record
) -> Records:
    """The rows about the receiver's fix if it can be trusted, else with wider variances."""
    spread_m2 = position_variance_m2(kalman)
    shift_m = fix["position_ecef_m"] - kalman.state["position_ecef_m"]
    near = shift_m @ shift_m < _PLAUSIBLE_SIGMAS**2 * spread_m2
    if fix["has_position"] and near and _fits(sights, fix):
        kalman.relinearize(kalman.block("position"), shift_m)
        return gnss.rows(observations, sights)
    rows = gnss.rows(observations, sights)
    allow_for_curvature(kalman, rows)
    return rows


def allow_for_curvature(kalman: Filter, rows: Records) -> None:
    """Widen the ranges by what linearizing about a doubtful position leaves out."""
    left_out_m = position_variance_m2(kalman) / (2 * SATELLITE_DISTANCE_M)
    rows["variance"] += (rows["kind"] == RANGE) * left_out_m**2


def _fits(sights: Records, fix: Record) -> bool:
    """A range that is far out drags the fix, and every sub-filter would be linearized there."""
    ranges, count = fix["ranges"], len(sights)
    misfit_m = sights["range_residual_m"] - ranges["clock"][ranges["clock_index"][:count]]
    return math.sqrt((misfit_m**2 * ranges["weight"][:count]).max()) < _PLAUSIBLE_SIGMAS
