"""Where satellites are and what their clocks read, from any kind of ephemeris."""

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.jit import formula, kernel
from gnssins.gnss.orbits.ephemeris import GLONASS, SATELLITE_STATE
from gnssins.gnss.orbits.glonass import glonass_state
from gnssins.gnss.orbits.kepler import kepler_state
from gnssins.gnss.satellites import NUMBER_LIMIT, system_index


class Orbits:
    """The orbits and clocks of a set of satellites.

    Args:
        ephemerides: ``EPHEMERIS`` records in any order. Of those with the same satellite and
            reference time, the last one counts.

    Attributes:
        satellites: The numbers of all satellites with a record, sorted.
        ephemerides: The records, sorted by satellite and reference time.
    """

    def __init__(self, ephemerides: Records) -> None:
        rows = ephemerides[np.lexsort((ephemerides["reference_gps_s"], ephemerides["satellite"]))]
        last = np.ones(len(rows), np.bool_)
        last[:-1] = (np.diff(rows["satellite"]) != 0) | (np.diff(rows["reference_gps_s"]) != 0)
        self.ephemerides: Records = rows[last]
        numbers = self.ephemerides["satellite"]
        self.satellites: Ints = np.unique(numbers)
        self._first_rows = np.searchsorted(numbers, np.arange(NUMBER_LIMIT + 1))
        glonass = system_index(numbers) == GLONASS
        self._has_state_vectors = bool(np.any(glonass & self.ephemerides["broadcast"]))

    def states(self, satellites: ArrayLike, gps_s: ArrayLike) -> Records:
        """A ``SATELLITE_STATE`` for each satellite number and GPS time; both have shape (n,).

        Positions are in the ECEF axes of that time. Of the ephemerides that hold then, the
        nearest is used; ``valid`` is false if there is none, or if that one is unhealthy.
        """
        satellites = np.ascontiguousarray(satellites, np.int64)
        gps_s = np.ascontiguousarray(gps_s, np.float64)
        if satellites.ndim != 1 or satellites.shape != gps_s.shape:
            raise ValueError(f"shapes {satellites.shape} and {gps_s.shape} must both be (n,)")
        states = np.zeros(len(satellites), SATELLITE_STATE)
        _fill_states(self.ephemerides, self._first_rows, satellites, gps_s, states)
        if self._has_state_vectors:  # a kernel of its own, which nominal orbits never compile
            _fill_state_vectors(self.ephemerides, gps_s, states)
        return states


@formula
def _nearest_row(ephemerides: Records, first: int, end: int, gps_s: float) -> int:
    """The nearest of a satellite's rows that holds at a time, or -1."""
    later, high = first, end
    while later < high:
        middle = (later + high) // 2
        if ephemerides[middle].reference_gps_s <= gps_s:
            later = middle + 1
        else:
            high = middle
    if later > first:
        begun = ephemerides[later - 1]
        if gps_s < begun.reference_gps_s - begun.valid_before_s:  # sent only after its toe
            later -= 1
    row, age_s = -1, np.inf
    if later > first:
        since_s = gps_s - ephemerides[later - 1].reference_gps_s
        if since_s <= ephemerides[later - 1].valid_after_s:
            row, age_s = later - 1, since_s
    if later < end:
        until_s = ephemerides[later].reference_gps_s - gps_s
        if until_s <= ephemerides[later].valid_before_s and until_s <= age_s:
            row = later
    return row


@kernel
def _fill_states(
    ephemerides: Records, first_rows: Ints, satellites: Ints, gps_s: Floats, states: Records
) -> None:
    for i in range(len(states)):
        satellite, state = satellites[i], states[i]
        if not 0 < satellite < NUMBER_LIMIT:
            continue
        row = _nearest_row(ephemerides, first_rows[satellite], first_rows[satellite + 1], gps_s[i])
        if row < 0 or not ephemerides[row].healthy:
            continue
        orbit = ephemerides[row]
        age_s = gps_s[i] - orbit.clock_reference_gps_s
        state.valid, state.ephemeris = True, row
        state.clock_s = orbit.clock[0] + (orbit.clock[1] + orbit.clock[2] * age_s) * age_s
        state.clock_drift = orbit.clock[1] + 2.0 * orbit.clock[2] * age_s
        state.group_delay_s = orbit.group_delay_s[0]
        if not (orbit.broadcast and system_index(satellite) == GLONASS):
            kepler_state(orbit, gps_s[i], state)


@kernel
def _fill_state_vectors(ephemerides: Records, gps_s: Floats, states: Records) -> None:
    for i in range(len(states)):
        orbit = ephemerides[states[i].ephemeris]
        if states[i].valid and orbit.broadcast and system_index(orbit.satellite) == GLONASS:
            glonass_state(orbit, gps_s[i], states[i])
