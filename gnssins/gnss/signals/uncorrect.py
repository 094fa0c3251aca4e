"""From simulated observations to what a receiver would log: the corrections run backwards."""

from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.errors import InputError
from gnssins.geo.earth import LIGHT_SPEED_M_S
from gnssins.gnss.orbits.rebroadcast import rebroadcast
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.range import geometric_range, geometric_rate
from gnssins.gnss.satellites import satellite_name, system_index
from gnssins.gnss.signals.atmosphere import (
    TYPICAL_KLOBUCHAR,
    ionosphere_slant,
    ionosphere_zenith_m,
    signal_paths,
    troposphere,
)
from gnssins.gnss.signals.bands import carrier_hz


@dataclass(frozen=True)
class RawSignals:
    """Each row's measurements on its first band, and the ephemerides that go along."""

    range_m: Floats
    doppler_hz: Floats
    carrier_cycles: Floats  # NaN without
    ephemerides: Records


def uncorrect(
    observations: Records, gps_s: Floats, receiver: tuple[Floats, Floats], orbits: Orbits
) -> RawSignals:
    """Put satellite clock, group delay and the atmosphere of ``TYPICAL_KLOBUCHAR`` into ranges.

    A message cannot hold every orbit exactly, so each range also moves by the difference between
    the message's orbit and the true one. All that the simulation put in stays, mistakes included.

    Args:
        observations: n ``OBSERVATION`` rows in order of time.
        gps_s: The true time of reception of each.
        receiver: The antenna's true ECEF position and velocity for each; (n, 3) both.
        orbits: The orbits that were simulated.
    """
    satellites = observations["satellite"]
    _, true_m, true_m_s = _sight(orbits, satellites, gps_s, receiver)
    spans_s = {number: gps_s[satellites == number] for number in np.unique(satellites)}
    told = Orbits(np.concatenate([rebroadcast(orbits, n, t[0], t[-1]) for n, t in spans_s.items()]))
    states, told_m, told_m_s = _sight(told, satellites, gps_s, receiver)

    channels = told.ephemerides["channel"][states["ephemeris"]]
    frequency_hz = carrier_hz(system_index(satellites), 0, channels)
    paths = signal_paths(receiver[0], states["position_ecef_m"], states["velocity_ecef_m_s"])
    delay_m, delay_m_s = troposphere(paths)
    zenith_m = ionosphere_zenith_m(paths, gps_s, TYPICAL_KLOBUCHAR)
    ionosphere_m = zenith_m * ionosphere_slant(paths.elevation_rad, frequency_hz)
    delay_m += ionosphere_m
    delay_m += LIGHT_SPEED_M_S * (states["group_delay_s"] - states["clock_s"])
    delay_m_s -= LIGHT_SPEED_M_S * states["clock_drift"]
    rate_m_s = observations["rate_m_s"] + (told_m_s - true_m_s) + delay_m_s
    carrier_m = np.where(observations["carrier_m"] == 0, np.nan, observations["carrier_m"])
    carrier_m += (told_m - true_m) + delay_m - 2 * ionosphere_m
    return RawSignals(
        observations["range_m"] + (told_m - true_m) + delay_m,
        -rate_m_s * frequency_hz / LIGHT_SPEED_M_S,
        carrier_m * frequency_hz / LIGHT_SPEED_M_S,
        told.ephemerides,
    )


def _sight(
    orbits: Orbits, satellites: Ints, gps_s: Floats, receiver: tuple[Floats, Floats]
) -> tuple[Records, Floats, Floats]:
    """States, ranges and rates, good for differences between orbits that curve alike."""
    states = orbits.states(satellites, gps_s)
    if not states["valid"].all():
        name = satellite_name(satellites[np.argmin(states["valid"])])
        raise InputError(f"the orbits lack {name} while it is in view, so it cannot be exported")
    position_m, velocity_m_s = states["position_ecef_m"], states["velocity_ecef_m_s"]
    flight_s = np.linalg.norm(position_m - receiver[0], axis=1, keepdims=True) / LIGHT_SPEED_M_S
    position_m -= flight_s * velocity_m_s
    range_m, direction = geometric_range(position_m.T, receiver[0].T)
    satellite = position_m.T, velocity_m_s.T
    return states, range_m, geometric_rate(direction, satellite, (receiver[0].T, receiver[1].T))
