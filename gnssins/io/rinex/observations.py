"""RINEX 2, 3 and 4 observation files."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints, Records
from gnssins.base.errors import InputError, NoRecordsError
from gnssins.geo.time import WEEK_S, utc_to_gps
from gnssins.gnss.orbits.ephemeris import BEIDOU_LAG_S
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, SYSTEM_COUNT
from gnssins.gnss.signals.bands import BAND_COUNT, MEASUREMENT, first_filled
from gnssins.io.damage import Damage, each_filled, in_order
from gnssins.io.paths import matching_files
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
from gnssins.io.rinex.layout import LETTERS, TYPE_CHANGES, ObservationTypes
from gnssins.io.rinex.lines import (
    FIRST_LABEL,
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
_BLOCK_EPOCHS = 500
_YEAR_S = 52 * WEEK_S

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


def read_observations(path: FilePath, skip_bad: bool = False) -> ObservationFile:
    """Read an observation file, compressed or not, or all that a wildcard matches as one.

    Without ``skip_bad``, ``InputError`` names the line of any damage.
    """
    damage = Damage("gnss", skip_bad)

    def read(one: Path) -> list[ObservationFile]:
        return [parse_observations(Lines(one, Damage("gnss", skip_bad)))]

    files = list(each_filled(matching_files(path), damage, read))
    file = files[0] if len(files) == 1 else _joined(str(path), files)
    return replace(file, warnings=(*file.warnings, *damage.warnings(path)))


def _joined(pattern: str, files: Sequence[ObservationFile]) -> ObservationFile:
    files = sorted(files, key=lambda file: file.week_start_gps_s + file.clock_time_s[0])
    times_s, parts, last_s, count = [], [], -np.inf, 0
    for before, file in zip([files[0], *files], files, strict=False):
        time_s = file.clock_time_s + (file.week_start_gps_s - files[0].week_start_gps_s)
        if time_s[0] < last_s:
            raise InputError(
                f"{file.path}: begins before {before.path} ends; let {pattern} match only the "
                "files of one receiver, each once"
            )
        shared = int(time_s[0] == last_s)  # hourly files may both hold the full hour
        rows = file.measurements[file.measurements["epoch"] >= shared]
        rows["epoch"] += count - shared
        times_s.append(time_s[shared:])
        parts.append(rows)
        last_s, count = time_s[-1], count + len(time_s) - shared
    return replace(
        files[0],
        path=pattern,
        clock_time_s=np.concatenate(times_s),
        measurements=np.concatenate(parts),
        events=sum(file.events for file in files),
        skipped=sum((Counter(file.skipped) for file in files), Counter[str]()),
        warnings=tuple(warning for file in files for warning in file.warnings),
    )


def parse_observations(lines: Lines) -> ObservationFile:
    header = read_header(lines)
    if header.kind != "O":
        cause = f"the file's type is {quoted(lines[header.span[0]][20:40])}"
        raise lines.error(header.span[0], cause, "give a RINEX observation file here")
    epochs = _Epochs(lines, header)
    if not epochs.places:
        raise lines.damage.first or NoRecordsError(
            *lines.error(len(lines) - 1, "the file ends before its first epoch").args
        )
    places = np.array(epochs.places, np.int64)
    minutes_s = _to_gps(lines, header, np.array(epochs.minutes_s))
    seconds = np.array(epochs.seconds)
    kept = _timely(lines, places[:, 0], minutes_s - minutes_s[-1] + seconds, minutes_s)
    measurements, whole = _measurements(
        lines, places[kept], np.array(epochs.layouts), header.version < 3
    )
    kept = kept[whole]
    week_start_s = minutes_s[kept[0]] // WEEK_S * WEEK_S
    time_s = minutes_s[kept] - week_start_s + seconds[kept]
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


def _timely(lines: Lines, indices: Ints, time_s: Floats, gps_s: Floats) -> Ints:
    """The epochs that have a date, and whose times rise. ``indices`` are their lines."""
    # Until it has decoded the week, a receiver counts from 1980 or from a date in its firmware.
    dated = (gps_s >= _YEAR_S) | (gps_s.max() < _YEAR_S)
    dated &= np.maximum.accumulate(gps_s) > np.median(gps_s[dated]) - _YEAR_S
    lines.skipped["epochs from before the receiver knew the date"] = int(np.sum(~dated))
    kept = np.flatnonzero(dated)
    steps_s = np.diff(time_s[kept])
    ordered = in_order(time_s[kept])
    if np.any(steps_s < 0) or (lines.damage.skips and not ordered.all()):
        at = int(np.argmax(steps_s < 0) if np.any(steps_s < 0) else np.argmax(steps_s))
        way = "before" if steps_s[at] < 0 else "after"
        cause = f"this epoch lies {abs(steps_s[at]):g} s {way} that on line {indices[kept[at]] + 1}"
        error = lines.error(indices[kept[at + 1]], cause, "mend the time, or sort the epochs")
        lines.damage.add(error, "epochs", int(np.sum(~ordered)))
        kept = kept[ordered]
    fresh = np.diff(time_s[kept], prepend=-np.inf) > 0
    lines.skipped["repeated epochs"] = int(np.sum(~fresh))
    return kept[fresh]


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

        self._pattern = _EPOCH_LINE_2 if self._folded else _EPOCH_LINE
        self._end = 0  # the line after the last epoch that was taken
        index = header.span.stop
        while index < len(lines):
            line = lines[index]
            try:
                if found := self._pattern.match(line):
                    index = self._take(index, line, *found.groups())
                elif not line.strip():
                    index += 1
                else:
                    raise unexpected_line(lines, index, self._expected())
            except InputError as error:
                index = self._skip(index, error)

    def _expected(self) -> str:
        if not self.places:
            return "an epoch line"
        before, _, count, _ = self.places[-1]
        return f"an epoch line after the {count} satellites that line {before + 1} announces"

    def _skip(self, index: int, error: InputError) -> int:
        """Leave out the bad epoch on a line, and return the line of the next."""
        lines = self._lines
        begins = lines[index].startswith(">") or self._pattern.match(lines[index])
        if self.places and index == self._end and not begins:
            # The epoch before has lost or gained a line, so its records may be those of others.
            index, self._end = self.places.pop()[0], 0
            del self.minutes_s[-1], self.seconds[-1]
        later = index + 1
        while later < len(lines) and not self._pattern.match(lines[later]):
            later += 1
        if any(label(lines[k]) in (FIRST_LABEL, *TYPE_CHANGES) for k in range(index, later)):
            raise error  # what follows might be read by the wrong types
        lines.damage.add(error, "epochs")
        return later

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
        self._end = end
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


def _measurements(
    lines: Lines, places: Ints, layouts: Records, folded: bool
) -> tuple[Records, Bools]:
    """The measurements of the epochs that are whole, and which epochs those are."""
    measurements, count = np.empty(places[:, 2].sum(), MEASUREMENT), 0
    whole = np.ones(len(places), np.bool_)
    for first in range(0, len(places), _BLOCK_EPOCHS):
        block = slice(first, first + _BLOCK_EPOCHS)
        satellites, values = _read_block(lines, places[block], layouts, folded, whole[block])
        records = places[block, 2][whole[block]]
        epochs = np.repeat(whole[:first].sum() + np.arange(len(records)), records)
        kept = _usable(lines, epochs, satellites, values[:, :BAND_COUNT])
        _fill(measurements[count : count + len(kept)], epochs[kept], satellites[kept], values[kept])
        count += len(kept)
    if not whole.any() and lines.damage.first:
        raise lines.damage.first
    return measurements[:count], whole


def _read_block(
    lines: Lines, places: Ints, layouts: Records, folded: bool, whole: Bools
) -> tuple[Ints, Floats]:
    """The records of the epochs that are ``whole``, in which the others are marked."""
    satellites = np.empty(places[:, 2].sum(), np.int64)
    values = np.empty((len(satellites), SLOT_COUNT))
    source, epoch, row = (np.frombuffer(lines.content, np.uint8), lines.starts, lines.ends), 0, 0
    while True:
        problem, index, column = read_records(
            source, places[epoch:], layouts, folded, satellites[row:], values[row:]
        )
        if problem == FINE:
            return satellites[: places[whole, 2].sum()], values[: places[whole, 2].sum()]
        width, cause = _PROBLEMS[problem]
        found = quoted(lines[index][column : column + width])
        error = lines.error(index, f"at column {column + 1}, {cause.format(found)}")
        lines.damage.add(error, "epochs")
        bad = int(np.searchsorted(places[:, 0], index, "right")) - 1
        whole[bad], epoch, row = False, bad + 1, row + places[epoch:bad, 2].sum()


def _fill(measurements: Records, epochs: Ints, satellites: Ints, values: Floats) -> None:
    range_m, doppler_hz, cn0_db_hz, cycles, locks = np.split(values, SLOT_COUNT // BAND_COUNT, 1)
    cn0_db_hz[(cn0_db_hz < _CN0_RANGE_DB_HZ[0]) | (cn0_db_hz > _CN0_RANGE_DB_HZ[1])] = np.nan
    chosen = first_filled(cycles)
    names = epochs, np.nan_to_num(locks[chosen]), chosen[1], satellites
    columns = *names, range_m, doppler_hz, cn0_db_hz, cycles[chosen]
    for name, column in zip(MEASUREMENT.names or (), columns, strict=True):
        measurements[name] = column


def _usable(lines: Lines, epochs: Ints, satellites: Ints, range_m: Floats) -> Ints:
    """The rows to keep, by epoch and satellite. The others are counted."""
    systems, prns = np.divmod(satellites, NUMBERS_PER_SYSTEM)
    for letter, name in OTHER_SYSTEMS.items():
        lines.skipped[f"{name} observations"] += int(np.sum(systems == LETTERS.index(letter)))
    known = systems < SYSTEM_COUNT
    coded = known & (prns > 0) & ~np.isnan(range_m).all(axis=1)
    lines.skipped["observations without a usable code"] += int(known.sum() - coded.sum())
    rows = np.flatnonzero(coded)
    keys = epochs[rows] * (NUMBERS_PER_SYSTEM * SYSTEM_COUNT) + satellites[rows]
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    # Nothing tells which of two records with one name is the right one.
    lines.skipped["observations that share a name in one epoch"] += int(counts[counts > 1].sum())
    return rows[firsts[counts == 1]]
