"""How the errors move between measurements: the transition and the process noise."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record
from gnssins.base.jit import formula, kernel
from gnssins.base.markov import integrated_noise, markov_step
from gnssins.fusion.filter.feedback import gather_corrections
from gnssins.fusion.filter.heading import guard_heading
from gnssins.fusion.filter.states import (
    ACCEL,
    ACCEL_BIAS,
    ATTITUDE,
    BIAS,
    GRAVITY,
    GYRO,
    MAX_INERTIAL_STATES,
    MAX_STATES,
    NAVIGATION_STATES,
    NO_RATE,
    POSITION,
    VELOCITY,
)
from gnssins.geo.earth import EARTH_RATE_RAD_S, GM_M3_S2, earth_rate_cross
from gnssins.geo.rotations import from_rotation_vector, multiply, quaternion, rotate
from gnssins.geo.vectors import (
    ZERO,
    Vector,
    add,
    add_scaled,
    axis,
    cross,
    dot,
    norm,
    scale,
    store,
    transform,
    vector,
)

# The transition takes in the samples after so long or so large a turn, at one mean attitude.
_SEGMENT_S, _SEGMENT_RAD = 0.2499, 0.02

Matrix = tuple[Vector, Vector, Vector]  # by rows
_Segment = tuple[float, Vector, Matrix]  # its length, its force increment, and gravity's gradient

# From the Earth's centre.
_NEAREST_M, _FARTHEST_M = 4e6, 2e7

# What ``discretize`` found, as bits. A state has lapsed; ``guard_heading`` left a manoeuvre out.
UP_TO_DATE, STEPPED, LAPSED, MANOEUVRED, DIVERGED = 0, 1, 2, 4, 8

# One move of the covariance. Only navigation errors and states with a rate depend on other states.
STEP = np.dtype(
    [
        ("interval_s", np.float64),
        ("count", np.int64),
        ("inertial_count", np.int64),
        ("transition", np.float64, (MAX_INERTIAL_STATES, NAVIGATION_STATES)),  # transposed
        ("force_ecef_m_s2", np.float64, 3),  # the mean
        ("decay", np.float64, MAX_STATES),
        ("navigation_noise", np.float64, (NAVIGATION_STATES, MAX_INERTIAL_STATES)),
        ("variance", np.float64, MAX_STATES),
        ("rate", np.int64, MAX_STATES),
        ("rate_covariance", np.float64, MAX_STATES),
    ]
)


@formula
def gravity_gradient(position_ecef_m: Vector) -> Matrix:
    """The change of gravity with position: a point mass, and the centrifugal term."""
    radius_m = norm(position_ecef_m)
    tidal, up = GM_M3_S2 / radius_m**3, scale(1.0 / radius_m, position_ecef_m)
    spun = EARTH_RATE_RAD_S**2 - tidal
    return (
        add_scaled((spun, 0.0, 0.0), 3.0 * tidal * up[0], up),
        add_scaled((0.0, spun, 0.0), 3.0 * tidal * up[1], up),
        add_scaled((0.0, 0.0, -tidal), 3.0 * tidal * up[2], up),
    )


@formula
def _move_errors(column: Floats, segment: _Segment, turn: Vector, push: Vector) -> None:
    """Carry nine navigation errors over the segment, as sensor errors turn and push them."""
    interval_s, force_increment, gradient = segment
    position, velocity = vector(column, POSITION), vector(column, VELOCITY)
    attitude = vector(column, ATTITUDE)

    turn = add_scaled(turn, -interval_s, earth_rate_cross(attitude))
    push = add(push, cross(add_scaled(attitude, 0.5, turn), force_increment))
    middle_position = add_scaled(position, 0.5 * interval_s, velocity)
    gravity = transform(gradient, middle_position)
    push = add_scaled(push, interval_s, add_scaled(gravity, -2.0, earth_rate_cross(velocity)))

    # The trapezoid, less what it overstates of a push that grows with the tilt.
    final = add_scaled(add(velocity, push), -1 / 6, cross(turn, force_increment))
    store(column, add_scaled(middle_position, 0.5 * interval_s, final), POSITION)
    store(column, add(velocity, push), VELOCITY)
    store(column, add(attitude, turn), ATTITUDE)


@formula
def is_segment_over(state: Record) -> bool:
    angle = vector(state.segment_angle_rad)
    return state.segment_s >= _SEGMENT_S or dot(angle, angle) >= _SEGMENT_RAD**2


@formula
def close_segment(state: Record) -> None:
    """Extend the transition over the samples since the last segment."""
    angle, velocity = vector(state.segment_angle_rad), vector(state.segment_velocity_m_s)
    half_turn_back = from_rotation_vector(scale(-0.5, angle))
    middle = multiply(quaternion(state.body_to_ecef), half_turn_back)
    body_axes = rotate(middle, axis(0)), rotate(middle, axis(1)), rotate(middle, axis(2))
    gradient = gravity_gradient(vector(state.position_ecef_m))
    segment = state.segment_s, vector(state.segment_force_ecef_m_s), gradient
    age_s = state.time_s - 0.5 * state.segment_s - state.covariance_time_s

    for index in range(state.inertial_count):
        kind, subject, driver = state.kind[index], state.subject[index], state.driver[index]
        held_s = state.segment_s
        if state.time_constant_s[index] < math.inf:
            held_s *= math.exp(-age_s / state.time_constant_s[index])
        turn, push = ZERO, ZERO
        if kind == GYRO:
            turn = scale(-held_s if driver == BIAS else -angle[driver], body_axes[subject])
        elif kind == ACCEL:
            push = scale(-held_s if driver == BIAS else -velocity[driver], body_axes[subject])
        elif kind == GRAVITY:
            push = scale(-held_s, axis(subject))
        _move_errors(state.transition[index], segment, turn, push)

    for k in range(3):
        state.force_ecef_m_s[k] += state.segment_force_ecef_m_s[k]
        state.segment_force_ecef_m_s[k] = 0.0
        state.segment_angle_rad[k] = state.segment_velocity_m_s[k] = 0.0
    state.segment_s = 0.0


@kernel
def discretize(state: Record, step: Record, covariance: Floats) -> int:
    """Fill ``step`` for the time since the covariance last moved, and start a new interval.

    The estimates of the sensors' errors move along.
    """
    if not state.time_s > state.covariance_time_s:
        return UP_TO_DATE
    if not _NEAREST_M < norm(vector(state.position_ecef_m)) < _FARTHEST_M:
        return DIVERGED
    if state.segment_s > 0.0:
        close_segment(state)
    interval_s = state.time_s - state.covariance_time_s
    step.interval_s, step.count, step.inertial_count = interval_s, state.count, state.inertial_count
    found = STEPPED
    for index in range(NAVIGATION_STATES, state.count):
        _discretize_state(state, index, step)
        if state.time_s - state.last_seen_s[index] > state.kept_s[index]:
            found |= LAPSED

    for index in range(state.inertial_count):
        for row in range(NAVIGATION_STATES):
            step.transition[index, row] = state.transition[index, row]
            state.transition[index, row] = 1.0 * (index == row)
    store(step.force_ecef_m_s2, scale(1.0 / interval_s, vector(state.force_ecef_m_s)))
    gyro, accel = state.noise_density[ATTITUDE], state.noise_density[VELOCITY]
    white_noise(step.force_ecef_m_s2, interval_s, gyro, accel, step.navigation_noise)
    _wander_noise(step)
    if guard_heading(state, step, covariance[0]):
        found |= MANOEUVRED
    store(state.force_ecef_m_s, ZERO)
    state.covariance_time_s = state.time_s
    if state.inertial_count > ACCEL_BIAS + 3:  # only the optional states decay
        gather_corrections(state)
    return found


@formula
def _discretize_state(state: Record, index: int, step: Record) -> None:
    interval_s, density, rate = step.interval_s, state.noise_density[index], state.rate[index]
    decay, variance = markov_step(state.sigma[index], state.time_constant_s[index], interval_s)
    rate_density = 0.0 if rate == NO_RATE else state.noise_density[rate]
    walked, shared, _ = integrated_noise(density, rate_density, interval_s)
    step.decay[index], step.variance[index] = decay, variance + walked
    step.rate[index], step.rate_covariance[index] = rate, shared
    state.estimate[index] *= decay
    if rate != NO_RATE:
        state.estimate[index] += interval_s * state.estimate[rate]


@kernel
def white_noise(
    force_ecef_m_s2: Floats, t: float, gyro: float, accel: float, noise: Floats
) -> None:
    """The nine errors' covariance after ``t`` seconds of noise with these variance densities."""
    force = vector(force_ecef_m_s2)
    for i in range(3):
        for j in range(3):
            same = 1.0 * (i == j)
            coupling = gyro * cross(axis(j), force)[i]  # velocity i per attitude j
            leak = gyro * (same * dot(force, force) - force[i] * force[j])
            p, v, a = POSITION + i, VELOCITY + i, ATTITUDE + j
            noise[p, POSITION + j] = same * accel * t**3 / 3 + leak * t**5 / 20
            noise[p, VELOCITY + j] = same * accel * t**2 / 2 + leak * t**4 / 8
            noise[v, POSITION + j] = noise[p, VELOCITY + j]
            noise[v, VELOCITY + j] = same * accel * t + leak * t**3 / 3
            noise[p, a] = noise[a, p] = coupling * t**3 / 6
            noise[v, a] = noise[a, v] = coupling * t**2 / 2
            noise[ATTITUDE + i, a] = same * gyro * t


