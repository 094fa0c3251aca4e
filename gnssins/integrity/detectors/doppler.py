"""Screening the range rates, where a ramp shows at once and as a constant."""

import math

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula
from gnssins.gnss.settings import RATE_NOISE_FLOOR_M_S
from gnssins.integrity.detectors.cusum import cusum_step
from gnssins.integrity.detectors.isolation import LIKELIHOOD_MARGIN, accuse
from gnssins.integrity.detectors.records import ABSURD, NO_CLOCK, RATE_THRESHOLD
from gnssins.integrity.detectors.residuals import project, weigh_independent

# Least squares leaves 0.3 to 0.8 of an offset in its own normalized residual, so this finds an
# offset as large as the Doppler noise.
RATE_SHIFT_SIGMA = 0.5
RATE_BUDGET_SHARE = 0.1  # of the false alarms
# The fix's position error turns each line of sight, which offsets the rates for minutes on end.
# The sums disregard so many sigmas of that offset, or they would take it for a fault.
_BIAS_ALLOWANCE = 3.0


@formula
def rate_residuals(sights: Records, scratch: Records, weight: Floats, guest: int) -> int:
    """Normalize the rate residuals of the trusted tracks and one guest; returns the redundancy."""
    for i in range(len(scratch)):
        now, sight = scratch[i], sights[i]
        size_m_s = abs(sight.rate_residual_m_s) + abs(sight.rate_noise_m_s)
        measured = now.clock != NO_CLOCK and size_m_s < ABSURD
        now.member = measured and (now.trusted != 0 or i == guest)
        now.value = sight.rate_residual_m_s if now.member else 0.0
        sigma_m_s = max(sight.rate_noise_m_s, RATE_NOISE_FLOOR_M_S) if now.member else 1.0
        now.variance = sigma_m_s * sigma_m_s
    # All systems' clocks drift alike.
    redundancy = weigh_independent(scratch, weight, True)
    project(scratch, weight)
    return redundancy


@formula
def screen_rates(
    sights: Records,
    monitor: Record,
    tracks: Records,
    scratch: Records,
    thresholds: Floats,
    redundancy: int,
) -> bool:
    """Step each satellite's sums after ``rate_residuals``, and accuse on an alarm."""
    threshold = thresholds[RATE_THRESHOLD, max(redundancy, 0) + 4]
    largest, bias_sigma = 0.0, 0.0
    for i in range(len(tracks)):
        if scratch[i].member:
            bias_sigma = max(bias_sigma, sights[i].rate_bias_m_s / math.sqrt(scratch[i].variance))
    shift_sigma = RATE_SHIFT_SIGMA + 2.0 * _BIAS_ALLOWANCE * bias_sigma
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        rising, falling = cusum_step(
            track.rate_rising, track.rate_falling, now.normalized, shift_sigma
        )
        largest = max(largest, max(rising, falling))
        # Held at the threshold, the sums fall below it as soon as the fault ends.
        track.rate_rising, track.rate_falling = min(rising, threshold), min(falling, threshold)
    monitor.rate_statistic, monitor.rate_threshold = largest, threshold
    alarm = largest > threshold
    # A faint fault alarms on and off, and its evidence must outlast the pauses.
    summing = alarm or (monitor.rate_sum_epochs > 0 and largest > 0.5 * threshold)
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        before = track.rate_sum if monitor.rate_sum_epochs > 0 else 0.0
        track.rate_sum = before + now.normalized
        now.evidence = track.rate_sum * track.rate_sum / (monitor.rate_sum_epochs + 1)
    monitor.rate_sum_epochs = monitor.rate_sum_epochs + 1 if summing else 0
    if alarm and not monitor.isolated:
        accuse(monitor, tracks, scratch, LIKELIHOOD_MARGIN, redundancy)
        monitor.rate_fault = monitor.isolated
    return alarm
