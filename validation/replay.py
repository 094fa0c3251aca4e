"""The figures on real recordings: `python validation/replay.py FOLDER [PART]...`."""

import gzip
import itertools
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gnssins
from gnssins.study.scenario.document import read_document
from gnssins.study.scenario.kinds import from_document

_RADII_M = np.array([6.3571e6, 6.3854e6])  # of the ellipsoid at Tokyo: along north and east
CONSTRAINED = {"filter.road_vehicle": True, "filter.zero_velocity": True}


def replay(name: str, data: Path, changes: dict[str, Any] | None = None) -> gnssins.Result:
    """Run one of the scenarios beside this file, whose paths start in ``data``."""
    document = read_document(Path(__file__).with_name(f"replay-{name}.toml"))
    return gnssins.run(gnssins.Scenario(from_document(replace(document, folder=data))), set=changes)


def against_rtklib(result: gnssins.Result, data: Path) -> pd.DataFrame:
    """Horizontal errors in Tokyo at the epochs that RTKLIB and the hybrid both solve."""
    with gzip.open(data / "drive_tokyo" / "spp_GJ.pos.gz", "rt") as lines:
        rows = [line.split()[1:4] for line in lines if not line.startswith("%")]
    time_s, latitude_deg, longitude_deg = np.array(rows, float).T
    rtklib = pd.DataFrame({"latitude_deg": latitude_deg, "longitude_deg": longitude_deg})
    rtklib.index = pd.Index(time_s.round(2))
    truth = result.truth.set_index(result.truth["time_s"].round(2))
    apart_m = np.radians(rtklib - truth[list(rtklib)]) * _RADII_M
    east_m = apart_m["longitude_deg"] * np.cos(np.radians(truth["latitude_deg"].mean()))

    errors = result.errors.assign(time_s=result.errors["time_s"].round(2))
    table = errors.pivot(index="time_s", columns="solution", values="horizontal_rms_m")
    table = table.assign(rtklib=np.hypot(apart_m["latitude_deg"], east_m)).dropna()
    figures = {"rms_m": np.sqrt((table**2).mean()), "p95_m": table.quantile(0.95)}
    return pd.DataFrame(figures | {"epochs": len(table)})


def show(title: str, *tables: pd.DataFrame) -> None:
    print(f"\n{title}", *(table.round(3).to_string() for table in tables), sep="\n")


def flights(data: Path) -> None:
    alone = {"air_data": None, "magnetometer": None, "solutions": ["loose"]}
    for title, name, changes in (
        ("Thor", "thor", {}),
        ("Thor, IMU and baro", "thor", alone),
        ("The Boulder drive", "drive", {}),
    ):
        result = replay(name, data, changes)
        outages = result.outages.query("solution == 'loose' and length_s == 60")
        over = np.sqrt(np.mean((outages["horizontal_m"] / outages["horizontal_sigma_m"]) ** 2))
        show(f"{title}: 60 s end at {over:.2f} sigma RMS", result.overview, result.outage_medians)
        show("Events", result.events.value_counts(["solution", "event", "subject"]))
        if name == "thor":
            show("In flight", in_flight(result).median())
    result = gnssins.run(data / "flight_logs" / "log171.bin")
    delays = {key: value for key, value in result.summary.items() if "delay" in key}
    show(f"ArduPilot: {delays}", result.overview)


