"""Finding an IMU log whose time is off by seconds, which no later step would complain of.

How hard the vehicle accelerates shows in the Doppler and in the accelerometers alike, whatever the
attitude. The two series are slid along each other.
"""

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.gnss.epoch import observations_of
from gnssins.gnss.fix import least_squares_fix, receiver_model
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.samples import DELTA_VELOCITY, INTERVAL, TIME
from gnssins.study.replay.inputs import Inputs

_SPAN_S = 2  # accelerations are means over this long, taken each second
_FURTHEST_S, _FEWEST_SECONDS, _MOST_SECONDS = 40, 30, 7200
_GOOD_CORRELATION, _CLEAR_LEAD = 0.5, 0.25
_BY_CHANCE = 5.0  # over the root of the count: more than noise reaches at any offset


def lag_warnings(inputs: Inputs, gnss: GnssErrors) -> list[str]:
    """A warning if the log clearly fits the receiver better at another time."""
    epochs, imu, model = inputs.within_imu, inputs.imu, receiver_model(gnss)
    if not epochs:
        return []
    epoch_s = inputs.time_s[epochs.start : epochs.stop]
    grid_s = np.arange(epoch_s[0], min(epoch_s[-1], epoch_s[0] + _MOST_SECONDS))
    if len(grid_s) < _FEWEST_SECONDS:
        return []
    numbers = epochs.start + np.searchsorted(epoch_s, grid_s - 0.05)
    fixes = np.array([least_squares_fix(observations_of(inputs.epochs[n]), model) for n in numbers])
    known = (fixes["has_velocity"] != 0) & (np.abs(inputs.time_s[numbers] - grid_s) < 0.25)
    seen = np.linalg.norm(_changes(fixes["velocity_ecef_m_s"]), axis=1)
    seen[~(known[_SPAN_S:] & known[:-_SPAN_S])] = np.nan

    sums = np.cumsum(imu[:, [INTERVAL, *range(DELTA_VELOCITY, DELTA_VELOCITY + 3)]], axis=0)
    wider_s = grid_s[0] + np.arange(-_FURTHEST_S, len(grid_s) + _FURTHEST_S)
    changes = _changes(np.column_stack([np.interp(wider_s, imu[:, TIME], x) for x in sums.T]))
    logged = changes[:, 0] > 0.9 * _SPAN_S
    if not logged.any():
        return []
    felt = np.linalg.norm(changes[:, 1:] - np.median(changes[logged, 1:], axis=0), axis=1)
    felt[~logged] = np.nan

    fits = [_correlation(seen, felt[k : k + len(seen)]) for k in range(2 * _FURTHEST_S + 1)]
    offset_s = _FURTHEST_S - int(np.argmax(fits))
    chance = _BY_CHANCE / np.sqrt(max(np.isfinite(seen).sum(), 1))
    if max(fits) < max(_GOOD_CORRELATION, chance, fits[_FURTHEST_S] + _CLEAR_LEAD):
        return []
    return [
        f"imu.time: the log fits the receiver's motion far better with about {offset_s:+d} s added "
        "to its times: check scale (UTC is 18 s behind GPS time since 2017) and offset_s"
    ]


def _changes(values: Floats) -> Floats:
    return values[_SPAN_S:] - values[:-_SPAN_S]


def _correlation(first: Floats, second: Floats) -> float:
    both = np.array([first, second])[:, np.isfinite(first + second)]
    if both.shape[1] <= np.isfinite(first).sum() / 2 or not both.std(axis=1).all():
        return 0.0
    return float(np.corrcoef(both)[0, 1])
