"""The result folder, when files are in the way, the disk is full or a process was killed."""

import errno
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import gnssins
from gnssins import api
from gnssins.study.results import folder as folders
from gnssins.study.results.claim import claimed
from gnssins.study.scenario.public import study_of
from tests.studies import flight, without_plots

FROZEN = Path(__file__).parents[2] / "compatibility" / "format-1"


def run(folder, export=False, **changes):
    return gnssins.run(flight(12, **({"runs": 1} | changes)), out=folder, export=export)


def contents(folder):
    files = (path for path in folder.iterdir() if path.is_file() and "progress" not in path.name)
    return {path.name: path.read_bytes() for path in files}


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    """The contents of a result in ``tmp_path``."""
    without_plots(monkeypatch)
    run(tmp_path, seed=1)
    return contents(tmp_path)


def hold_open(monkeypatch, path):
    """As Windows treats a file that is open in Excel."""
    for name in ("replace", "unlink"):

        def refusing(*paths, usual=getattr(os, name), **keywords):  # noqa: B008
            if path in map(Path, paths):
                raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return usual(*paths, **keywords)

        monkeypatch.setattr(os, name, refusing)


def no_work(monkeypatch):
    for name in ("run_cases", "analyse_cases"):
        monkeypatch.setattr(f"gnssins.study.navigation.kind.{name}", lambda *_: pytest.fail("ran"))


def test_a_file_that_is_open_is_found_before_the_work(earlier, tmp_path, monkeypatch):
    hold_open(monkeypatch, tmp_path / "runs.csv")
    no_work(monkeypatch)
    with pytest.raises(gnssins.InputError, match=r"runs\.csv.*close the program"):
        run(tmp_path, seed=2)
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize(("name", "has_links"), [("summary.json", True), ("track.csv", False)])
def test_one_opened_during_the_work_leaves_both_results_whole(
    earlier, tmp_path, monkeypatch, name, has_links
):
    def write_and_open(result, scratch):
        folders.write_tables(result, scratch)
        hold_open(monkeypatch, tmp_path / name)

    def no_link(*paths):
        raise PermissionError

    monkeypatch.setattr(api, "write_tables", write_and_open)
    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    with pytest.raises(gnssins.GnssinsError, match=rf"{name}.*are in .*new-results-1"):
        run(tmp_path, seed=2, method="covariance")  # it adds a table, and removes track.csv
    assert contents(tmp_path) == earlier
    assert gnssins.read_results(tmp_path / "new-results-1").summary["seed"] == 2


@pytest.mark.parametrize("stop", [SystemExit, KeyboardInterrupt])
def test_a_mix_of_two_studies_is_never_read(earlier, tmp_path, monkeypatch, stop):
    replace = os.replace

    def stopping(source, target):
        if source != target == tmp_path / "runs.csv":
            monkeypatch.setattr(os, "replace", replace)
            raise stop  # nothing answers the first, as if the process were killed
        replace(source, target)

    monkeypatch.setattr(os, "replace", stopping)
    with pytest.raises(stop):
        run(tmp_path, seed=2)
    if stop is SystemExit:
        with pytest.raises(gnssins.InputError, match="mix of two studies"):
            gnssins.read_results(tmp_path)
        run(tmp_path, seed=2)
    assert gnssins.read_results(tmp_path).summary["seed"] == 2


def test_a_table_that_the_user_edited_still_opens(earlier, tmp_path):
    (tmp_path / "runs.csv").write_text("run\n7\n")
    assert gnssins.read_results(tmp_path).runs["run"][0] == 7


def test_a_full_disk_keeps_the_earlier_result_and_the_runs(earlier, tmp_path, monkeypatch):
    def full(result, scratch):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(api, "write_tables", full)
    with pytest.raises(OSError, match=r"No space left.*unchanged.*--resume"):
        run(tmp_path, seed=2)
    assert contents(tmp_path) == earlier and not list(tmp_path.glob(".gnssins-writing-*"))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("budget.csv", {"method": "covariance"}),
        ("faults.csv", {"fault": [{"gyro": "x", "bias_deg_h": 1}]}),
        ("stanford.csv", {"protection": {"alert_limit_m": 500}}),
        ("sweep.csv", {"sweep": {"seed": [1, 2]}}),
        ("budget.csv", {"method": "covariance", "sweep": {"imu.gyro_bias_deg_h": [1]}}),
        ("imu.csv", {"export": True}),
    ],
)
def test_a_name_clash_is_found_before_the_work(tmp_path, monkeypatch, name, changes):
    without_plots(monkeypatch)
    (tmp_path / name).write_text("mine")
    run(tmp_path)  # which does not write that name
    no_work(monkeypatch)
    with pytest.raises(gnssins.InputError, match=f"{name} was not written by gnssins"):
        run(tmp_path, **changes)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize("name", ["isolation", "false_alarms", "geometry", "correlations"])
def test_so_is_one_with_a_table_of_raim(tmp_path, monkeypatch, name):
    monkeypatch.setattr(type(study_of(gnssins.load(FROZEN / "raim.toml"))), "run", pytest.fail)
    (tmp_path / f"{name}.csv").write_text("mine")
    with pytest.raises(gnssins.InputError, match=f"{name}.csv was not written"):
        gnssins.run(FROZEN / "raim.toml", out=tmp_path)


def test_results_are_made_with_the_rights_of_any_other_folder(tmp_path):
    (tmp_path / "other").mkdir()
    with folders.staged(tmp_path, ()) as scratch:
        modes = {stat.S_IMODE(path.stat().st_mode) for path in (scratch, tmp_path / "other")}
    assert len(modes) == 1


def test_what_a_killed_study_left_is_cleared_away(earlier, tmp_path):
    (tmp_path / ".gnssins-writing-abc").mkdir()
    shutil.copy(tmp_path / "runs.csv", tmp_path / ".gnssins-writing-abc")
    (tmp_path / ".gnssins-lock").touch()
    run(tmp_path, seed=1)
    assert {path.name for path in tmp_path.iterdir()} == set(earlier)


HOLDER = """
import pathlib, sys
from gnssins.base.lock import locked
with locked(pathlib.Path(sys.argv[1], ".gnssins-lock")) as held:
    print(held, flush=True)
    input()
"""


def test_a_second_study_is_kept_out_until_the_first_is_killed(earlier, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as first:
        assert first.stdout.readline() == "True\n"
        (tmp_path / ".gnssins-writing-live").mkdir()
        with pytest.raises(gnssins.InputError, match="already running"):
            run(tmp_path, seed=1)
        assert (tmp_path / ".gnssins-writing-live").exists()
        first.kill()
    run(tmp_path, seed=1)
    with claimed(tmp_path), pytest.raises(gnssins.InputError, match="already running"):
        run(tmp_path, seed=1)  # from one program, too


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(gnssins.InputError, match="no folder that can be written"):
        run(tmp_path / "file" / "below")


def test_without_a_temporary_folder_the_result_folder_serves(tmp_path, monkeypatch):
    without_plots(monkeypatch)
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", list)
    run(tmp_path, export=True)
    assert (tmp_path / "replay.toml").exists() and tempfile.tempdir is None
