"""A simulated airspeed sensor, and the changes of the wind.

All runs share one trajectory, whose nose follows the steady wind. What a change of the wind would
turn it by goes into the sideslip that is read, which tells a filter the same.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import MeasurementError
from gnssins.base.units import DEG
from gnssins.fusion.aiding.air_data import air_states
from gnssins.fusion.aiding.source import ErrorState
from gnssins.fusion.measurements import AIR_DATA, AirDataSample
from gnssins.fusion.settings import AirDataSettings
from gnssins.geo.air import density_ratio
from gnssins.geo.earth import ecef_to_geodetic, local_frame
from gnssins.geo.pose import EcefState
from gnssins.geo.rotations import inverse, multiply, rotate
from gnssins.geo.vectors import Vector
from gnssins.sim.sensors.faults import spoilt_airspeeds_m_s
from gnssins.sim.sensors.instrument import Instrument
from gnssins.sim.settings import Fault, WindSettings

_GREATEST_WIND_M_S = 1000.0
_LARGEST_SLIP = 1.0  # as a tangent


def true_air_states(air_data: AirDataSettings, wind: WindSettings | None) -> tuple[ErrorState, ...]:
    """The steady wind is not drawn."""
    wind = wind or WindSettings()
    change = {"wind_change_m_s": wind.correlated_m_s, "wind_change_time_s": wind.correlated_time_s}
    return air_states(air_data.model_copy(update=change | {"wind_m_s": 0.0}))


def checked_wind(wind_ned_m_s: Any) -> Vector:
    try:
        north, east, down = map(float, wind_ned_m_s)
    except (TypeError, ValueError):
        north = east = down = math.nan
    if not math.hypot(north, east, down) < _GREATEST_WIND_M_S:
        raise MeasurementError(
            f"wind_ned_m_s must be three numbers, under {_GREATEST_WIND_M_S:g} m/s together"
        )
    return north, east, down


class SimulatedAirData(Instrument):
    """Attributes:
    host_wind_ned_m_s: Replaces the wind of the settings, and its changes.
    """

    _state = {"airspeed_m_s": "_airspeed_m_s"}
    name, sample = AIR_DATA, AirDataSample

    def __init__(
        self,
        settings: AirDataSettings,
        wind: WindSettings | None,
        seed: np.random.SeedSequence | None,
        faults: Sequence[Fault] = (),
    ) -> None:
        noises = settings.noise_m_s, math.tan(min(settings.sideslip_noise_deg, 45) * DEG)
        super().__init__(settings.rate_hz, true_air_states(settings, wind), noises, seed, faults)
        self._wind_ned_m_s = (wind.north_m_s, wind.east_m_s, 0.0) if wind else (0.0, 0.0, 0.0)
        self._is_indicated = settings.kind == "indicated"
        self.host_wind_ned_m_s: Vector | None = None
        self._airspeed_m_s = math.nan  # the latest, without its noise

    def measure(self, elapsed_s: Floats, ecef: EcefState) -> Floats:
        airspeeds_m_s, slips = super().measure(elapsed_s, ecef)
        slips = np.clip(slips, -_LARGEST_SLIP, _LARGEST_SLIP)
        return np.array([np.maximum(airspeeds_m_s, 0.0), np.arctan(slips) / DEG])

    def _read(self, elapsed_s: Floats, ecef: EcefState, errors: Floats) -> Floats:
        """The sideslip as a tangent."""
        position_m, velocity_m_s, body_to_ecef = ecef
        ned_to_body = multiply(inverse(body_to_ecef), local_frame(position_m))
        changes = errors[2:4] * (self.host_wind_ned_m_s is None)
        steady = rotate(ned_to_body, self.host_wind_ned_m_s or self._wind_ned_m_s)
        change = np.array(rotate(ned_to_body, (*changes, 0.0)))
        forward, _, down = np.subtract(rotate(inverse(body_to_ecef), velocity_m_s), steady) - change
        true_m_s = np.hypot(forward, down) * (forward > 0)
        shown_m_s = true_m_s * (1 + errors[4])
        if self._is_indicated:
            shown_m_s *= np.sqrt(density_ratio(ecef_to_geodetic(position_m)[2]))
        before_m_s = shown_m_s[0] if math.isnan(self._airspeed_m_s) else self._airspeed_m_s
        shown_m_s = spoilt_airspeeds_m_s(self.faults, elapsed_s, shown_m_s, before_m_s)
        self._airspeed_m_s = float(shown_m_s[-1])
        return np.array([shown_m_s, errors[5] - change[1] / np.maximum(true_m_s, 1.0)])
