"""Files of format 1, as the first release wrote them. They are never edited or written again."""

import shutil
from pathlib import Path

import numpy as np
import pymap3d
import pytest

import gnssins

FROZEN = Path(__file__).with_name("format-1")


def test_a_navigation_scenario_with_every_table_runs():
    result = gnssins.run(FROZEN / "navigation.toml")
    assert list(result.overview["solution"]) == ["hybrid", "reset", "inertial", "gnss"]
    assert "G05" in set(result.events["subject"])


def test_a_sweep_and_a_covariance_analysis_run():
    rms_m = gnssins.run(FROZEN / "sweep.toml").sweep.set_index("outage_s")["horizontal_rms_m"]
    assert rms_m[5] < rms_m[20]


def test_a_raim_scenario_runs():
    delays = gnssins.run(FROZEN / "raim.toml").delays
    assert set(delays["detector"]) == {"glt", "cusum", "whitened", "snapshot"}


def test_a_replay_scenario_runs(tmp_path):
    short = {"leg[3].duration_s": 150, "imu.rate_hz": 10}
    gnssins.run("outage-ahrs", runs=1, set=short, out=tmp_path, export=True)
    overview = gnssins.run(shutil.copy(FROZEN / "replay.toml", tmp_path / "frozen.toml")).overview
    assert (overview["horizontal_rms_m"] < 300).all()


def test_results_open():
    result = gnssins.read_results(FROZEN / "results")
    assert result.summary["scenario"]["imu"]["preset"] == "ahrs"
    assert len(result.errors) == len(result.track) == 6 and len(result.runs) == 4


@pytest.mark.parametrize("solution", ["hybrid", "reset", "gnss"])
def test_a_saved_navigator_and_its_sensors_go_on(solution):
    """They were saved parked at 20.25 s, with G05 excluded and an epoch on its way."""
    sensors = gnssins.SensorSuite.load(FROZEN / "sensors.npz")
    navigator = gnssins.Navigator.load(FROZEN / f"navigator-{solution}.npz")
    before = navigator.solution()
    for frame in range(82, 103):
        after = navigator.step(sensors.sense(gnssins.Pose(frame / 4, 55.75, 37.62, 200)))
    assert (before.raim_status, after.raim_status, after.events) == ("excluded", "excluded", ())
    error_m = after.position_ecef_m - pymap3d.geodetic2ecef(55.75, 37.62, 200)
    assert np.linalg.norm(error_m) < 4 * np.hypot(after.horizontal_sigma_m, after.down_sigma_m) < 60
