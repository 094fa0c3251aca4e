"""Running the cases of a study in chunks, wherever, and summing the runs in their order."""

import hashlib
import itertools
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gnssins.base.errors import InputError
from gnssins.base.stamp import source_digest
from gnssins.base.stateful import Entries, Saved, entries_of
from gnssins.study.navigation.case import Case, flight_of
from gnssins.study.navigation.first_run import FirstRun
from gnssins.study.navigation.flying import Outcome, fly
from gnssins.study.navigation.tables import Findings, monte_carlo_findings
from gnssins.study.navigation.tally import Tally
from gnssins.study.running.journal import Journal
from gnssins.study.running.workers import spread
from gnssins.study.scenario.options import Options

# In ``Case.work_per_run``: about half a second.
_CHUNK_WORK = 2e6
_MOST_CHUNK_RUNS = 25


class _Ledger:
    """What the runs of one case have given so far."""

    def __init__(self, case: Case, runs: int) -> None:
        self.time_s = flight_of(case).epoch_times_s()
        protected = case.settings.protection is not None
        self.tallies = [Tally(len(self.time_s), runs, protected) for _ in case.settings.solutions]
        self.rows: list[dict[str, Any]] = []
        self.events: list[Sequence[Any]] = []

    def add(self, chunk: list[list[Outcome]]) -> dict[str, list[Any]]:
        """Take in some runs; return what of them the tallies do not hold."""
        for run in chunk:
            for tally, outcome in zip(self.tallies, run, strict=True):
                tally.add(outcome.scores)
        outcomes = list(itertools.chain(*chunk))
        content: dict[str, list[Any]] = {
            "rows": [outcome.row for outcome in outcomes],
            "events": [event for outcome in outcomes for event in outcome.events],
        }
        self.extend(content)
        return content

    def extend(self, content: dict[str, list[Any]]) -> None:
        self.rows += content["rows"]
        self.events += content["events"]

    def entries(self) -> Entries:
        parts = (entries_of(str(index), tally) for index, tally in enumerate(self.tallies))
        return {name: array for part in parts for name, array in part.items()}

    def restore(self, journal: Journal, case_index: int) -> None:
        for content in journal.chunks(case_index):
            self.extend(content)
        if self.rows:
            saved = Saved(journal.tallies(case_index))
            for index, tally in enumerate(self.tallies):
                saved.value(str(index), tally)


def run_cases(cases: Sequence[Case], options: Options) -> Iterator[Findings]:
    """The findings of each case in turn. Those of the first show its first run in detail."""
    numbers = [run_numbers(case, options.only_run) for case in cases]
    code = source_digest(Path(__file__))
    described = [code, options.only_run, *(case.fingerprint for case in cases)]
    fingerprint = hashlib.sha256(repr(described).encode()).hexdigest()
    # Nothing tells whether the code of a user's source has changed, so its runs are not kept.
    keeping = replace(options, folder=None) if cases[0].sources else options
    with closing(Journal(keeping, fingerprint)) as journal:
        done = [
            sum(len(content["rows"]) for content in journal.chunks(index))
            // len(case.settings.solutions)
            for index, case in enumerate(cases)
        ]
        progress, total = sum(done), sum(map(len, numbers))
        if progress and not options.resume:
            options.notice(f"going on from the {progress} of {total} runs that were saved")
        options.progress("Runs", progress, total)

        # This run also compiles the kernels, which the workers then find on disk.
        first_run = FirstRun(cases[0])
        first_chunk = [fly(cases[0], numbers[0][0], first_run)]
        left = [runs[count:] for runs, count in zip(numbers, done, strict=True)]
        if not done[0]:
            left[0] = left[0][1:]
        work = sum(len(runs) * case.work_per_run for case, runs in zip(cases, left, strict=True))
        tasks = (task for pair in zip(cases, left, strict=True) for task in _chunks(*pair))
        with closing(spread(_fly_chunk, tasks, work, options)) as results:
            chunks = results if done[0] else itertools.chain([first_chunk], results)
            for index, (case, runs) in enumerate(zip(cases, numbers, strict=True)):
                ledger = _Ledger(case, len(runs))
                ledger.restore(journal, index)
                while done[index] < len(runs):
                    chunk = next(chunks)
                    journal.save(index, ledger.add(chunk), ledger.entries())
                    done[index] += len(chunk)
                    progress += len(chunk)
                    options.progress("Runs", progress, total)
                tables, facts = monte_carlo_findings(
                    case, ledger.time_s, ledger.tallies, ledger.rows, ledger.events
                )
                facts |= {"first_run": runs[0], "fingerprint": fingerprint}
                yield tables | (first_run.tables() if index == 0 else {}), facts
            next(results, None)  # lets the workers end in good order


def run_numbers(case: Case, only_run: int | None) -> range:
    runs = case.settings.runs
    if only_run is None:
        return range(runs)
    if not 0 <= only_run < runs:
        raise InputError(f"only-run must be from 0 to {runs - 1}, not {only_run}")
    return range(only_run, only_run + 1)


def _chunks(case: Case, runs: range) -> Generator[tuple[Case, range], None, None]:
    size = int(np.clip(_CHUNK_WORK / case.work_per_run, 1, _MOST_CHUNK_RUNS))
    return ((case, runs[first : first + size]) for first in range(0, len(runs), size))


def _fly_chunk(case: Case, runs: range) -> list[list[Outcome]]:
    return [fly(case, run) for run in runs]
