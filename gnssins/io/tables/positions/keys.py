"""The keys that ``[fixes]`` and ``[reference]`` share."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gnssins.base.settings import Settings
from gnssins.io.tables.log_time import ColumnKey, ThreeColumns, TimeColumn


class PositionColumns(Settings):
    """Where a file holds the position."""

    columns: ThreeColumns | None = Field(
        None, description="By name, or by number from 1. NMEA and RTKLIB files need none"
    )
    frame: Literal["geodetic", "ecef"] = Field(
        "geodetic", description="Latitude and longitude in degrees and height; or x, y, z in metres"
    )
    height_offset_m: float = Field(
        0,
        ge=-1e3,
        le=1e3,
        description="Added to the height: the geoid's, or the antenna's above a marker",
    )


class VelocityColumns(Settings):
    """Where a file holds the velocity, in m/s."""

    columns: ThreeColumns = Field(description="By name, or by number from 1")
    frame: Literal["ned", "neu", "enu", "ecef"] = Field(
        "ned", description="North, east, down; north, east, up; east, north, up; or x, y, z"
    )


class AttitudeColumns(Settings):
    """Where a file holds the attitude."""

    columns: ThreeColumns = Field(description="Roll, pitch and true heading, in degrees")


class SigmaColumns(Settings):
    """Where a file holds the receiver's own figures of its errors, 1 sigma."""

    horizontal: ColumnKey | None = Field(None, description="Along one level axis, in metres")
    north: ColumnKey | None = Field(None, description="With `east`, instead of `horizontal`")
    east: ColumnKey | None = Field(None, description="With `north`")
    vertical: ColumnKey | None = Field(None, description="In metres")
    velocity: ColumnKey | None = Field(None, description="Along one level axis, in m/s")

    @model_validator(mode="after")
    def _one_level_figure(self) -> Self:
        if (self.north is None) != (self.east is None) or (self.north and self.horizontal):
            raise ValueError("takes either horizontal, or both north and east")
        if not (self.horizontal or self.north or self.vertical or self.velocity):
            raise ValueError("names no column: add horizontal, vertical or velocity")
        return self


def listed(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, list | tuple) else [wanted]


def _numbers_or_words(where: dict[str, Any]) -> dict[str, Any]:
    for column, wanted in where.items():
        choices = listed(wanted)
        if not choices or not all(isinstance(one, int | float | str) for one in choices):
            raise ValueError(f"{column} must be a number, a word, or a list of them")
    return where


Where = Annotated[dict[str, Any], AfterValidator(_numbers_or_words)]
WHERE = "Use only rows whose columns hold these values, or one of a list of them"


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
