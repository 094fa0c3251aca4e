"""The long runs behind docs/integrity.md: ``python validation/monitors.py [PART]...``."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from parts import main, paper_sky, show

import gnssins

# The filter and the monitors work at the GNSS rate, so a slower IMU changes little but the time.
SLOW_IMU = {"imu.rate_hz": 10}
ALL_MONITORS = {"imu_monitor": {}, "protection": {"flight_phase": "terminal"}, "spoofing": {}}


def _legs(duration_s: float) -> list[dict[str, float]]:
    return [
        {"duration_s": 100},
        {"duration_s": 20, "turn_deg": 30},
        {"duration_s": duration_s - 120},
    ]


def _count(result: gnssins.Result, event: str) -> int:
    return int((result.events["event"] == event).sum())


def imu() -> None:
    """The paper's three faults, after 30 minutes, with the navigation IMU."""
    rows = []
    faults = (
        ("gyro x 15", {"gyro": "x", "bias_deg_h": 0.15}),
        ("gyro x 7", {"gyro": "x", "bias_deg_h": 0.07}),
        ("accelerometer x 60", {"accel": "y", "bias_ug": 3000}),
    )
    for detector, (label, fault) in itertools.product(("matched", "cusum"), faults):
        changes = SLOW_IMU | {"fault": [fault | {"from_s": 1800}], "leg[3].duration_s": 2940}
        changes["imu_monitor"] = {"detector": detector}
        result = gnssins.run("imu-soft-fault", runs=200, set=changes)
        first = result.events[result.events["event"] == "imu_fault_detected"].groupby("run").head(1)
        detected = result.faults.iloc[0]
        rows.append(
            {"detector": detector, "fault": label}
            | detected.filter(regex="^(share|median)").to_dict()
            | {"named_first_share": first["subject"].str.startswith(detected["subject"]).mean()}
            | {"among_named_share": first["subject"].str.contains(detected["subject"]).mean()}
            | {"satellite_alarms": _count(result, "satellite_fault_detected")}
            | result.overview.iloc[0][["horizontal_rms_m", "horizontal_sigma_m"]].to_dict()
        )
    show("Soft IMU faults, 200 runs each", rows)


def day() -> None:
    """No fault for 24 hours, with a turn, a thin sky and an outage in every second hour."""
    legs = [{"duration_s": 7080}, {"duration_s": 120, "turn_deg": 150}] * 12
    phases = [
        {"from_s": 7200 * block + from_s, "satellites": satellites}
        for block in range(12)
        for from_s, satellites in ((2000, 4), (2300, 0), (2600, None))
    ]
    cusum = {"decorrelation": 0.7, "shift_m": 92, "threshold_m": 38}
    rows = []
    for raim in ({}, {"detector": "cusum", "cusum": cusum}, {"detector": "inertial"}):
        changes = SLOW_IMU | ALL_MONITORS | {"raim": raim, "leg": legs, "phase": phases}
        result = gnssins.run("outage-ahrs", runs=2, set=changes | {"solutions": ["hybrid"]})
        rows.append(
            {
                "detector": raim.get("detector", "whitened"),
                "flown_h": 48,
                "events": len(result.events),
            }
            | {"satellites_seen": result.sky["satellite"].nunique()}
            | {"misleading_epochs": result.runs["misleading_epochs"].sum()}
        )
    show("Fault-free flight with RAIM, the IMU monitor, the bank and [spoofing]", rows)


def crosstalk() -> None:
    """Satellite faults that RAIM catches must raise no IMU alarm."""
    rows = []
    for fault in (
        {"bias_m": 400},
        {"ramp_m_s": 0.2},
        {"ramp_m_s": 2},
        {"ramp_m_s": 2, "doppler": False},
    ):
        changes = SLOW_IMU | {"fault": [fault | {"satellite": "G05", "from_s": 1800}]}
        result = gnssins.run("imu-soft-fault", runs=50, set=changes)
        rows.append(
            {"fault": str(fault), "imu_alarms": _count(result, "imu_fault_detected")}
            | result.faults.iloc[1][["share", "median_delay_s"]].to_dict()
        )
    show("Exclusions and IMU alarms, 50 runs each", rows)


