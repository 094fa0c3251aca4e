"""Sources whose readings stop fitting: setting them aside, or else doubting the solution."""

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.events import Event
from gnssins.base.jit import kernel
from gnssins.base.stateful import Entries, Saved, Stateful, entries_of
from gnssins.fusion.aiding.source import AidingSource, Fragile
from gnssins.fusion.doubts import REFUSAL, SOURCE
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import predicted_variance
from gnssins.fusion.measurements import Reading
from gnssins.fusion.monitors.verdict import excess_step, is_excessive
from gnssins.fusion.output import set_doubt

_MISFIT = np.dtype(
    [("excess", np.float64), ("aside", np.int64), ("unsettled", np.int64), ("held", np.float64)]
)
_ASIDE_SIGMAS = 0.1  # a row that is set aside gets the variance that makes it so small
_CONVINCING = 60.0  # an excess that a healthy source reaches once in 1e10 readings
_UNCHANGED, _OUTVOTED, _SET_ASIDE, _TAKEN_BACK = range(4)
_BLIND, _ASSUMED, _SELF_CHECKING, _FRAGILE = range(4)  # how a source is trusted


class Misfits(Stateful):
    """A CUSUM on the squared innovations of each source."""

    _state = {"misfits": "_misfits"}

    def __init__(self, kalman: Filter, names: list[str], timeout_s: float) -> None:
        self._kalman, self._timeout_s = kalman, timeout_s
        self._places = {name: place for place, name in enumerate(names)}
        self._misfits: Records = np.zeros(len(names), _MISFIT)

    def judge(
        self, source: AidingSource, reading: Reading, rows: Records, status: Record, adapts: bool
    ) -> list[Event]:
        """Before an update. Unless it is fragile, a source is blamed only on the word of a fix."""
        kalman, name = self._kalman, source.name
        trust, life = _ASSUMED, (0.0, 0.0)
        if isinstance(source, Fragile):
            trust = _SELF_CHECKING if source.checks_itself else _FRAGILE
            life = float(reading.values[0]), source.alive_by
        own = self._timeout_s, trust if adapts else _BLIND, life, self._misfits, self._places[name]
        change = _judge(rows, kalman.state, kalman.covariance, status, *own)
        if change == _UNCHANGED:
            return []
        if change == _OUTVOTED:
            self._doubt_states(name, rows)
        elif change == _SET_ASIDE and isinstance(source, Fragile):
            source.share_the_blame(kalman, rows)
        event = "source_restored" if change == _TAKEN_BACK else "source_set_aside"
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
    trust: int,
    life: tuple[float, float],
    misfits: Records,
    place: int,
) -> int:
    own, square, change = misfits[place], 0.0, _UNCHANGED
    for index in range(len(rows)):
        row = rows[index]
        spread = max(predicted_variance(row, covariance[0], 0, state.count), 0.0)
        square += row.residual**2 / (row.variance + spread)
    own.excess = excess_step(own.excess, square, len(rows))
    vouched = status.is_fixed and state.time_s - status.last_epoch_s <= timeout_s
    vouched = vouched and not status.doubts & ~SOURCE
    blamed = (vouched and trust != _BLIND) or (
        trust >= _SELF_CHECKING and not status.doubts & ~(SOURCE | REFUSAL)
    )
    is_alive = not abs(life[0] - own.held) < life[1]
    if not own.aside and own.excess >= _CONVINCING and blamed:
        own.aside, own.held, change = 1, life[0], _OUTVOTED if vouched else _SET_ASIDE
    elif own.aside and own.excess == 0.0 and (vouched or trust != _FRAGILE) and is_alive:
        own.aside, change = 0, _TAKEN_BACK
    wild = blamed and square > _CONVINCING / 2 * len(rows)
    for index in range(len(rows) if own.aside or wild else 0):
        rows[index].variance *= 1.0 + max(square, _CONVINCING) / _ASIDE_SIGMAS**2
    # With no fix to tell whether it or the filter was wrong, fitting again proves nothing.
    own.unsettled = not vouched and (own.unsettled or own.excess >= _CONVINCING)
    doubted = False
    for other in range(len(misfits)):
        doubted |= is_excessive(misfits[other].excess) and not misfits[other].aside
        doubted |= misfits[other].unsettled != 0
    set_doubt(status, SOURCE, doubted)
    return change
