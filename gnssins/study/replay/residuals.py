"""What a solution leaves of each satellite's range and Doppler: ``residuals.csv``."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.units import DEG
from gnssins.geo.earth import local_frame
from gnssins.geo.pose import POSE_FIELDS, pose_to_ecef
from gnssins.geo.rotations import inverse, rotate
from gnssins.gnss.epoch import NO_SATELLITES, GnssEpoch, observations_of
from gnssins.gnss.range import geometric_range, geometric_rate
from gnssins.gnss.satellites import satellite_name, system_index
from gnssins.study.replay.inputs import Inputs

if TYPE_CHECKING:
    import pandas as pd

MOST_EPOCHS = 1000


def residuals_table(track: "pd.DataFrame", inputs: Inputs) -> "pd.DataFrame":
    """At evenly chosen rows of one solution's track. The median of an epoch stands for the clock.

    That is each system's own for the ranges. A residual of a missing Doppler is infinite.
    """
    import pandas as pd

    track = track.iloc[:: math.ceil(len(track) / MOST_EPOCHS) or 1]
    numbers = inputs.time_s.searchsorted(track["time_s"].to_numpy() - 1e-4)
    epochs = [inputs.epochs[number] for number in numbers]
    seen = [observations_of(epoch) for epoch in epochs if isinstance(epoch, GnssEpoch)]
    rows = np.repeat(np.arange(len(seen)), [len(own) for own in seen])
    observations: Records = np.concatenate([NO_SATELLITES, *seen], dtype=NO_SATELLITES.dtype)
    position_m, velocity_m_s, _ = pose_to_ecef(tuple(track[list(POSE_FIELDS)].to_numpy()[rows].T))

    satellite = observations["position_ecef_m"].T, observations["velocity_ecef_m_s"].T
    range_m, direction = geometric_range(satellite[0], position_m)
    rate_m_s = geometric_rate(direction, satellite, (position_m, velocity_m_s))
    north, east, down = rotate(inverse(local_frame(position_m)), direction)
    known, places = np.unique(observations["satellite"], return_inverse=True)

    def less_clock(residuals: Floats, *groups: Any) -> Floats:
        return residuals - pd.Series(residuals).groupby(list(groups)).transform("median").to_numpy()

    systems = system_index(observations["satellite"])
    rates_m_s = less_clock(observations["rate_m_s"] - rate_m_s, rows)
    return pd.DataFrame(
        {
            "time_s": track["time_s"].to_numpy()[rows],
            "satellite": pd.array(np.array(list(map(satellite_name, known)), str)[places], str),
            "azimuth_deg": (np.arctan2(east, north) / DEG % 360).round(2),
            "elevation_deg": (np.arctan2(-down, np.hypot(north, east)) / DEG).round(2),
            "range_m": less_clock(observations["range_m"] - range_m, rows, systems).round(3),
            "rate_m_s": np.nan_to_num(rates_m_s, nan=np.inf).round(4),
        }
    )
