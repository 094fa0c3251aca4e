"""Logs of a receiver's fixes: the ``[fixes]`` table of a replay, its reader and its writer."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gnssins.base.arrays import Floats
from gnssins.fusion.settings import FixSettings
from gnssins.geo.time import WEEK_S, calendar_date, gps_to_utc
from gnssins.io.paths import located
from gnssins.io.tables.keys import WHERE, TableKeys, Where
from gnssins.io.tables.log_time import TimeColumn, TimeSpan
from gnssins.io.tables.positions.file import Description, read_positions
from gnssins.io.tables.positions.keys import (
    PositionColumns,
    SigmaColumns,
    VelocityColumns,
    check_columns,
)
from gnssins.io.tables.positions.rows import SIGMAS

FIX_COLUMNS = (
    *("time_s", "latitude_deg", "longitude_deg", "height_m", "north_m_s", "east_m_s", "down_m_s"),
    *("horizontal_sigma_m", "vertical_sigma_m", "velocity_sigma_m_s"),
)


class FixLogSettings(TableKeys, FixSettings):
    """A receiver's recorded fixes: their file, how to read it, and the errors to assume."""

    file: str = Field(
        min_length=1, description="A table, NMEA or an RTKLIB solution, relative to the scenario"
    )
    time: TimeColumn | None = Field(None, description="A table's time column")
    position: PositionColumns = Field(
        default_factory=PositionColumns, description="A table's columns of the antenna's position"
    )
    velocity: VelocityColumns | None = Field(None, description="Those of its velocity")
    sigmas: SigmaColumns | None = Field(None, description="Those of the errors of each fix")
    where: Where = Field(default_factory=dict, description=WHERE)
    delay_s: float | None = Field(
        None,
        ge=-1,
        le=2,
        description="How long before its time a position was true; left out, found from the data",
    )
    velocity_delay_s: float | None = Field(
        None,
        ge=-1,
        le=2,
        description="The same of a velocity; left out, `delay_s` if that is given",
    )

    @model_validator(mode="after")
    def _keys_have_effect(self) -> Self:
        parts = {"velocity": self.velocity, "sigmas": self.sigmas, "separator": self.separator}
        check_columns(self.position, self.time, **parts)
        if self.position.columns and not self.velocity:
            if self.velocity_delay_s is not None:
                raise ValueError("velocity_delay_s has no effect without velocity: remove it")
            if self.sigmas and self.sigmas.velocity:
                raise ValueError("sigmas.velocity has no effect without velocity: remove it")
        return self


@dataclass(frozen=True)
class FixLog:
    """A receiver's fixes.

    Attributes:
        span: Their clock, and the times of the first and the last.
        table: Shape (n, 10), with the ``FIX_COLUMNS``. Times rise strictly. The height is above
            the ellipsoid where the file tells. The level sigmas are along one axis. An unknown
            velocity or sigma is NaN.
    """

    span: TimeSpan
    table: Floats

    @property
    def date(self) -> datetime.date | None:
        """Of the first fix, in UTC; None on a shared clock."""
        if self.span.week is None:
            return None
        return calendar_date(float(gps_to_utc(self.span.week * WEEK_S + self.span.first_s))).date()


def fix_log(week: int | None, table: Floats) -> FixLog:
    return FixLog(TimeSpan(week, *table[[0, -1], 0].tolist()), np.ascontiguousarray(table))


def read_fixes(
    settings: FixLogSettings, folder: Path, date: datetime.date | None
) -> tuple[FixLog, list[str]]:
    """The fixes that ``settings.where`` chooses, and warnings for the user.

    Args:
        settings: The ``[fixes]`` table.
        folder: Where a relative ``settings.file`` starts.
        date: The day of the first fix, for a file that tells only the time of the week or the day.

    Raises:
        InputError: The file cannot be read as described, or none of it serves.
    """
    path = located(folder, settings.file)
    file = Description(
        "fixes",
        settings,
        path,
        settings.time,
        settings.position,
        settings.velocity,
        settings.where,
        settings.sigmas,
    )
    read = read_positions(file, date)
    return fix_log(read.week, np.vstack([read.time_s, read.values[: SIGMAS.stop]]).T), read.warnings
