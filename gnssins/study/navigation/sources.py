"""Users' own sources in one run of a study."""

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.fusion.measurements import Reading
from gnssins.sim.flight import Stretch
from gnssins.sim.sensors.sources import SourceRun
from gnssins.study.navigation.case import Case, flight_of


class OwnSensors:
    """Attributes:
    sources: What the filters are given.
    """

    def __init__(self, case: Case, seed: np.random.SeedSequence | None) -> None:
        self._flight = flight_of(case)
        self._runs = [SourceRun(twin, seed) for twin in case.sources]
        self.sources = [twin.source for twin in case.sources]

    def readings(self, stretch: Stretch) -> list[Reading]:
        """Those of the next stretch."""
        return [
            reading
            for run in self._runs
            for reading in run.measure(*self._flight.imu_motion(stretch.span, run.twin.rate_hz))
        ]

    def true_errors(self, stretch: Stretch) -> dict[str, Floats]:
        """At the epochs of the stretch just sensed, by the names of their states."""
        parts = (run.errors_at(stretch.epoch_time_s) for run in self._runs)
        return {name: values for part in parts for name, values in part.items()}
