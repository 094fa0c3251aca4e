"""Orbits from any mix of almanacs and navigation files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.gnss.orbits.states import Orbits
from gnssins.io.damage import Damage
from gnssins.io.paths import matching_files
from gnssins.io.rinex.almanac import is_almanac, parse_almanac
from gnssins.io.rinex.lines import FilePath, Lines, first_text_line, is_rinex
from gnssins.io.rinex.message import hold_before_sent
from gnssins.io.rinex.navigation import OrbitFile, parse_navigation


@dataclass(frozen=True)
class Navigation:
    """What a set of navigation files or almanacs gives.

    Attributes:
        orbits: All their ephemerides. An almanac counts only for satellites without any other.
        klobuchar: GPS's eight ionosphere coefficients, or ``None`` if no file has them.
        warnings: What to tell the user: what was skipped, and any sign of a cut.
    """

    orbits: Orbits
    klobuchar: Floats | None
    warnings: tuple[str, ...]


def read_navigation(
    paths: Sequence[FilePath], near_gps_s: float, skip_bad: bool | None = None
) -> Navigation:
    """Read RINEX navigation files and YUMA or SEM almanacs, compressed or not.

    Args:
        paths: One file or more; wildcards may stand for several.
        near_gps_s: When the data will be used. It settles an almanac's week, which counts modulo
            1024, and picks among several sets of ionosphere coefficients.
        skip_bad: Whether damaged records are left out; ``None`` where no key can ask for it.

    Raises:
        InputError: A file is damaged, which names its line, or no file has a usable record.
    """
    if not paths:
        raise InputError("name at least one navigation file or almanac")
    table = None if skip_bad is None else "gnss"
    files = [
        parse_orbit_file(Lines(path, Damage(table, bool(skip_bad))), near_gps_s)
        for pattern in paths
        for path in matching_files(pattern)
    ]
    notes = tuple(warning for file in files for warning in file.warnings)
    records = np.concatenate([file.ephemerides for file in files])
    if not len(records):
        raise InputError(f"{'; '.join(notes)}; no record is left: add another navigation file")
    broadcast = records["broadcast"]
    records = records[broadcast | ~np.isin(records["satellite"], records["satellite"][broadcast])]
    models = {gps_s: model for file in files for gps_s, model in file.klobuchar.items()}
    klobuchar = models[min(models, key=lambda gps_s: abs(gps_s - near_gps_s))] if models else None
    orbits = Orbits(records)
    hold_before_sent(orbits.ephemerides)
    return Navigation(orbits, klobuchar, notes)


def parse_orbit_file(lines: Lines, near_gps_s: float) -> OrbitFile:
    if is_rinex(lines):
        return parse_navigation(lines)
    if is_almanac(lines):
        return parse_almanac(lines, near_gps_s)
    cause = "this begins neither a RINEX file nor a YUMA or SEM almanac"
    raise lines.error(first_text_line(lines), cause, "convert the file to one of them")
