"""RINEX 2, 3 and 4 navigation files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints, Records
from gnssins.base.errors import InputError
from gnssins.gnss.orbits.ephemeris import GLONASS
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM, SYSTEM_LETTERS, system_index
from gnssins.io.rinex.lines import (
    FIRST_LABEL,
    OTHER_SYSTEMS,
    Header,
    Lines,
    label,
    quoted,
    read_header,
    unexpected_line,
)
from gnssins.io.rinex.message import (
    CELL_COUNT,
    CELL_WIDTH,
    CELLS_PER_LINE,
    KEPLER_LINES,
    KEPLER_NEEDS,
    STATE_VECTOR_LINES,
    STATE_VECTOR_NEEDS,
    decode,
)
from gnssins.io.text import fortran_number

_LINE_WIDTH = CELLS_PER_LINE * CELL_WIDTH
_SYSTEM_OF_KIND_2 = {"N": "G", "G": "R", "H": "S", "E": "E", "L": "E", "J": "J", "C": "C"}
_MESSAGES = {"G LNAV", "R FDMA", "E INAV", "E FNAV", "C D1", "C D2", "J LNAV"}
_NAME = re.compile(r"([A-Z])([ \d]\d) ", re.ASCII)
_RECORD_LINE_4 = re.compile(r"> (EPH|STO|EOP|ION) ([A-Z])[ \d]{2} (\w+)", re.ASCII)
_KLOBUCHAR_LIMITS = (1e-5,) * 4 + (1e8,) * 4
# One letter for exponents, and a byte that no number has for whatever else Python would accept.
_TO_NUMBER = bytes(
    ord("E") if byte in b"DdEeQq" else byte if byte in b" +-.0123456789" else ord("?")
    for byte in range(256)
)


@dataclass(frozen=True)
class OrbitFile:
    """What a navigation file or an almanac holds.

    Attributes:
        path: Where it came from.
        form: Its format and version, in words.
        ephemerides: An ``EPHEMERIS`` for each record that was read.
        skipped: How many of each thing were passed over.
        warnings: What to tell the user: what was skipped, and any sign of a cut.
        klobuchar: GPS's eight ionosphere coefficients, by a GPS time at which they held.
    """

    path: str
    form: str
    ephemerides: Records
    skipped: Mapping[str, int]
    warnings: tuple[str, ...]
    klobuchar: Mapping[float, Floats] = field(default_factory=dict)


def parse_navigation(lines: Lines) -> OrbitFile:
    header = read_header(lines)
    if header.kind not in (_SYSTEM_OF_KIND_2 if header.version < 3 else "N"):
        cause = f"the file's type is {quoted(lines[header.span[0]][20:40])}"
        raise lines.error(header.span[0], cause, "give a RINEX navigation file here")
    records = _Records(lines, header)
    satellites, firsts = np.array(records.satellites, np.int64), np.array(records.firsts, np.int64)
    cells, good = _numbers(lines, "".join(records.grids), firsts, satellites)
    calendar_s = np.array(records.calendar_s)
    ephemerides, possible = decode(satellites[good], calendar_s[good], cells[good])
    kept = possible | ~ephemerides["healthy"]  # nothing is computed from an unhealthy record
    lines.skipped["records of impossible orbits or clocks"] = int(np.sum(~kept))
    ephemerides = ephemerides[kept]
    if len(ephemerides):
        middle_s = float(np.median(ephemerides["reference_gps_s"]))
        records.add_klobuchar(middle_s, _header_klobuchar(lines, header))
    elif lines.damage.first:
        raise lines.damage.first
    elif not lines.skipped.total():
        raise lines.error(len(lines) - 1, "the file ends before its first record")
    form = f"RINEX {header.version:.2f} navigation"
    skipped = +lines.skipped
    return OrbitFile(lines.path, form, ephemerides, skipped, lines.warnings(), records.klobuchar)


class _Records:
    """A walk from record to record, which gathers the text of those that can be used."""

    def __init__(self, lines: Lines, header: Header) -> None:
        self.satellites: list[int] = []
        self.firsts: list[int] = []
        self.calendar_s: list[float] = []
        self.grids: list[str] = []
        self.klobuchar: dict[float, Floats] = {}
        self._lines, self._header = lines, header
        self._text = list(
            map(str.rstrip, lines.content.decode("latin-1").split("\n")[: len(lines)])
        )
        # RINEX 2 has no letter before a satellite's number, but some writers of 2.12 put it.
        opening = next(filter(None, self._text[header.span.stop :]), "")
        self._letter = "" if header.version >= 3 or opening[:1].isalpha() else header.kind
        self._indent = 3 if self._letter else 4
        # For each line, whether it ends where a number does, and whether it is indented.
        widths = np.fromiter(map(len, self._text), np.int64) - self._indent
        self._aligned = (
            (widths > 0) & (widths <= _LINE_WIDTH) & (widths % CELL_WIDTH == 0)
        ).tolist()
        margins = np.frombuffer(lines.content, np.uint8).take(
            lines.starts[:, None] + np.arange(self._indent), mode="clip"
        )
        self._indented = (margins == ord(" ")).all(axis=1).tolist()
        take = self._take_record_4 if header.version >= 4 else self._take_ephemeris
        index = header.span.stop
        while index < len(self._text):
            try:
                index = take(index) if self._text[index] else index + 1
            except InputError as error:
                index = self._skip(index, error)

    def _skip(self, index: int, error: InputError) -> int:
        """Leave out the bad record on a line, and return the line of the next."""
        if label(self._text[index]) == FIRST_LABEL:
            raise error
        self._lines.damage.add(error, "records")
        follows = self.firsts and index - self.firsts[-1] <= KEPLER_LINES
        if follows and self._indented[index]:  # a line too many has shifted the last one's numbers
            for column in (self.satellites, self.firsts, self.calendar_s, self.grids):
                column.pop()
        for later in range(index + 1, len(self._text)):
            margin = self._text[later][: self._indent].strip()
            if margin.startswith(">") if self._header.version >= 4 else margin:
                return later
        return len(self._text)

    def add_klobuchar(self, gps_s: float, coefficients: list[float]) -> None:
        if len(coefficients) == 8 and np.all(np.abs(coefficients) < _KLOBUCHAR_LIMITS):
            if any(coefficients):
                self.klobuchar[gps_s] = np.array(coefficients)
        elif coefficients:
            self._lines.skipped["incomplete or impossible ionosphere models"] += 1

    def _take_record_4(self, index: int) -> int:
        found = _RECORD_LINE_4.match(self._text[index])
        if not found:
            raise unexpected_line(self._lines, index, "a line such as '> EPH G01 LNAV'")
        kind, letter, message = found.groups()
        self._lines.require(index + 2, index, "record")
        if kind == "EPH" and f"{letter} {message}" in _MESSAGES:
            if self._text[index + 1][:3] != self._text[index][6:9]:
                raise unexpected_line(self._lines, index + 1, "the satellite of the line above")
            return self._take_ephemeris(index + 1)
        end = index + 1
        while end < len(self._text) and self._text[end][:1] in ("", " ", letter):
            end += 1
        if (kind, letter, message) == ("ION", "G", "LNAV"):
            grid = self._grid(index + 1, 3)
            cells = [grid[k * CELL_WIDTH :][:CELL_WIDTH] for k in range(9)]
            self.add_klobuchar(
                self._lines.date_s(index + 1, cells[0]),
                [self._cell(index + 1 + k // CELLS_PER_LINE, cells[k]) for k in range(1, 9)],
            )
        elif letter in OTHER_SYSTEMS:
            self._lines.skipped[f"{OTHER_SYSTEMS[letter]} records"] += 1
        else:
            self._lines.skipped[f"{message if kind == 'EPH' else kind} records"] += 1
        return end

    def _cell(self, index: int, text: str) -> float:
        if text.endswith(" "):
            raise self._lines.error(index, f"the number {quoted(text)} is cut short or misplaced")
        return self._lines.number(index, text)

    def _take_ephemeris(self, index: int) -> int:
        """Take the record that begins on a line, and return the line after it."""
        line, version = self._text[index], self._header.version
        found = _NAME.match(_SYSTEM_OF_KIND_2.get(self._letter, "") + line)
        if not found or not (found[1] in SYSTEM_LETTERS or found[1] in OTHER_SYSTEMS):
            raise unexpected_line(self._lines, index, "a record that begins with a satellite")
        letter, prn = found[1], int(found[2])
        count = STATE_VECTOR_LINES if letter in "RS" else KEPLER_LINES
        # RINEX 3.05 gave GLONASS a fifth line, which some writers of that version leave out.
        if letter == "R" and (version >= 4 or (version == 3.05 and self._continues(index + count))):
            count += 1
        grid = self._grid(index, count)
        if letter in OTHER_SYSTEMS:
            self._lines.skipped[f"{OTHER_SYSTEMS[letter]} records"] += 1
        elif prn == 0:
            self._lines.skipped["records of unnamed satellites"] += 1
        else:
            self.calendar_s.append(self._lines.date_s(index, grid[:CELL_WIDTH]))
            self.satellites.append(SYSTEM_LETTERS.index(letter) * NUMBERS_PER_SYSTEM + prn)
            self.firsts.append(index)
            self.grids.append((" " * CELL_WIDTH + grid[CELL_WIDTH:]).ljust(CELL_COUNT * CELL_WIDTH))
        return index + count

    def _continues(self, index: int) -> bool:
        return index < len(self._text) and not self._text[index][: self._indent].strip()

    def _grid(self, first: int, count: int) -> str:
        """The cells of a record's lines, end to end."""
        end, indent = first + count, self._indent
        self._lines.require(end, first, "record")
        if not (all(self._aligned[first:end]) and all(self._indented[first + 1 : end])):
            self._check_lines(first, end)
        return "".join([row[indent:].ljust(_LINE_WIDTH) for row in self._text[first:end]])

    def _check_lines(self, first: int, end: int) -> None:
        for index, row in enumerate(self._text[first:end], first):
            if not row and index == first + STATE_VECTOR_LINES == end - 1:
                return  # GLONASS's fifth line may be all blanks
            if index > first and not (row and self._indented[index]):
                what = f"line {index - first + 1} of the record that begins on line {first + 1}"
                raise unexpected_line(self._lines, index, what)
            if not self._aligned[index]:
                cause = f"the line ends at column {len(row)}, which is not the end of a number"
                raise self._lines.error(index, cause)


