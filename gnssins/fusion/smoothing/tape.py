"""The filter's steps as a row of numbers, to be read back from its end.

A record ends with its length and its kind. Before those it holds:

- ``LINEAR``: the rows of a matrix that are not the identity's, each as its index, its first
  column, its length and its values.
- ``MEASURED``: one row's innovation, the variance of that, the number of states, the gain, and the
  Jacobian as pairs of an index and a value.
- ``SHOWN``: an output's number, the number of states, and the covariance of each of its quantities
  with each state.
- ``COASTED``: the variances that the end of a coast has added to the nine errors, for what the
  linear model left out on the way; then the position's whole variance.
- ``CUT``: a time at which the filter changed its mind by other means than a Kalman update.
"""

import tempfile
from collections.abc import Iterator, Sequence

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.errors import GnssinsError
from gnssins.base.jit import formula, kernel
from gnssins.fusion.aiding.slots import NO_STATE
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.followers import Follower
from gnssins.fusion.filter.mechanization import point_offset
from gnssins.fusion.filter.states import (
    ATTITUDE,
    MAX_STATES,
    NAVIGATION_STATES,
    NO_RATE,
    POSITION,
    VELOCITY,
)
from gnssins.geo.vectors import Vector, cross, vector

LINEAR, MEASURED, SHOWN, COASTED, CUT = range(5)

_BLOCK = 1 << 20
_ROW_ROOM = 3 * MAX_STATES + 5  # the most that one row of any record takes
IN_MEMORY_BYTES = 200e6  # the rest goes to a temporary file


class Tape(Follower):
    """Follows the navigation filter. Added noise needs no record: the gains account for it."""

    def __init__(self, kalman: Filter) -> None:
        self._kalman, self._block, self._used = kalman, np.empty(_BLOCK), 0
        self._file = tempfile.SpooledTemporaryFile(int(IN_MEMORY_BYTES))  # noqa: SIM115
        self._lengths: list[int] = []
        kalman.followers.append(self)

    def follow_prediction(self, step: Record) -> None:
        self._make_room(MAX_STATES)
        self._used = _write_step(step, self._block, self._used)

    def follow_update(self, rows: Records, source: str) -> None:
        self._make_room(len(rows))
        self._used = _write_rows(rows, len(self._kalman.names), self._block, self._used)

    def follow_transform(self, matrix: Floats) -> None:
        self._make_room(len(matrix))
        self._used = _write_matrix(matrix, self._block, self._used)

    def follow_widening(self, states: slice, added: Floats) -> None:
        if states == self._kalman.inertial:  # see ``allow_for_a_coast``
            own = added.diagonal()[:NAVIGATION_STATES]
            whole_m2 = self._kalman.covariance[0].diagonal()[:VELOCITY].sum() - own[:VELOCITY].sum()
            self._write([*own, whole_m2], COASTED)

    def follow_restart(self, states: slice) -> None:
        self._write([x for k in range(states.start, states.stop) for x in (k, 0, 0)], LINEAR)

    def follow_switch(self, member: int, replaced: Sequence[int]) -> None:
        if 0 in replaced:
            self.follow_correction()

    def follow_correction(self) -> None:
        self._write([self._kalman.state["time_s"]], CUT)

    def show(self, number: int, offset_m: Vector, sums: Ints, variances: Floats) -> None:
        """Note an output: its nine errors, and ``sums`` of two states each, with shape (n, 2).

        ``variances`` takes the filter's own of those sums.
        """
        self._make_room(NAVIGATION_STATES + len(sums))
        kalman, own = self._kalman, (number, offset_m, sums, variances)
        self._used = _write_shown(kalman.state, kalman.covariance, *own, self._block, self._used)

    def backwards(self) -> Iterator[Floats]:
        """Blocks of whole records, the last first. The tape then follows no more."""
        self._kalman.followers.remove(self)
        with self._file as file:
            yield self._block[: self._used]
            end = sum(self._lengths)
            for length in reversed(self._lengths):
                end -= length
                file.seek(end * self._block.itemsize)
                file.readinto(self._block[:length].data.cast("B"))
                yield self._block[:length]

    def _write(self, values: list[float], kind: int) -> None:
        self._make_room(1)
        first, self._used = self._used, self._used + len(values) + 2
        self._block[first : self._used] = *values, len(values), kind

    def _make_room(self, rows: int) -> None:
        if self._used + (rows + 1) * _ROW_ROOM > _BLOCK:
            try:
                self._file.write(self._block[: self._used].data.cast("B"))
            except OSError as error:
                raise GnssinsError(
                    f"smoothed: cannot keep the filter's steps in {tempfile.gettempdir()} "
                    f"({error.strerror}): set TMPDIR to a folder with room"
                ) from None
            self._lengths.append(self._used)
            self._used = 0


