"""The receiver's own fix: iterated, weighted least squares on one epoch."""

import math

import numpy as np

from gnssins.base.arrays import Record, Records, new_record
from gnssins.base.jit import formula, kernel
from gnssins.geo.earth import SEMI_MAJOR_AXIS_M, ecef_to_geodetic, ned_to_ecef
from gnssins.geo.rotations import inverse, quaternion, rotate, store_quaternion
from gnssins.geo.vectors import (
    ZERO,
    Vector,
    add,
    dot,
    norm,
    scale,
    store,
    transform,
    vector,
)
from gnssins.gnss.adjustment import ADJUSTMENT, adjust, weigh_ranges
from gnssins.gnss.range import geometric_range, geometric_rate, rate_gradient
from gnssins.gnss.satellites import SYSTEM_COUNT
from gnssins.gnss.settings import RANGE_NOISE_FLOOR_M, RATE_NOISE_FLOOR_M_S, GnssErrors
from gnssins.gnss.sight import BARO, SIGHT

_MAX_ITERATIONS = 12
_CONVERGED_M = 30.0  # a step this short leaves a linearization error under 0.1 mm

# The errors that a navigator assumes, as kernels read them.
RECEIVER = np.dtype(
    [
        ("noise_m", np.float64),
        ("rate_noise_m_s", np.float64),
        ("correlated_m", np.float64),
        ("correlated_time_s", np.float64),
        ("system_offset_m", np.float64),
        ("lever_arm_m", np.float64, 3),
        ("baro_noise_m", np.float64),
        ("baro_correlated_m", np.float64),
    ]
)

FIX = np.dtype(
    [
        ("has_position", np.int64),
        ("has_velocity", np.int64),
        ("position_ecef_m", np.float64, 3),
        ("velocity_ecef_m_s", np.float64, 3),
        ("ned_to_ecef", np.float64, 4),
        ("clock_m", np.float64),  # against the first system that was used
        ("drift_m_s", np.float64),
        ("ranges", ADJUSTMENT),
        ("rates", ADJUSTMENT),
    ]
)


def receiver_model(gnss: GnssErrors, baro_sigmas_m: tuple[float, float] = (0.0, 0.0)) -> Record:
    """A ``RECEIVER`` record; the baro's sigmas are its white and its correlated error."""
    model = new_record(RECEIVER)
    model["noise_m"] = max(gnss.range_noise_m, RANGE_NOISE_FLOOR_M)
    model["rate_noise_m_s"] = max(gnss.range_rate_noise_m_s, RATE_NOISE_FLOOR_M_S)
    model["correlated_m"] = gnss.correlated_error_m
    model["correlated_time_s"] = gnss.correlated_error_time_s
    model["system_offset_m"] = gnss.system_offset_m
    model["lever_arm_m"] = gnss.lever_arm_m
    model["baro_noise_m"] = max(baro_sigmas_m[0], RANGE_NOISE_FLOOR_M)
    model["baro_correlated_m"] = baro_sigmas_m[1]
    return model


def least_squares_fix(observations: Records, model: Record) -> Record:
    """The ``FIX`` of an ``OBSERVATION`` array, from no prior position."""
    fix, sights = new_record(FIX), np.zeros(len(observations), SIGHT)
    open_sights(observations, model, sights)
    solve_fix(observations, math.nan, model, sights, fix)
    return fix


@kernel
def open_sights(observations: Records, model: Record, sights: Records) -> None:
    """Give each sight its satellite and its sigmas. One sight beyond them is the baro's."""
    for index in range(len(observations)):
        observation, sight = observations[index], sights[index]
        sight.satellite = observation.satellite
        sight.noise_m = model.noise_m * observation.noise_scale
        sight.correlated_m = model.correlated_m * observation.correlated_scale
        sight.rate_noise_m_s = model.rate_noise_m_s * observation.rate_scale
        sight.used = 1
    if len(sights) > len(observations):
        sight = sights[len(observations)]
        sight.satellite = BARO
        sight.noise_m, sight.correlated_m = model.baro_noise_m, model.baro_correlated_m
        sight.rate_noise_m_s = model.rate_noise_m_s
        sight.used = 1


