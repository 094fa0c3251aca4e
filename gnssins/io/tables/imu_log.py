"""IMU logs: the ``[imu]`` table of a replay, its reader and its writer."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.base.settings import LeverArm, Settings
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.geo.vectors import determinant, norm
from gnssins.ins.samples import ImuSamples
from gnssins.ins.settings import ImuErrors
from gnssins.io.tables.axes import BODY_AXES, Axes, opposite, to_body
from gnssins.io.tables.imu_checks import check_gravity_direction, check_gyro_unit, is_gravity
from gnssins.io.tables.imu_rows import (
    LARGEST_FORCE_M_S2,
    LARGEST_RATE_RAD_S,
    LONGEST_USUAL_STEP_S,
    ImuRows,
    imu_samples,
    usual_step_s,
)
from gnssins.io.tables.log_time import (
    WRITTEN_TIME,
    ColumnKey,
    ThreeColumns,
    TimeColumn,
    TimeSpan,
    check_distinct,
    check_overlap,
    read_times,
)
from gnssins.io.tables.reader import Column, Table, log_path, read_table, write_table

_UNITS = {"m/s2": 1.0, "g": STANDARD_GRAVITY, "m/s": 1.0}
_UNITS |= {"rad/s": 1.0, "deg/s": DEG, "rad": 1.0, "deg": DEG}
_INCREMENTS = ("m/s", "rad", "deg")

_CLIPPED = "A column that is not 0 where the unit says that this sensor was saturated"


class AccelColumns(Settings):
    """Where a log holds specific force."""

    columns: ThreeColumns = Field(description="x, y and z, by name or by number from 1")
    unit: Literal["m/s2", "g", "m/s"] = Field(description="`m/s` means velocity increments")
    clipped: ColumnKey | None = Field(None, description=_CLIPPED)


class GyroColumns(Settings):
    """Where a log holds angular rate."""

    columns: ThreeColumns = Field(description="x, y and z, by name or by number from 1")
    unit: Literal["rad/s", "deg/s", "rad", "deg"] = Field(
        description="`rad` and `deg` mean angle increments"
    )
    clipped: ColumnKey | None = Field(None, description=_CLIPPED)


class ImuLogSettings(ImuErrors):
    """A recorded IMU: its file, how to read it, and the errors that the filter assumes."""

    file: str = Field(min_length=1, description="The log, relative to the scenario")
    time: TimeColumn = Field(description="When each sample's interval ends")
    accel: AccelColumns = Field(description="The accelerometers' columns and unit")
    gyro: GyroColumns = Field(description="The gyros' columns and unit")
    axes: Axes = Field(BODY_AXES, description="Where the file's x, y and z point")
    lever_arm_m: LeverArm = Field(
        (0.0, 0.0, 0.0), description="From the IMU to the antenna: forward, right, down"
    )

    @field_validator("axes")
    @classmethod
    def _right_handed(cls, axes: tuple[str, str, str]) -> tuple[str, str, str]:
        if determinant(to_body(axes)) < 0:
            raise ValueError(
                f"are left-handed: with x {axes[0]} and y {axes[1]}, z points "
                f"{opposite(axes[2])}. One of the three is reversed, or two are swapped"
            )
        return axes


def read_imu_log(
    settings: ImuLogSettings, folder: Path, span: TimeSpan
) -> tuple[ImuSamples, list[str]]:
    """All samples of a log in forward-right-down axes, and warnings for the user.

    Times are on the clock of ``span``, and rise strictly. A row describes the
    interval since the row before. The first row, and one after a gap, gets the log's usual
    interval, so that a gap stays for the navigator to bridge.

    Args:
        settings: The ``[imu]`` table.
        folder: Where a relative ``settings.file`` starts.
        span: The receiver's time. The log must overlap it, and is not cut to it.

    Raises:
        InputError: The file cannot be read as described, or a unit, the axes or the time is
            plainly wrong.
    """
    table = read_table(log_path(folder, settings.file))
    columns = [*settings.gyro.columns, *settings.accel.columns]
    flagged = {settings.gyro.clipped, settings.accel.clipped} - {None}  # one may serve both
    check_distinct(table, [settings.time.column, *columns, *filter(None, flagged)])
    time_s, values = read_times(table, settings.time, span), table.numbers(columns)
    flags = np.array([_flags(table, sensor.clipped) for sensor in (settings.gyro, settings.accel)])
    fresh = table.drop_repeats(settings.time.column, time_s, values)
    time_s, values, flags = time_s[fresh], values[:, fresh], flags[:, fresh]
    usual_s = _usual_step(table, settings, time_s)
    check_overlap(table, time_s, span)
    _check_sizes(table, settings, values, usual_s)

    units = [settings.gyro.unit] * 3 + [settings.accel.unit] * 3
    is_increment = np.isin(units, _INCREMENTS)[:, np.newaxis]
    values = values * np.array([[_UNITS[unit]] for unit in units])
    rows = ImuRows(time_s, values, flags, is_increment)
    samples, noted = imu_samples(rows, settings.axes, table.source, table.place)
    table.warnings += noted
    table.warnings += check_gravity_direction(samples, table.source)
    table.warnings += check_gyro_unit(samples, settings.gyro.unit, table.source)
    return samples, table.warnings


def write_imu_log(path: Path, samples: ImuSamples) -> dict[str, Any]:
    """Write samples whose times are GPS seconds of the week, as increments with every digit.

    Returns:
        The keys of ``ImuLogSettings`` that read the file back from its own folder.
    """
    gyro = [f"delta_angle_{axis}_rad" for axis in "xyz"]
    accel = [f"delta_velocity_{axis}_m_s" for axis in "xyz"]
    columns = [samples.time_s, *samples.delta_angle_rad.T, *samples.delta_velocity_m_s.T]
    write_table(path, dict(zip(["time_s", *gyro, *accel], columns, strict=True)))
    return {
        "file": path.name,
        "time": dict(WRITTEN_TIME),
        "accel": {"columns": accel, "unit": "m/s"},
        "gyro": {"columns": gyro, "unit": "rad"},
    }


def _flags(table: Table, column: Column | None) -> Bools:
    return np.zeros(len(table), bool) if column is None else table.numbers([column])[0] != 0


def _usual_step(table: Table, settings: ImuLogSettings, time_s: Floats) -> float:
    if len(time_s) < 2:
        raise InputError(f"{table.source}: has one sample; an IMU log needs more")
    if np.percentile(np.diff(time_s), 50, method="lower") == 0:
        table.refuse_shared_times(settings.time.column, time_s)
    usual_s = usual_step_s(time_s)
    if not 1e-5 < usual_s < 1.001 * LONGEST_USUAL_STEP_S:
        raise InputError(
            f"{table.source}: its rows are {usual_s:.3g} s apart, which is no IMU's rate; check "
            "time.column, and time.tick_s, which is 0.001 for milliseconds"
        )
    return usual_s


def _check_sizes(table: Table, settings: ImuLogSettings, values: Floats, usual_s: float) -> None:
    """Refuse gravity of the wrong size, and single readings that no sensor gives."""

    def per_second(unit: str) -> float:
        return _UNITS[unit] / (usual_s if unit in _INCREMENTS else 1)

    size, unit = float(np.median(norm(values[3:]))), settings.accel.unit
    if not is_gravity(size * per_second(unit)):
        fitting = [f'"{to}"' for to in ("m/s2", "g", "m/s") if is_gravity(size * per_second(to))]
        raise InputError(
            f'{table.source}: gravity has the wrong size: with accel.unit = "{unit}" the usual '
            f"specific force is {size * per_second(unit):.3g} m/s2, not about 9.8; "
            + (
                f"set accel.unit = {' or '.join(fitting)}"
                if fitting
                else "check accel.columns, which must hold gravity and be in m/s2, g or m/s"
            )
        )
    for sensor, readings, largest in (
        (settings.gyro, values[:3], LARGEST_RATE_RAD_S),
        (settings.accel, values[3:], LARGEST_FORCE_M_S2),
    ):
        for column, reading in zip(sensor.columns, readings, strict=True):
            table.refuse(
                np.abs(reading) * per_second(sensor.unit) > largest,
                column,
                f"is beyond any sensor's range in {sensor.unit}; check the unit (degrees taken for "
                "radians, or rates for increments?), or remove the row",
            )
