"""One epoch of screening, from sights to a status, as one kernel."""

import math

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.geo.vectors import dot, store
from gnssins.gnss.satellites import system_index
from gnssins.gnss.settings import RANGE_NOISE_FLOOR_M
from gnssins.gnss.sight import BARO
from gnssins.integrity.detectors.doppler import rate_residuals, screen_rates
from gnssins.integrity.detectors.isolation import LIKELIHOOD_MARGIN, accuse, accuse_by_likelihood
from gnssins.integrity.detectors.paper import (
    add_to_block,
    block_statistic,
    cusum_statistic,
    isolation_sums,
    weigh_as_nominal,
)
from gnssins.integrity.detectors.records import (
    ABSURD,
    CUSUM,
    DETECTED,
    ENTRY_THRESHOLD,
    EXCLUDED,
    GLT,
    NO_CLOCK,
    NOBODY,
    PASSED,
    RANGE_THRESHOLD,
    UNAVAILABLE,
    WHITENED,
)
from gnssins.integrity.detectors.residuals import residual_norm, weigh_independent
from gnssins.integrity.detectors.whitened import size_steps, weigh_innovations, whitened_statistic

# What ``screen_epoch`` leaves to its caller, as bits.
REALIGN = 1  # the tracks are not those of the sights; nothing was done
NEW_DETECTION = 2
ISOLATED = 4
WATCH = 8

QUIET_S = 20.0  # a detection that was not isolated ends so long after its last alarm
# Decorrelation hides most of a lasting fault. A residual this large keeps the isolation sums going.
_STILL_SUSPICIOUS_SIGMA = 2.5
_LEFT_OVER = 25.0  # with three for each redundant range: a chi-square that is passed once in 1e7
_GAP_INTERVALS = 3.5  # after a longer pause, calibrated thresholds do not hold across it


@formula
def load_sights(
    sights: Records, tracks: Records, scratch: Records, monitor: Record, parameters: Record
) -> bool:
    """Take up geometry and error model, and drop what is not a number. Returns whether all was."""
    finite = True
    for i in range(len(tracks)):
        track, now, sight = tracks[i], scratch[i], sights[i]
        noise_m, correlated_m = sight.noise_m, sight.correlated_m
        now.clock = system_index(sight.satellite)
        now.correlated_time_s = parameters.correlated_time_s
        usable = sight.used != 0
        if sight.satellite == BARO:
            noise_m, correlated_m = parameters.baro_model[0], parameters.baro_model[1]
            now.clock, now.correlated_time_s = NO_CLOCK, parameters.baro_model[2]
            usable = usable and parameters.baro != 0
        length = dot(sight.direction_ned, sight.direction_ned)
        size_m = abs(sight.range_residual_m) + abs(noise_m) + abs(correlated_m)
        if usable and not size_m + length < ABSURD:
            sight.used = usable = finite = False
        store(now.direction_ned, sight.direction_ned)
        now.noise_m = max(noise_m, RANGE_NOISE_FLOOR_M) if usable else 1.0
        now.correlated_m = correlated_m if usable else 0.0
        now.trusted = usable and not track.excluded
        if track.suspect and not now.trusted:
            monitor.restart = 1
    return finite


@formula
def forget(tracks: Records, memory: Floats, explained: Floats, monitor: Record) -> None:
    """Start afresh: a faulty satellite that is gone has left its mark on all the others."""
    for i in range(len(tracks)):
        track = tracks[i]
        track.epochs = track.suspect = 0
        track.rising_m = track.falling_m = track.correlated_estimate = 0.0
        track.rate_rising = track.rate_falling = 0.0
        for age in range(memory.shape[1]):
            memory[i, age] = 0.0
        for j in range(explained.shape[1]):
            explained[i, j] = 0.0
    monitor.restart = monitor.detected = monitor.sum_epochs = monitor.block_epochs = 0
    monitor.statistic = 0.0


@formula
def range_residuals(
    sights: Records, scratch: Records, weight: Floats, common_clock: bool, guest: int
) -> tuple[int, float]:
    """Test this epoch's trusted ranges and one guest: the redundancy and the chi-square's root."""
    for i in range(len(scratch)):
        now = scratch[i]
        now.member = now.trusted != 0 or i == guest
        now.variance = now.noise_m * now.noise_m + now.correlated_m * now.correlated_m
        now.value = sights[i].range_residual_m if now.member else 0.0
    redundancy = weigh_independent(scratch, weight, common_clock)
    return redundancy, residual_norm(scratch, weight)