@formula
def _close(block: Floats, first: int, end: int, kind: int) -> int:
    block[end], block[end + 1] = end - first, kind
    return end + 2


@formula
def _open_line(block: Floats, at: int, index: int, first: int, length: int) -> int:
    block[at], block[at + 1], block[at + 2] = index, first, length
    return at + 3


@kernel
def _write_step(step: Record, block: Floats, used: int) -> int:
    at = used
    for i in range(NAVIGATION_STATES):
        at = _open_line(block, at, i, 0, step.inertial_count)
        for j in range(step.inertial_count):
            block[at + j] = step.transition[j, i]
        at += step.inertial_count
    for i in range(NAVIGATION_STATES, step.count):
        rate = i if step.rate[i] == NO_RATE else step.rate[i]
        if rate != i or step.decay[i] != 1.0:
            first, length = min(i, rate), abs(i - rate) + 1
            at = _open_line(block, at, i, first, length)
            for j in range(length):
                block[at + j] = 0.0
            block[at + rate - first] = step.interval_s
            block[at + i - first] = step.decay[i]
            at += length
    return _close(block, used, at, LINEAR)


@kernel
def _write_matrix(matrix: Floats, block: Floats, used: int) -> int:
    at = used
    for i in range(len(matrix)):
        length, is_plain = 0, True
        for j in range(len(matrix)):
            is_plain &= matrix[i, j] == 1.0 * (i == j)
            length = length if matrix[i, j] == 0.0 else j + 1
        if not is_plain:
            at = _open_line(block, at, i, 0, length)
            for j in range(length):
                block[at + j] = matrix[i, j]
            at += length
    return _close(block, used, at, LINEAR)


@kernel
def _write_rows(rows: Records, count: int, block: Floats, used: int) -> int:
    for index in range(len(rows)):
        row = rows[index]
        if not row.used:
            continue
        block[used], block[used + 1] = row.innovation, row.innovation_variance
        block[used + 2], at = count, used + 3 + count
        for j in range(count):
            block[used + 3 + j] = row.gain[j]
            if row.jacobian[j] != 0.0:
                block[at], block[at + 1] = j, row.jacobian[j]
                at += 2
        used = _close(block, used, at, MEASURED)
    return used


@kernel
def _write_shown(
    state: Record,
    covariance: Floats,
    number: int,
    offset_m: Vector,
    sums: Ints,
    variances: Floats,
    block: Floats,
    used: int,
) -> int:
    p, count, at = covariance[0], state.count, used + 2
    block[used], block[used + 1] = number, count
    arm, swing = point_offset(state, offset_m)
    for j in range(count):
        turn = vector(p[j], ATTITUDE)
        moved, sped = cross(arm, turn), cross(swing, turn)
        for k in range(3):
            block[at + (POSITION + k) * count + j] = p[j, POSITION + k] + moved[k]
            block[at + (VELOCITY + k) * count + j] = p[j, VELOCITY + k] + sped[k]
            block[at + (ATTITUDE + k) * count + j] = turn[k]
    at += NAVIGATION_STATES * count
    for k in range(len(sums)):
        first, second = sums[k, 0], sums[k, 1]
        for j in range(count):
            block[at + j] = 0.0 if first == NO_STATE else p[first, j]
            block[at + j] += 0.0 if second == NO_STATE else p[second, j]
        variances[k] = 0.0 if first == NO_STATE else block[at + first]
        variances[k] += 0.0 if second == NO_STATE else block[at + second]
        at += count
    return _close(block, used, at, SHOWN)
