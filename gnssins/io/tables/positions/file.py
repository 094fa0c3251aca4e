"""Reading a file of positions of any kind, and choosing and checking its rows."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.base.units import DEG
from gnssins.geo.pose import GREATEST_SPEED_M_S
from gnssins.geo.time import WEEK_S, calendar_seconds
from gnssins.geo.vectors import norm
from gnssins.io.damage import Damage
from gnssins.io.decompress import read_bytes
from gnssins.io.paths import matching_files
from gnssins.io.tables.keys import TableKeys
from gnssins.io.tables.log import Log, Part
from gnssins.io.tables.log_time import (
    TimeColumn,
    TimeSpan,
    check_overlap,
    dated_week,
    order_mend,
    read_times,
    refer_times,
)
from gnssins.io.tables.poses import check_place
from gnssins.io.tables.positions import nmea, rtklib
from gnssins.io.tables.positions.keys import (
    AttitudeColumns,
    PositionColumns,
    SigmaColumns,
    VelocityColumns,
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
from gnssins.io.tables.reader import Table
from gnssins.io.text import decoded, read_text

_LAST_WEEK = 6260  # in 2100


@dataclass(frozen=True)
class Description:
    """What a scenario says of a file, in its table ``name``."""

    name: str
    keys: TableKeys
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
    row_numbers: Floats
    warnings: list[str]


def read_positions(file: Description, when: TimeSpan | datetime.date | None) -> Positions:
    """``when`` is the span to which the times are referred; or else they make their own, and it
    is the date for a file that tells none.
    """
    span = when if isinstance(when, TimeSpan) or not file.time else _own_span(file, when)
    log = Log(_parts(file, span), file.path, file.time.label if file.time else "time")
    week: int | None = 0
    if file.time:
        assert isinstance(span, TimeSpan)
        refer_times(log, file.time, span)
        week = span.week
    if week is not None:
        week = _into_week(log, week, when, file.time.label if file.time else "time")
    log.put_in_order(PLACE, order_mend(file.time) if file.time else "")
    log.refuse_shared_times()
    if isinstance(when, TimeSpan):
        check_overlap(log, when)
    values = log.values[:-1].copy()
    values[PLACE][2] += file.position.height_offset_m
    values[SIGMAS][~(values[SIGMAS] > 0)] = np.nan  # receivers write 0 for what they do not know
    return Positions(week, log.time_s.copy(), values, log.values[-1], log.warnings)


def _parts(file: Description, when: TimeSpan | datetime.date | None) -> Iterator[Part]:
    """Each file's chosen rows, whose last value is their place among all rows."""
    damage, lacks, before = Damage(file.name, file.keys.skip_bad), [], 0
    for path in matching_files(file.path):
        if file.time:
            assert isinstance(when, TimeSpan)
            table = _described_table(path, file, damage)
            chosen, lack = table.choose(file.where)
            rows = _described_rows(table, file, when)
        else:
            table, chosen, lack, rows = _recognised(path, file, when, damage)
        mend = f'the columns, their factor and frame = "{file.position.frame}"'
        check_place(table, rows.place_columns, rows.values[PLACE], mend if file.time else "the row")
        too_fast = norm(np.nan_to_num(rows.values[VELOCITY])) > GREATEST_SPEED_M_S
        column = file.velocity.columns[0] if file.velocity else rows.time_column
        table.refuse(too_fast, column, "is in a row whose velocity is too large for m/s")
        yield Part(table, rows.time_s, np.vstack([rows.values, before + np.flatnonzero(chosen)]))
        lacks.append(lack)
        before += len(chosen)
    if all(lacks):
        raise InputError(lacks[0])


def _described_table(path: Path, file: Description, damage: Damage) -> Table:
    text = read_text(path, damage=damage)
    in_parts = any(isinstance(cells, tuple) for cells in file.position.columns or ())
    if nmea.begins_as_nmea(text) or (rtklib.has_minutes_and_seconds(text) and not in_parts):
        raise InputError(
            f"{path}: is NMEA, or RTKLIB's degrees, minutes and seconds, which these columns do "
            "not describe; give only the file, without time and position.columns"
        )
    table = Table(text, path, damage, file.keys.separator)
    if len(names := rtklib.week_and_second_header(text)) == table.width:
        table.headers = [names]
    return table


def _own_span(file: Description, date: datetime.date | None) -> TimeSpan:
    """A moment near which the times lie, for the formats that need one."""
    assert file.time
    if file.time.format == "seconds" or (file.time.is_dated and not (file.time.has_week and date)):
        return TimeSpan(0 if file.time.is_dated else None, 0, 0)
    lack = f'format = "{file.time.format}" tells no week'
    week, noon_s = divmod(_noon_s(file.path, date, lack), WEEK_S)
    return TimeSpan(int(week), noon_s, noon_s)


def _noon_s(source: object, date: datetime.date | None, lack: str) -> float:
    if date is None:
        raise InputError(
            f"{source}: {lack}; give the day of the first fix at the top of the scenario, "
            "such as date = 2025-01-31"
        )
    return calendar_seconds(datetime.datetime.combine(date, datetime.time(12)))


