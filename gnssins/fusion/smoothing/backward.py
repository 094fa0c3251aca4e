"""The pass back over a tape, in the modified Bryson-Frazier form.

It carries what the later measurements say of the filter's error: a vector ``pull`` and a matrix
``information``. The smoothed error is ``P pull``, and its covariance ``P - P information P``.
Nothing is inverted, so states may come, go and repeat each other.

What a coast has left out, the filter adds at its end. Here it is nine more states, the last, which
take effect as the position's variance grows, so that the track has no step there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gnssins.base.arrays import Bools, Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.fusion.doubts import DISAGREEMENT
from gnssins.fusion.filter.states import (
    ATTITUDE,
    NAVIGATION_STATES,
    displaced,
    ecef_state,
    store_ecef_state,
)
from gnssins.fusion.smoothing.tape import COASTED, CUT, LINEAR, MEASURED, Tape
from gnssins.geo.earth import down_ecef
from gnssins.geo.vectors import dot, vector

# Before the filter changed its mind, it took in data that did not fit, for about so long.
SUSPECT_S = 30.0
_APART_SIGMAS = 5.0
_BEGUN = 0.01  # of the variance at its end


class _Work(NamedTuple):
    pull: Floats
    information: Floats
    scratch: Floats
    coasted: Floats  # the latest such record


def smooth(tape: Tape, states: int, outputs: Records, sums: Floats, suspect: Bools) -> None:
    """Turn the filter's outputs into smoothed ones, and likewise ``sums`` of its states.

    Args:
        tape: It has shown the outputs.
        states: The filter's number of them.
        outputs: Shape (n,).
        sums: The estimate and the variance of each; (n, 2, m).
        suspect: The outputs whose future may hold a fault that was found only later.
    """
    count = states + NAVIGATION_STATES
    room = count + sums.shape[2] + 2
    arrays: tuple[Any, ...] = count, (count, count), (room, room + 1), NAVIGATION_STATES + 1
    work = _Work(*map(np.zeros, arrays))
    trusted_s = math.inf
    for block in tape.backwards():
        trusted_s = _go_back(block, *work, trusted_s, outputs, sums, suspect)


@kernel
def _go_back(
    block: Floats,
    pull: Floats,
    information: Floats,
    scratch: Floats,
    coasted: Floats,
    trusted_s: float,
    outputs: Records,
    sums: Floats,
    suspect: Bools,
) -> float:
    """Returns the time after which the filter's steps teach nothing about the earlier ones."""
    end = len(block)
    while end:
        kind, first = int(block[end - 1]), end - 2 - int(block[end - 2])
        record, end = block[first : end - 2], first
        if kind == LINEAR:
            _back_through_matrix(record, pull, information, scratch)
        elif kind == MEASURED:
            _back_through_row(record, pull, information, scratch[0])
        elif kind == COASTED:
            _back_into_coast(record, pull, information, coasted)
        elif kind == CUT:
            trusted_s = record[0] - SUSPECT_S
            _forget(pull, information)
        elif outputs[int(record[0])].time_s > trusted_s:
            _forget(pull, information)
        else:
            output, own = outputs[int(record[0])], sums[int(record[0])]
            _gather(record, coasted, output.covariance, scratch[2:], len(pull))
            is_apart = _correct(pull, information, scratch, output, own)
            _allow_for_the_size(output, scratch[0], is_apart, suspect[int(record[0])])
    return trusted_s


@formula
def _forget(pull: Floats, information: Floats) -> None:
    for i in range(len(pull)):
        pull[i] = 0.0
        for j in range(len(pull)):
            information[i, j] = 0.0


@formula
def _add_scaled(target: Floats, factor: float, source: Floats) -> None:
    if factor != 0.0:
        for j in range(len(target)):
            target[j] += factor * source[j]


@formula
def _back_through_matrix(lines: Floats, pull: Floats, information: Floats, scratch: Floats) -> None:
    """``pull = M' pull`` and ``information = M' information M``."""
    count = len(pull)
    for side in range(2):
        at = 0
        while at < len(lines):
            i = int(lines[at])
            for j in range(count):
                scratch[i, j], information[i, j] = information[i, j], 0.0
            if side:
                scratch[i, count], pull[i] = pull[i], 0.0
            at += 3 + int(lines[at + 2])
        at = 0
        while at < len(lines):
            i, first, length = int(lines[at]), int(lines[at + 1]), int(lines[at + 2])
            for j in range(length):
                _add_scaled(information[first + j], lines[at + 3 + j], scratch[i])
                if side:
                    pull[first + j] += lines[at + 3 + j] * scratch[i, count]
            at += 3 + length
        for i in range(count):
            for j in range(i):
                above = information[j, i]
                information[j, i] = information[i, j]
                information[i, j] = information[j, i] if side else above


