"""``method = "covariance"``: the errors over all runs, from one pass with no random draws."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gnssins.base.arrays import Floats, copy_records
from gnssins.base.errors import InputError
from gnssins.base.settings import Settings
from gnssins.fusion.aiding.estimate import Estimate
from gnssins.fusion.aiding.rows import Row, listed_rows
from gnssins.fusion.aiding.source import AidingSource
from gnssins.fusion.measurements import BaroSample, Measurements, Reading
from gnssins.fusion.navigator import core_of
from gnssins.fusion.output import OUTPUT
from gnssins.fusion.settings import FILTERED, SolutionName
from gnssins.geo.earth import local_frame
from gnssins.geo.rotations import rotate
from gnssins.ins.samples import samples_over
from gnssins.sim.flight import Stretch
from gnssins.sim.sensors.delivery import split_epochs
from gnssins.sim.sensors.instruments import new_instruments
from gnssins.sim.sensors.phases import Schedule
from gnssins.sim.sensors.sources import SimulatedSource, true_states
from gnssins.study.navigation.case import Case, flight_of
from gnssins.study.navigation.flying import run_figures
from gnssins.study.navigation.schema import TUNED, NavigationSettings, new_navigator
from gnssins.study.navigation.sources import OwnSensors
from gnssins.study.navigation.tables import Findings, case_facts, overview_table
from gnssins.study.navigation.true_covariance import MODEL_ERROR, NEGLIGIBLE, TrueCovariance
from gnssins.study.results.scoring import (
    MOTION_SQUARES,
    MOTION_VARIANCES,
    motion_columns,
    motion_variances,
    score,
    truth_for,
)
from gnssins.study.running.workers import spread
from gnssins.study.scenario.options import Options

_Errors = TypeVar("_Errors", bound=Settings)

_RUNS_WORTH = 10  # what an analysis costs
_STATE_KEYS = (
    *("gyro_instability_deg_h", "gyro_scale_ppm", "gyro_misalignment_mrad"),
    *("accel_instability_ug", "accel_scale_ppm", "accel_misalignment_mrad"),
    *("gravity_disturbance_ug", "correlated_error_m", "system_offset_m"),
    *("bias_m", "scale_ppm", "sideslip_bias_deg", "bias_nt", "correlated_error_nt"),
    *("declination_deg", "wind_change_m_s"),
)


def analyse_cases(cases: Sequence[Case], options: Options) -> Iterator[Findings]:
    if options.resume or options.only_run is not None:
        raise InputError("a covariance analysis has no runs to resume or to pick from")
    options.progress("Cases", 0, len(cases))
    first = _analyse(cases[0])  # compiles the kernels for the workers
    work = _RUNS_WORTH * sum(case.work_per_run for case in cases[1:])
    with closing(spread(_analyse, ((case,) for case in cases[1:]), work, options)) as results:
        yield first
        for done, findings in enumerate(results, 2):
            options.progress("Cases", done, len(cases))
            yield findings


def _analyse(case: Case) -> Findings:
    import pandas as pd

    errors, budgets, figures = zip(
        *(_analyse_solution(case, name) for name in case.settings.solutions), strict=True
    )
    tables = {"errors": pd.concat(errors, ignore_index=True)}
    overview = overview_table(case, tables["errors"])
    if case.settings.protection:
        coasting = ["coast_time_s", "coast_limit_passed"] if case.outage else []
        wanted = ["solution", "availability", *coasting]
        overview = overview.merge(pd.DataFrame(figures)[wanted])
    tables["budget"] = pd.concat(budgets, ignore_index=True)
    return {"overview": overview} | tables, case_facts(case)


def _analyse_solution(case: Case, solution: Any) -> tuple[Any, Any, dict[str, Any]]:
    import pandas as pd

    time_s, scores, sources, by_source_m2, squares = _follow(case, solution)
    valid = scores["valid"]
    total_m2 = by_source_m2.sum(axis=1)
    horizontal_m2 = np.maximum(by_source_m2[..., 0, 0] + by_source_m2[..., 1, 1], 0.0)
    columns = {
        "time_s": time_s,
        "solution": solution,
        "horizontal_rms_m": np.sqrt(horizontal_m2.sum(axis=1)),
        "horizontal_p95_m": circular_quantile(total_m2[:, :2, :2], 0.95),
        "vertical_rms_m": np.sqrt(np.maximum(total_m2[:, 2, 2], 0.0)),
        "horizontal_sigma_m": np.sqrt(scores["horizontal_variance_m2"]),
        "vertical_sigma_m": np.sqrt(scores["vertical_variance_m2"]),
        "satellites_used": scores["satellites_used"],
    }
    protected = case.settings.protection is not None
    for name in ("horizontal_protection_m", "vertical_protection_m") if protected else ():
        columns[name] = scores[name]
    columns |= motion_columns(solution, squares, [scores[name] for name in MOTION_VARIANCES])

    shares = horizontal_m2 / np.maximum(horizontal_m2.sum(axis=1, keepdims=True), 1e-300)
    present = np.flatnonzero(shares[valid].max(axis=0, initial=0.0) > 1e-6)
    budget = {
        "time_s": np.tile(time_s[valid], len(present)),
        "solution": solution,
        "source": np.repeat(np.array(sources)[present], valid.sum()),
        "horizontal_rms_m": np.sqrt(horizontal_m2[valid][:, present].T.ravel()),
        "share": shares[valid][:, present].T.ravel(),
    }
    figures = {"solution": solution} | run_figures(scores, time_s, case.outage, protected)
    return pd.DataFrame(columns)[valid], pd.DataFrame(budget), figures


def _follow(
    case: Case, solution: SolutionName
) -> tuple[Floats, Any, Sequence[str], Floats, Floats]:
    """Fly on perfect measurements: times, scores, sources, and their covariances in NED.

    The last part holds the mean ``MOTION_SQUARES``.
    """
    flight, settings = flight_of(case), _with_all_states(case.settings, solution)
    # At a fix, the reset solution is the receiver's, and it has gains to follow.
    own, sources = OwnSensors(case, None), [_Noiseless(twin) for twin in case.sources]
    carrier = new_navigator(
        settings,
        "reset" if solution == "gnss" else solution,
        flight.start_pose,
        sources if solution in FILTERED else (),
    )
    navigators = [carrier, *[new_navigator(settings, "gnss", None)] * (solution == "gnss")]
    true = TrueCovariance(core_of(carrier).estimator.filter, case, solution in FILTERED)
    core_of(carrier).estimator.keep_linear()
    instruments = [one for one in new_instruments(settings, settings.start.time, None) if one]
    scores, covariances, squares, schedule = [], [], [], Schedule(settings.phase)
    seen: list[tuple[Floats, Floats]] = []

    def watch() -> None:
        seen.append((true.position_m2, true.navigation))

    for stretch in flight.stretches():
        outputs = np.zeros(len(stretch.epoch_time_s), OUTPUT)
        seen.clear()
        perfect = _perfect(stretch)
        if solution in FILTERED:
            perfect.readings = own.readings(stretch)
            for instrument in instruments:
                time_s, ecef = stretch.instruments[instrument.name]
                instrument.deliver(time_s, time_s, ecef, schedule, perfect)
        for navigator in navigators:
            core_of(navigator).track(perfect, outputs, watch if navigator is carrier else None)
        if any(event.event == "imu_clipped" for event in core_of(carrier).take_events()):
            raise InputError(
                "imu: this flight exceeds gyro_range_deg_s or accel_range_g, "
                'which needs method = "monte_carlo"'
            )
        truth = truth_for(solution, stretch.epoch_state, settings)
        with np.errstate(invalid="ignore"):  # a receiver has no place before its first fix
            scores.append(score(outputs, truth, solution))
        frame = local_frame(stretch.epoch_state[0])
        axes = np.array([rotate(frame, axis) for axis in np.eye(3)]).transpose(2, 0, 1)[:, None]
        by_source = np.reshape([one[0] for one in seen], (-1, len(true.sources), 3, 3))
        error_m = outputs["position_ecef_m"] - truth[0].T
        by_source[:, MODEL_ERROR] = error_m[:, :, np.newaxis] * error_m[:, np.newaxis]
        covariances.append(axes @ by_source @ axes.swapaxes(-1, -2))
        random = motion_variances(np.reshape([one[1] for one in seen], (-1, 9, 9)), axes[:, 0, 2])
        squares.append(np.add(random, [scores[-1][name] for name in MOTION_SQUARES]))
    joined = np.concatenate(scores), true.sources, np.concatenate(covariances), np.hstack(squares)
    return flight.epoch_times_s(), *joined


class _Noiseless(AidingSource):
    """A user's source whose readings fit exactly."""

    def __init__(self, twin: SimulatedSource) -> None:
        source = self._source = twin.source
        self.name, self.counts_as_aiding = source.name, source.counts_as_aiding
        self.states = source.states
        if unknown := {e.name for e in true_states(twin)} - {e.name for e in source.states}:
            raise InputError(
                f"{source.name}: a covariance analysis must know what {min(unknown)} does to a "
                "reading: declare it in the source too, with sigma=0"
            )

    def rows(self, reading: Reading, at: Estimate) -> list[Row]:
        return [
            replace(row, residual=0.0)
            for row in listed_rows(self._source.rows(reading, at), self.name)
        ]


