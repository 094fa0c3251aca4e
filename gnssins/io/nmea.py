"""A solution as NMEA 0183 sentences, for moving maps."""

import math
import operator
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from functools import reduce

import numpy as np

from gnssins.base.arrays import Floats, Ints
from gnssins.base.errors import InputError
from gnssins.base.units import HOUR, KNOT
from gnssins.fusion.solution import Solution
from gnssins.geo.earth import local_frame
from gnssins.geo.rotations import inverse, rotate
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.gnss.range import geometric_range
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, SYSTEMS, satellite_number, system_index

GREATEST_GEOID_HEIGHT_M = 200

# GGA's quality and the mode indicator: a fix, an estimate by dead reckoning, not valid.
_INDICATORS = {"aided": ("1", "A"), "coasting": ("6", "E"), "aligning": ("0", "N")}
# Each system's talker, its number in GSA, and what is added to the numbers of its satellites.
_SYSTEMS = {
    "gps": ("GP", 1, 0),
    "glonass": ("GL", 2, 64),
    "galileo": ("GA", 3, 0),
    "beidou": ("GB", 4, 0),
    "qzss": ("GQ", 5, 0),
}
_GSA_SLOTS = 12
_MINUTE_PARTS = 10**5  # 2 cm of latitude
_STANDING_M_S = 0.05  # slower than this, there is no course
_UNKNOWN_HEADING_DEG = 20.0  # of sigma; HDT has no field for a doubt
_LARGEST_SIGMA_M, _LARGEST_DILUTION = 99999.0, 99.9  # keep a sentence within its 82 characters


def nmea_sentences(
    solution: Solution,
    zero_time: datetime,
    *,
    geoid_height_m: float = 0.0,
    standard: bool = False,
    epoch: GnssEpoch | None = None,
    excluded: Collection[str] = (),
) -> list[str]:
    """The GGA, RMC, VTG and GST sentences of a solution, each with its checksum and CR LF.

    The mode is ``A`` when aided, ``E`` when coasting and ``N``, with empty fields, while aligning.
    RMC's status is ``V`` while aligning and during an alert. HDOP, magnetic variation and the
    residuals' RMS are left empty.

    Args:
        solution: What to report.
        zero_time: The date and time at which ``time_s`` is 0; UTC unless it has a zone.
        geoid_height_m: The geoid above the ellipsoid. gnssins has no model of it, so by default
            GGA's altitude is the ellipsoidal height, with a separation of 0.
        standard: Follow NMEA 0183 4.11. The mode is ``E`` whenever no satellite is used, RMC's
            status is then ``V``, and GSA and HDT are added. The talker, HDOP and GSA's satellites
            are those of ``epoch``.
        epoch: The latest one that had satellites. The talker is ``GN`` if it has several systems.
        excluded: Those of its satellites and systems that the navigator has excluded, as the
            events name them.
    """
    if not standard and (epoch is not None or excluded):
        raise InputError("epoch and excluded have no effect without standard=True")
    if not isinstance(epoch, GnssEpoch | None):
        raise InputError(f"epoch must be a gnssins.GnssEpoch, not a {type(epoch).__name__}")
    if not abs(geoid_height_m) <= GREATEST_GEOID_HEIGHT_M:
        raise InputError(f"geoid_height_m is {geoid_height_m}, outside -200 to 200")
    clock, date = _clock_and_date(zero_time, solution.time_s)
    unaided = standard and solution.mode == "aided" and not solution.satellites_used
    quality, mode = _INDICATORS["coasting" if unaided else solution.mode]
    place, heights, errors = ",,,", ",M,,M", ",,,,,"
    course = knots = km_h = ""
    if mode != "N":
        longitude_deg = solution.longitude_deg
        place = f"{_angle(solution.latitude_deg, 2, 'NS')},{_angle(longitude_deg, 3, 'EW')}"
        heights = f"{solution.height_m - geoid_height_m:.2f},M,{geoid_height_m:.2f},M"
        errors = _errors(solution)
        speed_m_s = math.hypot(solution.north_m_s, solution.east_m_s)
        knots, km_h = f"{speed_m_s / KNOT:.2f}", f"{speed_m_s * HOUR / 1000:.2f}"
        if speed_m_s >= _STANDING_M_S:
            course = _bearing(math.degrees(math.atan2(solution.east_m_s, solution.north_m_s)))
    valid = mode == "A" if standard else mode != "N"
    status = "A" if valid and not solution.alert else "V"
    talker, hdop, safety = "GP", "", ""
    added: list[str] = []
    if standard:
        epoch = GnssEpoch(0) if epoch is None else epoch
        talker, safety = _talker(epoch), f",{_navigational_status(solution)}"
        hdop, added = _active_satellites(solution, epoch, excluded)
        known = mode != "N" and solution.heading_sigma_deg <= _UNKNOWN_HEADING_DEG
        added.append(f"HDT,{_bearing(solution.heading_deg) if known else ''},T")
    fields = (
        f"GGA,{clock},{place},{quality},{solution.satellites_used:02},{hdop},{heights},,",
        f"RMC,{clock},{status},{place},{knots},{course},{date},,,{mode}{safety}",
        f"VTG,{course},T,,M,{knots},N,{km_h},K,{mode}",
        *added,
        f"GST,{clock},,{errors}",  # before HDT, it makes gpsd 3.22 write broken JSON
    )
    bodies = (talker + text for text in fields)
    return [f"${body}*{reduce(operator.xor, body.encode()):02X}\r\n" for body in bodies]


