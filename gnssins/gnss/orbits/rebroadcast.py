"""Ephemerides that a navigation message can carry, for satellites on any kind of orbit.

Each satellite starts from its true state and then follows the message's own equations of motion.
Its records therefore all describe one orbit, and it does not matter which of them a reader picks.
"""

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.geo.time import gps_to_utc, utc_to_gps
from gnssins.gnss.orbits.ephemeris import (
    BEIDOU,
    BEIDOU_LAG_S,
    GLONASS,
    SYSTEM_EARTH_RATE_RAD_S,
    SYSTEM_GM_M3_S2,
    timeless_ephemerides,
)
from gnssins.gnss.orbits.kepler import (
    GEOSTATIONARY_TILT_RAD,
    is_beidou_geostationary,
    system_week_seconds,
)
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, system_index

_INTERVAL_S = 1800.0
_LEAD_S = 60.0  # readers take a Galileo record only after its time
_ACCURACY_M = 2.0


def rebroadcast(orbits: Orbits, satellite: int, first_gps_s: float, last_gps_s: float) -> Records:
    """A satellite's records, every half hour, for a span at whose start it is valid."""
    state = orbits.states([satellite], [first_gps_s])
    source = orbits.ephemerides[state["ephemeris"][0]]
    seed = _describe(satellite, np.array([first_gps_s]), state)
    times_s = _reference_times_s(satellite, first_gps_s - _LEAD_S, last_gps_s)
    records = _describe(
        satellite, times_s, Orbits(seed).states(np.full(len(times_s), satellite), times_s)
    )
    records["clock"][:, 0] = state["clock_s"] + state["clock_drift"] * (times_s - first_gps_s)
    records["clock"][:, 1] = state["clock_drift"]
    records["group_delay_s"][:, 0] = state["group_delay_s"]
    records["accuracy_m"] = _ACCURACY_M
    # Slots on opposite sides of a GLONASS plane share a channel.
    plane, slot = divmod(satellite % NUMBERS_PER_SYSTEM - 1, 8)
    records["channel"] = source["channel"] if source["broadcast"] else 4 * plane + slot % 4 - 7
    return records


def _reference_times_s(satellite: int, first_gps_s: float, last_gps_s: float) -> Floats:
    """On the half hours of the system's own time; for GLONASS a quarter past and to, in UTC."""

    def half_hours_s(first_s: float, last_s: float, offset_s: float) -> Floats:
        start_s = first_s - (first_s - offset_s) % _INTERVAL_S
        return np.arange(round(start_s), last_s + _INTERVAL_S / 2, _INTERVAL_S)

    system = system_index(satellite)
    if system == GLONASS:
        return utc_to_gps(half_hours_s(gps_to_utc(first_gps_s), gps_to_utc(last_gps_s), 900.0))
    return half_hours_s(first_gps_s, last_gps_s, BEIDOU_LAG_S * (system == BEIDOU))


def _describe(satellite: int, gps_s: Floats, states: Records) -> Records:
    """Records that give exactly these positions and velocities at these times."""
    records = timeless_ephemerides(len(gps_s))
    records["satellite"], records["broadcast"] = satellite, True
    records["reference_gps_s"] = records["clock_reference_gps_s"] = gps_s
    position_m, velocity_m_s = states["position_ecef_m"], states["velocity_ecef_m_s"]
    system = system_index(satellite)
    if system == GLONASS:
        records["position_ecef_m"], records["velocity_ecef_m_s"] = position_m, velocity_m_s
        return records

    earth_rate_rad_s = SYSTEM_EARTH_RATE_RAD_S[system]
    velocity_m_s = velocity_m_s + np.cross([0.0, 0.0, earth_rate_rad_s], position_m)
    if is_beidou_geostationary(satellite):
        cosine, sine = np.cos(GEOSTATIONARY_TILT_RAD), np.sin(GEOSTATIONARY_TILT_RAD)
        untilt = np.array([(1.0, 0.0, 0.0), (0.0, cosine, -sine), (0.0, sine, cosine)])
        position_m, velocity_m_s = position_m @ untilt, velocity_m_s @ untilt
    _fill_elements(records, position_m, velocity_m_s, SYSTEM_GM_M3_S2[system])
    records["node_rad"] += earth_rate_rad_s * system_week_seconds(satellite, gps_s)
    for name in ("node_rad", "perigee_rad"):
        records[name] = (records[name] + np.pi) % (2 * np.pi) - np.pi
    return records


def _fill_elements(records: Records, position_m: Floats, velocity_m_s: Floats, gm: float) -> None:
    """The osculating elements of inertial states. On a circle any perigee serves."""
    radius_m = np.linalg.norm(position_m, axis=1)
    axis_m = 1.0 / (2.0 / radius_m - np.vecdot(velocity_m_s, velocity_m_s) / gm)
    e_cosine = 1.0 - radius_m / axis_m
    e_sine = np.vecdot(position_m, velocity_m_s) / np.sqrt(gm * axis_m)
    eccentricity, anomaly_rad = np.hypot(e_cosine, e_sine), np.arctan2(e_sine, e_cosine)
    true_anomaly_rad = np.arctan2(
        np.sqrt(1.0 - eccentricity**2) * np.sin(anomaly_rad), np.cos(anomaly_rad) - eccentricity
    )
    pole = np.cross(position_m, velocity_m_s)
    pole /= np.linalg.norm(pole, axis=1, keepdims=True)
    node_rad = np.arctan2(pole[:, 0], -pole[:, 1])
    to_node = np.column_stack([np.cos(node_rad), np.sin(node_rad), np.zeros(len(pole))])
    latitude_rad = np.arctan2(
        np.vecdot(position_m, np.cross(pole, to_node)), np.vecdot(position_m, to_node)
    )
    records["root_axis"], records["eccentricity"] = np.sqrt(axis_m), eccentricity
    records["inclination_rad"] = np.arctan2(np.hypot(pole[:, 0], pole[:, 1]), pole[:, 2])
    records["node_rad"], records["perigee_rad"] = node_rad, latitude_rad - true_anomaly_rad
    records["mean_anomaly_rad"] = anomaly_rad - e_sine
