"""The time column of a log, and how it becomes the time of a replay."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.settings import Settings
from gnssins.base.units import HOUR
from gnssins.geo.time import GPS_EPOCH, WEEK_S, utc_to_gps
from gnssins.io.tables.keys import listed, one_column
from gnssins.io.tables.log import Log
from gnssins.io.tables.reader import Table

# How gnssins writes times itself.
WRITTEN_TIME = {"column": "time_s", "format": "week_seconds", "scale": "gps"}

_ANY_WEEK = 2400
_WEEK_ROLLOVER = 1024
_LONG_STEPS = 1000
_STEPS_OVER_A_WRAP = 3.5  # a counter that is further from its end has been reset instead


def _one_or_two_columns(given: Any) -> Any:
    if isinstance(given, list | tuple) and len(given) != 2:
        raise ValueError("must be one column, or a list of two")
    return tuple(map(one_column, given)) if isinstance(given, list | tuple) else one_column(given)


def _one_or_two_ticks(given: Any) -> Any:
    ticks = listed(given)
    if len(ticks) != (2 if isinstance(given, list | tuple) else 1) or not all(
        type(tick) in (int, float) and 0 < tick <= WEEK_S for tick in ticks
    ):
        raise ValueError("must be a number of seconds above 0, or two of them for two columns")
    return tuple(ticks) if len(ticks) == 2 else given


_Columns = Annotated[str | int | tuple[str | int, str | int], BeforeValidator(_one_or_two_columns)]
_Ticks = Annotated[float | tuple[float, float], BeforeValidator(_one_or_two_ticks)]


class TimeColumn(Settings):
    """Where a log holds its time, and what that time means."""

    column: _Columns = Field(
        description="Its name, or its number from 1. Or two: date and time, week and second, or "
        "whole seconds and a fraction"
    )
    format: Literal["week_seconds", "unix", "since_1980", "iso", "counter", "seconds"] = Field(
        description="Seconds of the week, Unix time, time since 1980-01-06, dates with times, a "
        "count of ticks, or seconds on a clock that all the files share"
    )
    scale: Literal["gps", "utc"] | None = Field(
        None,
        description="Required, except with `seconds`. `utc` lacks the leap seconds that `gps` has "
        "counted: 18 s since 2017",
    )
    tick_s: _Ticks = Field(
        1,
        description="What 1 in the column stands for: 0.001 for milliseconds. Two columns that add "
        "up have one each",
    )
    offset_s: float = Field(
        0,
        ge=-1e10,
        le=1e10,
        description="Added to every time; for a `counter`, the second of the week at count 0",
    )

    wraps_at: float | None = Field(
        None,
        gt=0,
        le=1e20,
        description="The count at which the column starts again; left out, a power of 2 or 10 or a "
        "day, if the column shows it",
    )

    @property
    def has_week(self) -> bool:
        """Whether the columns are the week and its second."""
        is_pair = isinstance(self.column, tuple) and not isinstance(self.tick_s, tuple)
        return is_pair and self.format == "week_seconds"

    @property
    def is_dated(self) -> bool:
        return self.has_week or self.format in ("unix", "since_1980", "iso")

    @property
    def counts(self) -> bool:
        """Whether it is one column that may wrap."""
        return self.format in ("counter", "seconds") and not isinstance(self.column, tuple)

    @property
    def label(self) -> str:
        return " and ".join(map(str, listed(self.column)))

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
        adds_up = isinstance(self.column, tuple) and not self.has_week and self.format != "iso"
        if adds_up and not isinstance(self.tick_s, tuple):
            raise ValueError("two columns need a tick each, such as tick_s = [1, 1e-9]")
        if isinstance(self.tick_s, tuple) and not adds_up:
            raise ValueError("two ticks need two columns: give tick_s one number")
        if self.wraps_at and not self.counts:
            raise ValueError('wraps_at is for one column of a "counter" or "seconds": remove it')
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


def open_span(time: TimeColumn) -> TimeSpan:
    """For a log that is read on its own: any time will do."""
    return TimeSpan(None if time.format == "seconds" else _ANY_WEEK, -np.inf, np.inf)


def read_times(table: Table, time: TimeColumn, span: TimeSpan) -> Floats:
    """What each row by itself tells of its time. ``refer_times`` finishes it."""
    if time.format == "seconds" and span.week is not None:
        raise InputError(
            f'{table.source}: time.format = "seconds" is a clock that all the files share, but '
            'the receiver\'s times are dated; use "week_seconds", "unix" or "iso", or '
            '"counter" with offset_s, the second of the week at count 0'
        )
    week_start_s = 0.0 if time.format == "seconds" else dated_week(table.source, span) * WEEK_S
    if time.format == "iso":
        return table.dates(time.column, time.offset_s, is_utc=time.scale == "utc") - week_start_s
    ticks = (WEEK_S, time.tick_s) if time.has_week else time.tick_s
    first, *rest = table.numbers(listed(time.column), 1.0 if time.counts else ticks)
    if time.has_week:
        week = first / WEEK_S
        table.refuse((week < 0) | (week > 9999) | (week % 1 != 0), time.column, "has no GPS week")
        rollovers = np.maximum(np.round(((span.week or 0) - week) / _WEEK_ROLLOVER), 0)
        first += WEEK_S * _WEEK_ROLLOVER * rollovers * (week < _WEEK_ROLLOVER)
    if time.is_dated:
        first -= week_start_s + (GPS_EPOCH.timestamp() if time.format == "unix" else 0)
    elif time.format == "week_seconds":
        table.refuse(
            (first < -WEEK_S) | (first > 2 * WEEK_S),
            time.column,
            'is no second of a week; set time.format = "unix" or "since_1980", or time.tick_s for '
            "another unit",
        )
    return first + sum(rest)


def refer_times(log: Log, time: TimeColumn, span: TimeSpan) -> None:
    """Make the times GPS seconds from the start of ``span.week``, or those of the shared clock.

    Seconds of the week may roll over. They are put in the week where they lie nearest the span.
    """
    time_s = log.time_s
    if time.counts:
        assert not isinstance(time.tick_s, tuple)
        steady = _without_spikes(time_s)
        _unwrap(time_s, steady, time.wraps_at or _evident_period(steady, time.tick_s))
        time_s *= time.tick_s
    elif time.format == "week_seconds" and not time.has_week:
        _unwrap(time_s, _without_spikes(time_s), WEEK_S)
    if time.format != "iso":
        time_s += time.offset_s
    if time.is_dated:  # seconds since 1970 or 1980 are good to 0.2 microseconds only
        np.round(time_s, 6, out=time_s)
    elif time.format != "seconds" and span.last_s < np.inf:
        apart_s = (span.first_s + span.last_s) / 2 - np.median(time_s)
        time_s += WEEK_S * np.clip(round(apart_s / WEEK_S), -1, 1)
    if time.scale == "utc" and time.format != "iso":
        calendar_s = dated_week(log.source, span) * WEEK_S + time_s
        time_s += np.round(utc_to_gps(calendar_s) - calendar_s)  # whole seconds keep the digits


def order_mend(time: TimeColumn) -> str:
    """What else may make these times go backwards, to follow the finding."""
    return " (give time.wraps_at if the count wraps)" if time.counts else ""


def _without_spikes(counts: Floats) -> Floats:
    """A lone bad count gets that of the row before, so that it neither hides nor feigns a wrap."""
    before, own, after = counts[:-2], counts[1:-1], counts[2:]
    lone = np.flatnonzero((before <= after) & ((own < before) | (own > after)))
    if not len(lone):
        return counts
    steady = counts.copy()
    steady[lone + 1] = counts[lone]
    return steady


def _unwrap(counts: Floats, steady: Floats, period: float | None) -> None:
    if period and ((steps := np.diff(steady)) < -period / 2).any():
        counts[1:] -= period * np.cumsum(np.round(steps / period, out=steps), out=steps)


def _evident_period(counts: Floats, tick_s: float) -> float | None:
    """The count at which a column starts again, if it does so without losing its beat."""
    steps = np.diff(counts)
    if not (steps < 0).any() or not (steps > 0).any():
        return None
    fall, low, high = -float(steps.min()), counts.min(), counts.max()
    steps = steps[steps > 0]
    usual = float(np.median(steps, overwrite_input=True))
    periods = [base ** np.ceil(np.log(fall) / np.log(base) + 1e-12) for base in (2.0, 10.0)]
    for period in sorted((*periods, 24 * HOUR / tick_s), key=lambda one: abs(one - fall - usual)):
        fits = (low >= 0 and high < period) or (-period / 2 <= low and high < period / 2)
        if not fits or not period - fall <= _STEPS_OVER_A_WRAP * usual <= period / 4:
            continue
        # A short period may lie that near a round one by chance, so its step must be a usual one.
        if period > _LONG_STEPS * usual or np.isclose(steps, period - fall, rtol=0.01).any():
            return float(period)
    return None


def dated_week(source: object, span: TimeSpan) -> int:
    """The span's week, for a table whose times are dated."""
    if span.week is None:
        raise InputError(
            f"{source}: its times are dated, but the fixes are on a clock that tells no "
            'date; give every file time.format = "seconds", or none of them'
        )
    return span.week


def check_overlap(log: Log, span: TimeSpan, least_share: float = 0.5) -> None:
    """Refuse a log that shares no time with the receiver's, and warn if it shares little."""
    time_s = log.time_s
    shared_s = min(time_s[-1], span.last_s) - max(time_s[0], span.first_s)
    clock = "on the shared clock" if span.week is None else f"of GPS week {span.week}"
    keys = "tick_s and offset_s" if span.week is None else "format, scale, tick_s and offset_s"
    times = (
        f"it runs from {time_s[0]:.1f} to {time_s[-1]:.1f} s {clock}, and they from "
        f"{span.first_s:.1f} to {span.last_s:.1f} s; check that the files belong together, and "
        f"the time's {keys}"
    )
    if shared_s < 0:
        raise InputError(f"{log.source}: does not overlap the receiver's epochs in time: {times}")
    if span.last_s < np.inf and shared_s < least_share * (span.last_s - span.first_s):
        log.warn(f"{log.source}: covers under half of the receiver's epochs: {times}")
