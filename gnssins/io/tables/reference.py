"""What a replay is scored against: the ``[reference]`` table and its file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gnssins.base.arrays import Bools, Floats
from gnssins.base.settings import LeverArm, as_tuple
from gnssins.geo.pose import POSE_FIELDS, ecef_to_pose, pose_to_ecef
from gnssins.io.paths import located
from gnssins.io.tables.keys import WHERE, TableKeys, Where
from gnssins.io.tables.log_time import WRITTEN_TIME, TimeColumn, TimeSpan
from gnssins.io.tables.poses import PLACE_LIMITS
from gnssins.io.tables.positions.file import Description, read_positions
from gnssins.io.tables.positions.keys import (
    AttitudeColumns,
    PositionColumns,
    VelocityColumns,
    check_columns,
)
from gnssins.io.tables.positions.rows import ATTITUDE, PLACE, VELOCITY, ecef_of, place_of
from gnssins.io.tables.reader import write_table

# A receiver's clock puts its epochs some milliseconds beside the rows of a reference.
_REACH_S = 0.02
_SAME_TIME_S = 1e-3
_PARTS = {"position": POSE_FIELDS[1:4], "velocity": POSE_FIELDS[4:7], "attitude": POSE_FIELDS[7:]}
_FILE_KEYS = ("file", "time", "velocity", "attitude", "where", "separator", "skip_bad")


class ReferencePosition(PositionColumns):
    """The true position: three columns of a file, or three fixed numbers."""

    fixed: Annotated[tuple[float, float, float], BeforeValidator(as_tuple)] | None = Field(
        None, description="The position of a station that stands still, instead of a file"
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.fixed is not None:
            if self.columns is not None:
                raise ValueError("needs either columns or fixed")
            place = place_of(np.array(self.fixed)[:, np.newaxis], self.frame)[:, 0]
            for value, (name, (low, high)) in zip(place, PLACE_LIMITS.items(), strict=True):
                if not low <= value <= high:
                    raise ValueError(
                        f"fixed gives {name} = {value:g}, outside {low:g} to {high:g}: check the "
                        f'order, and frame = "{self.frame}"'
                    )
        return self


class ReferenceSettings(TableKeys):
    """How the vehicle truly moved. It serves for scoring only; the filter never sees it."""

    file: str | None = Field(
        None,
        min_length=1,
        description="A table, NMEA or an RTKLIB solution, relative to the scenario",
    )
    time: TimeColumn | None = Field(None, description="A table's time column")
    position: ReferencePosition = Field(
        default_factory=ReferencePosition, description="A table's columns, or a fixed position"
    )
    velocity: VelocityColumns | None = Field(None, description="Its columns of velocity")
    attitude: AttitudeColumns | None = Field(None, description="Its columns of the IMU's attitude")
    lever_arm_m: LeverArm | None = Field(
        None,
        description="From the IMU to the reference's point: forward, right, down. Left out, that "
        "is the antenna",
    )
    where: Where = Field(default_factory=dict, description=WHERE)

    @model_validator(mode="after")
    def _file_or_fixed(self) -> Self:
        if self.position.fixed is not None:
            for key in filter(self.__getattribute__, _FILE_KEYS):
                raise ValueError(f"{key} has no effect with position.fixed: remove one of the two")
        elif self.file is None:
            raise ValueError("needs file, or position.fixed")
        else:
            parts = {key: getattr(self, key) for key in ("velocity", "attitude", "separator")}
            check_columns(self.position, self.time, **parts)
        return self


@dataclass(frozen=True)
class Reference:
    """True positions, and perhaps velocities and attitudes.

    Attributes:
        time_s: On the replay's clock, rising strictly; shape (n,). A fixed position has two rows,
            at the ends of the receiver's time.
        position_ecef_m: Shape (3, n).
        longest_step_s: Rows further apart have a gap between them, in which nothing is known.
        velocity_ecef_m_s: Shape (3, n).
        body_to_ecef: Quaternions, of shape (4, n).
        lever_arm_m: From the IMU to the point that it describes; None for the antenna.
    """

    time_s: Floats
    position_ecef_m: Floats
    longest_step_s: float
    velocity_ecef_m_s: Floats | None = None
    body_to_ecef: Floats | None = None
    lever_arm_m: tuple[float, float, float] | None = None

    def at(self, time_s: Floats) -> tuple[Bools, Floats]:
        """Which of the times the reference covers, and its positions at those; shape (3, m).

        A position lies on the line between two neighbouring rows, up to 20 ms beyond them. Their
        velocities bend that line, as a turn does.
        """
        covered, position_m = self._along(self.position_ecef_m, time_s)
        if (known := self.velocity_ecef_m_s) is not None and len(self.time_s) > 1:
            at_s = time_s[covered]
            after = np.clip(self.time_s.searchsorted(at_s), 1, len(self.time_s) - 1)
            since_s, until_s = at_s - self.time_s[after - 1], self.time_s[after] - at_s
            bend_s = since_s * until_s / (since_s + until_s) / 2
            position_m -= bend_s * (known[:, after] - known[:, after - 1])
        return covered, position_m

    def velocity_at(self, time_s: Floats) -> Floats | None:
        """At the times that it covers; shape (3, m)."""
        known = self.velocity_ecef_m_s
        return None if known is None else self._along(known, time_s)[1]

    def attitude_at(self, time_s: Floats) -> Floats | None:
        """``body_to_ecef`` at the times that it covers, turning the short way; shape (4, m)."""
        if (known := self.body_to_ecef) is None:
            return None
        flips = np.r_[False, (known[:, 1:] * known[:, :-1]).sum(axis=0) < 0]
        between = self._along(known * (-1.0) ** np.cumsum(flips), time_s)[1]
        return between / np.linalg.norm(between, axis=0)

    def _along(self, values: Floats, time_s: Floats) -> tuple[Bools, Floats]:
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
        start, end = values[:, nearest], values[:, other]
        return covered, (start + share * (end - start))[:, covered]


def reference_of(
    poses: Floats, row_s: Floats, lever_arm_m: tuple[float, float, float] | None = None
) -> Reference:
    """From the ``POSE_FIELDS``, of shape (10, n), and the times from one row to the next.

    It has velocities, or attitudes, if none of them is NaN.
    """
    position_m, *motion = map(np.array, pose_to_ecef(poses))
    velocity_m_s, attitude = (part if np.isfinite(part).all() else None for part in motion)
    usual_s = float(np.percentile(row_s, 75, method="lower")) if len(row_s) else 0.0
    return Reference(poses[0], position_m, 1.5 * usual_s, velocity_m_s, attitude, lever_arm_m)


def read_reference(
    settings: ReferenceSettings, folder: Path, span: TimeSpan
) -> tuple[Reference, list[str]]:
    """The rows that ``settings.where`` chooses, and warnings for the user.

    Args:
        settings: The ``[reference]`` table.
        folder: Where a relative ``settings.file`` starts.
        span: The receiver's time. A file must overlap it, and is not cut to it.

    Raises:
        InputError: The file cannot be read as described, or none of it serves.
    """
    position, arm_m = settings.position, settings.lever_arm_m
    if settings.file is None:
        place = place_of(np.array([position.fixed] * 2, float).T, position.frame)
        place[2] += position.height_offset_m
        ends_s = np.array([span.first_s - _REACH_S, span.last_s + _REACH_S])
        return Reference(ends_s, ecef_of(place), np.inf, np.zeros((3, 2)), None, arm_m), []

    path, time, where = located(folder, settings.file), settings.time, settings.where
    file = Description(
        "reference",
        settings,
        path,
        time,
        position,
        settings.velocity,
        where,
        attitude=settings.attitude,
    )
    read = read_positions(file, span)
    poses = np.vstack([read.time_s, *(read.values[part] for part in (PLACE, VELOCITY, ATTITUDE))])
    # Per row of the file, so that rows which were not chosen leave gaps.
    row_s = np.diff(read.time_s) / np.diff(read.row_numbers)
    return reference_of(poses, row_s, arm_m), read.warnings


def write_reference(
    path: Path,
    time_s: Floats,
    position_ecef_m: Floats,
    velocity_ecef_m_s: Floats | None = None,
    body_to_ecef: Floats | None = None,
) -> dict[str, Any]:
    """Write what a ``Reference`` holds, at times that are GPS seconds of the week.

    Returns:
        The keys of ``ReferenceSettings`` that read the file back from its own folder.
    """
    columns = known_pose_columns(time_s, position_ecef_m, velocity_ecef_m_s, body_to_ecef)
    write_table(path, columns)
    keys = {key: {"columns": list(names)} for key, names in _PARTS.items() if names[0] in columns}
    return {"file": path.name, "time": dict(WRITTEN_TIME)} | keys


def known_pose_columns(
    time_s: Floats,
    position_ecef_m: Floats,
    velocity_ecef_m_s: Floats | None,
    body_to_ecef: Floats | None,
) -> dict[str, Floats]:
    """Those of the ``POSE_FIELDS`` that these tell."""
    state = (
        position_ecef_m,
        np.zeros(3) if velocity_ecef_m_s is None else velocity_ecef_m_s,
        np.eye(4)[0] if body_to_ecef is None else body_to_ecef,
    )
    pose = dict(zip(POSE_FIELDS, ecef_to_pose(time_s, state), strict=True))
    given = zip(_PARTS.values(), (position_ecef_m, velocity_ecef_m_s, body_to_ecef), strict=True)
    known = [name for names, part in given if part is not None for name in names]
    return {name: pose[name] for name in ("time_s", *known)}
