"""The command line: exit codes, messages, and what it does to the result folder."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from html.parser import HTMLParser

import pandas as pd
import pytest

import gnssins
from gnssins.study.scenario.document import bundled_files

QUICK = ["outage-ahrs", "--runs", "2", "--set", "imu.rate_hz=5", "--set", "gnss.rate_hz=0.1"]


def contents(folder):
    return {
        path.name: path.read_bytes() for path in folder.iterdir() if "progress" not in path.name
    }


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names, self.links, self.text = set(), [], ""
        self.feed(page.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_run_writes_the_promised_files_and_keeps_the_title_as_text(command, tmp_path):
    title = "<script>alert(1)</script> & $\\bad{ [red]"
    code, out, _ = command("run", *QUICK, "--set", f"title={title}")
    folder = tmp_path / "results" / "outage-ahrs"
    assert code == 0 and title in out and "hybrid" in out

    promised = {
        "errors": "time_s solution horizontal_rms_m horizontal_p95_m vertical_rms_m "
        "horizontal_sigma_m",
        "runs": "run solution final_horizontal_m max_horizontal_m",
        "track": "time_s solution latitude_deg longitude_deg height_m north_m_s satellites_used",
        "events": "run time_s solution event subject",
    }
    for name, columns in promised.items():
        assert set(columns.split()) <= set(pd.read_csv(folder / f"{name}.csv"))
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format"], summary["version"], summary["seed"]) == (1, gnssins.__version__, 1)
    assert summary["scenario"]["imu"]["gyro_bias_deg_h"] == 0.3

    page = Tags(folder / "report.html")
    assert "script" not in page.names and title in page.text
    assert len(page.links) == len(list(folder.glob("*.png"))) >= 5
    assert all(link.startswith("data:image/png") for link in page.links)


def test_results_read_back_as_they_were_and_no_cell_is_a_formula(tmp_path):
    poses = "time_s,latitude_deg,longitude_deg,height_m\n"
    (tmp_path / "=1+1.csv").write_text(poses + "".join(f"{t},50,{t / 1e3},900\n" for t in range(9)))
    path = tmp_path / "study.toml"
    path.write_text(
        'format = 1\nkind = "navigation"\nruns = 2\nsweep.trajectory.file = ["=1+1.csv"]'
    )
    result = gnssins.run(path, out=tmp_path / "out")
    stored = gnssins.read_results(tmp_path / "out")
    assert ",'=1+1.csv," in (tmp_path / "out" / "sweep.csv").read_text()
    assert stored.summary == result.summary
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(stored.tables[name], table, check_dtype=bool(len(table)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "outage-ahr"], "did you mean outage-ahrs"),
        (["run", "outage-ahrs", "--set", "imu.rate_khz=1"], "imu.rate_khz"),
        (["run", "outage-ahrs", "--set", "runs"], "KEY=VALUE"),
        (["run", "outage-ahrs", "--runs", "0"], "runs: must be greater"),
        (["run", "outage-ahrs", "--jobs", "0"], "jobs must be"),
        (["run", "outage-ahrs", "--only-run", "200"], "from 0 to 199"),
        (["run", "gyro-trade", "--set", "outage_s=5"], "sweep.outage_s"),
        (["run", "raim-six-satellites", "--only-run", "0"], "no effect"),
        (["run", "outage-ahrs", "--out", ""], "must name a folder"),
        (["run", "outage-ahrs", "--set", "baro.noise_m=-1"], "as changed: baro.noise_m"),
        (["check", "."], "folder"),
        (["new", "nothing"], "gnssins list"),
        (["inspect", "missing.rnx"], "missing.rnx"),
    ],
)
def test_bad_input_is_exit_2_and_one_line_before_any_work(command, tmp_path, arguments, words):
    code, out, error = command(*arguments)
    assert (code, out) == (2, "") and words in error and error.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_list_new_check_and_schema(command, tmp_path):
    assert [line.split()[0] for line in command("list")[1].splitlines()] == list(bundled_files())
    assert command("new", "outage-ahrs", "mine.toml")[0] == 0
    assert "200 runs of 720 s" in command("check", "mine.toml")[1]
    (tmp_path / "mine.toml").write_text("my edits")
    assert command("new", "outage-ahrs", "mine.toml")[0] == 2
    assert (tmp_path / "mine.toml").read_text() == "my edits"
    assert "imu_monitor" in json.loads(command("schema")[1])["properties"]


def test_only_files_that_gnssins_wrote_are_replaced_or_removed(command, tmp_path, monkeypatch):
    folder = tmp_path / "out"
    folder.mkdir()
    (folder / "errors.csv").write_text("mine")
    code, _, error = command("run", *QUICK, "--out", folder)
    assert code == 2 and "errors.csv was not written by gnssins" in error

    (folder / "errors.csv").rename(folder / "notes.csv")
    assert command("run", *QUICK, "--out", folder)[0] == 0
    earlier = contents(folder)
    with monkeypatch.context() as patch:
        patch.setattr("gnssins.report.page.Page.write", lambda page: os.mkdir(""))  # noqa: PTH102
        assert command("run", *QUICK, "--seed", 2, "--out", folder)[0] == 1
    assert contents(folder) == earlier

    (folder / "sky.csv").write_text("edited")
    code, _, error = command("run", *QUICK, "--out", folder)
    assert code == 2 and "sky.csv was not written by gnssins, or was changed" in error
    (folder / "sky.csv").unlink()
    assert command("run", *QUICK, "--set", "method=covariance", "--out", folder)[0] == 0
    assert not (folder / "track.csv").exists() and (folder / "notes.csv").read_text() == "mine"


def test_a_replay_into_the_folder_of_its_recording_keeps_the_recording(command, tmp_path):
    short = "--set", "leg[3].duration_s=150", "--set", "imu.rate_hz=10"
    assert command("run", "outage-ahrs", "--runs", 1, *short, "--export", "--out", "both")[0] == 0
    for _ in range(2):
        assert command("run", "both/replay.toml", "--out", "both")[0] == 0
        assert command("run", *QUICK, "--out", "both")[0] == 0


def test_one_run_that_is_repeated_leaves_its_study_alone(command, tmp_path):
    assert command("run", *QUICK, "--out", "study")[0] == 0
    assert command("run", *QUICK, "--out", "study", "--only-run", 1)[0] == 0
    for folder, runs in (("study", {0, 1}), ("study/run-1", {1})):
        assert set(gnssins.read_results(tmp_path / folder).runs["run"]) == runs


def test_the_report_of_a_spoofed_flight_begins_with_its_peak(command, tmp_path):
    spoof = "fault=[{spoof_m=[900,0,0],from_s=100}]"
    assert command("run", *QUICK, "--set", spoof, "--out", "out")[0] == 0
    errors = gnssins.read_results(tmp_path / "out").errors.query("solution == 'reset'")
    top = (tmp_path / "out/report.html").read_text(encoding="utf-8").split("<h2>")[1]
    assert "begin at 100 s" in top and f"{errors['horizontal_rms_m'].max():.0f} m" in top


def saved_chunks(folder):
    for path in folder.glob(".gnssins-progress-*.sqlite"):
        with closing(sqlite3.connect(path)) as database:
            if database.execute("select 1 from sqlite_master where name = 'chunks'").fetchone():
                return database.execute("select count(*) from chunks").fetchone()[0]
    return 0


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_process_resumes_to_the_same_tables(command, tmp_path, how):
    study = ["run", QUICK[0], *QUICK[3:], "--runs", "100", "--jobs", "1", "--out"]
    process = subprocess.Popen(
        [sys.executable, "-m", "gnssins", *study, "stopped"],
        stderr=subprocess.PIPE,
        text=True,
        # A background job would inherit that Ctrl-C is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and saved_chunks(tmp_path / "stopped") < 2:
        time.sleep(0.01)
    process.send_signal(how)
    error = process.communicate()[1]
    assert process.returncode != 0 and "Traceback" not in error
    assert how == signal.SIGKILL or "--resume" in error

    assert command(*study, "stopped", "--resume")[0] == 0
    whole = gnssins.run(QUICK[0], runs=100, jobs=1, set={"imu.rate_hz": 5, "gnss.rate_hz": 0.1})
    for name in ("errors", "runs"):
        assert gnssins.read_results(tmp_path / "stopped").tables[name].equals(whole.tables[name])


def test_the_head_start_reaches_the_kernels_of_an_update(monkeypatch):
    from gnssins.cli.head_start import compile_updates
    from gnssins.fusion.filter import kalman

    reached = []
    monkeypatch.setattr(kalman, "apply_gains", lambda *arguments: reached.append(arguments))
    compile_updates()
    assert len(reached) == 1


def test_the_head_start_compiles_no_variant_for_integer_times(monkeypatch):
    from gnssins.cli.head_start import compile_updates
    from gnssins.fusion.solutions import inertial

    kinds, mechanize = set(), inertial.mechanize

    def noting(state, samples, row, until_s):
        kinds.add(type(until_s))
        return mechanize(state, samples, row, float(until_s))

    monkeypatch.setattr(inertial, "mechanize", noting)
    compile_updates()
    assert kinds == {float}


def test_help_imports_nothing_heavy():
    code = "import sys, gnssins.cli.commands; "
    code += "print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
