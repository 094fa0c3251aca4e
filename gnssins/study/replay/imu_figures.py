"""Measuring an IMU's biases and noise in its own log, and finding those beyond the assumed ones.

It takes a sample table and a receiver's speeds, from whatever source. The assumed errors are only
the yardstick: they have no say in what counts as rest.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnssins.base.arrays import Bools, Floats
from gnssins.base.units import DEG, HOUR, MICRO_G, ROOT_HOUR
from gnssins.fusion.start.rest import MOVING_M_S, MOVING_RAD_S
from gnssins.geo.earth import EARTH_RATE_RAD_S, SEMI_MAJOR_AXIS_M, gravity_ecef
from gnssins.geo.vectors import norm, vector
from gnssins.ins.samples import INTERVAL, TIME
from gnssins.ins.settings import ImuErrors, TriadErrors, accel_errors, gyro_errors

_SHORTEST_REST_S, _LONGEST_REST_S = 5, 30  # what changes after that is no turn-on bias
_NEAREST_SPEED_S = 2.5
_UNDER_WAY_M_S = 3.0  # beyond the noise of any receiver
_STEADY_SIGMAS = 5.0
# For the gyros and the accelerometers: means of a second that differ by less are steady whatever
# their scatter, and by more are not.
_STEADY = (1e-8, 1e-5), (MOVING_RAD_S, 0.3)

_BIAS_SIGMAS = 5.5  # three axes together pass this once in a million
_ANOMALY_M_S2 = 50 * MICRO_G  # of real gravity

# Noise is read in the fourth differences of means over a span, where smooth motion leaves little.
_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
_MEDIAN_SIGMAS = 0.6745
_SPREAD = 2.0  # of such an estimate, relative, times the root of the count of overlapping spans
_FEWEST_SPANS, _MOST_SPANS = 15, 2000
# At rest the spans are long enough to pass a sensor's own low-pass filter.
_SHORTEST_SPAN_AT_REST_S, _SHORTEST_SPAN_S, _LONGEST_SPAN_S = 0.1, 0.02, 1.0
_SLOWEST_STEP_S = 0.11  # a slower log cannot tell vibration from manoeuvres
_NOISE_FACTOR, _NOISE_SIGMAS = 2.0, 7.0
_ROUNDING = 1e-4 * DEG / ROOT_HOUR, 1e-4 / ROOT_HOUR  # far below any real sensor


class Excess(NamedTuple):
    """A key of ``ImuErrors``, the value that the log shows, and where it shows."""

    key: str
    value: float
    at_rest: bool


def excesses(
    table: Floats, time_s: Floats, speed_m_s: Floats, position_ecef_m: Floats, assumed: ImuErrors
) -> list[Excess]:
    """The figures of a log that clearly exceed the assumed ones, each for its worst axis.

    Args:
        table: The sample table.
        time_s: The times of the receiver's fixes, rising.
        speed_m_s: Its speeds then; NaN where unknown.
        position_ecef_m: Its positions then, for gravity and the Earth's rate; (n, 3), or NaN.
        assumed: The errors to compare with.
    """
    second = (table[:, TIME] - table[:1, TIME] + 1e-6).astype(int)
    starts = np.flatnonzero(np.diff(second, prepend=-1))
    if len(starts) < _SHORTEST_REST_S:
        return []
    sums = np.add.reduceat(table[:, INTERVAL:], starts)
    means, middle_s = sums[:, 1:] / sums[:, :1], table[starts, TIME] + 0.5
    known = ~np.isnan(speed_m_s + position_ecef_m[:, 0])
    speeds_m_s = _speeds_m_s(middle_s, time_s[known], speed_m_s[known])
    stopped = speeds_m_s < MOVING_M_S
    rest = _first_rest(means, stopped & (sums[:, 0] > 0.5))

    found, resting = [], np.zeros(len(starts), bool)
    if rest:
        resting[rest.start : rest.stop] = True
        near = np.argsort(np.abs(time_s[known] - middle_s[resting].mean()))[: len(rest)]
        place_m = np.median(position_ecef_m[known][near], axis=0)
        age_s = middle_s[rest.stop - 1] - table[0, TIME]
        stop = 1 + np.flatnonzero(speeds_m_s[: rest.start] > _UNDER_WAY_M_S).max(initial=-1)
        found += _biases(means[stop : rest.start + 1], means[resting], place_m, age_s, assumed)

    counts = np.diff(starts, append=len(table))
    totals = np.cumsum(table[:, INTERVAL:], axis=0)
    step_s = float(np.median(table[:: len(table) // _MOST_SPANS + 1, INTERVAL]))
    at_rest = _noises(totals, np.repeat(resting, counts), step_s, _SHORTEST_SPAN_AT_REST_S, assumed)
    shaking = np.repeat(~stopped & (step_s < _SLOWEST_STEP_S), counts)
    moving = _noises(totals, shaking, step_s, _SHORTEST_SPAN_S, assumed)
    keys = ("gyro_noise_deg_rt_h", DEG / ROOT_HOUR), ("accel_noise_m_s_rt_h", 1 / ROOT_HOUR)
    for (key, unit), still, shaken in zip(keys, at_rest, moving, strict=True):
        if still or shaken:
            found.append(Excess(key, max(still, shaken) / unit, _NOISE_FACTOR * still > shaken))
    return found


def _speeds_m_s(middle_s: Floats, time_s: Floats, speed_m_s: Floats) -> Floats:
    """The receiver's in each second, or NaN. A median of five rides out its noise."""
    if not len(time_s):
        return np.full(len(middle_s), np.nan)
    nearest = np.rint(np.interp(middle_s, time_s, np.arange(len(time_s)))).astype(int)
    around_m_s = sliding_window_view(np.pad(speed_m_s[nearest], 2, "reflect"), 5)
    near = np.abs(time_s[nearest] - middle_s) <= _NEAREST_SPEED_S
    return np.where(near, np.median(around_m_s, axis=1), np.nan)


