"""How late a receiver's fixes are, found from the data.

The velocity's delay is the one at which the IMU's path best matches the fixes, over the liveliest
stretches of the log. The position's differs from it by what the two say of each other.
"""

import itertools
import math

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.jit import kernel
from gnssins.base.units import DEG
from gnssins.geo.earth import down_ecef
from gnssins.geo.rotations import from_rotation_vector, multiply, rotate, store_quaternion
from gnssins.geo.vectors import ZERO, add, add_scaled, scale, store, vector
from gnssins.ins.matching import KNOT, Matching
from gnssins.ins.samples import DELTA_ANGLE, DELTA_VELOCITY, INTERVAL, TIME

_TRIED_S = np.arange(-3, 14) * 0.05
_WINDOW_S, _MOST_WINDOWS, _FEWEST_FIXES, _MOST_FIXES = 12.0, 12, 8, 60
_NOISE_M_S, _NOISE_M = 0.2, 0.5  # only their order matters: the misfit sets the scale
_BIASES = np.zeros(6), np.repeat([0.5 * DEG, 0.5], 3)
_REST_S, _REST_M = 3.0, 1.5
_UNTOLD = 0.02  # the weight of a climb that comes from the heights
_LASTING_S = 3.0  # for which the error of a position repeats itself
_UNLIKE = 2.0  # on a sigma that takes the errors of the fixes to be independent
_KNOWN_S = 0.05  # a delay with a larger sigma is not used


def find_delay_s(
    imu: Floats,
    time_s: Floats,
    position_m: Floats,
    velocity_m_s: Floats,
    lever_arm_m: Floats,
    has_climb: bool,
) -> float | None:
    """Of the velocities, or without any of the positions; ``None`` if the motion does not show it.

    The fixes are in ECEF, with shapes (n, 3) and NaN for a missing velocity.
    """
    has_velocity = ~np.isnan(velocity_m_s[:, 0])
    if by_velocity := bool(has_velocity.mean() > 0.5):
        time_s, position_m, velocity_m_s = (
            x[has_velocity] for x in (time_s, position_m, velocity_m_s)
        )
    windows = _liveliest(imu, time_s, velocity_m_s if by_velocity else position_m, 3 - by_velocity)
    if not windows:
        return None
    gyro_bias_rad_s = _rate_at_rest_rad_s(imu, time_s, position_m)
    costs = np.zeros((len(windows), len(_TRIED_S)))
    for own, rows in zip(costs, windows, strict=True):
        knots = np.zeros(len(rows), KNOT)
        knots["has_position"], knots["has_velocity"] = True, by_velocity
        knots["position_ecef_m"] = position_m[rows]
        knots["velocity_ecef_m_s"] = np.nan_to_num(velocity_m_s[rows])
        knots["whitening"] = np.eye(3) / (_NOISE_M_S if by_velocity else _NOISE_M)
        if by_velocity and not has_climb:
            down = np.array(down_ecef(position_m[rows[0]]))
            knots["whitening"] -= (1 - _UNTOLD) * np.outer(down, down) / _NOISE_M_S
        first, last = np.searchsorted(imu[:, TIME], time_s[rows[[0, -1]]] + (-1, 1))
        path = np.empty((last - first, 11))
        _follow(imu[first:last], gyro_bias_rad_s, path)
        for index, delay_s in enumerate(_TRIED_S):
            _fill(knots, path, time_s[rows] - delay_s)
            own[index] = Matching(knots, lever_arm_m, _BIASES).best().cost
    delay_s, curve, least = _lowest(total := costs.sum(axis=0))
    misfit = max(least / (3 * sum(map(len, windows))), 1e-3)
    if not by_velocity:
        misfit *= max(_LASTING_S * len(windows[0]) / _WINDOW_S / _UNLIKE**2, 1.0)
    # Slow errors make each stretch sure of another delay, so they must also agree.
    others_s = [_lowest(total - own)[0] for own in costs] if len(costs) > 2 else [delay_s]
    scatter_s = np.std(others_s) * math.sqrt(len(others_s) - 1)
    is_known = curve * _KNOWN_S**2 > _UNLIKE**2 * misfit and scatter_s < _KNOWN_S
    return delay_s if is_known else None


def _lowest(costs: Floats) -> tuple[float, float, float]:
    """The delay with the least cost, the cost's curvature there, and that cost."""
    best = int(costs.argmin())
    if best in (0, len(costs) - 1):
        return float(_TRIED_S[best]), 0.0, costs[best]
    curve, slope, _ = np.polyfit(_TRIED_S[best - 1 : best + 2], costs[best - 1 : best + 2], 2)
    return float(-slope / (2 * curve)), curve, costs[best]


