"""How a compiled source reaches its states, of which those with no sigma are left out."""

from collections.abc import Iterable

from gnssins.base.arrays import Record
from gnssins.base.jit import formula
from gnssins.fusion.aiding.source import ErrorState
from gnssins.fusion.filter.ekf import Filter

NO_STATE = -1


def present(states: Iterable[ErrorState]) -> tuple[ErrorState, ...]:
    return tuple(error for error in states if error.sigma)


class Slots:
    """The index of each of some states."""

    def __init__(self, source: str, states: Iterable[ErrorState]) -> None:
        self._names = [f"{source}.{error.name}" for error in states]
        self._layout: tuple[str, ...] = ()
        self._indices: tuple[int, ...] = ()

    def of(self, kalman: Filter) -> tuple[int, ...]:
        if kalman.names is not self._layout:
            self._layout = kalman.names
            self._indices = tuple(
                kalman.index(name) if name in kalman else NO_STATE for name in self._names
            )
        return self._indices


@formula
def estimate_in(state: Record, slot: int) -> float:
    return 0.0 if slot == NO_STATE else state.estimate[slot]


@formula
def set_slope(row: Record, slot: int, slope: float) -> None:
    if slot != NO_STATE:
        row.jacobian[slot] = slope
