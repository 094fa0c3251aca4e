"""Studies of the smoother and of the Allan fit: ``python validation/smoothing.py [PART]...``."""

from typing import Any

import numpy as np
import pandas as pd
from flights import each
from parts import main, show

import gnssins
from gnssins.ins.samples import DELTA_ANGLE, table_of
from gnssins.ins.settings import accel_errors, gyro_errors
from gnssins.study.allan.fitting import fit_noise

_PAPER = [
    {"from_s": 0, "satellites": 4, "baro": False},
    {"from_s": 120, "satellites": 3, "doppler": False},
    {"from_s": 360, "satellites": 0, "baro": False},
]
_TODAY = [{"from_s": 360, "satellites": 0}]


def outages() -> None:
    """The bundled outages of six minutes, after which all satellites return for four."""
    rows = []
    for name, phases, deltas in (
        ("outage-ahrs", _PAPER, False),
        ("outage-navigation", _PAPER, False),
        ("outage-today", _TODAY, False),
        ("outage-today", _TODAY, True),
    ):
        keys = {"solutions": ["hybrid", "smoothed"], "phase": [*phases, {"from_s": 720}]}
        keys |= {"leg[3].duration_s": 740, "imu.rate_hz": 10, "gnss.delta_ranges": deltas}
        result = gnssins.run(name, runs=200, set=keys)
        for solution, own in result.consistency.groupby("solution"):
            errors = result.errors.query("solution == @solution and 360 <= time_s <= 720")
            rows.append({"scenario": name, "delta_ranges": deltas, "solution": solution})
            rows[-1] |= {"peak_m": errors["horizontal_rms_m"].max()}
            rows[-1] |= {"least_nees": own["nees"].min(), "most_nees": own["nees"].max()}
            rows[-1] |= {"consistent": own["consistent"].all()}
    show("200 runs", rows)


def covered(preset: str, duration_s: int, seed: int) -> dict[str, Any]:
    """Whether each interval holds the simulated value, for an IMU that is read once a second."""
    imu = gnssins.ImuSettings(preset=preset)  # type: ignore[arg-type]
    sensors = gnssins.SensorSuite(imu, seed=seed)
    frames = (sensors.sense(gnssins.Pose(float(t), 47, 8, 500)) for t in range(duration_s + 1))
    rates = np.concatenate([table_of(frame.imu) for frame in frames])[:, DELTA_ANGLE:]
    row = {}
    for name, true, own in zip(
        ("gyro", "accel"), (gyro_errors(imu), accel_errors(imu)), np.hsplit(rates, 2), strict=True
    ):
        values = true.noise_density, true.instability, true.instability_time_s
        for term, value, fitted in zip(
            ("noise", "instability", "time"), values, fit_noise(own, 1.0), strict=False
        ):
            row[f"{name}_{term}"] = fitted.low <= value <= fitted.high
    return row


def allan() -> None:
    rows = []
    for preset, duration_s in (("consumer", 7200), ("industrial", 1800)):
        runs = pd.DataFrame(each(lambda s, a=(preset, duration_s): covered(*a, s), range(200)))
        rows.append({"preset": preset, "duration_s": duration_s} | runs.mean().to_dict())
    show("The share of 200 seeds whose 95 % interval holds the simulated value", rows)


if __name__ == "__main__":
    main(outages, allan)
