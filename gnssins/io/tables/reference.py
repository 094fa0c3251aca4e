"""The true positions against which a replay is scored: the ``[reference]`` table and its file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import InputError
from gnssins.base.settings import Settings, as_tuple
from gnssins.base.units import DEG
from gnssins.geo.earth import ecef_to_geodetic, geodetic_to_ecef
from gnssins.io.tables.log_time import (
    ThreeColumns,
    TimeColumn,
    TimeSpan,
    check_distinct,
    check_overlap,
    read_times,
)
from gnssins.io.tables.poses import PLACE_LIMITS, check_place
from gnssins.io.tables.reader import Column, Table, read_table, write_table

# A receiver's clock puts its epochs some milliseconds beside the rows of a reference.
_REACH_S = 0.02
_SAME_TIME_S = 1e-3


class ReferencePosition(Settings):
    """The antenna's true position: three columns of a file, or three fixed numbers."""

    columns: ThreeColumns | None = Field(None, description="By name, or by number from 1")
    fixed: Annotated[tuple[float, float, float], BeforeValidator(as_tuple)] | None = Field(
        None, description="The position of a station that stands still, instead of a file"
    )
    frame: Literal["geodetic", "ecef"] = Field(
        "geodetic", description="Latitude and longitude in degrees and height; or x, y, z in metres"
    )
    height_offset_m: float = Field(
        0,
        ge=-1e3,
        le=1e3,
        description="Added to the height: the geoid's, or the antenna's above a marker",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.columns is None) == (self.fixed is None):
            raise ValueError("needs either columns or fixed")
        if self.fixed is not None:
            place = _geodetic(np.array(self.fixed)[:, np.newaxis], self.frame)[:, 0]
            for value, (name, (low, high)) in zip(place, PLACE_LIMITS.items(), strict=True):
                if not low <= value <= high:
                    raise ValueError(
                        f"fixed gives {name} = {value:g}, outside {low:g} to {high:g}: check the "
                        f'order, and frame = "{self.frame}"'
                    )
        return self


class ReferenceSettings(Settings):
    """Where the antenna truly was. It serves for scoring only; the filter never sees it."""

    file: str | None = Field(None, min_length=1, description="A table, relative to the scenario")
    time: TimeColumn | None = Field(None, description="The file's time column")
    position: ReferencePosition = Field(description="The file's columns, or a fixed position")
    where: dict[str, Any] = Field(
        default_factory=dict,
        description="Use only rows whose columns hold these values, or one of a list of them",
    )

    @field_validator("where")
    @classmethod
    def _numbers_or_words(cls, where: dict[str, Any]) -> dict[str, Any]:
        for column, wanted in where.items():
            if not _listed(wanted) or not all(
                isinstance(one, int | float | str) for one in _listed(wanted)
            ):
                raise ValueError(f"{column} must be a number, a word, or a list of them")
        return where

    @model_validator(mode="after")
    def _file_or_fixed(self) -> Self:
        for key in ("file", "time", "where"):
            if self.position.fixed is not None and getattr(self, key):
                raise ValueError(f"{key} has no effect with position.fixed: remove one of the two")
            if self.position.fixed is None and key != "where" and getattr(self, key) is None:
                raise ValueError(f"position.columns needs {key}")
        return self


@dataclass(frozen=True)
class Reference:
    """True antenna positions.

    Attributes:
        time_s: GPS seconds from the start of the replay's week, rising strictly; shape (n,).
            A fixed position has two rows, at the ends of the observations.
        position_ecef_m: Shape (3, n).
        longest_step_s: Rows further apart have a gap between them, in which nothing is known.
    """

    time_s: Floats
    position_ecef_m: Floats
    longest_step_s: float

    def at(self, time_s: Floats) -> tuple[Bools, Floats]:
        """Which of the times the reference covers, and its positions at those; shape (3, m).

        A position lies on the line between two neighbouring rows, up to 20 ms beyond them.
        """
        last = len(self.time_s) - 1
        after = np.searchsorted(self.time_s, time_s)
        ends = np.clip([after - 1, after], 0, last)
        nearest = np.choose(np.abs(self.time_s[ends] - time_s).argmin(axis=0), ends)
        ahead_s = time_s - self.time_s[nearest]

        # joined[k]: no gap lies between rows k - 1 and k.
        joined = np.r_[False, np.diff(self.time_s) <= self.longest_step_s, False]
        inside = joined[after]
        forward = np.where(inside, ahead_s > 0, joined[nearest + 1])
        has_line = joined[nearest + forward]
        other = np.where(has_line, nearest + np.where(forward, 1, -1), nearest)
        covered = inside | (np.abs(ahead_s) <= np.where(has_line, _REACH_S, _SAME_TIME_S))

        share = ahead_s / np.where(has_line, self.time_s[other] - self.time_s[nearest], np.inf)
        start_m, end_m = self.position_ecef_m[:, nearest], self.position_ecef_m[:, other]
        return covered, (start_m + share * (end_m - start_m))[:, covered]


