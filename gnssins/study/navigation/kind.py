"""The ``navigation`` kind of scenario: reading what it names, and checking it as a whole."""

import functools
import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gnssins.base.errors import InputError
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.aiding.sources import check_sources
from gnssins.fusion.navigator import Navigator
from gnssins.fusion.settings import FILTERED, SolutionName
from gnssins.geo.pose import Pose
from gnssins.geo.time import gps_seconds
from gnssins.gnss.orbits.states import Orbits
from gnssins.integrity.calibration.thresholds import require_resolvable, resolve_raim
from gnssins.io.paths import matching_files
from gnssins.sim.motion.legs import LegTrajectory
from gnssins.sim.motion.trajectory import Trajectory
from gnssins.sim.sensors.random import seed_sequence
from gnssins.sim.sensors.sources import SimulatedSource, true_states
from gnssins.sim.suite import SensorSuite
from gnssins.study.navigation.case import Case, flight_of
from gnssins.study.navigation.covariance import analyse_cases
from gnssins.study.navigation.monte_carlo import run_cases
from gnssins.study.navigation.outages import with_outage_length, with_outages
from gnssins.study.navigation.schema import (
    NavigationSettings,
    TunedFilterSettings,
    new_navigator,
    new_sensors,
)
from gnssins.study.navigation.tables import PEAK_COLUMN
from gnssins.study.navigation.warnings import about_runs, about_settings, about_tables
from gnssins.study.results.dense import check_rows
from gnssins.study.results.result import Result
from gnssins.study.scenario.kinds import Study
from gnssins.study.scenario.options import Options
from gnssins.study.scenario.solutions import already_warned, navigator_of, navigators

MOST_EPOCHS = 1_000_000
MOST_SAMPLES = 1e9
MOST_WORK = 1e12  # see ``Case.work_per_run``: days on one core


class NavigationStudy(Study):
    schema = NavigationSettings
    options = ("jobs", "scheduler", "resume", "only_run")
    overview_keys = ("solution",)
    overview_figure = "horizontal_rms_m"
    overview_extras = (PEAK_COLUMN, "coast_time_s", "coast_limit_passed")
    tables_by_key = {"faults": "fault", "stanford": "protection", "smoothed": "smoothed"}
    settings: NavigationSettings

    def sensors(self, seed: int | None = None, *, gnss_delay_s: float = 0.0) -> SensorSuite:
        seed = self.settings.seed if seed is None else seed
        seed_sequence(seed)  # refuses a bad one by name
        flies = self.settings.leg or self.settings.trajectory
        try:
            settings = self.case.settings if flies else self.settings
            return new_sensors(settings, self._orbits, seed, 0, gnss_delay_s)
        except InputError as error:
            raise self.refusal(error) from None

    def navigator(
        self,
        start: Pose | None = None,
        *,
        solution: SolutionName | None = None,
        sources: Sequence[AidingSource] = (),
    ) -> Navigator:
        if start is None and (self.settings.leg or self.settings.trajectory):
            self.check()
            start = flight_of(self.case).start_pose
        solution = solution or navigator_of(self.settings, self.settings.solutions[0])
        return new_navigator(self.settings, solution, start, sources)

    def take_sources(self, sources: Sequence[SimulatedSource]) -> None:
        if not isinstance(sources, Sequence) or not all(
            isinstance(twin, SimulatedSource) for twin in sources
        ):
            raise InputError("sources must be a list of gnssins.SimulatedSource objects")
        check_sources([twin.source for twin in sources])
        if not set(FILTERED) & navigators(self.settings):
            raise InputError("sources: they have no effect without hybrid or loose as a solution")
        self.sources = tuple(sources)

    def check(self) -> str:
        settings = self.settings
        if not settings.leg and not settings.trajectory:
            if settings.outage_s is not None:
                raise self.refusal("outage_s: needs [[leg]] tables or a [trajectory]")
            self.sensors()
            return "sensors and a filter to embed; it has no trajectory to run"
        try:
            case = self.case
            _check_size(case)
            start = flight_of(case).start_pose
            unscreened = case.settings.model_copy(update={"raim": None})  # that may calibrate
            new_navigator(unscreened, navigator_of(settings, settings.solutions[0]), start)
            check_rows(settings.smoothed, case.duration_s, case.duration_s * settings.imu.rate_hz)
            _check_rest(case)
            if settings.raim and settings.raim.baro and not settings.baro:
                raise InputError("raim.baro: needs a [baro] table")
            if settings.raim:
                require_resolvable(settings.raim, settings.assumed_gnss)
        except InputError as error:
            raise self.refusal(error) from None
        self.warnings += about_settings(settings)
        how = (
            "a covariance analysis" if settings.method == "covariance" else f"{settings.runs} runs"
        )
        return f"{how} of {case.duration_s:g} s: {', '.join(settings.solutions)}"

    def effort(self) -> tuple[int, float]:
        if not self.settings.leg and not self.settings.trajectory:
            return 0, 0.0
        try:
            _check_size(self.case)
        except InputError as error:
            raise self.refusal(error) from None
        runs = _flights(self.settings)
        return runs * len(self.settings.solutions), runs * self.case.work_per_run

    def further_tables(self) -> list[str]:
        return ["budget"] if self.settings.method == "covariance" else super().further_tables()

    def run(self, options: Options) -> Result:
        (result,) = self.run_all([self], options)
        return result

    @classmethod
    def run_all(cls, scenarios: Sequence[Any], options: Options) -> Iterator[Result]:
        """The workers go from one case to the next without waiting for each other."""
        cases = [scenario.ready(options) for scenario in scenarios]
        method = run_cases if cases[0].settings.method == "monte_carlo" else analyse_cases
        findings = method(cases, options)
        for scenario, case, (tables, facts) in zip(scenarios, cases, findings, strict=True):
            if scenario.settings.alignment.method == "motion":
                scenario.warnings += _unaligned(tables["runs"])
            scenario.warnings += about_tables(case, tables["errors"])
            if "runs" in tables:
                scenario.warnings += about_runs(case.settings, tables["runs"], tables["events"])
            if case.sources:
                facts["sources"] = {twin.source.name: _described(twin) for twin in case.sources}
            yield scenario.result(tables, **facts)

    def ready(self, options: Options) -> Case:
        """The case with RAIM calibrated, once here instead of in every worker."""
        if not self.settings.leg and not self.settings.trajectory:
            raise self.refusal("leg: there is nothing to fly: add [[leg]] tables or a [trajectory]")
        if self.sources and options.resume:
            raise InputError(
                "resume cannot tell whether the code of your sources has changed: leave it out"
            )
        case, raim = self.case, self.settings.raim
        if raim is None:
            return case
        progress = functools.partial(options.progress, "Calibrating RAIM")
        raim = resolve_raim(raim, case.settings.assumed_gnss, jobs=options.cores, progress=progress)
        self.settings = self.settings.model_copy(update={"raim": raim})
        return replace(
            case, settings=case.settings.model_copy(update={"raim": already_warned(raim)})
        )

    def resolved(self) -> dict[str, Any]:
        settings = self.settings
        assumed = {
            name: tuned.model_copy(update=dict(sensor))
            for name, sensor in settings.assumed.items()
            if (tuned := getattr(settings.filter, name))
        }
        filled: dict[str, Any] = {
            "alignment": settings.resolved_alignment,
            "filter": settings.filter.model_copy(update=assumed),
        }
        if settings.air_data:
            untuned = settings.model_copy(update={"filter": TunedFilterSettings()})
            filled["air_data"] = untuned.assumed_air_data
        resolved = settings.model_copy(update=filled).model_dump(mode="json", exclude_none=True)
        if settings.trajectory:
            resolved["start"] = {"time": resolved["start"]["time"]}
        return resolved

    @functools.cached_property
    def _orbits(self) -> Orbits | None:
        if not self.settings.gnss.orbit_files:
            return None
        from gnssins.io.rinex.orbit_files import read_navigation

        paths = [self.path(name) for name in self.settings.gnss.orbit_files]
        navigation = read_navigation(paths, gps_seconds(self.settings.start.time))
        self.warnings += navigation.warnings
        return navigation.orbits

    @functools.cached_property
    def case(self) -> Case:
        settings, orbits = self.settings, self._orbits
        names = list(settings.gnss.orbit_files)
        trajectory: Trajectory
        if settings.trajectory:
            from gnssins.study.navigation.trajectory_file import read_trajectory

            names.append(settings.trajectory.file)
            path = self.path(settings.trajectory.file)
            trajectory, outages, warnings = read_trajectory(path, settings.trajectory)
            self.warnings += warnings
            phases = with_outages(settings.phase, outages, trajectory.duration_s)
            settings = with_outage_length(settings.model_copy(update={"phase": phases}))
        else:
            settings = with_outage_length(settings)
            trajectory = LegTrajectory(settings.start, settings.leg, settings.wind)
        digest = hashlib.sha256()
        for path in (path for name in names for path in matching_files(self.path(name))):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        duration_s = float(trajectory.duration_s)
        return Case(settings, duration_s, trajectory, orbits, digest.hexdigest(), self.sources)


