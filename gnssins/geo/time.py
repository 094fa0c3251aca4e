"""GPS time. ``gps_s`` is always seconds since 1980-01-06 00:00, without leap seconds."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from gnssins.base.errors import InputError

WEEK_S = 604800.0
GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
DEFAULT_START_TIME = datetime(2025, 1, 1, tzinfo=UTC)

# (year, month) on whose first day GPS time moved one more second ahead of UTC.
_LEAP_MONTHS = (
    *((1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7)),
    *((1993, 7), (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7)),
    *((2015, 7), (2017, 1)),
)


def calendar_seconds(moment: datetime) -> float:
    """Seconds from the GPS epoch to a calendar date, counted on the date's own time scale."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - GPS_EPOCH).total_seconds()


def calendar_date(seconds: float) -> datetime:
    """The inverse of ``calendar_seconds``."""
    return GPS_EPOCH + timedelta(seconds=seconds)


_LEAPS_UTC_S = np.array([calendar_seconds(datetime(*month, 1)) for month in _LEAP_MONTHS])
_LEAPS_GPS_S = _LEAPS_UTC_S + np.arange(1, len(_LEAP_MONTHS) + 1)


def utc_to_gps(utc_s: Any) -> Any:
    """GPS seconds from calendar seconds on the UTC scale; a number or an array."""
    return utc_s + np.searchsorted(_LEAPS_UTC_S, utc_s, side="right")


def gps_to_utc(gps_s: Any) -> Any:
    """Calendar seconds on the UTC scale from GPS seconds; a number or an array."""
    return gps_s - np.searchsorted(_LEAPS_GPS_S, gps_s, side="right")


def gps_seconds(moment_utc: datetime) -> float:
    """GPS seconds at a civil time; one without a zone is UTC."""
    return float(utc_to_gps(calendar_seconds(moment_utc)))


def decimal_year(day: date) -> float:
    """To the day."""
    if not isinstance(day, date):
        raise InputError(f"start_time must be a date or a datetime: {day!r}")
    return day.year + (day.timetuple().tm_yday - 1) / 365.25
