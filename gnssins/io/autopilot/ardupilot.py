"""What ArduPilot's messages mean, from version 3.2 on.

Up to 4.0 a second sensor has a message of its own, such as ``IMU2``. Since then one message serves
all, with the instance in a field. ``TimeMS`` became ``TimeUS`` in 3.3.
"""

import re

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.units import DEG
from gnssins.geo.rotations import from_euler
from gnssins.geo.time import WEEK_S, gps_to_utc
from gnssins.io.autopilot.content import (
    Content,
    Message,
    first_field,
    no_rows,
    place_on_vehicle,
    usual_separation_m,
)
from gnssins.io.autopilot.dataflash import read_messages, text_of
from gnssins.io.tables.magnetometer_log import UNITS_NT

# The names of each sensor's messages, in the order of its instances.
_SENSORS = {
    "IMU": ("IMU", "IMU2", "IMU3"),
    "GPS": ("GPS", "GPS2"),
    "GPA": ("GPA", "GPA2"),
    "BARO": ("BARO", "BAR2", "BAR3"),
    "MAG": ("MAG", "MAG2", "MAG3"),
    "ARSP": ("ARSP", "ASP2"),
}
_FILTERS = {3: "XKF1", 2: "NKF1", 1: "EKF1"}  # by AHRS_EKF_TYPE
_TEXTS = {"PARM": "Name", "MSG": "Message", "VER": "FWS"}
_OTHERS = ("UBX3", "VIBE", "ATT", "POS")
_NAMES = {*sum(_SENSORS.values(), _OTHERS), *_FILTERS.values(), *_TEXTS}
_FIRMWARE = re.compile(r"(?:Ardu|APM:)?(Copter|Plane|Rover|Sub|Blimp) (V[\w.-]+)")

Messages = dict[str, Message]


def read_ardupilot(raw: bytes, source: object) -> Content:
    messages, warnings = read_messages(raw, _NAMES, source)
    texts = {name: _texts(messages.get(name, {}), field) for name, field in _TEXTS.items()}
    messages = {
        name: {field: values for field, values in message.items() if values.dtype.kind != "S"}
        for name, message in messages.items()
    }
    values = first_field(messages.get("PARM", {}), "Value").tolist()
    parameters = dict(zip(texts["PARM"], values, strict=False))
    firmware = _FIRMWARE.search("\n".join(texts["VER"] + texts["MSG"]))
    is_fixed_wing = None if not firmware or parameters.get("Q_ENABLE") else firmware[1] == "Plane"

    imus = {
        number + 1: _imu(message, _clip_counts(messages, number))
        for number, message in _instances(messages, "IMU").items()
    }
    receiver, fixes, separation_m = _fixes(messages)
    place = _series(messages.get("POS", {}), "Lat", "Lng", "Alt")
    place[3] += separation_m
    estimate = _estimate(messages, parameters)
    offset = _series(estimate, "PN", "PE", "PD")
    field = _first_healthy(messages, "MAG", "MagX", "MagY", "MagZ")
    field[1:] *= UNITS_NT["mG"]
    return Content(
        autopilot=f"Ardu{firmware[1]} {firmware[2]}" if firmware else "ArduPilot",
        is_fixed_wing=is_fixed_wing,
        imus=imus,
        primary_imu=min(imus, default=1),
        fixes=fixes,
        pressure=_first_healthy(messages, "BARO", "Press"),
        airspeed=_first_healthy(messages, "ARSP", "Airspeed"),
        magnetometer=field,
        place=place[:, place[1:3].any(axis=0)],
        offset=offset[:, offset[1:3].any(axis=0)],  # zero until the filter has a position
        velocity=_series(estimate, "VN", "VE", "VD"),
        attitude=_attitude(messages.get("ATT", estimate), parameters),
        imu_at_m={number: place_on_vehicle(parameters, f"INS_POS{number}_") for number in imus},
        antenna_at_m=place_on_vehicle(parameters, f"GPS{receiver}_POS_", f"GPS_POS{receiver}_"),
        faster_imu="set the bit for the fast IMU, or for fast attitude, in LOG_BITMASK",
        warnings=warnings,
    )


def _texts(message: Message, field: str) -> list[str]:
    return [text_of(raw) for raw in message.get(field, ()) if isinstance(raw, bytes)]


def _time_s(message: Message) -> Floats:
    if "TimeUS" in message:
        return message["TimeUS"] / 1e6
    # The TimeMS of an old GPS message is the time of the week.
    return first_field(message, "T" if "Week" in message else "TimeMS") / 1e3


def _series(message: Message, *fields: str) -> Floats:
    if not all(field in message for field in fields):
        return no_rows(1 + len(fields))
    return np.array([_time_s(message), *(message[field] for field in fields)])


def _split(message: Message, *instance_fields: str) -> dict[int, Message]:
    numbers = first_field(message, *instance_fields, default=0)
    return {
        number: {field: values[numbers == number] for field, values in message.items()}
        for number in range(8)
        if (numbers == number).any()
    }


