"""The smoothed track at a rate of the user's choice: ``smoothed.csv``."""

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import InputError
from gnssins.base.settings import Settings
from gnssins.fusion.output import ALIGNING, DESCRIPTION_FIELDS, describe
from gnssins.fusion.smoothing.between import between
from gnssins.geo.vectors import Vector
from gnssins.ins.samples import SAME_TIME_S, TIME

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 5_000_000
_BLOCK_ROWS = 20_000


class SmoothedSettings(Settings):
    """What the solution `smoothed` writes beside its track at the epochs."""

    rate_hz: Literal["imu"] | Annotated[float, Field(ge=0.001, le=10_000)] = Field(
        description="Rows a second of `smoothed.csv`, or `imu` for a row at each sample"
    )


def check_rows(settings: SmoothedSettings | None, duration_s: float, samples: float) -> None:
    if settings:
        rows = samples if settings.rate_hz == "imu" else duration_s * settings.rate_hz
        if rows > MOST_ROWS:
            raise InputError(
                f"smoothed.rate_hz: that makes {rows:.0f} rows, and the limit is {MOST_ROWS}: "
                "lower it"
            )


def dense_table(
    settings: SmoothedSettings, outputs: Records, samples: Floats, offset_m: Vector
) -> "pd.DataFrame":
    """Each row is a pose with its sigmas. A rate counts from the whole seconds."""
    import pandas as pd

    outputs, time_s = outputs[int((outputs["mode"] != ALIGNING).argmax()) :], np.zeros(0)
    if len(outputs) > 1 and outputs["mode"][0] != ALIGNING:
        first_s, last_s = outputs["time_s"][[0, -1]] + (-SAME_TIME_S, SAME_TIME_S)
        if settings.rate_hz == "imu":
            time_s = samples[slice(*samples[:, TIME].searchsorted([first_s, last_s])), TIME]
        else:
            rate_hz = settings.rate_hz
            time_s = np.arange(np.ceil(first_s * rate_hz), np.floor(last_s * rate_hz) + 1) / rate_hz
    table = np.empty((len(time_s), len(DESCRIPTION_FIELDS)))
    for first in range(0, len(time_s), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        table[rows] = describe(between(outputs, samples, offset_m, time_s[rows]))
    return pd.DataFrame(table, columns=DESCRIPTION_FIELDS, copy=False)
