"""Delta pseudoranges: the change of each carrier from one epoch to the next.

That is a difference of two positions, so three states keep the error that the antenna's position
had at the epoch before. A fourth takes up what all carriers have in common. They therefore need not
keep to the clock of the codes, which in real receivers they often do not.
"""

import math

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.events import Event
from gnssins.base.jit import kernel
from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.gnss.rows import by_antenna_position, from_estimates
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import OTHER, invert, open_row
from gnssins.fusion.filter.mechanization import point_offset
from gnssins.fusion.filter.states import ATTITUDE, POSITION, ecef_state
from gnssins.geo.vectors import Vector, add, axis, cross, scale, store, vector
from gnssins.gnss.range import geometric_range
from gnssins.gnss.satellites import NUMBER_LIMIT
from gnssins.gnss.settings import GnssErrors, delta_noise_m

DELTAS = "delta"
_STATES = tuple(f"{DELTAS}.{name}" for name in ("x", "y", "z", "clock"))
_EARLIER = np.dtype(
    [("satellite", np.int64), ("residual_m", np.float64), ("direction", np.float64, 3)]
)
LEAST_DELTA_NOISE_M, _CLOCK_M = 1e-3, 1e3
_LONGEST_S = 60.5  # beyond it a slip no longer stands clear of the atmosphere's change
_SLIP_SIGMAS = 4.0
_DRIFT_SIGMAS, _DRIFT_EPOCHS, _ISOLATING = 5.0, 64, 8
_INS_DOUBT = 3.0  # so that the satellites judge each other, as far as they can


