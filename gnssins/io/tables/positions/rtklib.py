"""RTKLIB's solution files, which name their columns and their time scale in a comment."""

import re

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.units import HOUR
from gnssins.geo.time import WEEK_S, utc_to_gps
from gnssins.io.damage import Damage
from gnssins.io.tables.layout import counted
from gnssins.io.tables.positions.rows import (
    PLACE,
    SIGMAS,
    VELOCITY,
    Rows,
    level_sigma,
    ned_of,
    place_of,
    unknown_values,
)
from gnssins.io.tables.reader import Table

_HEADING = re.compile(
    r"^[ \t\"]*%\s*(GPST|UTC|JST)\W+(latitude\(|x-ecef\(|e-baseline\().*$", re.MULTILINE | re.I
)
_HEAD_CHARACTERS = 2**16
_ANGLES = ("latitude", "longitude")


def is_rtklib(text: str) -> bool:
    return _HEADING.search(text, 0, _HEAD_CHARACTERS) is not None


def has_minutes_and_seconds(text: str) -> bool:
    heading = _HEADING.search(text, 0, _HEAD_CHARACTERS)
    return heading is not None and "(d'" in heading[0]


def week_and_second_header(text: str) -> list[str]:
    """The heading's names, for rows in which the week stands before the second."""
    heading = _HEADING.search(text, 0, _HEAD_CHARACTERS)
    return ["week", *re.findall(r"[^\s%,;]+", heading[0])] if heading else []


def rtklib_table(text: str, source: object, damage: Damage) -> Table:
    """The rows with a solution, under names that lack their units. ``Q`` is ``quality`` too."""
    heading = _HEADING.search(text, 0, _HEAD_CHARACTERS)
    assert heading is not None
    if "baseline" in heading[2].lower() or "height=Tokyo" in text[: heading.start()]:
        raise InputError(
            f"{source}: holds baselines, or places on the Tokyo datum; have RTKLIB write WGS84 "
            "latitude, longitude and height, or ECEF"
        )
    table = Table(text, source, damage)
    scale, *names = re.findall(r"[\w-]+", re.sub(r"\(.*?\)", " ", heading[0].lower()))
    if has_minutes_and_seconds(text):
        names[:2] = [angle + part for angle in _ANGLES for part in ("", "_minutes", "_seconds")]
    names = [scale, *names] if ":" in table.texts(1)[len(table) // 2] else ["week", scale, *names]
    if len(names) != table.width or "q" not in names:
        raise InputError(
            f"{source}: its rows have {table.width} cells, which do not fit its RTKLIB heading; "
            "mend that, or give time and position.columns"
        )
    table.headers = [names, ["quality" if name == "q" else name for name in names]]
    if (void := table.equals("q", 0)).all():
        raise InputError(f"{source}: holds no solution: Q is 0 in every row")
    if void.any():
        table.warnings.append(f"{source}: skipped {counted(int(void.sum()), 'row')} with Q = 0")
        table.keep(~void)
    return table


def is_above_sea_level(text: str) -> bool:
    return "height=WGS84/geodetic" in text[:_HEAD_CHARACTERS]


def rtklib_rows(table: Table) -> Rows:
    """Times are GPS seconds since 1980."""
    scale = next(filter(table.has, ("gpst", "utc", "jst")))
    offset_s = -9 * HOUR if scale == "jst" else 0
    if table.has("week"):
        week, second = table.numbers(["week", scale])
        table.refuse((week < 0) | (week > 9999) | (week % 1 != 0), "week", "is no GPS week")
        time_s = week * WEEK_S + second + offset_s
        time_s = time_s if scale == "gpst" else utc_to_gps(time_s)
    else:
        time_s = table.dates(scale, offset_s, is_utc=scale != "gpst")

    values, is_ecef = unknown_values(len(table)), table.has("x-ecef")
    columns = ("x-ecef", "y-ecef", "z-ecef") if is_ecef else (*_ANGLES, "height")
    if table.has("latitude_minutes"):
        latitude, longitude = ((one, f"{one}_minutes", f"{one}_seconds") for one in _ANGLES)
        angles = table.angles(latitude, "NS"), table.angles(longitude, "EW")
        place = np.vstack([*angles, table.numbers(["height"])])
    else:
        place = place_of(table.numbers(columns), "ecef" if is_ecef else "geodetic")
    values[PLACE], axes = place, "xyz" if is_ecef else "neu"
    values[SIGMAS][:2] = _sigmas(table, "sd", axes, place)
    if table.has(f"v{axes[0]}"):
        velocity_m_s = table.numbers([f"v{axis}" for axis in axes])
        values[SIGMAS][2] = _sigmas(table, "sdv", axes, place)[0]
        # Where it has estimated no velocity, RTKLIB writes zeros with sigmas of zero.
        known = velocity_m_s.any(axis=0) | (values[SIGMAS][2] > 0)
        velocity_m_s = ned_of(velocity_m_s, "ecef" if is_ecef else "neu", place)
        values[VELOCITY] = np.where(known, velocity_m_s, np.nan)
    return Rows(time_s, values, scale, columns)


def _sigmas(table: Table, prefix: str, axes: str, place: Floats) -> Floats:
    """Along one level axis, and vertical; shape (2, n)."""
    pairs = ("xy", "yz", "zx") if axes == "xyz" else ()
    names = [prefix + name for name in (*axes, *pairs)]
    if not all(map(table.has, names)):
        return np.full((2, len(table)), np.nan)
    roots = table.numbers(names)
    if not pairs:
        return np.array([level_sigma(roots[0], roots[1]), roots[2]])
    xx, yy, zz, xy, yz, zx = roots * np.abs(roots)  # a covariance is written as a signed root
    x, y, z = (ned_of(axis[:, np.newaxis], "ecef", place)[2] for axis in np.eye(3))
    down = x * x * xx + y * y * yy + z * z * zz + 2 * (x * y * xy + y * z * yz + z * x * zx)
    return np.sqrt(np.maximum([(xx + yy + zz - down) / 2, down], 0))