def _with_all_states(settings: NavigationSettings, solution: str) -> NavigationSettings:
    def completed(simulated: Settings, assumed: _Errors) -> _Errors:
        missing = [
            key for key in _STATE_KEYS if getattr(simulated, key, 0) and not getattr(assumed, key)
        ]
        if "system_offset_m" in missing and solution != "hybrid" and len(settings.gnss.systems) > 1:
            raise InputError('filter.gnss.system_offset_m: 0 needs method = "monte_carlo" here')
        return type(assumed).model_validate(dict(assumed) | dict.fromkeys(missing, NEGLIGIBLE))

    simulated = {name: getattr(settings, name) for name in TUNED}
    if settings.air_data and settings.wind:
        change = {"wind_change_m_s": settings.wind.correlated_m_s}
        simulated["air_data"] = settings.air_data.model_copy(update=change)
    tuned = {
        name: completed(simulated[name], assumed)
        for name, assumed in settings.assumed.items()
        if assumed
    }
    return settings.model_copy(
        update={"filter": settings.filter.model_copy(update=tuned | {"adapt": False})}
    )


def _perfect(stretch: Stretch) -> Measurements:
    observations, _, epoch_of_row = stretch.tracked
    observations = copy_records(observations)
    observations["carrier_m"] = observations["range_m"]
    delivered = stretch.baro_delivered
    heights = stretch.baro_time_s[delivered].tolist(), stretch.baro_height_m[delivered].tolist()
    return Measurements(
        samples_over(stretch.imu),
        split_epochs(stretch.epoch_time_s, observations, epoch_of_row),
        list(map(BaroSample, *heights)),
    )


def circular_quantile(covariance_m2: Floats, probability: float) -> Floats:
    """The radius that holds a zero-mean Gaussian with that probability; (n, 2, 2) gives (n,).

    Along each bearing of the whitened error the radius is Rayleigh, and the bearings are averaged.
    """
    minor_m2, major_m2 = np.maximum(np.linalg.eigvalsh(covariance_m2), 1e-300).T[..., np.newaxis]
    bearing = (np.arange(32) + 0.5) * np.pi / 64
    along = np.cos(bearing) ** 2 + minor_m2 / major_m2 * np.sin(bearing) ** 2
    square = np.zeros_like(major_m2)
    for _ in range(8):  # Newton's method on the tail's logarithm, which is convex
        tails = np.exp(-0.5 * square / along)
        tail, slope = (part.mean(axis=1, keepdims=True) for part in (tails, 0.5 * tails / along))
        square += np.log(tail / (1 - probability)) * tail / slope
    return np.sqrt(square * major_m2)[:, 0]
