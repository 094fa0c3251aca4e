"""Refusing bad measurements by name, before any of them has changed anything."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.errors import ImuGapError, MeasurementError, TimeOrderError
from gnssins.base.jit import formula, kernel
from gnssins.fusion.filter.mechanization import COVARIANCE_PERIOD_S, LONGEST_SAMPLE_S, mechanize
from gnssins.fusion.measurements import (
    AIR_DATA,
    FIX,
    MAGNETOMETER,
    AirDataSample,
    Fix,
    MagnetometerSample,
    Reading,
)
from gnssins.geo.pose import GREATEST_HEIGHT_M, GREATEST_SPEED_M_S, LOWEST_HEIGHT_M
from gnssins.geo.vectors import dot, vector
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.gnss.satellites import satellite_name
from gnssins.ins.samples import DELTA_ANGLE, DELTA_VELOCITY, INTERVAL, SAME_TIME_S, TIME

_GREATEST_RATE_RAD_S, _GREATEST_FORCE_M_S2 = 1e3, 1e5
# A measurement further ahead of the IMU than this is on another time scale, or the IMU is dead.
_FURTHEST_AHEAD_S = 60.0

_GOOD, _NOT_PHYSICAL, _NOT_LATER, _GAP = range(4)


@formula
def _judge_sample(sample: Floats, previous_s: float, max_gap_s: float) -> int:
    interval_s, step_s = sample[INTERVAL], sample[TIME] - previous_s
    angle, velocity = vector(sample, DELTA_ANGLE), vector(sample, DELTA_VELOCITY)
    # Written so that a NaN fails.
    if not (
        interval_s > 0.0
        and math.isfinite(sample[TIME] + interval_s)
        and dot(angle, angle) <= (_GREATEST_RATE_RAD_S * interval_s) ** 2
        and dot(velocity, velocity) <= (_GREATEST_FORCE_M_S2 * interval_s) ** 2
    ):
        return _NOT_PHYSICAL
    if step_s <= SAME_TIME_S:
        return _NOT_LATER
    if step_s > interval_s + max_gap_s + SAME_TIME_S or interval_s > LONGEST_SAMPLE_S:
        return _GAP
    return _GOOD


@kernel
def _first_bad_sample(samples: Floats, previous_s: float, max_gap_s: float) -> tuple[int, int]:
    for row in range(len(samples)):
        verdict = _judge_sample(samples[row], previous_s, max_gap_s)
        if verdict != _GOOD:
            return row, verdict
        previous_s = samples[row, TIME]
    return -1, _GOOD


@kernel
def advance_if_routine(state: Record, samples: Floats, max_gap_s: float) -> bool:
    """Mechanize one good sample, unless more is due with it. False: nothing was done."""
    if len(samples) != 1 or _judge_sample(samples[0], state.time_s, max_gap_s) != _GOOD:
        return False
    end_s = samples[0, TIME]
    first = state.last_interval_s == 0.0
    if first or end_s >= state.covariance_time_s + COVARIANCE_PERIOD_S - SAME_TIME_S:
        return False
    mechanize(state, samples, len(samples) - 1, end_s)
    return True


def check_samples(samples: Floats, now_s: float, max_gap_s: float) -> None:
    row, verdict = _first_bad_sample(samples, now_s, max_gap_s)
    if verdict == _GOOD:
        return
    time_s, interval_s = samples[row, TIME], samples[row, INTERVAL]
    previous_s = samples[row - 1, TIME] if row else now_s
    subject = f"the IMU sample at {time_s:.10g} s"
    if verdict == _NOT_PHYSICAL:
        raise MeasurementError(
            f"{subject} is not physical: it needs finite numbers, a positive interval, and less "
            f"than {_GREATEST_RATE_RAD_S:g} rad/s and {_GREATEST_FORCE_M_S2:g} m/s2"
        )
    if verdict == _NOT_LATER:
        how = "repeats the time" if time_s >= previous_s - SAME_TIME_S else "goes back from"
        raise TimeOrderError(f"{subject} {how} {previous_s:.10g} s: time must increase")
    raise ImuGapError(
        f"{subject} lasts {interval_s:g} s and follows one at {previous_s:.10g} s. A sample lasts "
        f"up to {LONGEST_SAMPLE_S:g} s, and gaps of up to {max_gap_s:g} s are bridged "
        "(filter.max_imu_gap_s). To go on without the data, call bridge_gap or reposition"
    )


@kernel
def _first_bad_observation(observations: Records) -> int:
    for index in range(len(observations)):
        seen = observations[index]
        position, velocity = vector(seen.position_ecef_m), vector(seen.velocity_ecef_m_s)
        least_scale = min(seen.noise_scale, seen.correlated_scale, seen.rate_scale)
        if not (
            abs(seen.range_m) < 1e10
            and abs(seen.carrier_m) < 1e12
            and not abs(seen.rate_m_s) > 1e7
            and 1e12 < dot(position, position) < 1e20
            and dot(velocity, velocity) < 1e12
            and least_scale > 1e-6
            and seen.noise_scale + seen.correlated_scale + seen.rate_scale < 1e9
        ):
            return index
    return -1


def check_epoch(epoch: GnssEpoch) -> None:
    if (index := _first_bad_observation(observations_of(epoch))) >= 0:
        bad = observations_of(epoch)[index]
        raise MeasurementError(
            f"{satellite_name(bad['satellite'])} at {epoch.time_s:.10g} s is not physical: range_m "
            f"{bad['range_m']:g}, rate_m_s {bad['rate_m_s']:g}, carrier_m {bad['carrier_m']:g}, "
            "position_ecef_m "
            f"{bad['position_ecef_m']}, velocity_ecef_m_s {bad['velocity_ecef_m_s']}, error_scale "
            f"{bad['noise_scale']:g}. Leave the satellite out of the epoch"
        )


def checked_reading(reading: Reading, sources: Sequence[str]) -> Reading:
    """The reading with a copy of its values, which nobody can change while it is kept."""
    if not isinstance(reading, Reading):
        raise MeasurementError(f"a reading is a gnssins.Reading, not a {type(reading).__name__}")
    if not isinstance(reading.source, str) or reading.source not in sources:
        known = f"choose from {', '.join(sources)}" if sources else "give it sources=[...]"
        raise MeasurementError(f"this navigator has no source {reading.source!r}: {known}")
    try:
        time_s, values = float(reading.time_s), np.array(reading.values, np.float64, ndmin=1)
    except (TypeError, ValueError):
        time_s, values = 0.0, np.array([math.nan])
    if values.ndim > 1 or not np.isfinite(values).all():
        raise MeasurementError(
            f"the reading of {reading.source} at {reading.time_s} s needs a time, and a finite "
            "number or a flat list of them as its values"
        )
    values.flags.writeable = False
    return Reading(time_s, reading.source, values)


LARGEST_SIDESLIP_DEG = 80.0
# The least and the greatest value of each field after the time.
_LIMITS: dict[type, tuple[str, list[tuple[float, float]]]] = {
    Fix: (
        FIX,
        [(-90, 90), (-360, 360), (LOWEST_HEIGHT_M, GREATEST_HEIGHT_M)]
        + [(-GREATEST_SPEED_M_S, GREATEST_SPEED_M_S)] * 3
        + [(1e-9, 1e7)] * 3,
    ),
    AirDataSample: (
        AIR_DATA,
        [(-100, GREATEST_SPEED_M_S), (-LARGEST_SIDESLIP_DEG, LARGEST_SIDESLIP_DEG)],
    ),
    MagnetometerSample: (MAGNETOMETER, [(-1e8, 1e8)] * 3),
}


def sample_reading(kind: type, sample: Any) -> Reading:
    """A fix or a sample of a built-in sensor as a reading, with NaN for what it leaves out."""
    if not isinstance(sample, kind):
        raise MeasurementError(f"a gnssins.{kind.__name__} is needed, not {type(sample).__name__}")
    (source, limits), (_, *names) = _LIMITS[kind], kind.__slots__  # type: ignore[attr-defined]
    values, time_s = [], sample.time_s  # type: ignore[attr-defined]
    for place, (name, (low, high)) in enumerate(zip(names, limits, strict=True)):
        value = getattr(sample, name)
        is_left_out = value is None and kind is Fix and place >= 3
        if not is_left_out and not (isinstance(value, Real) and low <= float(value) <= high):
            raise MeasurementError(
                f"the {kind.__name__} at {time_s} s has {name} = {value!r}, and needs a number "
                f"from {low:g} to {high:g}"
            )
        values.append(math.nan if is_left_out else float(value))
    if not isinstance(time_s, Real):
        raise MeasurementError(f"a {kind.__name__} needs a number as its time_s: {time_s!r}")
    if kind is Fix and math.isnan(values[3] + values[4]) and not np.isnan(values[3:6]).all():
        raise MeasurementError(f"the Fix at {time_s} s needs both north_m_s and east_m_s")
    return Reading(float(time_s), source, np.array(values))


class Window(NamedTuple):
    """The times that a call's measurements may have."""

    earliest_s: float  # to which the navigator can go back
    now_s: float
    end_s: float  # of the call's samples

    def check(self, name: str, time_s: float, previous_s: float = -math.inf) -> None:
        earliest_s, now_s, end_s = self
        is_in_reach = earliest_s - SAME_TIME_S <= time_s < end_s + _FURTHEST_AHEAD_S
        if is_in_reach and time_s > previous_s + SAME_TIME_S:
            return
        subject = f"{name} at {time_s:.10g} s"
        if not math.isfinite(time_s):
            raise MeasurementError(f"{subject} needs a finite time")
        if time_s <= previous_s + SAME_TIME_S:
            raise TimeOrderError(f"{subject} is not later than the one at {previous_s:.10g} s")
        if time_s < earliest_s - SAME_TIME_S:
            raise TimeOrderError(
                f"{subject} comes too late: at {now_s:.10g} s the navigator can go back to "
                f"{earliest_s:.10g} s (filter.latency_s, and never past its start)"
            )
        raise ImuGapError(
            f"{subject} is far ahead of the IMU, at {end_s:.10g} s: put both on one time scale, "
            "or call bridge_gap"
        )
