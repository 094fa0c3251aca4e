"""Logs of the magnetic field: the ``[magnetometer]`` table of a replay, its reader and writer."""

from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.fusion.settings import MagnetometerSettings
from gnssins.geo.vectors import norm
from gnssins.io.tables.axes import BODY_AXES, MOUNTING, Axes, Mounting, mounted
from gnssins.io.tables.keys import FACTORS, Factors, ThreeColumns
from gnssins.io.tables.log_time import WRITTEN_TIME, TimeSpan
from gnssins.io.tables.reader import write_table
from gnssins.io.tables.series import SeriesKeys, read_series

UNITS_NT = {"nT": 1.0, "uT": 1e3, "gauss": 1e5, "mG": 100.0}
# The Earth's field is 22000 to 67000 nT. This leaves room for offsets, but not for a factor of ten.
_USUAL_FIELD_NT = (1e4, 2e5)


class MagnetometerLogSettings(SeriesKeys, MagnetometerSettings):
    """A recorded magnetometer: its file, how to read it, and the errors that the filter assumes."""

    columns: ThreeColumns = Field(description="x, y and z, by name or by number from 1")
    axes: Axes = Field(BODY_AXES, description="Where they point; the set may be left-handed")
    mounting_deg: Mounting = Field((0.0, 0.0, 0.0), description=MOUNTING)
    factor: Factors = Field(1, description=FACTORS)
    unit: Literal["nT", "uT", "gauss", "mG"] | None = Field(
        None, description="Of a calibrated sensor. Left out, it has any unit and any offsets"
    )

    @model_validator(mode="after")
    def _nanoteslas_need_a_unit(self) -> Self:
        for key in sorted(self.model_fields_set):
            if key.endswith("_nt") and self.unit is None:
                raise ValueError(
                    f"{key} means nothing in a log of any unit: add unit, or remove it"
                )
        return self


def read_magnetometer_log(
    settings: MagnetometerLogSettings, folder: Path, span: TimeSpan
) -> tuple[Floats, list[str]]:
    """Rising times and the field forward, right and down, of shape (4, n); and warnings.

    The field is in nT, or without ``settings.unit`` in the file's own unit.
    """
    factors = list(np.broadcast_to(settings.factor, 3))
    log = read_series(settings, "magnetometer", folder, span, settings.columns, factors)
    values = log.values
    size = float(np.median(norm(values)))
    if size == 0:
        raise InputError(f"{log.source}: the field is zero; check magnetometer.columns")
    if settings.unit:
        low_nt, high_nt = _USUAL_FIELD_NT
        fitting = [unit for unit, one_nt in UNITS_NT.items() if low_nt < size * one_nt < high_nt]
        if settings.unit not in fitting:
            mend = "".join(f'set unit = "{unit}", or ' for unit in fitting[:1])
            raise InputError(
                f'{log.source}: with unit = "{settings.unit}" the usual field is '
                f"{size * UNITS_NT[settings.unit]:.3g} nT, where the Earth's is 22000 to 67000; "
                f"{mend}leave unit out if the sensor is not calibrated"
            )
        values = values * UNITS_NT[settings.unit]
    field = mounted(settings.axes, settings.mounting_deg).T @ values
    return np.vstack([log.time_s, field]), log.warnings


def write_magnetometer_log(path: Path, log: Floats) -> dict[str, Any]:
    """Write a log of shape (4, n) at GPS seconds of the week; return the keys that read it back."""
    columns = [f"{axis}_nt" for axis in BODY_AXES]
    write_table(path, dict(zip(["time_s", *columns], log, strict=True)))
    return {"file": path.name, "time": dict(WRITTEN_TIME), "columns": columns, "unit": "nT"}
