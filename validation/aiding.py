"""Simulated studies behind docs/aiding.md: ``python validation/aiding.py [PART]...``."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from flights import Flown, each
from parts import main, show

import gnssins

_SHORT = {"leg[3].duration_s": 240, "imu.rate_hz": 10}
ALONE = {
    "loose": {"solutions": ["loose"], "air_data": None, "magnetometer": None, "wind": None},
    "air data": {"solutions": ["hybrid"], "magnetometer": None},
    "magnetometer": {"solutions": ["hybrid"], "air_data": None, "wind": None},
    "all three": {"solutions": ["loose"]},
}
# Each fault, and the keys that take the spoilt readings away instead.
FAULTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "air_data": ({"pitot_blocked": True}, {"air_data": False}),
    "magnetometer": ({"magnet_nt": [15000, -8000, 5000]}, {"magnetometer": False}),
    "fix": ({"spoof_m": [100, 0, 0], "to_s": 201}, {"satellites": 0}),
}


def agreement(changes: dict[str, Any], runs: int) -> dict[str, Any]:
    """Five minutes with satellites and two without, by runs and by covariance analysis."""
    sampled = gnssins.run("outage-air-data", runs=runs, set=_SHORT | changes)
    predicted = gnssins.run("outage-air-data", set=_SHORT | changes | {"method": "covariance"})
    row = {"consistent": sampled.consistency["consistent"].all(), "events": len(sampled.events)}
    row |= dict(zip(("nees", "nees_coasting"), sampled.consistency["nees"], strict=True))
    for name in ("horizontal_rms_m", "velocity_rms_m_s", "tilt_rms_deg", "heading_rms_deg"):
        row[name] = sampled.errors[name].iloc[-1]
        row[f"{name.partition('_')[0]}_over_analysis"] = row[name] / predicted.errors[name].iloc[-1]
    return row


def consistency() -> None:
    rows = [{"aiding": name} | agreement(changes, 1000) for name, changes in ALONE.items()]
    show("At the end of two minutes without satellites, 1000 runs", rows)


def faulty_run(sensor: str, outage_s: float, seed: int) -> dict[str, Any]:
    """A fault at 200 s, a change of speed and a turn after it, and an outage from some time on."""
    legs = [{"duration_s": 60}, {"duration_s": 120, "turn_deg": 360}, {"duration_s": 30}]
    legs += [{"duration_s": 20, "speed_change_m_s": 15}, {"duration_s": 40}]
    legs += [{"duration_s": 60, "turn_deg": 120}, {"duration_s": 30}]
    keys = {"seed": seed, "solutions": ["loose"], "imu.rate_hz": 10, "leg": legs}
    fault, instead = FAULTS[sensor]
    outage = {"from_s": outage_s, "satellites": 0}
    phases = [{"from_s": 200} | instead, outage | instead]
    if sensor == "fix":
        phases = [phases[0], {"from_s": 201}, outage]
    elif outage_s < 200:
        phases = [outage, outage | phases[0]]
    faulty = Flown(
        keys | {"phase": [outage], "fault": [{"from_s": 200} | fault]}, "outage-air-data"
    ).track()
    without = Flown(keys | {"phase": phases}, "outage-air-data").track()
    return {
        "raised": ("source_set_aside", sensor) in [(e.event, e.subject) for e in faulty.events],
        "faulty_m2": faulty.horizontal_m[-1] ** 2,
        "without_m2": without.horizontal_m[-1] ** 2,
    }


def fault_figures(runs: pd.DataFrame) -> dict[str, Any]:
    faulty_m, without_m = np.sqrt(runs[["faulty_m2", "without_m2"]].mean())
    return {"raised_share": runs["raised"].mean(), "faulty_m": faulty_m, "without_m": without_m}


CASES = [
    ("air_data", 270),
    ("air_data", 190),
    ("magnetometer", 270),
    ("magnetometer", 190),
    ("fix", 205),
]


def faults() -> None:
    rows = []
    for sensor, outage_s in CASES:
        runs = pd.DataFrame(each(functools.partial(faulty_run, sensor, outage_s), range(100)))
        rows.append({"fault": sensor, "outage_from_s": outage_s} | fault_figures(runs))
    show("RMS at 360 s with a fault from 200 s, and without the spoilt readings; 100 runs", rows)


if __name__ == "__main__":
    main(consistency, faults)