class Deltas(Stateful):
    """After each epoch's update, ``rows`` and then ``anchor``."""

    _state = {"earlier": "_earlier", "time_s": "_time_s", "drifts": "_drifts", "aside": "_is_aside"}

    def __init__(self, kalman: Filter, gnss: GnssErrors) -> None:
        self._kalman, self._gnss = kalman, gnss
        self._earlier: Records = np.zeros(0, _EARLIER)
        self._time_s, self._is_aside = -math.inf, False
        self._drifts: Floats = np.zeros(NUMBER_LIMIT)  # each carrier's mean misfit, in its sigmas
        for name in _STATES:
            kalman.add_state(name)

    def rows(self, observations: Records, sights: Records, events: list[Event]) -> Records:
        """Of the satellites in use whose carrier has not slipped, and does not drift."""
        kalman, slots = self._kalman, self._slots()
        interval_s = kalman.state["time_s"] - self._time_s
        if interval_s > _LONGEST_S or not len(self._earlier):
            return kalman.rows[:0]
        noise_m = max(delta_noise_m(self._gnss, interval_s), LEAST_DELTA_NOISE_M)
        kalman.state["estimate"][slots[3]] = 0.0
        own = self._gnss.lever_arm_m, noise_m, slots, self._earlier
        rows = kalman.rows[: _delta_rows(kalman.state, observations, sights, *own, kalman.rows)]
        if len(rows) < 2:
            return rows[:0]
        rows["residual"] -= np.sort(rows["residual"])[len(rows) // 2]
        kalman.start_afresh(slice(slots[3], slots[3] + 1), _CLOCK_M**2)
        residuals_m, spread = kalman.innovations(rows, np.arange(len(rows)))
        spread = _INS_DOUBT**2 * spread + np.diag((1 - _INS_DOUBT**2) * rows["variance"])
        invert(spread)
        _drop_slips(residuals_m, spread, rows)
        worst, sigmas = _note_drifts(residuals_m, spread, rows, self._drifts)
        is_aside = sigmas > _DRIFT_SIGMAS / (1 + self._is_aside)
        if is_aside:  # with few satellites it may as well be another's
            rows["used"][worst if len(rows) >= _ISOLATING else slice(None)] = 0
        if is_aside != self._is_aside:
            event, self._is_aside = "source_set_aside" if is_aside else "source_restored", is_aside
            events.append(Event(float(kalman.state["time_s"]), event, DELTAS))
        return rows

    def anchor(self, observations: Records) -> None:
        """Make this epoch the earlier one."""
        kalman, slots = self._kalman, self._slots()[:3]
        earlier, slopes = np.empty(len(observations), _EARLIER), np.zeros((3, len(kalman.names)))
        count = _note(kalman.state, observations, self._gnss.lever_arm_m, earlier, slopes)
        self._earlier, self._time_s = earlier[:count], float(kalman.state["time_s"])
        if count:
            kalman.state["estimate"][slots] = 0.0
            kalman.redefine(slots, slopes)

    def forget(self) -> None:
        self._earlier = self._earlier[:0]

    def _slots(self) -> Ints:
        return np.array([self._kalman.index(name) for name in _STATES])


@kernel
def _note(
    state: Record, observations: Records, lever_arm_m: Vector, earlier: Records, slopes: Floats
) -> int:
    """``slopes`` takes the antenna's error as a sum of the states."""
    arm, count = point_offset(state, lever_arm_m)[0], 0
    antenna = add(ecef_state(state)[0], arm)
    for k in range(3):
        store(slopes[k], axis(k), POSITION)
        store(slopes[k], cross(arm, axis(k)), ATTITUDE)
    for index in range(len(observations)):
        seen, own = observations[index], earlier[count]
        if seen.carrier_m != 0.0:
            range_m, direction = geometric_range(vector(seen.position_ecef_m), antenna)
            own.satellite, own.residual_m = seen.satellite, seen.carrier_m - range_m
            store(own.direction, direction)
            count += 1
    return count


@kernel
def _delta_rows(
    state: Record,
    observations: Records,
    sights: Records,
    lever_arm_m: Vector,
    noise_m: float,
    slots: Ints,
    earlier: Records,
    rows: Records,
) -> int:
    arm, count = point_offset(state, lever_arm_m)[0], 0
    antenna = add(ecef_state(state)[0], arm)
    for index in range(len(observations)):
        seen = observations[index]
        if seen.carrier_m == 0.0 or seen.lock_lost or not sights[index].used:
            continue
        for other in range(len(earlier)):
            if earlier[other].satellite == seen.satellite:
                row, before = rows[count], earlier[other]
                range_m, direction = geometric_range(vector(seen.position_ecef_m), antenna)
                open_row(row, OTHER, seen.satellite, state.count)
                by_antenna_position(row, scale(-1.0, direction), arm)
                for k in range(3):
                    row.jacobian[slots[k]] = before.direction[k]
                row.jacobian[slots[3]] = 1.0
                change_m = seen.carrier_m - range_m - before.residual_m
                row.residual = change_m - from_estimates(row, state)
                row.variance = (noise_m * seen.rate_scale) ** 2
                count += 1
    return count


@kernel
def _drop_slips(residuals: Floats, weight: Floats, rows: Records) -> None:
    """Leave out the row that fits the others worst, until all fit. ``weight`` is spent."""
    count = len(rows)
    for left in range(count, 1, -1):
        worst, largest = -1, _SLIP_SIGMAS**2
        for i in range(count):
            pull = 0.0
            for j in range(count):
                pull += weight[i, j] * residuals[j]
            if rows[i].used and pull**2 > largest * weight[i, i]:
                worst, largest = i, pull**2 / weight[i, i]
        if worst < 0:
            return
        rows[worst].used = 0
        for i in range(count):
            share = weight[i, worst] / weight[worst, worst]
            for j in range(count if i != worst else 0):
                weight[i, j] -= share * weight[worst, j]
        for i in range(count):
            weight[i, worst] = 0.0
            rows[i].used *= left > 2  # a single one tells only of the clock


@kernel
def _note_drifts(
    residuals: Floats, weight: Floats, rows: Records, drifts: Floats
) -> tuple[int, float]:
    """The row whose misfit has kept to one side the most, and by how many sigmas of that mean."""
    worst, largest = 0, 0.0
    for i in range(len(rows)):
        if rows[i].used:
            pull, satellite = 0.0, rows[i].satellite
            for j in range(len(rows)):
                pull += weight[i, j] * residuals[j]
            drifts[satellite] += (
                pull / math.sqrt(weight[i, i]) - drifts[satellite]
            ) / _DRIFT_EPOCHS
            if abs(drifts[satellite]) > largest:
                worst, largest = i, abs(drifts[satellite])
    return worst, largest * math.sqrt(2.0 * _DRIFT_EPOCHS)
