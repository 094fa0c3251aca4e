"""Fault trials: a step on one range, met by the very kernel that screens for the navigator."""

import math
from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Bools, Floats, Records
from gnssins.base.jit import kernel
from gnssins.integrity.calibration.bench import Bench
from gnssins.integrity.calibration.sky import error_sources, next_error, start_errors
from gnssins.integrity.detectors.records import Screening
from gnssins.integrity.detectors.screen import screen_epoch
from gnssins.integrity.detectors.tuning import block_epochs, isolates_by_sums

TRIAL_LIMIT_S = 3600.0  # after the onset
# The margins that are tried, as multiples of the detector's own.
_MARGIN_FACTORS = {"cusum": (0.25, 0.5, 1, 2, 4, 8, 16), "whitened": (0.25, 0.5, 0.75, 1, 1.5)}

# When a rule named a culprit, in epochs from the onset, and whom. Zero epochs mean never.
_VERDICT = np.dtype([("epochs", np.int64), ("row", np.int64), ("fault_m", np.float64)])


@dataclass(frozen=True)
class Trials:
    """The runs of one fault, under r rules of isolation.

    The first rule blames the satellite with the largest statistic at the alarm, so its delay is
    that of detection. The others wait for a margin.

    Attributes:
        margins: In the unit of the detector's key, 0 for the first rule; (r,).
        own_rule: The index of the rule that the settings choose.
        delay_s: From the last healthy epoch; infinite if there was no verdict; (runs, r).
        wrong: Whether a healthy satellite was blamed; (runs, r).
        fault_m: The estimate of the fault's size at the verdict; (runs, r).
    """

    margins: Floats
    own_rule: int
    delay_s: Floats
    wrong: Bools
    fault_m: Floats


def try_fault(bench: Bench, row: int, bias_m: float, runs: int, seed: int) -> Trials:
    """Step the range in ``row`` at a random time after the detector has settled.

    A run ends with the last verdict, when its detection lapses, or at ``TRIAL_LIMIT_S``.
    Run k of a seed has the same errors for every detector and fault.
    """
    raim, model = bench.raim, bench.model
    by_sums = bench.with_raim(cusum=raim.cusum.model_copy(update={"isolation": "sums"}))
    screening = by_sums.screening()
    margin = screening.parameters["margin"][0]
    power = 2 if raim.detector == "whitened" else 1  # its evidence is squared sigmas
    factors = (0, *(_MARGIN_FACTORS[raim.detector] if margin else ()))
    margins = margin ** (1 / power) * np.array(factors)
    waits = margin > 0 and (raim.detector != "cusum" or isolates_by_sums(raim.cusum, model))
    screening.parameters["margin"] = math.inf  # never exclude, so that all margins can be tried

    sources = error_sources(bench.settled(1).scratch, model.interval_s)
    sights, leads = bench.sights.copy(), margins**power
    never = np.full_like(screening.thresholds, math.inf)
    settling = bench.settling_epochs + math.ceil(raim.cusum.look_back_s / model.interval_s)
    block = block_epochs(raim.glt, model)
    verdicts = np.zeros((runs, len(margins)), _VERDICT)
    for run in range(runs):
        random = np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(1, run)))
        )
        lengths = (
            settling + int(random.integers(block)),
            math.ceil(TRIAL_LIMIT_S / model.interval_s),
        )
        fault = (row, float(bias_m))
        _try_once(fault, lengths, random, sources, sights, screening, never, leads, verdicts[run])
    decided = verdicts["epochs"] > 0
    return Trials(
        margins=margins,
        own_rule=factors.index(1) if waits else 0,
        delay_s=np.where(decided, verdicts["epochs"] * model.interval_s, math.inf),
        wrong=decided & (verdicts["row"] != row),
        fault_m=verdicts["fault_m"],
    )


@kernel
def _try_once(
    fault: tuple[int, float],
    lengths: tuple[int, int],
    random: np.random.Generator,
    sources: Records,
    sights: Records,
    screening: Screening,
    never: Floats,
    leads: Floats,
    verdicts: Records,
) -> None:
    row, bias_m = fault
    settling, last_epoch = lengths
    tracks, scratch, memory, explained, monitors, constants, thresholds, trace, work = screening
    monitor = monitors[0]
    monitor.restart = 1
    start_errors(sources, random)
    epoch, rule = -settling, 0
    while epoch < last_epoch and rule < len(leads):
        epoch += 1
        for i in range(len(sights)):
            sights[i].used = 1
            sights[i].range_residual_m = next_error(sources[i], random.standard_normal())
        if epoch > 0:
            sights[row].range_residual_m += bias_m
        limits = thresholds if epoch > 0 else never
        time_s = epoch * constants[0].interval_s
        screen_epoch(
            time_s,
            sights,
            tracks,
            scratch,
            memory,
            explained,
            monitors,
            constants,
            limits,
            trace,
            work,
        )
        if rule > 0 and not monitor.detected:
            break
        if rule == 0 and monitor.detected:
            first = 0
            for i in range(len(tracks)):
                first = i if scratch[i].score > scratch[first].score else first
            verdicts[0].epochs, verdicts[0].row = epoch, first
            verdicts[0].fault_m = scratch[first].fault_m
            rule = 1
        while 0 < rule < len(leads) and monitor.lead > leads[rule]:
            verdicts[rule].epochs, verdicts[rule].row = epoch, monitor.candidate
            verdicts[rule].fault_m = monitor.fault_m
            rule += 1
