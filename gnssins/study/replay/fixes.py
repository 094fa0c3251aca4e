"""The receiver's fixes about once a second, against which the IMU log is checked."""

from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.gnss.epoch import observations_of
from gnssins.gnss.fix import least_squares_fix, receiver_model
from gnssins.gnss.settings import GnssErrors
from gnssins.study.replay.inputs import Inputs

_MOST_SECONDS = 7200
_NEAR_S = 0.25
_BASELINE_S = 10  # either way: positions that far apart show a speed of under 1 m/s


class Fixes(NamedTuple):
    """A row for each second from the first epoch within the IMU log, with NaN where unknown."""

    time_s: Floats
    position_ecef_m: Floats
    velocity_ecef_m_s: Floats

    def speeds_m_s(self) -> Floats:
        """From the Doppler, and without it from the positions around."""
        seconds = np.arange(len(self.time_s))
        first, last = np.clip([seconds - _BASELINE_S, seconds + _BASELINE_S], 0, len(seconds) - 1)
        moved_m = np.linalg.norm(self.position_ecef_m[last] - self.position_ecef_m[first], axis=1)
        speeds_m_s = np.linalg.norm(self.velocity_ecef_m_s, axis=1)
        return np.where(np.isnan(speeds_m_s), moved_m / np.maximum(last - first, 1), speeds_m_s)


def fixes_each_second(inputs: Inputs, gnss: GnssErrors) -> Fixes:
    epochs, model = inputs.within_imu, receiver_model(gnss)
    epoch_s = inputs.time_s[epochs.start : epochs.stop]
    grid_s = (
        np.arange(epoch_s[0], min(epoch_s[-1], epoch_s[0] + _MOST_SECONDS)) if epochs else epoch_s
    )
    position_m, velocity_m_s = np.full((2, len(grid_s), 3), np.nan)
    numbers = epochs.start + np.searchsorted(epoch_s, grid_s - 0.05)
    for row in np.flatnonzero(np.abs(inputs.time_s[numbers] - grid_s) < _NEAR_S):
        fix = least_squares_fix(observations_of(inputs.epochs[numbers[row]]), model)
        if fix["has_position"]:
            position_m[row] = fix["position_ecef_m"]
        if fix["has_velocity"]:
            velocity_m_s[row] = fix["velocity_ecef_m_s"]
    return Fixes(grid_s, position_m, velocity_m_s)
