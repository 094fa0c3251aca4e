"""IMU logs: the ``[imu]`` table of a replay, its reader and its writer."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BeforeValidator, Field, field_validator

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.base.settings import LeverArm, Settings, as_tuple
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.geo.vectors import determinant, norm
from gnssins.ins.samples import ImuSamples
from gnssins.ins.settings import ImuErrors
from gnssins.io.tables.imu_checks import check_gravity_direction, check_gyro_unit, is_gravity
from gnssins.io.tables.layout import counted
from gnssins.io.tables.log_time import (
    ColumnKey,
    ThreeColumns,
    TimeColumn,
    TimeSpan,
    check_distinct,
    check_overlap,
    read_times,
)
from gnssins.io.tables.reader import Column, Table, read_table, write_table

_UNITS = {"m/s2": 1.0, "g": STANDARD_GRAVITY, "m/s": 1.0}
_UNITS |= {"rad/s": 1.0, "deg/s": DEG, "rad": 1.0, "deg": DEG}
_INCREMENTS = ("m/s", "rad", "deg")

_Direction = Literal["forward", "back", "right", "left", "down", "up"]
_DIRECTIONS = {"forward": (1, 0, 0), "right": (0, 1, 0), "down": (0, 0, 1)}
_DIRECTIONS |= {"back": (-1, 0, 0), "left": (0, -1, 0), "up": (0, 0, -1)}

_LONGEST_USUAL_STEP_S = 1.0
_LARGEST_FORCE_M_S2 = 200 * STANDARD_GRAVITY
_LARGEST_RATE_RAD_S = 200.0
_BURST_ROWS = 8  # the most rows that a logger is taken to stamp at once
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
    axes: Annotated[tuple[_Direction, _Direction, _Direction], BeforeValidator(as_tuple)] = Field(
        ("forward", "right", "down"), description="Where the file's x, y and z point"
    )
    lever_arm_m: LeverArm = Field(
        (0.0, 0.0, 0.0), description="From the IMU to the antenna: forward, right, down"
    )

    @field_validator("axes")
    @classmethod
    def _right_handed(cls, axes: tuple[str, str, str]) -> tuple[str, str, str]:
        handedness = determinant([_DIRECTIONS[axis] for axis in axes])
        if handedness == 0:
            raise ValueError("must name one each of forward or back, right or left, down or up")
        if handedness < 0:
            third = tuple(-part for part in _DIRECTIONS[axes[2]])
            name = next(name for name, direction in _DIRECTIONS.items() if direction == third)
            raise ValueError(
                f"are left-handed: with x {axes[0]} and y {axes[1]}, z points {name}. "
                "One of the three is reversed, or two are swapped"
            )
        return axes


def read_imu_log(
    settings: ImuLogSettings, folder: Path, span: TimeSpan
) -> tuple[ImuSamples, list[str]]:
    """All samples of a log in forward-right-down axes, and warnings for the user.

    Times are GPS seconds from the start of ``span.week``, and rise strictly. A row describes the
    interval since the row before. The first row, and one after a gap, gets the log's usual
    interval, so that a gap stays for the navigator to bridge.

    Args:
        settings: The ``[imu]`` table.
        folder: Where a relative ``settings.file`` starts.
        span: The time of the observations. The log must overlap it, and is not cut to it.

    Raises:
        InputError: The file cannot be read as described, or a unit, the axes or the time is
            plainly wrong.
    """
    table = read_table(folder / Path(settings.file).expanduser())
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
    # A rate can be held over one lost row. An increment cannot: its share is missing.
    after_gap = _gaps(table, time_s, usual_s, 1.5 if is_increment.any() else 2.5)
    interval_s = np.where(after_gap, usual_s, np.diff(time_s, prepend=time_s[0]))

    # Rows with one time stamp become one sample.
    starts = np.flatnonzero(np.diff(time_s, prepend=-np.inf))
    counts = np.diff(starts, append=len(time_s))
    if (shared := len(time_s) - len(starts)) > 0:
        table.warnings.append(f"{table.source}: merged {counted(shared, 'row')} of a shared time")
    interval_s = interval_s[starts]
    increments = np.add.reduceat(values, starts, 1) * np.where(is_increment, 1, interval_s / counts)
    to_body = np.array([_DIRECTIONS[axis] for axis in settings.axes])
    gyro_clipped, accel_clipped = np.logical_or.reduceat(flags, starts, 1)
    samples = ImuSamples(
        time_s[starts],
        interval_s,
        increments[:3].T @ to_body,
        increments[3:].T @ to_body,
        gyro_clipped=gyro_clipped,
        accel_clipped=accel_clipped,
    )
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
        "time": {"column": "time_s", "format": "week_seconds", "scale": "gps"},
        "accel": {"columns": accel, "unit": "m/s"},
        "gyro": {"columns": gyro, "unit": "rad"},
    }


def _flags(table: Table, column: Column | None) -> Bools:
    return np.zeros(len(table), bool) if column is None else table.numbers([column])[0] != 0


def _usual_step(table: Table, settings: ImuLogSettings, time_s: Floats) -> float:
    """The time between samples, whatever gaps there are and although rows may come in bursts."""
    if len(time_s) < 2:
        raise InputError(f"{table.source}: has one sample; an IMU log needs more")
    rows = min(2 * _BURST_ROWS, len(time_s) - 1)
    mean_s = float(np.median(time_s[rows:] - time_s[:-rows])) / rows
    short_s, median_s, long_s = np.percentile(
        np.diff(time_s), [20, 50, 80], method="lower"
    ).tolist()
    if median_s == 0:
        table.refuse_shared_times(settings.time.column, time_s)
    jitters = long_s - short_s > 0.1 * median_s or median_s < 0.1 * mean_s
    usual_s = mean_s if jitters and rows > _BURST_ROWS else median_s
    if not 1e-5 < usual_s < 1.001 * _LONGEST_USUAL_STEP_S:
        raise InputError(
            f"{table.source}: its rows are {usual_s:.3g} s apart, which is no IMU's rate; check "
            "time.column, and time.tick_s, which is 0.001 for milliseconds"
        )
    return usual_s


def _gaps(table: Table, time_s: Floats, usual_s: float, least_steps: float) -> Bools:
    """The first row, and those before which samples are missing.

    A late time stamp is no gap: the rows after it catch up with the steady beat.
    """
    step_s = np.diff(time_s, prepend=time_s[0])
    lag_s = time_s - usual_s * np.arange(len(time_s))
    least_lag_s = sliding_window_view(np.pad(lag_s, _BURST_ROWS, "edge"), _BURST_ROWS).min(axis=1)
    lost_s = least_lag_s[_BURST_ROWS:-1] - least_lag_s[: len(time_s)]
    after_gap = (step_s > least_steps * usual_s) & (lost_s > 0.6 * usual_s)
    if after_gap.any():
        row = int(np.argmax(step_s * after_gap))
        table.warnings.append(
            f"{table.place(row)}: follows a gap of {step_s[row] - usual_s:.3g} s, the longest of "
            f"{counted(int(after_gap.sum()), 'gap')}"
        )
    after_gap[0] = True
    return after_gap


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
        (settings.gyro, values[:3], _LARGEST_RATE_RAD_S),
        (settings.accel, values[3:], _LARGEST_FORCE_M_S2),
    ):
        for column, reading in zip(sensor.columns, readings, strict=True):
            table.refuse(
                np.abs(reading) * per_second(sensor.unit) > largest,
                column,
                f"is beyond any sensor's range in {sensor.unit}; check the unit (degrees taken for "
                "radians, or rates for increments?), or remove the row",
            )
