"""Simulated recordings."""

import gnssins
from gnssins.study.export import export_study
from gnssins.study.scenario.public import study_of

# A car that stands, pulls away and turns a corner.
DRIVE = {
    "start.speed_m_s": 0,
    "start.height_m": 100,
    "leg": [
        {"duration_s": 10},
        {"duration_s": 10, "speed_change_m_s": 12},
        {"duration_s": 20, "turn_deg": 90},
        {"duration_s": 40},
    ],
    "imu.preset": "industrial",
    "imu.rate_hz": 50,
    "gnss.range_noise_m": 1,
    "gnss.correlated_error_m": 1,
    "gnss.lever_arm_m": [1, 0.5, -1.5],
    "phase": [],
}


def export(folder, changes, scenario="outage-ahrs", **options):
    """Write a run's recording, without the time that its report takes; return the scenario."""
    from gnssins.study.scenario.options import Options

    folder.mkdir(exist_ok=True)
    for name, content in export_study(
        study_of(gnssins.load(scenario, changes)), Options(**options)
    ).items():
        (folder / name).write_bytes(content)
    return folder / "replay.toml"


def without(scenario, *tables):
    """A copy of a scenario that lacks some of its tables."""
    parts = scenario.read_text().split("\n\n")
    kept = [part for part in parts if part.split("\n")[0].strip("[]") not in tables]
    copy = scenario.with_name(f"without-{'-'.join(tables)}.toml")
    copy.write_text("\n\n".join(kept))
    return copy


def of(table, solution="hybrid"):
    return table[table["solution"] == solution].reset_index(drop=True)
