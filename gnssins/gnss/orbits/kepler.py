"""Position, velocity and clock from Keplerian elements: IS-GPS-200 table 20-IV.

Galileo, QZSS and BeiDou use the same equations with their own constants.
"""

import math
from typing import Any

import numpy as np

from gnssins.base.arrays import Record
from gnssins.base.jit import formula
from gnssins.geo.earth import LIGHT_SPEED_M_S
from gnssins.geo.time import WEEK_S
from gnssins.gnss.orbits.ephemeris import (
    BEIDOU,
    BEIDOU_LAG_S,
    SYSTEM_EARTH_RATE_RAD_S,
    SYSTEM_GM_M3_S2,
)
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, system_index

# BeiDou describes its geostationary orbits in a tilted frame, where they have a node.
GEOSTATIONARY_TILT_RAD = math.radians(5.0)


@formula
def is_beidou_geostationary(satellite: int) -> bool:
    prn = satellite - BEIDOU * NUMBERS_PER_SYSTEM
    return 1 <= prn <= 5 or 59 <= prn <= 63


@formula
def system_week_seconds(satellite: Any, gps_s: Any) -> Any:
    """Seconds into the week of a satellite's own system."""
    return (gps_s - BEIDOU_LAG_S * (system_index(satellite) == BEIDOU)) % WEEK_S


@formula
def _eccentric_anomaly(mean_anomaly_rad: float, eccentricity: float) -> float:
    """Kepler's equation by Newton's method."""
    anomaly_rad = mean_anomaly_rad
    for _ in range(20):
        error_rad = anomaly_rad - eccentricity * math.sin(anomaly_rad) - mean_anomaly_rad
        if abs(error_rad) < 1e-14:
            break
        anomaly_rad -= error_rad / (1.0 - eccentricity * math.cos(anomaly_rad))
    return anomaly_rad


@formula
def _harmonic(amplitudes: Any, latitude_rad: float, rate_rad_s: float) -> tuple[float, float]:
    """A correction at twice the argument of latitude, and its rate."""
    cosine, sine = math.cos(2.0 * latitude_rad), math.sin(2.0 * latitude_rad)
    value = amplitudes[0] * cosine + amplitudes[1] * sine
    return value, 2.0 * rate_rad_s * (amplitudes[1] * cosine - amplitudes[0] * sine)


@formula
def _turn(state: Record, first: Any, second: Any, angle_rad: float, rate_rad_s: float) -> None:
    """Turn a position and its velocity from one axis towards another, by a changing angle."""
    position, velocity = state.position_ecef_m, state.velocity_ecef_m_s
    cosine, sine = math.cos(angle_rad), math.sin(angle_rad)
    a = cosine * position[first] - sine * position[second]
    b = sine * position[first] + cosine * position[second]
    a_rate = cosine * velocity[first] - sine * velocity[second] - rate_rad_s * b
    b_rate = sine * velocity[first] + cosine * velocity[second] + rate_rad_s * a
    position[first], position[second] = a, b
    velocity[first], velocity[second] = a_rate, b_rate


@formula
def kepler_state(orbit: Record, gps_s: float, state: Record) -> None:
    """Fill a zeroed state with position and velocity, and add relativity to its clock."""
    x, y, z = np.int64(0), np.int64(1), np.int64(2)  # literals would compile _turn for each pair
    system = system_index(orbit.satellite)
    root_gm = math.sqrt(SYSTEM_GM_M3_S2[system])
    age_s = gps_s - orbit.reference_gps_s
    axis_m, eccentricity = orbit.root_axis * orbit.root_axis, orbit.eccentricity
    motion_rad_s = root_gm / (axis_m * orbit.root_axis) + orbit.motion_offset_rad_s
    mean_anomaly_rad = (orbit.mean_anomaly_rad + motion_rad_s * age_s) % (2.0 * math.pi)
    anomaly_rad = _eccentric_anomaly(mean_anomaly_rad, eccentricity)
    cosine, sine = math.cos(anomaly_rad), math.sin(anomaly_rad)
    closeness = 1.0 - eccentricity * cosine
    anomaly_rate = motion_rad_s / closeness

    relativity_s = -2.0 * root_gm / LIGHT_SPEED_M_S**2 * eccentricity * orbit.root_axis
    state.clock_s += relativity_s * sine
    state.clock_drift += relativity_s * cosine * anomaly_rate

    roundness = math.sqrt(1.0 - eccentricity * eccentricity)
    latitude_rad = math.atan2(roundness * sine, cosine - eccentricity) + orbit.perigee_rad
    latitude_rate = roundness * anomaly_rate / closeness
    rise = _harmonic(orbit.radius_harmonic_m, latitude_rad, latitude_rate)
    lead = _harmonic(orbit.latitude_harmonic_rad, latitude_rad, latitude_rate)
    lean = _harmonic(orbit.inclination_harmonic_rad, latitude_rad, latitude_rate)

    state.position_ecef_m[x] = axis_m * closeness + rise[0]
    state.velocity_ecef_m_s[x] = axis_m * eccentricity * sine * anomaly_rate + rise[1]
    _turn(state, x, y, latitude_rad + lead[0], latitude_rate + lead[1])
    inclination_rad = orbit.inclination_rad + orbit.inclination_rate_rad_s * age_s + lean[0]
    _turn(state, y, z, inclination_rad, orbit.inclination_rate_rad_s + lean[1])

    earth_rate = SYSTEM_EARTH_RATE_RAD_S[system]
    week_s = system_week_seconds(orbit.satellite, orbit.reference_gps_s)
    node_rad = orbit.node_rad + orbit.node_rate_rad_s * age_s - earth_rate * week_s
    _turn(state, x, y, node_rad, orbit.node_rate_rad_s)
    if orbit.broadcast and is_beidou_geostationary(orbit.satellite):
        _turn(state, y, z, GEOSTATIONARY_TILT_RAD, 0.0)
    _turn(state, x, y, -earth_rate * age_s, -earth_rate)
