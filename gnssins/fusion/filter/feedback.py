"""Closing the loop: the estimated errors go into the strapdown and the sensor corrections."""

from gnssins.base.arrays import Floats, Record
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.states import (
    ACCEL,
    BIAS,
    GRAVITY,
    NAVIGATION_STATES,
    displaced,
    ecef_state,
    store_ecef_state,
)
from gnssins.geo.vectors import ZERO, axis, inverse_columns, store


@kernel
def feed_back(state: Record, errors: Floats) -> None:
    """Correct the state by member 0's errors; the other members keep their distance from it."""
    x = errors[0]
    store_ecef_state(state, displaced(ecef_state(state), x))
    if state.correction_time_s != state.time_s:
        state.correction_time_s = state.time_s
        for index in range(NAVIGATION_STATES):
            state.last_correction[index] = 0.0
    for index in range(NAVIGATION_STATES):
        state.last_correction[index] += x[index]
        state.total_correction[index] += x[index]
    for index in range(NAVIGATION_STATES, state.count):
        state.estimate[index] += x[index]
    for member in range(len(errors) - 1, -1, -1):
        for index in range(state.count):
            errors[member, index] -= x[index]
    gather_corrections(state)


@formula
def gather_corrections(state: Record) -> None:
    """Sum the IMU's estimated errors into what corrects each sample."""
    coupling = state.coupling_inverse
    for triad in range(2):
        store(state.bias[triad], ZERO)
        for k in range(3):
            store(coupling[triad, k], axis(k))
    for index in range(NAVIGATION_STATES, state.inertial_count):
        triad, subject = int(state.kind[index] == ACCEL), state.subject[index]
        if state.kind[index] == GRAVITY:
            state.disturbance_ecef_m_s2[subject] = state.estimate[index]
        elif state.driver[index] == BIAS:
            state.bias[triad, subject] += state.estimate[index]
        else:
            # Transposed, so that the columns of its inverse are the rows that are wanted.
            coupling[triad, state.driver[index], subject] += state.estimate[index]
    if state.has_coupling:
        for triad in range(2):
            rows = inverse_columns(coupling[triad])
            for k in range(3):
                store(coupling[triad, k], rows[k])
