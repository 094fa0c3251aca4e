"""Reading FlightGear's ``net_fdm`` packet."""

import math
import struct
from dataclasses import replace
from typing import NamedTuple

from gnssins.base.errors import MeasurementError
from gnssins.base.units import FOOT
from gnssins.geo.pose import Pose, pose_to_ecef, pose_values
from gnssins.geo.vectors import Vector

# Version 25 adds to the tanks, which come after all that is read here.
SIZES_BYTES = {24: 408, 25: 552}
# Version; longitude, latitude, altitude; roll, pitch, heading; their rates; north, east, down.
_HEAD = struct.Struct(">I 4x 3d 4x 3f 8x 3f 8x 3f")


class State(NamedTuple):
    """What a packet says. The time of its pose is 0."""

    pose: Pose
    position_ecef_m: Vector
    velocity_ecef_m_s: Vector
    euler_rad: Vector
    euler_rate_rad_s: Vector

    def at(self, time_s: float) -> Pose:
        return replace(self.pose, time_s=time_s)


def read_packet(packet: bytes, geoid_height_m: float = 0.0) -> State:
    """Its height is above sea level, which lies ``geoid_height_m`` above the ellipsoid."""
    version = int.from_bytes(packet[:4], "big")
    if SIZES_BYTES.get(version) != len(packet):
        known = " or ".join(f"{known} with {size}" for known, size in SIZES_BYTES.items())
        raise MeasurementError(
            f"a packet of version {version} with {len(packet)} bytes is no native FDM packet: "
            f"those are version {known}, in network byte order"
        )
    _, longitude_rad, latitude_rad, altitude_m, *rest = _HEAD.unpack_from(packet)
    euler_rad, rate_rad_s, velocity_ft_s = rest[:3], rest[3:6], rest[6:]
    pose = Pose(
        0.0,
        math.degrees(latitude_rad),
        math.degrees(longitude_rad),
        altitude_m + geoid_height_m,
        *(part * FOOT for part in velocity_ft_s),
        *map(math.degrees, euler_rad),
    )
    position_m, velocity_m_s, _ = pose_to_ecef(pose_values(pose))
    if not math.isfinite(sum(rate_rad_s)):  # at a pitch of 90 degrees
        rate_rad_s = [0.0] * 3
    return State(pose, position_m, velocity_m_s, tuple(euler_rad), tuple(rate_rad_s))