def find_lead_s(time_s: Floats, position_m: Floats, velocity_m_s: Floats, has_climb: bool) -> float:
    """By how much the positions are younger than the velocities; 0 if that does not show."""
    steps_s = np.diff(time_s)
    if len(steps_s) < _FEWEST_FIXES:
        return 0.0
    usual_s = float(np.median(steps_s))
    path_m = (velocity_m_s[1:] + velocity_m_s[:-1]) / 2 * steps_s[:, np.newaxis]
    missed_m, changes_m_s = np.diff(position_m, axis=0) - path_m, np.diff(velocity_m_s, axis=0)
    if not has_climb:
        down = np.transpose(down_ecef(position_m[1:].T))
        changes_m_s -= down * (changes_m_s * down).sum(axis=1, keepdims=True)
    missed_m[steps_s > 1.5 * usual_s] = np.nan
    # Over two seconds, so that the velocity's change stands clear of its noise.
    starts = np.arange(0, len(steps_s), max(round(2 / usual_s), 1))
    missed_m, changes_m_s = (np.add.reduceat(x, starts).ravel() for x in (missed_m, changes_m_s))
    kept, lead_s = np.isfinite(missed_m + changes_m_s), 0.0
    for _ in range(3):
        if not (information := changes_m_s[kept] @ changes_m_s[kept]):
            return 0.0
        lead_s = float(changes_m_s[kept] @ missed_m[kept] / information)
        left_m = np.abs(missed_m - lead_s * changes_m_s)
        sigma_m = math.sqrt(np.mean(left_m[kept] ** 2))
        kept &= left_m <= 4 * sigma_m
    is_known = _UNLIKE * sigma_m < _KNOWN_S * math.sqrt(information)
    return lead_s if is_known and abs(lead_s) < _TRIED_S[-1] else 0.0


def _rate_at_rest_rad_s(imu: Floats, time_s: Floats, position_m: Floats) -> Floats:
    """Zero if the vehicle never stands: in motion, its turns would pass for a bias."""
    seconds = np.arange(time_s[0], time_s[-1], _REST_S)
    moved_m = np.linalg.norm(np.diff([np.interp(seconds, time_s, x) for x in position_m.T]), axis=0)
    still = np.r_[False, moved_m < _REST_M, False][seconds.searchsorted(imu[:, TIME])]
    if not still.any():
        return np.zeros(3)
    return np.median(imu[still, DELTA_ANGLE:DELTA_VELOCITY] / imu[still, INTERVAL, None], axis=0)


def _liveliest(imu: Floats, time_s: Floats, values: Floats, order: int) -> list[Ints]:
    """The rows of the windows in which the acceleration changes most, and the IMU has no gap."""
    found = []
    edges = np.searchsorted(time_s, np.arange(time_s[0], time_s[-1] + _WINDOW_S, _WINDOW_S))
    for first, end in itertools.pairwise(edges):
        rows = np.arange(first, end, (end - first) // (_MOST_FIXES + 1) + 1)
        if len(rows) < _FEWEST_FIXES:
            continue
        around_s = time_s[rows[[0, -1]]] + (-1, 1)
        logged_s = imu[slice(*np.searchsorted(imu[:, TIME], around_s)), INTERVAL].sum()
        if logged_s > 0.98 * np.ptp(around_s):
            each_second = [
                np.interp(np.arange(*around_s)[1:-1], time_s[rows], x) for x in values[rows].T
            ]
            jerks = np.linalg.norm(np.diff(each_second, order), axis=0)
            found.append((float(np.median(jerks)) if len(jerks) else 0.0, rows))
    return [rows for _, rows in sorted(found, key=lambda pair: -pair[0])[:_MOST_WINDOWS]]


@kernel
def _follow(imu: Floats, gyro_bias_rad_s: Floats, path: Floats) -> None:
    """Each sample's time, attitude and summed force against axes that do not turn, and its rate."""
    attitude, summed_m_s = (1.0, 0.0, 0.0, 0.0), ZERO
    for row in range(len(imu)):
        sample = imu[row]
        angle = add_scaled(vector(sample, DELTA_ANGLE), -sample[INTERVAL], vector(gyro_bias_rad_s))
        half = from_rotation_vector(scale(0.5, angle))
        middle = multiply(attitude, half)
        summed_m_s = add(summed_m_s, rotate(middle, vector(sample, DELTA_VELOCITY)))
        attitude, path[row, 0] = multiply(middle, half), sample[TIME]
        store_quaternion(path[row, 1:5], attitude)
        store(path[row], summed_m_s, 5)
        store(path[row], scale(1.0 / sample[INTERVAL], angle), 8)


def _fill(knots: Records, path: Floats, time_s: Floats) -> None:
    values = np.array([np.interp(time_s, path[:, 0], column) for column in path.T[1:]])
    attitude = values[:4] / np.linalg.norm(values[:4], axis=0)
    knots["time_s"], knots["rate_rad_s"] = time_s, values[7:].T
    knots["body_to_fixed"] = np.array([rotate(attitude, axis) for axis in np.eye(3)]).T
    knots["force_fixed_m_s"][1:] = np.diff(values[4:7]).T
