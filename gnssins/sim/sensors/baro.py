"""The errors of a simulated baro altimeter. It draws for each time of its grid, sent or not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.stateful import Stateful
from gnssins.fusion.settings import BaroSettings
from gnssins.sim.sensors.faults import baro_faults, fault_size
from gnssins.sim.sensors.random import Normals, Processes, Stream, markov_terms
from gnssins.sim.settings import Fault


class SimulatedBaro(Stateful):
    """One altimeter from its turn-on, at the samples of its rate."""

    _state = {"noise": "_noise", "correlated": "_correlated", "faults": "faults"}

    def __init__(
        self, baro: BaroSettings, seed: np.random.SeedSequence, faults: Sequence[Fault] = ()
    ) -> None:
        self.faults = baro_faults(faults)
        self._noise_m = baro.noise_m
        self._noise = Normals(seed, Stream.BARO, 2)
        terms = markov_terms(
            baro.correlated_error_m, baro.correlated_error_time_s, 1 / baro.rate_hz
        )
        self._correlated = Processes(terms, self._noise.draw(1)[0, 1:])

    def fault_m(self, elapsed_s: Any) -> Any:
        """At a time, or at an array of times."""
        return sum(fault_size(fault, elapsed_s) for fault in self.faults)

    def errors(self, samples: int) -> Floats:
        """The errors of the next n samples, in metres."""
        draws = self._noise.draw(samples)
        return self._noise_m * draws[:, 0] + self._correlated.run(draws[:, 1:])[:, 0]
