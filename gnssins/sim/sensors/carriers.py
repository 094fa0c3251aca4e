"""The carrier phases of a simulated receiver. Their changes between epochs have white noise."""

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.jit import kernel
from gnssins.base.stateful import Stateful
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, SYSTEM_COUNT
from gnssins.gnss.settings import GnssErrors, delta_noise_m
from gnssins.sim.sensors.random import Normals, Stream

_AMBIGUITY_M = 100.0


class SimulatedCarriers(Stateful):
    _state = {"noise": "_noise", "errors_m": "_errors_m"}

    def __init__(self, errors: GnssErrors, satellites: Ints, seed: np.random.SeedSequence) -> None:
        widths = np.bincount(satellites // NUMBERS_PER_SYSTEM, minlength=SYSTEM_COUNT)
        self._satellites, self._noise = satellites, Normals(seed, Stream.CARRIERS, *widths.tolist())
        self._step_m = delta_noise_m(errors, 1 / errors.rate_hz)
        self._errors_m = _AMBIGUITY_M * self._noise.draw(1)[0]

    def add(self, true: Records, epoch_of_row: Ints, clocks_m: Floats, measured: Records) -> None:
        """Give ``measured`` its carriers, at the next epochs, of which ``clocks_m`` has each."""
        columns = self._satellites.searchsorted(true["satellite"])
        draws = self._noise.draw(len(clocks_m))[epoch_of_row, columns]
        measured["carrier_m"] = true["range_m"] + clocks_m[epoch_of_row]
        _walk(self._step_m * true["rate_scale"] * draws, columns, self._errors_m, measured)


@kernel
def _walk(steps_m: Floats, columns: Ints, errors_m: Floats, measured: Records) -> None:
    for row in range(len(measured)):
        errors_m[columns[row]] += steps_m[row]
        measured[row].carrier_m += errors_m[columns[row]]
