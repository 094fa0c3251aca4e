"""What the topics of PX4's ULog files mean, from version 1.6 on."""

import contextlib
import io
import struct
from collections import Counter
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.geo.time import GPS_EPOCH
from gnssins.io.autopilot.content import (
    Content,
    Message,
    first_field,
    library,
    no_rows,
    place_on_vehicle,
    usual_separation_m,
)
from gnssins.io.tables.magnetometer_log import UNITS_NT

_HEADER_BYTES = 16
_MOST_RETURNS = 3  # from the end to one place
_TOPICS = [
    *("sensor_combined", "vehicle_imu", "sensor_selection", "vehicle_gps_position", "sensor_gps"),
    *("vehicle_air_data", "sensor_baro", "vehicle_magnetometer", "airspeed", "airspeed_validated"),
    *("vehicle_global_position", "vehicle_local_position", "vehicle_attitude"),
]
_FIXED_WING, _VTOL = 1, range(19, 26)  # values of MAV_TYPE

Topics = dict[str, dict[int, Message]]  # by name and by instance


def read_px4(raw: bytes, source: object) -> Content:
    log, warnings = _parse(raw, source)
    topics: Topics = {name: {} for name in _TOPICS}
    for data in log.data_list:
        topics[data.name][data.multi_id] = data.data
    first = {name: found[min(found)] if found else {} for name, found in topics.items()}
    parameters = {
        name: value for name, value in log.initial_parameters.items() if type(value) in (int, float)
    }
    kind, version = parameters.get("MAV_TYPE"), log.msg_info_dict.get("ver_sw_release")
    release = f" v{version >> 24}.{version >> 16 & 255}" if type(version) is int and version else ""

    imus, primary = _imus(topics, first)
    fixes, separation_m = _fixes(topics)
    place = _series(first["vehicle_global_position"], "lat", "lon", "alt", valid="lat_lon_valid")
    place[3] += separation_m
    return Content(
        autopilot=f"PX4{release}",
        is_fixed_wing=None if not kind or kind in _VTOL else kind == _FIXED_WING,
        imus=imus,
        primary_imu=primary,
        fixes=fixes,
        pressure=_pressure(first),
        airspeed=_airspeed(first),
        magnetometer=_magnetometer(first),
        place=place,
        velocity=_series(first["vehicle_local_position"], "vx", "vy", "vz"),
        attitude=_series(first["vehicle_attitude"], *_array("q", 4)),
        imu_at_m=dict.fromkeys(imus, place_on_vehicle(parameters, "EKF2_IMU_POS_")),
        antenna_at_m=place_on_vehicle(parameters, "EKF2_GPS_POS_", "SENS_GPS0_OFF"),
        faster_imu="include the estimator's replay in SDLOG_PROFILE",
        warnings=warnings,
    )


class _Stream(io.BytesIO):
    """A damaged size among the definitions sends pyulog round from the file's end for ever."""

    def __init__(self, raw: bytes) -> None:
        super().__init__(raw)
        self._size = len(raw)
        self._returns: Counter[int] = Counter()

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if whence == io.SEEK_CUR and self.tell() >= self._size:
            self._returns[offset] += 1
            if self._returns[offset] > _MOST_RETURNS:
                raise EOFError("a message runs past the end")
        return super().seek(offset, whence)


def _parse(raw: bytes, source: object) -> tuple[Any, list[str]]:
    reader = library("pyulog", source).ULog
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            log = reader(_Stream(raw), _TOPICS)
    except Exception as error:  # damaged definitions raise errors of many kinds in pyulog
        raise InputError(
            f"{source}: is cut short or damaged before its data ({error!s:.80}); fetch it again"
        ) from None
    if log.file_corruption:
        return log, [f"{source}: is damaged; skipped the messages that cannot be read"]
    if not log.has_data_appended and _is_cut(raw):
        return log, [f"{source}: is cut short within a message; what comes before is used"]
    return log, []


def _is_cut(raw: bytes) -> bool:
    end, size_at = _HEADER_BYTES, struct.Struct("<H").unpack_from
    last = len(raw) - 3
    while end <= last:
        end += 3 + size_at(raw, end)[0]
    return end != len(raw)


def _array(name: str, count: int = 3) -> list[str]:
    return [f"{name}[{index}]" for index in range(count)]


def _time_s(topic: Message) -> Floats:
    """When it was sampled, if the driver says so; else when it was published."""
    published_us, sampled_us = (first_field(topic, f"timestamp{end}") for end in ("", "_sample"))
    is_told = (sampled_us > 0) & (np.abs(published_us - sampled_us) < 1e6)
    return np.where(is_told, sampled_us, published_us) / 1e6


