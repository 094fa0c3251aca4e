"""A solution as NMEA 0183 sentences, for moving maps."""

import math
import operator
from datetime import UTC, datetime, timedelta
from functools import reduce

from gnssins.base.errors import InputError
from gnssins.base.units import HOUR, KNOT
from gnssins.fusion.solution import Solution

# GGA's quality and the mode indicator: a fix, an estimate by dead reckoning, not valid.
_INDICATORS = {"aided": ("1", "A"), "coasting": ("6", "E"), "aligning": ("0", "N")}
_MINUTE_PARTS = 10**5  # 2 cm of latitude
_STANDING_M_S = 0.05  # slower than this, there is no course
_LARGEST_SIGMA_M = 99999.0  # keeps a sentence within its 82 characters


def nmea_sentences(
    solution: Solution, zero_time: datetime, *, geoid_height_m: float = 0.0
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
    """
    if not abs(geoid_height_m) <= 200:
        raise InputError(f"geoid_height_m is {geoid_height_m}, outside -200 to 200")
    clock, date = _clock_and_date(zero_time, solution.time_s)
    quality, mode = _INDICATORS[solution.mode]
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
            course_deg = math.degrees(math.atan2(solution.east_m_s, solution.north_m_s))
            course = f"{round(course_deg % 360, 2) % 360:.2f}"
    status = "V" if mode == "N" or solution.alert else "A"
    bodies = (
        f"GPGGA,{clock},{place},{quality},{solution.satellites_used:02},,{heights},,",
        f"GPRMC,{clock},{status},{place},{knots},{course},{date},,,{mode}",
        f"GPVTG,{course},T,,M,{knots},N,{km_h},K,{mode}",
        f"GPGST,{clock},,{errors}",
    )
    return [f"${body}*{reduce(operator.xor, body.encode()):02X}\r\n" for body in bodies]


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
