"""What a RINEX file or an almanac holds, as text."""

from datetime import UTC, datetime

import numpy as np

from gnssins.base.arrays import Ints
from gnssins.geo.time import WEEK_S, gps_seconds
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, SYSTEMS, satellite_name
from gnssins.gnss.signals.bands import BANDS
from gnssins.io.rinex.almanac import WEEK_ROLLOVER
from gnssins.io.rinex.lines import FilePath, Lines, date_text, is_rinex, read_header
from gnssins.io.rinex.navigation import OrbitFile
from gnssins.io.rinex.observations import ObservationFile, parse_observations
from gnssins.io.rinex.orbit_files import parse_orbit_file

_Rows = list[tuple[str, str]]


def describe_file(path: FilePath) -> str:
    """A plain-text summary: format, time span, epochs or records, satellites and what was skipped.

    Raises:
        InputError: The file is damaged, or neither RINEX nor an almanac.
    """
    lines = Lines(path)
    file: ObservationFile | OrbitFile
    if is_rinex(lines) and read_header(lines).kind == "O":
        file = parse_observations(lines)
        rows = _observation_rows(file)
    else:
        # An almanac is never from the future, apart from the few days that it looks ahead.
        near_gps_s = gps_seconds(datetime.now(UTC)) - (WEEK_ROLLOVER / 2 - 2) * WEEK_S
        file = parse_orbit_file(lines, near_gps_s)
        rows = _orbit_rows(file)
    skipped = [("Skipped", f"{what}: {count}") for what, count in sorted(file.skipped.items())]
    rows += skipped or [("Skipped", "nothing")]
    rows += [("Warning", doubt) for doubt in lines.doubts]
    return "\n".join(f"{title:<11}{text}" for title, text in [("File", file.path), *rows])


def _observation_rows(file: ObservationFile) -> _Rows:
    time_s, satellites = file.clock_time_s, file.measurements["satellite"]
    step = f", every {np.median(np.diff(time_s)):.4g} s" if len(time_s) > 1 else ""
    rows = [
        ("Format", f"RINEX {file.version:.2f} observations"),
        *_span_rows(file.week_start_gps_s + time_s[0], file.week_start_gps_s + time_s[-1]),
        ("Epochs", f"{len(time_s)}{step}"),
        ("Events", str(file.events)),
    ]
    for index, system in enumerate(SYSTEMS):
        own = satellites // NUMBERS_PER_SYSTEM == index
        if own.any():
            coded = ~np.isnan(file.measurements["range_m"][own]).all(axis=0)
            bands = " ".join(band[0] for band, has in zip(BANDS[index], coded, strict=False) if has)
            rows.append((system, f"{_listed(satellites[own])}; code on {bands}"))
    return rows


def _orbit_rows(file: OrbitFile) -> _Rows:
    records = file.ephemerides
    rows = [("Format", file.form)]
    if len(records):
        rows += _span_rows(records["reference_gps_s"].min(), records["reference_gps_s"].max())
    if records["broadcast"].all():
        rows.append(("Ionosphere", "Klobuchar" if file.klobuchar else "no Klobuchar coefficients"))
    else:
        week = int(records["reference_gps_s"][0] // WEEK_S) % WEEK_ROLLOVER
        rows.append(("Week", f"{week} modulo {WEEK_ROLLOVER}, dated to its latest occurrence"))
    rows.append(("Records", str(len(records))))
    for index, system in enumerate(SYSTEMS):
        own = records[records["satellite"] // NUMBERS_PER_SYSTEM == index]
        if len(own):
            rows.append((system, f"{_counted(len(own), 'record')}, {_listed(own['satellite'])}"))
    if not records["healthy"].all():
        rows.append(("Unhealthy", _listed(records["satellite"][~records["healthy"]])))
    return rows


def _span_rows(first_gps_s: float, last_gps_s: float) -> _Rows:
    return [
        (title, f"{date_text(gps_s)} GPS time (week {gps_s // WEEK_S:.0f}, {gps_s % WEEK_S:.3f} s)")
        for title, gps_s in (("From", first_gps_s), ("To", last_gps_s))
    ]


def _listed(satellites: Ints) -> str:
    names = [satellite_name(number) for number in np.unique(satellites)]
    return f"{_counted(len(names), 'satellite')}: {' '.join(names)}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
