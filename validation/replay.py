"""The figures of docs/replay.md: `python validation/replay.py FOLDER_OF_THE_RECORDINGS`."""

import gzip
import sys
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


def main(data: Path) -> None:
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
    main(Path(sys.argv[1]))
