"""Phases: which satellites, Doppler and other sensors are delivered when."""

import bisect
import math
from collections.abc import Collection, Sequence

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints, Records
from gnssins.base.errors import InputError
from gnssins.base.stateful import Stateful
from gnssins.geo.earth import local_frame
from gnssins.geo.rotations import inverse, rotate
from gnssins.geo.vectors import Vector
from gnssins.gnss.range import geometric_range
from gnssins.gnss.satellites import (
    MAX_SATELLITES,
    NUMBER_LIMIT,
    satellite_number,
)
from gnssins.ins.samples import SAME_TIME_S
from gnssins.sim.sensors.selection import best_geometry
from gnssins.sim.settings import SENSORS, Phase

Wanted = int | Sequence[str] | None  # as in ``Phase.satellites``


class Schedule:
    """Phases in time order. Before the first, everything is delivered.

    Raises:
        InputError: A phase is out of order or past the end, or sets a sensor that is not there.
    """

    def __init__(
        self,
        phases: Sequence[Phase],
        duration_s: float = math.inf,
        missing: Collection[str] = (),
    ) -> None:
        self.phases = tuple(phases)
        self._starts_s = [phase.from_s - SAME_TIME_S for phase in phases]
        self._in_force = (Phase(from_s=0), *phases)
        for number, phase in enumerate(phases, 1):
            said = f"phase[{number}].from_s: {phase.from_s:g} s is not"
            if number > 1 and phase.from_s <= phases[number - 2].from_s:
                raise InputError(f"{said} after the phase before it: list them in time order")
            if phase.from_s >= duration_s:
                raise InputError(f"{said} before the end at {duration_s:g} s: make it earlier")
            for key in ("satellites", "doppler", *SENSORS):
                sensor = key if key in SENSORS else "gnss"
                if getattr(phase, key) is not None and sensor in missing:
                    raise InputError(
                        f"phase[{number}].{key} has no effect without [{sensor}]: remove it"
                    )

    def at(self, elapsed_s: float) -> Phase:
        return self._in_force[bisect.bisect_right(self._starts_s, elapsed_s)]

    def delivers(self, sensor: str, elapsed_s: Floats) -> Bools:
        """Whether the phases let one of the ``SENSORS`` through, at each time."""
        through = np.array([getattr(phase, sensor) is not False for phase in self._in_force])
        return through[np.searchsorted(self._starts_s, elapsed_s, "right")]

    def span(self, index: int) -> tuple[float, float]:
        """When a phase begins and ends."""
        later = self.phases[index + 1 : index + 2]
        return self.phases[index].from_s, later[0].from_s if later else math.inf


class Tracker(Stateful):
    """The satellites that a receiver tracks from epoch to epoch.

    Args:
        one_clock: Whether the offsets between the systems' times are known.
    """

    _state = {"tracked": "_numbers"}

    def __init__(self, one_clock: bool = False) -> None:
        self._one_clock = one_clock
        self._tracked: Bools = np.zeros(NUMBER_LIMIT, np.bool_)

    @property
    def _numbers(self) -> Ints:
        return np.flatnonzero(self._tracked)

    @_numbers.setter
    def _numbers(self, numbers: Ints) -> None:
        self._tracked = np.isin(np.arange(NUMBER_LIMIT), numbers)

    def choose(self, in_view: Records, directions_ned: Floats, *limits: Wanted) -> Ints:
        """The rows of one epoch's ``OBSERVATION`` array that are tracked under all the limits."""
        satellites = in_view["satellite"]
        rows = np.arange(len(in_view))
        count = MAX_SATELLITES
        for wanted in limits:
            if isinstance(wanted, int):
                count = min(count, wanted)
            elif wanted is not None:
                named = np.zeros(NUMBER_LIMIT, np.bool_)
                named[[satellite_number(name) for name in wanted]] = True
                rows = rows[named[satellites[rows]]]
        if count == 0:
            rows = rows[:0]
        elif len(rows) > count:
            rows = best_geometry(
                in_view, directions_ned, rows, self._tracked, count, self._one_clock
            )
        self._tracked.fill(False)
        self._tracked[satellites[rows]] = True
        return rows

    def apply(self, in_view: Records, receiver_ecef_m: Vector, phase: Phase) -> Records:
        """A copy of what a phase leaves of one epoch. A rough receiver position will do."""
        direction = geometric_range(in_view["position_ecef_m"].T, receiver_ecef_m)[1]
        directions_ned = np.column_stack(rotate(inverse(local_frame(receiver_ecef_m)), direction))
        left = in_view.take(self.choose(in_view, directions_ned, phase.satellites))
        if phase.doppler is False:
            left["rate_m_s"] = np.nan
        return left
