"""The receiver's fixes about once a second, against which the other sensors are checked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Record, new_record
from gnssins.fusion.aiding.fix import take_given
from gnssins.fusion.checks import sample_reading
from gnssins.fusion.measurements import Fix
from gnssins.fusion.settings import FixSettings
from gnssins.geo.vectors import ZERO
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.gnss.fix import FIX, least_squares_fix, receiver_model
from gnssins.gnss.settings import GnssErrors

CHECKED_S = 7200
_NEAR_S = 0.25
_SAMPLES = 50
_BASELINE_S = 10  # either way: positions that far apart show a speed of under 1 m/s


class Fixes(NamedTuple):
    """A row for each second from the first epoch, with NaN where unknown."""

    time_s: Floats
    position_ecef_m: Floats
    velocity_ecef_m_s: Floats
    sigmas_m: Floats  # horizontal and vertical

    def speeds_m_s(self) -> Floats:
        """From the Doppler, and without it from the positions around."""
        seconds = np.arange(len(self.time_s))
        first, last = np.clip([seconds - _BASELINE_S, seconds + _BASELINE_S], 0, len(seconds) - 1)
        moved_m = np.linalg.norm(self.position_ecef_m[last] - self.position_ecef_m[first], axis=1)
        speeds_m_s = np.linalg.norm(self.velocity_ecef_m_s, axis=1)
        return np.where(np.isnan(speeds_m_s), moved_m / np.maximum(last - first, 1), speeds_m_s)


class Receiver:
    """Turns either kind of epoch into a ``FIX`` record."""

    def __init__(self, gnss: GnssErrors, fixes: FixSettings) -> None:
        self.gnss, self.fixes, self.model = gnss, fixes, receiver_model(gnss)

    def fix_of(self, epoch: GnssEpoch | Fix) -> Record:
        if isinstance(epoch, GnssEpoch):
            return least_squares_fix(observations_of(epoch), self.model)
        fix = new_record(FIX)
        take_given(sample_reading(Fix, epoch), self.fixes, ZERO, fix)
        return fix

    def each_second(self, epochs: Sequence[GnssEpoch | Fix]) -> Fixes:
        epoch_s = grid_s = np.array([epoch.time_s for epoch in epochs])
        if len(epochs):
            grid_s = np.arange(epoch_s[0], min(epoch_s[-1] + 1e-3, epoch_s[0] + CHECKED_S))
        position_m, velocity_m_s = np.full((2, len(grid_s), 3), np.nan)
        sigmas_m = np.full((len(grid_s), 2), np.nan)
        numbers = np.searchsorted(epoch_s, grid_s - 0.05)
        for row in np.flatnonzero(np.abs(epoch_s[numbers] - grid_s) < _NEAR_S):
            fix = self.fix_of(epochs[numbers[row]])
            if fix["has_position"]:
                position_m[row], sigmas_m[row] = fix["position_ecef_m"], _sigmas_m(fix)
            if fix["has_velocity"]:
                velocity_m_s[row] = fix["velocity_ecef_m_s"]
        return Fixes(grid_s, position_m, velocity_m_s, sigmas_m)


def usual_sigmas_m(epochs: Sequence[GnssEpoch], gnss: GnssErrors) -> Floats:
    """The median horizontal and vertical sigma of their fixes; zero if there is none."""
    model, some = receiver_model(gnss), epochs[:: len(epochs) // _SAMPLES + 1]
    fixes = (least_squares_fix(observations_of(epoch), model) for epoch in some)
    sigmas_m = [_sigmas_m(fix) for fix in fixes if fix["has_position"]]
    return np.median(sigmas_m or [(0.0, 0.0)], axis=0)


def _sigmas_m(fix: Record) -> tuple[float, float]:
    north_m2, east_m2, down_m2 = fix["ranges"]["covariance_ned"].diagonal().tolist()
    return abs(north_m2 + east_m2) ** 0.5, abs(down_m2) ** 0.5