def walk_with_slip(data: Path, scratch: Path, satellite: str, cycles: int) -> gnssins.Result:
    """From the middle of the walk on, a satellite's first carrier is off, with no flag."""
    lines = (
        gzip.decompress((data / "walk_boulder" / "walk.obs.gz").read_bytes()).decode().split("\n")
    )
    for index in range(len(lines) // 2, len(lines)):
        if (line := lines[index]).startswith(satellite) and line[19:33].strip():
            lines[index] = f"{line[:19]}{float(line[19:33]) + cycles:14.3f}{line[33:]}"
    (path := scratch / f"walk-{satellite}-{cycles}.obs").write_text("\n".join(lines))
    keys = {"gnss.observations": str(path), "gnss.delta_ranges": True}
    return replay("boulder", data, keys | {"solutions": ["hybrid", "smoothed"]})


def smoothed(data: Path) -> None:
    both, outages = {"solutions": ["hybrid", "smoothed"]}, {"length_s": 60, "every_s": 5}
    alone = {"air_data": None, "magnetometer": None, "solutions": ["loose", "smoothed"]}
    for title, result in (
        ("Tokyo", replay("tokyo", data, both | {"outages": outages})),
        ("Thor, IMU and baro", replay("thor", data, alone | {"outages.length_s": 60})),
        ("The Boulder drive", replay("drive", data, {"solutions": alone["solutions"]})),
    ):
        show(title, result.overview, result.outage_medians)
    show("The Boulder walk", replay("boulder", data, both).overview)
    with tempfile.TemporaryDirectory() as scratch:
        clean, rows = walk_with_slip(data, Path(scratch), "G10", 0), []
        columns = ["north_error_m", "east_error_m", "down_error_m"]
        for satellite, cycles in itertools.product(
            clean.residuals["satellite"].unique(), (1, 1000)
        ):
            moved = walk_with_slip(data, Path(scratch), satellite, cycles).errors[columns]
            rows.append(
                (satellite, cycles, np.linalg.norm(moved - clean.errors[columns], axis=1).max())
            )
    moved_m = pd.DataFrame(rows, columns=["satellite", "cycles", "moved_m"])
    show(
        "With delta ranges, and slips",
        clean.overview,
        moved_m.pivot(index="cycles", columns="satellite"),
    )


def in_flight(thor: gnssins.Result) -> pd.DataFrame:
    errors = thor.errors.query("solution == 'loose' and 213 <= time_s <= 578")
    return errors[["tilt_rms_deg", "heading_rms_deg"]]


def monitors(data: Path) -> None:
    """Every combination of monitors against none, with and without Doppler."""
    options = {"raim": {}, "imu_monitor": {}, "protection": {"alert_limit_m": 556}}
    combinations = [
        dict(pairs)
        for count in range(4)
        for pairs in itertools.combinations(options.items(), count)
    ]
    combinations += [{"raim": {"detector": "inertial"}}, options | {"spoofing": {"window_s": 60}}]
    for name, figure in (("tokyo", "horizontal_rms_m"), ("boulder", "mean_removed_rms_m")):
        rows = []
        for keys, doppler in itertools.product(combinations, (True, False)):
            phase = {"phase": [{"from_s": 0, "doppler": doppler}], "solutions": ["hybrid"]}
            result = replay(name, data, keys | phase)
            alarms = int(
                result.events["event"].isin(["imu_fault_detected", "spoofing_detected"]).sum()
            )
            rows.append((str(list(keys)), doppler, result.overview[figure].item(), alarms))
        show(name, pd.DataFrame(rows, columns=["monitors", "doppler", figure, "alarms"]))


def ranges(data: Path) -> None:
    outages = {"outages": {"length_s": [10, 30], "every_s": 2}}
    for title, changes in (("Tokyo", {}), ("Tokyo, with both constraints", CONSTRAINED)):
        result = replay("tokyo", data, outages | changes)
        show(title, result.overview, against_rtklib(result, data), result.outage_medians)
    plain = replay("tokyo", data, {"filter.downweight_outliers": False})
    show("Tokyo, outliers left in", plain.overview, against_rtklib(plain, data))
    result = replay("boulder", data, outages)
    show("Boulder", result.overview, result.outage_medians)
    for systems in (["gps"], ["gps", "glonass"], ["gps", "glonass", "galileo", "beidou"]):
        result = replay("esbjerg", data, {"gnss.constellations": systems})
        show(f"Esbjerg, {' + '.join(systems)}: {len(result.events)} events", result.overview)
    fault = {"satellite": "G05", "from_s": 3600, "to_s": 5400, "bias_m": 50}
    show("Esbjerg, a step of 50 m", replay("esbjerg", data, {"fault": [fault]}).events)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "gnssins:")
    parts = {part.__name__: part for part in (ranges, flights, smoothed, monitors)}
    for chosen in sys.argv[2:] or parts:
        parts[chosen](Path(sys.argv[1]))
