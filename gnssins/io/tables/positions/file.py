"""Reading a file of positions of any kind, and choosing and checking its rows."""

import datetime
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gnssins.base.arrays import Bools, Floats, Ints
from gnssins.base.errors import InputError
from gnssins.geo.pose import GREATEST_SPEED_M_S
from gnssins.geo.time import WEEK_S, calendar_seconds
from gnssins.geo.vectors import norm
from gnssins.io.decompress import read_bytes
from gnssins.io.tables.log_time import (
    TimeColumn,
    TimeSpan,
    check_distinct,
    check_overlap,
    dated_week,
    read_times,
)
from gnssins.io.tables.poses import check_place
from gnssins.io.tables.positions import nmea, rtklib
from gnssins.io.tables.positions.keys import (
    AttitudeColumns,
    PositionColumns,
    SigmaColumns,
    VelocityColumns,
    listed,
)
from gnssins.io.tables.positions.rows import (
    ATTITUDE,
    PLACE,
    SIGMAS,
    VELOCITY,
    Rows,
    level_sigma,
    ned_of,
    place_of,
    unknown_values,
)
from gnssins.io.tables.reader import Column, Table
from gnssins.io.text import read_text

_LAST_WEEK = 6260  # in 2100


@dataclass(frozen=True)
class Description:
    """What a scenario says of a file."""

    path: Path
    time: TimeColumn | None
    position: PositionColumns
    velocity: VelocityColumns | None
    where: dict[str, Any]
    sigmas: SigmaColumns | None = None
    attitude: AttitudeColumns | None = None


@dataclass(frozen=True)
class Positions:
    """The chosen rows of a file.

    Attributes:
        week: From whose start the times count; None on a shared clock.
        time_s: Rising strictly; shape (n,).
        values: As in ``Rows``.
        row_numbers: Their places among all the file's rows.
    """

    week: int | None
    time_s: Floats
    values: Floats
    row_numbers: Ints
    warnings: list[str]


def read_positions(file: Description, when: TimeSpan | datetime.date | None) -> Positions:
    """``when`` is the span to which the times are referred; or else they make their own, and it
    is the date for a file that tells none.
    """
    if file.time:
        table = _described_table(file.path)
        chosen = _choose_rows(table, file.where)
        span = when if isinstance(when, TimeSpan) else _own_span(table, file.time, when)
        rows, week = _described_rows(table, file, span), span.week
    else:
        table, chosen, rows = _recognised(file, when)
        week = 0
    if week is not None:
        rows, week = _in_week(table, rows, week, when)

    fresh = table.drop_repeats(rows.time_column, rows.time_s, rows.values[PLACE])
    time_s, values = rows.time_s[fresh], rows.values[:, fresh]
    table.refuse_shared_times(rows.time_column, time_s)
    mend = f'the columns and frame = "{file.position.frame}"' if file.time else "the row"
    check_place(table, rows.place_columns, values[PLACE], mend)
    too_fast = norm(np.nan_to_num(values[VELOCITY])) > GREATEST_SPEED_M_S
    column = file.velocity.columns[0] if file.velocity else rows.time_column
    table.refuse(too_fast, column, "is in a row whose velocity is too large for m/s")
    if isinstance(when, TimeSpan):
        check_overlap(table, time_s, when)
    values[PLACE][2] += file.position.height_offset_m
    values[SIGMAS][~(values[SIGMAS] > 0)] = np.nan  # receivers write 0 for what they do not know
    return Positions(week, time_s, values, np.flatnonzero(chosen)[fresh], table.warnings)


def _described_table(path: Path) -> Table:
    text = read_text(path)
    if nmea.begins_as_nmea(text) or rtklib.has_minutes_and_seconds(text):
        raise InputError(
            f"{path}: is NMEA, or RTKLIB's degrees, minutes and seconds, which columns cannot "
            "describe; give only the file, without time and position.columns"
        )
    return Table(text, path)


def _own_span(table: Table, time: TimeColumn, date: datetime.date | None) -> TimeSpan:
    """A moment near which the times lie, for the formats that need one."""
    if time.format not in ("week_seconds", "counter"):
        return TimeSpan(None if time.format == "seconds" else 0, 0, 0)
    week, noon_s = divmod(_noon_s(table, date, f'format = "{time.format}" tells no week'), WEEK_S)
    return TimeSpan(int(week), noon_s, noon_s)


def _noon_s(table: Table, date: datetime.date | None, lack: str) -> float:
    if date is None:
        raise InputError(
            f"{table.source}: {lack}; give the day of the first fix at the top of the scenario, "
            "such as date = 2025-01-31"
        )
    return calendar_seconds(datetime.datetime.combine(date, datetime.time(12)))


