"""Studies on workers, resumed, swept and diverged."""

import subprocess
import sys

import pandas as pd
import pytest

import gnssins
from gnssins.api import execute, prepare
from gnssins.study.navigation import monte_carlo
from gnssins.study.running.workers import spread
from gnssins.study.scenario.options import Options
from tests.studies import flight

STUDY = {"runs": 30, "solutions": ["hybrid", "gnss"], "phase": [{"from_s": 20, "satellites": 0}]}


def assert_same(first, second):
    assert list(first.tables) == list(second.tables)
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], check_exact=True)


@pytest.fixture(scope="module")
def alone():
    return gnssins.run(flight(30, **STUDY), jobs=1)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(monte_carlo, "_MOST_CHUNK_RUNS", 2)


def test_no_table_holds_a_nan_and_the_receiver_has_no_rows_without_a_fix(alone):
    assert not any(table.isna().any(axis=None) for table in alone.tables.values())
    assert alone.errors.groupby("solution")["time_s"].max().to_dict() == {"hybrid": 30, "gnss": 19}


def test_two_workers_give_the_same_tables(alone, small_chunks):
    assert_same(gnssins.run(flight(30, **STUDY), jobs=2), alone)


def test_another_seed_gives_other_runs(alone):
    other = gnssins.run(flight(30, **STUDY), seed=2, runs=1).runs["final_horizontal_m"]
    assert not set(other) & set(alone.runs["final_horizontal_m"])


def test_one_run_can_be_repeated_alone(alone):
    repeated = gnssins.run(flight(30, **STUDY), only_run=17).runs
    assert repeated.equals(alone.runs[alone.runs["run"] == 17].reset_index(drop=True))


def interrupt(scenario, folder, after_runs):
    def progress(task, done, total):
        if done >= after_runs:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        execute(prepare(scenario, {}), Options(1, folder=folder, progress=progress), export=False)


def test_a_resumed_study_redoes_nothing_and_gives_the_same_tables(
    alone, small_chunks, tmp_path, monkeypatch
):
    interrupt(flight(30, **STUDY), tmp_path, 15)
    with pytest.raises(gnssins.InputError, match="changed"):
        gnssins.run(flight(30, **STUDY), seed=5, out=tmp_path, resume=True)

    flown, fly = [], monte_carlo.fly
    monkeypatch.setattr(monte_carlo, "fly", lambda *a: flown.append(a[1]) or fly(*a))
    assert_same(gnssins.run(flight(30, **STUDY), out=tmp_path, resume=True, jobs=1), alone)
    assert flown == [0, *range(15, 30)]  # the first run again, for its track
    assert not list(tmp_path.glob(".gnssins-progress*"))


SWEEP = {"imu": {"gyro_bias_deg_h": [0.1, 30]}, "outage_s": [4, 8]}


def test_a_sweep_is_its_cases_on_the_same_draws_and_can_be_resumed(small_chunks, tmp_path):
    scenario = flight(30, **(STUDY | {"runs": 4, "sweep": SWEEP}))
    swept = gnssins.run(scenario, jobs=1)
    changes = {"imu.gyro_bias_deg_h": 30, "outage_s": 4}
    single = gnssins.run(flight(30, **STUDY), runs=4, set=changes)

    row = swept.sweep[(swept.sweep[list(changes)] == changes).all(axis=1)].iloc[0]
    assert (row["time_s"], row["horizontal_rms_m"]) == (24, single.overview["horizontal_rms_m"][0])
    # The IMU has no part in the receiver's errors, so only common draws make these equal.
    assert swept.sweep.loc[swept.sweep["solution"] == "gnss", "horizontal_rms_m"].nunique() == 1

    interrupt(scenario, tmp_path, 10)
    assert_same(gnssins.run(scenario, out=tmp_path, resume=True), swept)


def test_the_outage_length_moves_the_later_phases():
    phases = [{"from_s": 10, "satellites": 0}, {"from_s": 15}]
    summary = gnssins.run(flight(30, phase=phases, outage_s=25, runs=1)).summary
    assert (summary["outage"], summary["duration_s"]) == ({"from_s": 10, "to_s": 35}, 50)


def test_a_run_that_diverges_is_counted_and_named(tmp_path):
    imu = {"preset": "consumer", "rate_hz": 2}
    scenario = flight(9000, imu=imu, gnss__rate_hz=0.1, solutions=["inertial", "gnss"], runs=2)
    result = gnssins.run(scenario, out=tmp_path)
    assert result.runs["diverged"].tolist() == [True, False] * 2
    assert result.summary["diverged"][1] == {"run": 1, "solution": "inertial", "seed": 1}
    assert (result.errors["runs"] == 2).all() and not result.errors.isna().any(axis=None)
    assert "--only-run" in (tmp_path / "report.html").read_text()


def test_a_cluster_gives_the_same_tables_though_a_worker_is_killed(alone, small_chunks, tmp_path):
    from distributed import Client, LocalCluster

    nowhere = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    command = [sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", "--no-dashboard"]
    command += ["--nthreads=1", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", **nowhere) as cluster,
        Client(cluster) as client,
    ):
        address = cluster.scheduler_address
        # Their own folder, so that nothing can be passed through files.
        workers = [subprocess.Popen([*command, address], cwd=tmp_path) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)

            def kill_one(task, done, total):
                if done >= 7 and workers[0].poll() is None:
                    workers[0].kill()
                    workers[0].wait()

            options = Options(scheduler=address, progress=kill_one)
            result = execute(prepare(flight(30, **STUDY), {}), options, export=False)
            assert workers[0].poll() is not None and len(client.nthreads()) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert_same(result, alone)


def test_joblib_still_works_after_a_study_on_workers():
    from joblib import Parallel, delayed

    assert list(spread(abs, [(-1,), (-2,)], 1e12, Options(jobs=2))) == [1, 2]
    assert Parallel(2)(delayed(abs)(k) for k in (-1, -2)) == [1, 2]
