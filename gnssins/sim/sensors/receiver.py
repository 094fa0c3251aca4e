"""The errors of a simulated GNSS receiver.

It draws for every time on its grid and for every satellite of the simulation, whatever is
delivered. A phase or an outage therefore changes no other error.
"""

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.jit import kernel
from gnssins.base.markov import integrated_noise
from gnssins.base.stateful import Stateful
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, SYSTEM_COUNT, system_index
from gnssins.gnss.settings import GnssErrors, clock_densities
from gnssins.sim.sensors.carriers import SimulatedCarriers
from gnssins.sim.sensors.faults import add_range_faults
from gnssins.sim.sensors.random import Normals, Processes, Stream, markov_terms

# A receiver's clock at turn-on, 1 sigma.
START_CLOCK_OFFSET_M = 1e4
START_CLOCK_DRIFT_M_S = 10.0

# The draws of one satellite at one epoch.
_RANGE, _RATE, _CORRELATED, _DRAWS = 0, 1, 2, 3


_RECEIVER = np.dtype(
    [
        ("step_s", np.float64),
        ("range_noise_m", np.float64),
        ("rate_noise_m_s", np.float64),
        ("system_offsets_m", np.float64, SYSTEM_COUNT),
        ("clock_offset_m", np.float64),
        ("clock_drift_m_s", np.float64),
        ("clock_factor", np.float64, (2, 2)),  # Cholesky's, of what a step adds to those two
    ]
)


class SimulatedReceiver(Stateful):
    """One receiver from its turn-on, at the epochs of its rate.

    Attributes:
        faults: ``FAULT`` records from ``range_faults``.
    """

    _state = {
        "receiver": "_receiver",
        "noise": "_noise",
        "correlated": "_correlated",
        "clock_noise": "_clock_noise",
        "carriers": "_carriers",
        "faults": "faults",
    }

    def __init__(
        self, errors: GnssErrors, satellites: Ints, seed: np.random.SeedSequence, faults: Records
    ) -> None:
        self.faults = faults
        self._satellites = satellites
        self._carriers = (
            SimulatedCarriers(errors, satellites, seed) if errors.delta_ranges else None
        )
        step_s, systems = 1 / errors.rate_hz, satellites // NUMBERS_PER_SYSTEM
        widths = _DRAWS * np.bincount(systems, minlength=SYSTEM_COUNT)
        self._noise = Normals(seed, Stream.SATELLITES, *widths.tolist())
        terms = markov_terms(errors.correlated_error_m, errors.correlated_error_time_s, step_s)
        self._correlated = Processes(terms, self._noise.draw(1)[0, _CORRELATED::_DRAWS])

        self._clock_noise = Normals(seed, Stream.CLOCK, 2)
        draws = self._clock_noise.draw(1 + SYSTEM_COUNT)
        self._receiver = np.zeros(1, _RECEIVER)
        receiver = self._receiver[0]
        receiver["step_s"] = step_s
        receiver["range_noise_m"] = errors.range_noise_m
        receiver["rate_noise_m_s"] = errors.range_rate_noise_m_s
        receiver["system_offsets_m"] = errors.system_offset_m * draws[1:, 0]
        receiver["system_offsets_m"][systems[0]] = 0.0
        if errors.clock != "ideal":
            receiver["clock_offset_m"] = START_CLOCK_OFFSET_M * draws[0, 0]
            receiver["clock_drift_m_s"] = START_CLOCK_DRIFT_M_S * draws[0, 1]
            offset, shared, drift = integrated_noise(*clock_densities(errors), step_s)
            receiver["clock_factor"] = np.linalg.cholesky([[offset, shared], [shared, drift]])

    def measure(self, true: Records, epoch_of_row: Ints, elapsed_s: Floats) -> Records:
        """The receiver's output at its next n epochs.

        Args:
            true: Error-free ``OBSERVATION`` rows, by epoch and then by satellite.
            epoch_of_row: For each row, its epoch from 0 to n - 1.
            elapsed_s: The n times since turn-on.
        """
        draws, clock_draws = (
            self._noise.draw(len(elapsed_s)),
            self._clock_noise.draw(len(elapsed_s)),
        )
        correlated_m = self._correlated.run(draws[:, _CORRELATED::_DRAWS])
        measured = np.frombuffer(
            bytearray(true.view(np.uint8)), true.dtype
        )  # copy() goes field by field
        errors = self._receiver, self._satellites, draws, correlated_m, clock_draws
        clocks_m = np.empty(len(elapsed_s))
        _add_errors(*errors, epoch_of_row, measured, clocks_m)
        if self._carriers:
            self._carriers.add(true, epoch_of_row, clocks_m, measured)
        if len(self.faults):
            add_range_faults(measured, elapsed_s[epoch_of_row], self.faults)
        return measured


@kernel
def _add_errors(
    receivers: Records,
    satellites: Ints,
    draws: Floats,
    correlated_m: Floats,
    clock_draws: Floats,
    epoch_of_row: Ints,
    observations: Records,
    clocks_m: Floats,
) -> None:
    receiver, row = receivers[0], 0
    for k in range(len(draws)):
        clocks_m[k] = receiver.clock_offset_m
        for i in range(len(satellites)):
            if row == len(observations) or epoch_of_row[row] != k:
                break
            seen = observations[row]
            if seen.satellite == satellites[i]:
                seen.range_m += (
                    seen.noise_scale * receiver.range_noise_m * draws[k, _DRAWS * i + _RANGE]
                    + seen.correlated_scale * correlated_m[k, i]
                    + receiver.clock_offset_m
                    + receiver.system_offsets_m[system_index(seen.satellite)]
                )
                noise_m_s = receiver.rate_noise_m_s * draws[k, _DRAWS * i + _RATE]
                seen.rate_m_s += seen.rate_scale * noise_m_s + receiver.clock_drift_m_s
                row += 1
        factor, first, second = receiver.clock_factor, clock_draws[k, 0], clock_draws[k, 1]
        receiver.clock_offset_m += receiver.clock_drift_m_s * receiver.step_s + factor[0, 0] * first
        receiver.clock_drift_m_s += factor[1, 0] * first + factor[1, 1] * second