def _into_week(log: Log, week: int, when: TimeSpan | datetime.date | None, time_column: str) -> int:
    """Count the times from the start of the span's week, or of that in which they begin."""
    if isinstance(when, TimeSpan):
        wanted = dated_week(log.source, when)
    else:
        time_s = week * WEEK_S + log.time_s
        problem = "s since 1980 is no time before 2100; check the time's format and tick_s"
        log.refuse((time_s < 0) | (time_s > _LAST_WEEK * WEEK_S), time_column, time_s, problem)
        near = np.abs(log.time_s - np.median(log.time_s)) < 52 * WEEK_S  # a bad row is no start
        wanted = week + int(log.time_s[near.argmax()] // WEEK_S)
    if wanted != week:  # seconds since 1980 are good to 0.2 microseconds only
        log.time_s[:] = np.round(log.time_s - (wanted - week) * WEEK_S, 6)
    return wanted


def _place(table: Table, position: PositionColumns) -> Floats:
    assert position.columns
    factor = np.reshape(position.factor, (-1, 1))
    latitude, longitude, height = position.columns
    angles = table.angles(latitude, "NS"), table.angles(longitude, "EW")
    place = factor * np.vstack([*angles, table.numbers([height])])
    if position.unit == "rad":
        place[:2] /= DEG
    elif position.unit == "ddmm":
        degrees, minutes = np.divmod(np.abs(place[:2]), 100)
        for cells, own in zip((latitude, longitude), minutes, strict=True):
            table.refuse(own > 60, cells, 'has over 60 minutes; check unit = "ddmm"')
        place[:2] = np.copysign(degrees + minutes / 60, place[:2])
    return place_of(place, position.frame)


def _described_rows(table: Table, file: Description, span: TimeSpan) -> Rows:
    assert file.time and file.position.columns
    parts = (file.position, file.velocity, file.attitude)
    columns = [column for part in parts if part for column in part.columns or ()]
    sigmas = {name: column for name, column in file.sigmas or () if column and name != "factor"}
    table.check_distinct([file.time.column, *columns, *set(sigmas.values())])
    time_s, values = read_times(table, file.time, span), unknown_values(len(table))
    values[PLACE] = _place(table, file.position)
    if file.velocity:
        velocity_m_s = table.numbers(file.velocity.columns, file.velocity.factor)
        values[VELOCITY] = ned_of(velocity_m_s, file.velocity.frame, values[PLACE])
    if file.attitude:
        values[ATTITUDE] = table.numbers(file.attitude.columns, file.attitude.factor)
        for column, angle_deg, most_deg in zip(
            file.attitude.columns, values[ATTITUDE], (1e6, 90.001, 1e6), strict=True
        ):
            problem = "is too large; the columns are roll, pitch and heading, in degrees"
            table.refuse(np.abs(angle_deg) > most_deg, column, problem)
    factor = file.sigmas.factor if file.sigmas else 1
    read = {name: table.numbers([column], factor)[0] for name, column in sigmas.items()}
    for name, sigma in read.items():
        table.refuse(sigma < 0, sigmas[name], "is negative, and so no sigma; check sigmas")
    if "north" in read:
        read["horizontal"] = level_sigma(read["north"], read["east"])
    for row, name in enumerate(("horizontal", "vertical", "velocity")):
        values[SIGMAS][row] = read.get(name, np.nan)
    return Rows(time_s, values, file.time.column, file.position.columns)


def _recognised(
    path: Path, file: Description, when: TimeSpan | datetime.date | None, damage: Damage
) -> tuple[Table, Bools, str | None, Rows]:
    """The table, what its ``choose`` gave, and rows whose times are GPS seconds since 1980."""
    text = (content := read_bytes(path)).decode("latin-1")  # sentences may lie among binary data
    text = text if "\n" in text and nmea.is_nmea(text) else decoded(content, path, None, damage)
    if rtklib.is_rtklib(text):
        table = rtklib.rtklib_table(text, path, damage)
        if rtklib.is_above_sea_level(text) and not file.position.height_offset_m:
            table.warnings.append(
                f"{path}: its heights are above sea level; give the geoid's height as "
                "position.height_offset_m"
            )
        chosen, lack = table.choose(file.where)
        return table, chosen, lack, rtklib.rtklib_rows(table)
    if not nmea.is_nmea(text):
        raise InputError(
            f"{path}: holds neither NMEA sentences nor RTKLIB's heading; describe it with "
            "time and position.columns"
        )
    sentences = nmea.read_sentences(text, path, damage, with_estimates="quality" in file.where)
    table, near_s = sentences.table, 0.0
    if isinstance(when, TimeSpan):
        middle_s = dated_week(path, when) * WEEK_S + (when.first_s + when.last_s) / 2
        near_s = middle_s - (sentences.utc_s[-1] - sentences.utc_s[0]) / 2
    elif not sentences.is_dated:
        near_s = _noon_s(path, when, "has no RMC sentence to tell the date") - 1e-3
    (chosen, lack), rows = table.choose(file.where), sentences.rows(near_s)
    rows = replace(rows, time_s=rows.time_s[chosen], values=rows.values[:, chosen])
    return table, chosen, lack, rows
