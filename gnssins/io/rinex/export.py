"""A simulated run as a RINEX 3.04 observation file and navigation file."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.base.errors import InputError
from gnssins.base.files import replacing
from gnssins.base.version import __version__
from gnssins.geo.time import calendar_date, gps_to_utc
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.gnss.orbits.ephemeris import GLONASS
from gnssins.gnss.orbits.states import Orbits
from gnssins.gnss.rough_track import receiver_clock_s
from gnssins.gnss.satellites import SYSTEM_LETTERS, satellite_name, system_index
from gnssins.gnss.signals.atmosphere import TYPICAL_KLOBUCHAR
from gnssins.gnss.signals.bands import BANDS
from gnssins.gnss.signals.uncorrect import RawSignals, uncorrect
from gnssins.io.rinex.lines import FIRST_LABEL, LABEL_COLUMN
from gnssins.io.rinex.message import CELLS_PER_LINE, encode

_TICKS_PER_S = 10**7  # an epoch has seven decimals
_LARGEST_FIELD = 999_999_999.999

_Stamp = tuple[datetime, float]  # the minute and the second


def write_rinex(
    paths: tuple[Path, Path],
    epochs: Sequence[GnssEpoch],
    start_gps_s: float,
    orbits: Orbits,
    antenna_ecef_m: Floats,
) -> None:
    """Write simulated epochs so that any single-point program solves them as they were simulated.

    Satellite clocks, group delays, Klobuchar's ionosphere and Saastamoinen's troposphere go into
    the ranges, for the reader to take out again. Noise, faults and the receiver's clock stay, and
    the epochs are stamped by that clock. An epoch without satellites is written as such.

    Args:
        paths: The observation file and the navigation file to write.
        epochs: In order, with true times and with ranges free of atmosphere and satellite clock.
        start_gps_s: The GPS time at which ``time_s`` is zero.
        orbits: The nominal, almanac or broadcast orbits that were simulated. The navigation file
            holds new ephemerides that start from them, and the ranges fit those.
        antenna_ecef_m: The antenna's true position at each epoch; (epochs, 3).

    Raises:
        InputError: No epoch has a satellite, ``orbits`` lacks one (as with a fixed sky), or a
            range does not fit RINEX's columns. Nothing is written then.
    """
    counts = np.array([len(epoch) for epoch in epochs], np.int64)
    if not counts.any():
        raise InputError("no satellite is ever in view, so there is no RINEX file to export")
    observations = np.concatenate([observations_of(epoch) for epoch in epochs])
    places = np.repeat(np.arange(len(epochs)), counts)
    time_s = np.array([epoch.time_s for epoch in epochs])
    # Velocity only scales the small difference between two orbits, so this is good enough.
    velocity_m_s = (
        np.gradient(antenna_ecef_m, time_s, axis=0) if len(epochs) > 1 else np.zeros((1, 3))
    )
    receiver = antenna_ecef_m[places], velocity_m_s[places]
    raw = uncorrect(observations, start_gps_s + time_s[places], receiver, orbits)
    if np.nanmax(np.abs([raw.range_m, raw.doppler_hz, raw.carrier_cycles])) > _LARGEST_FIELD:
        raise InputError("a range is too long for RINEX; lessen the fault or the clock's error")

    clock_s = receiver_clock_s(observations, places, time_s, antenna_ecef_m)
    stamps = _stamps(start_gps_s, time_s + clock_s)
    observation_lines = chain(
        _observation_header(raw, stamps, antenna_ecef_m[0]),
        _epoch_lines(stamps, counts, observations["satellite"], raw),
    )
    with replacing(paths[0]) as observation_path, replacing(paths[1]) as navigation_path:
        _write(observation_path, observation_lines)
        _write(navigation_path, _navigation_lines(raw.ephemerides, start_gps_s))


def _write(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="ascii", newline="\n") as stream:
        stream.writelines(line + "\n" for line in lines)


def _stamps(start_gps_s: float, time_s: Floats) -> list[_Stamp]:
    """Counted in ticks from the first minute, as seconds since 1980 are too coarse for them."""
    first_minute, start_s = divmod(start_gps_s, 60)
    minutes, ticks = np.divmod(np.rint((start_s + time_s) * _TICKS_PER_S), 60 * _TICKS_PER_S)
    return [
        (calendar_date(60 * (first_minute + minute)), tick / _TICKS_PER_S)
        for minute, tick in zip(minutes.tolist(), ticks.tolist(), strict=True)
    ]


def _header(kind: str, entries: list[tuple[str, str]]) -> list[str]:
    program = f"gnssins {__version__}"
    entries = [
        (f"{3.04:9.2f}{'':11}{kind:20}M", FIRST_LABEL),
        (f"{program:40}{datetime.now(UTC):%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"),
        ("SIMULATED DATA", "COMMENT"),
        *entries,
        ("", "END OF HEADER"),
    ]
    return [text.ljust(LABEL_COLUMN) + label for text, label in entries]


def _observation_header(raw: RawSignals, stamps: list[_Stamp], start_m: Floats) -> list[str]:
    ephemerides, quantities = raw.ephemerides, "CD" if np.isnan(raw.carrier_cycles).all() else "CDL"
    entries = [
        ("SIMULATION", "MARKER NAME"),
        ("NON_PHYSICAL", "MARKER TYPE"),
        *(("", label) for label in ("OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE")),
        # To the kilometre, so that no reader gets the truth for free.
        ("".join(f"{x_m:14.4f}" for x_m in np.round(start_m, -3)), "APPROX POSITION XYZ"),
        (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
    ]
    systems = system_index(ephemerides["satellite"])
    for system in np.unique(systems):
        _, band, codes = BANDS[system][0]
        names = " ".join(quantity + band + codes[0] for quantity in quantities)
        types = f"{SYSTEM_LETTERS[system]}    {len(quantities)} {names}"
        entries.append((types, "SYS / # / OBS TYPES"))
    for which, (minute, second) in (("FIRST", stamps[0]), ("LAST", stamps[-1])):
        date = "".join(f"{part:6}" for part in minute.timetuple()[:5])
        entries.append((f"{date}{second:13.7f}     GPS", f"TIME OF {which} OBS"))
    entries += [(SYSTEM_LETTERS[system], "SYS / PHASE SHIFT") for system in np.unique(systems)]
    glonass = ephemerides[systems == GLONASS]
    slots = sorted({f"{satellite_name(row['satellite'])} {row['channel']:2} " for row in glonass})
    for first in range(0, len(slots), 8):
        count = "" if first else len(slots)
        entries.append((f"{count:>3} {''.join(slots[first : first + 8])}", "GLONASS SLOT / FRQ #"))
    if slots:
        entries.append(("", "GLONASS COD/PHS/BIS"))
    return _header("OBSERVATION DATA", entries)


def _epoch_lines(
    stamps: list[_Stamp], counts: Ints, satellites: Ints, raw: RawSignals
) -> Iterator[str]:
    names = {number: satellite_name(number) for number in np.unique(satellites).tolist()}
    columns = satellites, raw.range_m, raw.doppler_hz, raw.carrier_cycles
    rows = zip(*(column.tolist() for column in columns), strict=True)
    for (minute, second), count in zip(stamps, counts.tolist(), strict=True):
        yield f"> {minute:%Y %m %d %H %M}{second:11.7f}  0{count:3}"
        for satellite, range_m, doppler_hz, cycles in islice(rows, count):
            line = f"{names[satellite]}{range_m:14.3f}  {doppler_hz:14.3f}  {cycles:14.3f}"
            yield line.replace("nan", "   ").rstrip()


def _navigation_lines(ephemerides: Records, start_gps_s: float) -> Iterator[str]:
    entries = [
        (name + " " + "".join(f"{value:12.4E}" for value in half), "IONOSPHERIC CORR")
        for name, half in (("GPSA", TYPICAL_KLOBUCHAR[:4]), ("GPSB", TYPICAL_KLOBUCHAR[4:]))
    ]
    entries.append((f"{start_gps_s - gps_to_utc(start_gps_s):6.0f}", "LEAP SECONDS"))
    yield from _header("N: GNSS NAV DATA", entries)
    for orbit in ephemerides:
        calendar_s, cells = encode(orbit)
        texts = [f"{cell:19.12E}" for cell in cells]
        texts[0] = f"{calendar_date(calendar_s):%Y %m %d %H %M %S}"
        for first in range(0, len(texts), CELLS_PER_LINE):
            name = "" if first else satellite_name(orbit["satellite"])
            yield name.ljust(4) + "".join(texts[first : first + CELLS_PER_LINE])
