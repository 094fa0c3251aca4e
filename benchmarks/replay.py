"""A replay from the command to the finished report, beside RTKLIB's single-point fixes.

The recording is simulated: an IMU at 200 Hz, and three constellations at 5 Hz. RTKLIB's
``rnx2rtkp`` must be on the path; Debian's package is ``rtklib``.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

from timing import Figure

import gnssins
from gnssins.study import export
from gnssins.study.scenario.options import Options
from gnssins.study.scenario.public import study_of

_OPTIONS = "pos1-elmask=10\npos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys=13\nout-outvel=on\n"
# A fresh parent, since a child's peak memory starts at that of the process which forks it.
_USAGE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024e-6)
"""


def record(folder: Path, duration_s: int) -> None:
    turns = [{"duration_s": 60, "turn_deg": 90}, {"duration_s": 240}]
    keys = {
        "solutions": ["hybrid"],
        "start.speed_m_s": 50,
        "leg": turns * (duration_s // 300),
        "phase": [],
        "baro": None,
        "imu": {"preset": "industrial", "rate_hz": 200},
        "gnss": {"constellations": ["gps", "glonass", "galileo"], "rate_hz": 5},
        "gnss.range_noise_m": 1.5,
        "gnss.correlated_error_m": 2,
        "filter.downweight_outliers": True,
    }
    with mock.patch.object(export, "MOST_SAMPLES", 10**7):
        files = export.export_study(study_of(gnssins.load("outage-ahrs", keys)), Options())
    for name, content in (files | {"single.conf": _OPTIONS.encode()}).items():
        (folder / name).write_bytes(content)


def usage(folder: Path, *command: str) -> tuple[float, float]:
    """The CPU time in seconds, and the peak memory in MB."""
    text = subprocess.check_output([sys.executable, "-c", _USAGE, *command], cwd=folder, text=True)
    time_s, peak_mb = map(float, text.split())
    return time_s, peak_mb


def replayed(folder: Path, solution: str) -> tuple[float, float]:
    command = "gnssins", "run", "replay.toml", "--out", solution, "--set", f"solutions={solution}"
    return usage(folder, sys.executable, "-m", *command)


def solved(folder: Path) -> float:
    if not shutil.which("rnx2rtkp"):
        sys.exit("rnx2rtkp is not on the path: install RTKLIB")
    files = "-k", "single.conf", "-o", "single.pos", "gnss.obs", "gnss.nav"
    return usage(folder, "rnx2rtkp", *files)[0]


def half_an_hour() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        record(folder := Path(name), 1800)
        replayed(folder, "hybrid")  # compiles
        rounds = [(*replayed(folder, "hybrid"), solved(folder)) for _ in range(3)]
    own_s, peak_mb, peer_s = map(min, zip(*rounds, strict=True))
    return [
        Figure("30 minutes with hybrid: CPU time", own_s, "s"),
        Figure("  over RTKLIB's", own_s / peer_s, "times"),
        Figure("  peak memory", peak_mb, "MB"),
    ]


def five_hours() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        record(folder := Path(name), 300)
        replayed(folder, "smoothed")  # compiles
        record(folder, 18000)
        (own_s, own_mb), (both_s, both_mb) = (replayed(folder, s) for s in ("hybrid", "smoothed"))
    return [
        Figure("Five hours with hybrid: CPU time", own_s, "s"),
        Figure("  peak memory", own_mb, "MB"),
        Figure("With smoothed: CPU time over hybrid's", both_s / own_s, "times"),
        Figure("  peak memory", both_mb, "MB"),
    ]
