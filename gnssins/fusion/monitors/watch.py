"""Looking at excluded satellites through the hybrid filter, to let them back in when healthy."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.events import Event
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE, RATE
from gnssins.gnss.adjustment import largest_square
from gnssins.gnss.satellites import system_index
from gnssins.integrity.detectors.exclusions import Exclusions


def watch_excluded(
    time_s: float, rows: Records, kalman: Filter, exclusions: Exclusions, noise_ratios: Floats
) -> list[Event]:
    """Set the unused rows against the filter as it stands after the update."""
    events = []
    for satellite in list(exclusions):
        range_sigmas, rate_sigmas, sigma_m = math.nan, math.nan, 1.0
        for row in (rows[index] for index in np.flatnonzero(rows["satellite"] == satellite)):
            normalized, sigma = _misfit(row, kalman, noise_ratios)
            if row["kind"] == RANGE:
                range_sigmas, sigma_m = normalized, sigma
            else:
                rate_sigmas = normalized
        if event := exclusions.watch(time_s, satellite, range_sigmas, rate_sigmas, sigma_m):
            events.append(event)
    return events


def fits_again(system: int, rows: Records, kalman: Filter, noise_ratios: Floats) -> bool:
    """Whether an excluded system's rows fit the filter, all together."""
    own = np.flatnonzero(system_index(rows["satellite"]) == system)
    for kind in (RANGE, RATE):
        chosen = own[rows["kind"][own] == kind]
        if len(chosen) < 2:
            return kind == RATE
        residuals, spread = kalman.innovations(rows, chosen)
        square = residuals @ np.linalg.solve(spread, residuals) / noise_ratios[kind]
        if square > largest_square(len(chosen)):
            return False
    return True


def _misfit(row: Record, kalman: Filter, noise_ratios: Floats) -> tuple[float, float]:
    """In sigmas, and that sigma."""
    count = len(kalman.names)
    jacobian, covariance = row["jacobian"][:count], kalman.covariance[0, :count, :count]
    sigma = math.sqrt(row["variance"] + max(jacobian @ covariance @ jacobian, 0.0))
    sigma *= math.sqrt(noise_ratios[row["kind"]])
    return float(row["residual"] - jacobian @ kalman.errors[0, :count]) / sigma, sigma
