"""The WGS-84 Earth: shape, rotation and normal gravity.

Like the vector functions, these serve kernels, and Python with arrays of shape (3, n).
"""

from typing import Any

import numpy as np

from gnssins.base.jit import formula
from gnssins.geo.rotations import Quaternion, from_euler
from gnssins.geo.vectors import Vector, dot, norm, scale

SEMI_MAJOR_AXIS_M = 6378137.0
FLATTENING = 1 / 298.257223563
EARTH_RATE_RAD_S = 7.292115e-5
GM_M3_S2 = 3.986004418e14
LIGHT_SPEED_M_S = 299792458.0

ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)

# Zonal harmonics of the level ellipsoid's potential.
_J2 = 1.082629821313e-3
_J4 = -2.370911200536e-6
_J6 = 6.083464988821e-9


@formula
def earth_rate_cross(a_ecef: Vector) -> Vector:
    """The Earth's angular velocity crossed with a vector."""
    return -EARTH_RATE_RAD_S * a_ecef[1], EARTH_RATE_RAD_S * a_ecef[0], 0.0 * a_ecef[2]


@formula
def gravity_ecef(position_ecef_m: Vector) -> Vector:
    """Normal gravity in m/s2: the ellipsoid's attraction and the centrifugal term.

    The gradient of ``GM / r * (1 - sum J_n (a / r)^n P_n(s))`` with ``s = z / r`` has the radial
    part ``J_n P'_(n+1)(s)`` and the polar part ``-J_n P'_n(s)``.
    """
    x, y, z = position_ecef_m
    inverse_square = 1.0 / dot(position_ecef_m, position_ecef_m)
    s2 = z * z * inverse_square
    ratio = SEMI_MAJOR_AXIS_M**2 * inverse_square
    radial = _J6 * ((((3003 / 16) * s2 - 3465 / 16) * s2 + 945 / 16) * s2 - 35 / 16)
    radial = _J4 * (((315 / 8) * s2 - 210 / 8) * s2 + 15 / 8) + ratio * radial
    radial = _J2 * (7.5 * s2 - 1.5) + ratio * radial
    polar = _J6 * (((693 / 8) * s2 - 630 / 8) * s2 + 105 / 8)
    polar = _J4 * (17.5 * s2 - 7.5) + ratio * polar
    polar = _J2 * 3.0 + ratio * polar
    central = GM_M3_S2 * inverse_square * np.sqrt(inverse_square)
    attraction = central * (ratio * radial - 1.0)
    equatorial = attraction + EARTH_RATE_RAD_S**2
    return equatorial * x, equatorial * y, (attraction - central * ratio * polar) * z


@formula
def curvature_radii(latitude_rad: Any) -> tuple[Any, Any]:
    """The meridian and the prime vertical radius, in metres."""
    flatness = 1.0 - ECCENTRICITY_SQUARED * np.sin(latitude_rad) ** 2
    prime_vertical_m = SEMI_MAJOR_AXIS_M / np.sqrt(flatness)
    return prime_vertical_m * (1.0 - ECCENTRICITY_SQUARED) / flatness, prime_vertical_m


@formula
def geodetic_to_ecef(latitude_rad: Any, longitude_rad: Any, height_m: Any) -> Vector:
    prime_vertical_m = curvature_radii(latitude_rad)[1]
    from_axis_m = (prime_vertical_m + height_m) * np.cos(latitude_rad)
    return (
        from_axis_m * np.cos(longitude_rad),
        from_axis_m * np.sin(longitude_rad),
        (prime_vertical_m * (1.0 - ECCENTRICITY_SQUARED) + height_m) * np.sin(latitude_rad),
    )


@formula
def ecef_to_geodetic(position_ecef_m: Vector) -> Vector:
    """Latitude and longitude in radians and height in metres, by two of Bowring's steps."""
    x, y, z = position_ecef_m
    from_axis_m = np.sqrt(x * x + y * y)
    rise, run = z, from_axis_m * (1.0 - FLATTENING) ** 2
    for _ in range(2):
        reduced_rise = (1.0 - FLATTENING) * rise
        length = np.sqrt(reduced_rise * reduced_rise + run * run)
        reach_m = ECCENTRICITY_SQUARED * SEMI_MAJOR_AXIS_M
        rise = z + reach_m / (1.0 - FLATTENING) * (reduced_rise / length) ** 3
        run = from_axis_m - reach_m * (run / length) ** 3
    length = np.sqrt(rise * rise + run * run)
    sine, cosine = rise / length, run / length
    surface_m = SEMI_MAJOR_AXIS_M * np.sqrt(1.0 - ECCENTRICITY_SQUARED * sine * sine)
    return np.arctan2(rise, run), np.arctan2(y, x), from_axis_m * cosine + z * sine - surface_m


@formula
def ned_to_ecef(latitude_rad: Any, longitude_rad: Any) -> Quaternion:
    """The rotation from the local north-east-down frame to ECEF."""
    return from_euler(0.0, -latitude_rad - np.pi / 2, longitude_rad)


@formula
def local_frame(position_ecef_m: Vector) -> Quaternion:
    """North-east-down to ECEF at a position."""
    latitude_rad, longitude_rad, _ = ecef_to_geodetic(position_ecef_m)
    return ned_to_ecef(latitude_rad, longitude_rad)


@formula
def down_ecef(position_ecef_m: Vector) -> Vector:
    """The plumb line. Unlike the ellipsoid's normal it takes no iteration."""
    gravity = gravity_ecef(position_ecef_m)
    return scale(1.0 / norm(gravity), gravity)
