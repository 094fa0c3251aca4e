"""The errors of a simulated baro altimeter. It draws for each time of its grid, sent or not."""

from collections.abc import Sequence

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.stateful import Stateful
from gnssins.fusion.settings import BaroSettings
from gnssins.sim.sensors.faults import channel_sizes, sensor_faults
from gnssins.sim.sensors.random import Normals, Processes, Stream, markov_terms
from gnssins.sim.settings import Fault


class SimulatedBaro(Stateful):
    """One altimeter from its turn-on, at the samples of its rate."""

    _state = {
        "noise": "_noise",
        "correlated": "_correlated",
        "faults": "faults",
        "constants": "_constants",
    }

    def __init__(
        self, baro: BaroSettings, seed: np.random.SeedSequence, faults: Sequence[Fault] = ()
    ) -> None:
        self.faults = sensor_faults(faults, "baro")
        self._noise_m = baro.noise_m
        self._noise = Normals(seed, Stream.BARO, 2)
        terms = markov_terms(
            baro.correlated_error_m, baro.correlated_error_time_s, 1 / baro.rate_hz
        )
        sigmas = baro.bias_m, baro.scale_ppm * 1e-6
        self._constants = sigmas * Normals(seed, Stream.BARO_TURN_ON, 2).draw(1)[0]
        self._correlated = Processes(terms, self._noise.draw(1)[0, 1:])

    def measure(self, elapsed_s: Floats, height_m: Floats) -> Floats:
        """The next n readings, from the true heights."""
        draws, (bias_m, stretch) = self._noise.draw(len(height_m)), self._constants
        errors_m = self._noise_m * draws[:, 0] + self._correlated.run(draws[:, 1:])[:, 0]
        errors_m += bias_m + stretch * height_m + channel_sizes(self.faults, elapsed_s, 1)[0]
        return height_m + errors_m
