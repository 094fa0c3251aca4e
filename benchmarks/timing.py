"""What the benchmarks share: the flight, and timing in turns."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import gnssins
from gnssins.geo.pose import ecef_to_pose
from gnssins.study.navigation.case import Case
from gnssins.study.scenario.public import study_of

# The 720 s flight of outage-ahrs at 100 Hz, with eight satellites throughout, the baro, and RAIM.
STANDARD = {"solutions": ["hybrid"], "phase": [{"from_s": 0, "satellites": 8}], "raim": {}}


class Figure(NamedTuple):
    name: str
    value: float
    unit: str


def standard(**changes: Any) -> gnssins.Scenario:
    return gnssins.load("outage-ahrs", STANDARD | changes)


def case_of(scenario: Any) -> Case:
    return study_of(scenario).case


def poses(scenario: gnssins.Scenario, time_s: Any) -> list[gnssins.Pose]:
    columns = ecef_to_pose(time_s, case_of(scenario).trajectory.states(time_s))
    return [gnssins.Pose(*row) for row in np.transpose(columns).tolist()]


def fastest_s(*works: Callable[[], object], rounds: int) -> list[float]:
    """The least CPU time of each. They take turns, so that a change of load meets all alike."""
    times_s = np.empty((rounds, len(works)))
    for turn, index in np.ndindex(times_s.shape):
        started_s = time.process_time()
        works[index]()
        times_s[turn, index] = time.process_time() - started_s
    return times_s.min(axis=0).tolist()
