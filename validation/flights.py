"""Random flights for the campaigns, and their measurements in a form that can be spoilt."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import gnssins
from gnssins.fusion.navigator import core_of
from gnssins.fusion.output import DESCRIPTION_FIELDS, OUTPUT, describe
from gnssins.gnss.epoch import observations_of
from gnssins.ins.samples import TIME, samples_over, table_of
from gnssins.sim.settings import SENSORS
from gnssins.sim.suite import sense_stretch
from gnssins.study.navigation.case import flight_of
from gnssins.study.results.scoring import position_errors_ned, truth_for
from gnssins.study.scenario.public import study_of

Random = np.random.Generator
GRADES = ("navigation", "ahrs", "tactical", "industrial", "consumer")
_SIGMAS = [DESCRIPTION_FIELDS.index(f"{axis}_sigma_m") for axis in ("north", "east", "down")]


def log_uniform(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def signed(random: Random, low: float, high: float) -> float:
    return float(random.choice([-1, 1])) * log_uniform(random, low, high)


def direction(random: Random) -> np.ndarray:
    vector = random.normal(size=3)
    return vector / np.linalg.norm(vector)


def pick(random: Random, *choices: Any) -> Any:
    return choices[random.integers(len(choices))]


def random_flight(random: Random, duration_s: float) -> dict[str, Any]:
    """The keys of an aircraft anywhere, at any time, that turns now and then."""
    legs, left_s = [], duration_s
    while left_s > 0:
        leg_s = left_s if left_s < 90 else float(random.integers(20, 70))
        turn_deg = random.uniform(-2.5, 2.5) * min(leg_s, 50) if len(legs) % 2 else 0.0
        legs.append({"duration_s": leg_s, "turn_deg": turn_deg})
        left_s -= leg_s
    start = {
        "time": datetime(2025, 1, 1, tzinfo=UTC) + timedelta(seconds=int(random.integers(86400))),
        "latitude_deg": math.degrees(math.asin(random.uniform(-0.95, 0.95))),
        "longitude_deg": random.uniform(-180, 180),
        "height_m": random.uniform(300, 9000),
        "speed_m_s": random.uniform(20, 220),
        "heading_deg": random.uniform(0, 360),
    }
    errors = pick(
        random,
        {"range_noise_m": 3.0},
        {"range_noise_m": 1.0, "correlated_error_m": 2.0, "correlated_error_time_s": 1800.0},
        {"range_noise_m": 1.5, "correlated_error_m": 2.0, "range_rate_noise_m_s": 0.05},
        {"range_noise_m": 10.0, "correlated_error_m": 30.0},
    )
    return {
        "seed": int(random.integers(1 << 31)),
        "solutions": ["hybrid"],
        "start": start,
        "leg": legs,
        "imu": {"preset": pick(random, *GRADES), "rate_hz": 10},
        "gnss": errors | {"mask_deg": random.uniform(5, 12)},
        "baro": pick(random, None, {"noise_m": 5.0, "correlated_error_m": 30.0}),
        "alignment": {},
        "phase": [],
    }


@dataclass
class Track:
    """One solution against the truth, at each epoch that it reached."""

    outputs: Any
    errors_m: np.ndarray  # along north, east and down; (3, n)
    sigmas_m: np.ndarray
    events: list[gnssins.Event]
    diverged: bool

    @property
    def horizontal_m(self) -> np.ndarray:
        return np.hypot(*self.errors_m[:2])


class Flown:
    """One run of a scenario. Its tables are the caller's to change before ``track``."""

    def __init__(self, keys: dict[str, Any], scenario: str = "outage-ahrs") -> None:
        self.scenario = gnssins.load(scenario, keys)
        study = study_of(self.scenario)
        flight, sensors = flight_of(study.case), self.scenario.sensors()
        self.settings, self.start = study.settings, sensors.initial_estimate(flight.start_pose)
        (self.stretch,) = flight.stretches()
        measured = sense_stretch(sensors, self.stretch)
        self.imu, self.epochs, self.baro = table_of(measured.imu), measured.gnss, measured.baro
        self.air_data, self.magnetometer = measured.air_data, measured.magnetometer
        self.time_s = self.stretch.epoch_time_s
        self.gap_s: tuple[float, float] | None = None  # of the IMU, between two epochs

    def observations(
        self, from_s: float = 0, to_s: float = math.inf
    ) -> Iterator[tuple[float, Any]]:
        """The time since ``from_s`` and the records of some epochs."""
        for epoch in self.epochs:
            if from_s <= epoch.time_s < to_s:
                yield epoch.time_s - from_s, observations_of(epoch)

    def track(self, solution: str | None = None) -> Track:
        solution = solution or self.settings.solutions[0]
        navigator = self.scenario.navigator(self.start, solution=solution)  # type: ignore[arg-type]
        core, outputs, diverged = core_of(navigator), np.zeros(len(self.time_s), OUTPUT), False
        outputs["time_s"] = math.nan
        spans = [(-1, math.inf)]
        if self.gap_s and solution != "gnss":
            spans = [(-1, self.gap_s[0]), (self.gap_s[1], math.inf)]
        try:
            for from_s, to_s in spans:
                if from_s > 0:
                    navigator.bridge_gap(from_s)
                table = self.imu[(self.imu[:, TIME] > from_s) & (self.imu[:, TIME] <= to_s)]
                parts = {"gnss": self.epochs} | {name: getattr(self, name) for name in SENSORS}
                within = {
                    name: [one for one in part if from_s < one.time_s <= to_s]
                    for name, part in parts.items()
                }
                first = int(np.searchsorted(self.time_s, from_s, "right"))
                core.track(gnssins.Measurements(samples_over(table), **within), outputs[first:])
        except gnssins.DivergenceError:
            diverged = True
        reached = np.isfinite(outputs["time_s"])
        truth = truth_for(solution, self.stretch.epoch_state, self.settings)[0][:, reached]
        outputs = outputs[reached]
        errors_m, sigmas_m = position_errors_ned(outputs, truth), describe(outputs)[:, _SIGMAS].T
        diverged |= not np.isfinite(errors_m + sigmas_m).all()
        return Track(outputs, errors_m, sigmas_m, list(core.take_events()), diverged)


def each(work: Callable[[int], Any], seeds: Iterable[int], jobs: int = -1) -> list[Any]:
    """``work(seed)`` for each seed, on all cores. The first runs here, to compile for the rest."""
    first, *rest = seeds
    return [work(first), *Parallel(jobs, batch_size=8)(delayed(work)(seed) for seed in rest)]