@formula
def _back_through_row(record: Floats, pull: Floats, information: Floats, room: Floats) -> None:
    """Through ``M = I - k h``, and with what the row itself says."""
    count, spread = int(record[2]), room[: len(pull)]
    gain, slopes = record[3 : 3 + count], record[3 + count :]
    for j in range(len(pull)):
        spread[j] = 0.0
    surprise, weight = record[0] / record[1], 1.0 / record[1]
    for i in range(count):
        _add_scaled(spread, gain[i], information[i])
        surprise -= gain[i] * pull[i]
    for i in range(count):
        weight += gain[i] * spread[i]
    for at in range(0, len(slopes), 2):
        spread[int(slopes[at])] -= 0.5 * weight * slopes[at + 1]
    for at in range(0, len(slopes), 2):
        i, slope = int(slopes[at]), slopes[at + 1]
        pull[i] += slope * surprise
        _add_scaled(information[i], -slope, spread)
        for j in range(len(pull)):
            information[j, i] -= slope * spread[j]


@formula
def _back_into_coast(record: Floats, pull: Floats, information: Floats, coasted: Floats) -> None:
    first = len(pull) - NAVIGATION_STATES
    for k in range(NAVIGATION_STATES):
        pull[first + k] = pull[k]
        for j in range(first):
            information[first + k, j] = information[j, first + k] = information[k, j]
        for j in range(NAVIGATION_STATES):
            information[first + k, first + j] = information[k, j]
    for k in range(len(coasted)):
        coasted[k] = record[k]


@formula
def _gather(record: Floats, coasted: Floats, p: Floats, shared: Floats, count: int) -> None:
    """Fill ``shared`` with the covariance of each shown quantity with each state."""
    known, whole_m2 = int(record[1]), coasted[NAVIGATION_STATES]
    share = min((p[0, 0] + p[1, 1] + p[2, 2]) / whole_m2, 1.0) if whole_m2 else 0.0
    if share < _BEGUN:  # an earlier coast has no part in it
        share = coasted[NAVIGATION_STATES] = 0.0
    for k in range((len(record) - 2) // known):
        for j in range(count):
            shared[k, j] = record[2 + k * known + j] if j < known else 0.0
        if k < NAVIGATION_STATES:
            shared[k, count - NAVIGATION_STATES + k] = share * coasted[k]
            p[k, k] += share**2 * coasted[k]


@formula
def _correct(
    pull: Floats, information: Floats, scratch: Floats, output: Record, sums: Floats
) -> bool:
    """The errors stay in the scratch's first row. True: the filter's sigmas cannot explain them."""
    count, p, is_apart = len(pull), output.covariance, False
    errors, weighed, shared = scratch[0], scratch[1][:count], scratch[2:]
    for k in range(NAVIGATION_STATES + sums.shape[1]):
        errors[k] = 0.0
        for j in range(count):
            weighed[j] = 0.0
        for j in range(count):
            errors[k] += shared[k, j] * pull[j]
            _add_scaled(weighed, shared[k, j], information[j])
        if k < NAVIGATION_STATES:
            is_apart |= errors[k] ** 2 > _APART_SIGMAS**2 * p[k, k]
        for other in range(k if k >= NAVIGATION_STATES else 0, k + 1):
            learnt = 0.0
            for j in range(count):
                learnt += weighed[j] * shared[other, j]
            if k < NAVIGATION_STATES:
                p[k, other] = p[other, k] = p[k, other] - learnt
            else:
                sums[0, k - NAVIGATION_STATES] += errors[k]
                sums[1, k - NAVIGATION_STATES] -= learnt
    store_ecef_state(output, displaced(ecef_state(output), errors))
    return is_apart


@formula
def _allow_for_the_size(output: Record, errors: Floats, is_apart: bool, is_suspect: bool) -> None:
    """A turn about the vertical and a tilt do not commute.

    A correction that the filter's sigmas cannot explain means that the past or the future broke
    the model. The covariance then covers both.
    """
    turn, p = vector(errors, ATTITUDE), output.covariance
    heading_rad2 = dot(turn, down_ecef(vector(output.position_ecef_m))) ** 2
    for i in range(ATTITUDE, NAVIGATION_STATES):
        p[i, i] += heading_rad2 * max(dot(turn, turn) - heading_rad2, 0.0) / 4.0
    if is_apart:
        output.status.doubts |= DISAGREEMENT
    if is_apart or is_suspect:
        for i in range(NAVIGATION_STATES):
            for j in range(NAVIGATION_STATES):
                p[i, j] += errors[i] * errors[j]
