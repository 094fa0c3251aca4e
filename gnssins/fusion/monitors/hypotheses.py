"""Fault hypotheses, each followed through the filter to see what it would have left behind.

A fault of unit size that began at some onset adds a known *response* to the filter's errors, and
through it a known *signature* to every innovation. Innovations are white, so matching them against
a signature gives the fault's likeliest size and its likelihood ratio (Willsky and Jones, 1976).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.base.stateful import Entries, Saved, Stateful
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.followers import Follower
from gnssins.fusion.filter.kalman import RANGE, RATE, apply_transition
from gnssins.fusion.filter.naming import places
from gnssins.fusion.filter.states import MAX_STATES, NAVIGATION_STATES

# A step of a range; a ramp of a range, in its Doppler too or not; a step of one of the states;
# a bias that a range has always had.
STEP, RAMP, CODE_RAMP, STATE_STEP, BIAS = range(5)
# The states whose steps are faults of the IMU, and what users call those sensors.
SENSORS = {
    f"{triad}_bias.{axis}": f"{triad} {axis}" for triad in ("gyro", "accel") for axis in "xyz"
}

# A sensor that is further off has not drifted: it is broken, or it is not the cause.
LARGEST_GYRO_BIAS_RAD_S, LARGEST_ACCEL_BIAS_M_S2 = 0.2, 10.0

_HYPOTHESIS = np.dtype(
    [
        ("kind", np.int64),
        ("subject", np.int64),  # a satellite, or the index of a state
        ("period", np.int64),  # it takes a new onset every so many epochs,
        ("phase", np.int64),  # at this remainder
        ("onset_s", np.float64),
        ("totals", np.float64, 2),  # as they stood then
    ]
)
_SCORE, _INFORMATION = range(2)
_NEVER = -1  # as a phase

# Slow faults get onsets spaced like the marks of a ruler: 2 s apart for the last 8 s, and twice as
# wide for each doubling of the age, up to 68 minutes.
_FINEST_SPACING_S, _DOUBLINGS = 2.0, 10


class Match(NamedTuple):
    """The hypothesis that explains the most for one satellite or state."""

    square: float  # twice the log likelihood ratio
    subject: int
    kind: int
    size: float
    size_variance: float
    response: Floats
    misfit: float  # the innovations' chi-square since its onset, beyond what is to be expected
    rows: float  # their number
    onset_s: float


class Leaders(NamedTuple):
    """The ``square`` of the two likeliest satellites, and of the likeliest fault on board."""

    first: float
    second: float
    onboard: float


class Hypotheses(Stateful, Follower):
    """Faults on board, of the six inertial sensors and the clock or the fix; and of satellites.

    With a window of no epochs, there are no hypotheses of a fault in the ranges alone.
    """

    _state = {
        "table": "_table",
        "responses": "_responses",
        "sums": "_sums",
        "epochs": "_epochs",
        "totals": "_totals",
    }

    def __init__(self, kalman: Filter, rate_hz: float, window_epochs: int, doppler: bool) -> None:
        self._kalman, self._epoch_s = kalman, 1 / rate_hz
        finest = max(round(_FINEST_SPACING_S * rate_hz), 1)
        spacings = [finest << doubling for doubling in range(_DOUBLINGS)]
        ruler = [(4 * spacing, odd * spacing) for spacing in spacings for odd in (1, 3)]
        self._per_satellite = [(STEP, window_epochs, phase) for phase in range(window_epochs)]
        for kind in [RAMP] * doppler + [CODE_RAMP] * (window_epochs > 0):
            self._per_satellite += [(kind, *mark) for mark in ruler]
        if window_epochs:  # a step that too few satellites hid shows when another one rises
            self._per_satellite += [(STEP, *mark) for mark in ruler if mark[0] > window_epochs]
            self._per_satellite.append((BIAS, 1, _NEVER))

        self._epochs = 0
        self._totals: Floats = np.zeros(2)  # the innovations' normalized squares, and their number
        self.noise_ratios: Floats = np.ones(3)  # by kind of row: the true variance over the assumed
        self._table: Records = np.zeros(0, _HYPOTHESIS)
        self._responses: Floats = np.zeros((kalman.errors.shape[1], 0))
        self._sums: Floats = np.zeros((2, 0))
        self._scratch: Floats = np.zeros((NAVIGATION_STATES, 0))
        slow = [(STATE_STEP, *mark) for mark in ruler]
        sudden = [(STATE_STEP, window_epochs, phase) for phase in range(window_epochs)]
        self._add(
            (kalman.index(name) for name in (*SENSORS, "clock.drift") if name in kalman), slow
        )
        jumping = [name for name in kalman.names if name.startswith(("clock.offset", "fix."))]
        self._add(map(kalman.index, jumping), sudden)
        self.onboard_count = len(self._table)
        self._largest: Floats = np.full(MAX_STATES, np.inf)  # step of each state
        self._largest[kalman.block("gyro_bias")] = LARGEST_GYRO_BIAS_RAD_S
        self._largest[kalman.block("accel_bias")] = LARGEST_ACCEL_BIAS_M_S2
        kalman.followers.append(self)

    @property
    def per_satellite(self) -> int:
        return len(self._per_satellite)

    def add_satellites(self, satellites: Iterable[int]) -> None:
        self._add(satellites, self._per_satellite)

    def drop_satellite(self, satellite: int) -> None:
        kept = (self._table["kind"] == STATE_STEP) | (self._table["subject"] != satellite)
        self._table = self._table[kept]
        self._responses = np.ascontiguousarray(self._responses[:, kept])
        self._sums = np.ascontiguousarray(self._sums[:, kept])

    def follow_prediction(self, step: Record) -> None:
        self._make_room()
        _predict(step, self._responses, self._scratch)

    def follow_update(self, rows: Records, source: str) -> None:
        self._make_room()
        state = self._kalman.state
        work = self._responses, self._sums, self._totals, self._scratch[0]
        _update(rows, state, self.noise_ratios, self._epoch_s, self._table, *work)

    def follow_restart(self, states: slice) -> None:
        """No fault has a part in the new errors, except a lasting step of that very state."""
        self._make_room()
        indices = np.arange(len(self._responses))[states, np.newaxis]
        stepped = np.where(self._table["kind"] == STATE_STEP, self._table["subject"], -1)
        self._responses[states] = indices == stepped

    def follow_transform(self, matrix: Floats) -> None:
        self._make_room()
        self._responses[: len(matrix)] = matrix @ self._responses[: len(matrix)]

    def end_epoch(self) -> None:
        """Give the hypotheses whose turn it is their new onset."""
        self._epochs += 1
        self._restart(0, self._epochs)

    def restart(self) -> None:
        """Forget all evidence, as after a fault has been dealt with."""
        self._restart(0, -1)

    def leaders(self) -> Leaders:
        return Leaders(*_leaders(self._table, self._sums, self._largest))

    def matches(self, onboard: bool) -> list[Match]:
        """The best match of each state on board, or of each satellite; the likeliest first."""
        squares, sizes = fits = np.zeros((2, len(self._table)))
        _fit_all(self._table, self._sums, self._largest, fits)
        chosen = np.flatnonzero(((self._table["kind"] == STATE_STEP) == onboard) & (squares > 0))
        chosen = chosen[np.argsort(-squares[chosen], kind="stable")]
        firsts = np.sort(np.unique(self._table["subject"][chosen], return_index=True)[1])
        matches = []
        for index in chosen[firsts].tolist():
            fault = self._table[index]
            square, rows = self._totals - fault["totals"]
            variance, response = (
                1 / self._sums[_INFORMATION, index],
                self._responses[:, index].copy(),
            )
            named = int(fault["subject"]), int(fault["kind"])
            evidence = square - rows, rows, fault["onset_s"]
            matches.append(
                Match(squares[index], *named, sizes[index], variance, response, *evidence)
            )
        return matches

    def _add(self, subjects: Iterable[int], patterns: list[tuple[int, int, int]]) -> None:
        new = [(kind, subject, *turn, 0.0, 0.0) for subject in subjects for kind, *turn in patterns]
        first, wider = len(self._table), ((0, 0), (0, len(new)))
        self._table = np.concatenate([self._table, np.array(new, _HYPOTHESIS)])
        self._responses, self._sums = np.pad(self._responses, wider), np.pad(self._sums, wider)
        self._restart(first, -1)

    def _restart(self, first: int, epoch: int) -> None:
        work = self._responses, self._sums, self._totals
        _restart(self._kalman.state, self._table, *work, first, epoch)

    def _make_room(self) -> None:
        if missing := self._kalman.errors.shape[1] - len(self._responses):
            self._responses = np.pad(self._responses, ((0, missing), (0, 0)))
        if self._scratch.shape[1] < len(self._table):
            self._scratch = np.zeros((NAVIGATION_STATES, len(self._table)))

    def _export(self) -> Entries:
        self._make_room()
        names = self._kalman.names
        responses = self._responses[: len(names)].copy()
        return super()._export() | {"states": np.array(names), "responses": responses}

    def _adopt(self, saved: Saved) -> None:
        """The filter has been loaded, and may have its states in another order."""
        super()._adopt(saved)
        own, new = places(saved.take("states").tolist(), self._kalman.names)
        responses = np.zeros((self._kalman.errors.shape[1], len(self._table)))
        responses[new], self._responses = self._responses[own], responses
        stepped, moved = self._table["kind"] == STATE_STEP, dict(zip(own, new, strict=True))
        self._table["subject"][stepped] = [moved[k] for k in self._table["subject"][stepped]]


@formula
def follow_row(
    row: Record, count: int, ratio: float, responses: Floats, sums: Floats, signature: Floats
) -> None:
    """Take one scalar update. ``signature`` enters as what each fault adds to the row directly."""
    width = responses.shape[1]
    for i in range(count):
        factor, response = row.jacobian[i], responses[i]
        if factor != 0.0:
            for k in range(width):
                signature[k] += factor * response[k]
    for i in range(count):
        gain, response = row.gain[i], responses[i]
        for k in range(width):
            response[k] -= gain * signature[k]
    weight = 1.0 / (ratio * row.innovation_variance)
    score, information = sums[_SCORE], sums[_INFORMATION]
    innovation = row.innovation
    for k in range(width):
        score[k] += weight * signature[k] * innovation
        information[k] += weight * signature[k] * signature[k]


@kernel
def _predict(step: Record, responses: Floats, scratch: Floats) -> None:
    apply_transition(step, responses, responses.shape[1], scratch)


@kernel
def _update(
    rows: Records,
    state: Record,
    ratios: Floats,
    epoch_s: float,
    table: Records,
    responses: Floats,
    sums: Floats,
    totals: Floats,
    signature: Floats,
) -> None:
    for index in range(len(rows)):
        row = rows[index]
        if not row.used:
            continue
        satellite = row.satellite
        for k in range(len(table)):
            fault = table[k]
            signature[k] = 0.0
            if fault.subject == satellite and fault.kind != STATE_STEP:
                if row.kind == RANGE:
                    signature[k] = (
                        1.0 if fault.kind in (STEP, BIAS) else state.time_s - fault.onset_s
                    )
                elif row.kind == RATE and fault.kind == RAMP:
                    signature[k] = 1.0
                elif fault.kind == RAMP:  # a delta range
                    signature[k] = epoch_s
        follow_row(row, state.count, ratios[row.kind], responses, sums, signature)
        totals[0] += row.innovation**2 / (ratios[row.kind] * row.innovation_variance)
        totals[1] += 1.0


@kernel
def _restart(
    state: Record,
    table: Records,
    responses: Floats,
    sums: Floats,
    totals: Floats,
    first: int,
    epoch: int,
) -> None:
    """Restart those from ``first`` on whose turn it is; all of them if ``epoch`` is negative."""
    for k in range(first, len(table)):
        fault = table[k]
        if epoch < 0 or epoch % fault.period == fault.phase:
            fault.onset_s, fault.totals[0], fault.totals[1] = state.time_s, totals[0], totals[1]
            sums[_SCORE, k] = sums[_INFORMATION, k] = 0.0
            # What an old bias has done stays done, though the evidence for it is forgotten.
            for i in range(0 if fault.kind == BIAS else len(responses)):
                responses[i, k] = 1.0 * (fault.kind == STATE_STEP and i == fault.subject)


@formula
def _fit(fault: Record, score: float, information: float, largest: Floats) -> tuple[float, float]:
    """The ``square`` and the size of the likeliest fault that is physically possible."""
    size = score / information
    if fault.kind == STATE_STEP:
        size = min(max(size, -largest[fault.subject]), largest[fault.subject])
    return size * (2.0 * score - size * information), size


@kernel
def _fit_all(table: Records, sums: Floats, largest: Floats, fits: Floats) -> None:
    for k in range(len(table)):
        if sums[_INFORMATION, k] > 0.0:
            fits[0, k], fits[1, k] = _fit(table[k], sums[_SCORE, k], sums[_INFORMATION, k], largest)


@kernel
def _leaders(table: Records, sums: Floats, largest: Floats) -> tuple[float, float, float]:
    first, second, onboard, leader = 0.0, 0.0, 0.0, -1
    for k in range(len(table)):
        if sums[_INFORMATION, k] > 0.0:
            square, subject = (
                _fit(table[k], sums[_SCORE, k], sums[_INFORMATION, k], largest)[0],
                table[k].subject,
            )
            if table[k].kind == STATE_STEP:
                onboard = max(onboard, square)
            elif subject == leader:
                first = max(first, square)
            elif square > first:
                first, second, leader = square, first, subject
            else:
                second = max(second, square)
    return first, second, onboard
