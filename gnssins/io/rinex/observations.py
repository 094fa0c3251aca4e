"""RINEX 2, 3 and 4 observation files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.geo.time import WEEK_S, utc_to_gps
from gnssins.gnss.orbits.ephemeris import BEIDOU_LAG_S
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, SYSTEM_COUNT
from gnssins.gnss.signals.bands import BAND_COUNT, MEASUREMENT
from gnssins.io.rinex.fields import (
    BAD_NAME,
    BAD_NUMBER,
    EXTRA_TEXT,
    FIELD_WIDTH,
    FIELDS_PER_LINE,
    FINE,
    NAME_WIDTH,
    NAMES_COLUMN,
    NAMES_PER_LINE,
    NO_TYPES,
    SLOT_COUNT,
    read_records,
)
from gnssins.io.rinex.layout import LETTERS, ObservationTypes
from gnssins.io.rinex.lines import (
    OTHER_SYSTEMS,
    FilePath,
    Header,
    Lines,
    date_text,
    label,
    quoted,
    read_header,
    unexpected_line,
)

# The minute, the second, the flag and the count. An event may leave the time blank.
_AFTER_YEAR = r"[ \d]{12})([ \d.]{11})  ([0-6 ])([ \d]{2}\d)"
_EPOCH_LINE = re.compile(r">([ \d]{5}" + _AFTER_YEAR, re.ASCII)
_EPOCH_LINE_2 = re.compile(r"([ \d]{3}" + _AFTER_YEAR, re.ASCII)
_SECOND = re.compile(r" *[0-6]?\d?\.\d+ *", re.ASCII)
_AFTER_NAMES = re.compile(r" *(-?\d*\.\d+ *)?", re.ASCII)  # at most the receiver's clock offset
_EVENT_FLAGS = "2345"
_CYCLE_SLIP_FLAG = "6"

_SCALE_OF_SYSTEM = {"R": "GLO", "C": "BDT"}
_SCALES_LIKE_GPS = ("GPS", "GAL", "QZS", "IRN")
_CN0_RANGE_DB_HZ = (10.0, 70.0)  # old receivers report strength in units of their own
_LAYOUT_LIMIT = 10_000

_PROBLEMS = {
    BAD_NAME: (NAME_WIDTH, "expected a satellite's name and found {}"),
    NO_TYPES: (NAME_WIDTH, "the header gives no observation types for {}"),
    BAD_NUMBER: (FIELD_WIDTH, "expected a number with three decimals in 14 columns and found {}"),
    EXTRA_TEXT: (FIELD_WIDTH, "found {} after the last observation that the header announces"),
}


@dataclass(frozen=True)
class ObservationFile:
    """What an observation file holds.

    Attributes:
        path: Where it came from.
        version: Its RINEX version.
        week_start_gps_s: The start of the GPS week of the first epoch.
        clock_time_s: Each epoch by the receiver's clock, on the GPS scale, from that start; rising.
        measurements: A ``MEASUREMENT`` for each satellite with a usable code, epoch by epoch.
        events: How many event records there are.
        skipped: How many of each thing were passed over.
        warnings: What to tell the user: what was skipped, and any sign of a cut.
    """

    path: str
    version: float
    week_start_gps_s: float
    clock_time_s: Floats
    measurements: Records
    events: int
    skipped: Mapping[str, int]
    warnings: tuple[str, ...]


def read_observations(path: FilePath) -> ObservationFile:
    """Read an observation file, compressed or not. ``InputError`` names the line of any damage."""
    return parse_observations(Lines(path))


def parse_observations(lines: Lines) -> ObservationFile:
    header = read_header(lines)
    if header.kind != "O":
        cause = f"the file's type is {quoted(lines[header.span[0]][20:40])}"
        raise lines.error(header.span[0], cause, "give a RINEX observation file here")
    epochs = _Epochs(lines, header)
    if not epochs.places:
        raise lines.error(len(lines) - 1, "the file ends before its first epoch")
    places = np.array(epochs.places, np.int64)
    minutes_s = _to_gps(lines, header, np.array(epochs.minutes_s))
    week_start_s = minutes_s[0] // WEEK_S * WEEK_S
    time_s = minutes_s - week_start_s + np.array(epochs.seconds)
    steps_s = np.diff(time_s, prepend=-np.inf)
    if np.any(steps_s < 0):
        late = int(np.argmax(steps_s < 0))
        cause = (
            f"this epoch lies {-steps_s[late]:g} s before that on line {places[late - 1, 0] + 1}"
        )
        raise lines.error(places[late, 0], cause, "mend the time, or sort the epochs")
    lines.skipped["repeated epochs"] = int(np.sum(steps_s == 0))
    places, time_s = places[steps_s > 0], time_s[steps_s > 0]
    measurements = _measurements(lines, places, np.array(epochs.layouts), header.version < 3)
    _check_last_epoch(lines, header, week_start_s + time_s)
    return ObservationFile(
        path=lines.path,
        version=header.version,
        week_start_gps_s=float(week_start_s),
        clock_time_s=time_s,
        measurements=measurements,
        events=epochs.events,
        skipped=+lines.skipped,
        warnings=lines.warnings(),
    )


class _Epochs:
    """A walk from epoch line to epoch line, which finds the times and where the records lie."""

    def __init__(self, lines: Lines, header: Header) -> None:
        self.places: list[tuple[int, int, int, int]] = []  # as read_records takes them
        self.minutes_s: list[float] = []
        self.seconds: list[float] = []
        self.events = 0
        self._lines, self._folded = lines, header.version < 3
        self._minute = "", 0.0
        self._types = ObservationTypes(lines, header.version)
        self._types.update(header.span)
        if not self._types:
            raise lines.error(header.span[-1], "the header ends without observation types")
        self.layouts: list[Records] = []
        self._add_layout()

        pattern = _EPOCH_LINE_2 if self._folded else _EPOCH_LINE
        index, end, expected = header.span.stop, len(lines), "an epoch line"
        while index < end:
            line = lines[index]
            if found := pattern.match(line):
                index = self._take(index, line, *found.groups())
            elif not line.strip():
                index += 1
            else:
                if self.places:
                    before, _, count, _ = self.places[-1]
                    expected += f" after the {count} satellites that line {before + 1} announces"
                raise unexpected_line(lines, index, expected)

    def _add_layout(self) -> None:
        self.layouts.append(self._types.layout())
        fields = int(self.layouts[-1]["count"][0])
        self._record_lines = max(1, -(-fields // FIELDS_PER_LINE)) if self._folded else 1

    def _take(self, index: int, line: str, minute: str, second: str, flag: str, count: str) -> int:
        """Take the epoch or event on a line, and return the line after it."""
        lines = self._lines
        if " " in count.lstrip():
            raise lines.error(index, f"expected a count and found {quoted(count)}")
        records, first = int(count), index + 1
        if flag in _EVENT_FLAGS:
            return self._take_event(index, range(first, first + records))
        if self._folded:
            first += max(0, records - 1) // NAMES_PER_LINE
        end = first + records * self._record_lines
        lines.require(end, index, "epoch")
        if flag == _CYCLE_SLIP_FLAG:
            lines.skipped["cycle slip records"] += records
            return end
        if self._folded:
            self._check_name_lines(range(index, first), records)
        if minute != self._minute[0]:
            self._minute = minute, lines.date_s(index, minute + " 0")
        if not _SECOND.fullmatch(second) or float(second) >= 61:
            raise lines.error(index, f"expected the second and found {quoted(second)}")
        self.minutes_s.append(self._minute[1])
        self.seconds.append(float(second))
        self.places.append((index, first, records, len(self.layouts) - 1))
        return end

    def _check_name_lines(self, span: range, records: int) -> None:
        for before, index in enumerate(span):
            line, names = self._lines[index], min(records - NAMES_PER_LINE * before, NAMES_PER_LINE)
            if before and not line[:NAMES_COLUMN].isspace():
                raise unexpected_line(self._lines, index, "more satellites' names")
            if not _AFTER_NAMES.fullmatch(line, NAMES_COLUMN + NAME_WIDTH * names):
                raise self._lines.error(index, f"the names do not match the count of {records}")

    def _take_event(self, index: int, span: range) -> int:
        self._lines.require(span.stop, index, "event")
        for inner in span:
            if not re.search("[A-Z]{3}", label(self._lines[inner])):
                raise unexpected_line(
                    self._lines, inner, f"a header line of the event on line {index + 1}"
                )
        self.events += 1
        if self._types.update(span):
            if len(self.layouts) >= _LAYOUT_LIMIT:
                cause = f"the observation types change more than {_LAYOUT_LIMIT} times"
                raise self._lines.error(index, cause, "split the file")
            self._add_layout()
        return span.stop


def _to_gps(lines: Lines, header: Header, calendar_s: Floats) -> Floats:
    """Times on the file's own scale as GPS seconds."""
    scale = _SCALE_OF_SYSTEM.get(header.system, "GPS")
    for index in header.span:
        if label(lines[index]) == "TIME OF FIRST OBS":
            scale = lines[index][43:60].strip() or scale
            if scale not in (*_SCALES_LIKE_GPS, "BDT", "BDS", "GLO", "UTC"):
                raise lines.error(index, f"{quoted(scale)} is no time system of RINEX")
    if scale in ("GLO", "UTC"):
        return utc_to_gps(calendar_s)
    return calendar_s + (0.0 if scale in _SCALES_LIKE_GPS else BEIDOU_LAG_S)


