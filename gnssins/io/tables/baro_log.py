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
from gnssins.io.tables.keys import FACTOR, ColumnKey, Factor
from gnssins.io.tables.log import Log
from gnssins.io.tables.log_time import WRITTEN_TIME, TimeSpan
from gnssins.io.tables.reader import write_table
from gnssins.io.tables.series import SeriesKeys, read_series

_UNITS_PA = {"Pa": 1.0, "hPa": 100.0, "mbar": 100.0, "kPa": 1000.0, "inHg": 3386.389}
GREATEST_PRESSURE_PA = 150000.0
_LEAST_START_PA = 11000.0  # 15 km up: a balloon rises beyond, but no log lies there throughout


class PressureColumn(Settings):
    """Where a log holds the static pressure."""

    column: ColumnKey = Field(description="Its name, or its number from 1")
    factor: Factor = Field(1, description=FACTOR)
    unit: Literal["Pa", "hPa", "mbar", "kPa", "inHg"] = Field(description="Its unit")


class BaroLogSettings(SeriesKeys, BaroSettings):
    """A recorded altimeter: its file, how to read it, and the errors that the filter assumes."""

    height: ColumnKey | None = Field(None, description="The column of heights, in metres")
    height_factor: Factor = Field(1, description="What 1 in it stands for: 0.3048 for feet")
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
        if self.pressure and self.height_factor != 1:
            raise ValueError("height_factor has no effect on a pressure: use pressure.factor")
        if self.pressure and self.has_datum:
            raise ValueError("the datum of a pressure is unknown, as the weather is: remove datum")
        return self


def read_baro_log(
    settings: BaroLogSettings, folder: Path, span: TimeSpan
) -> tuple[Floats, list[str]]:
    """Rising times and their heights, of shape (2, n), and warnings for the user."""
    pressure = settings.pressure
    column = pressure.column if pressure else settings.height
    assert column is not None
    factor = pressure.factor if pressure else settings.height_factor
    log = read_series(settings, "baro", folder, span, [column], [factor])
    if pressure:
        _to_heights(log, pressure)
    outside = (log.values[0] < LOWEST_HEIGHT_M) | (log.values[0] > GREATEST_HEIGHT_M)
    log.refuse(outside, column, log.values[0], "is no height in metres; check baro.height")
    return np.array([log.time_s, log.values[0]]), log.warnings


def _to_heights(log: Log, pressure: PressureColumn) -> None:
    pressure_pa = log.values[0] * _UNITS_PA[pressure.unit]
    outside = (pressure_pa <= 0) | (pressure_pa > GREATEST_PRESSURE_PA)
    outside |= pressure_pa.max() < _LEAST_START_PA
    problem = f"is no static pressure in {pressure.unit}; check pressure.unit, or remove the row"
    log.refuse(outside, pressure.column, log.values[0], problem)
    log.values[0] = pressure_height_m(pressure_pa[~outside])


def write_baro_log(path: Path, time_s: Floats, height_m: Floats) -> dict[str, Any]:
    """Write heights at GPS seconds of the week; return the keys that read them back."""
    write_table(path, {"time_s": time_s, "height_m": height_m})
    return {
        "file": path.name,
        "time": dict(WRITTEN_TIME),
        "height": "height_m",
    }