def inertial() -> None:
    """100 m on each satellite in turn, in flight with the ahrs IMU."""
    rows = []
    for count in (6, 4):
        for number in range(1, count + 1):
            name = f"G0{number}"
            changes = SLOW_IMU | paper_sky(range(1, count + 1)) | {"phase": [], "leg": _legs(360)}
            changes |= {"raim": {"detector": "inertial"}, "solutions": ["hybrid"]}
            changes["fault"] = [{"satellite": name, "from_s": 300, "bias_m": 100}]
            events = gnssins.run("outage-ahrs", runs=200, seed=number, set=changes).events
            first = {
                event: events[events["event"] == f"satellite_{event}"].groupby("run").first()
                for event in ("fault_detected", "excluded")
            }
            # An alarm at the first faulty epoch counts as 1 s.
            delays_s = {event: found["time_s"] - 299 for event, found in first.items()}
            rows.append(
                {
                    "satellites": count,
                    "satellite": name,
                    "detected": len(delays_s["fault_detected"]),
                }
                | {f"mean_{event}_s": delay_s.mean() for event, delay_s in delays_s.items()}
                | {"rightly_excluded": (first["excluded"]["subject"] == name).sum()}
            )
    show("The inertial detector, 200 runs each", rows)


def _ramp_runs(risk: float) -> pd.DataFrame:
    cases = itertools.product((0.1, 0.5, 1.0, 2.0), range(1, 7), (True, False), (True, False))
    parts = []
    for seed, (ramp_m_s, number, doppler, outage) in enumerate(cases):
        name = f"G0{number}"
        # The ramp runs up to 300 m, or for 30 s before five minutes without satellites.
        duration_s = 530 if outage else 200 + max(300 / ramp_m_s, 300)
        changes: dict[str, Any] = SLOW_IMU | {"leg": _legs(duration_s), "solutions": ["hybrid"]}
        changes["phase"] = [{"from_s": 230, "satellites": 0}] * outage
        changes["fault"] = [
            {"satellite": name, "from_s": 200, "ramp_m_s": ramp_m_s, "doppler": doppler}
        ]
        # With the widest limit there is, no alert excuses an error.
        changes["protection"] = {"alert_limit_m": 1e7, "integrity_risk": risk}
        result = gnssins.run("ramp-fault", runs=11, seed=seed, set=changes, jobs=2)
        excluded = result.events[result.events["event"] == "satellite_excluded"]
        right = excluded[excluded["subject"] == name].groupby("run")["time_s"].min() - 200
        runs = result.runs.assign(ramp_m_s=ramp_m_s, doppler=doppler, outage=outage, delay_s=right)
        wrong = runs["run"].isin(excluded.loc[excluded["subject"] != name, "run"])
        parts.append(runs.assign(epochs=duration_s + 1, wrong=wrong))
    return pd.concat(parts)


def ramps() -> None:
    """Four ramps on six satellites, with and without Doppler, also just before an outage."""
    for risk in (1e-7, 1e-2):
        runs = _ramp_runs(risk)
        reached = runs["largest_error_over_level"]
        show(
            f"Integrity risk {risk:g}",
            [
                {"runs": len(runs), "epochs": int(runs["epochs"].sum())}
                | {"misleading_epochs": runs["misleading_epochs"].sum()}
                | {"misleading_runs": (runs["misleading_epochs"] > 0).sum()}
                | {"median_of_largest_error_over_level": reached.median(), "largest": reached.max()}
                | {"wrong_exclusions": runs["wrong"].sum()}
            ],
        )
    delays = runs[~runs["outage"]].groupby(["doppler", "ramp_m_s"])["delay_s"]
    table = delays.agg(runs="size", excluded="count", median_delay_s="median").reset_index()
    show("Exclusion of the ramps that go on", table)


def coasting() -> None:
    """The time from the loss of GNSS until the level passes the limit."""
    selective = {"range_noise_m": 10, "range_rate_noise_m_s": 0.1, "mask_deg": 7.5}
    selective |= {"correlated_error_m": 30, "correlated_error_time_s": 210}
    rows = []
    for preset, degraded in itertools.product(("navigation", "ahrs", "tactical"), (True, False)):
        changes: dict[str, Any] = SLOW_IMU | {"imu.preset": preset, "outage_s": 3600}
        track = gnssins.run(
            "approach-coasting", runs=1, set=changes | {"gnss": selective} if degraded else changes
        ).track
        coast = track[track["time_s"] >= 720]
        row = {"imu": preset, "selective": degraded}
        row["level_at_loss_m"] = coast["horizontal_protection_m"].iloc[0]
        for limit_m in (556, 1850):
            over_s = coast.loc[coast["horizontal_protection_m"] > limit_m, "time_s"]
            row[f"to_{limit_m}_s"] = over_s.iloc[0] - 720 if len(over_s) else np.inf
        rows.append(row)
    show("Coasting time", rows)


if __name__ == "__main__":
    main(imu, day, crosstalk, inertial, ramps, coasting)
