"""NMEA 0183 sentences: GGA for the place, RMC for the date and velocity, GST for the errors."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.units import DEG, HOUR, KNOT
from gnssins.geo.time import GPS_EPOCH, utc_to_gps
from gnssins.io.damage import Damage
from gnssins.io.tables.layout import Layout, counted
from gnssins.io.tables.positions.rows import (
    PLACE,
    SIGMAS,
    VELOCITY,
    Rows,
    level_sigma,
    unknown_values,
)
from gnssins.io.tables.reader import Table

# Anywhere in a line, since loggers put their own time before it, and receivers binary messages.
_SENTENCE = re.compile(r"\$[A-OQ-Z][A-Z](?:GGA|RMC|GST),[ -#%-)+-~]*(?:\*[0-9A-Fa-f]{2})?")
_LEAP_SECOND = re.compile(r"^(\$\w{5},\d{4})60")
_COLUMNS = ["time", "latitude", "longitude", "height", "quality", "satellites"]
_ESTIMATED = (6, 7)  # by dead reckoning, or typed in
_DAY_S = 24 * HOUR
_STANDING_M_S = 1.0  # slower than this, receivers leave the course out


@dataclass(frozen=True)
class Sentences:
    """The fixes of a file.

    Attributes:
        table: A row for each, by which they are chosen and named in messages.
        utc_s: UTC calendar seconds; or, if no sentence tells the date, from the first midnight.
        leap_s: 1 where the second is 60, which ``utc_s`` has as 59.
        values: As in ``Rows``.
    """

    table: Table
    utc_s: Floats
    is_dated: bool
    leap_s: Floats
    values: Floats

    def rows(self, near_utc_s: float) -> Rows:
        """In GPS seconds since 1980. Without a date, on the day that starts them nearest a time."""
        days = 0 if self.is_dated else round((near_utc_s - self.utc_s[0]) / _DAY_S)
        time_s = utc_to_gps(self.utc_s + days * _DAY_S) + self.leap_s
        return Rows(time_s, self.values, "time", ("latitude", "longitude", "height"))


def is_nmea(text: str) -> bool:
    return _SENTENCE.search(text) is not None


def begins_as_nmea(text: str) -> bool:
    """Unlike a table that has sentences in one of its columns."""
    return any(_SENTENCE.match(line) for line in text[:4096].split("\n"))


def read_sentences(text: str, source: object, damage: Damage, *, with_estimates: bool) -> Sentences:
    """``with_estimates`` keeps the places that the receiver reckoned without satellites."""
    damaged: list[int] = []
    is_checked = _has_checksums(text)
    epochs = [epoch for epoch in _epochs(text, is_checked, damaged) if "GGA" in epoch]
    fixes = [epoch for epoch in epochs if _is_fix(epoch["GGA"], with_estimates)]
    warnings = [] if is_checked else [f"{source}: has no true checksums, so damage goes unseen"]
    if damaged:
        warnings.append(
            f"{source}, line {damaged[0]}: skipped, of {counted(len(damaged), 'sentence')} in all "
            "with a bad checksum or a bad field"
        )
    if not fixes:
        raise InputError(
            f"{source}: holds no GGA sentence with a fix and a height ({len(epochs)} void, "
            f"{len(damaged)} with a bad checksum); have the receiver put out GGA"
        )
    if void := len(epochs) - len(fixes):
        warnings.append(f"{source}: skipped {counted(void, 'GGA sentence')} without a fix")
    if any(math.isnan(_number(epoch["GGA"], "sep")) for epoch in fixes):
        warnings.append(
            f"{source}: GGA lacks the geoid's separation, so its heights stay above sea level; "
            "position.height_offset_m can add it"
        )
    values = unknown_values(len(fixes))
    values[PLACE] = np.transpose([_place(epoch["GGA"]) for epoch in fixes])
    values[VELOCITY][:2] = np.transpose([_level_velocity(epoch.get("RMC")) for epoch in fixes])
    north_m, east_m, values[SIGMAS][1] = np.array(
        [[_number(e.get("GST"), name) for e in fixes] for name in ("stdLat", "stdLong", "stdAlt")]
    )
    values[SIGMAS][0] = level_sigma(north_m, east_m)
    cells = ("time", "lat", "lon", "alt", "quality", "numSV")
    rows = ["\t".join(str(getattr(epoch["GGA"], name)) for name in cells) for epoch in fixes]
    lines, leap_s = np.array([(epoch["line"], epoch["time"][1]) for epoch in fixes]).T
    table = Table(Layout(len(cells), [_COLUMNS], rows, lines, warnings), source, damage)
    return Sentences(table, *_times(fixes), leap_s, values)


def _has_checksums(text: str) -> bool:
    """Converters leave them out, or end every sentence with the same two digits."""
    sentences = set(_SENTENCE.findall(text))
    return len(sentences) < 5 or len({one.partition("*")[2] for one in sentences}) > 1


def _epochs(text: str, is_checked: bool, damaged: list[int]) -> Iterator[dict[str, Any]]:
    """The neighbouring sentences of one time, by kind. The lines of bad ones join ``damaged``."""
    from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

    epoch: dict[str, Any] = {}
    for number, line in enumerate(text.split("\n"), 1):
        for sentence in _SENTENCE.findall(line):
            try:
                message = NMEAReader.parse(
                    sentence if is_checked else sentence.partition("*")[0] + "*00",
                    validate=is_checked,
                )
                unleaped, leap_s = _LEAP_SECOND.subn(r"\g<1>59", sentence)
                if leap_s:  # Python's times have none
                    message = NMEAReader.parse(unleaped.partition("*")[0] + "*00", validate=0)
            except (NMEAMessageError, NMEAParseError, NMEATypeError):
                message = None
            if message is None:
                damaged.append(number)
                continue
            if (message.time, leap_s) != epoch.get("time") or not message.time:
                yield epoch
                epoch = {"time": (message.time, leap_s)}
            if message.msgID == "GGA":
                epoch.setdefault("line", number)
            epoch.setdefault(message.msgID, message)  # a second talker may say the same again
    yield epoch


def _number(message: Any, name: str) -> float:
    value = getattr(message, name, "")
    return math.nan if isinstance(value, str) else float(value)


def _is_fix(gga: Any, with_estimates: bool) -> bool:
    quality = _number(gga, "quality")
    return (
        isinstance(gga.time, time)
        and quality > 0
        and (with_estimates or quality not in _ESTIMATED)
        and all(map(math.isfinite, _place(gga)))
        and gga.NS in ("N", "S")
        and gga.EW in ("E", "W")
    )


def _place(gga: Any) -> tuple[float, float, float]:
    separation_m = _number(gga, "sep")
    height_m = _number(gga, "alt") + (0 if math.isnan(separation_m) else separation_m)
    return _number(gga, "lat"), _number(gga, "lon"), height_m


def _is_valid(rmc: Any) -> bool:
    return getattr(rmc, "status", "") == "A"


def _level_velocity(rmc: Any) -> tuple[float, float]:
    speed_m_s, course_rad = _number(rmc, "spd") * KNOT, _number(rmc, "cog") * DEG
    if _is_valid(rmc) and math.isfinite(speed_m_s + course_rad):
        return speed_m_s * math.cos(course_rad), speed_m_s * math.sin(course_rad)
    return (0.0, 0.0) if _is_valid(rmc) and speed_m_s < _STANDING_M_S else (math.nan, math.nan)


def _times(fixes: list[dict[str, Any]]) -> tuple[Floats, bool]:
    """A fix without a date of its own follows on from the last that has one."""
    clocks = [epoch["time"][0] for epoch in fixes]
    time_s = np.array(
        [c.hour * HOUR + c.minute * 60 + c.second + c.microsecond / 1e6 for c in clocks]
    )
    days = np.cumsum(np.diff(time_s, prepend=time_s[0]) < -_DAY_S / 2)
    told = {
        row: (epoch["RMC"].date - GPS_EPOCH.date()).days - days[row]
        for row, epoch in enumerate(fixes)
        if _is_valid(rmc := epoch.get("RMC")) and isinstance(getattr(rmc, "date", ""), date)
    }
    if told:
        last = np.searchsorted(list(told), np.arange(len(fixes)), side="right") - 1
        days += np.array(list(told.values()))[np.maximum(last, 0)]
    return time_s + days * _DAY_S, bool(told)