@formula
def _wander_noise(step: Record) -> None:
    """A bias that wanders within the interval acts, on average, over half of it."""
    for index in range(NAVIGATION_STATES, step.inertial_count):
        for i in range(NAVIGATION_STATES):
            shared = 0.5 * step.transition[index, i] * step.variance[index]
            step.navigation_noise[i, index] = shared
            if shared != 0.0:
                for j in range(NAVIGATION_STATES):
                    step.navigation_noise[i, j] += 0.5 * step.transition[index, j] * shared


def dense_model(step: Record) -> tuple[Floats, Floats]:
    """A step as the textbook's two square matrices: the transition and the process noise."""
    count, inertial = step["count"], step["inertial_count"]
    navigation = slice(NAVIGATION_STATES)
    transition, noise = np.diag(step["decay"][:count]), np.diag(step["variance"][:count])
    transition[navigation, :inertial] = step["transition"][:inertial].T
    noise[navigation, :inertial] = step["navigation_noise"][:, :inertial]
    noise[:inertial, navigation] = step["navigation_noise"][:, :inertial].T
    for index in np.flatnonzero(step["rate"][:count] != NO_RATE):
        rate = step["rate"][index]
        transition[index, rate] = step["interval_s"]
        noise[index, rate] = noise[rate, index] = step["rate_covariance"][index]
    return transition, noise
