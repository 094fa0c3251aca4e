"""What the simulated airspeed sensor and the magnetometer share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.source import ErrorState
from gnssins.fusion.measurements import Measurements
from gnssins.geo.pose import EcefState
from gnssins.sim.sensors.faults import sensor_faults
from gnssins.sim.sensors.phases import Schedule
from gnssins.sim.sensors.random import Normals, Processes, Stream, terms_of
from gnssins.sim.settings import Fault


class Instrument(Stateful):
    """A sensor at the IMU, from its turn-on. It draws for each time of its grid, sent or not.

    Attributes:
        name: Of its table, of its key in a phase, and of its field in ``Measurements``.
        done: How many times of its grid have passed.
    """

    _state = {"noise": "_noise", "errors": "_errors", "faults": "faults", "done": "done"}
    name: str
    sample: Any  # the class of what it delivers

    def __init__(
        self,
        rate_hz: float,
        states: Sequence[ErrorState],
        noises: Sequence[float],
        seed: np.random.SeedSequence | None,
        faults: Sequence[Fault],
    ) -> None:
        """Without a seed it has no errors."""
        self.rate_hz, self.done, self.faults = rate_hz, 0, sensor_faults(faults, self.name)
        size, stream = float(seed is not None), Stream[self.name.upper()]
        self._noise = Normals(seed or np.random.SeedSequence(0), stream, len(noises), len(states))
        self._noises = size * np.array(noises)
        terms = terms_of(states, 1 / rate_hz) * (size, 1.0, size)
        self._errors = Processes(terms, self._noise.draw(1)[0, len(noises) :])

    def deliver(
        self,
        time_s: Floats,
        elapsed_s: Floats,
        ecef: EcefState,
        schedule: Schedule,
        to: Measurements,
    ) -> None:
        """Put in the samples that the phases let through. ``time_s`` is on the host's clock."""
        if len(time_s):
            table = np.vstack([time_s, self.measure(elapsed_s, ecef)])
            through = table[:, schedule.delivers(self.name, elapsed_s)]
            setattr(to, self.name, list(map(self.sample, *through.tolist())))

    def measure(self, elapsed_s: Floats, ecef: EcefState) -> Floats:
        """The next n readings, from the IMU's true state of shapes (3 or 4, n); (values, n)."""
        draws, count = self._noise.draw(len(elapsed_s)), len(self._noises)
        self.done += len(elapsed_s)
        errors = self._errors.run(draws[:, count:]).T
        return self._read(elapsed_s, ecef, errors) + (draws[:, :count] * self._noises).T

    def _read(self, elapsed_s: Floats, ecef: EcefState, errors: Floats) -> Floats:
        """All but the white noise."""
        raise NotImplementedError