def _described(twin: SimulatedSource) -> dict[str, Any]:
    return {
        "rate_hz": float(twin.rate_hz),
        "assumed": [error.model_dump(exclude_none=True) for error in twin.source.states],
        "simulated": [error.model_dump(exclude_none=True) for error in true_states(twin)],
    }


def _unaligned(runs: Any) -> list[str]:
    unaligned = runs[(runs["solution"] != "gnss") & np.isinf(runs["final_horizontal_m"])]
    return [
        f"{unaligned['run'].nunique()} of the runs never aligned: the motion shows the heading "
        "only in a turn or a change of speed with four satellites or more"
    ] * bool(len(unaligned))


def _flights(settings: NavigationSettings) -> int:
    return settings.runs if settings.method == "monte_carlo" else 1


def _check_size(case: Case) -> None:
    settings, duration_s, runs = case.settings, case.duration_s, _flights(case.settings)
    for key, amount, most, what in (
        ("gnss.rate_hz", duration_s * settings.gnss.rate_hz, MOST_EPOCHS, "epochs in a run"),
        ("imu.rate_hz", duration_s * settings.imu.rate_hz, MOST_SAMPLES, "samples in a run"),
        ("runs", runs * case.work_per_run, MOST_WORK, "samples' worth of work"),
    ):
        if amount > most:
            raise InputError(
                f"{key}: with a duration_s of {duration_s:g} s in all, that makes {amount:.3g} "
                f"{what}, and the limit is {most:.3g}: lower it, or shorten the flight"
            )


def _check_rest(case: Case) -> None:
    alignment = case.settings.alignment
    if alignment.method != "rest":
        return
    if alignment.duration_s >= case.duration_s:
        raise InputError("alignment.duration_s: the flight ends before the alignment does")
    time_s = np.linspace(0, alignment.duration_s, 1 + math.ceil(alignment.duration_s))
    if np.abs(case.trajectory.states(time_s)[1]).max() > 0.1:
        raise InputError(
            f"alignment.duration_s: the vehicle moves within these {alignment.duration_s:g} s: "
            "begin with a leg at rest that lasts as long"
        )
