"""Choosing a number of satellites for their geometry."""

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints, Records
from gnssins.base.jit import formula, kernel
from gnssins.geo.vectors import add, add_scaled, cross, dot
from gnssins.gnss.satellites import SYSTEM_COUNT, system_index

# Up to this many sets are all tried: four out of thirteen, or any number out of twelve.
_MOST_SETS = 1000

# A trace of knowledge along every axis, so that sets that fix no position can be ranked too.
_PRIOR = 1e-4

# The columns of a sight: its row of the geometry matrix, its weight, and its clock's index.
_CLOCK_TERM, _WEIGHT, _CLOCK, _COLUMNS = 3, 4, 5, 6


def best_geometry(
    in_view: Records,
    directions_ned: Floats,
    rows: Ints,
    tracked: Bools,
    count: int,
    one_clock: bool,
) -> Ints:
    """The ``count`` of some rows with the lowest dilution of position, keeping tracked ones.

    Args:
        in_view: The ``OBSERVATION`` rows of one epoch.
        directions_ned: Unit vectors to their satellites; shape (n, 3).
        rows: The candidates; more than ``count``.
        tracked: By satellite number, whether it was tracked at the epoch before.
        count: At least one.
        one_clock: Whether the offsets between the systems' times are known.
    """
    sights, order = np.empty((len(in_view), _COLUMNS)), np.empty(len(rows), np.int64)
    kept = _list_sights(in_view, directions_ned, rows, tracked, one_clock, sights, order)
    if kept >= count:
        order, kept = order[:kept], 0
    if len(order) == count:
        return order
    best = np.empty(count, np.int64)
    _choose(sights, order, kept, np.zeros((SYSTEM_COUNT, 4, 4)), np.arange(count), best)
    best.sort()
    return best


@kernel
def _list_sights(
    in_view: Records,
    directions_ned: Floats,
    rows: Ints,
    tracked: Bools,
    one_clock: bool,
    sights: Floats,
    order: Ints,
) -> int:
    """Fill in the rows' sights, and order the rows with the tracked first; count those."""
    kept, last = 0, len(rows) - 1
    for i in range(len(rows)):
        row = rows[i]
        seen = in_view[row]
        for j in range(3):
            sights[row, j] = directions_ned[row, j]
        sights[row, _CLOCK_TERM] = 1.0
        sights[row, _WEIGHT] = 1.0 / (seen.noise_scale * seen.noise_scale)
        sights[row, _CLOCK] = 0 if one_clock else system_index(seen.satellite)
        if tracked[seen.satellite]:
            order[kept], kept = row, kept + 1
        else:
            order[last], last = row, last - 1
    return kept


@kernel
def _choose(
    sights: Floats, order: Ints, kept: int, normals: Floats, places: Ints, best: Ints
) -> None:
    """Drop the least useful satellites until few sets are left, and try those all.

    ``order`` lists the sights, the ``kept`` first. ``normals`` holds each clock's normal matrix
    for the set on trial, and ``places`` that set's places in the order.
    """
    count, left = len(best), len(order)
    height_known = count < 4  # so few satellites need a baro, and should serve the horizontal
    for i in range(left):
        _include(normals, sights, order[i], 1.0)
    while _sets(left - kept, count - kept) > _MOST_SETS:
        lowest, spare = np.inf, left - 1
        for i in range(kept, left):
            _include(normals, sights, order[i], -1.0)
            dilution = _dilution(normals, height_known)
            _include(normals, sights, order[i], 1.0)
            if dilution < lowest:
                lowest, spare = dilution, i
        _include(normals, sights, order[spare], -1.0)
        left -= 1
        order[spare] = order[left]

    for i in range(count, left):
        _include(normals, sights, order[i], -1.0)
    lowest = np.inf
    while True:
        dilution = _dilution(normals, height_known)
        if not dilution >= lowest:
            lowest = dilution
            for i in range(count):
                best[i] = order[places[i]]
        # The places rise from left to right, and count up like an odometer.
        wheel = count - 1
        while wheel >= kept and places[wheel] == left - count + wheel:
            wheel -= 1
        if wheel < kept:
            return
        first = places[wheel] + 1
        for i in range(wheel, count):
            _include(normals, sights, order[places[i]], -1.0)
            places[i] = first + i - wheel
            _include(normals, sights, order[places[i]], 1.0)


@formula
def _sets(size: int, count: int) -> float:
    sets = 1.0
    for i in range(count):
        sets *= (size - i) / (i + 1)
    return sets


@formula
def _include(normals: Floats, sights: Floats, row: int, sign: float) -> None:
    """Add a sight to its clock's normal matrix, or with a sign of -1 take it out."""
    clock, weight = int(sights[row, _CLOCK]), sign * sights[row, _WEIGHT]
    terms = sights[row, 0], sights[row, 1], sights[row, 2], sights[row, _CLOCK_TERM]
    for i in range(4):
        for j in range(4):
            normals[clock, i, j] += weight * terms[i] * terms[j]


@formula
def _dilution(normals: Floats, height_known: bool) -> float:
    """The squared PDOP. Among equals, the set with the higher satellites scores lower."""
    # The rows of the information matrix of position, with the clocks eliminated.
    north, east, down = (_PRIOR, 0.0, 0.0), (0.0, _PRIOR, 0.0), (0.0, 0.0, _PRIOR + height_known)
    depth = 0.0
    for c in range(SYSTEM_COUNT):
        if normals[c, 3, 3] > 1e-7:  # more than the rounding that sights taken out leave behind
            shared = normals[c, 3, 0], normals[c, 3, 1], normals[c, 3, 2]
            factor, depth = -1.0 / normals[c, 3, 3], depth + shared[2]
            north = add(north, (normals[c, 0, 0], normals[c, 0, 1], normals[c, 0, 2]))
            east = add(east, (normals[c, 1, 0], normals[c, 1, 1], normals[c, 1, 2]))
            down = add(down, (normals[c, 2, 0], normals[c, 2, 1], normals[c, 2, 2]))
            north = add_scaled(north, factor * shared[0], shared)
            east = add_scaled(east, factor * shared[1], shared)
            down = add_scaled(down, factor * shared[2], shared)
    cofactors = cross(east, down)
    trace = cofactors[0] + cross(down, north)[1] + cross(north, east)[2]
    return trace / dot(north, cofactors) + 1e-4 * depth
