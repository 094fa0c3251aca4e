"""The smoothed track between its epochs.

The strapdown runs from each epoch to the next on the smoothed biases. What it then misses that
epoch by is spread over the way.
"""

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.mechanization import mechanize, point_offset
from gnssins.fusion.filter.states import (
    ATTITUDE,
    NAVIGATION_STATES,
    POSITION,
    VELOCITY,
    displaced,
    ecef_state,
    new_state,
    store_ecef_state,
)
from gnssins.geo.pose import EcefState
from gnssins.geo.rotations import inverse, multiply, to_rotation_vector
from gnssins.geo.vectors import ZERO, Vector, add, add_scaled, scale, store, subtract, vector
from gnssins.ins.samples import DELTA_ANGLE, DELTA_VELOCITY, INTERVAL, SAME_TIME_S, TIME
from gnssins.ins.settings import ImuErrors

_GAP_S = 0.5  # a longer one is crossed at a constant velocity


def between(outputs: Records, samples: Floats, offset_m: Vector, time_s: Floats) -> Records:
    """Outputs at rising times within the span of two or more; the covariance is interpolated."""
    ends = np.clip(outputs["time_s"].searchsorted(time_s), 1, len(outputs) - 1)
    dense, last = outputs[ends], outputs[ends - 1]
    share = (time_s - last["time_s"]) / (dense["time_s"] - last["time_s"])
    dense["covariance"] -= (1 - share[:, None, None]) * (dense["covariance"] - last["covariance"])
    dense["time_s"], state = time_s, new_state(ImuErrors(preset="ideal"))[0]
    errors, firsts = np.zeros(NAVIGATION_STATES), np.flatnonzero(np.diff(ends, prepend=0))
    rows = samples[:, TIME].searchsorted(outputs["time_s"][ends[firsts] - 1] + SAME_TIME_S)
    for end, row, own in zip(ends[firsts], rows, np.split(dense, firsts[1:]), strict=True):
        _cross(outputs[end - 1 : end + 1], samples[row:], offset_m, state, errors, own)
    return dense


@kernel
def _cross(
    ends: Records, samples: Floats, offset_m: Vector, state: Record, errors: Floats, dense: Records
) -> None:
    _set_out(ends[0], samples, offset_m, state)
    row = 0
    for index in range(len(dense)):
        row = _run(state, samples, row, dense[index].time_s)
        store_ecef_state(dense[index], _at_point(state, offset_m))
    _run(state, samples, row, ends[1].time_s)

    reached, wanted = _at_point(state, offset_m), ecef_state(ends[1])
    missed_m, missed_m_s = subtract(wanted[0], reached[0]), subtract(wanted[1], reached[1])
    turn = to_rotation_vector(multiply(wanted[2], inverse(reached[2])))
    span_s = ends[1].time_s - ends[0].time_s
    for index in range(len(dense)):
        u = (dense[index].time_s - ends[0].time_s) / span_s
        # The velocity's miss moves the position as it builds up; the rest of that is a drift.
        drift_m = add_scaled(missed_m, -0.5 * span_s, missed_m_s)
        store(errors, add_scaled(scale(u, drift_m), 0.5 * u * u * span_s, missed_m_s), POSITION)
        store(errors, scale(u, missed_m_s), VELOCITY)
        store(errors, scale(u, turn), ATTITUDE)
        store_ecef_state(dense[index], displaced(ecef_state(dense[index]), errors))


@formula
def _set_out(output: Record, samples: Floats, offset_m: Vector, state: Record) -> None:
    """The sample ahead stands for the one behind, which tells how the point swings."""
    state.time_s = state.last_middle_s = output.time_s
    state.last_interval_s = samples[0, INTERVAL] if len(samples) else 0.0
    store(state.rate_slope_rad_s2, ZERO)
    for triad in range(2):
        store(state.bias[triad], vector(output.bias[triad]))
    if len(samples):
        back_s, sample = -state.last_interval_s, samples[0]
        angle = add_scaled(vector(sample, DELTA_ANGLE), back_s, vector(state.bias[0]))
        store(state.last_angle_rad, angle)
        store(state.last_velocity_m_s, vector(sample, DELTA_VELOCITY))
    position, velocity, attitude = ecef_state(output)
    store_ecef_state(state, (position, velocity, attitude))
    arm, swing = point_offset(state, offset_m)
    store_ecef_state(state, (add(position, arm), add(velocity, swing), attitude))


@formula
def _run(state: Record, samples: Floats, row: int, until_s: float) -> int:
    while state.time_s < until_s - SAME_TIME_S:
        begins_s = samples[row, TIME] - samples[row, INTERVAL] if row < len(samples) else np.inf
        if begins_s > state.time_s + _GAP_S:
            gap_s, velocity = min(begins_s, until_s) - state.time_s, vector(state.velocity_ecef_m_s)
            store(state.position_ecef_m, add_scaled(vector(state.position_ecef_m), gap_s, velocity))
            state.time_s, state.last_interval_s = state.time_s + gap_s, 0.0
        else:
            state.covariance_time_s = state.time_s
            row += mechanize(state, samples[row : row + 1], 0, until_s)[0]
    return row


@formula
def _at_point(state: Record, offset_m: Vector) -> EcefState:
    position, velocity, attitude = ecef_state(state)
    arm, swing = point_offset(state, offset_m)
    return subtract(position, arm), subtract(velocity, swing), attitude
