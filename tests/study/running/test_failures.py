"""Studies whose workers die, whose disk fills or whose saved progress is damaged."""

import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import pytest

import gnssins
from gnssins.api import execute, prepare
from gnssins.study.navigation import monte_carlo
from gnssins.study.running import cluster, workers
from gnssins.study.running.journal import Journal
from gnssins.study.scenario.options import Options
from tests.studies import flight, without_plots

RUNS = 8


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    without_plots(monkeypatch)
    monkeypatch.setattr(monte_carlo, "_MOST_CHUNK_RUNS", 1)


@pytest.fixture(scope="module")
def whole():
    return gnssins.run(flight(12, runs=RUNS), jobs=1)


def study(folder, progress=None, **options):
    """Its result, the runs that were done before it began, and its notices."""
    counts, notices = [], []

    def note(task, done, total):
        counts.append(done)
        if progress:
            progress(done)

    options = Options(folder=folder, progress=note, notice=notices.append, **options)
    return execute(prepare(flight(12, runs=RUNS), {}), options, False), counts[0], notices


def interrupt(folder, after_runs):
    def stop(done):
        if done >= after_runs:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study(folder, stop)
    (path,) = folder.glob(".gnssins-progress-*")
    return path


def test_repeating_a_command_goes_on_from_the_saved_runs(whole, tmp_path):
    interrupt(tmp_path, 5)
    interrupt(tmp_path, 0)
    result, saved, notices = study(tmp_path)
    assert saved == 5 and notices == [f"going on from the 5 of {RUNS} runs that were saved"]
    assert result.errors.equals(whole.errors) and result.summary == whole.summary


def test_runs_of_other_code_are_neither_used_nor_deleted(tmp_path, monkeypatch):
    path = interrupt(tmp_path, 5)
    monkeypatch.setattr(monte_carlo, "source_digest", lambda path: "edited")
    assert study(tmp_path)[1:] == (0, []) and path.exists()


def lose_a_chunk(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("delete from chunks where rowid = 2")


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_text("no database, but long enough to have been one" * 9),
        lambda path: path.write_bytes(path.read_bytes()[:9000]),
        lambda path: path.write_bytes(path.read_bytes().replace(b'"run": 3', b'"run": 4')),
        lose_a_chunk,
    ],
)
def test_a_damaged_progress_file_is_named_and_the_runs_are_done_again(whole, tmp_path, damage):
    damage(interrupt(tmp_path, 5))
    result, saved, (notice,) = study(tmp_path, resume=True)
    assert saved == 0 and "damaged" in notice and result.runs.equals(whole.runs)


def test_no_changed_byte_of_a_progress_file_changes_what_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("gnssins.study.running.journal._PART_BYTES", 100)
    options = Options(folder=tmp_path, notice=lambda text: None)
    with closing(Journal(options, "study")) as journal:
        journal.save(0, ["first"], {"sum": np.ones(2)})
        journal.save(0, ["second"], {"sum": np.full(2, 3.0)})
    (path,) = tmp_path.iterdir()
    content = path.read_bytes()
    with closing(Journal(options, "study")) as journal:
        assert journal.tallies(0)["sum"][1] == 3
    for at in np.flatnonzero(np.frombuffer(content, np.uint8))[::5]:
        path.write_bytes(content[:at] + bytes([content[at] ^ 0x12]) + content[at + 1 :])
        with closing(Journal(options, "study")) as journal:
            if chunks := list(journal.chunks(0)):
                assert chunks == [["first"], ["second"]] and journal.tallies(0)["sum"][1] == 3
            journal.save(0, ["third"], {"sum": np.ones(2)})


def test_a_full_disk_keeps_the_saved_runs(whole, tmp_path, monkeypatch):
    save = Journal.save

    def filling(journal, case_index, content, tallies):
        if content["rows"][0]["run"] == 3:
            journal._database.execute("pragma max_page_count = 1")  # it cannot grow from here
            content = content | {"events": ["long" * 50_000]}
        save(journal, case_index, content, tallies)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "save", filling)
        with pytest.raises(gnssins.GnssinsError, match=r"disk is full.*--resume"):
            study(tmp_path)
    result, saved, notices = study(tmp_path, resume=True)
    assert (saved, notices) == (3, []) and result.runs.equals(whole.runs)


def in_place_of_flying(monkeypatch, work, *arguments):
    """Workers then need not load the kernels."""

    def spread(_, tasks, amount, options):
        return workers.spread(work, (arguments for _ in tasks), amount, options)

    monkeypatch.setattr(monte_carlo, "spread", spread)


def test_a_killed_worker_is_named(tmp_path, monkeypatch):
    in_place_of_flying(monkeypatch, signal.raise_signal, signal.SIGKILL)
    with pytest.raises(gnssins.GnssinsError, match=r"worker process was killed.*--resume"):
        study(tmp_path, jobs=2)
    monkeypatch.setattr(monte_carlo, "spread", workers.spread)
    assert study(tmp_path, resume=True)[1] == 1


CLUSTER = """
import asyncio, sys
from distributed import Scheduler, Worker

async def main(*address):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    async with Worker(*address, nthreads=1, **local) if address else Scheduler(**local) as node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(main(*sys.argv[1:]))
"""


@contextmanager
def node(*address):
    """A scheduler, or a worker for the one at an address."""
    command = [sys.executable, "-c", CLUSTER, *address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def test_the_loss_of_the_last_worker_and_of_the_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_ABSENCE_S", 2.0)
    monkeypatch.setattr(cluster, "_POLL_S", 0.2)
    with node() as (scheduler, address):
        with node(address), pytest.raises(gnssins.GnssinsError, match=r"last worker.*--resume"):
            in_place_of_flying(monkeypatch, os._exit, 1)
            study(tmp_path / "first", scheduler=address)
        with node(address):
            with pytest.raises(ValueError, match="invalid literal"):  # a task's own error
                in_place_of_flying(monkeypatch, int, "x")
                study(tmp_path / "second", scheduler=address)
            with pytest.raises(gnssins.GnssinsError, match=r"scheduler at \S+ has gone,.*--resume"):
                in_place_of_flying(monkeypatch, os.kill, scheduler.pid, signal.SIGKILL)
                study(tmp_path / "third", scheduler=address)