def _check_last_epoch(lines: Lines, header: Header, gps_s: Floats) -> None:
    """Only the header can reveal a cut between two epochs. Excerpts keep it, so this only warns."""
    for index in header.span:
        if label(lines[index]) == "TIME OF LAST OBS" and lines[index][:43].strip(" 0."):
            last_s = _to_gps(lines, header, np.array([lines.date_s(index, lines[index][:43])]))[0]
            if last_s - gps_s[-1] > 0.5 * np.diff(gps_s).min(initial=2.0):
                lines.doubts.append(
                    f"the last epoch, ending on line {len(lines)}, is at {date_text(gps_s[-1])}, "
                    f"but line {index + 1} announces {date_text(last_s)}: the file may be cut short"
                )


def _measurements(lines: Lines, places: Ints, layouts: Records, folded: bool) -> Records:
    satellites = np.empty(places[:, 2].sum(), np.int64)
    values = np.empty((len(satellites), SLOT_COUNT))
    source = np.frombuffer(lines.content, np.uint8), lines.starts, lines.ends
    problem, index, column = read_records(source, places, layouts, folded, satellites, values)
    if problem != FINE:
        width, cause = _PROBLEMS[problem]
        found = quoted(lines[index][column : column + width])
        raise lines.error(index, f"at column {column + 1}, {cause.format(found)}")

    range_m, doppler_hz, cn0_db_hz = (values[:, k : k + BAND_COUNT] for k in (0, 3, 6))
    cn0_db_hz[(cn0_db_hz < _CN0_RANGE_DB_HZ[0]) | (cn0_db_hz > _CN0_RANGE_DB_HZ[1])] = np.nan
    epochs = np.repeat(np.arange(len(places)), places[:, 2])
    kept = _usable(lines, epochs, satellites, range_m)
    measurements = np.empty(len(kept), MEASUREMENT)
    columns = epochs, satellites, range_m, doppler_hz, cn0_db_hz
    for name, field in zip(MEASUREMENT.names or (), columns, strict=True):
        measurements[name] = field[kept]
    return measurements


def _usable(lines: Lines, epochs: Ints, satellites: Ints, range_m: Floats) -> Ints:
    """The rows to keep, by epoch and satellite. The others are counted."""
    systems, prns = np.divmod(satellites, NUMBERS_PER_SYSTEM)
    for letter, name in OTHER_SYSTEMS.items():
        lines.skipped[f"{name} observations"] = int(np.sum(systems == LETTERS.index(letter)))
    known = systems < SYSTEM_COUNT
    coded = known & (prns > 0) & ~np.isnan(range_m).all(axis=1)
    lines.skipped["observations without a usable code"] = int(known.sum() - coded.sum())
    rows = np.flatnonzero(coded)
    keys = epochs[rows] * (NUMBERS_PER_SYSTEM * SYSTEM_COUNT) + satellites[rows]
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    # Nothing tells which of two records with one name is the right one.
    lines.skipped["observations that share a name in one epoch"] = int(counts[counts > 1].sum())
    return rows[firsts[counts == 1]]
