"""The usual blunders in describing an IMU log, found from the log alone."""

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.geo.vectors import cross, dot, norm
from gnssins.ins.samples import ImuSamples

# A vehicle's usual specific force: wide enough for steep turns, too narrow for feet.
_USUAL_FORCE_G = (0.5, 2.5)
_FASTEST_SPIN_RAD_S = 2 * np.pi  # kept up over a second, again and again
# Turning about a level axis that the accelerometers do not see. A fighter's turn stays below it.
_FASTEST_UNSEEN_TILT_RAD_S = 0.6


def is_gravity(force_m_s2: float) -> bool:
    return _USUAL_FORCE_G[0] < force_m_s2 / STANDARD_GRAVITY < _USUAL_FORCE_G[1]


def check_gravity_direction(samples: ImuSamples, source: object) -> list[str]:
    """Refuse gravity of the wrong sign, and warn of gravity along a level axis."""
    force_m_s2 = (axis / samples.interval_s for axis in samples.delta_velocity_m_s.T)
    forward, right, down = (np.median(axis, overwrite_input=True) for axis in force_m_s2)
    reading = f"the usual reading is {forward:.1f} forward, {right:.1f} right, {down:.1f} down"
    if down > 0.5 * STANDARD_GRAVITY:
        raise InputError(
            f"{source}: gravity has the wrong sign: {reading} in m/s2, where an upright vehicle "
            'has -9.8 down. In axes, the one that reads +1 g at rest points "up"'
        )
    if -down < np.hypot(forward, right):
        return [f"{source}: gravity lies along a level axis: {reading} in m/s2; check axes"]
    return []


def check_gyro_unit(samples: ImuSamples, unit: str, source: object) -> list[str]:
    """Compare how fast the gyros say that the vehicle turns with how the vertical moves in it."""
    rate_rad_s, force_m_s2 = _means_of_seconds(samples)
    spin_rad_s = np.percentile(norm(rate_rad_s), 98)
    up = force_m_s2 / np.maximum(norm(force_m_s2), 1e-9)
    tilt_rad_s = np.percentile(norm(cross(rate_rad_s, up)), 98)
    before = np.column_stack([up[:, :1], up[:, :-1]])
    seen_rad_s = np.percentile(np.arctan2(norm(cross(before, up)), dot(before, up)), 98)

    unseen = tilt_rad_s > max(_FASTEST_UNSEEN_TILT_RAD_S, 8 * seen_rad_s)
    if spin_rad_s > _FASTEST_SPIN_RAD_S or unseen:
        blunder = "degrees taken for radians" if "/" in unit else "rates taken for increments"
        raise InputError(
            f'{source}: with gyro.unit = "{unit}" the vehicle turns at {spin_rad_s / DEG:.0f} '
            f"deg/s, which its accelerometers do not bear out: {blunder}? Mend gyro.unit"
        )
    if unit != "rad/s" and seen_rad_s > max(0.05, 3 * spin_rad_s):
        blunder = "radians taken for degrees" if "deg" in unit else "a unit that is too small"
        return [
            f'{source}: with gyro.unit = "{unit}" the vehicle hardly turns ({spin_rad_s / DEG:.2g} '
            f"deg/s) though it accelerates or tilts: {blunder}?"
        ]
    return []


def _means_of_seconds(samples: ImuSamples) -> tuple[Floats, Floats]:
    """Rate and force over each second, shape (3, n), which vibration no longer reaches."""
    starts = np.flatnonzero(np.diff(np.floor(samples.time_s - samples.time_s[0]), prepend=-1))
    duration_s = np.add.reduceat(samples.interval_s, starts)
    return (
        np.add.reduceat(samples.delta_angle_rad, starts).T / duration_s,
        np.add.reduceat(samples.delta_velocity_m_s, starts).T / duration_s,
    )
