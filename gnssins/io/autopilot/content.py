"""What a log of either autopilot holds, in common units, before it is checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError

Message = Mapping[str, Any]  # an array for each field, with a value for each time it was logged


def no_rows(quantities: int) -> Floats:
    return np.empty((quantities, 0))


@dataclass
class Content:
    """Each array has a column for each message, and its first row is seconds since boot.

    Attributes:
        imus: By number from 1: rates, specific forces, and whether a gyro and whether an
            accelerometer clipped; (9, n).
        fixes: The ``FIX_COLUMNS``, and the receiver's own time in UTC calendar seconds; (11, n).
        pressure: In Pa; (2, n).
        airspeed: Indicated; (2, n).
        magnetometer: In nT; (4, n).
        place: The autopilot's own latitude, longitude and height, on the fixes' datum; (4, n).
        offset: Where it logs no place: north, east and down of an origin that is not told; (4, n).
        velocity: Its own, north, east and down; (4, n).
        attitude: Its own, as the quaternion from the IMU's axes to north-east-down; (5, n).
        imu_at_m: Each IMU's place on the vehicle, from the point whose motion the autopilot gives.
        antenna_at_m: Likewise.
        faster_imu: How to have the autopilot log its IMU more often.
    """

    autopilot: str
    is_fixed_wing: bool | None
    imus: dict[int, Floats]
    primary_imu: int
    fixes: Floats
    pressure: Floats
    airspeed: Floats
    magnetometer: Floats
    place: Floats
    velocity: Floats
    attitude: Floats
    imu_at_m: dict[int, Floats]
    antenna_at_m: Floats
    faster_imu: str
    warnings: list[str]
    offset: Floats = field(default_factory=lambda: no_rows(4))


def first_field(message: Message, *names: str, default: float = np.nan) -> Floats:
    """The first of some fields that this version of a message has."""
    for name in names:
        if name in message:
            return np.asarray(message[name], float)
    return np.full(len(next(iter(message.values()), ())), default)


def place_on_vehicle(parameters: Mapping[str, float], *prefixes: str) -> Floats:
    """The parameters that end in X, Y and Z, under whichever prefix this version uses."""
    places_m = np.array([[parameters.get(one + axis, 0.0) for axis in "XYZ"] for one in prefixes])
    place_m = places_m[places_m.any(axis=1).argmax()].astype(float)
    return place_m if (np.abs(place_m) < 100).all() else np.zeros(3)


def usual_separation_m(ellipsoid_m: Floats, sea_level_m: Floats) -> float:
    """The geoid's height, from fixes that may tell both heights; 0 if they do not."""
    separation_m = ellipsoid_m - sea_level_m
    told = (np.abs(separation_m) < 120) & (ellipsoid_m != 0)
    return float(np.median(separation_m[told])) if told.any() else 0.0


def library(name: str, source: object) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"{source}: reading it needs {name.partition('.')[0]}: pip install '.[logs]' in a clone"
        ) from None
