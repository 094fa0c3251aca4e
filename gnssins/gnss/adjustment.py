"""One step of weighted least squares, for three coordinates and the receiver's clocks."""

import math

import numpy as np

from gnssins.base.arrays import Record, Records
from gnssins.base.jit import formula
from gnssins.geo.vectors import (
    ZERO,
    Vector,
    add_scaled,
    determinant,
    dot,
    inverse_columns,
    scale,
    store,
    transform,
    vector,
)
from gnssins.gnss.satellites import MAX_SATELLITES, SYSTEM_COUNT, system_index
from gnssins.gnss.sight import BARO

MAX_SIGHTS = MAX_SATELLITES + 1

_SINGULAR = 1e-12  # the normal matrix's determinant over the cube of its trace
_NO_CLOCK = SYSTEM_COUNT

# One weighted solution for three coordinates and the clocks: of the ranges, or of their rates.
ADJUSTMENT = np.dtype(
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


@formula
def weigh_ranges(sights: Records, common_clock: bool, problem: Record) -> None:
    """Set the problem of the ranges in use, with a clock for each system or one for all."""
    for index in range(len(sights)):
        sight = sights[index]
        problem.residual[index] = sight.range_residual_m
        problem.weight[index] = sight.used / (sight.noise_m**2 + sight.correlated_m**2)
        clock_index = 0 if common_clock else system_index(sight.satellite)
        problem.clock_index[index] = _NO_CLOCK if sight.satellite == BARO else clock_index


@formula
def adjust(sights: Records, problem: Record) -> tuple[bool, Vector]:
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
def misfit(sights: Records, problem: Record, shift: Vector, index: int) -> float:
    """What a solved problem leaves of one residual."""
    left = problem.residual[index] - problem.clock[problem.clock_index[index]]
    return left + dot(vector(sights[index].direction_ned), shift)


@formula
def chi_square(sights: Records, problem: Record, shift: Vector) -> tuple[float, int]:
    """The weighted squares of a solved problem's misfits, and their degrees of freedom."""
    total, freedom = 0.0, -3
    for index in range(len(sights)):
        if problem.weight[index] > 0.0:
            total += problem.weight[index] * misfit(sights, problem, shift, index) ** 2
            freedom += 1
    for clock in range(SYSTEM_COUNT):
        freedom -= problem.clock_weight[clock] > 0.0
    return total, freedom


@formula
def largest_square(freedom: int) -> float:
    """What a chi-square passes about once in a thousand times."""
    return freedom + 4.4 * math.sqrt(freedom) + 5.5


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
