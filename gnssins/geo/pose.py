"""A vehicle's state as users see it, and as the kernels hold it."""

import math
import operator
from dataclasses import dataclass, fields
from typing import Any

from gnssins.base.errors import MeasurementError
from gnssins.base.jit import formula
from gnssins.base.units import DEG
from gnssins.geo.earth import ecef_to_geodetic, geodetic_to_ecef, ned_to_ecef
from gnssins.geo.rotations import Quaternion, from_euler, inverse, multiply, rotate, to_euler
from gnssins.geo.vectors import Vector

# Position in m, velocity in m/s, and body to ECEF.
EcefState = tuple[Vector, Vector, Quaternion]

LOWEST_HEIGHT_M = -2e4  # of a trajectory
_LOWEST_POSE_M = -1e6  # an estimate may be far underground
GREATEST_HEIGHT_M = 2e6
GREATEST_SPEED_M_S = 2e4


@dataclass(frozen=True, slots=True)
class Pose:
    """Where a vehicle is, how it moves and how it points.

    Latitude, longitude and height refer to the WGS-84 ellipsoid, velocity to the Earth. Body axes
    are forward, right, down; heading is true.
    """

    time_s: float
    latitude_deg: float
    longitude_deg: float
    height_m: float
    north_m_s: float = 0.0
    east_m_s: float = 0.0
    down_m_s: float = 0.0
    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    heading_deg: float = 0.0


POSE_FIELDS = tuple(field.name for field in fields(Pose))
_VALUES = operator.attrgetter(*POSE_FIELDS)


def pose_values(pose: Pose) -> tuple[float, ...]:
    """A pose's ten numbers in the order of ``POSE_FIELDS``, checked."""
    try:
        values = tuple(map(float, _VALUES(pose)))
    except (AttributeError, TypeError, ValueError) as error:
        raise MeasurementError(f"pose: give a gnssins.Pose of numbers: {error}") from None
    if not math.isfinite(sum(values)):
        bad = [name for name, v in zip(POSE_FIELDS, values, strict=True) if not math.isfinite(v)]
        raise MeasurementError(f"pose: {', '.join(bad)} must be finite")
    if abs(values[1]) > 90:
        raise MeasurementError(f"pose: latitude_deg is {values[1]:g}, outside -90 to 90")
    if not _LOWEST_POSE_M <= values[3] <= GREATEST_HEIGHT_M:
        raise MeasurementError(
            f"pose: height_m is {values[3]:g}, outside {_LOWEST_POSE_M:g} to {GREATEST_HEIGHT_M:g}"
        )
    if math.hypot(values[4], values[5], values[6]) > GREATEST_SPEED_M_S:
        raise MeasurementError(f"pose: the speed is above {GREATEST_SPEED_M_S:g} m/s")
    return values


@formula
def pose_to_ecef(values: Any) -> EcefState:
    """The ECEF state of a pose's ten numbers, or of an array of shape (10, n)."""
    latitude_rad, longitude_rad = values[1] * DEG, values[2] * DEG
    frame = ned_to_ecef(latitude_rad, longitude_rad)
    return (
        geodetic_to_ecef(latitude_rad, longitude_rad, values[3]),
        rotate(frame, (values[4], values[5], values[6])),
        multiply(frame, from_euler(values[7] * DEG, values[8] * DEG, values[9] * DEG)),
    )


@formula
def ecef_to_pose(time_s: Any, state: EcefState) -> tuple[Any, ...]:
    """The inverse of ``pose_to_ecef``."""
    position_ecef_m, velocity_ecef_m_s, body_to_ecef = state
    latitude, longitude, height_m = ecef_to_geodetic(position_ecef_m)
    ecef_to_ned = inverse(ned_to_ecef(latitude, longitude))
    north, east, down = rotate(ecef_to_ned, velocity_ecef_m_s)
    roll, pitch, heading = to_euler(multiply(ecef_to_ned, body_to_ecef))
    place = (time_s, latitude / DEG, longitude / DEG, height_m)
    return (*place, north, east, down, roll / DEG, pitch / DEG, heading / DEG)
