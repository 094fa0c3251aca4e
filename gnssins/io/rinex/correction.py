"""Correcting a recording block by block, as the steps of that take ten times its room."""

from itertools import pairwise

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints, Records
from gnssins.base.errors import InputError
from gnssins.base.jit import kernel
from gnssins.base.units import DEG
from gnssins.gnss.epoch import OBSERVATION
from gnssins.gnss.rough_track import filled_track, receiver_clock_s, rough_fixes
from gnssins.gnss.satellites import MAX_SATELLITES, NUMBER_LIMIT, SYSTEM_COUNT
from gnssins.gnss.signals.atmosphere import TYPICAL_KLOBUCHAR
from gnssins.gnss.signals.bands import BAND_COUNT
from gnssins.gnss.signals.corrections import Signals, transmission_states
from gnssins.io.rinex.observations import ObservationFile
from gnssins.io.rinex.orbit_files import Navigation

BLOCK_ROWS = 50_000


class Correction:
    """Attributes:
    valid: Which of the measurements have an ephemeris.
    observations: What is kept of them.
    epochs: The number of each one's epoch.
    time_s: The true time of each epoch.
    positions_ecef_m: A rough one for each.
    """

    def __init__(
        self, file: ObservationFile, measurements: Records, navigation: Navigation, mask_deg: float
    ) -> None:
        self._file, self._measurements, self._mask_deg = file, measurements, mask_deg
        self._navigation, count, epochs = navigation, len(measurements), len(file.clock_time_s)
        self.valid = np.zeros(count, np.bool_)
        self.observations: Records = np.empty(count, OBSERVATION)
        self.epochs: Ints = np.empty(count, np.int64)
        self.time_s, self.positions_ecef_m = file.clock_time_s.copy(), np.full((epochs, 3), np.nan)
        self._arcs = np.full(NUMBER_LIMIT, -1)  # each satellite's latest
        self._band_delays_m = np.full((SYSTEM_COUNT, BAND_COUNT), np.nan)
        self._kept = self._untied = self._most = 0

        edges = np.unique(np.linspace(0, epochs, count // BLOCK_ROWS + 2).astype(int))
        self._first_rows = np.array(measurements["epoch"]).searchsorted(np.arange(epochs + 1))
        first = 0
        for _, end in pairwise(edges.tolist()):
            # One without a fix waits for the next, and the last falls back on the one before.
            if self._correct(slice(first, end), is_last=end == epochs):
                first = end
        self.observations, self.epochs = self.observations[: self._kept], self.epochs[: self._kept]

    def check(self, notes: list[str]) -> None:
        if np.isnan(self.positions_ecef_m).any():
            raise InputError(
                "no epoch gives a position near the Earth, which takes four satellites with an "
                f"ephemeris (the most at once is {self._most}): add constellations or navigation "
                "files of the same day"
            )
        if not self._kept:
            raise InputError(f"no satellite rises above {self._mask_deg:g} degrees; lower the mask")
        if self._navigation.klobuchar is None:
            notes.append("no navigation file has Klobuchar coefficients, so typical ones are used")
        if self._untied:
            notes.append(
                f"skipped {self._untied} observations on a band that no satellite ties to the rest"
            )

    def _correct(self, block: slice, is_last: bool) -> bool:
        """False: these epochs have no position."""
        rows = slice(self._first_rows[block.start], self._first_rows[block.stop])
        measurements, orbits = self._measurements[rows], self._navigation.orbits
        time_s, places = self._file.clock_time_s[block], measurements["epoch"] - block.start
        gps_s = self._file.week_start_gps_s + time_s[places]
        states = transmission_states(measurements, gps_s, orbits)
        self.valid[rows] = valid = states["valid"]
        if not valid.all():
            measurements, states, places, gps_s = (
                part[valid] for part in (measurements, states, places, gps_s)
            )
        signals, klobuchar = Signals(measurements, states, orbits), self._navigation.klobuchar
        self._most = max(self._most, np.bincount(places).max(initial=0))

        # The atmosphere needs a position, and moves it by tens of metres, hence two rounds.
        observations, epochs, fixes_m = signals.uncorrected(), places, None
        for _ in range(2):
            fixes_m = rough_fixes(observations, epochs, len(time_s), fixes_m)
            if np.isnan(fixes_m).all() and is_last and block.start:
                fixes_m[0] = self.positions_ecef_m[block.start - 1]
            if np.isnan(fixes_m).all():
                return False
            positions_m = filled_track(fixes_m, time_s)
            corrected = signals.corrected(
                positions_m[places],
                gps_s,
                TYPICAL_KLOBUCHAR if klobuchar is None else klobuchar,
                self._band_delays_m,
            )
            observations, epochs, usable = corrected.observations, places, corrected.usable
            _mark_new_arcs(observations, signals.arcs, arcs := self._arcs.copy())
            if not usable.all():
                observations, epochs = observations[usable], places[usable]
        self._arcs, self._band_delays_m = arcs, corrected.band_delays_m
        self._untied += int(np.sum(~usable))
        self.positions_ecef_m[block] = positions_m
        if len(observations):
            self.time_s[block] -= receiver_clock_s(observations, epochs, time_s, positions_m)
        kept = _highest(epochs, corrected.elevation_rad[usable], self._mask_deg)
        own = slice(self._kept, self._kept + int(kept.sum()))
        observations.compress(kept, out=self.observations[own])
        self.epochs[own], self._kept = block.start + epochs[kept], own.stop
        return True


def _highest(epochs: Ints, elevation_rad: Floats, mask_deg: float) -> Bools:
    """Which rows are above the mask and among their epoch's ``MAX_SATELLITES`` highest."""
    kept: Bools = elevation_rad >= mask_deg * DEG
    if np.bincount(epochs).max(initial=0) > MAX_SATELLITES:
        order = np.lexsort((-elevation_rad, epochs))
        kept[order] &= np.arange(len(epochs)) - epochs.searchsorted(epochs) < MAX_SATELLITES
    return kept


@kernel
def _mark_new_arcs(observations: Records, arcs: Ints, latest: Ints) -> None:
    for row in range(len(observations)):
        seen = observations[row]
        seen.lock_lost |= arcs[row] != latest[seen.satellite]
        latest[seen.satellite] = arcs[row]
