"""Pseudoranges and Dopplers as rows of the filter."""

import math

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.kalman import RANGE, RATE, open_row
from gnssins.fusion.filter.mechanization import body_rate
from gnssins.fusion.filter.states import (
    ATTITUDE,
    BIAS,
    DRIFT,
    FREE,
    GYRO,
    MAX_STATES,
    NAVIGATION_STATES,
    POSITION,
    RANGE_ERROR,
    SYSTEM_OFFSET,
    VELOCITY,
    ecef_state,
    find_state,
)
from gnssins.geo.rotations import inverse, rotate
from gnssins.geo.vectors import Vector, add, cross, dot, scale, store, subtract, vector
from gnssins.gnss.range import geometric_range, geometric_rate, rate_gradient
from gnssins.gnss.satellites import system_index

# Before the first IMU sample the antenna may be swinging round the IMU at about this rate.
_UNKNOWN_TURN_RAD_S = 0.1


@formula
def antenna_offset(state: Record, lever_arm_m: Vector) -> tuple[Vector, Vector]:
    """The ECEF position and velocity of a point of the body, relative to the IMU."""
    body_to_ecef = ecef_state(state)[2]
    swing = cross(body_rate(state), lever_arm_m)
    return rotate(body_to_ecef, lever_arm_m), rotate(body_to_ecef, swing)


@kernel
def claim_states(state: Record, model: Record, observations: Records, covariance: Floats) -> bool:
    """Give each new satellite and constellation a state. False: the covariance must grow first."""
    for index in range(len(observations)):
        satellite = observations[index].satellite
        system = system_index(satellite)
        if state.reference_system < 0:
            state.reference_system = system
        if system != state.reference_system and model.system_offset_m > 0.0:
            prior = model.system_offset_m, math.inf
            if not _claim(state, SYSTEM_OFFSET, system, prior, covariance):
                return False
        if model.correlated_m > 0.0:
            prior = model.correlated_m, model.correlated_time_s
            if not _claim(state, RANGE_ERROR, satellite, prior, covariance):
                return False
    return True


@formula
def _claim(
    state: Record, kind: int, subject: int, prior: tuple[float, float], covariance: Floats
) -> bool:
    slot = find_state(state, kind, subject)
    if slot < 0:
        slot = _spare_slot(state)
        if slot == covariance.shape[1]:
            return False
        state.count = max(state.count, slot + 1)
        state.kind[slot], state.subject[slot], state.estimate[slot] = kind, subject, 0.0
        state.sigma[slot], state.time_constant_s[slot] = prior
        for member in range(len(covariance)):
            for other in range(state.count):
                covariance[member, slot, other] = covariance[member, other, slot] = 0.0
            covariance[member, slot, slot] = prior[0] ** 2
    state.last_seen_s[slot] = state.time_s
    return True


@formula
def _spare_slot(state: Record) -> int:
    """A freed slot, else a new one, else that of the satellite unseen for longest."""
    oldest = -1
    for slot in range(state.clock, state.count):
        if state.kind[slot] == FREE:
            return slot
        if state.kind[slot] == RANGE_ERROR and (
            oldest < 0 or state.last_seen_s[slot] < state.last_seen_s[oldest]
        ):
            oldest = slot
    return state.count if state.count < MAX_STATES else oldest


@kernel
def gnss_rows(
    state: Record, model: Record, observations: Records, sights: Records, rows: Records
) -> int:
    """Write a row for each range, then one for each Doppler; return how many.

    A satellite that the monitors hold back gets its rows too, marked unused, to be watched by.
    """
    position, velocity, _ = ecef_state(state)
    lever_arm_m = vector(model.lever_arm_m)
    arm, swing = antenna_offset(state, lever_arm_m)
    antenna = add(position, arm), add(velocity, swing)
    written = len(observations)
    for index in range(len(observations)):
        observation, sight = observations[index], sights[index]
        satellite = vector(observation.position_ecef_m), vector(observation.velocity_ecef_m_s)
        range_m, direction = geometric_range(satellite[0], antenna[0])

        row = rows[index]
        open_row(row, RANGE, observation.satellite, state.count)
        _by_antenna_position(row, scale(-1.0, direction), arm)
        _by_range_errors(row, state, observation)
        row.residual = observation.range_m - range_m - _from_estimates(row, state)
        row.used, row.variance = sight.used, sight.noise_m**2
        if math.isnan(observation.rate_m_s):
            continue

        row = rows[written]
        written += 1
        open_row(row, RATE, observation.satellite, state.count)
        closing = subtract(satellite[1], antenna[1])
        _by_antenna_position(row, rate_gradient(direction, closing, range_m), arm)
        _by_antenna_velocity(row, state, scale(-1.0, direction), lever_arm_m, swing)
        row.jacobian[state.clock + DRIFT] = 1.0
        rate_m_s = geometric_rate(direction, satellite, antenna)
        row.residual = observation.rate_m_s - rate_m_s - _from_estimates(row, state)
        row.used, row.variance = sight.used, sight.rate_noise_m_s**2
        if state.last_interval_s == 0.0:
            row.variance += _UNKNOWN_TURN_RAD_S**2 * dot(arm, arm)
    return written


@formula
def _by_antenna_position(row: Record, gradient: Vector, arm_ecef_m: Vector) -> None:
    store(row.jacobian, gradient, POSITION)
    store(row.jacobian, cross(arm_ecef_m, gradient), ATTITUDE)


@formula
def _by_antenna_velocity(
    row: Record, state: Record, gradient: Vector, lever_arm_m: Vector, swing_ecef_m_s: Vector
) -> None:
    store(row.jacobian, gradient, VELOCITY)
    by_attitude = add(vector(row.jacobian, ATTITUDE), cross(swing_ecef_m_s, gradient))
    store(row.jacobian, by_attitude, ATTITUDE)
    if dot(lever_arm_m, lever_arm_m) == 0.0:
        return
    by_gyro = cross(rotate(inverse(ecef_state(state)[2]), gradient), lever_arm_m)
    rate = body_rate(state)
    for index in range(NAVIGATION_STATES, state.clock):
        if state.kind[index] == GYRO:
            driver = state.driver[index]
            input_rad_s = 1.0 if driver == BIAS else rate[driver]
            row.jacobian[index] = input_rad_s * by_gyro[state.subject[index]]


@formula
def _by_range_errors(row: Record, state: Record, observation: Record) -> None:
    row.jacobian[state.clock] = 1.0
    slot = find_state(state, SYSTEM_OFFSET, system_index(observation.satellite))
    if slot >= 0:
        row.jacobian[slot] = 1.0
    slot = find_state(state, RANGE_ERROR, observation.satellite)
    if slot >= 0:
        row.jacobian[slot] = observation.correlated_scale


@formula
def _from_estimates(row: Record, state: Record) -> float:
    """What the estimates of the clock and of the range errors add to a row's prediction."""
    total = 0.0
    for index in range(state.clock, state.count):
        total += row.jacobian[index] * state.estimate[index]
    return total
