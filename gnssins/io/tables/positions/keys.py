"""The keys that ``[fixes]`` and ``[reference]`` share."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gnssins.base.settings import Settings
from gnssins.io.tables.keys import (
    FACTORS,
    ColumnKey,
    Factor,
    Factors,
    ThreeColumns,
    one_column,
    three_columns,
)
from gnssins.io.tables.log_time import TimeColumn


def _place_columns(given: Any) -> Any:
    def angle(cells: Any) -> Any:
        if isinstance(cells, list | tuple) and 2 <= len(cells) <= 4:
            return tuple(map(one_column, cells))
        return one_column(cells)

    latitude, longitude, height = three_columns(given)
    return angle(latitude), angle(longitude), one_column(height)


_Angle = str | int | tuple[str | int, ...]
_PlaceColumns = Annotated[tuple[_Angle, _Angle, str | int], BeforeValidator(_place_columns)]


class PositionColumns(Settings):
    """Where a file holds the position."""

    columns: _PlaceColumns | None = Field(
        None,
        description="By name, or by number from 1. An angle may be a list: degrees, minutes, "
        "seconds, hemisphere. NMEA and RTKLIB files need none",
    )
    frame: Literal["geodetic", "ecef"] = Field(
        "geodetic", description="Latitude and longitude in degrees and height; or x, y, z in metres"
    )
    unit: Literal["deg", "rad", "ddmm"] = Field(
        "deg", description="Of latitude and longitude. In `ddmm`, 4830.6 is 48 degrees 30.6 minutes"
    )
    factor: Factors = Field(1, description=FACTORS)
    height_offset_m: float = Field(
        0,
        ge=-1e3,
        le=1e3,
        description="Added to the height: the geoid's, or the antenna's above a marker",
    )

    @model_validator(mode="after")
    def _keys_fit_the_columns(self) -> Self:
        in_parts = any(isinstance(cells, tuple) for cells in self.columns or ())
        if self.frame == "ecef" and (in_parts or self.unit != "deg"):
            raise ValueError('frame = "ecef" takes three columns of metres, and no unit')
        if self.columns is None and (self.unit != "deg" or self.factor != 1):
            raise ValueError("unit and factor need columns: add them, or remove these")
        return self


class VelocityColumns(Settings):
    """Where a file holds the velocity, in m/s."""

    columns: ThreeColumns = Field(description="By name, or by number from 1")
    frame: Literal["ned", "neu", "enu", "ecef"] = Field(
        "ned", description="North, east, down; north, east, up; east, north, up; or x, y, z"
    )
    factor: Factors = Field(1, description=FACTORS)


class AttitudeColumns(Settings):
    """Where a file holds the attitude."""

    columns: ThreeColumns = Field(description="Roll, pitch and true heading, in degrees")
    factor: Factors = Field(1, description=FACTORS)


class SigmaColumns(Settings):
    """Where a file holds the receiver's own figures of its errors, 1 sigma."""

    horizontal: ColumnKey | None = Field(None, description="Along one level axis, in metres")
    north: ColumnKey | None = Field(None, description="With `east`, instead of `horizontal`")
    east: ColumnKey | None = Field(None, description="With `north`")
    vertical: ColumnKey | None = Field(None, description="In metres")
    velocity: ColumnKey | None = Field(None, description="Along one level axis, in m/s")
    factor: Factor = Field(1, description="What 1 in the columns stands for: 0.001 for millimetres")

    @model_validator(mode="after")
    def _one_level_figure(self) -> Self:
        if (self.north is None) != (self.east is None) or (self.north and self.horizontal):
            raise ValueError("takes either horizontal, or both north and east")
        if not (self.horizontal or self.north or self.vertical or self.velocity):
            raise ValueError("names no column: add horizontal, vertical or velocity")
        return self


def check_columns(position: PositionColumns, time: TimeColumn | None, **others: object) -> None:
    """A file is described by all of its columns, or tells them all itself."""
    if position.columns is not None:
        if time is None:
            raise ValueError("position.columns needs time")
        return
    given = {"time": time, "position.frame": position.frame != "geodetic"} | others
    for key in filter(given.__getitem__, given):
        raise ValueError(
            f"{key} needs position.columns: add them, or remove it for an NMEA or RTKLIB file"
        )
