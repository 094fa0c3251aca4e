"""A simulated magnetometer in the field of the World Magnetic Model."""

from collections.abc import Sequence

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.fusion.aiding.magnetometer import magnetometer_states
from gnssins.fusion.measurements import MAGNETOMETER, MagnetometerSample
from gnssins.fusion.settings import MagnetometerSettings
from gnssins.geo.earth import down_ecef
from gnssins.geo.magnetism import field_ecef_nt
from gnssins.geo.pose import EcefState
from gnssins.geo.rotations import inverse, rotate
from gnssins.geo.vectors import scale
from gnssins.sim.sensors.faults import channel_sizes
from gnssins.sim.sensors.instrument import Instrument
from gnssins.sim.settings import Fault


class SimulatedMagnetometer(Instrument):
    name, sample = MAGNETOMETER, MagnetometerSample

    def __init__(
        self,
        settings: MagnetometerSettings,
        year: float,
        seed: np.random.SeedSequence | None,
        faults: Sequence[Fault] = (),
    ) -> None:
        states, noises_nt = magnetometer_states(settings), [settings.noise_nt] * 3
        super().__init__(settings.rate_hz, states, noises_nt, seed, faults)
        self._year = year

    def _read(self, elapsed_s: Floats, ecef: EcefState, errors: Floats) -> Floats:
        position_m, _, body_to_ecef = ecef
        places_m = np.transpose(position_m).tolist()
        field_nt = np.transpose([field_ecef_nt(place_m, self._year) for place_m in places_m])
        gain, half_rad = 1 + errors[6], errors[7] / 2
        declination = np.cos(half_rad), *scale(np.sin(half_rad), down_ecef(position_m))
        seen_nt = np.array(rotate(inverse(body_to_ecef), rotate(declination, field_nt)))
        return gain * seen_nt + errors[:3] + errors[3:6] + channel_sizes(self.faults, elapsed_s, 3)
