"""``gnssins serve`` under the C host of the examples: the round trip, and memory over an hour."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from timing import Figure

_HOST = Path(__file__).parents[1] / "examples" / "host.c"
_RATE_HZ = 120  # the host's
_SENSORS = '[imu]\npreset = "ahrs"\n[baro]\n[raim]\n'
_PLAIN = 'solutions = ["hybrid"]\n' + _SENSORS
_MONITORED = (
    'solutions = ["hybrid", "reset"]\n'
    + _SENSORS
    + "[imu_monitor]\n[protection]\nalert_limit_m = 556\n[spoofing]\n"
)
_OTHER_PORTS = "--panel", "0", "--nmea", "0"


@contextmanager
def _served(keys: str, *options: str) -> Iterator[tuple[psutil.Popen, list[str]]]:
    """The server, and the host's command up to its number of seconds."""
    with tempfile.TemporaryDirectory() as folder:
        host, scenario = Path(folder, "host"), Path(folder, "served.toml")
        subprocess.run(["cc", "-O2", "-o", host, _HOST, "-lm"], check=True)
        scenario.write_text('format = 1\nkind = "navigation"\n' + keys, encoding="utf-8")
        command = [sys.executable, "-m", "gnssins", "serve", scenario, "--json", "0", *options]
        with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield (
                    server,
                    [str(host), re.findall(r"json \S+:(\d+)", server.stdout.readline())[0]],
                )
            finally:
                server.terminate()


def round_trips() -> list[Figure]:
    """Ten minutes of frames each, as the host times them."""
    figures = []
    for name, keys, options in (
        ("hybrid with RAIM", _PLAIN, ()),
        ("with reset, every monitor and --panel", _MONITORED, _OTHER_PORTS),
    ):
        with _served(keys, *options) as (_, host):
            lines = subprocess.check_output([*host, "600"], text=True).splitlines()[1:]
        median_s, tail_s = np.quantile([float(row.split(",")[-1]) for row in lines], (0.5, 0.999))
        figures.append(Figure(f"Median round trip, {name}", 1e6 * median_s, "us"))
        figures.append(Figure("  99.9th percentile", 1e6 * tail_s, "us"))
    return figures


def memory() -> list[Figure]:
    """An hour of frames, sent as fast as they are taken, with every monitor on."""
    sizes_mb = []
    with (
        _served(_MONITORED, *_OTHER_PORTS) as (server, host),
        subprocess.Popen([*host, "3600"], stdout=subprocess.PIPE) as flying,
    ):
        for frame, _ in enumerate(flying.stdout or ()):
            if frame and frame % (60 * _RATE_HZ) == 0:
                sizes_mb.append(server.memory_info().rss / 1e6)
    return [
        Figure("The server's memory after 5 minutes", sizes_mb[4], "MB"),
        Figure(
            "Growth up to 30 minutes, as the page's history fills", sizes_mb[29] - sizes_mb[4], "MB"
        ),
        Figure("Growth from there to the hour", sizes_mb[59] - sizes_mb[29], "MB"),
    ]
