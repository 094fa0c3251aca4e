"""A filter's sources: declaring their states, and getting their rows."""

import math
import re
from collections.abc import Sequence

import numpy as np

from gnssins.base.arrays import Records
from gnssins.base.errors import InputError
from gnssins.fusion.aiding.estimate import FilterEstimate
from gnssins.fusion.aiding.rows import write_rows
from gnssins.fusion.aiding.source import NAME_PATTERN, AidingSource, ErrorState
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.measurements import Reading

MAX_USER_STATES = 32
# The built-in sources and blocks of states. Those of later releases begin with "gnssins".
_RESERVED = re.compile(
    r"position|velocity|attitude|gravity|(gyro|accel)_(bias|instability|coupling)|gnss|clock|heading|imu"
    r"|range_error|system_offset|baro|road|standstill|add_aiding|fix|air_data|magnetometer|gnssins.*"
)


class Sources:
    """Attributes:
    by_name: Every source that has been added.
    """

    def __init__(self, kalman: Filter) -> None:
        self._kalman = kalman
        self.by_name: dict[str, AidingSource] = {}
        self._sigmas: dict[str, dict[str, float]] = {}

    def add(self, source: AidingSource) -> None:
        self.by_name[source.name] = source
        self._sigmas[source.name] = {error.name: error.sigma for error in source.states}
        for error in source.states:
            self._kalman.add_state(f"{source.name}.{error.name}", None, **process_of(error))

    def catch_up(self, duration_s: float) -> None:
        """Let the random walks grow by the time in which the filter stood still, to be aligned."""
        for source in self.by_name.values():
            for error in source.states:
                index = self._kalman.index(f"{source.name}.{error.name}")
                grown = np.array([[error.walk_per_rt_s**2 * duration_s]])
                self._kalman.widen(slice(index, index + 1), grown)

    def rows(self, reading: Reading) -> Records:
        """A reading's rows about the filter as it stands. A compiled source writes its own."""
        name, kalman = reading.source, self._kalman
        at = FilterEstimate(name, self._sigmas[name], kalman)
        rows = self.by_name[name].rows(reading, at)
        compiled = isinstance(rows, np.ndarray) and rows.base is kalman.rows
        return rows if compiled else write_rows(rows, name, kalman)


def process_of(error: ErrorState) -> dict[str, float]:
    """As the filter's ``PROCESS_FIELDS``."""
    return {
        "sigma": error.sigma,
        "time_constant_s": error.time_constant_s or math.inf,
        "noise_density": error.walk_per_rt_s**2,
    }


def check_sources(sources: Sequence[AidingSource]) -> tuple[AidingSource, ...]:
    """Refuse users' sources whose names or states the filter cannot hold."""
    if not isinstance(sources, Sequence) or not all(isinstance(s, AidingSource) for s in sources):
        raise InputError("sources must be a list of gnssins.AidingSource objects")
    names = [source.name for source in sources]
    for source, name in zip(sources, names, strict=True):
        if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
            raise InputError(
                f"{type(source).__name__}.name is {name!r}: give it up to 40 letters, digits, _ "
                "and -, beginning with a letter"
            )
        if _RESERVED.fullmatch(name) or names.count(name) > 1:
            raise InputError(f"the name {name!r} is taken: give the source another one")
        check_states(source.states, f"{name}.states")
    if (count := sum(len(source.states) for source in sources)) > MAX_USER_STATES:
        raise InputError(f"the sources declare {count} states, and the limit is {MAX_USER_STATES}")
    return tuple(sources)


def check_states(states: Sequence[ErrorState], key: str) -> None:
    listed = isinstance(states, Sequence) and all(isinstance(s, ErrorState) for s in states)
    if not listed or len({error.name for error in states}) < len(states):
        raise InputError(f"{key} must be a list of gnssins.ErrorState with different names")
