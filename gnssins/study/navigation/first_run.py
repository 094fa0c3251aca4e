"""The tables that show one run in detail: its track, the truth, and the sky."""

from typing import TYPE_CHECKING

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.fusion.settings import FILTERED, SMOOTHED
from gnssins.fusion.smoothing.smoother import Smoothed
from gnssins.geo.pose import POSE_FIELDS, EcefState, ecef_to_pose
from gnssins.gnss.satellites import satellite_name
from gnssins.ins.samples import table_of
from gnssins.sim.sensors.reception import Tracked
from gnssins.sim.suite import true_biases
from gnssins.study.navigation.case import Case
from gnssins.study.navigation.flying import Seen
from gnssins.study.navigation.schema import NavigationSettings
from gnssins.study.results.dense import dense_table
from gnssins.study.results.scoring import has_solution, position_errors_ned, truth_for
from gnssins.study.results.track import BIAS_COLUMNS, false_place, track_table

if TYPE_CHECKING:
    import pandas as pd

_SKY_STEP_S = 30.0


class FirstRun:
    """An observer for ``fly`` that keeps what the tables need."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._tracks: dict[str, list[pd.DataFrame]] = {name: [] for name in case.settings.solutions}
        self._truths: list[pd.DataFrame] = []
        self._skies: list[pd.DataFrame] = []
        self._samples: list[Floats] = []
        self._dense: list[pd.DataFrame] = []

    def see(self, seen: Seen) -> None:
        stretch, settings = seen.stretch, self._case.settings
        time_s, truth = stretch.epoch_time_s, stretch.epoch_state
        if settings.smoothed:
            self._samples.append(table_of(seen.imu))
        for solution, own in seen.outputs.items():
            if solution == SMOOTHED:
                continue
            states = _source_columns(seen, solution, len(own))
            self._tracks[solution].append(scored_track(own, solution, settings, truth, **states))
        table = truth_table(time_s, truth, true_biases(seen.sensors, time_s))
        false = false_place(settings.fault, time_s, truth[0])
        self._truths.append(table.assign(**false, **seen.own_sensors.true_errors(stretch)))
        self._skies.append(sky_table(stretch.gnss_time_s, stretch.tracked))

    def see_smoothed(self, smoothed: Smoothed, truth: EcefState) -> None:
        settings, outputs, states = self._case.settings, smoothed.outputs, {}
        for name in _own_states(self._case):
            states[name], states[f"{name}.sigma"] = smoothed.source_states[name][:, : len(outputs)]
        self._tracks[SMOOTHED].append(scored_track(outputs, SMOOTHED, settings, truth, **states))
        if settings.smoothed:
            own = outputs, np.concatenate(self._samples), settings.imu.offset_m
            self._dense.append(dense_table(settings.smoothed, *own))

    def tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        tracks = [track for parts in self._tracks.values() for track in parts]
        parts = {"track": tracks, "truth": self._truths, "sky": self._skies}
        parts |= {SMOOTHED: self._dense} if self._dense else {}
        return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def scored_track(
    outputs: Records, solution: str, settings: NavigationSettings, truth: EcefState, **more: Floats
) -> "pd.DataFrame":
    """The outputs that hold a solution, with their errors and any ``more`` columns."""
    track = track_table(outputs, solution, settings)
    true_m = truth_for(solution, truth, settings)[0][:, : len(outputs)]
    errors_m = position_errors_ned(outputs, true_m)
    for axis, error_m in zip(("north", "east", "down"), errors_m, strict=True):
        track[f"{axis}_error_m"] = error_m
    return track.assign(**more)[has_solution(outputs, solution)]


def _own_states(case: Case) -> list[str]:
    sources = [twin.source for twin in case.sources]
    return [f"{source.name}.{error.name}" for source in sources for error in source.states]


def _source_columns(seen: Seen, solution: str, count: int) -> dict[str, Floats]:
    """The states of users' sources. A solution that does not estimate them keeps the prior."""
    columns = {}
    for source in seen.own_sensors.sources:
        for error in source.states:
            name, pairs = f"{source.name}.{error.name}", [(0.0, error.sigma)] * count
            if solution in FILTERED:
                pairs = [states[name] for states in seen.source_states[solution][:count]]
            columns[name], columns[f"{name}.sigma"] = np.reshape(pairs, (-1, 2)).T
    return columns


def truth_table(time_s: Floats, truth: EcefState, biases: Floats) -> "pd.DataFrame":
    import pandas as pd

    poses = ecef_to_pose(time_s, truth)
    columns = dict(zip(POSE_FIELDS, poses, strict=True))
    for (name, unit), bias in zip(BIAS_COLUMNS, biases.T, strict=True):
        columns[name.format("")] = bias / unit
    return pd.DataFrame(columns)


def sky_table(epoch_time_s: Floats, tracked: Tracked) -> "pd.DataFrame":
    """Each tracked satellite at its first epoch in every half minute."""
    import pandas as pd

    time_s, numbers = epoch_time_s[tracked.epoch_of_row], tracked.observations["satellite"]
    slots = np.column_stack([time_s // _SKY_STEP_S, numbers])
    rows = np.sort(np.unique(slots, axis=0, return_index=True)[1])
    return pd.DataFrame(
        {
            "time_s": time_s[rows],
            "satellite": pd.array([satellite_name(number) for number in numbers[rows]], str),
            "azimuth_deg": tracked.azimuth_deg[rows],
            "elevation_deg": tracked.elevation_deg[rows],
        }
    )