def directions_ned(epoch: GnssEpoch, position_ecef_m: Floats) -> Floats:
    """The unit vectors from a place to an epoch's satellites; shape (n, 3)."""
    directions_ecef = geometric_range(epoch.position_ecef_m.T, position_ecef_m)[1]
    return np.array(rotate(inverse(local_frame(position_ecef_m)), directions_ecef)).T


def _talker(epoch: GnssEpoch) -> str:
    systems = set(system_index(observations_of(epoch)["satellite"]).tolist())
    return "GN" if len(systems) > 1 else _SYSTEMS[SYSTEMS[max(systems, default=0)]][0]


def _navigational_status(solution: Solution) -> str:
    """Unsafe, safe, or not stated."""
    return "U" if solution.alert else "S" if solution.horizontal_protection_m < math.inf else "V"


def _active_satellites(
    solution: Solution, epoch: GnssEpoch, excluded: Collection[str]
) -> tuple[str, list[str]]:
    """HDOP, and a GSA for every twelve satellites of each system."""
    numbers = observations_of(epoch)["satellite"]
    used = np.full(len(numbers), solution.satellites_used > 0 and solution.mode == "aided")
    for name in excluded:
        if name in SYSTEMS:
            used &= system_index(numbers) != SYSTEMS.index(name)
        elif name != "baro":
            used &= numbers != satellite_number(name)
    fix = "1" if solution.mode == "aligning" else "3"
    systems, dilutions, sentences = system_index(numbers), [""] * 3, []
    if used.any():
        directions = directions_ned(epoch, solution.position_ecef_m)
        dilutions = _dilutions(directions[used], systems[used])
    for system in sorted(set(systems.tolist())) or [0]:
        _, identifier, first = _SYSTEMS[SYSTEMS[system]]
        own = np.sort(numbers[used & (systems == system)]) % NUMBERS_PER_SYSTEM + first
        for start in range(0, len(own) or 1, _GSA_SLOTS):
            slots = [f"{number:02}" for number in own[start : start + _GSA_SLOTS]]
            slots += [""] * (_GSA_SLOTS - len(slots))
            sentences.append(f"GSA,A,{fix},{','.join(slots + dilutions)},{identifier}")
    return dilutions[1], sentences


def _dilutions(directions: Floats, systems: Ints) -> list[str]:
    """PDOP, HDOP and VDOP, with a clock for each system; empty if the ranges give no fix."""
    design = np.column_stack([directions, systems[:, np.newaxis] == np.unique(systems)])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return [""] * 3
    north, east, down = np.linalg.norm(np.linalg.pinv(design)[:3], axis=1)
    values = math.hypot(north, east, down), math.hypot(north, east), down
    return [f"{min(value, _LARGEST_DILUTION):.1f}" for value in values]


def _bearing(angle_deg: float) -> str:
    return f"{round(angle_deg % 360, 2) % 360:.2f}"


def _clock_and_date(zero_time: datetime, time_s: float) -> tuple[str, str]:
    if not math.isfinite(time_s):  # a receiver that has had no epoch yet
        return "", ""
    if not isinstance(zero_time, datetime):
        raise InputError(f"zero_time must be a datetime, not {zero_time!r}")
    zero_utc = zero_time.astimezone(UTC) if zero_time.tzinfo else zero_time
    try:
        moment = zero_utc + timedelta(seconds=time_s + 0.005)  # rounds, date and all
    except OverflowError:
        raise InputError(f"{time_s:g} s after {zero_time} is no date: check time_s") from None
    return f"{moment:%H%M%S}.{moment.microsecond // 10**4:02}", f"{moment:%d%m%y}"


def _angle(angle_deg: float, digits: int, hemispheres: str) -> str:
    """Degrees and minutes, rounded as a whole so that the minutes never read 60."""
    minutes, parts = divmod(round(abs(angle_deg) * 60 * _MINUTE_PARTS), _MINUTE_PARTS)
    return f"{minutes // 60:0{digits}}{minutes % 60:02}.{parts:05},{hemispheres[angle_deg < 0]}"


def _errors(solution: Solution) -> str:
    """The error ellipse's two half axes and direction, and the sigmas north, east and down."""
    north_m, east_m = solution.north_sigma_m, solution.east_sigma_m
    mean_m2, half_difference_m2 = (north_m**2 + east_m**2) / 2, (north_m**2 - east_m**2) / 2
    covariance_m2 = solution.covariance_ned[0, 1]
    spread_m2 = math.hypot(half_difference_m2, covariance_m2)
    direction_deg = math.degrees(math.atan2(covariance_m2, half_difference_m2)) / 2 % 180
    axes_m = (math.sqrt(mean_m2 + spread_m2), math.sqrt(max(mean_m2 - spread_m2, 0.0)))
    values = (*axes_m, direction_deg, north_m, east_m, solution.down_sigma_m)
    return ",".join(f"{min(value, _LARGEST_SIGMA_M):.2f}" for value in values)
