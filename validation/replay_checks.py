"""How often a replay's checks speak up about a faultless export, and how often they find a lag.

`python validation/replay_checks.py [RUNS]` gives the figures of docs/replay.md.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import gnssins
from gnssins.ins.settings import PRESETS
from gnssins.study.export import export_study
from gnssins.study.scenario.options import Options
from gnssins.study.scenario.public import study_of

_LAG_S = 18


def random_flight(seed: int) -> dict[str, Any]:
    """From rest or in flight, with any preset; some turn on the spot, or never stop weaving."""
    random = np.random.default_rng(seed)
    parked, legs = random.random() < 0.7, []
    if parked:
        spin_deg = random.choice([0, 0, 0, 10 ** random.uniform(0, 2.5)])
        legs.append({"duration_s": random.uniform(6, 45), "turn_deg": spin_deg})
        legs.append({"duration_s": 12, "speed_change_m_s": random.uniform(3, 30)})
    for _ in range(4):
        duration_s = random.uniform(5, 20)
        turn_deg = random.choice([0, 1, 1]) * random.uniform(-5, 5) * duration_s
        legs.append({"duration_s": duration_s, "turn_deg": turn_deg})
    return {
        "seed": seed,
        "start.latitude_deg": random.uniform(-80, 80),
        "start.heading_deg": random.uniform(0, 360),
        "start.speed_m_s": 0 if parked else random.uniform(5, 100),
        "leg": [{key: float(value) for key, value in leg.items()} for leg in legs],
        "phase": [] if random.random() < 0.8 else [{"from_s": 0, "doppler": False}],
        "imu.preset": list(PRESETS)[seed % len(PRESETS)],
        "imu.rate_hz": float(random.choice([2, 10, 50, 100])),
        "gnss.range_noise_m": random.uniform(0.5, 10),
        "gnss.correlated_error_m": float(random.choice([0, 2, 30])),
    }


def complaints(scenario: Path, changes: dict[str, Any]) -> list[str]:
    study = study_of(gnssins.load(scenario, changes))
    try:
        study.check()
    except gnssins.InputError as error:
        study.warnings.append(str(error))
    # The log's reader has checks of its own, which are not the subject here.
    return [warning for warning in study.warnings if "imu.csv" not in warning]


def main(runs: int) -> None:
    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "replay.toml")
        for seed in range(runs):
            study = study_of(gnssins.load("outage-ahrs", random_flight(seed)))
            for name, content in export_study(study, Options(jobs=1)).items():
                Path(folder, name).write_bytes(content)
            for warning in complaints(scenario, {}):
                counts["false warnings"] += 1
                print(f"seed {seed}: {warning}")
            if seed % 5 == 0:
                said = " ".join(complaints(scenario, {"imu.time.offset_s": -_LAG_S}))
                counts["lags laid on"] += 1
                counts["named to within 1 s"] += any(
                    f"{_LAG_S + k:+d} s" in said for k in (-1, 0, 1)
                )
    print(f"{runs} exports: {counts.pop('false warnings', 0)} false warnings; {dict(counts)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1200)