def _series(topic: Message, *fields: str, valid: str = "") -> Floats:
    if not all(field in topic for field in fields):
        return no_rows(1 + len(fields))
    log = np.array([_time_s(topic), *(first_field(topic, field) for field in fields)])
    return log[:, first_field(topic, valid, default=1) != 0]


def _imus(topics: Topics, first: dict[str, Message]) -> tuple[dict[int, Floats], int]:
    """``sensor_combined`` is the primary IMU. The others are seldom logged at their full rate."""
    imus, primary = {}, 1
    selected = first_field(first["sensor_selection"], "gyro_device_id")[:1]
    for instance, topic in topics["vehicle_imu"].items():
        log = _series(topic, *_array("delta_angle"), *_array("delta_velocity"))
        if log.size:
            log[1:4] /= first_field(topic, "delta_angle_dt", "dt") / 1e6
            log[4:7] /= first_field(topic, "delta_velocity_dt", "dt") / 1e6
            imus[instance + 1] = _flagged(log, topic, "delta_angle", "delta_velocity")
        if first_field(topic, "gyro_device_id")[0] in selected:
            primary = instance + 1
    combined = first["sensor_combined"]
    log = _series(combined, *_array("gyro_rad"), *_array("accelerometer_m_s2"))
    if log.size:
        imus[primary] = _flagged(log, combined, "gyro", "accelerometer")
    return imus, primary


def _flagged(log: Floats, topic: Message, *sensors: str) -> Floats:
    flags = [first_field(topic, f"{sensor}_clipping", default=0) != 0 for sensor in sensors]
    return np.vstack([log, flags])


def _fixes(topics: Topics) -> tuple[Floats, float]:
    """The 3-D fixes of the receiver that has most, and the geoid's height."""
    receivers = [*topics["vehicle_gps_position"].values(), *topics["sensor_gps"].values()]
    if not receivers:
        return no_rows(11), 0.0
    solid = [np.isin(first_field(topic, "fix_type"), (3, 4, 5, 6)) for topic in receivers]
    most = max(rows.sum() for rows in solid)
    gps, good = next(
        pair for pair in zip(receivers, solid, strict=True) if pair[1].sum() >= 0.8 * most
    )
    if "latitude_deg" in gps:
        names = ("latitude_deg", "longitude_deg", "altitude_msl_m", "altitude_ellipsoid_m")
        place = np.array([first_field(gps, name) for name in names])
    else:  # before 1.15
        place = np.array(
            [first_field(gps, name) for name in ("lat", "lon", "alt", "alt_ellipsoid")]
        )
        place /= [[1e7], [1e7], [1e3], [1e3]]
    separation_m = usual_separation_m(place[3, good], place[2, good])
    has_velocity = first_field(gps, "vel_ned_valid", default=1) != 0
    utc_us = first_field(gps, "time_utc_usec")
    fixes = [
        *(_time_s(gps), place[0], place[1], place[2] + separation_m),
        *(np.where(has_velocity, first_field(gps, f"vel_{axis}_m_s"), np.nan) for axis in "ned"),
        # Despite its name, s_variance_m_s is a sigma.
        *(first_field(gps, name) for name in ("eph", "epv", "s_variance_m_s")),
        np.where(utc_us > 0, utc_us / 1e6 - GPS_EPOCH.timestamp(), np.nan),
    ]
    return np.array(fixes)[:, good], separation_m


def _pressure(first: dict[str, Message]) -> Floats:
    log = _series(first["vehicle_air_data"], "baro_pressure_pa")
    if not log.size:
        log = _series(first["sensor_baro"], "pressure")
        if log.size and np.median(log[1]) < 2000:  # in hPa before 1.13
            log[1] *= 100
    return log


def _airspeed(first: dict[str, Message]) -> Floats:
    log = _series(first["airspeed"], "indicated_airspeed_m_s")
    validated = first["airspeed_validated"]
    other = _series(validated, "indicated_airspeed_m_s")
    if other.size:  # sources other than 1 to 3 are estimates from the wind or the throttle
        source = first_field(validated, "airspeed_source", "selected_airspeed_index")
        other = other[:, np.isin(source, (1, 2, 3))]
    return max(log, other, key=np.size)


def _magnetometer(first: dict[str, Message]) -> Floats:
    log = _series(first["vehicle_magnetometer"], *_array("magnetometer_ga"))
    if not log.size:  # before 1.8, each IMU sample repeats the last reading
        log = _series(first["sensor_combined"], *_array("magnetometer_ga"))
        log = log[:, np.diff(log[1:], prepend=np.inf).any(axis=0)]
    log[1:] *= UNITS_NT["gauss"]
    return log
