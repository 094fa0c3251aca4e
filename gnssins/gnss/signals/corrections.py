"""From a receiver's raw measurements to the observations that a navigator takes."""

from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints, Records
from gnssins.geo.earth import LIGHT_SPEED_M_S
from gnssins.gnss.epoch import OBSERVATION
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.satellites import system_index
from gnssins.gnss.signals.atmosphere import (
    ionosphere_slant,
    ionosphere_zenith_m,
    signal_paths,
    troposphere,
)
from gnssins.gnss.signals.bands import BAND_COUNT, carrier_hz, first_filled
from gnssins.gnss.signals.weights import correlated_scale, noise_scale, tracking_scale


def transmission_states(measurements: Records, clock_gps_s: Floats, orbits: Orbits) -> Records:
    """The ``SATELLITE_STATE`` when each ``MEASUREMENT`` was sent. Only broadcast orbits are valid.

    ``clock_gps_s`` is each one's time by the receiver's clock. That clock's error is in the
    pseudorange too, and cancels.
    """
    range_m = measurements["range_m"][first_filled(measurements["range_m"])]
    states = orbits.states(measurements["satellite"], clock_gps_s - range_m / LIGHT_SPEED_M_S)
    # That was the time by the satellite's clock, which is off by milliseconds at most.
    states["position_ecef_m"] -= states["clock_s"][:, None] * states["velocity_ecef_m_s"]
    states["valid"] &= orbits.ephemerides["broadcast"][states["ephemeris"]]
    return states


@dataclass(frozen=True)
class Corrected:
    """The result of ``Signals.corrected``, row for row.

    Attributes:
        observations: ``OBSERVATION`` rows.
        elevation_rad: Their elevations.
        usable: False for a code on a band whose delay in the receiver is unknown.
        band_delays_m: Those delays, by system and band.
    """

    observations: Records
    elevation_rad: Floats
    usable: Bools
    band_delays_m: Floats


class Signals:
    """``MEASUREMENT`` rows and their valid states, with all that needs no receiver position."""

    def __init__(self, measurements: Records, states: Records, orbits: Orbits) -> None:
        self._satellites, self._states = measurements["satellite"], states
        self._systems = system_index(self._satellites)
        ephemerides, rows = orbits.ephemerides, states["ephemeris"]
        self._accuracy_m = ephemerides["accuracy_m"][rows]
        channels = ephemerides["channel"][rows]
        self._carrier_hz = np.column_stack(
            [carrier_hz(self._systems, band, channels) for band in range(BAND_COUNT)]
        )
        clock_s = states["clock_s"][:, None] - ephemerides["group_delay_s"][rows]
        self._range_m = measurements["range_m"] + LIGHT_SPEED_M_S * clock_s
        self._chosen = first_filled(self._range_m)
        self._cn0_db_hz = measurements["cn0_db_hz"][self._chosen]
        approach = measurements["doppler_hz"] / self._carrier_hz
        approach = approach[first_filled(approach)]
        self._rate_m_s = LIGHT_SPEED_M_S * (states["clock_drift"] - approach)
        self._carried = np.arange(len(states)), measurements["carrier_band"]
        periods_s = measurements["carrier_cycles"] / self._carrier_hz[self._carried]
        self._carrier_m = LIGHT_SPEED_M_S * (periods_s + states["clock_s"])
        self._lock_lost = measurements["lock"] & 1
        # A carrier goes on only with the same orbit, band and doubt of half a cycle.
        self.arcs: Ints = (rows * BAND_COUNT + self._carried[1]) * 4 + (measurements["lock"] & 2)

    def uncorrected(self) -> Records:
        """``OBSERVATION`` rows of equal weight with the atmosphere still in them."""
        observations = np.zeros(len(self._satellites), OBSERVATION)
        observations["satellite"] = self._satellites
        for name in ("position_ecef_m", "velocity_ecef_m_s"):
            observations[name] = self._states[name]
        observations["range_m"] = self._range_m[self._chosen]
        observations["rate_m_s"] = self._rate_m_s
        for name in ("noise_scale", "correlated_scale", "rate_scale"):
            observations[name] = 1.0
        return observations

    def corrected(
        self, receiver_ecef_m: Floats, gps_s: Floats, klobuchar: Floats, band_delays_m: Floats
    ) -> Corrected:
        """Take out the atmosphere and weigh, given each row's rough position and time.

        Where the bands' delays are NaN, they are those that these rows show.
        """
        observations = self.uncorrected()
        paths = signal_paths(
            receiver_ecef_m, observations["position_ecef_m"], observations["velocity_ecef_m_s"]
        )
        slant = ionosphere_slant(paths.elevation_rad[:, None], self._carrier_hz)
        ionosphere_m = slant * ionosphere_zenith_m(paths, gps_s, klobuchar)[:, None]
        range_m = self._range_m - ionosphere_m
        if np.isnan(band_delays_m[self._systems, self._chosen[1]]).any():
            band_delays_m = self._with_band_delays_m(range_m, band_delays_m)
        range_m = range_m[self._chosen] - band_delays_m[self._systems, self._chosen[1]]
        delay_m, delay_rate_m_s = troposphere(paths)
        observations["range_m"] = range_m - delay_m
        observations["rate_m_s"] -= delay_rate_m_s
        carrier_m = self._carrier_m + ionosphere_m[self._carried] - delay_m
        observations["carrier_m"] = np.nan_to_num(carrier_m)
        observations["lock_lost"] = self._lock_lost
        self._weigh(observations, paths.elevation_rad, ionosphere_m[self._chosen])
        return Corrected(observations, paths.elevation_rad, ~np.isnan(range_m), band_delays_m)

    def _with_band_delays_m(self, range_m: Floats, known_m: Floats) -> Floats:
        """How much longer the receiver measures on each band than on the system's main one.

        It reaches 100 m in a phone. The satellites that have both bands show it; NaN without any.
        """
        delays_m = known_m.copy()
        for system in np.unique(self._systems):
            own = self._systems == system
            own_m = range_m[own]
            # The first band that is common. Each row has a code, so one band always is.
            main = np.argmax(np.sum(~np.isnan(own_m), axis=0) >= np.sum(own) / BAND_COUNT)
            for band in np.flatnonzero(np.isnan(known_m[system])):
                longer_m = own_m[:, band] - own_m[:, main] + np.nan_to_num(known_m[system, main])
                if not np.isnan(longer_m).all():
                    delays_m[system, band] = np.nanmedian(longer_m)
        return delays_m

    def _weigh(self, observations: Records, elevation_rad: Floats, ionosphere_m: Floats) -> None:
        observations["noise_scale"] = noise_scale(self._systems, elevation_rad, self._cn0_db_hz)
        observations["rate_scale"] = tracking_scale(elevation_rad, self._cn0_db_hz)
        observations["correlated_scale"] = correlated_scale(
            self._systems, self._accuracy_m, ionosphere_m
        )
