"""IMU samples: angle and velocity increments that carry their own time and interval."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Bools, Floats
from gnssins.base.errors import MeasurementError

# Where each quantity starts in a row of a sample table.
TIME, INTERVAL, DELTA_ANGLE, DELTA_VELOCITY, COLUMNS = 0, 1, 2, 5, 8

# Times closer than this are one instant.
SAME_TIME_S = 1e-6


class ImuSamples:
    """One IMU sample or a block of them, in body axes: forward, right, down.

    Args:
        time_s: When each sample's interval ends; a number, or shape (n,).
        interval_s: The interval's length; a number, or shape (n,).
        delta_angle_rad: Angular rate integrated over the interval; shape (3,) or (n, 3).
        delta_velocity_m_s: Specific force integrated over the interval; shape (3,) or (n, 3).
            Level and at rest, the third component is negative.
        gyro_clipped: Whether the unit says that a gyro was saturated; one flag, or shape (n,).
        accel_clipped: The same for its accelerometers.

    Indexing, slicing and iterating give ``ImuSamples`` again. The numbers are copied.
    """

    __slots__ = ("_clipped", "_table")

    def __init__(
        self,
        time_s: ArrayLike,
        interval_s: ArrayLike,
        delta_angle_rad: ArrayLike,
        delta_velocity_m_s: ArrayLike,
        *,
        gyro_clipped: ArrayLike = False,
        accel_clipped: ArrayLike = False,
    ) -> None:
        try:
            times = np.asarray(time_s, np.float64)
            table = np.empty((times.size, COLUMNS))
            table[:, TIME] = times
            table[:, INTERVAL] = interval_s
            table[:, DELTA_ANGLE:DELTA_VELOCITY] = _triples(delta_angle_rad)
            table[:, DELTA_VELOCITY:] = _triples(delta_velocity_m_s)
        except (TypeError, ValueError) as error:
            raise MeasurementError(
                f"IMU samples need n times, n intervals and two arrays of shape (n, 3): {error}"
            ) from None
        self._table: Floats = table
        self._clipped: Bools | None = None
        if gyro_clipped is not False or accel_clipped is not False:
            self._clipped = _flags(len(table), gyro_clipped, accel_clipped)

    @classmethod
    def from_rates(
        cls,
        time_s: ArrayLike,
        interval_s: ArrayLike,
        gyro_rad_s: ArrayLike,
        accel_m_s2: ArrayLike,
        *,
        gyro_clipped: ArrayLike = False,
        accel_clipped: ArrayLike = False,
    ) -> Self:
        """Samples from the mean angular rate and specific force over each interval."""
        samples = cls(
            time_s,
            interval_s,
            gyro_rad_s,
            accel_m_s2,
            gyro_clipped=gyro_clipped,
            accel_clipped=accel_clipped,
        )
        samples._table[:, DELTA_ANGLE:] *= samples._table[:, INTERVAL, np.newaxis]
        return samples

    @property
    def time_s(self) -> Floats:
        """Shape (n,)."""
        return self._table[:, TIME]

    @property
    def interval_s(self) -> Floats:
        """Shape (n,)."""
        return self._table[:, INTERVAL]

    @property
    def delta_angle_rad(self) -> Floats:
        """Shape (n, 3)."""
        return self._table[:, DELTA_ANGLE:DELTA_VELOCITY]

    @property
    def delta_velocity_m_s(self) -> Floats:
        """Shape (n, 3)."""
        return self._table[:, DELTA_VELOCITY:]

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, index: int | slice) -> "ImuSamples":
        clipped = None if self._clipped is None else self._clipped[index].reshape(-1, 2)
        return samples_over(np.ascontiguousarray(self._table[index].reshape(-1, COLUMNS)), clipped)

    def __iter__(self) -> Iterator["ImuSamples"]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        end = f", ending at {self.time_s[-1]:g} s" if len(self) else ""
        return f"<ImuSamples: {len(self)}{end}>"


def _flags(count: int, *given: ArrayLike) -> Bools | None:
    parts = [np.asarray(part) for part in given]
    if any(part.dtype.kind not in "biu" or part.shape not in ((), (count,)) for part in parts):
        raise MeasurementError("gyro_clipped and accel_clipped each need one flag, or n of them")
    flags = np.column_stack([np.broadcast_to(part != 0, count) for part in parts])
    return flags if flags.any() else None


def _triples(values: ArrayLike) -> Floats:
    array = np.asarray(values, np.float64)
    if array.shape[-1:] != (3,):  # a single number would otherwise fill all three axes
        raise ValueError(f"got shape {array.shape}")
    return array


def samples_over(table: Floats, clipped: Bools | None = None) -> ImuSamples:
    """Samples over a C-contiguous table of shape (n, COLUMNS), without a copy."""
    samples = object.__new__(ImuSamples)
    samples._table, samples._clipped = table, clipped
    return samples


def table_of(samples: ImuSamples) -> Floats:
    return samples._table


def clipped_of(samples: ImuSamples) -> Bools | None:
    """The unit's own flags, for its gyros and its accelerometers; shape (n, 2)."""
    return samples._clipped


NO_TABLE: Floats = np.empty((0, COLUMNS))
NO_SAMPLES = samples_over(NO_TABLE)
