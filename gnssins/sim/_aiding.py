"""The errors of a simulated GNSS receiver and of a baro altimeter.

Both draw for every time on their grid, and the receiver for every satellite of the simulation,
whatever is delivered. A phase or an outage therefore changes no other error.
"""

import numpy as np

from gnssins._base.arrays import Floats, Ints, Records
from gnssins._base.stateful import Stateful
from gnssins.fusion._settings import BaroSettings
from gnssins.gnss._satellites import NUMBERS_PER_SYSTEM, SYSTEM_COUNT
from gnssins.gnss._settings import GnssErrors, clock_densities, clock_noise
from gnssins.sim._faults import add_range_faults
from gnssins.sim._random import Normals, Processes, Stream, markov_terms

# A receiver's clock at turn-on, 1 sigma.
START_CLOCK_OFFSET_M = 1e4
START_CLOCK_DRIFT_M_S = 10.0

# The draws of one satellite at one epoch.
_RANGE, _RATE, _CORRELATED, _DRAWS = 0, 1, 2, 3


class SimulatedReceiver(Stateful):
    """One receiver from its turn-on, at the epochs of its rate.

    Attributes:
        faults: ``FAULT`` records from ``range_faults``.
    """

    _state = ("_noise", "_correlated", "_clock_noise", "_clock", "_system_offsets_m", "faults")

    def __init__(
        self, errors: GnssErrors, satellites: Ints, seed: np.random.SeedSequence, faults: Records
    ) -> None:
        self.faults = faults
        self._errors, self._satellites = errors, satellites
        self._step_s = 1 / errors.rate_hz
        systems = satellites // NUMBERS_PER_SYSTEM
        widths = _DRAWS * np.bincount(systems, minlength=SYSTEM_COUNT)
        self._noise = Normals(seed, Stream.SATELLITES, *widths.tolist())
        terms = markov_terms(
            errors.correlated_error_m, errors.correlated_error_time_s, self._step_s
        )
        self._correlated = Processes([terms], self._noise.draw(1)[0, _CORRELATED::_DRAWS])

        self._clock_noise = Normals(seed, Stream.CLOCK, 2)
        draws = self._clock_noise.draw(1 + SYSTEM_COUNT)
        offsets_m = errors.system_offset_m * draws[1:, 0]
        offsets_m[systems[0]] = 0.0
        self._system_offsets_m = offsets_m[systems]
        self._clock = np.zeros(2)  # offset in m and drift in m/s
        self._clock_factor = np.zeros((2, 2))
        if errors.clock != "ideal":
            self._clock = draws[0] * (START_CLOCK_OFFSET_M, START_CLOCK_DRIFT_M_S)
            offset, shared, drift = clock_noise(*clock_densities(errors), self._step_s)
            self._clock_factor[:] = np.linalg.cholesky([[offset, shared], [shared, drift]])

    def measure(self, true: Records, epoch_of_row: Ints, elapsed_s: Floats) -> Records:
        """The receiver's output at its next n epochs.

        Args:
            true: Error-free ``OBSERVATION`` rows of all the epochs.
            epoch_of_row: For each row, its epoch from 0 to n - 1.
            elapsed_s: The n times since turn-on.
        """
        epochs, errors = len(elapsed_s), self._errors
        draws = self._noise.draw(epochs).reshape(epochs, -1, _DRAWS)
        correlated_m = self._correlated.run(draws[:, :, _CORRELATED])
        offset_m, drift_m_s = self._run_clock(epochs)

        column = self._satellites.searchsorted(true["satellite"])
        cell = epoch_of_row * len(self._satellites) + column
        noise = draws.reshape(-1, _DRAWS).take(cell, axis=0)
        measured = true.view(np.uint8).copy().view(true.dtype)  # far faster than field by field
        measured["range_m"] += (
            errors.range_noise_m * true["noise_scale"] * noise[:, _RANGE]
            + true["correlated_scale"] * correlated_m.take(cell)
            + offset_m[epoch_of_row]
            + self._system_offsets_m[column]
        )
        measured["rate_m_s"] += (
            errors.range_rate_noise_m_s * true["rate_scale"] * noise[:, _RATE]
            + drift_m_s[epoch_of_row]
        )
        if len(self.faults):
            add_range_faults(measured, elapsed_s[epoch_of_row], self.faults)
        return measured

    def _run_clock(self, epochs: int) -> Floats:
        """Offset and drift at the next n epochs; shape (2, n)."""
        draws, factor = self._clock_noise.draw(epochs), self._clock_factor
        clock = np.empty((2, epochs + 1))
        clock[:, 0] = self._clock
        clock[:, 1:] = factor[:, :1] * draws[:, 0] + factor[:, 1:] * draws[:, 1]
        offset_m, drift_m_s = clock
        drift_m_s.cumsum(out=drift_m_s)
        offset_m[1:] += self._step_s * drift_m_s[:-1]
        offset_m.cumsum(out=offset_m)
        self._clock = clock[:, -1].copy()
        return clock[:, :-1]


class SimulatedBaro(Stateful):
    """One altimeter from its turn-on, at the samples of its rate."""

    _state = ("_noise", "_correlated")

    def __init__(self, baro: BaroSettings, seed: np.random.SeedSequence) -> None:
        self._noise_m = baro.noise_m
        self._noise = Normals(seed, Stream.BARO, 2)
        terms = markov_terms(
            baro.correlated_error_m, baro.correlated_error_time_s, 1 / baro.rate_hz
        )
        self._correlated = Processes([terms], self._noise.draw(1)[0, 1:])

    def errors(self, samples: int) -> Floats:
        """The errors of the next n samples, in metres."""
        draws = self._noise.draw(samples)
        return self._noise_m * draws[:, 0] + self._correlated.run(draws[:, 1:])[:, 0]
