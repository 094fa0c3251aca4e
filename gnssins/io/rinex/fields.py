"""The compiled loop over the satellites and numbers of an observation file."""

from typing import Any

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.jit import allocating_kernel, formula
from gnssins.gnss.satellites import NUMBERS_PER_SYSTEM
from gnssins.gnss.signals.bands import BAND_COUNT
from gnssins.io.rinex.layout import LETTERS, QUANTITIES

FIELD_WIDTH = 16  # a number as F14.3, then the flags for loss of lock and for strength
NUMBER_WIDTH = 14
NAME_WIDTH = 3
PHASE = QUANTITIES.index("L") * BAND_COUNT  # the first slot of the phases; their flags follow
SLOT_COUNT = (len(QUANTITIES) + 1) * BAND_COUNT

# RINEX 2 lists the satellites beside the time, and folds its lines.
NAMES_COLUMN = 32
NAMES_PER_LINE = 12
FIELDS_PER_LINE = 5

FINE, BAD_NAME, NO_TYPES, BAD_NUMBER, EXTRA_TEXT = range(5)

_POINT_COLUMN = 10
_BLANK, _MINUS, _POINT, _ZERO = b" -.0"
_SYSTEM_OF_BYTE = np.array([LETTERS.find(chr(byte)) for byte in range(256)])


@formula
def _byte(text: Any, at: int, end: int) -> int:
    """Writers may drop the blanks at the end of a line."""
    return int(text[at]) if at < end else _BLANK


@formula
def _is_digit_or_blank(byte: int) -> bool:
    return byte == _BLANK or _ZERO <= byte < _ZERO + 10


@formula
def _satellite(text: Any, at: int, end: int, unnamed_system: int) -> int:
    """A satellite's number, counting on through ``LETTERS``; -1 if there is no name."""
    letter, tens, ones = _byte(text, at, end), _byte(text, at + 1, end), _byte(text, at + 2, end)
    system = unnamed_system if letter == _BLANK else _SYSTEM_OF_BYTE[letter]
    if system < 0 or ones == _BLANK or not (_is_digit_or_blank(tens) and _is_digit_or_blank(ones)):
        return -1
    return system * NUMBERS_PER_SYSTEM + (0 if tens == _BLANK else tens - _ZERO) * 10 + ones - _ZERO


@formula
def _number(text: Any, at: int, end: int) -> float:
    """A field's value: zero if it is missing, and NaN if it is malformed.

    The point must be in its column. A byte lost or gained would otherwise be read as a value.
    """
    thousandths, sign, point, begun = 0, 1.0, -1, False
    for column in range(NUMBER_WIDTH):
        byte = _byte(text, at + column, end)
        if _ZERO <= byte < _ZERO + 10:
            thousandths = 10 * thousandths + byte - _ZERO
        elif byte == _POINT and point < 0:
            point = column
        elif byte == _MINUS and not begun:
            sign = -1.0
        elif byte != _BLANK or begun:
            return np.nan
        begun = byte != _BLANK
    for column in range(NUMBER_WIDTH, FIELD_WIDTH):
        if not _is_digit_or_blank(_byte(text, at + column, end)):
            return np.nan
    return sign * thousandths / 1000 if point == _POINT_COLUMN or thousandths == 0 else np.nan


@formula
def _read_record(
    source: Any, line: int, layout: Record, folded: bool, values: Floats, ranks: Ints
) -> tuple[int, int, int]:
    text, starts, ends = source
    for slot in range(SLOT_COUNT):
        values[slot], ranks[slot] = np.nan, 100
    at = starts[line] + (0 if folded else NAME_WIDTH)
    for field in range(layout.count):
        value, slot = _number(text, at, ends[line]), layout.slot[field]
        if np.isnan(value):
            return BAD_NUMBER, line, at - starts[line]
        if slot >= 0 and value != 0.0 and layout.rank[field] < ranks[slot]:
            values[slot], ranks[slot] = value / layout.divisor[field], layout.rank[field]
            if slot >= PHASE:
                values[slot + BAND_COUNT] = max(
                    _byte(text, at + NUMBER_WIDTH, ends[line]) - _ZERO, 0
                )
        at += FIELD_WIDTH
        is_last = field == layout.count - 1
        if is_last or (folded and (field + 1) % FIELDS_PER_LINE == 0):
            for beyond in range(at, ends[line]):
                if text[beyond] != _BLANK:
                    return EXTRA_TEXT, line, beyond - starts[line]
            if not is_last:
                line += 1
                at = starts[line]
    return FINE, line, 0


@allocating_kernel
def read_records(
    source: Any, epochs: Ints, layouts: Records, folded: bool, satellites: Ints, values: Floats
) -> tuple[int, int, int]:
    """Fill a satellite and ``SLOT_COUNT`` values for each record, up to the first problem.

    Args:
        source: The file's bytes, and the starts and the ends of its lines.
        epochs: For each its line, its first record's line, its records and its layout; (n, 4).
        layouts: ``LAYOUT`` by layout and system.
        folded: Whether this is RINEX 2.
        satellites: The first result; (records,).
        values: The second; (records, SLOT_COUNT).

    Returns:
        The problem or ``FINE``, and its line and column.
    """
    text, starts, ends = source
    ranks = np.empty(SLOT_COUNT, np.int64)
    row = 0
    for epoch in range(len(epochs)):
        line = epochs[epoch, 1]
        for k in range(epochs[epoch, 2]):
            name_line = epochs[epoch, 0] + k // NAMES_PER_LINE if folded else line
            column = NAMES_COLUMN + NAME_WIDTH * (k % NAMES_PER_LINE) if folded else 0
            unnamed_system = 0 if folded else -1
            number = _satellite(text, starts[name_line] + column, ends[name_line], unnamed_system)
            if number < 0:
                return BAD_NAME, name_line, column
            layout = layouts[epochs[epoch, 3], number // NUMBERS_PER_SYSTEM]
            if layout.count == 0:
                return NO_TYPES, name_line, column
            problem, line, column = _read_record(source, line, layout, folded, values[row], ranks)
            if problem != FINE:
                return problem, line, column
            satellites[row] = number
            row, line = row + 1, line + 1
    return FINE, 0, 0
