"""Which satellites an antenna sees, and their true ranges and range rates."""

import functools

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.errors import InputError
from gnssins.base.jit import formula, kernel
from gnssins.base.units import DEG
from gnssins.geo.earth import LIGHT_SPEED_M_S, earth_rate_cross, gravity_ecef, local_frame
from gnssins.geo.rotations import inverse, rotate
from gnssins.geo.time import calendar_date
from gnssins.geo.vectors import ZERO, Vector, add_scaled, dot, store, vector
from gnssins.gnss.epoch import OBSERVATION
from gnssins.gnss.orbits.ephemeris import SATELLITE_STATE
from gnssins.gnss.orbits.nominal import nominal_orbits
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.range import geometric_range, geometric_rate
from gnssins.gnss.satellites import (
    NUMBERS_PER_SYSTEM,
    SYSTEMS,
    satellite_name,
    satellite_number,
)
from gnssins.sim.settings import GnssSettings

_FIXED_ORBIT_RADIUS_M = 26_560e3

_nominal_orbits = functools.cache(nominal_orbits)


class Sky:
    """The satellites of a simulation: nominal, from given orbits, or standing still.

    Attributes:
        satellites: Their numbers, sorted.
        error_scales: Each one's errors, as a multiple of the sigmas in the settings.
    """

    def __init__(self, gnss: GnssSettings, orbits: Orbits | None) -> None:
        self._lowest_sine = float(np.sin(gnss.mask_deg * DEG))
        self._fixed = sorted(gnss.sky or (), key=lambda satellite: satellite_number(satellite.name))
        self._orbits = orbits
        if gnss.sky is not None:
            if orbits is not None:
                raise InputError("orbits have no effect beside gnss.sky: remove one of the two")
            # A satellite placed right on the mask must not be lost to rounding.
            self._lowest_sine -= 1e-9
            self.satellites: Ints = np.array([satellite_number(s.name) for s in self._fixed])
        else:
            if self._orbits is None:
                if gnss.orbit_files:
                    raise InputError("gnss.orbit_files are not read here: load them as a scenario")
                self._orbits = _nominal_orbits(gnss.systems)
            self.satellites = _of_systems(self._orbits.satellites, gnss)
        scales = np.array([getattr(gnss.error_scale, system) for system in SYSTEMS], float)
        self.error_scales: Floats = scales[self.satellites // NUMBERS_PER_SYSTEM]

    def check_names(self, key: str, names: tuple[str, ...]) -> None:
        """Refuse a satellite that is not simulated."""
        for name in names:
            if satellite_number(name) not in self.satellites:
                known = ", ".join(map(satellite_name, self.satellites))
                raise InputError(f"{key}: {name} is not simulated: choose among {known}")

    def check_time(self, start_gps_s: float, elapsed_s: float) -> None:
        """Refuse a time at which the orbits place no satellite, which would pass for an outage."""
        gps_s = np.full(len(self.satellites), start_gps_s + elapsed_s)
        if self._orbits is None or self._orbits.states(self.satellites, gps_s)["valid"].any():
            return
        if elapsed_s:
            raise InputError(
                f"gnss.orbit_files: they hold no orbit for {elapsed_s:g} s after the start: "
                "add a later file, or start earlier"
            )
        middle = calendar_date(float(np.median(self._orbits.ephemerides["reference_gps_s"])))
        raise InputError(
            "start.time: the orbit files hold no orbit for it: "
            f"choose a time near {middle:%Y-%m-%dT%H:%M}:00Z"
        )

    def fixed_positions(self, start_ecef_m: Vector) -> Floats:
        """Where the satellites of a fixed sky stand in ECEF, as seen from a start; (n, 3)."""
        azimuth_rad = np.array([satellite.azimuth_deg * DEG for satellite in self._fixed])
        elevation_rad = np.array([satellite.elevation_deg * DEG for satellite in self._fixed])
        level = np.cos(elevation_rad)
        ned = level * np.cos(azimuth_rad), level * np.sin(azimuth_rad), -np.sin(elevation_rad)
        direction = rotate(local_frame(start_ecef_m), ned)
        along_m = dot(direction, start_ecef_m)
        spare_m2 = _FIXED_ORBIT_RADIUS_M**2 - dot(start_ecef_m, start_ecef_m)
        distance_m = np.sqrt(along_m**2 + spare_m2) - along_m
        return np.column_stack(add_scaled(start_ecef_m, distance_m, direction))

    def observe(
        self, gps_s: Floats, antenna: Floats, fixed_ecef_m: Floats
    ) -> tuple[Records, Floats, Ints]:
        """What a perfect receiver measures above the mask at n times.

        Args:
            gps_s: The times of reception.
            antenna: Its ECEF position and velocity; shape (n, 6).
            fixed_ecef_m: The result of ``fixed_positions``.

        Returns:
            ``OBSERVATION`` rows, the direction of each along north, east and down, and n + 1
            bounds: an epoch's rows run from its own bound to the next.
        """
        count, epochs = len(self.satellites), len(gps_s)
        if self._orbits is None:
            states = np.zeros((epochs, count), SATELLITE_STATE)
            states["position_ecef_m"], states["valid"] = fixed_ecef_m, True
        else:
            satellites = self.satellites[np.newaxis].repeat(epochs, axis=0).ravel()
            states = self._orbits.states(satellites, gps_s.repeat(count)).reshape(epochs, count)
        observations = np.zeros(epochs * count, OBSERVATION)
        directions_ned = np.empty((epochs * count, 3))
        bounds = np.zeros(epochs + 1, np.int64)
        satellites_are = self.satellites, self.error_scales, self._orbits is not None
        _observe(
            *satellites_are,
            states,
            antenna,
            self._lowest_sine,
            observations,
            directions_ned,
            bounds,
        )
        rows = bounds.item(-1)
        return observations[:rows], directions_ned[:rows], bounds


def _of_systems(satellites: Ints, gnss: GnssSettings) -> Ints:
    systems = satellites // NUMBERS_PER_SYSTEM
    parts = [satellites[systems == SYSTEMS.index(system)] for system in gnss.systems]
    for system, part in zip(gnss.systems, parts, strict=True):
        if not len(part):
            raise InputError(f"gnss.constellations: the orbit files hold no {system} satellite")
    return np.concatenate(parts)


@formula
def _at_transmission(state: Record, orbiting: bool, antenna_m: Vector) -> tuple[Vector, Vector]:
    """A satellite's position and velocity one light time before the given state."""
    position, velocity = vector(state.position_ecef_m), vector(state.velocity_ecef_m_s)
    acceleration = ZERO
    if orbiting:
        acceleration = add_scaled(gravity_ecef(position), -2.0, earth_rate_cross(velocity))
    earlier, light_s = position, 0.0
    for _ in range(2):  # each pass gains five digits
        light_s = geometric_range(earlier, antenna_m)[0] / LIGHT_SPEED_M_S
        earlier = add_scaled(position, -light_s, add_scaled(velocity, -0.5 * light_s, acceleration))
    return earlier, add_scaled(velocity, -light_s, acceleration)


@kernel
def _observe(
    satellites: Ints,
    error_scales: Floats,
    orbiting: bool,
    states: Records,
    antenna: Floats,
    lowest_sine: float,
    observations: Records,
    directions_ned: Floats,
    bounds: Ints,
) -> None:
    row = 0
    for k in range(len(antenna)):
        position = antenna[k, 0], antenna[k, 1], antenna[k, 2]
        velocity = antenna[k, 3], antenna[k, 4], antenna[k, 5]
        ecef_to_ned = inverse(local_frame(position))
        for i in range(len(satellites)):
            if not states[k, i].valid:
                continue
            satellite = _at_transmission(states[k, i], orbiting, position)
            range_m, direction = geometric_range(satellite[0], position)
            direction_ned = rotate(ecef_to_ned, direction)
            if -direction_ned[2] < lowest_sine:
                continue
            seen = observations[row]
            seen.satellite, seen.range_m = satellites[i], range_m
            seen.rate_m_s = geometric_rate(direction, satellite, (position, velocity))
            seen.noise_scale = seen.correlated_scale = seen.rate_scale = error_scales[i]
            store(seen.position_ecef_m, satellite[0])
            store(seen.velocity_ecef_m_s, satellite[1])
            store(directions_ned[row], direction_ned)
            row += 1
        bounds[k + 1] = row
