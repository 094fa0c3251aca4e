"""A RINEX recording as the epochs that a navigator takes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints, Records
from gnssins.base.errors import InputError
from gnssins.gnss.epoch import GnssEpoch, epoch_over
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.satellites import SYSTEMS, System, satellite_name, system_index
from gnssins.io.rinex.correction import Correction
from gnssins.io.rinex.doppler_sign import reversed_systems
from gnssins.io.rinex.lines import FilePath, date_text
from gnssins.io.rinex.observations import ObservationFile, read_observations
from gnssins.io.rinex.orbit_files import Navigation, read_navigation
from gnssins.io.rinex.time_scale import check_time_scale


@dataclass(frozen=True)
class GnssRecording:
    """A recording, ready for a navigator.

    Attributes:
        epochs: One for each epoch of the file, empty where nothing was usable, in rising order.
            ``time_s`` is true GPS time from ``week_start_gps_s``, and runs on past the week's end.
            The receiver's clock offset, its drift and any jumps are still in the ranges and rates.
        week_start_gps_s: The start of the GPS week of the file's first epoch.
        rough_position_ecef_m: Unmonitored fixes, interpolated where there is none; (epochs, 3).
        warnings: Sentences for the user, on all that was skipped, missing or assumed.
    """

    epochs: list[GnssEpoch]
    week_start_gps_s: float
    rough_position_ecef_m: Floats
    warnings: tuple[str, ...]


def read_recording(
    observations: FilePath,
    navigation: Sequence[FilePath],
    systems: Collection[System] | None = None,
    mask_deg: float = 10.0,
    skip_bad: bool = False,
) -> GnssRecording:
    """Read an observation file and its navigation files, and apply ``correct_recording``."""
    file = read_observations(observations, skip_bad)
    start_gps_s = file.week_start_gps_s + file.clock_time_s[0]
    orbits = read_navigation(navigation, start_gps_s, skip_bad)
    return correct_recording(file, orbits, systems, mask_deg)


def correct_recording(
    file: ObservationFile,
    navigation: Navigation,
    systems: Collection[System] | None = None,
    mask_deg: float = 10.0,
) -> GnssRecording:
    """Turn raw measurements into epochs, using nothing but the files.

    Each satellite gets its state at transmission, one pseudorange and one rate freed of satellite
    clock, group delay and atmosphere, and its error scales. Of more than ``MAX_SATELLITES`` the
    highest stay. Outliers are left in, for the navigator to judge.

    Args:
        file: The observations.
        navigation: The ephemerides and the ionosphere model.
        systems: The constellations to use, or ``None`` for all.
        mask_deg: The lowest elevation to use.

    Raises:
        InputError: Nothing can be used: the systems are not in the file, there is no ephemeris
            for the date, the epochs are on another time scale, none gives a position, or the mask
            hides all.
    """
    notes: list[str] = []
    try:
        measurements = _of_systems(file.measurements, systems, notes)
        check_time_scale(file, navigation.orbits)
        done = Correction(file, measurements, navigation, mask_deg)
        first_gps_s = file.week_start_gps_s + file.clock_time_s[measurements["epoch"][0]]
        satellites = measurements["satellite"]
        _check_ephemerides(satellites, done.valid, first_gps_s, navigation.orbits, notes)
        done.check(notes)
        _leave_out_reversed(done.observations, done.epochs, file.clock_time_s, notes)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None

    time_s = done.time_s
    rising = time_s > np.maximum.accumulate(np.append(-np.inf, time_s[:-1]))
    if not rising.all():
        notes.append(f"skipped {np.sum(~rising)} epochs whose ranges date them before the last")
    wrapped = _wrap(done.observations, done.epochs, time_s)
    return GnssRecording(
        [epoch for epoch, rises in zip(wrapped, rising, strict=True) if rises],
        file.week_start_gps_s,
        done.positions_ecef_m[rising],
        (*file.warnings, *navigation.warnings, *(f"{file.path}: {note}" for note in notes)),
    )


def _of_systems(rows: Records, systems: Collection[System] | None, notes: list[str]) -> Records:
    indices = system_index(rows["satellite"])
    present = [SYSTEMS[index] for index in np.flatnonzero(np.bincount(indices))]
    if not present:
        raise InputError("holds no pseudorange that can be used; `gnssins inspect` tells why")
    if systems is None:
        return rows
    if absent := " or ".join(system for system in systems if system not in present):
        notes.append(f"has no {absent} observations")
    chosen = [SYSTEMS.index(system) for system in present if system in systems]
    if not chosen:
        raise InputError(f"has no {absent} observations; choose among {', '.join(present)}")
    return rows if len(chosen) == len(present) else rows[np.isin(indices, chosen)]


def _check_ephemerides(
    satellites: Ints, valid: Bools, gps_s: float, orbits: Orbits, notes: list[str]
) -> None:
    if valid.all():
        return
    records = orbits.ephemerides[orbits.ephemerides["broadcast"]]
    systems = system_index(satellites)
    lacking = ~np.isin(systems, system_index(records["satellite"]))
    absent = " or ".join(SYSTEMS[index] for index in np.unique(systems[lacking]))
    if valid.any():
        if absent:
            notes.append(
                f"skipped {np.sum(lacking)} observations, as the navigation files have no {absent} "
                "records: add a file that has them, or choose gnss.constellations"
            )
        if (left := ~valid & ~lacking).any():
            names = " ".join(map(satellite_name, np.unique(satellites[left])))
            notes.append(f"skipped {left.sum()} observations without a healthy ephemeris: {names}")
        return
    times_s = records["reference_gps_s"][np.isin(records["satellite"], satellites)]
    if not len(records):
        cause = "an almanac is too coarse for real ranges"
    elif lacking.all():
        cause = f"the navigation files have no {absent} records"
    elif not len(times_s):
        cause = "the navigation files have none of the observed satellites"
    else:
        span = f"{date_text(times_s.min())} to {date_text(times_s.max())}"
        cause = f"the navigation files cover {span}, or mark the satellites unhealthy"
    raise InputError(
        f"no ephemeris for the date of the observations, {date_text(gps_s)}: {cause}; "
        "give a RINEX navigation file of that day"
    )


def _leave_out_reversed(
    observations: Records, epochs: Ints, time_s: Floats, notes: list[str]
) -> None:
    if indices := reversed_systems(observations, epochs, time_s):
        observations["rate_m_s"][np.isin(system_index(observations["satellite"]), indices)] = np.nan
        notes.append(
            f"the Doppler's sign is reversed for {', '.join(SYSTEMS[k] for k in indices)}, so "
            "those Dopplers are left out: in RINEX it is positive while the range shrinks. Negate "
            "them, or convert the receiver's log again"
        )


def _wrap(observations: Records, epochs: Ints, time_s: Floats) -> list[GnssEpoch]:
    bounds = np.searchsorted(epochs, np.arange(len(time_s) + 1)).tolist()
    return [
        epoch_over(time, observations[first:end])
        for time, (first, end) in zip(time_s.tolist(), pairwise(bounds), strict=True)
    ]
