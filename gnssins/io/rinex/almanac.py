"""GPS and QZSS almanacs in the YUMA and SEM formats of ICD-GPS-870."""

import math
import re
from collections.abc import Iterator

import numpy as np

from gnssins.geo.time import WEEK_S
from gnssins.gnss.orbits.ephemeris import QZSS, QZSS_GOOD_HEALTH, timeless_ephemerides
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, satellite_name
from gnssins.io.rinex.lines import Lines, first_text_line, quoted, unexpected_line
from gnssins.io.rinex.message import is_possible_ellipse
from gnssins.io.rinex.navigation import OrbitFile

WEEK_ROLLOVER = 1024

# How each line of a YUMA record begins, without blanks, and what it holds.
_YUMA_LINES = {
    "id": "prn",
    "health": "health",
    "eccentricity": "eccentricity",
    "timeofapplicability": "week_s",
    "orbitalinclination": "inclination_rad",
    "rateofrightascen": "node_rate_rad_s",
    "sqrt(a)": "root_axis",
    "rightascenat": "node_rad",
    "argumentofperigee": "perigee_rad",
    "meananom": "mean_anomaly_rad",
    "af0": "offset_s",
    "af1": "drift",
    "week": "week",
}
_SEM_LINES = (
    *(("prn",), ("vehicle",), ("accuracy",)),
    ("eccentricity", "inclination_rad", "node_rate_rad_s"),
    ("root_axis", "node_rad", "perigee_rad"),
    ("mean_anomaly_rad", "offset_s", "drift"),
    *(("health",), ("configuration",)),
)
_ANGLES = ("inclination_rad", "node_rate_rad_s", "node_rad", "perigee_rad", "mean_anomaly_rad")
_QZSS_FIRST_PRN = 193

_YUMA_START = re.compile(rb"^[ \t]*ID[ \t]*:[ \t]*\d+[ \t\r]*\n\s*Health", re.I | re.M)
_SEM_START = re.compile(rb"\s*\d+([ \t][^\n]*)?\r*\n\s*\d+[ \t]+\d+[ \t\r]*\n")

_Entry = tuple[int, dict[str, float]]  # a record's first line and its values


def is_almanac(lines: Lines) -> bool:
    return _is_yuma(lines) or bool(_SEM_START.match(lines.content[:1000]))


def _is_yuma(lines: Lines) -> bool:
    return bool(_YUMA_START.search(lines.content[:1000]))


def parse_almanac(lines: Lines, near_gps_s: float) -> OrbitFile:
    """Read an almanac. Its week counts modulo 1024, and the one nearest to a time is taken."""
    yuma = _is_yuma(lines)
    entries = list(_yuma_entries(lines) if yuma else _sem_entries(lines))
    orbits = timeless_ephemerides(len(entries))
    for orbit, (index, values) in zip(orbits, entries, strict=True):
        prn, week = values["prn"], values["week"]
        if prn in range(_QZSS_FIRST_PRN, _QZSS_FIRST_PRN + 10):
            orbit["satellite"] = QZSS * NUMBERS_PER_SYSTEM + 1 + prn - _QZSS_FIRST_PRN
        elif prn in range(1, 64):
            orbit["satellite"] = prn
        else:
            raise lines.error(index, f"PRN {prn:g} is neither GPS (1 to 63) nor QZSS (193 to 202)")
        if np.sum(orbits["satellite"] == orbit["satellite"]) > 1:
            raise lines.error(index, f"{satellite_name(orbit['satellite'])} has a second record")
        if not (week.is_integer() and 0 <= week < 10_000 and 0 <= values["week_s"] < WEEK_S):
            raise lines.error(index, "this record's week or time of applicability is impossible")
        if week < WEEK_ROLLOVER:
            week += WEEK_ROLLOVER * max(0, round((near_gps_s / WEEK_S - week) / WEEK_ROLLOVER))
        orbit["reference_gps_s"] = orbit["clock_reference_gps_s"] = week * WEEK_S + values["week_s"]
        orbit["clock"][:2] = values["offset_s"], values["drift"]
        orbit["healthy"] = values["health"] in (QZSS_GOOD_HEALTH if prn >= _QZSS_FIRST_PRN else [0])
        for name in (*_ANGLES, "eccentricity", "root_axis"):
            orbit[name] = values[name]
        if not is_possible_ellipse(orbit) or np.any(np.abs(orbit["clock"]) > (0.1, 1e-6, 0)):
            raise lines.error(index, "this record's orbit or clock is impossible")
    # Published almanacs lack the last line end, so a cut within the last week shows only here.
    lines.doubts.clear()
    weeks_apart = abs(entries[0][1]["week"] - entries[-1][1]["week"])
    if not lines.content.endswith(b"\n") and 1 < weeks_apart < WEEK_ROLLOVER - 1:
        lines.require(len(lines) + 1, entries[-1][0], "record")
    return OrbitFile(lines.path, f"{'YUMA' if yuma else 'SEM'} almanac", orbits, {}, ())


def _filled_lines(lines: Lines) -> list[int]:
    return [index for index in range(len(lines)) if lines[index].strip()]


def _yuma_entries(lines: Lines) -> Iterator[_Entry]:
    filled = _filled_lines(lines)
    rows = [index for index in filled if not lines[index].lstrip().startswith("*")]
    for start in range(0, len(rows), len(_YUMA_LINES)):
        values = {}
        for index, (opening, name) in zip(rows[start:], _YUMA_LINES.items(), strict=False):
            title, _, text = lines[index].partition(":")
            if not "".join(title.split()).lower().startswith(opening):
                raise unexpected_line(lines, index, f"the line for {opening}")
            values[name] = lines.number(index, text)
        if len(values) < len(_YUMA_LINES):
            lines.require(len(lines) + 1, rows[start], "record")
        yield rows[start], values
    if filled[-1] != rows[-1]:
        lines.require(len(lines) + 1, filled[-1], "record")


def _sem_entries(lines: Lines) -> Iterator[_Entry]:
    def numbers(index: int, names: tuple[str, ...]) -> dict[str, float]:
        words = lines[index].split()
        if len(words) != len(names):
            cause = f"expected {len(names)} numbers and found {quoted(lines[index])}"
            raise lines.error(index, cause)
        return {name: lines.number(index, word) for name, word in zip(names, words, strict=True)}

    first = first_text_line(lines)
    count = int(lines[first].split()[0])
    _, dated, *rows = _filled_lines(lines)
    date = numbers(dated, ("week", "week_s"))
    for start in range(0, len(rows), len(_SEM_LINES)):
        if start + len(_SEM_LINES) > len(rows):
            lines.require(len(lines) + 1, rows[start], "record")
        values = dict(date)
        for index, names in zip(rows[start:], _SEM_LINES, strict=False):
            values |= numbers(index, names)
        values["inclination_rad"] += _sem_inclination_offset(values)
        values |= {name: math.pi * values[name] for name in _ANGLES}  # from semicircles
        yield rows[start], values
    if not rows or len(rows) != count * len(_SEM_LINES):
        cause = f"{count} records are announced and {len(rows) // len(_SEM_LINES)} follow"
        raise lines.error(first, cause)


def _sem_inclination_offset(values: dict[str, float]) -> float:
    """In semicircles. QZSS has its own for its inclined orbits, and none for geostationary ones."""
    if values["prn"] < _QZSS_FIRST_PRN:
        return 0.3
    return 0.25 if values["eccentricity"] > 0.02 else 0.0
