"""The geometric range to a satellite and its rate, on the rotating Earth."""

from typing import Any

from gnssins.base.jit import formula
from gnssins.geo.earth import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from gnssins.geo.vectors import Vector, dot, norm, scale, subtract


@formula
def sagnac_term(satellite: Vector, receiver: Vector) -> Any:
    """What the Earth's turn during the signal's flight adds to the range; bilinear."""
    swept = satellite[0] * receiver[1] - satellite[1] * receiver[0]
    return EARTH_RATE_RAD_S / LIGHT_SPEED_M_S * swept


@formula
def geometric_range(satellite_ecef_m: Vector, receiver_ecef_m: Vector) -> tuple[Any, Vector]:
    """The range in metres and the unit vector from the receiver to the satellite.

    The satellite's position is that at transmission, in the ECEF axes of that instant.
    """
    sight_m = subtract(satellite_ecef_m, receiver_ecef_m)
    distance_m = norm(sight_m)
    range_m = distance_m + sagnac_term(satellite_ecef_m, receiver_ecef_m)
    return range_m, scale(1.0 / distance_m, sight_m)


@formula
def geometric_rate(
    direction_ecef: Vector, satellite: tuple[Vector, Vector], receiver: tuple[Vector, Vector]
) -> Any:
    """The rate of ``geometric_range`` in m/s; each party is its ECEF position and velocity."""
    rate_m_s = dot(direction_ecef, subtract(satellite[1], receiver[1]))
    rate_m_s += sagnac_term(satellite[1], receiver[0]) + sagnac_term(satellite[0], receiver[1])
    # The time of transmission runs slower than that of reception while the range grows.
    return rate_m_s / (1.0 + dot(direction_ecef, satellite[1]) / LIGHT_SPEED_M_S)


@formula
def rate_gradient(direction_ecef: Vector, relative_velocity_m_s: Vector, range_m: float) -> Vector:
    """The change of the rate with the receiver's position, which turns the line of sight."""
    along_m_s = dot(direction_ecef, relative_velocity_m_s)
    return scale(1.0 / range_m, subtract(scale(along_m_s, direction_ecef), relative_velocity_m_s))
