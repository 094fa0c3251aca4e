"""Logs of airspeed: the ``[air_data]`` table of a replay, its reader and its writer."""

from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gnssins.base.arrays import Floats
from gnssins.base.settings import Settings
from gnssins.base.units import HOUR, KNOT
from gnssins.fusion.settings import AirDataSettings
from gnssins.geo.air import SEA_LEVEL_DENSITY_KG_M3
from gnssins.io.tables.keys import FACTOR, ColumnKey, Factor
from gnssins.io.tables.log_time import WRITTEN_TIME, TimeSpan
from gnssins.io.tables.reader import write_table
from gnssins.io.tables.series import SeriesKeys, read_series

GREATEST_AIRSPEED_M_S = 3000.0
_UNITS_M_S = {"m/s": 1.0, "kn": KNOT, "km/h": 1000 / HOUR}
_SEA_LEVEL_SOUND_M_S = 340.294


class AirspeedColumn(Settings):
    """Where a log holds the airspeed."""

    column: ColumnKey = Field(description="Its name, or its number from 1")
    factor: Factor = Field(1, description=FACTOR)
    unit: Literal["m/s", "kn", "km/h", "Pa"] = Field(
        description="`Pa` means a pitot's differential pressure"
    )
    kind: Literal["true", "indicated"] = Field(
        description="`indicated` is what a pitot shows. A pressure needs no `kind`"
    )

    @model_validator(mode="before")
    @classmethod
    def _pressure_is_indicated(cls, given: Any) -> Any:
        is_pressure = isinstance(given, dict) and given.get("unit") == "Pa"
        return {"kind": "indicated"} | given if is_pressure else given

    @model_validator(mode="after")
    def _pressure_is_not_true(self) -> Self:
        if self.unit == "Pa" and self.kind == "true":
            raise ValueError('a pressure gives the indicated airspeed: remove kind = "true"')
        return self


class AirDataLogSettings(SeriesKeys, AirDataSettings):
    """Recorded air data: the file, how to read it, and the errors that the filter assumes."""

    airspeed: AirspeedColumn = Field(description="Its column, unit and kind")
    sideslip: ColumnKey | None = Field(
        None, description="A vane's column, in degrees, positive with the air from the right"
    )
    sideslip_factor: Factor = Field(1, description="What 1 in that column stands for, in degrees")

    @model_validator(mode="after")
    def _factor_has_a_column(self) -> Self:
        if self.sideslip_factor != 1 and self.sideslip is None:
            raise ValueError("sideslip_factor has no effect without sideslip: remove it")
        return self


def read_air_log(
    settings: AirDataLogSettings, folder: Path, span: TimeSpan
) -> tuple[Floats, list[str]]:
    """Rising times, airspeeds in m/s and sideslips in degrees, of shape (3, n); and warnings.

    A pitot at rest reads a little either side of zero. Readings below it become zero.
    """
    airspeed, vane = settings.airspeed, [] if settings.sideslip is None else [settings.sideslip]
    factors = [airspeed.factor, settings.sideslip_factor][: 1 + len(vane)]
    log = read_series(settings, "air_data", folder, span, [airspeed.column, *vane], factors)
    problem = f"is no airspeed in {airspeed.unit}; check airspeed.unit, or remove the row"
    too_fast = _speed_m_s(np.abs(log.values[0]), airspeed.unit) > GREATEST_AIRSPEED_M_S
    log.refuse(too_fast, airspeed.column, log.values[0], problem)
    for column in vane:
        log.refuse(np.abs(log.values[1]) > 180, column, log.values[1], "is no sideslip in degrees")
    speed_m_s = _speed_m_s(np.maximum(log.values[0], 0), airspeed.unit)
    if speed_m_s.max() < settings.min_airspeed_m_s:
        log.warn(
            f"{log.source}: the airspeed never reaches min_airspeed_m_s = "
            f"{settings.min_airspeed_m_s:g}, so none of it is used; check its unit and its sign"
        )
    sideslip_deg = log.values[1] if vane else np.zeros(len(log))
    return np.array([log.time_s, speed_m_s, sideslip_deg]), log.warnings


def write_air_log(path: Path, log: Floats, kind: str) -> dict[str, Any]:
    """Write a log of shape (3, n) at GPS seconds of the week; return the keys that read it back."""
    write_table(path, dict(zip(("time_s", "airspeed_m_s", "sideslip_deg"), log, strict=True)))
    return {
        "file": path.name,
        "time": dict(WRITTEN_TIME),
        "airspeed": {"column": "airspeed_m_s", "unit": "m/s", "kind": kind},
        "sideslip": "sideslip_deg",
    }


def _speed_m_s(readings: Floats, unit: str) -> Floats:
    return _pitot_m_s(readings) if unit == "Pa" else readings * _UNITS_M_S[unit]


def _pitot_m_s(pressure_pa: Floats) -> Floats:
    """The subsonic law by which airspeed indicators are marked; sqrt(2 q / density) when slow."""
    static_pa = SEA_LEVEL_DENSITY_KG_M3 * _SEA_LEVEL_SOUND_M_S**2 / 1.4
    return _SEA_LEVEL_SOUND_M_S * np.sqrt(5 * ((pressure_pa / static_pa + 1) ** (2 / 7) - 1))