@formula
def _is_unexplained(scratch: Records, weight: Floats, norm: float, redundancy: int) -> bool:
    """Whether the ranges still misfit without the pair that explains the most."""
    explained = 0.0
    for i in range(len(scratch)):
        for j in range(i):
            first, second = scratch[i], scratch[j]
            shared = weight[i, j] * first.fault_sigma * second.fault_sigma
            rest = (second.normalized - shared * first.normalized) ** 2 / max(1.0 - shared**2, 1e-9)
            explained = max(explained, first.normalized**2 + rest)
    return redundancy > 2 and norm**2 - explained > _LEFT_OVER + 3.0 * redundancy


@formula
def all_testable(scratch: Records, common_clock: bool) -> bool:
    """Whether a fault would show on every range that moves the position.

    A system's only satellite does not: it is spent on that system's time offset.
    """
    for i in range(len(scratch)):
        if scratch[i].member and scratch[i].fault_sigma == 0.0:
            company = common_clock or scratch[i].clock == NO_CLOCK
            for j in range(len(scratch)):
                company |= (
                    j != i and scratch[j].member != 0 and scratch[j].clock == scratch[i].clock
                )
            if company:
                return False
    return True


@formula
def screen_by_cusum(
    tracks: Records,
    scratch: Records,
    memory: Floats,
    weight: Floats,
    monitor: Record,
    parameters: Record,
) -> bool:
    # Only satellites common to both epochs can be decorrelated.
    redundancy = weigh_as_nominal(tracks, scratch, weight, parameters)
    monitor.statistic = cusum_statistic(tracks, scratch, weight, parameters)
    alarm = monitor.statistic > monitor.threshold
    isolation_sums(tracks, scratch, memory, monitor.sum_epochs > 0)
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        now.evidence = abs(track.sum_m) if parameters.isolation_sums else now.score
        # Held at the threshold, the sums fall below it as soon as the fault ends.
        track.rising_m = min(track.rising_m, monitor.threshold)
        track.falling_m = min(track.falling_m, monitor.threshold)
    if alarm or (monitor.sum_epochs > 0 and parameters.isolation_sums):
        monitor.sum_epochs += 1
        accuse(monitor, tracks, scratch, parameters.margin, redundancy)
    return alarm


@formula
def screen_by_glt(
    tracks: Records,
    scratch: Records,
    weight: Floats,
    monitor: Record,
    parameters: Record,
    thresholds: Floats,
) -> bool:
    if monitor.block_epochs == 0:
        for i in range(len(tracks)):
            tracks[i].sum_m = 0.0
    add_to_block(tracks, scratch)
    monitor.block_epochs += 1
    if monitor.block_epochs == parameters.history_epochs:
        monitor.block_epochs = 0
        redundancy = weigh_as_nominal(tracks, scratch, weight, parameters)
        statistic_m = block_statistic(tracks, scratch, weight, parameters.history_epochs)
        monitor.statistic = statistic_m if redundancy > 0 else 0.0
        monitor.threshold = thresholds[RANGE_THRESHOLD, max(redundancy, 0)]
        if monitor.statistic > monitor.threshold:
            accuse_by_likelihood(monitor, tracks, scratch, parameters.margin, redundancy)
    return monitor.statistic > monitor.threshold


@formula
def watch_excluded(
    sights: Records, tracks: Records, scratch: Records, weight: Floats, parameters: Record
) -> None:
    """Set each excluded satellite against the trusted ones."""
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        now.watch_range = now.watch_rate = math.nan
        if track.excluded and sights[i].used:
            range_residuals(sights, scratch, weight, parameters.common_clock, i)
            if now.fault_sigma > 0.0:
                now.watch_range, now.watch_sigma_m = now.normalized, now.fault_sigma
            if parameters.doppler:
                rate_residuals(sights, scratch, weight, i)
                if now.fault_sigma > 0.0:
                    now.watch_rate = now.normalized


