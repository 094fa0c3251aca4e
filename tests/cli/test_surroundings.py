"""The command line among odd names, impatient users and unusual settings."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import gnssins
from tests.studies import flight, without_plots

POSES = "time_s,latitude_deg,longitude_deg,height_m\n0,48,11,1000\n5,48,11.001,1000\n"

INTERRUPTED = """
import signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)

class Presser:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

class Finder:
    def find_spec(self, name, *rest):
        if name != module:
            return None
        sys.meta_path.remove(self)
        if how == "swallowed":
            Presser()
            for _ in range(3000):
                time.sleep(0.01)
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if how == "disguised":  # as numpy's extension does
                raise ImportError("could not import module") from None
            raise

module, how = sys.argv[1:]
sys.meta_path.insert(0, Finder())
sys.argv = ["gnssins", "check", "outage-ahrs"]
from gnssins.cli import main
main()
"""


@pytest.mark.parametrize(
    ("module", "how"),
    [("typer", "plain"), ("pydantic", "plain"), ("pydantic", "disguised"), ("typer", "swallowed")],
)
def test_ctrl_c_during_the_imports_is_one_line(module, how):
    ended = subprocess.run([sys.executable, "-c", INTERRUPTED, module, how], capture_output=True)
    assert (ended.returncode, ended.stderr.strip()) == (1, b"gnssins: interrupted")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such names")
@pytest.mark.parametrize(
    ("name", "shown"), [(os.fsdecode(b"caf\xe9"), r"caf\xe9"), ("a\x1b[2Jb", r"a\x1b[2Jb")]
)
def test_an_odd_file_name_is_spelt_out(command, tmp_path, monkeypatch, name, shown):
    without_plots(monkeypatch)
    Path(f"{name}.csv").write_text(POSES)
    Path(f"{name}.toml").write_text('format = 1\nkind = "navigation"\nruns = 1\n')
    for arguments, code in (
        (["run", f"{name}.toml", "--set", f"trajectory.file={name}.csv"], 0),
        (["check", f"{name}.toml"], 0),
        (["check", f"{name}.missing"], 2),
        (["inspect", f"{name}.csv"], 2),
        (["new", "outage-ahrs", f"{name}.copy"], 0),
    ):
        found, out, error = command(*arguments)
        assert found == code and shown in out + error and "\x1b" not in out + error
    assert gnssins.read_results(tmp_path / "results" / name).summary["title"] == shown
    swept = {"sweep.trajectory.file": [f"{name}.csv"]}
    gnssins.run(f"{name}.toml", set=swept, out="swept")
    assert gnssins.read_results("swept").sweep["trajectory.file"][0] == f"{shown}.csv"


def test_a_full_disk_leaves_no_half_scenario(command, tmp_path, monkeypatch):
    def full(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    code, _, error = command("new", "outage-ahrs")
    assert code == 1 and "No space left" in error and not list(tmp_path.iterdir())


def test_a_study_gives_the_same_without_the_compiler():
    study = "flight(3, runs=1, imu__rate_hz=10, leg=[{'duration_s': 3}])"
    code = "import gnssins; from tests.studies import flight; "
    code += f"print(gnssins.run({study}).runs['final_horizontal_m'][0])"
    plain = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    compiled = gnssins.run(eval(study, {"flight": flight})).runs["final_horizontal_m"][0]
    assert float(plain) == pytest.approx(compiled, abs=1e-5)


def test_kernels_that_cannot_be_kept_are_named_and_get_no_head_start(capsys, monkeypatch):
    import numba

    from gnssins.cli.compiling import announcing_compilation

    def in_memory():
        return 1

    in_memory.__module__ = "gnssins.sim.flight"
    monkeypatch.setattr(subprocess, "Popen", pytest.fail)
    with announcing_compilation():
        numba.njit(in_memory)()
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
