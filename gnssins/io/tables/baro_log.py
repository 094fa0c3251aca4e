"""Logs of barometric height: the ``[baro]`` table of a replay, its reader and its writer."""

from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gnssins.base.arrays import Floats
from gnssins.base.settings import Settings
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.air import pressure_height_m
from gnssins.geo.pose import GREATEST_HEIGHT_M, LOWEST_HEIGHT_M
from gnssins.io.tables.log_time import WRITTEN_TIME, ColumnKey, TimeColumn, TimeSpan, read_series
from gnssins.io.tables.reader import Table, log_path, read_table, write_table

_UNITS_PA = {"Pa": 1.0, "hPa": 100.0, "mbar": 100.0, "kPa": 1000.0, "inHg": 3386.389}
GREATEST_PRESSURE_PA = 150000.0
_LEAST_START_PA = 11000.0  # 15 km up: a balloon rises beyond, but no log lies there throughout


class PressureColumn(Settings):
    """Where a log holds the static pressure."""

    column: ColumnKey = Field(description="Its name, or its number from 1")
    unit: Literal["Pa", "hPa", "mbar", "kPa", "inHg"] = Field(description="Its unit")


class BaroLogSettings(BaroSettings):
    """A recorded altimeter: its file, how to read it, and the errors that the filter assumes."""

    file: str = Field(min_length=1, description="The log, relative to the scenario")
    time: TimeColumn = Field(description="When each height was read")
    height: ColumnKey | None = Field(None, description="The column of heights, in metres")
    pressure: PressureColumn | None = Field(
        None, description="Instead of `height`; the standard atmosphere turns it into one"
    )
    datum: Literal["ellipsoid", "unknown"] = Field(
        "ellipsoid", description="What the heights count from. That of a pressure is unknown"
    )

    @property
    def has_datum(self) -> bool:
        return self.datum == "ellipsoid"

    @model_validator(mode="before")
    @classmethod
    def _pressure_has_no_datum(cls, given: Any) -> Any:
        is_pressure = isinstance(given, dict) and given.get("pressure")
        return {"datum": "unknown"} | given if is_pressure else given

    @model_validator(mode="after")
    def _height_or_pressure(self) -> Self:
        if (self.height is None) == (self.pressure is None):
            raise ValueError("needs either height or pressure")
        if self.pressure and self.has_datum:
            raise ValueError("the datum of a pressure is unknown, as the weather is: remove datum")
        return self


def read_baro_log(
    settings: BaroLogSettings, folder: Path, span: TimeSpan
) -> tuple[Floats, list[str]]:
    """Rising times and their heights, of shape (2, n), and warnings for the user."""
    table = read_table(log_path(folder, settings.file))
    column = settings.pressure.column if settings.pressure else settings.height
    assert column is not None
    time_s, (values,) = read_series(table, settings.time, [column], span)
    if settings.pressure:
        values = _height_m(table, settings.pressure, values)
    outside = (values < LOWEST_HEIGHT_M) | (values > GREATEST_HEIGHT_M)
    table.refuse(outside, column, "is no height in metres; check baro.height")
    return np.array([time_s, values]), table.warnings


def _height_m(table: Table, pressure: PressureColumn, values: Floats) -> Floats:
    pressure_pa = values * _UNITS_PA[pressure.unit]
    outside = (pressure_pa <= 0) | (pressure_pa > GREATEST_PRESSURE_PA)
    outside |= pressure_pa.max() < _LEAST_START_PA
    problem = f"is no static pressure in {pressure.unit}; check pressure.unit, or remove the row"
    table.refuse(outside, pressure.column, problem)
    return pressure_height_m(pressure_pa)


def write_baro_log(path: Path, time_s: Floats, height_m: Floats) -> dict[str, Any]:
    """Write heights at GPS seconds of the week; return the keys that read them back."""
    write_table(path, {"time_s": time_s, "height_m": height_m})
    return {
        "file": path.name,
        "time": dict(WRITTEN_TIME),
        "height": "height_m",
    }