def _instances(messages: Messages, sensor: str) -> dict[int, Message]:
    first, *others = _SENSORS[sensor]
    named = {number: messages[name] for number, name in enumerate(others, 1) if name in messages}
    return _split(messages.get(first, {}), "I", "Instance") | named


def _first_healthy(messages: Messages, sensor: str, *fields: str) -> Floats:
    """The healthy readings of the first instance that has about as many as any."""
    logs = [no_rows(1 + len(fields))]
    for message in _instances(messages, sensor).values():
        if (log := _series(message, *fields)).size:
            logs.append(log[:, first_field(message, "Health", "H", default=1) != 0])
    return next(log for log in logs if log.size >= max(other.size for other in logs) / 2)


def _clip_counts(messages: Messages, instance: int) -> Floats:
    vibration = messages.get("VIBE", {})
    if "Clip" in vibration:
        return _series(_split(vibration, "IMU").get(instance, {}), "Clip")
    return _series(vibration, f"Clip{instance}")


def _imu(message: Message, clip_counts: Floats) -> Floats:
    """Only a running count tells of clipping, so all samples between two counts share its rise."""
    log = _series(message, "GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ")
    rose = np.r_[False, np.diff(clip_counts[1]) > 0, False]
    clipped = rose[np.searchsorted(clip_counts[0], log[0])]
    return np.vstack([log, np.zeros(len(clipped)), clipped])


def _fixes(messages: Messages) -> tuple[int, Floats, float]:
    """The number of the receiver that was used most, its 3-D fixes, and the geoid's height."""
    receivers = _instances(messages, "GPS")
    if not receivers:
        return 1, no_rows(11), 0.0

    def merit(number: int) -> tuple[int, int]:
        good = first_field(receivers[number], "Status") >= 3
        return (good & (first_field(receivers[number], "U") == 1)).sum(), good.sum()

    number = max(receivers, key=merit)
    gps, time_s = receivers[number], _time_s(receivers[number])
    accuracy = _instances(messages, "GPA").get(number)
    accuracy = accuracy or _split(messages.get("UBX3", {}), "Instance").get(number, {})
    accuracy = _nearest(accuracy, time_s)
    good, sea_level_m = first_field(gps, "Status") >= 3, first_field(gps, "Alt")
    # ArduPilot's undulation is the height above the sea less that above the ellipsoid.
    ellipsoid_m = accuracy.get("AEl", sea_level_m - first_field(accuracy, "Und"))
    separation_m = usual_separation_m(ellipsoid_m[good], sea_level_m[good])
    speed_m_s, course_rad = first_field(gps, "Spd"), first_field(gps, "GCrs") * DEG
    week = first_field(gps, "GWk", "Week")
    gps_s = np.where(week > 0, week * WEEK_S + first_field(gps, "GMS", "TimeMS") / 1e3, np.nan)
    fixes = [
        *(time_s, first_field(gps, "Lat"), first_field(gps, "Lng"), sea_level_m + separation_m),
        *(speed_m_s * np.cos(course_rad), speed_m_s * np.sin(course_rad)),
        np.where(first_field(accuracy, "VV") == 0, np.nan, first_field(gps, "VZ")),
        *(first_field(accuracy, f"{kind}Acc", f"{kind.lower()}Acc") for kind in "HVS"),
        gps_to_utc(gps_s),
    ]
    return number + 1, np.array(fixes)[:, good], separation_m


def _nearest(message: Message, time_s: Floats) -> Message:
    """Its values at other times; NaN where none was logged within a second."""
    if not message:
        return {"TimeUS": time_s * 1e6}
    own_s = _time_s(message)
    order = np.argsort(own_s)
    rows = order[np.searchsorted((own_s[order][1:] + own_s[order][:-1]) / 2, time_s)]
    near = np.abs(own_s[rows] - time_s) < 1
    return {field: np.where(near, values[rows], np.nan) for field, values in message.items()}


def _estimate(messages: Messages, parameters: dict[str, float]) -> Message:
    """The first core of the filter that flew the vehicle."""
    kinds = sorted(_FILTERS, key=lambda kind: kind != parameters.get("AHRS_EKF_TYPE"))
    logged = (messages[_FILTERS[kind]] for kind in kinds if _FILTERS[kind] in messages)
    return _split(next(logged, {}), "C").get(0, {})


def _attitude(message: Message, parameters: dict[str, float]) -> Floats:
    """The log has the vehicle's attitude, which is the IMU's less the trim."""
    time_s, roll_deg, pitch_deg, heading_deg = _series(message, "Roll", "Pitch", "Yaw")
    roll_rad = roll_deg * DEG + parameters.get("AHRS_TRIM_X", 0)
    pitch_rad = pitch_deg * DEG + parameters.get("AHRS_TRIM_Y", 0)
    return np.array([time_s, *from_euler(roll_rad, pitch_rad, heading_deg * DEG)])
