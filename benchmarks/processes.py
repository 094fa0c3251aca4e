"""The command as users run it: start-up, two cores against one, and ten times the work."""

import os
import subprocess
import sys
import tempfile
import time

import psutil
from timing import Figure


def _run(*arguments: str, **environment: str) -> tuple[float, float]:
    """The wall time of a command in seconds, and the peak memory of all its processes in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gnssins", *arguments]
        command += ["--out", folder] if arguments[0] == "run" else []
        quiet = subprocess.DEVNULL
        started_s, peak_mb = time.perf_counter(), 0.0
        process = psutil.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | environment)
        while True:
            try:
                if process.wait(0.2):
                    raise RuntimeError(f"failed: {' '.join(command)}")
                return time.perf_counter() - started_s, peak_mb
            except psutil.TimeoutExpired:
                peak_mb = max(peak_mb, _memory_mb(process))


def _memory_mb(process: psutil.Process) -> float:
    try:
        return sum(member.memory_info().rss for member in [process, *process.children()]) / 1e6
    except psutil.NoSuchProcess:
        return 0.0


def startup() -> list[Figure]:
    one_run = "run", "outage-ahrs", "--runs", "1"
    with tempfile.TemporaryDirectory() as cache:
        cold_s, *warm_s = (_run(*one_run, NUMBA_CACHE_DIR=cache)[0] for _ in range(4))
    return [
        Figure("A one-run study with its report, compiling first", cold_s, "s"),
        Figure("The same afterwards", min(warm_s), "s"),
        Figure("--help", min(_run("--help")[0] for _ in range(3)), "s"),
    ]


def scaling() -> list[Figure]:
    def study(runs: int, jobs: int, *more: str) -> tuple[float, float]:
        return _run("run", "outage-ahrs", "--runs", str(runs), "--jobs", str(jobs), *more)

    def aided(duration_s: int) -> tuple[float, float]:
        return study(50, 1, "--set", "phase=[]", "--set", f"leg[3].duration_s={duration_s - 220}")

    study(1, 1)
    (few_s, few_mb), (one_s, one_mb), (two_s, two_mb) = (
        study(100, 1),
        study(1000, 1),
        study(1000, 2),
    )
    (short_s, _), (long_s, long_mb) = aided(720), aided(7200)
    return [
        Figure("1000 runs of outage-ahrs on one core", one_s, "s"),
        Figure("  on two cores, faster by", one_s / two_s, "times"),
        Figure("  memory of the three processes", two_mb, "MB"),
        Figure("1000 runs over 100: time", one_s / few_s, "times"),
        Figure("1000 runs over 100: memory", one_mb / few_mb, "times"),
        Figure("7200 s over 720 s, 50 runs: time", long_s / short_s, "times"),
        Figure("  memory", long_mb, "MB"),
    ]