@formula
def conclude(
    sights: Records,
    tracks: Records,
    scratch: Records,
    monitor: Record,
    parameters: Record,
    tested: bool,
) -> int:
    """Set the status and clear ``used``. Returns ``WATCH`` if excluded satellites can be judged."""
    if monitor.detected and monitor.time_s - monitor.alarm_time_s >= QUIET_S:
        monitor.detected = monitor.sum_epochs = 0
    excluded = False
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        track.suspect &= monitor.detected
        coasting = monitor.detected and not parameters.drop_suspects and now.clock != NO_CLOCK
        excluded |= track.excluded != 0
        if track.excluded or track.suspect or coasting:
            sights[i].used = 0
    if monitor.detected:
        monitor.status = DETECTED
        return 0
    monitor.status = UNAVAILABLE if not tested else EXCLUDED if excluded else PASSED
    return WATCH * excluded


@kernel
def screen_epoch(
    time_s: float,
    sights: Records,
    tracks: Records,
    scratch: Records,
    memory: Floats,
    explained: Floats,
    monitors: Records,
    constants: Records,
    thresholds: Floats,
    trace: Floats,
    work: Floats,
) -> int:
    """Test one epoch, and return the bits of what is left to do.

    After ``ISOLATED``, ``used`` is not yet cleared: the caller excludes the candidate, asks for a
    restart and calls again, as a second satellite may be faulty.
    """
    if len(sights) != len(tracks):
        return REALIGN
    for i in range(len(tracks)):
        if sights[i].satellite != tracks[i].satellite:
            return REALIGN
    monitor, parameters = monitors[0], constants[0]
    finite = load_sights(sights, tracks, scratch, monitor, parameters)
    if monitor.restart:
        forget(tracks, memory, explained, monitor)
    interval_s = max(time_s - monitor.time_s, 0.0)
    monitor.time_s = time_s
    monitor.isolated = monitor.rate_fault = 0
    monitor.candidate, monitor.lead = NOBODY, 0.0
    detector, weight = parameters.detector, work[0]

    redundancy, norm = range_residuals(sights, scratch, weight, parameters.common_clock, NOBODY)
    tested = finite and redundancy > 0 and all_testable(scratch, parameters.common_clock)
    count, newcomer, largest = 0, False, 0.0
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        now.residual_m = now.variance * now.weighted
        if interval_s > _GAP_INTERVALS * parameters.interval_s:
            track.epochs = 0
        track.epochs = (track.epochs + 1) * now.trusted
        count += now.trusted
        newcomer |= track.epochs == 1
        largest = max(largest, now.score)
    monitor.unexplained = norm**2 > _LEFT_OVER and _is_unexplained(
        scratch, weight, norm, redundancy
    )
    if newcomer:
        monitor.rate_sum_epochs = 0

    alarm = False
    if detector != CUSUM and detector != GLT:
        if detector == WHITENED:
            weigh_innovations(scratch, work, explained, interval_s, parameters.common_clock)
            monitor.statistic = whitened_statistic(tracks, scratch, work, memory, trace)
            monitor.threshold = thresholds[RANGE_THRESHOLD, count]
            size_steps(scratch, memory, trace)
        else:
            monitor.statistic = norm if redundancy > 0 else 0.0
            monitor.threshold = thresholds[RANGE_THRESHOLD, max(redundancy, 0)]
        alarm = monitor.statistic > monitor.threshold
        if alarm:
            accuse_by_likelihood(monitor, tracks, scratch, parameters.margin, redundancy)
    else:
        # These two need a past, so a range without one takes the plain residual test.
        if newcomer and largest > thresholds[ENTRY_THRESHOLD, count]:
            alarm = True
            accuse_by_likelihood(monitor, tracks, scratch, LIKELIHOOD_MARGIN, redundancy)
        if detector == CUSUM:
            monitor.threshold = thresholds[RANGE_THRESHOLD, count]
            alarm |= screen_by_cusum(tracks, scratch, memory, weight, monitor, parameters)
            alarm |= monitor.sum_epochs > 0 and largest > _STILL_SUSPICIOUS_SIGMA
        else:
            alarm |= screen_by_glt(tracks, scratch, weight, monitor, parameters, thresholds)
    if parameters.doppler:
        redundancy = rate_residuals(sights, scratch, weight, NOBODY)
        alarm |= screen_rates(sights, monitor, tracks, scratch, thresholds, redundancy)

    todo = 0
    if alarm:
        todo = 0 if monitor.detected else NEW_DETECTION
        monitor.detected, monitor.alarm_time_s = 1, time_s
    if monitor.isolated:
        return todo | ISOLATED
    watch_excluded(sights, tracks, scratch, weight, parameters)
    return todo | conclude(sights, tracks, scratch, monitor, parameters, tested)
