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
from gnssins.io.tables.log_time import WRITTEN_TIME, ColumnKey, TimeColumn, TimeSpan, read_series
from gnssins.io.tables.reader import log_path, read_table, write_table

GREATEST_AIRSPEED_M_S = 3000.0
_UNITS_M_S = {"m/s": 1.0, "kn": KNOT, "km/h": 1000 / HOUR}
_SEA_LEVEL_SOUND_M_S = 340.294


class AirspeedColumn(Settings):
    """Where a log holds the airspeed."""

    column: ColumnKey = Field(description="Its name, or its number from 1")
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


class AirDataLogSettings(AirDataSettings):
    """Recorded air data: the file, how to read it, and the errors that the filter assumes."""

    file: str = Field(min_length=1, description="The log, relative to the scenario")
    time: TimeColumn = Field(description="When each airspeed was read")
    airspeed: AirspeedColumn = Field(description="Its column, unit and kind")
    sideslip: ColumnKey | None = Field(
        None, description="A vane's column, in degrees, positive with the air from the right"
    )


def read_air_log(
    settings: AirDataLogSettings, folder: Path, span: TimeSpan
) -> tuple[Floats, list[str]]:
    """Rising times, airspeeds in m/s and sideslips in degrees, of shape (3, n); and warnings.

    A pitot at rest reads a little either side of zero. Readings below it become zero.
    """
    table, airspeed = read_table(log_path(folder, settings.file)), settings.airspeed
    vane = [] if settings.sideslip is None else [settings.sideslip]
    time_s, values = read_series(table, settings.time, [airspeed.column, *vane], span)
    size = np.abs(values[0])
    speed_m_s = _pitot_m_s(size) if airspeed.unit == "Pa" else size * _UNITS_M_S[airspeed.unit]
    problem = f"is no airspeed in {airspeed.unit}; check airspeed.unit, or remove the row"
    table.refuse(speed_m_s > GREATEST_AIRSPEED_M_S, airspeed.column, problem)
    sideslip_deg = values[1] if vane else np.zeros(len(time_s))
    for column in vane:
        table.refuse(np.abs(sideslip_deg) > 180, column, "is no sideslip in degrees")
    speed_m_s[values[0] < 0] = 0
    if speed_m_s.max() < settings.min_airspeed_m_s:
        table.warnings.append(
            f"{table.source}: the airspeed never reaches min_airspeed_m_s = "
            f"{settings.min_airspeed_m_s:g}, so none of it is used; check its unit and its sign"
        )
    return np.array([time_s, speed_m_s, sideslip_deg]), table.warnings


def write_air_log(path: Path, log: Floats, kind: str) -> dict[str, Any]:
    """Write a log of shape (3, n) at GPS seconds of the week; return the keys that read it back."""
    write_table(path, dict(zip(("time_s", "airspeed_m_s", "sideslip_deg"), log, strict=True)))
    return {
        "file": path.name,
        "time": dict(WRITTEN_TIME),
        "airspeed": {"column": "airspeed_m_s", "unit": "m/s", "kind": kind},
        "sideslip": "sideslip_deg",
    }


def _pitot_m_s(pressure_pa: Floats) -> Floats:
    """The subsonic law by which airspeed indicators are marked; sqrt(2 q / density) when slow."""
    static_pa = SEA_LEVEL_DENSITY_KG_M3 * _SEA_LEVEL_SOUND_M_S**2 / 1.4
    return _SEA_LEVEL_SOUND_M_S * np.sqrt(5 * ((pressure_pa / static_pa + 1) ** (2 / 7) - 1))
