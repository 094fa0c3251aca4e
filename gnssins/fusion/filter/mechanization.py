"""Running the strapdown over a table of IMU samples, with the estimated errors taken out."""

import numpy as np

from gnssins.base.arrays import Floats, Record
from gnssins.base.jit import formula, inner_kernel
from gnssins.fusion.filter.dynamics import close_segment, is_segment_over
from gnssins.fusion.filter.states import ATTITUDE, NAVIGATION_STATES, ecef_state, store_ecef_state
from gnssins.geo.earth import EARTH_RATE_RAD_S
from gnssins.geo.rotations import (
    Quaternion,
    inverse,
    multiply,
    quaternion,
    rotate,
    to_rotation_vector,
)
from gnssins.geo.vectors import (
    ZERO,
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    scale,
    store,
    subtract,
    transform,
    vector,
)
from gnssins.ins.samples import DELTA_ANGLE, DELTA_VELOCITY, INTERVAL, SAME_TIME_S, TIME
from gnssins.ins.strapdown import Increment, earth_turn, strapdown_step

# The covariance moves at least this often.
COVARIANCE_PERIOD_S = 1.0
LONGEST_SAMPLE_S = 2.0
_CLEAR_SQUARE = 16.0  # chi-square of three degrees, passed once in a thousand samples


@formula
def body_rate(state: Record) -> Vector:
    """The angular rate against the Earth now, in body axes and rad/s; zero before a sample."""
    interval_s = state["last_interval_s"]
    if interval_s == 0.0:
        return ZERO
    earth_rate = rotate(inverse(quaternion(state["body_to_ecef"])), (0.0, 0.0, EARTH_RATE_RAD_S))
    mean = subtract(scale(1.0 / interval_s, vector(state["last_angle_rad"])), earth_rate)
    since_s = state["time_s"] - state["last_middle_s"]
    return add_scaled(mean, since_s, vector(state["rate_slope_rad_s2"]))


@formula
def point_offset(state: Record, lever_arm_m: Vector) -> tuple[Vector, Vector]:
    """The ECEF position and velocity of a point of the body, relative to the IMU."""
    body_to_ecef = ecef_state(state)[2]
    swing = cross(body_rate(state), lever_arm_m)
    return rotate(body_to_ecef, lever_arm_m), rotate(body_to_ecef, swing)


@formula
def _corrected(state: Record, sample: Floats, interval_s: float) -> Increment:
    """A sample's increments over ``interval_s``: a part of it, or stretched over a short gap."""
    share = 1.0
    if abs(interval_s - sample[INTERVAL]) > 1e-9 * interval_s:
        share = interval_s / sample[INTERVAL]
    angle = scale(share, vector(sample, DELTA_ANGLE))
    velocity = scale(share, vector(sample, DELTA_VELOCITY))
    angle = add_scaled(angle, -interval_s, vector(state.bias[0]))
    velocity = add_scaled(velocity, -interval_s, vector(state.bias[1]))
    if state.has_coupling:
        angle = transform(state.coupling_inverse[0], angle)
        velocity = transform(state.coupling_inverse[1], velocity)
    return interval_s, angle, velocity


@formula
def _rate_slope(earlier: Increment, later: Increment, apart_s: float, density: float) -> Vector:
    """Zero unless the two samples follow each other, and differ by more than the gyros' noise."""
    if earlier[0] == 0.0 or not 0.0 < apart_s < LONGEST_SAMPLE_S:
        return ZERO
    change = add_scaled(scale(1.0 / later[0], later[1]), -1.0 / earlier[0], earlier[1])
    clear = dot(change, change) > _CLEAR_SQUARE * density * (1.0 / earlier[0] + 1.0 / later[0])
    return scale(clear / apart_s, change)


@inner_kernel
def mechanize(state: Record, samples: Floats, row: int, until_s: float) -> tuple[int, bool, bool]:
    """Go through the samples from ``row`` on, to ``until_s`` or until the covariance is due.

    It stops within a sample if need be. Returns the first row that is not used up, whether the
    covariance is due, and whether ``until_s`` was reached.
    """
    ecef = ecef_state(state)
    previous = state.last_interval_s, vector(state.last_angle_rad), vector(state.last_velocity_m_s)
    disturbance = vector(state.disturbance_ecef_m_s2)
    due_s = state.covariance_time_s + COVARIANCE_PERIOD_S - SAME_TIME_S
    stop_s = min(until_s - SAME_TIME_S, due_s)
    earlier, apart_s = previous, 0.0
    while row < len(samples) and state.time_s < stop_s:
        sample = samples[row]
        end_s = sample[TIME]
        if end_s > until_s + SAME_TIME_S:
            end_s = until_s
        else:
            row += 1
        if end_s <= state.time_s:
            continue
        current = _corrected(state, sample, end_s - state.time_s)
        ecef, force = strapdown_step(ecef, previous, current)
        ecef = ecef[0], add_scaled(ecef[1], -current[0], disturbance), ecef[2]
        middle_s = sample[TIME] - 0.5 * sample[INTERVAL]
        if middle_s != state.last_middle_s:  # and not the rest of a sample that was split
            earlier, apart_s = previous, middle_s - state.last_middle_s
            state.last_middle_s = middle_s
        previous, state.time_s = current, end_s

        state.segment_s += current[0]
        store(state.segment_angle_rad, add(vector(state.segment_angle_rad), current[1]))
        store(state.segment_velocity_m_s, add(vector(state.segment_velocity_m_s), current[2]))
        store(state.segment_force_ecef_m_s, add(vector(state.segment_force_ecef_m_s), force))
        if is_segment_over(state):
            store_ecef_state(state, ecef)
            close_segment(state)

    store_ecef_state(state, ecef)
    if apart_s != 0.0:
        store(
            state.rate_slope_rad_s2,
            _rate_slope(earlier, previous, apart_s, state.noise_density[ATTITUDE]),
        )
    state.last_interval_s = previous[0]
    store(state.last_angle_rad, previous[1])
    store(state.last_velocity_m_s, previous[2])
    return row, state.time_s >= due_s, state.time_s >= until_s - SAME_TIME_S


def take_motion(state: Record, started: Quaternion) -> tuple[float, Floats, Floats]:
    """All samples since the covariance time as one increment; the sums then start afresh.

    An aligner lets the strapdown run from any attitude, ``started``, and reads it this way. The
    velocity increment is in the body axes of the interval's middle.
    """
    interval_s = float(state["time_s"] - state["covariance_time_s"])
    ended = state["body_to_ecef"]
    turn = multiply(inverse(multiply(earth_turn(interval_s), started)), ended)
    middle = np.add(started, ended) / np.linalg.norm(np.add(started, ended))
    force_m_s = rotate(inverse(middle), state["force_ecef_m_s"] + state["segment_force_ecef_m_s"])
    for name in state.dtype.names:
        if name.startswith("segment_") or name in ("force_ecef_m_s", "transition"):
            state[name] = 0.0
    state["transition"][:NAVIGATION_STATES] = np.eye(NAVIGATION_STATES)
    state["covariance_time_s"] = state["time_s"]
    return interval_s, np.array(to_rotation_vector(turn)), np.array(force_m_s)
