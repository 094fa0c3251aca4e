"""The simulated twin of a user's aiding source."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.fusion.aiding.estimate import Estimate, Moment, estimate_at
from gnssins.fusion.aiding.source import AidingSource, ErrorState
from gnssins.fusion.aiding.sources import check_sources, check_states
from gnssins.fusion.measurements import Reading
from gnssins.geo.pose import EcefState
from gnssins.sim.sensors.random import Processes, Stream, generator, terms_of

_SLOWEST_HZ, _FASTEST_HZ = 0.001, 100


@dataclass(frozen=True)
class SimulatedSource:
    """A source for the hybrid and the loose solution of a study, and how its readings come about.

    Attributes:
        source: What the filter assumes.
        simulate: Takes the truth and a random generator, and gives a reading's values, or ``None``
            for no reading. The truth holds this run's errors too: the study draws them.
        rate_hz: Readings a second.
        states: The errors that are drawn, if they are not those that the source declares.
    """

    source: AidingSource
    simulate: Callable[[Estimate, np.random.Generator], ArrayLike | None]
    rate_hz: float = 1.0
    states: Sequence[ErrorState] | None = None

    def __post_init__(self) -> None:
        name = check_sources([self.source])[0].name
        check_states(self.states or (), f"the simulated states of {name}")
        if not callable(self.simulate):
            raise InputError(f"{name}: simulate must be a function of the truth and a generator")
        if not isinstance(self.rate_hz, Real) or not _SLOWEST_HZ <= self.rate_hz <= _FASTEST_HZ:
            raise InputError(f"{name}: rate_hz must be from {_SLOWEST_HZ:g} to {_FASTEST_HZ:g}")


def true_states(twin: SimulatedSource) -> list[ErrorState]:
    """Those that are drawn. One that only the filter has is zero."""
    drawn = list(twin.source.states if twin.states is None else twin.states)
    names = {error.name for error in drawn}
    assumed = (error.name for error in twin.source.states if error.name not in names)
    return drawn + [ErrorState(name=name, sigma=0) for name in assumed]


class SourceRun:
    """One such sensor from its turn-on, at the readings of its rate. Without a seed, no errors."""

    def __init__(self, twin: SimulatedSource, seed: np.random.SeedSequence | None) -> None:
        self.twin, states, step_s = twin, true_states(twin), 1 / twin.rate_hz
        self._sigmas = {error.name: error.sigma for error in states}
        key = twin.source.name.encode()
        self._draws, self._noise = (
            generator(seed or np.random.SeedSequence(0), Stream.SOURCES, part, *key)
            for part in range(2)
        )
        self._size = float(seed is not None)
        self._errors = Processes(terms_of(states, step_s), self._normals(1)[0])
        self._time_s, self._history = np.array([-np.inf]), self._errors.values[np.newaxis].copy()

    def measure(self, time_s: Floats, ecef: EcefState, rate_rad_s: Floats) -> list[Reading]:
        """The next n readings, from the IMU's true motion; shapes (n,), (3 or 4, n) and (3, n)."""
        name, history = self.twin.source.name, self._errors.run(self._normals(len(time_s)))
        self._time_s = np.concatenate([self._time_s[-1:], time_s])
        self._history = np.concatenate([self._history[-1:], history])
        readings = []
        columns = (np.transpose(part).tolist() for part in (time_s, *ecef, rate_rad_s, history.T))
        for now_s, position, velocity, attitude, rate, errors in zip(*columns, strict=True):
            states = dict(zip(self._sigmas, errors, strict=True))
            moment = Moment(now_s, (position, velocity, attitude), rate, states)
            values = self.twin.simulate(estimate_at(moment, name, self._sigmas), self._noise)
            if values is not None:
                readings.append(Reading(now_s, name, values))
        return readings

    def errors_at(self, time_s: Floats) -> dict[str, Floats]:
        """Each true error as of the last reading, at times within the latest ``measure``."""
        held = self._history[np.searchsorted(self._time_s, time_s, "right") - 1]
        names = (f"{self.twin.source.name}.{name}" for name in self._sigmas)
        return dict(zip(names, held.T, strict=True))

    def _normals(self, rows: int) -> Floats:
        return self._size * self._draws.standard_normal((rows, len(self._sigmas)))
