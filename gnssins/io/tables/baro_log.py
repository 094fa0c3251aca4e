"""Logs of barometric height: the ``[baro]`` table of a replay, its reader and its writer."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from gnssins.base.arrays import Floats
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.pose import GREATEST_HEIGHT_M, LOWEST_HEIGHT_M
from gnssins.io.tables.log_time import (
    ColumnKey,
    TimeColumn,
    TimeSpan,
    check_distinct,
    check_overlap,
    read_times,
)
from gnssins.io.tables.reader import read_table, write_table


class BaroLogSettings(BaroSettings):
    """A recorded altimeter: its file, how to read it, and the errors that the filter assumes."""

    file: str = Field(min_length=1, description="The log, relative to the scenario")
    time: TimeColumn = Field(description="When each height was read")
    height: ColumnKey = Field(description="The column of heights, in metres above the ellipsoid")


def read_baro_log(
    settings: BaroLogSettings, folder: Path, span: TimeSpan
) -> tuple[Floats, list[str]]:
    """Rising times and their heights, of shape (2, n), and warnings for the user."""
    table = read_table(folder / settings.file)
    check_distinct(table, [settings.time.column, settings.height])
    time_s, height_m = read_times(table, settings.time, span), table.numbers([settings.height])
    outside = (height_m[0] < LOWEST_HEIGHT_M) | (height_m[0] > GREATEST_HEIGHT_M)
    table.refuse(outside, settings.height, "is no height in metres; check baro.height")
    log = np.vstack([time_s, height_m])[
        :, table.drop_repeats(settings.time.column, time_s, height_m)
    ]
    table.refuse_shared_times(settings.time.column, log[0])
    warnings = list(table.warnings)  # an altimeter may well serve for only a part of the time
    check_overlap(table, log[0], span)
    return log, warnings


def write_baro_log(path: Path, time_s: Floats, height_m: Floats) -> dict[str, Any]:
    """Write heights at GPS seconds of the week; return the keys that read them back."""
    write_table(path, {"time_s": time_s, "height_m": height_m})
    return {
        "file": path.name,
        "time": {"column": "time_s", "format": "week_seconds", "scale": "gps"},
        "height": "height_m",
    }