def _first_rest(means: Floats, stopped: Bools) -> range:
    """The first steady seconds within a stop."""
    edges = np.flatnonzero(np.diff(stopped, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2).tolist():
        if end - first < _SHORTEST_REST_S:
            continue
        scatter = _scatter(means[first : min(end, first + 2 * _LONGEST_REST_S)]).reshape(2, 3)
        allowed = np.repeat(np.clip(_STEADY_SIGMAS * scatter.max(axis=1), *_STEADY), 3)
        for start in range(first, end - _SHORTEST_REST_S + 1):
            own = means[start : min(end, start + _LONGEST_REST_S)]
            steady = np.abs(own - np.median(own[:_SHORTEST_REST_S], axis=0)) <= allowed
            if (count := int(np.append(steady.all(axis=1), False).argmin())) >= _SHORTEST_REST_S:
                return range(start, start + count)
    return range(0)


def _scatter(means: Floats) -> Floats:
    """Each channel's sigma from one second to the next, which a step or a ramp hardly moves."""
    return np.median(np.abs(np.diff(means, axis=0)), axis=0) / (_MEDIAN_SIGMAS * math.sqrt(2))


def _biases(
    before: Floats, rest: Floats, position_ecef_m: Floats, age_s: float, assumed: ImuErrors
) -> list[Excess]:
    """From the means of the seconds at rest, and of those from the stop until then."""
    gyro, accel, found = gyro_errors(assumed), accel_errors(assumed), []
    gravity_m_s2 = np.array(gravity_ecef(vector(position_ecef_m)))
    size_m_s2, force_m_s2 = float(np.linalg.norm(gravity_m_s2)), rest[:, 3:].mean(axis=0)
    up = force_m_s2 / max(norm(force_m_s2), 1e-9)

    # One attitude shows the accelerometers' bias along the vertical only.
    sigma_m_s2 = math.hypot(
        _sigma_at_rest(accel, rest[:, 3:] @ up, size_m_s2, age_s),
        assumed.gravity_disturbance_ug * MICRO_G,
        _ANOMALY_M_S2,
    )
    if (bias_m_s2 := abs(norm(force_m_s2) - size_m_s2)) > _BIAS_SIGMAS * sigma_m_s2:
        found.append(Excess("accel_bias_ug", bias_m_s2 / MICRO_G, True))

    sine = -gravity_m_s2[2] / size_m_s2
    bias_rad_s = _least_gyro_bias(rest[:, :3].mean(axis=0), up, sine)
    sigma_rad_s = math.hypot(
        _sigma_at_rest(gyro, rest[:, :3], EARTH_RATE_RAD_S, age_s),
        EARTH_RATE_RAD_S * max(sigma_m_s2, bias_m_s2) / size_m_s2,  # the error of "up"
        MOVING_M_S / SEMI_MAJOR_AXIS_M,
    )
    # A steady turn on the spot reads like a bias, but was not there from the start.
    least_rad_s = min(norm(_least_gyro_bias(rate_rad_s, up, sine)) for rate_rad_s in before[:, :3])
    scatter_rad_s = _scatter(rest)[:3].mean()
    began = norm(bias_rad_s) - least_rad_s > max(least_rad_s, 3 * scatter_rad_s)
    if norm(bias_rad_s) > _BIAS_SIGMAS * sigma_rad_s and not began:
        found.insert(0, Excess("gyro_bias_deg_h", np.abs(bias_rad_s).max() / (DEG / HOUR), True))
    return found


def _least_gyro_bias(rate_rad_s: Floats, up: Floats, latitude_sine: float) -> Floats:
    """What is left of a rate less the Earth's, at the heading that leaves the least."""
    level_rad_s = rate_rad_s - up * (up @ rate_rad_s)
    north = level_rad_s / max(norm(level_rad_s), 1e-30)
    axis = latitude_sine * up + math.sqrt(max(1 - latitude_sine**2, 0)) * north
    return np.asarray(rate_rad_s - EARTH_RATE_RAD_S * axis)


def _sigma_at_rest(triad: TriadErrors, seconds: Floats, sensed: float, age_s: float) -> float:
    """What the assumed errors, or the scatter that is there, do to the mean of some seconds."""
    scatter = max(triad.noise_density, triad.quantum, float(np.max(seconds.std(axis=0, ddof=1))))
    return math.hypot(
        triad.bias,
        triad.instability,
        triad.walk_density * math.sqrt(age_s),
        sensed * math.hypot(triad.scale, triad.misalignment_rad),
        scatter / math.sqrt(len(seconds)),
    )


def _noises(
    totals: Floats, chosen: Bools, step_s: float, shortest_s: float, assumed: ImuErrors
) -> list[float]:
    """The gyros' and the accelerometers' noise density in some rows, or 0 if it is no excess.

    White noise has one density over all spans. Manoeuvres add to the long ones, and a vibration
    that averages out to the short ones, so the lowest counts.
    """
    rows = max(round(shortest_s / step_s), 1)
    spans: list[tuple[float, float, Floats]] = []
    while len(spans) < 2 or rows * step_s <= _LONGEST_SPAN_S:
        if (span := _densities(totals, chosen, rows)) is None:
            break
        spans.append((rows * step_s, *span))
        rows *= 2
    if not spans:
        return [0.0, 0.0]
    spans_s, spreads, densities = map(np.array, zip(*spans, strict=True))
    limits = np.maximum(_NOISE_FACTOR, 1 + _NOISE_SIGMAS * spreads)
    lowest = np.argmin(densities * (1 + 2 * spreads[:, np.newaxis]), axis=0)
    found = [0.0, 0.0]
    triads = gyro_errors(assumed), accel_errors(assumed)
    for channel, k in enumerate(lowest.tolist()):
        own, kind = densities[:, channel], channel // 3
        # A density that still falls steeply at the shortest span is the tail of the motion.
        falling = k == 0 and (len(own) < 2 or own[1] > limits[1] * own[0])
        pull = kind * assumed.gravity_disturbance_ug * MICRO_G, assumed.gravity_disturbance_time_s
        expected = math.hypot(_density(triads[kind], pull, spans_s[k]), _ROUNDING[kind])
        if own[k] > limits[k] * expected and not falling:
            found[kind] = max(found[kind], float(own[k]))
    return found


def _densities(totals: Floats, chosen: Bools, rows: int) -> tuple[float, Floats] | None:
    """Over spans of so many rows: the estimate's relative sigma, and each channel's density."""
    reach = len(_DIFFERENCE) * rows
    firsts = np.arange(0, len(totals) - reach, rows)
    firsts = firsts[chosen[firsts] & chosen[firsts + reach]]
    if len(firsts) < _FEWEST_SPANS:
        return None
    firsts = firsts[:: len(firsts) // _MOST_SPANS + 1]
    sums = np.diff(totals[firsts[:, np.newaxis] + np.arange(0, reach + 1, rows)], axis=1)
    differences = _DIFFERENCE @ (sums[..., 1:] / sums[..., :1])
    root_s = math.sqrt(sums[..., 0].mean())
    # The median passes over jolts, gaps and the onset of a fault.
    densities = np.median(np.abs(differences), axis=0) / _MEDIAN_SIGMAS * root_s
    return _SPREAD / math.sqrt(len(firsts)), densities


def _density(triad: TriadErrors, pull: tuple[float, float], span_s: float) -> float:
    """The most that the assumed errors show over a span; ``pull`` is one more slow error."""
    slow = (triad.instability, triad.instability_time_s), pull
    return math.hypot(
        triad.noise_density,
        triad.quantum / math.sqrt(span_s),
        triad.walk_density * span_s,
        *(sigma * math.sqrt(span_s * min(span_s / time_s, 1)) for sigma, time_s in slow),
    )
