"""Reading RINEX: time against pyrtklib, and time and memory at ten times the size.

    python benchmarks/rinex.py [FILE]...

It writes its own files. Any that are named are timed too, unpacked beforehand for both readers.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pymap3d
import pyrtklib

from gnssins.geo.pose import Pose
from gnssins.geo.time import gps_seconds
from gnssins.gnss.orbits.nominal import nominal_orbits
from gnssins.ins.settings import ImuSettings
from gnssins.io.decompress import read_bytes
from gnssins.io.rinex.export import write_rinex
from gnssins.io.rinex.lines import Lines, read_header
from gnssins.io.rinex.observations import read_observations
from gnssins.io.rinex.orbit_files import read_navigation
from gnssins.sim.settings import GnssSettings
from gnssins.sim.suite import SensorSuite

EPOCHS = 1000
NAVIGATION_COPIES = 10
REPEATS = 5


@dataclass(frozen=True)
class Reading:
    """One file's figures. Times are the least CPU time of ``REPEATS`` readings."""

    name: str
    size_mb: float
    own_s: float
    peer_s: float
    peak_mb: float


def measure(extra_files: Sequence[Path] = ()) -> list[Reading]:
    """Observations, ten times as many, navigation records, ten times as many, then the extras."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = _write_files(folder)
        for source in extra_files:
            paths.append(folder / f"{source.name}.plain")  # RTKLIB goes by the suffix
            paths[-1].write_bytes(read_bytes(source))
        readers = [(_own_reader(path), partial(_peer_read, path)) for path in paths]
        # All take turns, so that a change in the machine's load meets them alike.
        rounds_s = [[list(map(_cpu_s, pair)) for pair in readers] for _ in range(REPEATS)]
        return [
            Reading(
                path.name.removesuffix(".plain"),
                path.stat().st_size / 1e6,
                own_s,
                peer_s,
                _peak_mb(own),
            )
            for path, (own, _), (own_s, peer_s) in zip(
                paths, readers, np.min(rounds_s, axis=0).tolist(), strict=True
            )
        ]


def ratios(readings: Sequence[Reading]) -> dict[str, float]:
    """The worst case of each figure that has a target."""
    pairs = readings[0:2], readings[2:4]
    return {
        "time over pyrtklib's": max(reading.own_s / reading.peer_s for reading in readings),
        "time at ten times the size": max(large.own_s / small.own_s for small, large in pairs),
        "memory at ten times the size": max(
            large.peak_mb / small.peak_mb for small, large in pairs
        ),
    }


def _write_files(folder: Path) -> list[Path]:
    gnss = GnssSettings(constellations=("gps", "glonass", "galileo"))
    start, place = datetime(2025, 3, 5), (47.0, 11.0, 600.0)
    sensors = SensorSuite(ImuSettings(), gnss, start_time=start)
    poses = (Pose(float(time_s), *place) for time_s in range(10 * EPOCHS))
    epochs = [epoch for pose in poses for epoch in sensors.sense(pose).gnss]
    antenna_m = np.tile(pymap3d.geodetic2ecef(*place), (len(epochs), 1))
    orbits, navigation = nominal_orbits(gnss.systems), folder / "once.nav"
    paths = [folder / name for name in ("small.obs", "large.obs", "small.nav", "large.nav")]
    for path, count in zip(paths, (EPOCHS, 10 * EPOCHS), strict=False):
        written = path, navigation
        write_rinex(written, epochs[:count], gps_seconds(start), orbits, antenna_m[:count])
    header, end, records = navigation.read_text().partition("END OF HEADER\n")
    for path, copies in zip(paths[2:], (NAVIGATION_COPIES, 10 * NAVIGATION_COPIES), strict=True):
        path.write_text(header + end + records * copies)
    return paths


def _own_reader(path: Path) -> Callable[[], object]:
    if read_header(Lines(path)).kind == "O":
        return partial(read_observations, path)
    return partial(read_navigation, [path], 0.0)


def _peer_read(path: Path) -> None:
    rows, records = pyrtklib.obs_t(), pyrtklib.nav_t()
    if pyrtklib.readrnx(str(path), 1, "", rows, records, pyrtklib.sta_t()) != 1:
        raise RuntimeError(f"pyrtklib cannot read {path.name}")
    pyrtklib.freeobs(rows)


def _cpu_s(work: Callable[[], object]) -> float:
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def _peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    readings = measure([Path(name) for name in sys.argv[1:]])
    print(f"{'':44}{'MB':>7}{'gnssins s':>11}{'pyrtklib s':>12}{'ratio':>7}{'peak MB':>9}")
    for row in readings:
        times = f"{row.own_s:11.3f}{row.peer_s:12.3f}{row.own_s / row.peer_s:7.2f}"
        print(f"{row.name:44}{row.size_mb:7.1f}{times}{row.peak_mb:9.1f}")
    for name, ratio in ratios(readings).items():
        print(f"Worst {name}: {ratio:.2f}")


if __name__ == "__main__":
    main()
