"""A scenario as programs see it."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gnssins.study.scenario.document import read_document
from gnssins.study.scenario.kinds import Study, from_document

if TYPE_CHECKING:
    from gnssins.fusion.aiding.source import AidingSource
    from gnssins.fusion.navigator import Navigator
    from gnssins.fusion.settings import SolutionName
    from gnssins.geo.pose import Pose
    from gnssins.sim.suite import SensorSuite


class Scenario:
    """A scenario whose keys have been checked. ``gnssins.load`` gives one."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @property
    def title(self) -> str:
        return self._study.title

    def sensors(self, seed: int | None = None, *, gnss_delay_s: float = 0.0) -> "SensorSuite":
        """The scenario's simulated sensors, with its phases and faults.

        Args:
            seed: Left out, the scenario's. The errors are those of the first run of that seed.
            gnss_delay_s: How long after its own time each epoch is delivered.
        """
        return self._study.sensors(seed, gnss_delay_s=gnss_delay_s)

    def navigator(
        self,
        start: "Pose | None" = None,
        *,
        solution: "SolutionName | None" = None,
        sources: Sequence["AidingSource"] = (),
    ) -> "Navigator":
        """A navigator with the scenario's settings.

        Args:
            start: The initial state, taken as it is; ``sensors.initial_estimate`` adds errors to
                a true pose. Left out, the start of the scenario's trajectory.
            solution: Left out, the first of the scenario's ``solutions``.
            sources: Sensors of your own, which aid the hybrid solution.
        """
        return self._study.navigator(start, solution=solution, sources=sources)

    def __repr__(self) -> str:
        return f"<Scenario {self.title!r}: {self._study.settings.kind}>"


def study_of(scenario: Scenario) -> Study:
    return scenario._study


def load(scenario: str | os.PathLike[str], set: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario and check its keys.

    Args:
        scenario: A TOML file, or the name of a bundled one.
        set: Values that replace the file's, such as ``{"imu.gyro_bias_deg_h": 1}``.

    Raises:
        InputError: It names the file, the key and the mend.
    """
    return Scenario(from_document(read_document(scenario).changed(set or {})))
