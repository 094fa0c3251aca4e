"""The airspeed sensor and the magnetometer that a scenario or a suite describes."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from gnssins.geo.time import decimal_year
from gnssins.sim.sensors.air_data import SimulatedAirData
from gnssins.sim.sensors.magnetometer import SimulatedMagnetometer
from gnssins.sim.settings import Fault


def new_instruments(
    tables: Any, start: datetime, seed: np.random.SeedSequence | None, faults: Sequence[Fault] = ()
) -> tuple[SimulatedAirData | None, SimulatedMagnetometer | None]:
    air_data, field, year = tables.air_data, tables.magnetometer, decimal_year(start)
    return (
        air_data and SimulatedAirData(air_data, tables.wind, seed, faults),
        field and SimulatedMagnetometer(field, year, seed, faults),
    )
