"""Looking at excluded satellites through the hybrid filter, to let them back in when healthy."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.events import Event
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE
from gnssins.integrity.detectors.exclusions import Exclusions


def watch_excluded(
    time_s: float, rows: Records, kalman: Filter, exclusions: Exclusions, noise_ratios: Floats
) -> list[Event]:
    """Set the unused rows against the filter as it stands after the update."""
    count, events = kalman.state["count"], []
    errors, covariance = kalman.errors[0, :count], kalman.covariance[0, :count, :count]
    for satellite in list(exclusions):
        own = np.flatnonzero(rows["satellite"] == satellite)
        range_sigmas, rate_sigmas, sigma_m = math.nan, math.nan, 1.0
        for row in (rows[index] for index in own):
            jacobian = row["jacobian"][:count]
            sigma = math.sqrt(row["variance"] + max(jacobian @ covariance @ jacobian, 0.0))
            sigma *= math.sqrt(noise_ratios[row["kind"]])
            normalized = float(row["residual"] - jacobian @ errors) / sigma
            if row["kind"] == RANGE:
                range_sigmas, sigma_m = normalized, sigma
            else:
                rate_sigmas = normalized
        if event := exclusions.watch(time_s, satellite, range_sigmas, rate_sigmas, sigma_m):
            events.append(event)
    return events
