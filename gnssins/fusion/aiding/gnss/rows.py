"""Pseudoranges and Dopplers as rows of the filter."""

import math

import numpy as np

from gnssins.base.arrays import Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.fusion.aiding.slots import NO_STATE
from gnssins.fusion.filter.kalman import RANGE, RATE, open_row
from gnssins.fusion.filter.mechanization import body_rate, point_offset
from gnssins.fusion.filter.states import (
    ATTITUDE,
    BIAS,
    GYRO,
    NAVIGATION_STATES,
    POSITION,
    VELOCITY,
    ecef_state,
)
from gnssins.geo.rotations import inverse, rotate
from gnssins.geo.vectors import Vector, add, cross, dot, scale, store, subtract, vector
from gnssins.gnss.range import geometric_range, geometric_rate, rate_gradient

# Before the first IMU sample the antenna may be swinging round the IMU at about this rate.
_UNKNOWN_TURN_RAD_S = 0.1
_CLEAR_SWING = 100.0  # a rate's square over one sample's noise, which its extrapolation enlarges

# The states that enter one observation, by their indices; ``NO_STATE`` for one that it lacks.
SLOTS = np.dtype(
    [(name, np.int64) for name in ("offset", "drift", "doppler_bias", "system", "range_error")]
)


@kernel
def gnss_rows(
    state: Record,
    model: Record,
    observations: Records,
    sights: Records,
    slots: Records,
    rows: Records,
) -> int:
    """Write a row for each range, then one for each Doppler; return how many.

    A satellite that the monitors hold back gets its rows too, marked unused, to be watched by.
    """
    position, velocity, _ = ecef_state(state)
    lever_arm_m = vector(model.lever_arm_m)
    arm, swing = point_offset(state, lever_arm_m)
    antenna = add(position, arm), add(velocity, swing)
    written = len(observations)
    for index in range(len(observations)):
        observation, sight = observations[index], sights[index]
        satellite = vector(observation.position_ecef_m), vector(observation.velocity_ecef_m_s)
        range_m, direction = geometric_range(satellite[0], antenna[0])

        row = rows[index]
        open_row(row, RANGE, observation.satellite, state.count)
        by_antenna_position(row, scale(-1.0, direction), arm)
        _by_range_errors(row, state, observation, slots[index])
        row.residual = observation.range_m - range_m - from_estimates(row, state)
        row.used, row.variance = sight.used, sight.noise_m**2
        if math.isnan(observation.rate_m_s):
            continue

        row = rows[written]
        written += 1
        open_row(row, RATE, observation.satellite, state.count)
        closing = subtract(satellite[1], antenna[1])
        by_antenna_position(row, rate_gradient(direction, closing, range_m), arm)
        row.variance = sight.rate_noise_m_s**2
        by_antenna_velocity(row, state, scale(-1.0, direction), lever_arm_m, swing)
        row.jacobian[slots[index].drift] = 1.0
        if slots[index].doppler_bias != NO_STATE:
            row.jacobian[slots[index].doppler_bias] = 1.0
        rate_m_s = geometric_rate(direction, satellite, antenna)
        row.residual = observation.rate_m_s - rate_m_s - from_estimates(row, state)
        row.used = sight.used
    return written


@formula
def by_antenna_position(row: Record, gradient: Vector, arm_ecef_m: Vector) -> None:
    store(row.jacobian, gradient, POSITION)
    store(row.jacobian, cross(arm_ecef_m, gradient), ATTITUDE)


@formula
def by_antenna_velocity(
    row: Record, state: Record, gradient: Vector, lever_arm_m: Vector, swing_ecef_m_s: Vector
) -> None:
    store(row.jacobian, gradient, VELOCITY)
    if dot(lever_arm_m, lever_arm_m) == 0.0:
        return
    if state.last_interval_s == 0.0:
        row.variance += _UNKNOWN_TURN_RAD_S**2 * dot(lever_arm_m, lever_arm_m)
    rate = body_rate(state)
    # A swing that is only the gyros' noise says nothing of a doubtful heading.
    noise = (
        0.0
        if state.last_interval_s == 0.0
        else state.noise_density[ATTITUDE] / state.last_interval_s
    )
    if (
        state.heading_variance < state.doubtful_heading_rad2
        or dot(rate, rate) > _CLEAR_SWING * noise
    ):
        by_attitude = add(vector(row.jacobian, ATTITUDE), cross(swing_ecef_m_s, gradient))
        store(row.jacobian, by_attitude, ATTITUDE)
    by_gyro = cross(rotate(inverse(ecef_state(state)[2]), gradient), lever_arm_m)
    for index in range(NAVIGATION_STATES, state.inertial_count):
        if state.kind[index] == GYRO:
            driver = state.driver[index]
            input_rad_s = 1.0 if driver == BIAS else rate[driver]
            row.jacobian[index] = input_rad_s * by_gyro[state.subject[index]]


@formula
def _by_range_errors(row: Record, state: Record, observation: Record, slots: Record) -> None:
    row.jacobian[slots.offset] = 1.0
    if slots.system != NO_STATE:
        row.jacobian[slots.system] = 1.0
    if slots.range_error != NO_STATE:
        row.jacobian[slots.range_error] = observation.correlated_scale
        state.last_seen_s[slots.range_error] = state.time_s


@formula
def from_estimates(row: Record, state: Record) -> float:
    """What the estimates of the receiver's errors add to a row's prediction."""
    total = 0.0
    for index in range(state.inertial_count, state.count):
        total += row.jacobian[index] * state.estimate[index]
    return total
