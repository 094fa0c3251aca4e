"""Counting false alarms, at every threshold in one pass.

Each run starts from the steady state of the errors, and notes when its statistic first passes each
level. The mean time to a false alarm is the time that all runs spent below a level over the number
that passed it. A run alarms once at most, so the many alarms of one slow excursion count as one.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.errors import InputError
from gnssins.base.jit import formula, kernel
from gnssins.base.units import HOUR
from gnssins.integrity.calibration.bench import Bench
from gnssins.integrity.calibration.sky import error_sources, next_error, start_errors
from gnssins.integrity.calibration.statistics import poisson_interval
from gnssins.integrity.detectors.paper import add_to_block, block_statistic, cusum_statistic
from gnssins.integrity.detectors.records import CUSUM, GLT, WHITENED
from gnssins.integrity.detectors.residuals import residual_norm
from gnssins.integrity.detectors.tuning import block_epochs
from gnssins.integrity.detectors.whitened import whitened_statistic

Progress: TypeAlias = Callable[[int, int], None]  # pieces of work done, and their number

LEAST_ALARMS = 100
MOST_EPOCHS = 1e10  # an hour on one core, or less
_RUNS_PER_BATCH = 20  # a batch lasts as long as the wanted time between false alarms
_FURTHER_BATCHES = 4
_SHORTEST_RUN_TIME_CONSTANTS = 20
# Every number of four digits, from 0.0001 to a million.
_LEVELS = np.concatenate([np.arange(1000, 10000) / 10**places for places in range(7, -3, -1)])


@dataclass(frozen=True)
class FalseAlarms:
    """For each of the rising ``levels``: the alarms, and the hours in which they were counted."""

    levels: Floats
    alarms: Ints
    hours: Floats

    @property
    def time_h(self) -> Floats:
        """The mean time to a false alarm. Where there was none, the hours without one."""
        return self.hours / np.maximum(self.alarms, 1)

    def interval_h(self) -> tuple[Floats, Floats]:
        """Its 95 % confidence interval, open above where there was no alarm."""
        fewest, most = poisson_interval(self.alarms)
        with np.errstate(divide="ignore"):
            return self.hours / most, self.hours / fewest

    def lowest_reaching(self, time_h: float) -> int:
        """The index of the lowest level with at least this time between false alarms."""
        return int(np.argmax(self.hours >= time_h * self.alarms))

    def at(self, indices: Any) -> "FalseAlarms":
        return FalseAlarms(self.levels[indices], self.alarms[indices], self.hours[indices])


def require_countable(bench: Bench, time_h: float) -> float:
    """The epochs that a count takes, or ``InputError`` if they are too many."""
    epochs = LEAST_ALARMS * time_h * HOUR * bench.gnss.rate_hz
    if epochs > MOST_EPOCHS:
        raise InputError(
            f"counting {LEAST_ALARMS} false alarms {time_h:g} h apart at {bench.gnss.rate_hz:g} Hz "
            f"takes more than the limit of {MOST_EPOCHS:g} epochs: lower false_alarm_time_h "
            "or, in flight, state the threshold or use the `whitened` detector"
        )
    return epochs


def count_false_alarms(
    bench: Bench,
    time_h: float,
    threshold: float | None = None,
    *,
    seed: int = 0,
    jobs: int = 1,
    progress: Progress | None = None,
) -> FalseAlarms:
    """Simulate until the level that reaches ``time_h`` has had ``LEAST_ALARMS`` alarms.

    With a ``threshold``, that is the last level, and ``LEAST_ALARMS`` times ``time_h`` are
    simulated however many alarms come. The result does not depend on ``jobs``.
    """
    model = bench.model
    wanted_epochs = require_countable(bench, time_h) / LEAST_ALARMS
    # In shorter runs, the errors that are large from the start would weigh too much.
    shortest = _SHORTEST_RUN_TIME_CONSTANTS * model.time_s / model.interval_s
    runs = int(np.clip(wanted_epochs / shortest, 1, _RUNS_PER_BATCH))
    block = block_epochs(bench.raim.glt, model) if bench.raim.detector == "glt" else 1
    epochs = block * math.ceil(wanted_epochs / runs / block)
    levels = _LEVELS if threshold is None else np.append(_LEVELS[threshold > _LEVELS], threshold)

    steps = np.zeros((2, len(levels) + 1), np.int64)
    done, total = 0, LEAST_ALARMS
    _count_batch(bench, levels, 0, 0, seed, 0)  # compiles once, for all workers
    while True:
        tasks = [(bench, levels, runs, epochs, seed, batch) for batch in range(done, total)]
        for batch_steps in run_tasks(_count_batch, tasks, jobs):
            steps += batch_steps
            done += 1
            if progress:
                progress(done, total)
        alarms, below = np.cumsum(steps[:, :-1], axis=1)
        counted = FalseAlarms(levels, alarms, below * (model.interval_s / HOUR))
        index = counted.lowest_reaching(time_h)
        # The very lowest level may already alarm too rarely to be counted.
        if threshold is not None or index == 0 or alarms[index] >= LEAST_ALARMS:
            return counted
        total += _FURTHER_BATCHES


def run_tasks(function: Callable[..., Any], tasks: list[Any], jobs: int) -> Iterable[Any]:
    """``function(*task)`` for each task in order, on so many processes; -1 is one for each core."""
    if jobs == 1:
        return (function(*task) for task in tasks)
    from joblib import Parallel, delayed

    return Parallel(jobs, return_as="generator")(delayed(function)(*task) for task in tasks)


def _count_batch(
    bench: Bench, levels: Floats, runs: int, epochs: int, seed: int, batch: int
) -> Ints:
    """How the alarms and the epochs below a level change from each level to the next."""
    detector = bench.raim.detector
    # The weights of a still sky are constant, so the front end works them out once.
    if detector == "glt":
        own, settling = bench.settled(block_epochs(bench.raim.glt, bench.model)), 0
    else:
        settling = {"cusum": 1, "snapshot": 0}.get(detector, bench.settling_epochs)
        own = bench.settled(3 * settling + 1)
    plain = bench.with_raim(detector="snapshot").settled(1)
    sources = error_sources(own.scratch, bench.model.interval_s)
    steps = np.zeros((2, len(levels) + 1), np.int64)
    stream = np.random.SeedSequence(seed, spawn_key=(0, batch))
    _count_runs(
        (runs, settling, epochs),
        np.random.Generator(np.random.SFC64(stream)),
        sources,
        (own.tracks, own.scratch, own.work, own.memory, own.trace),
        (plain.scratch, plain.work[0]),
        own.parameters[0],
        np.array(levels),
        steps,
    )
    return steps


@formula
def _note_passage(steps: Ints, first: int, end: int, alarms: int, epochs: int) -> None:
    """The levels from ``first`` up to ``end`` stood for so many epochs."""
    steps[0, first] += alarms
    steps[0, end] -= alarms
    steps[1, first] += epochs
    steps[1, end] -= epochs


@kernel
def _count_runs(
    lengths: tuple[int, int, int],
    random: np.random.Generator,
    sources: Records,
    own: tuple[Records, Records, Floats, Floats, Floats],
    plain: tuple[Records, Floats],
    parameters: Record,
    levels: Floats,
    steps: Ints,
) -> None:
    runs, settling, epochs = lengths
    tracks, scratch, work, memory, trace = own
    plain_scratch, plain_weight = plain
    detector, weight = parameters.detector, work[0]
    for _ in range(runs):
        start_errors(sources, random)
        passed, block_end = 0, parameters.history_epochs
        for epoch in range(1 - settling, epochs + 1):
            for i in range(len(tracks)):
                error_m = next_error(sources[i], random.standard_normal())
                scratch[i].residual_m = plain_scratch[i].value = error_m
            if detector == CUSUM:
                statistic = cusum_statistic(tracks, scratch, weight, parameters)
            elif detector == GLT:
                add_to_block(tracks, scratch)
                if epoch < block_end:
                    continue
                block_end += parameters.history_epochs
                statistic = block_statistic(tracks, scratch, weight, parameters.history_epochs)
            else:
                statistic = residual_norm(plain_scratch, plain_weight)
                if detector == WHITENED:
                    for i in range(len(tracks)):
                        scratch[i].score = plain_scratch[i].score
                    statistic = whitened_statistic(tracks, scratch, work, memory, trace)
            if epoch <= 0:
                for i in range(len(tracks)):
                    tracks[i].rising_m = tracks[i].falling_m = 0.0
            elif statistic > levels[passed]:
                first = passed
                while passed < len(levels) and statistic > levels[passed]:
                    passed += 1
                _note_passage(steps, first, passed, 1, epoch)
                if passed == len(levels):
                    break
        _note_passage(steps, passed, len(levels), 0, epochs)