@kernel
def solve_fix(
    observations: Records, baro_height_m: float, model: Record, sights: Records, fix: Record
) -> None:
    """Solve with the sights that are in use, and leave all of them linearized about the result.

    The search starts at the position in ``fix``, or under the satellites if that is zero.
    Without a solution the position stays, and the sights are linearized about it.
    """
    fix.has_position = fix.has_velocity = 0
    start = vector(fix.position_ecef_m)
    if norm(start) == 0.0:
        start = _under_the_satellites(observations)
    position, converged = start, False
    for iteration in range(_MAX_ITERATIONS + 1):
        _linearize(observations, baro_height_m, position, sights, fix)
        if converged:
            break
        weigh_ranges(sights, model.system_offset_m == 0.0, fix.ranges)
        solved, shift_ned = adjust(sights, fix.ranges)
        position = add(position, rotate(quaternion(fix.ned_to_ecef), shift_ned))
        converged = solved and norm(shift_ned) < _CONVERGED_M
        if not converged and (not solved or iteration == _MAX_ITERATIONS - 1):
            _linearize(observations, baro_height_m, start, sights, fix)
            return
    fix.has_position = 1
    weigh_ranges(sights, model.system_offset_m == 0.0, fix.ranges)  # the residuals that are left
    store(fix.position_ecef_m, position)
    for index in range(SYSTEM_COUNT - 1, -1, -1):
        if fix.ranges.clock_weight[index] > 0.0:
            fix.clock_m = fix.ranges.clock[index]

    _weigh_rates(sights, fix.rates)
    solved, velocity_ned = adjust(sights, fix.rates)
    if solved:
        fix.has_velocity = 1
        store(fix.velocity_ecef_m_s, rotate(quaternion(fix.ned_to_ecef), velocity_ned))
        fix.drift_m_s = fix.rates.clock[0]


@formula
def _under_the_satellites(observations: Records) -> Vector:
    total = (1.0, 0.0, 0.0)
    for index in range(len(observations)):
        total = add(total, vector(observations[index].position_ecef_m))
    return scale(SEMI_MAJOR_AXIS_M / norm(total), total)


@formula
def _linearize(
    observations: Records, baro_height_m: float, position: Vector, sights: Records, fix: Record
) -> None:
    """Residuals against an antenna that stands still at ``position``."""
    latitude_rad, longitude_rad, height_m = ecef_to_geodetic(position)
    frame = ned_to_ecef(latitude_rad, longitude_rad)
    store_quaternion(fix.ned_to_ecef, frame)
    for index in range(len(observations)):
        observation, sight = observations[index], sights[index]
        satellite = vector(observation.position_ecef_m), vector(observation.velocity_ecef_m_s)
        range_m, direction = geometric_range(satellite[0], position)
        rate_m_s = geometric_rate(direction, satellite, (position, ZERO))
        store(sight.direction_ned, rotate(inverse(frame), direction))
        sight.range_residual_m = observation.range_m - range_m
        sight.rate_residual_m_s = observation.rate_m_s - rate_m_s
        gradient = rotate(inverse(frame), rate_gradient(direction, satellite[1], range_m))
        bias_m2_s2 = dot(gradient, transform(fix.ranges.covariance_ned, gradient))
        sight.rate_bias_m_s = math.sqrt(max(bias_m2_s2, 0.0))
    if len(sights) > len(observations):
        sight = sights[len(observations)]
        store(sight.direction_ned, (0.0, 0.0, 1.0))
        sight.range_residual_m = baro_height_m - height_m
        sight.rate_residual_m_s, sight.rate_bias_m_s = math.nan, 0.0


@formula
def _weigh_rates(sights: Records, problem: Record) -> None:
    for index in range(len(sights)):
        sight = sights[index]
        measured = not math.isnan(sight.rate_residual_m_s)
        problem.residual[index] = sight.rate_residual_m_s if measured else 0.0
        problem.weight[index] = sight.used * measured / sight.rate_noise_m_s**2
        problem.clock_index[index] = 0
