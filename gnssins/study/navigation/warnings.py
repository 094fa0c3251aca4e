"""What a navigation study should tell its user, though nothing is wrong enough to refuse it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnssins.fusion.settings import FILTERED, UNBOUNDED
from gnssins.geo.magnetism import about_the_year
from gnssins.geo.time import decimal_year
from gnssins.study.navigation.case import Outline
from gnssins.study.navigation.schema import NavigationSettings
from gnssins.study.results.phases import during
from gnssins.study.results.verdicts import about_noise, about_verdict
from gnssins.study.scenario.solutions import navigators, policy_warnings, unbounded_warnings

_SPLIT_RATE_HZ = 10  # with a slower IMU, splitting a sample at an epoch is a noticeable error

# The error term that each time constant belongs to.
_TERMS = {
    "gyro_instability_time_s": "gyro_instability_deg_h",
    "accel_instability_time_s": "accel_instability_ug",
    "gravity_disturbance_time_s": "gravity_disturbance_ug",
    "correlated_error_time_s": "correlated_error_m",
    "delta_range_noise_m": "delta_ranges",
}
_MAGNETIC_TERMS = {"correlated_error_time_s": "correlated_error_nt"}


def about_settings(settings: NavigationSettings) -> Iterator[str]:
    """Keys that other values have left idle. A sweep or one changed key may well do that."""
    for name, assumed in settings.assumed.items():
        sensor = getattr(settings, name)
        for key, term in (_MAGNETIC_TERMS if name == "magnetometer" else _TERMS).items():
            if _is_changed(sensor, key) and not (getattr(sensor, term) or getattr(assumed, term)):
                yield f"{name}.{key} has no effect while {name}.{term} is 0"
    if _is_changed(settings.gnss, "system_offset_m") and len(settings.gnss.systems) == 1:
        yield "gnss.system_offset_m has no effect with one constellation"
    for key in ("latency_s", "max_imu_gap_s"):
        if _is_changed(settings.filter, key):
            yield f"filter.{key} serves an embedded navigator, and has no effect on a study"
    if settings.method == "covariance":
        idle = sorted(
            {"runs", "seed", "raim", "imu_monitor", "spoofing"} & settings.model_fields_set
        )
        if idle:
            yield f"a covariance analysis has no use for the scenario's {' or '.join(idle)}"
    yield from policy_warnings(settings)
    yield from unbounded_warnings(settings)
    yield from _about_the_air(settings)
    ratio = settings.imu.rate_hz / settings.gnss.rate_hz
    if settings.imu.rate_hz < _SPLIT_RATE_HZ and abs(ratio - round(ratio)) > 1e-9:
        yield (
            "epochs fall within long IMU samples, and the filter does not allow for the error of "
            "splitting them: raise imu.rate_hz, or make it a multiple of gnss.rate_hz"
        )


def _about_the_air(settings: NavigationSettings) -> Iterator[str]:
    is_filtered, wind = bool(set(FILTERED) & navigators(settings)), settings.wind
    if settings.air_data and not is_filtered:
        yield "air_data has no effect without hybrid or loose among the solutions"
    if settings.magnetometer and not is_filtered and settings.alignment.method == "given":
        yield "magnetometer has no effect without hybrid or loose among the solutions"
    if settings.magnetometer:
        yield from about_the_year(decimal_year(settings.start.time))
    if wind and not settings.air_data and (wind.correlated_m_s or settings.trajectory):
        key = "wind" if settings.trajectory else "wind.correlated_m_s"
        yield f"{key} has no effect without [air_data]"
    if wind and settings.air_data and settings.trajectory:
        yield "the trajectory file sets the attitude: unless it follows [wind], there is sideslip"


def about_tables(case: Outline, errors: Any) -> Iterator[str]:
    """Why a solution is missing from the tables, is never bounded, or lacks its satellites."""
    settings = case.settings
    for solution in settings.solutions:
        own = errors[errors["solution"] == solution]
        bounded = settings.protection and solution not in UNBOUNDED
        if not len(own):
            yield f"the {solution} solution never had a fix, or never aligned, and has no rows"
        elif bounded and np.isinf(own["horizontal_protection_m"]).all():
            yield (
                f"the {solution} solution never has a protection level: it has too few satellites, "
                "its measurements are worse than assumed, or two faults at once are likelier than "
                "protection.integrity_risk"
            )
    hybrid = errors[errors["solution"] == "hybrid"]
    for span, phase in case.phases if not settings.fault else ():
        most = hybrid.loc[during(hybrid["time_s"], span), "satellites_used"].max()
        wanted = phase.satellites if isinstance(phase.satellites, int) else phase.satellites is None
        if most < wanted - 0.5:
            yield f"at most {most:.0f} satellites are used from {span[0]:g} s: see gnss.mask_deg"


def about_runs(settings: NavigationSettings, runs: Any, events: Any) -> Iterator[str]:
    """What the navigators said of themselves. With a fault in the scenario, doubts are no news."""
    table = "filter.gnss" if settings.filter.gnss else "gnss"
    yield from about_noise(runs, settings.assumed_gnss, table, settings.filter.adapt)
    restarted = events.loc[events["event"] == "filter_restarted", "solution"]
    for solution in () if settings.fault else settings.solutions:
        figures = runs.loc[runs["solution"] == solution, ["consistent_share"]].mean()
        yield from about_verdict(solution, figures, int((restarted == solution).sum()))


def _is_changed(settings: Any, key: str) -> bool:
    field = type(settings).model_fields.get(key) if settings else None
    return field is not None and getattr(settings, key) != field.default