def _numbers(lines: Lines, grids: str, firsts: Ints, satellites: Ints) -> tuple[Floats, Bools]:
    """All cells at once, with zero for a blank; (records, CELL_COUNT). And the good records."""
    text = np.frombuffer(bytearray(grids, "latin-1").translate(_TO_NUMBER), np.uint8)
    text = text.reshape(-1, CELL_COUNT, CELL_WIDTH)
    words = text.view(f"S{CELL_WIDTH}")[:, :, 0]
    blank = words == b" " * CELL_WIDTH
    needed = np.zeros((2, CELL_COUNT), np.bool_)
    needed[0, KEPLER_NEEDS] = needed[1, STATE_VECTOR_NEEDS] = True
    glonass = system_index(satellites) == GLONASS
    bad = np.where(blank, needed[glonass * 1], text[:, :, -1] == ord(" "))
    cells = np.zeros(words.shape)
    try:
        with np.errstate(over="ignore"):
            cells[~blank] = words[~blank].astype(np.float64)
    except ValueError:
        cells[~blank] = [fortran_number(word.decode("latin-1")) for word in words[~blank]]
    bad |= ~(np.abs(cells) < 1e100)
    if bad.any():
        record, cell = np.argwhere(bad)[0]
        found = quoted(grids[(record * CELL_COUNT + cell) * CELL_WIDTH :][:CELL_WIDTH])
        cause = f"expected a number that fills field {cell % CELLS_PER_LINE + 1} and found {found}"
        error = lines.error(firsts[record] + cell // CELLS_PER_LINE, cause)
        lines.damage.add(error, "records", int(bad.any(axis=1).sum()))
    return cells, ~bad.any(axis=1)


def _header_klobuchar(lines: Lines, header: Header) -> list[float]:
    halves: list[list[float]] = [[], []]
    for index in header.span:
        line = lines[index]
        name, start = (line[:4], 5) if label(line) == "IONOSPHERIC CORR" else (label(line), 2)
        is_gps = name.startswith("GPS") or header.kind not in "EL"  # Galileo has a model of its own
        if is_gps and name in ("GPSA", "ION ALPHA", "GPSB", "ION BETA"):
            fields = [line[at : at + 12] for at in range(start, start + 48, 12)]
            halves[name in ("GPSB", "ION BETA")] = [
                lines.number(index, text) for text in fields if text.strip()
            ]
    return halves[0] + halves[1]
