"""The receiver's own fix: iterated, weighted least squares on one epoch."""

import math

import numpy as np

from gnssins._base.arrays import Record, Records, new_record
from gnssins._base.jit import formula, kernel
from gnssins.geo._earth import SEMI_MAJOR_AXIS_M, ecef_to_geodetic, ned_to_ecef
from gnssins.geo._rotations import inverse, quaternion, rotate, store_quaternion
from gnssins.geo._vectors import (
    ZERO,
    Vector,
    add,
    add_scaled,
    determinant,
    dot,
    inverse_columns,
    norm,
    scale,
    store,
    transform,
    vector,
)
from gnssins.gnss._range import geometric_range, geometric_rate, rate_gradient
from gnssins.gnss._satellites import MAX_SATELLITES, SYSTEM_COUNT, system_index
from gnssins.gnss._settings import RANGE_NOISE_FLOOR_M, RATE_NOISE_FLOOR_M_S, GnssErrors
from gnssins.gnss._sight import BARO, SIGHT

MAX_SIGHTS = MAX_SATELLITES + 1

_MAX_ITERATIONS = 12
_CONVERGED_M = 30.0  # a step this short leaves a linearization error under 0.1 mm
_SINGULAR = 1e-12  # the normal matrix's determinant over the cube of its trace
_NO_CLOCK = SYSTEM_COUNT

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

# One weighted solution for three coordinates and the clocks: of the ranges, or of their rates.
_ADJUSTMENT = np.dtype(
    [
        ("residual", np.float64, MAX_SIGHTS),
        ("weight", np.float64, MAX_SIGHTS),
        ("clock_index", np.int64, MAX_SIGHTS),
        ("clock_weight", np.float64, SYSTEM_COUNT + 1),
        ("mean_direction", np.float64, (SYSTEM_COUNT + 1, 3)),
        ("clock", np.float64, SYSTEM_COUNT + 1),
        ("gain_ned", np.float64, (MAX_SIGHTS, 3)),  # the shift per unit of each residual
        ("covariance_ned", np.float64, (3, 3)),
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
        ("ranges", _ADJUSTMENT),
        ("rates", _ADJUSTMENT),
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
        _weigh_ranges(sights, model, fix.ranges)
        solved, shift_ned = _adjust(sights, fix.ranges)
        position = add(position, rotate(quaternion(fix.ned_to_ecef), shift_ned))
        converged = solved and norm(shift_ned) < _CONVERGED_M
        if not converged and (not solved or iteration == _MAX_ITERATIONS - 1):
            _linearize(observations, baro_height_m, start, sights, fix)
            return
    fix.has_position = 1
    store(fix.position_ecef_m, position)
    for index in range(SYSTEM_COUNT - 1, -1, -1):
        if fix.ranges.clock_weight[index] > 0.0:
            fix.clock_m = fix.ranges.clock[index]

    _weigh_rates(sights, fix.rates)
    solved, velocity_ned = _adjust(sights, fix.rates)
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
def _weigh_ranges(sights: Records, model: Record, problem: Record) -> None:
    for index in range(len(sights)):
        sight = sights[index]
        problem.residual[index] = sight.range_residual_m
        problem.weight[index] = sight.used / (sight.noise_m**2 + sight.correlated_m**2)
        clock_index = system_index(sight.satellite) if model.system_offset_m > 0.0 else 0
        problem.clock_index[index] = _NO_CLOCK if sight.satellite == BARO else clock_index


@formula
def _weigh_rates(sights: Records, problem: Record) -> None:
    for index in range(len(sights)):
        sight = sights[index]
        measured = not math.isnan(sight.rate_residual_m_s)
        problem.residual[index] = sight.rate_residual_m_s if measured else 0.0
        problem.weight[index] = sight.used * measured / sight.rate_noise_m_s**2
        problem.clock_index[index] = 0


@formula
def _adjust(sights: Records, problem: Record) -> tuple[bool, Vector]:
    """Whether the problem has a solution, and its shift along north, east and down.

    Taking each clock's weighted mean out of its rows removes the clocks and leaves a 3 x 3 system.
    """
    spare = _average_per_clock(sights, problem) - 3
    north, east, down = ZERO, ZERO, ZERO
    for index in range(len(sights)):
        mean = vector(problem.mean_direction[problem.clock_index[index]])
        row = add_scaled(mean, -1.0, vector(sights[index].direction_ned))
        weighted = scale(problem.weight[index], row)
        store(problem.gain_ned[index], weighted)
        north = add_scaled(north, row[0], weighted)
        east = add_scaled(east, row[1], weighted)
        down = add_scaled(down, row[2], weighted)
    trace = north[0] + east[1] + down[2]
    if spare < 0 or not determinant((north, east, down)) > _SINGULAR * trace**3:
        return False, ZERO

    covariance = inverse_columns((north, east, down))
    shift = ZERO
    for index in range(len(sights)):
        gain = transform(covariance, vector(problem.gain_ned[index]))
        store(problem.gain_ned[index], gain)
        clock = problem.clock[problem.clock_index[index]]
        shift = add_scaled(shift, problem.residual[index] - clock, gain)
    for k in range(3):
        store(problem.covariance_ned[k], covariance[k])
        for index in range(SYSTEM_COUNT):
            problem.clock[index] += problem.mean_direction[index, k] * shift[k]
    return True, shift


@formula
def _average_per_clock(sights: Records, problem: Record) -> int:
    """Find each clock's mean direction and residual; return the rows less the clocks."""
    for clock in range(SYSTEM_COUNT + 1):
        problem.clock_weight[clock] = problem.clock[clock] = 0.0
        store(problem.mean_direction[clock], ZERO)
    spare = 0
    for index in range(len(sights)):
        weight, clock = problem.weight[index], problem.clock_index[index]
        if weight > 0.0:
            spare += 1
        if weight > 0.0 and clock != _NO_CLOCK:
            if problem.clock_weight[clock] == 0.0:
                spare -= 1
            problem.clock_weight[clock] += weight
            share = weight / problem.clock_weight[clock]
            problem.clock[clock] += share * (problem.residual[index] - problem.clock[clock])
            for k in range(3):
                mean = problem.mean_direction[clock, k]
                problem.mean_direction[clock, k] += share * (sights[index].direction_ned[k] - mean)
    return spare
