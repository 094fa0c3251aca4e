"""The ``whitened`` detector: exact whitening, then a windowed likelihood ratio.

A Kalman filter estimates the correlated error of every range, with position and clocks as
unknowns that are new at each epoch. Its normalized innovations are white with unit variance,
whatever the sky does. Each satellite's are matched against the trace that a step leaves.

Correlated errors are in units of their own sigma. ``explained`` is the identity minus their
covariance, so a satellite that has just risen is all zeros.
"""

import math
from statistics import NormalDist

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.jit import formula
from gnssins.base.markov import markov_step
from gnssins.base.units import HOUR
from gnssins.integrity.detectors.residuals import project, remove_unknowns


def false_alarm_probability(false_alarm_time_h: float, rate_hz: float) -> float:
    """What one epoch may spend."""
    return min(1.0 / (false_alarm_time_h * HOUR * rate_hz), 0.5)


def whitened_threshold(false_alarm_time_h: float, rate_hz: float, hypotheses: int) -> float:
    """The threshold, in sigmas, for so many two-sided Gaussian tests at each epoch.

    It is the union bound, so false alarms are rarer than asked however the tests are correlated.
    """
    probability = false_alarm_probability(false_alarm_time_h, rate_hz)
    return -NormalDist().inv_cdf(probability / (2 * hypotheses))


def settled_filter(
    noise_m: float, correlated_m: float, time_s: float, interval_s: float
) -> tuple[float, float, float]:
    """Decay, gain and innovation sigma of one range's filter, from its Riccati equation."""
    decay, added_m2 = markov_step(correlated_m, time_s, interval_s)
    half_m2 = 0.5 * (added_m2 - noise_m**2 * (1 - decay**2))
    predicted_m2 = half_m2 + math.sqrt(half_m2**2 + added_m2 * noise_m**2)
    innovation_m2 = predicted_m2 + noise_m**2
    return decay, predicted_m2 / innovation_m2, math.sqrt(innovation_m2)


def step_trace(decay: float, gain: float, epochs: int) -> Floats:
    """What a unit step leaves in the innovations by age, and one over its running norm; (2, n)."""
    trace = np.empty(epochs)
    absorbed = 0.0
    for age in range(epochs):
        trace[age] = 1.0 - absorbed
        absorbed = decay * (absorbed + gain * trace[age])
    return np.array([trace, np.cumsum(trace**2) ** -0.5])


@formula
def invert_in_place(matrix: Floats) -> None:
    """Gauss-Jordan elimination, which needs no pivoting for a positive definite matrix."""
    size = len(matrix)
    for k in range(size):
        inverse = 1.0 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] *= inverse
        for i in range(size):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]


@formula
def weigh_innovations(
    scratch: Records, work: Floats, explained: Floats, interval_s: float, common_clock: bool
) -> None:
    """The filter's covariance step. Leaves W in ``work[0]`` and the gain in ``work[1]``."""
    count = len(scratch)
    weight, gain, cross = work[0], work[1], work[2]
    for i in range(count):
        scratch[i].member = scratch[i].trusted
        scratch[i].decay = markov_step(1.0, scratch[i].correlated_time_s, interval_s)[0]
    for i in range(count):
        now = scratch[i]
        for j in range(count):
            other = scratch[j]
            explained[i, j] *= now.decay * other.decay
            cross[i, j] = (1.0 * (i == j) - explained[i, j]) * other.correlated_m * other.member
            weight[i, j] = now.member * now.correlated_m * cross[i, j]
        weight[i, i] += now.noise_m * now.noise_m
        now.variance = weight[i, i]
    invert_in_place(weight)
    for i in range(count):
        weight[i, i] *= scratch[i].member
    remove_unknowns(scratch, weight, common_clock)
    for i in range(count):
        for j in range(count):
            total = 0.0
            for k in range(count):
                total += cross[i, k] * weight[j, k]
            gain[i, j] = total
        for j in range(i + 1):
            total = explained[i, j]
            for k in range(count):
                total += gain[i, k] * cross[j, k]
            explained[i, j] = explained[j, i] = total


@formula
def whitened_statistic(
    tracks: Records, scratch: Records, work: Floats, memory: Floats, trace: Floats
) -> float:
    """Filter each ``residual_m`` and match every onset; returns the best match in sigmas.

    A track enters with the score of the plain residual test. That is one more hypothesis: a fault
    that is older than the window, or grew too slowly to leave a trace.
    """
    count = len(tracks)
    for i in range(count):
        track, now = tracks[i], scratch[i]
        track.correlated_estimate *= now.decay
        now.value = now.residual_m - now.correlated_m * track.correlated_estimate
    project(scratch, work[0])
    largest = 0.0
    for i in range(count):
        track, now = tracks[i], scratch[i]
        correction = 0.0
        for j in range(count):
            correction += work[1, i, j] * scratch[j].value
        track.correlated_estimate += correction
        innovation, best, younger = now.normalized, now.score, 0.0
        for age in range(trace.shape[1]):
            matched = younger + trace[0, age] * innovation
            younger = memory[i, age]
            memory[i, age] = matched
            match = abs(matched) * trace[1, age]
            best = match if match > best else best  # one instruction, where max() minds NaNs
        now.score = best
        largest = max(largest, best)
    return largest


@formula
def size_steps(scratch: Records, memory: Floats, trace: Floats) -> None:
    """Where an onset in the window gave a track its score, estimate ``fault_m`` from that match."""
    for i in range(len(scratch)):
        now = scratch[i]
        for age in range(trace.shape[1]):
            if abs(memory[i, age]) * trace[1, age] >= now.score:
                now.fault_m = memory[i, age] * trace[1, age] * trace[1, age] * now.fault_sigma
