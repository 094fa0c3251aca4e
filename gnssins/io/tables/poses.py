"""Trajectory files: tables with the columns of a Pose, and gnss-ins-sim's motion definitions."""

import re
from collections.abc import Sequence

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.geo.pose import GREATEST_HEIGHT_M, GREATEST_SPEED_M_S, LOWEST_HEIGHT_M, POSE_FIELDS
from gnssins.io.tables.cells import plain_name
from gnssins.io.tables.log import Log, Part
from gnssins.io.tables.reader import Cells, Table

PLACE_LIMITS = {
    "latitude_deg": (-90.0, 90.0),
    "longitude_deg": (-360.0, 360.0),
    "height_m": (LOWEST_HEIGHT_M, GREATEST_HEIGHT_M),
}
_LIMITS = dict.fromkeys(POSE_FIELDS[4:7], GREATEST_SPEED_M_S) | dict.fromkeys(POSE_FIELDS[7:], 1e6)

_COMMAND_HEADING = re.compile(
    r"^[^\w\n]*command.?type\b.*$|^.*duration.{,20}visibility[^\w\n]*$",
    re.IGNORECASE | re.MULTILINE,
)
_MOTION_COLUMNS = 9
_HEAD_CHARACTERS = 2**14


def check_place(table: Table, columns: Sequence[Cells], place: Floats, mend: str) -> None:
    """Refuse a latitude, longitude or height, of shape (3, rows), that lies nowhere on Earth."""
    for column, values, (name, (low, high)) in zip(
        columns, place, PLACE_LIMITS.items(), strict=True
    ):
        outside = ~((low <= values) & (values <= high))
        table.refuse(outside, column, f"puts {name} outside {low:g} to {high:g}; check {mend}")


def pose_columns(table: Table) -> dict[str, Floats]:
    """The ``POSE_FIELDS`` that a table has, by name. Time and place are always among them."""
    names = [*POSE_FIELDS[:4], *filter(table.has, POSE_FIELDS[4:])]
    time_s, *values = table.numbers([names[0], *names[3:]])
    values[:0] = table.angles(names[1], "NS"), table.angles(names[2], "EW")
    check_place(table, names[1:4], np.array(values[:3]), "its unit and the order of the columns")
    for name, column in zip(names[4:], values[3:], strict=True):
        table.refuse(np.abs(column) > _LIMITS[name], name, "is too large; check its unit")
    log = Log([Part(table, time_s, np.array(values))], table.source, "time_s")
    log.put_in_order()
    log.refuse_shared_times()
    if len(log) < 2:
        raise InputError(f"{table.source}: has one row; a trajectory needs two or more")
    table.warnings = log.warnings

    header = next(header for header in table.headers if "time_s" in map(plain_name, header))
    unused = [repr(name[:30]) for name in header if name and plain_name(name) not in names]
    if unused and len(names) < len(POSE_FIELDS):  # one of them may be a misspelt Pose column
        derived = ", ".join(name for name in POSE_FIELDS if name not in names)
        table.warnings.append(
            f"{table.source}: ignored the columns {', '.join(unused[:12])}, and derived {derived}"
        )
    return dict(zip(names, np.vstack([log.time_s, log.values]), strict=True))


def is_motion_definition(text: str) -> bool:
    return _COMMAND_HEADING.search(text, 0, _HEAD_CHARACTERS) is not None


def motion_commands(text: str, source: object) -> tuple[Floats, Floats, list[str]]:
    """A motion definition's start (9,) and commands (n, 9) in the file's units, and warnings."""
    # Without the heading between them, the start and the commands are one table.
    table = Table(_COMMAND_HEADING.sub("", text), source)
    above = _COMMAND_HEADING.split(text, maxsplit=1)[0]
    starts = np.sum(table.line_numbers <= above.count("\n"))
    if table.width != _MOTION_COLUMNS or starts != 1 or len(table) < 2:
        raise InputError(
            f"{source}: a motion definition needs one row for the start, and under the heading "
            f"'command type' a row for each command, all of {_MOTION_COLUMNS} numbers"
        )
    values = table.numbers(range(1, _MOTION_COLUMNS + 1))
    check_place(table, (1, 2, 3), values[:3, :1], "the start's latitude, longitude and height")
    for column, numbers in enumerate(values, 1):
        table.refuse(np.abs(numbers) > 1e7, column, "is too large; check its unit")
    is_command = np.arange(len(table)) > 0
    for column, good, problem in (
        (1, np.isin(values[0], (1, 2, 3, 4, 5)), "is no command type; use 1 to 5"),
        (8, values[7] > 0, "is no duration; give seconds above 0"),
        (9, np.isin(values[8], (0, 1)), "is no GPS visibility; use 1, or 0 for an outage"),
    ):
        table.refuse(is_command & ~good, column, problem)
    return values[:, 0], values[:, 1:].T, table.warnings