def _in_week(
    table: Table, rows: Rows, week: int, when: TimeSpan | datetime.date | None
) -> tuple[Rows, int]:
    """The rows' times from the start of the span's week, or of that in which they begin."""
    if isinstance(when, TimeSpan):
        wanted = dated_week(table, when)
    else:
        weeks = week + rows.time_s // WEEK_S
        problem = "is no time between 1980 and 2100; check the time's format and tick_s"
        table.refuse((weeks < 0) | (weeks > _LAST_WEEK), rows.time_column, problem)
        wanted = int(weeks[0])
    if wanted == week:
        return rows, week
    # Seconds since 1980 are good to 0.2 microseconds only.
    return replace(rows, time_s=np.round(rows.time_s - (wanted - week) * WEEK_S, 6)), wanted


def _described_rows(table: Table, file: Description, span: TimeSpan) -> Rows:
    assert file.time and file.position.columns
    parts = (file.position, file.velocity, file.attitude)
    columns = [column for part in parts if part for column in part.columns or ()]
    sigmas = {name: column for name, column in file.sigmas or () if column}
    check_distinct(table, [file.time.column, *columns, *set(sigmas.values())])
    time_s, values = read_times(table, file.time, span), unknown_values(len(table))
    values[PLACE] = place_of(table.numbers(file.position.columns), file.position.frame)
    if file.velocity:
        velocity_m_s = table.numbers(file.velocity.columns)
        values[VELOCITY] = ned_of(velocity_m_s, file.velocity.frame, values[PLACE])
    if file.attitude:
        values[ATTITUDE] = table.numbers(file.attitude.columns)
        for column, angle_deg, most_deg in zip(
            file.attitude.columns, values[ATTITUDE], (1e6, 90.001, 1e6), strict=True
        ):
            problem = "is too large; the columns are roll, pitch and heading, in degrees"
            table.refuse(np.abs(angle_deg) > most_deg, column, problem)
    read = {name: table.numbers([column])[0] for name, column in sigmas.items()}
    for name, sigma in read.items():
        table.refuse(sigma < 0, sigmas[name], "is negative, and so no sigma; check sigmas")
    if "north" in read:
        read["horizontal"] = level_sigma(read["north"], read["east"])
    for row, name in enumerate(("horizontal", "vertical", "velocity")):
        values[SIGMAS][row] = read.get(name, np.nan)
    return Rows(time_s, values, file.time.column, file.position.columns)


def _recognised(
    file: Description, when: TimeSpan | datetime.date | None
) -> tuple[Table, Bools, Rows]:
    """Times are GPS seconds since 1980."""
    text = read_bytes(file.path).decode("latin-1")  # sentences may lie among binary messages
    text = text if "\n" in text and nmea.is_nmea(text) else read_text(file.path)
    if rtklib.is_rtklib(text):
        table = rtklib.rtklib_table(text, file.path)
        if rtklib.is_above_sea_level(text) and not file.position.height_offset_m:
            table.warnings.append(
                f"{file.path}: its heights are above sea level; give the geoid's height as "
                "position.height_offset_m"
            )
        chosen = _choose_rows(table, file.where)
        return table, chosen, rtklib.rtklib_rows(table)
    if not nmea.is_nmea(text):
        raise InputError(
            f"{file.path}: holds neither NMEA sentences nor RTKLIB's heading; describe it with "
            "time and position.columns"
        )
    sentences = nmea.read_sentences(text, file.path, with_estimates="quality" in file.where)
    table, near_s = sentences.table, 0.0
    if isinstance(when, TimeSpan):
        middle_s = dated_week(table, when) * WEEK_S + (when.first_s + when.last_s) / 2
        near_s = middle_s - (sentences.utc_s[-1] - sentences.utc_s[0]) / 2
    elif not sentences.is_dated:
        near_s = _noon_s(table, when, "has no RMC sentence to tell the date") - 1e-3
    chosen, rows = _choose_rows(table, file.where), sentences.rows(near_s)
    return table, chosen, replace(rows, time_s=rows.time_s[chosen], values=rows.values[:, chosen])


def _choose_rows(table: Table, where: dict[str, Any]) -> Bools:
    chosen = np.ones(len(table), bool)
    for key, wanted in where.items():
        column: Column = int(key) if key.isdecimal() and not table.has(key) else key
        # TOML's true stands for the word, in any case.
        choices = [str(one) if isinstance(one, bool) else one for one in listed(wanted)]
        chosen &= np.any([table.equals(column, one) for one in choices], axis=0)
        if not chosen.any():
            held = ", ".join(repr(cell[:20]) for cell in sorted(set(table.texts(column)))[:8])
            raise InputError(
                f"{table.source}: no row is left by where.{key} = {wanted!r}; "
                f"the column holds {held}"
            )
    table.keep(chosen)
    return chosen
