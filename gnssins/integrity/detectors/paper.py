"""The paper's two detectors: CUSUM on decorrelated residuals, and the test on their means.

Both read each track's ``residual_m``. Their statistics are in metres of a nominal satellite.
"""

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula
from gnssins.integrity.detectors.cusum import cusum_step
from gnssins.integrity.detectors.residuals import project, residual_norm, weigh_independent

# A correlated error below this part of the white noise does not disturb a calibrated threshold.
_HARMLESS_CORRELATED = 0.1


@formula
def weigh_as_nominal(tracks: Records, scratch: Records, weight: Floats, parameters: Record) -> int:
    """W over the tracks that were trusted in all the epochs of a test. Returns the redundancy.

    Each is scaled until neither its white nor its correlated error exceeds the nominal one, so a
    threshold that was calibrated on nominal satellites holds for it too.
    """
    correlated_m = max(parameters.correlated_m, _HARMLESS_CORRELATED * parameters.noise_m)
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        now.member = track.epochs >= parameters.history_epochs
        scale = max(now.noise_m / parameters.noise_m, now.correlated_m / correlated_m)
        now.variance = scale * scale
    return weigh_independent(scratch, weight, parameters.common_clock)


@formula
def cusum_statistic(tracks: Records, scratch: Records, weight: Floats, parameters: Record) -> float:
    """Decorrelate (equation 7), step each satellite's sums (equation 3), return the largest."""
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        now.value = now.residual_m - parameters.decorrelation * track.previous_m
        track.previous_m = now.residual_m
    project(scratch, weight)
    largest_m = 0.0
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        track.rising_m, track.falling_m = cusum_step(
            track.rising_m, track.falling_m, now.normalized, parameters.shift_m
        )
        now.score = max(track.rising_m, track.falling_m)
        largest_m = max(largest_m, now.score)
    return largest_m


@formula
def isolation_sums(tracks: Records, scratch: Records, memory: Floats, running: bool) -> None:
    """Equation 4 after ``cusum_statistic``. Until they are ``running``, they span the memory."""
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        recent_m = now.normalized
        for age in range(memory.shape[1] - 1, 0, -1):
            memory[i, age] = memory[i, age - 1]
            recent_m += memory[i, age]
        memory[i, 0] = now.normalized
        track.sum_m = track.sum_m + now.normalized if running else recent_m


@formula
def add_to_block(tracks: Records, scratch: Records) -> None:
    for i in range(len(tracks)):
        tracks[i].sum_m += scratch[i].residual_m


@formula
def block_statistic(tracks: Records, scratch: Records, weight: Floats, epochs: int) -> float:
    """End a block: the root of the paper's D for the mean residuals."""
    for i in range(len(tracks)):
        scratch[i].value = tracks[i].sum_m / epochs
        tracks[i].sum_m = 0.0
    return residual_norm(scratch, weight)
