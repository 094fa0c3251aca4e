"""One number of a reading, linearized; and the same as the record that the filter takes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import MeasurementError
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import OTHER
from gnssins.fusion.filter.states import NAVIGATION_STATES
from gnssins.geo.vectors import ZERO

MAX_ROWS = 16


@dataclass(frozen=True, slots=True)
class Row:
    """One measured number, and how its prediction changes with each error. Axes are ECEF.

    Attributes:
        residual: Measured minus predicted.
        sigma: Its white noise.
        by_position: The prediction's change per metre of the IMU's position; shape (3,).
        by_velocity: Per m/s of its velocity.
        by_attitude: Per radian by which the body is turned about each axis.
        by_state: Per unit of each of the source's own states, by name.
    """

    residual: float
    sigma: float
    by_position: Any = ZERO
    by_velocity: Any = ZERO
    by_attitude: Any = ZERO
    by_state: Mapping[str, float] = field(default_factory=dict)


def row_of(residual: float, sigma: float, slopes: Floats, states: Iterable[str] = ()) -> Row:
    """From the slopes by the nine navigation errors, and then by some states."""
    own = dict(zip(states, slopes[NAVIGATION_STATES:].tolist(), strict=True))
    return Row(residual, sigma, slopes[0:3], slopes[3:6], slopes[6:9], own)


def listed_rows(rows: Any, source: str) -> list[Row]:
    """What a source's ``rows`` gave: some rows, one, or ``None``."""
    rows = list(rows) if isinstance(rows, Iterable) else [] if rows is None else [rows]
    if len(rows) > MAX_ROWS or not all(isinstance(row, Row) for row in rows):
        raise MeasurementError(f"{source}: rows must give a list of up to {MAX_ROWS} gnssins.Row")
    return rows


def write_rows(rows: Iterable[Row] | None, source: str, kalman: Filter) -> Records:
    """Check a source's rows, and put them into the filter's room for rows."""
    rows = listed_rows(rows, source)
    records = kalman.rows[: len(rows)]
    records["kind"], records["satellite"], records["used"], records["jacobian"] = OTHER, 0, 1, 0.0
    for record, row in zip(records, rows, strict=True):
        slopes = row.by_position, row.by_velocity, row.by_attitude
        if any(np.shape(part) != (3,) for part in slopes) or np.size(row.residual) != 1:
            raise MeasurementError(
                f"{source}: a row has one residual, and three numbers in each of by_position, "
                "by_velocity and by_attitude"
            )
        record["jacobian"][:NAVIGATION_STATES] = np.concatenate(slopes)
        for name, slope in row.by_state.items():
            if f"{source}.{name}" not in kalman:
                raise MeasurementError(f"{source}: a row names {name!r}: add it to the states")
            record["jacobian"][kalman.index(f"{source}.{name}")] = slope
        record["residual"], record["variance"] = np.ravel(row.residual)[0], row.sigma * row.sigma
        if not (row.sigma > 0 and 0 < record["variance"] < math.inf):
            raise MeasurementError(f"{source}: sigma must be positive and finite: {row.sigma}")
    if not np.isfinite(records["residual"].sum() + records["jacobian"].sum()):
        raise MeasurementError(f"{source}: what is measured and what is predicted must be finite")
    return records
