"""Delays in the ionosphere and the troposphere, for n signals at once."""

from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.units import DEG
from gnssins.geo.earth import LIGHT_SPEED_M_S, ecef_to_geodetic, ned_to_ecef
from gnssins.geo.rotations import inverse, rotate
from gnssins.gnss.signals.bands import L1_HZ

# Where none were broadcast: an afternoon peak of 4.5 m, as between solar minimum and maximum.
TYPICAL_KLOBUCHAR = np.array([1e-8, 0.0, 0.0, 0.0, 1e5, 0.0, 0.0, 0.0])

_HUMIDITY = 0.7
_FLAT_ABOVE_RAD = 10 * DEG


@dataclass(frozen=True)
class SignalPaths:
    """Where n signals arrive and from where; every field has shape (n,)."""

    latitude_rad: Floats
    longitude_rad: Floats
    height_m: Floats
    azimuth_rad: Floats
    elevation_rad: Floats
    elevation_rate_rad_s: Floats  # from the satellite's motion


def signal_paths(
    receiver_ecef_m: Floats, satellite_ecef_m: Floats, satellite_ecef_m_s: Floats
) -> SignalPaths:
    """The paths from satellites to receivers; every argument has shape (n, 3)."""
    latitude_rad, longitude_rad, height_m = ecef_to_geodetic(receiver_ecef_m.T)
    ecef_to_ned = inverse(ned_to_ecef(latitude_rad, longitude_rad))

    def look(sight_ecef_m: Floats) -> tuple[Floats, Floats]:
        north_m, east_m, down_m = rotate(ecef_to_ned, sight_ecef_m.T)
        return np.arctan2(east_m, north_m), np.arctan2(-down_m, np.hypot(north_m, east_m))

    azimuth_rad, elevation_rad = look(satellite_ecef_m - receiver_ecef_m)
    rise_rad = look(satellite_ecef_m + satellite_ecef_m_s - receiver_ecef_m)[1] - elevation_rad
    return SignalPaths(latitude_rad, longitude_rad, height_m, azimuth_rad, elevation_rad, rise_rad)


def ionosphere_slant(elevation_rad: Floats, carrier_hz: Floats) -> Floats:
    """A signal's ionospheric delay over that of L1 from the zenith."""
    obliquity = 1.0 + 16.0 * (0.53 - np.maximum(elevation_rad, 0.0) / np.pi) ** 3
    return obliquity * (L1_HZ / carrier_hz) ** 2


def ionosphere_zenith_m(paths: SignalPaths, gps_s: Floats, klobuchar: Floats) -> Floats:
    """L1's vertical delay where each path pierces the layer: IS-GPS-200 figure 20-4.

    The model's angles are in semicircles.
    """
    arc = 0.0137 / (np.maximum(paths.elevation_rad, 0.0) / np.pi + 0.11) - 0.022
    latitude = np.clip(paths.latitude_rad / np.pi + arc * np.cos(paths.azimuth_rad), -0.416, 0.416)
    eastward = arc * np.sin(paths.azimuth_rad) / np.cos(np.pi * latitude)
    longitude = paths.longitude_rad / np.pi + eastward
    magnetic_latitude = latitude + 0.064 * np.cos(np.pi * (longitude - 1.617))
    local_s = (43200.0 * longitude + gps_s) % 86400.0
    amplitude_s = np.maximum(np.polyval(klobuchar[3::-1], magnetic_latitude), 0.0)
    period_s = np.maximum(np.polyval(klobuchar[:3:-1], magnetic_latitude), 72000.0)
    phase_rad = 2.0 * np.pi * (local_s - 50400.0) / period_s
    daylight = np.where(np.abs(phase_rad) < 1.57, 1.0 - phase_rad**2 / 2 + phase_rad**4 / 24, 0.0)
    return LIGHT_SPEED_M_S * (5e-9 + amplitude_s * daylight)


def troposphere(paths: SignalPaths) -> tuple[Floats, Floats]:
    """The delay in metres and its rate: Saastamoinen's model in a standard atmosphere."""
    height_m = np.clip(paths.height_m, -500.0, 44_000.0)
    pressure_hpa = 1013.25 * (1.0 - 2.2557e-5 * height_m) ** 5.2568
    kelvin = np.maximum(288.15 - 6.5e-3 * height_m, 216.65)
    vapour_hpa = _HUMIDITY * 6.108 * np.exp((17.15 * kelvin - 4684.0) / (kelvin - 38.45))
    gravity = 1.0 - 0.00266 * np.cos(2.0 * paths.latitude_rad) - 2.8e-7 * height_m
    zenith_m = 0.0022768 * pressure_hpa / gravity + 0.002277 * (1255.0 / kelvin + 0.05) * vapour_hpa
    delay_m = zenith_m * troposphere_slant(paths.elevation_rad)
    a_second_on_m = zenith_m * troposphere_slant(paths.elevation_rad + paths.elevation_rate_rad_s)
    return delay_m, a_second_on_m - delay_m


def troposphere_slant(elevation_rad: Floats) -> Floats:
    """The delay over that from the zenith.

    Down to 10 degrees it is the cosecant, which single-point programs share, so that they can
    solve an export. The cosecant grows without bound, so Black and Eisner's function carries on.
    """

    def curved(angle_rad: Floats | float) -> Floats:
        return 1.001 / np.sqrt(0.002001 + np.sin(angle_rad) ** 2)

    below = curved(np.clip(elevation_rad, 0.0, _FLAT_ABOVE_RAD)) - curved(_FLAT_ABOVE_RAD)
    return 1.0 / np.sin(np.maximum(elevation_rad, _FLAT_ABOVE_RAD)) + below
