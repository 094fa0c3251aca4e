"""The time column of a log, and how it becomes the time of a replay."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.settings import Settings
from gnssins.geo.time import GPS_EPOCH, WEEK_S, utc_to_gps
from gnssins.io.tables.reader import Column, Table


def _one_column(given: Any) -> Any:
    """One message for a mistake, where the union would give one for each of its members."""
    if (isinstance(given, str) and given.strip()) or (type(given) is int and given >= 1):
        return given
    raise ValueError("must be a column's name, or its number from 1")


def _three_columns(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 3:
        raise ValueError("must be a list of three columns")
    return tuple(given)


# How gnssins writes times itself.
WRITTEN_TIME = {"column": "time_s", "format": "week_seconds", "scale": "gps"}

ColumnKey = Annotated[str | int, BeforeValidator(_one_column)]
ThreeColumns = Annotated[tuple[ColumnKey, ColumnKey, ColumnKey], BeforeValidator(_three_columns)]


class TimeColumn(Settings):
    """Where a log holds its time, and what that time means."""

    column: ColumnKey = Field(description="Its name, or its number from 1")
    format: Literal["week_seconds", "unix", "iso", "counter", "seconds"] = Field(
        description="Seconds of the week, Unix time, dates with times, a count of ticks, or "
        "seconds on a clock that all the files share"
    )
    scale: Literal["gps", "utc"] | None = Field(
        None,
        description="Required, except with `seconds`. `utc` lacks the leap seconds that `gps` has "
        "counted: 18 s since 2017",
    )
    tick_s: float = Field(
        1, gt=0, le=86400, description="What 1 in the column stands for: 0.001 for milliseconds"
    )
    offset_s: float = Field(
        0,
        ge=-1e10,
        le=1e10,
        description="Added to every time; for a `counter`, the second of the week at count 0",
    )

    @model_validator(mode="after")
    def _keys_fit_the_format(self) -> Self:
        if self.format == "seconds" and self.scale:
            raise ValueError('scale has no effect with format = "seconds": remove it')
        if self.format != "seconds" and not self.scale:
            raise ValueError(
                f'format = "{self.format}" needs scale = "gps" or "utc", which are 18 s apart'
            )
        if self.format == "iso" and self.tick_s != 1:
            raise ValueError('tick_s has no effect with format = "iso": remove it')
        if self.format == "counter" and "offset_s" not in self.model_fields_set:
            raise ValueError("a counter needs offset_s, the second of the week at count 0")
        return self


@dataclass(frozen=True)
class TimeSpan:
    """When the receiver made its observations or fixes, to which a log's times are referred.

    Attributes:
        week: The full GPS week from whose start all times count. None if they are on a clock
            that all the files share, and that tells no date.
        first_s: The first epoch, in GPS seconds from the start of that week, or on that clock.
        last_s: The last one; above 604800 if the recording runs into the next week.
    """

    week: int | None
    first_s: float
    last_s: float


def read_times(table: Table, time: TimeColumn, span: TimeSpan) -> Floats:
    """Each row's time in GPS seconds from the start of ``span.week``, or on the shared clock.

    Seconds of the week may roll over. They are put in the week where they lie nearest the span.
    """
    if time.format == "seconds":
        if span.week is not None:
            raise InputError(
                f'{table.source}: time.format = "seconds" is a clock that all the files share, but '
                'the receiver\'s times are dated; use "week_seconds", "unix" or "iso", or '
                '"counter" with offset_s, the second of the week at count 0'
            )
        return table.numbers([time.column])[0] * time.tick_s + time.offset_s
    week_start_s = dated_week(table, span) * WEEK_S
    if time.format == "iso":
        time_s = table.dates(time.column) - week_start_s
    else:
        time_s = table.numbers([time.column])[0] * time.tick_s
    if time.format == "unix":
        time_s -= GPS_EPOCH.timestamp() + week_start_s
    elif time.format == "week_seconds":
        table.refuse(
            (time_s < -WEEK_S) | (time_s > 2 * WEEK_S),
            time.column,
            'is no second of a week; set time.format = "unix", or time.tick_s for another unit',
        )
        time_s += WEEK_S * np.cumsum(np.diff(time_s, prepend=time_s[0]) < -WEEK_S / 2)
    time_s += time.offset_s
    if time.format in ("week_seconds", "counter"):
        apart_s = (span.first_s + span.last_s - time_s[0] - time_s[-1]) / 2
        time_s += WEEK_S * np.clip(round(apart_s / WEEK_S), -1, 1)
    if time.scale == "utc":
        calendar_s = week_start_s + time_s
        time_s += np.round(utc_to_gps(calendar_s) - calendar_s)  # whole seconds keep the digits
    return time_s


def dated_week(table: Table, span: TimeSpan) -> int:
    """The span's week, for a table whose times are dated."""
    if span.week is None:
        raise InputError(
            f"{table.source}: its times are dated, but the fixes are on a clock that tells no "
            'date; give every file time.format = "seconds", or none of them'
        )
    return span.week


def read_series(
    table: Table, time: TimeColumn, columns: list[Column], span: TimeSpan
) -> tuple[Floats, Floats]:
    """An aiding sensor's rising times, and its readings of shape (len(columns), n)."""
    check_distinct(table, [time.column, *columns])
    time_s, values = read_times(table, time, span), table.numbers(columns)
    fresh = table.drop_repeats(time.column, time_s, values)
    table.refuse_shared_times(time.column, time_s[fresh])
    check_overlap(table, time_s, span, least_share=0)  # it may well serve for a part of the time
    return time_s[fresh], values[:, fresh]


def check_overlap(table: Table, time_s: Floats, span: TimeSpan, least_share: float = 0.5) -> None:
    """Refuse a log that shares no time with the receiver's, and warn if it shares little."""
    shared_s = min(time_s[-1], span.last_s) - max(time_s[0], span.first_s)
    clock = "on the shared clock" if span.week is None else f"of GPS week {span.week}"
    keys = "tick_s and offset_s" if span.week is None else "format, scale, tick_s and offset_s"
    times = (
        f"it runs from {time_s[0]:.1f} to {time_s[-1]:.1f} s {clock}, and they from "
        f"{span.first_s:.1f} to {span.last_s:.1f} s; check that the files belong together, and "
        f"the time's {keys}"
    )
    if shared_s < 0:
        raise InputError(f"{table.source}: does not overlap the receiver's epochs in time: {times}")
    if shared_s < least_share * (span.last_s - span.first_s):
        table.warnings.append(
            f"{table.source}: covers under half of the receiver's epochs: {times}"
        )


def check_distinct(table: Table, columns: list[str | int]) -> None:
    """Refuse settings that read one column as two quantities."""
    indices = [table.index(column) for column in columns]
    for place, index in enumerate(indices):
        if index in indices[:place]:
            raise InputError(
                f"{table.source}: column {columns[place]} is used for two quantities; "
                "give each its own"
            )
