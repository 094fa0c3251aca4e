"""Faults as steps and ramps on channels, and what they do to GNSS observations."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.errors import InputError
from gnssins.base.jit import formula
from gnssins.base.units import DEG, HOUR, MICRO_G
from gnssins.geo.earth import LIGHT_SPEED_M_S
from gnssins.gnss.satellites import SYSTEMS, satellite_number, system_index
from gnssins.sim.settings import Fault

FAULT = np.dtype(
    [
        # The IMU's gyros are 0 to 2 and its accelerometers 3 to 5. A satellite has its number.
        ("channel", np.int64),
        ("from_s", np.float64),
        ("to_s", np.float64),
        ("step", np.float64),  # rad/s, m/s2 or m
        ("ramp", np.float64),  # the same, per second
        ("in_doppler", np.bool_),
        ("injected", np.bool_),  # by the host, and so not tied to its clock
    ],
    align=True,
)
_EVERY_SATELLITE = 0
_SENSOR_KEYS = {
    "baro": ("baro_bias_m", "baro_ramp_m_s"),
    "air_data": ("airspeed_bias_m_s", "pitot_blocked"),
    "magnetometer": ("magnet_nt",),
}


def imu_faults(faults: Iterable[Fault]) -> Records:
    """The gyro and accelerometer faults among some, as ``FAULT`` records."""
    rows = []
    for fault in faults:
        for first, axis, step, drift, unit in (
            (0, fault.gyro, fault.bias_deg_h, fault.drift_deg_h_h, DEG / HOUR),
            (3, fault.accel, fault.bias_ug, fault.drift_ug_h, MICRO_G),
        ):
            if axis is not None:
                sizes = (step or 0.0) * unit, (drift or 0.0) * unit / HOUR
                rows.append((first + "xyz".index(axis), *fault_span(fault), *sizes, False, False))
    return np.array(rows, FAULT)


def range_faults(faults: Iterable[Fault]) -> Records:
    """The satellite faults and clock jumps among some, as ``FAULT`` records."""
    rows = []
    for fault in faults:
        sizes = fault.bias_m or 0.0, fault.ramp_m_s or 0.0, fault.doppler is not False
        for name in fault.satellite or ():
            rows.append((satellite_number(name), *fault_span(fault), *sizes, False))
        if fault.clock_jump_s is not None:
            jump_m = fault.clock_jump_s * LIGHT_SPEED_M_S
            rows.append((_EVERY_SATELLITE, *fault_span(fault), jump_m, 0.0, False, False))
    return np.array(rows, FAULT)


def sensor_faults(faults: Iterable[Fault], sensor: str) -> Records:
    """Those of the baro, the air data or the magnetometer among some, as ``FAULT`` records."""
    rows = []
    for fault in faults:
        if faulty_sensor(fault) == sensor:
            steps = {
                "baro": [fault.baro_bias_m],
                "air_data": [fault.airspeed_bias_m_s, fault.pitot_blocked],
                "magnetometer": fault.magnet_nt or [],
            }[sensor]
            ramp, span = fault.baro_ramp_m_s or 0.0, fault_span(fault)
            rows += [(k, *span, step or 0.0, ramp, False, False) for k, step in enumerate(steps)]
    return np.array(rows, FAULT)


def faulty_sensor(fault: Fault) -> str | None:
    """The table of the one of those three that a fault is in."""
    for sensor, keys in _SENSOR_KEYS.items():
        if any(getattr(fault, key) is not None for key in keys):
            return sensor
    return None


def channel_sizes(faults: Records, elapsed_s: Floats, channels: int) -> Floats:
    """The summed sizes of some faults on each channel at n times; shape (channels, n)."""
    sizes = np.zeros((channels, len(elapsed_s)))
    for fault in faults:
        sizes[fault["channel"]] += fault_size(fault, elapsed_s)
    return sizes


def spoilt_airspeeds_m_s(
    faults: Records, elapsed_s: Floats, airspeeds_m_s: Floats, before_m_s: float
) -> Floats:
    """With their ``sensor_faults``. A blocked pitot holds its last free reading."""
    bias_m_s, blocked = channel_sizes(faults, elapsed_s, 2)
    last_free = np.maximum.accumulate(np.where(blocked, 0, np.arange(1, len(blocked) + 1)))
    return np.append(before_m_s, airspeeds_m_s + bias_m_s)[last_free]


def is_spoofing(fault: Fault) -> bool:
    return any((fault.spoof_m, fault.spoof_m_s, fault.spoof_m_s2))


def with_injected(faults: Records, injected: Records, now_s: float) -> Records:
    """Fault records joined by some whose times count from now."""
    injected["injected"] = True
    shift_injected(injected, now_s)
    return np.concatenate([faults, injected], dtype=faults.dtype)


def shift_injected(faults: Records, shift_s: float) -> None:
    for field in ("from_s", "to_s"):
        faults[field][faults["injected"]] += shift_s


def fault_span(fault: Fault) -> tuple[float, float]:
    """A fault is present from the first time on, and gone at the second."""
    return fault.from_s, math.inf if fault.to_s is None else fault.to_s


@formula
def is_present(fault: Record, elapsed_s: Any) -> Any:
    return (fault["from_s"] <= elapsed_s) & (elapsed_s < fault["to_s"])


@formula
def fault_size(fault: Record, elapsed_s: Any) -> Any:
    """A fault's size at a time, or at an array of times."""
    return is_present(fault, elapsed_s) * (
        fault["step"] + fault["ramp"] * (elapsed_s - fault["from_s"])
    )


def add_range_faults(observations: Records, elapsed_s: Any, faults: Records) -> None:
    """Lay ``range_faults`` over ``OBSERVATION`` rows in place; one time for all, or one each."""
    for fault in faults:
        hit = is_present(fault, elapsed_s)
        if fault["channel"] != _EVERY_SATELLITE:
            hit = hit & (observations["satellite"] == fault["channel"])
        size_m = hit * fault_size(fault, elapsed_s)
        observations["range_m"] += size_m
        if fault["in_doppler"]:
            observations["rate_m_s"] += hit * fault["ramp"]
            observations["carrier_m"] += size_m * (observations["carrier_m"] != 0)


def check_fault_times(faults: Sequence[Fault], duration_s: float) -> None:
    """Refuse a fault that would begin after the end."""
    for number, fault in enumerate(faults, 1):
        if fault.from_s >= duration_s:
            raise InputError(
                f"fault[{number}].from_s: {fault.from_s:g} s is not before the end at "
                f"{duration_s:g} s: make it earlier"
            )


def check_faulty_sensor(number: int, fault: Fault, missing: Collection[str]) -> None:
    if (sensor := faulty_sensor(fault)) in missing:
        raise InputError(f"fault[{number}]: a fault of the {sensor} needs a [{sensor}]: add one")


def check_spoofed_system(number: int, fault: Fault, satellites: Ints) -> None:
    there = [SYSTEMS[system] for system in np.unique(system_index(satellites))]
    if fault.constellation and fault.constellation not in there:
        raise InputError(
            f"fault[{number}].constellation: there is no {fault.constellation} to be spoofed: "
            f"choose among {', '.join(there)}"
        )
