"""The interface through which a sensor aids the filter."""

from collections.abc import Iterable, Sequence
from typing import Self

from pydantic import Field, model_validator

from gnssins.base.arrays import Records
from gnssins.base.settings import Settings, Sigma, TimeConstant
from gnssins.fusion.aiding.estimate import Estimate
from gnssins.fusion.aiding.rows import Row
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.measurements import Reading

NAME_PATTERN = r"^[A-Za-z][A-Za-z0-9_-]{0,39}$"


class ErrorState(Settings):
    """An error of a sensor, which the filter estimates from zero. By default it is a constant."""

    name: str = Field(pattern=NAME_PATTERN, description="Unique within its source")
    sigma: Sigma = Field(description="Its size at the start, in any unit")
    time_constant_s: TimeConstant | None = Field(None, description="Makes it Gauss-Markov")
    walk_per_rt_s: Sigma = Field(0, description="Makes it a random walk: its growth in 1 s")

    @model_validator(mode="after")
    def _one_process(self) -> Self:
        if self.time_constant_s and self.walk_per_rt_s:
            raise ValueError("give time_constant_s or walk_per_rt_s; for both, declare two states")
        return self


class AidingSource:
    """A kind of sensor: the errors that it has, and what its readings say.

    The navigator may show it a reading again, after going back for a late measurement. So ``rows``
    must depend on its arguments alone.

    Attributes:
        name: What its readings call it, and the first part of its states' names.
        states: The errors that the filter estimates for it.
        counts_as_aiding: Whether its readings make the solution's ``mode`` ``aided``.
        downweight: Whether ``filter.downweight_outliers`` applies to it.
    """

    name: str = ""
    states: Sequence[ErrorState] = ()
    counts_as_aiding: bool = True
    downweight: bool = True

    def rows(self, reading: Reading, at: Estimate) -> Iterable[Row] | None:
        """Up to 16 rows, or none to pass a reading over. ``at.rows`` makes them from a function."""
        raise NotImplementedError(f"{type(self).__name__} needs a method rows(reading, at)")


class Fragile(AidingSource):
    """A built-in sensor that fails more often than an INS, and so is doubted in an outage too.

    Attributes:
        checks_itself: Whether readings that fit again clear it, with no fix to vouch for that.
        alive_by: By how much its first value must have moved as well, since it may be stuck.
    """

    counts_as_aiding, checks_itself, alive_by = False, False, 0.0

    def share_the_blame(self, kalman: Filter, rows: Records) -> None:
        """It has been set aside, and no fix says whether it or the filter is wrong."""
