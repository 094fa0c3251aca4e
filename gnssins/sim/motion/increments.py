"""What a perfect IMU measures between successive states, and the motion in between."""

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.geo.earth import earth_rate_cross, gravity_ecef
from gnssins.geo.pose import EcefState
from gnssins.geo.rotations import (
    Quaternion,
    from_rotation_vector,
    inverse,
    multiply,
    quaternion,
    rotate,
    store_quaternion,
    to_rotation_vector,
)
from gnssins.geo.vectors import (
    ZERO,
    Vector,
    add,
    add_scaled,
    axis,
    cross,
    dot,
    scale,
    store,
    subtract,
    vector,
)
from gnssins.ins.samples import DELTA_ANGLE, DELTA_VELOCITY, INTERVAL, TIME
from gnssins.ins.strapdown import Increment, earth_turn, force_increment_ecef, two_sample_weight

# The pose point at the latest frame, and what the step that led there tells of its motion.
TRACK = np.dtype(
    [
        ("offset_m", np.float64, 3),
        ("time_s", np.float64),
        ("position_ecef_m", np.float64, 3),
        ("velocity_ecef_m_s", np.float64, 3),
        ("body_to_ecef", np.float64, 4),
        ("interval_s", np.float64),  # zero until a step has been taken
        ("delta_angle_rad", np.float64, 3),
        ("delta_velocity_m_s", np.float64, 3),
        # Means over the step, and their slopes since the step before.
        ("mean_velocity_ecef_m_s", np.float64, 3),
        ("mean_acceleration_ecef_m_s2", np.float64, 3),
        ("jerk_ecef_m_s3", np.float64, 3),
        ("mean_rate_rad_s", np.float64, 3),  # of the body against the Earth, in body axes
        ("rate_slope_rad_s2", np.float64, 3),
    ]
)


def new_track(offset_m: Vector, time_s: float, state: EcefState) -> Records:
    """A track that begins at a state, for an IMU at an offset from the pose point.

    It is an array of one, which numba takes 3 us faster than a bare record.
    """
    track = np.zeros(1, TRACK)
    track["offset_m"], track["time_s"] = offset_m, time_s
    track["position_ecef_m"], track["velocity_ecef_m_s"], track["body_to_ecef"] = state
    return track


@formula
def latest_state(track: Record) -> EcefState:
    attitude = quaternion(track.body_to_ecef)
    return vector(track.position_ecef_m), vector(track.velocity_ecef_m_s), attitude


@formula
def latest_rate(track: Record) -> Vector:
    """The body's rate against the Earth at the latest frame."""
    half_s = 0.5 * track.interval_s
    return add_scaled(vector(track.mean_rate_rad_s), half_s, vector(track.rate_slope_rad_s2))


@formula
def offset_state(state: EcefState, rate_rad_s: Vector, offset_m: Vector) -> EcefState:
    """The state of another point of a body that turns against the Earth at a rate."""
    position, velocity, body_to_ecef = state
    return (
        add(position, rotate(body_to_ecef, offset_m)),
        add(velocity, rotate(body_to_ecef, cross(rate_rad_s, offset_m))),
        body_to_ecef,
    )


@formula
def turn_between(before: Quaternion, after: Quaternion) -> Vector:
    """The rotation vector, in body axes, from one attitude to another."""
    return to_rotation_vector(multiply(inverse(before), after))


@formula
def _solve(x: Vector, y: Vector, z: Vector, right: Vector) -> Vector:
    """Cramer's rule for the matrix with the columns x, y and z."""
    first, second, third = cross(y, z), cross(z, x), cross(x, y)
    return scale(1.0 / dot(x, first), (dot(right, first), dot(right, second), dot(right, third)))


@formula
def ideal_increment(
    before: EcefState, after: EcefState, previous: Increment, interval_s: float
) -> Increment:
    """The integrals of rate and specific force between two states: the strapdown step, solved."""
    # turn = angle + lead x angle, with the coning term on the right.
    turn = turn_between(multiply(earth_turn(interval_s), before[2]), after[2])
    lead = scale(two_sample_weight(previous[0], interval_s), previous[1])
    angle = add_scaled(subtract(turn, cross(lead, turn)), dot(lead, turn), lead)
    angle = scale(1.0 / (1.0 + dot(lead, lead)), angle)

    gravity = gravity_ecef(add_scaled(before[0], 0.5 * interval_s, before[1]))
    force = add_scaled(subtract(after[1], before[1]), -interval_s, gravity)
    force = add_scaled(force, interval_s, earth_rate_cross(add(before[1], after[1])))

    # The force increment in ECEF is an affine function of the velocity increment.
    constant = force_increment_ecef(before[2], previous, (interval_s, angle, ZERO))
    turn_only = (previous[0], previous[1], ZERO)
    x = force_increment_ecef(before[2], turn_only, (interval_s, angle, axis(0)))
    y = force_increment_ecef(before[2], turn_only, (interval_s, angle, axis(1)))
    z = force_increment_ecef(before[2], turn_only, (interval_s, angle, axis(2)))
    return interval_s, angle, _solve(x, y, z, subtract(force, constant))


