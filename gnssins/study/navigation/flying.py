"""One run: simulated sensors feed each solution's navigator, and the outputs are scored."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import DivergenceError
from gnssins.base.events import Event
from gnssins.fusion.measurements import Measurements
from gnssins.fusion.navigator import Navigator, core_of
from gnssins.fusion.output import OUTPUT, is_finite
from gnssins.fusion.settings import FILTERED, SMOOTHED
from gnssins.fusion.smoothing.smoother import Smoothed, Smoother
from gnssins.geo.pose import EcefState
from gnssins.ins.samples import ImuSamples
from gnssins.sim.flight import Stretch
from gnssins.sim.suite import SensorSuite, sense_stretch
from gnssins.study.navigation.case import Case, flight_of
from gnssins.study.navigation.schema import new_navigator, new_sensors, run_seed
from gnssins.study.navigation.sources import OwnSensors
from gnssins.study.results.phases import Span, during
from gnssins.study.results.scoring import SCORE, score, truth_for
from gnssins.study.results.track import event_row
from gnssins.study.results.verdicts import Verdicts
from gnssins.study.scenario.solutions import navigator_of

# A run whose final error is beyond both has diverged, though its numbers are still finite.
_DIVERGED_SIGMAS, _DIVERGED_M = 30.0, 1000.0


class Seen(NamedTuple):
    """A stretch of one run, as its observer is shown it.

    Attributes:
        outputs: Of each solution, as far as they go.
        source_states: Of each solution that estimates them, at each of its outputs.
    """

    stretch: Stretch
    sensors: SensorSuite
    own_sensors: OwnSensors
    imu: ImuSamples
    outputs: dict[str, Records]
    source_states: dict[str, list[dict[str, tuple[float, float]]]]


class Observer(Protocol):
    def see(self, seen: Seen) -> None: ...

    def see_smoothed(self, smoothed: Smoothed, truth: EcefState) -> None:
        """After the last stretch."""


class Outcome(NamedTuple):
    """One solution in one run."""

    scores: Records
    row: dict[str, Any]  # of runs.csv
    events: list[tuple[Any, ...]]  # rows of events.csv


class _Flier:
    """A navigator and its scores so far. Once it has diverged, its last score is held."""

    def __init__(self, navigator: Navigator, solution: str) -> None:
        self.core, self.solution = core_of(navigator), solution
        self.source_states: list[dict[str, tuple[float, float]]] = []
        self.scores: list[Records] = []
        self.events: list[Event] = []
        self.diverged, self.verdicts = False, Verdicts()
        self._last = np.zeros(1, SCORE)

    def fly(self, stretch: Stretch, measurements: Measurements, settings: Any) -> Records:
        outputs = self._track(measurements, len(stretch.epoch_time_s))
        return self._score(outputs, stretch.epoch_state, settings)

    def _track(self, measurements: Measurements, epochs: int) -> Records:
        outputs = np.zeros(epochs, OUTPUT)
        outputs["time_s"] = math.nan
        self.source_states = []
        if not self.diverged:
            try:
                self._submit(measurements, outputs)
            except DivergenceError:
                self.diverged = True
                self.events.append(Event(self.core.estimator.time_s, "diverged"))
            self.events += self.core.take_events()
        return outputs

    def _submit(self, measurements: Measurements, outputs: Records) -> None:
        self.core.track(measurements, outputs, self._note if self.core.sources else None)

    def _score(self, outputs: Records, states: EcefState, settings: Any) -> Records:
        """Returns the outputs up to any divergence."""
        count, epochs = int(np.append(is_finite(outputs), False).argmin()), np.shape(states[0])[1]
        self.diverged |= count < epochs
        self.verdicts.add(outputs[:count])
        truth: Any = tuple(part[:, :count] for part in states)
        self.scores.append(
            score(outputs[:count], truth_for(self.solution, truth, settings), self.solution)
        )
        if count:
            self._last = self.scores[-1][-1:].copy()
            self._last["alert"], self._last["innovation_count"] = True, 0
            self._last["innovation_square"] = self._last["satellites_used"] = 0
        self.scores.append(np.repeat(self._last, epochs - count))
        return outputs[:count]

    def _note(self) -> None:
        self.source_states.append(self.core.source_states())


class _SmoothingFlier(_Flier):
    """It has no outputs, and no scores, before ``land``."""

    def __init__(self, navigator: Navigator) -> None:
        super().__init__(navigator, SMOOTHED)
        self._smoother, self._truths = Smoother(self.core), list[Floats]()

    def fly(self, stretch: Stretch, measurements: Measurements, settings: Any) -> Records:
        self._truths.append(np.vstack(stretch.epoch_state))
        return self._track(measurements, len(stretch.epoch_time_s))[:0]

    def land(self, settings: Any) -> tuple[Smoothed, EcefState]:
        truth: Any = np.split(np.hstack(self._truths), [3, 6])
        smoothed = self._smoother.finish()
        return smoothed._replace(outputs=self._score(smoothed.outputs, truth, settings)), truth

    def _submit(self, measurements: Measurements, outputs: Records) -> None:
        self._smoother.track(measurements, outputs)


def fly(case: Case, run: int, observer: Observer | None = None) -> list[Outcome]:
    """The outcome of each solution, on the same measurements."""
    settings, flight = case.settings, flight_of(case)
    sensors = new_sensors(settings, case.orbits, settings.seed, run)
    start = sensors.initial_estimate(flight.start_pose)
    if settings.alignment.method == "rest":
        start = replace(start, north_m_s=0.0, east_m_s=0.0, down_m_s=0.0)
    own = OwnSensors(case, run_seed(settings.seed, run))
    fliers = []
    for name in settings.solutions:
        kind = navigator_of(settings, name)
        navigator = new_navigator(settings, kind, start, own.sources if kind in FILTERED else ())
        fliers.append(_SmoothingFlier(navigator) if name == SMOOTHED else _Flier(navigator, name))
    for stretch in flight.stretches():
        shared = sense_stretch(sensors, stretch)
        aided = replace(shared, readings=own.readings(stretch))
        outputs = {
            flier.solution: flier.fly(stretch, aided if flier.core.sources else shared, settings)
            for flier in fliers
        }
        if observer:
            states = {flier.solution: flier.source_states for flier in fliers}
            observer.see(Seen(stretch, sensors, own, shared.imu, outputs, states))

    time_s, outcomes = flight.epoch_times_s(), []
    for flier in fliers:
        if isinstance(flier, _SmoothingFlier):
            landed = flier.land(settings)
            if observer:
                observer.see_smoothed(*landed)
        scores = np.concatenate(flier.scores)
        row = {"run": run, "solution": flier.solution}
        row |= run_figures(scores, time_s, case.outage, settings.protection is not None)
        row["diverged"] = flier.diverged or _is_lost(scores)
        row |= flier.verdicts.figures()
        events = [
            event_row(run, flier.solution, event)
            for event in sorted(flier.events, key=lambda event: event.time_s)
        ]
        outcomes.append(Outcome(scores, row, events))
    return outcomes


def run_figures(
    scores: Records, time_s: Any, outage: Span | None, protected: bool
) -> dict[str, Any]:
    """A run's row. Errors are those of the epochs with a solution; infinite if there was none."""
    valid = scores["valid"]
    errors_m = scores["horizontal_m"][valid] if valid.any() else np.array([math.inf])
    row: dict[str, Any] = {
        "final_horizontal_m": errors_m[-1].item(),
        "max_horizontal_m": errors_m.max().item(),
    }
    if not protected:
        return row
    trusted = scores[valid & ~scores["alert"]]
    worst = np.maximum(
        trusted["horizontal_m"] / trusted["horizontal_protection_m"],
        trusted["vertical_m"] / trusted["vertical_protection_m"],
    )
    row["misleading_epochs"] = int((worst > 1).sum())
    row["largest_error_over_level"] = worst.max(initial=0.0).item()
    row["availability"] = len(trusted) / len(scores)
    row["coast_time_s"], row["coast_limit_passed"] = 0.0, False
    if outage and (coasting := during(time_s, outage)).any():
        alerts_s = time_s[coasting & scores["alert"]]
        end_s = alerts_s[0] if len(alerts_s) else min(outage[1], time_s[-1])
        row["coast_time_s"] = max(float(end_s) - outage[0], 0.0)
        row["coast_limit_passed"] = len(alerts_s) > 0
    return row


def _is_lost(scores: Records) -> bool:
    last = scores[-1]
    allowed_m = max(_DIVERGED_SIGMAS * math.sqrt(last["horizontal_variance_m2"]), _DIVERGED_M)
    return bool(last["valid"] and last["horizontal_m"] > allowed_m)
