"""Choosing a number of satellites for their geometry."""

import numpy as np

from gnssins._base.arrays import Bools, Floats, Ints
from gnssins._base.jit import formula, kernel
from gnssins.geo._vectors import add_scaled, cross, dot
from gnssins.gnss._satellites import SYSTEM_COUNT

# Up to this many sets are all tried: four out of thirteen, or any number out of twelve.
_MOST_SETS = 1000

# A trace of knowledge along every axis, so that sets that fix no position can be ranked too.
_PRIOR = 1e-4


def best_geometry(
    directions_ned: Floats, weights: Floats, clocks: Ints, kept: Bools, count: int
) -> Bools:
    """The ``count`` of n satellites with the lowest dilution of position, given the ``kept``.

    Args:
        directions_ned: Unit vectors to the satellites; shape (n, 3).
        weights: The inverse of each one's relative variance.
        clocks: The index, below ``SYSTEM_COUNT``, of the unknown clock offset in each range.
        kept: Those that must be chosen; fewer than ``count``.
        count: Less than n.
    """
    order = np.argsort(~kept, kind="stable")
    work = np.empty((SYSTEM_COUNT, 4)), np.empty(count, np.int64), np.empty(count, np.int64)
    _choose(directions_ned, weights, clocks, order, int(np.count_nonzero(kept)), *work)
    chosen = np.zeros(len(kept), np.bool_)
    chosen[work[2]] = True
    return chosen


@kernel
def _choose(
    directions: Floats,
    weights: Floats,
    clocks: Ints,
    order: Ints,
    kept: int,
    sums: Floats,
    trial: Ints,
    best: Ints,
) -> None:
    """Drop the least useful satellites until few sets are left, and try those all."""
    count, left = len(best), len(order)
    height_known = count < 4  # so few satellites need a baro, and should serve the horizontal
    while _sets(left - kept, count - kept) > _MOST_SETS:
        left -= 1
        lowest, spare = np.inf, left
        for i in range(kept, left + 1):
            order[i], order[left] = order[left], order[i]
            dilution = _dilution(directions, weights, clocks, order, left, height_known, sums)
            order[i], order[left] = order[left], order[i]
            if dilution < lowest:
                lowest, spare = dilution, i
        order[spare], order[left] = order[left], order[spare]

    # Each set is a rising list of places in the order, counted up like an odometer.
    places = np.empty(count, np.int64)
    for i in range(count):
        places[i] = i
    lowest = np.inf
    while True:
        for i in range(count):
            trial[i] = order[places[i]]
        dilution = _dilution(directions, weights, clocks, trial, count, height_known, sums)
        if dilution < lowest:
            lowest = dilution
            for i in range(count):
                best[i] = trial[i]
        wheel = count - 1
        while wheel >= kept and places[wheel] == left - count + wheel:
            wheel -= 1
        if wheel < kept:
            return
        places[wheel] += 1
        for i in range(wheel + 1, count):
            places[i] = places[i - 1] + 1


@formula
def _sets(size: int, count: int) -> float:
    sets = 1.0
    for i in range(count):
        sets *= (size - i) / (i + 1)
    return sets


@formula
def _dilution(
    directions: Floats,
    weights: Floats,
    clocks: Ints,
    members: Ints,
    count: int,
    height_known: bool,
    sums: Floats,
) -> float:
    """The squared PDOP of the first ``count`` members; of equals, the highest score lowest."""
    for clock in range(SYSTEM_COUNT):
        sums[clock, 0] = sums[clock, 1] = sums[clock, 2] = sums[clock, 3] = 0.0
    # The rows of the information matrix of position.
    north, east, down = (_PRIOR, 0.0, 0.0), (0.0, _PRIOR, 0.0), (0.0, 0.0, _PRIOR + height_known)
    depth = 0.0
    for i in range(count):
        member = members[i]
        weight, clock = weights[member], clocks[member]
        sight = directions[member, 0], directions[member, 1], directions[member, 2]
        depth += sight[2]
        # An unknown clock leaves only a direction's departure from the mean of those that share
        # it, and Welford's update adds that up in one pass.
        before = sums[clock, 3]
        sums[clock, 3] = before + weight
        share = weight / sums[clock, 3]
        away = sight[0] - sums[clock, 0], sight[1] - sums[clock, 1], sight[2] - sums[clock, 2]
        for j in range(3):
            sums[clock, j] += share * away[j]
        north = add_scaled(north, share * before * away[0], away)
        east = add_scaled(east, share * before * away[1], away)
        down = add_scaled(down, share * before * away[2], away)
    cofactors = cross(east, down)
    trace = cofactors[0] + cross(down, north)[1] + cross(north, east)[2]
    return trace / dot(north, cofactors) + 1e-6 * depth
