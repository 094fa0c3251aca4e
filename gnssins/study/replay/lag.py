"""Finding an IMU log whose time is off by seconds, which no later step would complain of.

How hard the vehicle accelerates shows in the Doppler and in the accelerometers alike, whatever the
attitude. The two series are slid along each other. A car's manoeuvres show best in how far the
specific force is from its usual value, and an aircraft's, which banks into them, in its size.
"""

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.geo.earth import gravity_ecef
from gnssins.ins.samples import DELTA_VELOCITY, INTERVAL, TIME
from gnssins.study.replay.fixes import Fixes

_SPAN_S = 2  # accelerations are means over this long, taken each second
_FURTHEST_S, _FEWEST_SECONDS = 40, 30
_GOOD_CORRELATION, _CLEAR_LEAD = 0.5, 0.25
_PEAK_S = 3  # either way
_BY_CHANCE = 5.0  # over the root of the count: more than noise reaches at any offset


def lag_warnings(imu: Floats, fixes: Fixes) -> list[str]:
    """A warning if the sample table clearly fits the receiver better at another time."""
    grid_s = fixes.time_s
    if len(grid_s) < _FEWEST_SECONDS:
        return []
    acceleration_m_s2 = _changes(fixes.velocity_ecef_m_s) / _SPAN_S
    gravity_m_s2 = np.transpose(gravity_ecef(fixes.position_ecef_m[_SPAN_S:].T))
    seen = np.linalg.norm([acceleration_m_s2, acceleration_m_s2 - gravity_m_s2], axis=2)

    sums = np.cumsum(imu[:, [INTERVAL, *range(DELTA_VELOCITY, DELTA_VELOCITY + 3)]], axis=0)
    wider_s = grid_s[0] + np.arange(-_FURTHEST_S, len(grid_s) + _FURTHEST_S)
    changes = _changes(np.column_stack([np.interp(wider_s, imu[:, TIME], x) for x in sums.T]))
    logged = changes[:, 0] > 0.9 * _SPAN_S
    if not logged.any():
        return []
    # Means over the time that was logged: in a sum, one missing sample of gravity is a manoeuvre.
    force_m_s2 = changes[:, 1:] / np.where(logged, changes[:, 0], np.nan)[:, np.newaxis]
    felt = np.linalg.norm([force_m_s2 - np.median(force_m_s2[logged], axis=0), force_m_s2], axis=2)

    fits = [
        max(map(_correlation, seen, felt[:, k : k + seen.shape[1]]))
        for k in range(2 * _FURTHEST_S + 1)
    ]
    offset_s = _FURTHEST_S - int(np.argmax(fits))
    chance = _BY_CHANCE / np.sqrt(max(np.isfinite(seen[0]).sum(), 1))
    if max(fits) < max(_GOOD_CORRELATION, chance, fits[_FURTHEST_S] + _CLEAR_LEAD):
        return []
    # One manoeuvre may resemble another. The stated time stands if it is a peak of its own.
    around = fits[_FURTHEST_S - _PEAK_S : _FURTHEST_S + _PEAK_S + 1]
    if abs(int(np.argmax(around)) - _PEAK_S) <= 1 and fits[_FURTHEST_S] > _CLEAR_LEAD:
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
