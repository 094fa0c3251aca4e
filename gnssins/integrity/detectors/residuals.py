"""Weighted least-squares residuals, without ever solving for the position.

With measurement covariance C and design matrix H, everything follows from one matrix,

    W = inv(C) - inv(C) H inv(H' inv(C) H) H' inv(C).

For C = I it is the paper's S. ``W y`` holds no trace of position or clock, ``(W y)_i / W_ii``
estimates a fault on range i with the sigma ``1 / sqrt(W_ii)``, and their ratio is the normalized
residual. Tracks that are not a ``member`` have a zero row and column in W.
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
def design_element(track: Record, column: int, common_clock: bool) -> float:
    """H: one column for each system's clock, then north, east and down."""
    if column >= SYSTEM_COUNT:
        return -track.direction_ned[column - SYSTEM_COUNT]
    if common_clock:
        return 1.0 * (column == 0 and track.clock != NO_CLOCK)
    return 1.0 * (column == track.clock)


@formula
def remove_unknowns(tracks: Records, weight: Floats, common_clock: bool) -> int:
    """Turn inv(C) into W, one column of H at a time. Returns the redundancy, or ``SINGULAR``."""
    count = len(tracks)
    redundancy = 0
    for i in range(count):
        redundancy += tracks[i].member
    singular = False
    for column in range(SYSTEM_COUNT + 3):
        length = 0.0
        for i in range(count):
            track = tracks[i]
            track.normalized = 0.0  # holds the column meanwhile
            if track.member:
                track.normalized = design_element(track, column, common_clock)
                length += track.normalized * track.normalized / track.variance
        if length == 0.0 and column < SYSTEM_COUNT:
            continue
        pivot = 0.0
        for i in range(count):
            total = 0.0
            for j in range(count):
                total += weight[i, j] * tracks[j].normalized
            tracks[i].weighted = total
            pivot += total * tracks[i].normalized
        if not pivot > _LEAST_PIVOT * length:
            singular = True
            continue
        redundancy -= 1
        for i in range(count):
            factor = tracks[i].weighted / pivot
            for j in range(count):
                weight[i, j] -= factor * tracks[j].weighted
    for i in range(count):
        track = tracks[i]
        testable = track.member and weight[i, i] * track.variance > LEAST_SHARE
        track.fault_sigma = 1.0 / math.sqrt(weight[i, i]) if testable else 0.0
    return SINGULAR if singular else redundancy


@formula
def weigh_independent(tracks: Records, weight: Floats, common_clock: bool) -> int:
    """W for independent errors of each member's ``variance``. Returns as ``remove_unknowns``."""
    for i in range(len(tracks)):
        for j in range(len(tracks)):
            weight[i, j] = 0.0
        if tracks[i].member:
            weight[i, i] = 1.0 / tracks[i].variance
    return remove_unknowns(tracks, weight, common_clock)


@formula
def project(tracks: Records, weight: Floats) -> None:
    """From each track's ``value``: ``W y``, and the normalized residual (0 if untestable)."""
    for i in range(len(tracks)):
        total = 0.0
        for j in range(len(tracks)):
            total += weight[i, j] * tracks[j].value
        tracks[i].weighted = total
        tracks[i].normalized = total * tracks[i].fault_sigma


@formula
def residual_norm(tracks: Records, weight: Floats) -> float:
    """The root of the chi-square statistic, with each track's own score and fault estimate."""
    project(tracks, weight)
    total = 0.0
    for i in range(len(tracks)):
        track = tracks[i]
        total += track.variance * track.weighted * track.weighted
        track.score = abs(track.normalized)
        track.fault_m = track.normalized * track.fault_sigma
    return math.sqrt(total)
