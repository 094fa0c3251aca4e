"""Keeping the filter from seeing a heading that nothing shows.

A heading error turns the level part of the specific force. Without a manoeuvre, what the filter
estimates of that part is only its own tilt and noise, and yet it would learn from it. So once the
heading is doubtful, only a force that stands clear of its own uncertainty counts.
"""

import math

from gnssins.base.arrays import Floats, Record
from gnssins.base.jit import formula
from gnssins.base.units import DEG
from gnssins.fusion.filter.kalman import variance_along
from gnssins.fusion.filter.states import ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from gnssins.geo.earth import EARTH_RATE_RAD_S, down_ecef
from gnssins.geo.vectors import Vector, add_scaled, dot, store, subtract, vector

# The false knowledge amounts to about 6 degrees in half an hour, whatever the IMU. Against a
# heading that is known four times better, it does not count.
DOUBTFUL_HEADING_RAD = 1.5 * DEG

LOST_HEADING_RAD = 25 * DEG  # beyond which the sine no longer stands for the angle
_DRIFTING_S = 300.0  # over which the walk of the gyros' biases matches the turning of that rate

CLEAR_SQUARE = 30.0  # chi-square of two degrees, passed once in three million steps
_STEADY_SQUARE = 100.0  # a force that lasts teaches for long, and so must be known to a tenth
_PLAIN_SQUARE = 9.0  # beyond it there may be a gentle manoeuvre, which is taken as noise
_GENTLE_S = 5.0  # that lasts about so long
_SMOOTHING_S = 1.0


@formula
def level_part(vector_ecef: Vector, down: Vector) -> Vector:
    return add_scaled(vector_ecef, -dot(vector_ecef, down), down)


@formula
def heading_variance(state: Record, covariance: Floats) -> float:
    return variance_along(covariance, ATTITUDE, down_ecef(vector(state["position_ecef_m"])))


@formula
def guard_heading(state: Record, step: Record, covariance: Floats) -> bool:
    """Take the heading out of a step's transition, unless the step holds a manoeuvre.

    It is taken out too if the heading is too wide for a small angle. The manoeuvre is then the
    caller's to apply, and the result is true.
    """
    state.heading_variance = variance = heading_variance(state, covariance)
    if variance < min(state.doubtful_heading_rad2, state.wide_heading_rad2):
        return False
    down, interval_s = down_ecef(vector(state.position_ecef_m)), step.interval_s
    force = level_part(vector(step.force_ecef_m_s2), down)
    if variance > LOST_HEADING_RAD**2:
        _ignore_the_earths_rate(state, step, covariance, down)
    share = min(interval_s / _SMOOTHING_S, 1.0)
    steady = vector(state.steady_force_ecef_m_s2)
    steady = add_scaled(steady, share, subtract(force, steady))
    store(state.steady_force_ecef_m_s2, steady)

    by_position, by_velocity = _effect(step, down, POSITION), _effect(step, down, VELOCITY)
    _add_effect(step, down, -1.0, by_position, by_velocity)
    doubt, noise = _force_variance(step, covariance, down), state.noise_density[VELOCITY]
    steady_doubt = doubt + noise / max(interval_s, _SMOOTHING_S)
    if dot(steady, steady) > _STEADY_SQUARE * steady_doubt or (
        dot(force, force) > _STEADY_SQUARE * doubt + CLEAR_SQUARE * noise / interval_s
    ):
        if variance >= state.wide_heading_rad2:
            return True
        _add_effect(step, down, 1.0, by_position, by_velocity)
        return False

    hidden = max(dot(steady, steady) - _PLAIN_SQUARE * steady_doubt, 0.0) * min(variance, 2.0)
    for i in range(3):
        for j in range(3):
            level = 1.0 * (i == j) - down[i] * down[j]
            step.navigation_noise[VELOCITY + i, VELOCITY + j] += (
                level * hidden * _GENTLE_S * interval_s
            )
    return False


@formula
def _ignore_the_earths_rate(state: Record, step: Record, covariance: Floats, down: Vector) -> None:
    """A lost heading turns the Earth's rate by a large angle, which the gyros' biases absorb.

    Good gyros find north from it all the same.
    """
    if state.sigma[GYRO_BIAS] < EARTH_RATE_RAD_S:
        return
    tilt = level_part(_effect(step, down, ATTITUDE), down)
    drift = 0.0
    for k in range(3):
        drift += covariance[GYRO_BIAS + k, GYRO_BIAS + k]
        for i in range(3):
            step.transition[ATTITUDE + k, ATTITUDE + i] -= down[k] * tilt[i]
    for k in range(3):
        step.variance[GYRO_BIAS + k] += dot(tilt, tilt) / step.interval_s * drift * _DRIFTING_S


@formula
def _effect(step: Record, down: Vector, first: int) -> Vector:
    """What a unit error of the heading does to three errors over the step."""
    total = (0.0, 0.0, 0.0)
    for k in range(3):
        total = add_scaled(total, down[k], vector(step.transition[ATTITUDE + k], first))
    return total


@formula
def _add_effect(
    step: Record, down: Vector, sign: float, position: Vector, velocity: Vector
) -> None:
    for k in range(3):
        for i in range(3):
            step.transition[ATTITUDE + k, POSITION + i] += sign * down[k] * position[i]
            step.transition[ATTITUDE + k, VELOCITY + i] += sign * down[k] * velocity[i]


@formula
def _force_variance(step: Record, covariance: Floats, down: Vector) -> float:
    """Of the mean force along a level axis, from the tilt and the sensors' errors."""
    total = 0.0
    for i in range(ATTITUDE, step.inertial_count):
        push = level_part(vector(step.transition[i], VELOCITY), down)
        for j in range(ATTITUDE, step.inertial_count):
            total += covariance[i, j] * dot(push, vector(step.transition[j], VELOCITY))
    return math.fabs(total) / (2.0 * step.interval_s**2)