@formula
def advance(track: Record, time_s: float, state: EcefState, sample: Floats) -> None:
    """Move the track on to a state, and write the IMU's ideal sample into a table row."""
    before = latest_state(track)
    interval_s = time_s - track.time_s
    mean_rate = scale(1.0 / interval_s, turn_between(before[2], state[2]))
    mean_acceleration = scale(1.0 / interval_s, subtract(state[1], before[1]))
    if track.interval_s == 0.0:  # a vehicle may be turning already: take its rates as steady
        store(track.mean_rate_rad_s, mean_rate)
        store(track.mean_acceleration_ecef_m_s2, mean_acceleration)
    imu_before = offset_state(before, latest_rate(track), vector(track.offset_m))
    previous = (track.interval_s, vector(track.delta_angle_rad), vector(track.delta_velocity_m_s))

    per_s = 2.0 / (track.interval_s + interval_s)
    rate_change = subtract(mean_rate, vector(track.mean_rate_rad_s))
    acceleration_change = subtract(mean_acceleration, vector(track.mean_acceleration_ecef_m_s2))
    store(track.rate_slope_rad_s2, scale(per_s, rate_change))
    store(track.jerk_ecef_m_s3, scale(per_s, acceleration_change))
    store(track.mean_rate_rad_s, mean_rate)
    store(track.mean_acceleration_ecef_m_s2, mean_acceleration)
    store(track.mean_velocity_ecef_m_s, scale(1.0 / interval_s, subtract(state[0], before[0])))
    store(track.position_ecef_m, state[0])
    store(track.velocity_ecef_m_s, state[1])
    store_quaternion(track.body_to_ecef, state[2])
    track.time_s, track.interval_s = time_s, interval_s

    # Each step starts from the IMU velocity at which the last one ended, so no error adds up.
    imu_after = offset_state(state, latest_rate(track), vector(track.offset_m))
    _, angle, velocity = ideal_increment(imu_before, imu_after, previous, interval_s)
    store(track.delta_angle_rad, angle)
    store(track.delta_velocity_m_s, velocity)
    sample[TIME], sample[INTERVAL] = time_s, interval_s
    store(sample, angle, DELTA_ANGLE)
    store(sample, velocity, DELTA_VELOCITY)


@kernel
def advance_block(tracks: Records, time_s: Floats, states: Floats, table: Floats) -> None:
    """``advance`` through n states, each a row of position, velocity and body to ECEF."""
    for k in range(len(time_s)):
        row = states[k]
        state = (row[0], row[1], row[2]), (row[3], row[4], row[5]), (row[6], row[7], row[8], row[9])
        advance(tracks[0], time_s[k], state, table[k])


@formula
def point_at(track: Record, time_s: float, offset_m: Vector) -> EcefState:
    """The state of a point of the body at a time within the latest step.

    Acceleration and rate change linearly. Velocity comes from the host's velocities alone, as
    its positions may be rounded.
    """
    position, velocity, body_to_ecef = latest_state(track)
    since_s, interval_s = time_s - track.time_s, track.interval_s
    jerk, slope = vector(track.jerk_ecef_m_s3), vector(track.rate_slope_rad_s2)
    acceleration = vector(track.mean_acceleration_ecef_m_s2)

    # Each is the chord between the two frames, and a bow that vanishes at both.
    bow_s2 = 0.5 * since_s * (since_s + interval_s)
    position = add_scaled(position, since_s, vector(track.mean_velocity_ecef_m_s))
    position = add_scaled(
        position, bow_s2, add_scaled(acceleration, (since_s + 0.5 * interval_s) / 3, jerk)
    )
    velocity = add_scaled(add_scaled(velocity, since_s, acceleration), bow_s2, jerk)
    turn = add_scaled(scale(since_s, vector(track.mean_rate_rad_s)), bow_s2, slope)
    state = position, velocity, multiply(body_to_ecef, from_rotation_vector(turn))
    return offset_state(state, add_scaled(latest_rate(track), since_s, slope), offset_m)
