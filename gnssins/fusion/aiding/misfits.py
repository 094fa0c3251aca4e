"""Sources whose readings stop fitting: setting them aside, or else doubting the solution."""

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.events import Event
from gnssins.base.jit import kernel
from gnssins.base.stateful import Entries, Saved, Stateful, entries_of
from gnssins.fusion.doubts import SOURCE
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import predicted_variance
from gnssins.fusion.monitors.verdict import excess_step, is_excessive
from gnssins.fusion.output import set_doubt

_MISFIT = np.dtype([("excess", np.float64), ("aside", np.int64)])
_ASIDE_SIGMAS = 0.1  # a row that is set aside gets the variance that makes it so small
_CONVINCING = 60.0  # an excess that a healthy source reaches once in 1e10 readings
_UNCHANGED, _SET_ASIDE, _TAKEN_BACK = range(3)


class Misfits(Stateful):
    """A CUSUM on the squared innovations of each source."""

    _state = {"misfits": "_misfits"}

    def __init__(self, kalman: Filter, names: list[str], timeout_s: float) -> None:
        self._kalman, self._timeout_s = kalman, timeout_s
        self._places = {name: place for place, name in enumerate(names)}
        self._misfits: Records = np.zeros(len(names), _MISFIT)

    def judge(self, name: str, rows: Records, status: Record, adapts: bool) -> list[Event]:
        """Before an update. A source is blamed only while the satellites vouch for the filter."""
        kalman, timeout_s = self._kalman, self._timeout_s if adapts else -1.0
        change = _judge(
            rows,
            kalman.state,
            kalman.covariance,
            status,
            timeout_s,
            self._misfits,
            self._places[name],
        )
        if change == _UNCHANGED:
            return []
        if change == _SET_ASIDE:
            self._doubt_states(name, rows)
        event = "source_set_aside" if change == _SET_ASIDE else "source_restored"
        return [Event(float(kalman.state["time_s"]), event, name)]

    def _doubt_states(self, name: str, rows: Records) -> None:
        """Its own errors may have changed, each by as much as would explain the misfit."""
        kalman = self._kalman
        for index, state in enumerate(kalman.names):
            slopes = rows["jacobian"][:, index]
            if state.startswith(f"{name}.") and slopes.any():
                size = abs(slopes @ rows["residual"]) / (slopes @ slopes)
                kalman.widen(slice(index, index + 1), np.array([[size**2]]))
                kalman.state["sigma"][index] = np.hypot(kalman.state["sigma"][index], size)

    def _export(self) -> Entries:
        parts = (entries_of(name, self._misfits[place]) for name, place in self._places.items())
        return {name: entry for part in parts for name, entry in part.items()}

    def _adopt(self, saved: Saved) -> None:
        for name, place in self._places.items():
            self._misfits[place] = saved.value(name, self._misfits[place])


@kernel
def _judge(
    rows: Records,
    state: Record,
    covariance: Floats,
    status: Record,
    timeout_s: float,
    misfits: Records,
    place: int,
) -> int:
    own, square, change = misfits[place], 0.0, _UNCHANGED
    for index in range(len(rows)):
        row = rows[index]
        spread = max(predicted_variance(row, covariance[0], 0, state.count), 0.0)
        square += row.residual**2 / (row.variance + spread)
    own.excess = excess_step(own.excess, square, len(rows))
    vouched = status.satellites_used >= 4 and state.time_s - status.last_epoch_s <= timeout_s
    vouched = vouched and not status.doubts & ~SOURCE
    if not own.aside and own.excess >= _CONVINCING and vouched:
        own.aside, change = 1, _SET_ASIDE
    elif own.aside and own.excess == 0.0:
        own.aside, change = 0, _TAKEN_BACK
    wild = vouched and square > _CONVINCING / 2 * len(rows)
    for index in range(len(rows) if own.aside or wild else 0):
        rows[index].variance *= 1.0 + max(square, _CONVINCING) / _ASIDE_SIGMAS**2
    doubted = False
    for other in range(len(misfits)):
        doubted |= is_excessive(misfits[other].excess) and not misfits[other].aside
    set_doubt(status, SOURCE, doubted)
    return change
