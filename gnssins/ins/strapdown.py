"""Strapdown mechanization in ECEF, from angle and velocity increments.

The equations are those of docs/models.md, section "Strapdown".
"""

from gnssins.base.jit import formula
from gnssins.geo.earth import EARTH_RATE_RAD_S, earth_rate_cross, gravity_ecef
from gnssins.geo.pose import EcefState
from gnssins.geo.rotations import Quaternion, from_rotation_vector, multiply, renormalize, rotate
from gnssins.geo.vectors import Vector, add, add_scaled, cross, scale

# Interval in s, angle increment in rad and velocity increment in m/s, in body axes.
Increment = tuple[float, Vector, Vector]


@formula
def two_sample_weight(previous_interval_s: float, interval_s: float) -> float:
    """The weight of coning and sculling when rates change linearly; 1/12 for even steps.

    It is zero without a previous sample, or after one so short that its noise would dominate.
    """
    if previous_interval_s < 0.05 * interval_s:
        return 0.0
    return interval_s**2 / (6.0 * previous_interval_s * (previous_interval_s + interval_s))


@formula
def coning_correction(previous: Increment, current: Increment) -> Vector:
    """The rotation that an axis moving within the interval adds to the angle increment."""
    return scale(two_sample_weight(previous[0], current[0]), cross(previous[1], current[1]))


@formula
def sculling_correction(previous: Increment, current: Increment) -> Vector:
    """The velocity that rate and force changing together add to the velocity increment."""
    both = add(cross(previous[1], current[2]), cross(previous[2], current[1]))
    return scale(two_sample_weight(previous[0], current[0]), both)


@formula
def rotation_correction(current: Increment) -> Vector:
    """The turning of the body axes under the velocity increment, to second order."""
    _, angle, velocity = current
    once = cross(angle, velocity)
    return add_scaled(scale(0.5, once), 1 / 6, cross(angle, once))


@formula
def earth_turn(interval_s: float) -> Quaternion:
    """From the ECEF axes at the start of an interval to those at its end."""
    return from_rotation_vector((0.0, 0.0, -EARTH_RATE_RAD_S * interval_s))


@formula
def force_increment_ecef(
    body_to_ecef: Quaternion, previous: Increment, current: Increment
) -> Vector:
    """Specific force integrated over the interval in ECEF axes, given the starting attitude."""
    corrections = add(rotation_correction(current), sculling_correction(previous, current))
    at_start = rotate(body_to_ecef, add(current[2], corrections))
    return add_scaled(at_start, -0.5 * current[0], earth_rate_cross(at_start))


@formula
def strapdown_step(
    state: EcefState, previous: Increment, current: Increment
) -> tuple[EcefState, Vector]:
    """The state after one increment, and the force increment in ECEF that moved it."""
    position, velocity, body_to_ecef = state
    interval_s = current[0]
    half_s = 0.5 * interval_s

    # Gravity and the Coriolis term are taken in the middle of the interval.
    force_increment = force_increment_ecef(body_to_ecef, previous, current)
    gravity = gravity_ecef(add_scaled(position, half_s, velocity))
    change = add_scaled(force_increment, interval_s, gravity)
    rough_change = add_scaled(change, -2.0 * interval_s, earth_rate_cross(velocity))
    middle_velocity = add_scaled(velocity, 0.5, rough_change)
    change = add_scaled(change, -2.0 * interval_s, earth_rate_cross(middle_velocity))

    body_turn = from_rotation_vector(add(current[1], coning_correction(previous, current)))
    attitude = renormalize(multiply(earth_turn(interval_s), multiply(body_to_ecef, body_turn)))
    moved = add_scaled(position, interval_s, add_scaled(velocity, 0.5, change))
    return (moved, add(velocity, change), attitude), force_increment
