"""Weighted least-squares residuals, without ever solving for the position.

With measurement covariance C and design matrix H, everything follows from one matrix,

    W = inv(C) - inv(C) H inv(H' inv(C) H) H' inv(C).

For C = I it is the paper's S. ``W y`` holds no trace of position or clock, ``(W y)_i / W_ii``
estimates a fault on range i with the sigma ``1 / sqrt(W_ii)``, and their ratio is the normalized
residual. Ranges that are not a ``member`` have a zero row and column in W.
"""

import math

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula
from gnssins.gnss.satellites import SYSTEM_COUNT
from gnssins.integrity.detectors.records import NO_CLOCK

SINGULAR = -1  # in place of a redundancy
LEAST_SHARE = 1e-4  # with S_ii below it, the other ranges say nothing about range i
_LEAST_PIVOT = 1e-9  # the part of a column that the columns before it must leave unexplained


@formula
def design_element(now: Record, column: int, common_clock: bool) -> float:
    """H: one column for each system's clock, then north, east and down."""
    if column >= SYSTEM_COUNT:
        return -now.direction_ned[column - SYSTEM_COUNT]
    if common_clock:
        return 1.0 * (column == 0 and now.clock != NO_CLOCK)
    return 1.0 * (column == now.clock)


@formula
def remove_unknowns(scratch: Records, weight: Floats, common_clock: bool) -> int:
    """Turn inv(C) into W, one column of H at a time. Returns the redundancy, or ``SINGULAR``."""
    count = len(scratch)
    redundancy = 0
    for i in range(count):
        redundancy += scratch[i].member
    singular = False
    for column in range(SYSTEM_COUNT + 3):
        length = 0.0
        for i in range(count):
            now = scratch[i]
            now.column = 0.0
            if now.member:
                now.column = design_element(now, column, common_clock)
                length += now.column * now.column / now.variance
        if length == 0.0 and column < SYSTEM_COUNT:
            continue
        pivot = 0.0
        for i in range(count):
            total = 0.0
            for j in range(count):
                total += weight[i, j] * scratch[j].column
            scratch[i].weighted_column = total
            pivot += total * scratch[i].column
        if not pivot > _LEAST_PIVOT * length:
            singular = True
            continue
        redundancy -= 1
        for i in range(count):
            factor = scratch[i].weighted_column / pivot
            for j in range(count):
                weight[i, j] -= factor * scratch[j].weighted_column
    for i in range(count):
        now = scratch[i]
        testable = now.member and weight[i, i] * now.variance > LEAST_SHARE
        now.fault_sigma = 1.0 / math.sqrt(weight[i, i]) if testable else 0.0
    return SINGULAR if singular else redundancy


@formula
def weigh_independent(scratch: Records, weight: Floats, common_clock: bool) -> int:
    """W for independent errors of each member's ``variance``. Returns as ``remove_unknowns``."""
    for i in range(len(scratch)):
        for j in range(len(scratch)):
            weight[i, j] = 0.0
        if scratch[i].member:
            weight[i, i] = 1.0 / scratch[i].variance
    return remove_unknowns(scratch, weight, common_clock)


@formula
def project(scratch: Records, weight: Floats) -> None:
    """From each range's ``value``: ``W y``, and the normalized residual (0 if untestable)."""
    for i in range(len(scratch)):
        total = 0.0
        for j in range(len(scratch)):
            total += weight[i, j] * scratch[j].value
        scratch[i].weighted = total
        scratch[i].normalized = total * scratch[i].fault_sigma


@formula
def residual_norm(scratch: Records, weight: Floats) -> float:
    """The root of the chi-square statistic, with each range's own score and fault estimate."""
    project(scratch, weight)
    total = 0.0
    for i in range(len(scratch)):
        now = scratch[i]
        total += now.variance * now.weighted * now.weighted
        now.score = abs(now.normalized)
        now.fault_m = now.normalized * now.fault_sigma
    return math.sqrt(total)