def read_reference(
    settings: ReferenceSettings, folder: Path, span: TimeSpan
) -> tuple[Reference, list[str]]:
    """The rows that ``settings.where`` chooses, and warnings for the user.

    Args:
        settings: The ``[reference]`` table.
        folder: Where a relative ``settings.file`` starts.
        span: The time of the observations. A file must overlap it, and is not cut to it.

    Raises:
        InputError: The file cannot be read as described, or none of it serves.
    """
    position = settings.position
    if settings.file is None or settings.time is None or position.columns is None:
        place = _geodetic(np.array([position.fixed] * 2).T, position.frame)
        ends_s = np.array([span.first_s - _REACH_S, span.last_s + _REACH_S])
        return Reference(ends_s, _ecef(place, position), np.inf), []

    table = read_table(folder / Path(settings.file).expanduser())
    check_distinct(table, [settings.time.column, *position.columns])
    chosen = _choose_rows(table, settings.where)
    time_s, values = read_times(table, settings.time, span), table.numbers(position.columns)
    fresh = table.drop_repeats(settings.time.column, time_s, values)
    time_s, place = time_s[fresh], _geodetic(values[:, fresh], position.frame)
    table.refuse_shared_times(settings.time.column, time_s)
    check_place(table, position.columns, place, f'the columns and frame = "{position.frame}"')
    check_overlap(table, time_s, span)
    # Per row of the file, so that rows which were not chosen leave gaps.
    row_s = np.diff(time_s) / np.diff(np.flatnonzero(chosen)[fresh])
    usual_s = float(np.percentile(row_s, 75, method="lower")) if len(row_s) else 0.0
    return Reference(time_s, _ecef(place, position), 1.5 * usual_s), table.warnings


def write_reference(path: Path, time_s: Floats, position_ecef_m: Floats) -> dict[str, Any]:
    """Write antenna positions of shape (3, n) whose times are GPS seconds of the week.

    Returns:
        The keys of ``ReferenceSettings`` that read the file back from its own folder.
    """
    place = dict(zip(PLACE_LIMITS, _geodetic(position_ecef_m, "ecef"), strict=True))
    write_table(path, {"time_s": time_s} | place)
    return {
        "file": path.name,
        "time": {"column": "time_s", "format": "week_seconds", "scale": "gps"},
        "position": {"columns": list(place)},
    }


def _listed(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, list | tuple) else [wanted]


def _choose_rows(table: Table, where: dict[str, Any]) -> Bools:
    chosen = np.ones(len(table), bool)
    for key, wanted in where.items():
        column: Column = int(key) if key.isdecimal() and not table.has(key) else key
        # TOML's true stands for the word, in any case.
        choices = [str(one) if isinstance(one, bool) else one for one in _listed(wanted)]
        chosen &= np.any([table.equals(column, one) for one in choices], axis=0)
        if not chosen.any():
            held = ", ".join(repr(cell[:20]) for cell in sorted(set(table.texts(column)))[:8])
            raise InputError(
                f"{table.source}: no row is left by where.{key} = {wanted!r}; "
                f"the column holds {held}"
            )
    table.keep(chosen)
    return chosen


def _geodetic(values: Floats, frame: str) -> Floats:
    """Degrees, degrees and metres, of shape (3, n)."""
    if frame == "geodetic":
        return values
    with np.errstate(all="ignore"):  # the Earth's centre gives NaN, which no limit admits
        return np.array(ecef_to_geodetic(values)) / [[DEG], [DEG], [1.0]]


def _ecef(place: Floats, position: ReferencePosition) -> Floats:
    height_m = place[2] + position.height_offset_m
    return np.array(geodetic_to_ecef(place[0] * DEG, place[1] * DEG, height_m))
