"""The constellations as designed: circular orbits that hold at any date."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import InputError
from gnssins.base.units import DEG
from gnssins.geo.earth import SEMI_MAJOR_AXIS_M
from gnssins.geo.time import WEEK_S, gps_seconds
from gnssins.gnss.orbits.ephemeris import SYSTEM_EARTH_RATE_RAD_S, timeless_ephemerides
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, SYSTEMS, System

# The 24 slots of the GPS SPS performance standard of 2001, planes A to F.
_EPOCH_GPS_S = gps_seconds(datetime(1993, 7, 1))
_GREENWICH_ANGLE_DEG = 15 * (18 + 36 / 60 + 14.4 / 3600)
_GPS_NODES_DEG = np.repeat(272.847 + 60 * np.arange(6), 4)
_GPS_LATITUDES_DEG = np.ravel(
    [
        (268.126, 161.786, 11.676, 41.806),
        (80.956, 173.336, 309.976, 204.376),
        (111.876, 11.796, 339.666, 241.556),
        (135.226, 265.446, 35.156, 167.356),
        (197.046, 302.596, 66.066, 333.686),
        (238.886, 345.226, 105.206, 135.346),
    ]
)

# Walker 24/3/1: three planes of eight, each plane 15 degrees ahead of the one before.
_PLANE, _SLOT = np.divmod(np.arange(24.0), 8)
_WALKER = 120 * _PLANE, 45 * _SLOT + 15 * _PLANE

# Radius, inclination, right ascensions and arguments of latitude.
_DESIGNS: dict[System, tuple[float, float, Floats, Floats]] = {
    "gps": (26_559.7e3, 55.0, _GPS_NODES_DEG, _GPS_LATITUDES_DEG),
    "glonass": (SEMI_MAJOR_AXIS_M + 19_100e3, 64.8, *_WALKER),
    "galileo": (29_599.8e3, 56.0, *_WALKER),
}


def nominal_orbits(systems: Iterable[System]) -> Orbits:
    """24 satellites with perfect clocks for each of ``gps``, ``glonass`` and ``galileo``."""
    return Orbits(np.concatenate([timeless_ephemerides(0), *map(_constellation, systems)]))


def _constellation(system: System) -> Records:
    if system not in _DESIGNS:
        raise InputError(
            f"there is no nominal {system} constellation: choose among {', '.join(_DESIGNS)}, "
            "or give an almanac or a navigation file"
        )
    radius_m, inclination_deg, nodes_deg, latitudes_deg = _DESIGNS[system]
    index = SYSTEMS.index(system)
    turn_in_week_rad = SYSTEM_EARTH_RATE_RAD_S[index] * (_EPOCH_GPS_S % WEEK_S)
    orbits = timeless_ephemerides(len(nodes_deg))
    orbits["satellite"] = index * NUMBERS_PER_SYSTEM + 1 + np.arange(len(orbits))
    orbits["reference_gps_s"] = orbits["clock_reference_gps_s"] = _EPOCH_GPS_S
    orbits["root_axis"] = np.sqrt(radius_m)
    orbits["inclination_rad"] = inclination_deg * DEG
    orbits["node_rad"] = (nodes_deg - _GREENWICH_ANGLE_DEG) * DEG + turn_in_week_rad
    orbits["mean_anomaly_rad"] = latitudes_deg * DEG
    return orbits
