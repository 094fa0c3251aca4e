"""IMU logs: the ``[imu]`` table of a replay, its reader and its writer."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from gnssins.base.errors import InputError
from gnssins.base.settings import LeverArm, Settings
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.geo.vectors import determinant, norm
from gnssins.ins.samples import ImuSamples
from gnssins.ins.settings import ImuErrors
from gnssins.io.tables.axes import BODY_AXES, MOUNTING, Axes, Mounting, mounted, opposite, to_body
from gnssins.io.tables.imu_checks import check_gravity_direction, check_gyro_unit, is_gravity
from gnssins.io.tables.imu_rows import (
    LARGEST_FORCE_M_S2,
    LARGEST_RATE_RAD_S,
    LONGEST_USUAL_STEP_S,
    ImuRows,
    at_the_gyros_times,
    usual_step_s,
)
from gnssins.io.tables.keys import FACTORS, ColumnKey, Factors, TableKeys, ThreeColumns, Where
from gnssins.io.tables.log import Log
from gnssins.io.tables.log_time import WRITTEN_TIME, TimeColumn, TimeSpan, check_overlap, order_mend
from gnssins.io.tables.reader import write_table
from gnssins.io.tables.series import SeriesKeys, read_log

_UNITS = {"m/s2": 1.0, "g": STANDARD_GRAVITY, "m/s": 1.0}
_UNITS |= {"rad/s": 1.0, "deg/s": DEG, "rad": 1.0, "deg": DEG}
_INCREMENTS = ("m/s", "rad", "deg")

_WRITTEN_GYRO = tuple(f"delta_angle_{axis}_rad" for axis in "xyz")
_GYRO, _ACCEL = slice(0, 3), slice(3, 6)


class _SensorColumns(Settings):
    columns: ThreeColumns = Field(description="x, y and z, by name or by number from 1")
    factor: Factors = Field(1, description=FACTORS)
    clipped: ColumnKey | None = Field(
        None, description="A column that is not 0 where the unit says that it was saturated"
    )
    file: str | None = Field(None, min_length=1, description="Its own file, if it has one")
    time: TimeColumn | None = Field(None, description="Its own time column, if it has one")
    where: Where = Field(default_factory=dict, description="Its own rows, if a column tells them")


class AccelColumns(_SensorColumns):
    """Where a log holds specific force."""

    unit: Literal["m/s2", "g", "m/s"] = Field(description="`m/s` means velocity increments")


class GyroColumns(_SensorColumns):
    """Where a log holds angular rate."""

    unit: Literal["rad/s", "deg/s", "rad", "deg"] = Field(
        description="`rad` and `deg` mean angle increments"
    )


_Sensor = GyroColumns | AccelColumns


class ImuLogSettings(TableKeys, ImuErrors):
    """A recorded IMU: its file, how to read it, and the errors that the filter assumes."""

    file: str | None = Field(
        None, min_length=1, description="The log or a pattern, unless both sensors name their own"
    )
    time: TimeColumn | None = Field(None, description="When each sample's interval ends; likewise")
    accel: AccelColumns = Field(description="The accelerometers' columns and unit")
    gyro: GyroColumns = Field(description="The gyros' columns and unit")
    axes: Axes = Field(BODY_AXES, description="Where the file's x, y and z point")
    mounting_deg: Mounting = Field((0.0, 0.0, 0.0), description=MOUNTING)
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

    @model_validator(mode="after")
    def _each_sensor_has_a_source(self) -> Self:
        for key in ("file", "time"):
            own = all(getattr(sensor, key) for sensor in (self.gyro, self.accel))
            if own and getattr(self, key):
                raise ValueError(f"{key} has no effect, as both sensors have their own: remove it")
            if not own and not getattr(self, key):
                raise ValueError(f"needs {key}, or both gyro.{key} and accel.{key}")
        return self


def read_imu_log(
    settings: ImuLogSettings, folder: Path, span: TimeSpan
) -> tuple[ImuSamples, list[str]]:
    """All samples of a log in forward-right-down axes, and warnings for the user.

    Times are on the clock of ``span``, and rise strictly. A row describes the
    interval since the row before. The first row, and one after a gap, gets the log's usual
    interval, so that a gap stays for the navigator to bridge. Sensors with rows of their own
    are brought to the gyros' times.

    Args:
        settings: The ``[imu]`` table.
        folder: Where a relative ``settings.file`` starts.
        span: The receiver's time. The log must overlap it, and is not cut to it.

    Raises:
        InputError: The file cannot be read as described, or a unit, the axes or the time is
            plainly wrong.
    """
    gyro, accel = sensors = settings.gyro, settings.accel
    sources = [_source(settings, sensor) for sensor in sensors]
    if sources[0] == sources[1]:
        logs = [_read(sources[0], sensors, settings, folder, span)]
        if logs[0].others(_GYRO).any() or logs[0].others(_ACCEL).any():
            logs = [logs[0].part(_GYRO), logs[0].part(_ACCEL)]
    else:
        logs = [_read(sources[k], [sensors[k]], settings, folder, span) for k in (0, 1)]

    if len(logs) == 1:
        rows = _increments(logs[0], sensors, sources[0].time, span)
    else:
        turning = _increments(logs[0], [gyro], sources[0].time, span)
        rows = at_the_gyros_times(turning, _increments(logs[1], [accel], sources[1].time, span))
        _check_shared_time(logs, len(rows.table), len(turning.table))
    samples = rows.samples(mounted(settings.axes, settings.mounting_deg))
    warnings = list(dict.fromkeys(warning for log in logs for warning in log.warnings))
    warnings += check_gravity_direction(samples, logs[-1].source)
    if (gyro.columns, gyro.unit) != (_WRITTEN_GYRO, "rad"):  # a simulation may turn at any rate
        warnings += check_gyro_unit(samples, gyro.unit, logs[0].source)
    return samples, warnings


def write_imu_log(path: Path, samples: ImuSamples) -> dict[str, Any]:
    """Write samples whose times are GPS seconds of the week, as increments with every digit.

    Returns:
        The keys of ``ImuLogSettings`` that read the file back from its own folder.
    """
    gyro = list(_WRITTEN_GYRO)
    accel = [f"delta_velocity_{axis}_m_s" for axis in "xyz"]
    columns = [samples.time_s, *samples.delta_angle_rad.T, *samples.delta_velocity_m_s.T]
    write_table(path, dict(zip(["time_s", *gyro, *accel], columns, strict=True)))
    return {
        "file": path.name,
        "time": dict(WRITTEN_TIME),
        "accel": {"columns": accel, "unit": "m/s"},
        "gyro": {"columns": gyro, "unit": "rad"},
    }


def _source(settings: ImuLogSettings, sensor: _Sensor) -> SeriesKeys:
    file, time = sensor.file or settings.file, sensor.time or settings.time
    assert file and time
    return SeriesKeys(
        file=file,
        time=time,
        where=sensor.where,
        separator=settings.separator,
        skip_bad=settings.skip_bad,
    )


def _read(
    source: SeriesKeys,
    sensors: Sequence[_Sensor],
    settings: ImuLogSettings,
    folder: Path,
    span: TimeSpan,
) -> Log:
    columns = [column for sensor in sensors for column in sensor.columns]
    factors = [factor for sensor in sensors for factor in np.broadcast_to(sensor.factor, 3)]
    flags = [own.clipped if own in sensors else None for own in (settings.gyro, settings.accel)]
    return read_log(source, "imu", folder, span, columns, factors, flags)


def _increments(log: Log, sensors: Sequence[_Sensor], time: TimeColumn, span: TimeSpan) -> ImuRows:
    """Check a log of one sensor or both, and turn its rows into increments."""
    log.keep_readings([column for sensor in sensors for column in sensor.columns])
    log.put_in_order(mend=order_mend(time))
    usual_s = _usual_step(log)
    check_overlap(log, span)
    if isinstance(sensors[-1], AccelColumns):
        _check_gravity(log, sensors[-1].unit, usual_s)
    axes = [(sensor, column) for sensor in sensors for column in sensor.columns]
    for index, (sensor, column) in enumerate(axes):
        largest = LARGEST_RATE_RAD_S if isinstance(sensor, GyroColumns) else LARGEST_FORCE_M_S2
        log.refuse(
            np.abs(log.values[index]) > largest / _per_second(sensor.unit, usual_s),
            column,
            log.values[index],
            f"is beyond any sensor's range in {sensor.unit}; check the unit (degrees taken for "
            "radians, or rates for increments?) and the factor, or remove the row",
        )
    units = [sensor.unit for sensor, _ in axes]
    log.values[:] *= [[_UNITS[unit]] for unit in units]
    rows = ImuRows(log.rows, log.flags)
    log.warn(*rows.integrate(np.isin(units, _INCREMENTS), log.source, log.place))
    return rows


def _per_second(unit: str, usual_s: float) -> float:
    return _UNITS[unit] / (usual_s if unit in _INCREMENTS else 1)


def _usual_step(log: Log) -> float:
    if len(log) < 2:
        raise InputError(f"{log.source}: has one sample; an IMU log needs more")
    if 2 * np.count_nonzero(np.diff(log.time_s)) < len(log):
        log.refuse_shared_times()
    usual_s = usual_step_s(log.time_s) if len(log) > 1 else 0.0
    if not 1e-5 < usual_s < 1.001 * LONGEST_USUAL_STEP_S:
        raise InputError(
            f"{log.source}: its rows are {usual_s:.3g} s apart, which is no IMU's rate; check "
            "time.column, and time.tick_s, which is 0.001 for milliseconds"
        )
    return usual_s


def _check_gravity(log: Log, unit: str, usual_s: float) -> None:
    size = float(np.median(norm(log.values[-3:]), overwrite_input=True))
    forces_m_s2 = {to: size * _per_second(to, usual_s) for to in ("m/s2", "g", "m/s")}
    if not is_gravity(forces_m_s2[unit]):
        fitting = [f'"{to}"' for to, force_m_s2 in forces_m_s2.items() if is_gravity(force_m_s2)]
        raise InputError(
            f'{log.source}: gravity has the wrong size: with accel.unit = "{unit}" the usual '
            f"specific force is {forces_m_s2[unit]:.3g} m/s2, not about 9.8; "
            + (
                f"set accel.unit = {' or '.join(fitting)}"
                if fitting
                else "check accel.columns, which must hold gravity, and accel.factor for counts"
            )
        )


def _check_shared_time(logs: Sequence[Log], shared_rows: int, gyro_rows: int) -> None:
    gyro, accel = logs
    if shared_rows < 2:
        raise InputError(
            f"{gyro.source}: the gyros share no time with the accelerometers of {accel.source}; "
            "check that the files belong together, and their time keys"
        )
    if (lost := gyro_rows - shared_rows) > 1:
        gyro.warn(f"{gyro.source}: skipped {lost} gyro rows at times without accelerometers")
