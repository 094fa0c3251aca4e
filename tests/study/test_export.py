import numpy as np
import pandas as pd
import pymap3d
import pytest

import gnssins
from gnssins.geo.time import gps_seconds
from gnssins.study.scenario.public import study_of
from tests.io.rinex import rtklib
from tests.study.replays import DRIVE, export, of, without

EXACT = {
    **{f"gnss.{key}": 0 for key in ("range_noise_m", "range_rate_noise_m_s", "correlated_error_m")},
    "imu.preset": "ideal",
    "phase": [],
    "leg": [{"duration_s": 10}, {"duration_s": 30, "turn_deg": 60, "climb_m": 200}],
}


def test_rtklib_solves_a_noise_free_run_to_a_decimetre(tmp_path):
    export(tmp_path, EXACT)
    truth = gnssins.run("outage-ahrs", runs=1, set=EXACT).truth
    start_gps_s = gps_seconds(study_of(gnssins.load("outage-ahrs")).settings.start.time)
    solved = rtklib.solve(tmp_path / "gnss.obs", tmp_path / "gnss.nav", start_gps_s, "G")
    true_m = pymap3d.geodetic2ecef(truth["latitude_deg"], truth["longitude_deg"], truth["height_m"])
    assert np.linalg.norm(solved[:, 1:4] - np.transpose(true_m), axis=1).max() < 0.1


def test_the_bundled_outage_replays_like_its_run(tmp_path):
    simulated = gnssins.run("outage-ahrs", runs=1, export=True, out=tmp_path)
    replayed = gnssins.run(tmp_path / "replay.toml")
    assert replayed.summary["warnings"] == []
    for solution in ("hybrid", "reset"):
        ran, again = of(simulated.track, solution), of(replayed.errors, solution)
        # A replay weighs satellites by elevation, and starts from a fix.
        columns = ["north_error_m", "east_error_m"]
        apart_m = np.linalg.norm(ran[columns] - again[columns], axis=1)
        assert (apart_m < ran["horizontal_sigma_m"]).all()


def test_the_chosen_run_is_exported_with_the_antenna_as_its_reference(tmp_path):
    changes = DRIVE | {"solutions": ["gnss"], "imu.offset_m": [2, 0, 0], "runs": 3}
    scenario = export(tmp_path, changes, only_run=2)
    ran = gnssins.run("outage-ahrs", set=changes, only_run=2).track
    again = gnssins.run(scenario)
    assert abs(ran["north_m_s"] - again.track["north_m_s"]).mean() < 0.05  # the noise is 0.1
    # The simulated run is scored at the pose point, 3 m behind the antenna.
    assert again.overview["horizontal_rms_m"].item() < 2


def test_a_flight_aligns_in_its_first_turn(tmp_path):
    legs = [{"duration_s": 30}, {"duration_s": 20, "turn_deg": 30}, {"duration_s": 20}]
    scenario = export(tmp_path, {"leg": legs, "phase": [], "imu.preset": "industrial"})
    result = gnssins.run(without(scenario, "start", "alignment"))
    track = of(result.track)
    assert 30 < result.summary["scored_from_s"] - track["time_s"][0] < 36
    assert abs(track["heading_deg"].iloc[-1] - 60.3) < 3 * track["heading_sigma_deg"].iloc[-1] < 6


def test_good_gyros_find_north_at_rest_unasked(tmp_path):
    parked = {"leg": [{"duration_s": 130}], "imu.preset": "navigation", "imu.rate_hz": 10}
    result = gnssins.run(without(export(tmp_path, DRIVE | parked), "start", "alignment"))
    assert result.summary["alignment"] == "rest"
    assert abs(of(result.track)["heading_deg"].iloc[-1] - 30) < 0.5


def test_level_flight_is_not_taken_for_rest(tmp_path):
    slow = {"start.speed_m_s": 2, "leg": [{"duration_s": 130}], "imu.preset": "navigation"}
    scenario = without(export(tmp_path, DRIVE | slow | {"imu.rate_hz": 10}), "start", "alignment")
    assert "motion alignment" in study_of(gnssins.load(scenario)).check()
    with pytest.raises(gnssins.InputError, match="the vehicle moves"):
        gnssins.run(scenario, set={"alignment.method": "rest"})


def test_a_clock_jump_that_moves_the_time_tags_too_leaves_no_trace(tmp_path):
    jump = {"fault": [{"clock_jump_s": -0.001, "from_s": 50}]}
    steady = gnssins.run(export(tmp_path / "a", DRIVE))
    jumped = gnssins.run(export(tmp_path / "b", DRIVE | jump))
    assert of(jumped.events)["event"].tolist() == ["clock_jump"]
    pd.testing.assert_frame_equal(jumped.errors, steady.errors, atol=0.02, rtol=0)


def test_monitors_and_the_title_are_carried_over(tmp_path):
    fault = {"fault": [{"satellite": "G02", "from_s": 40, "bias_m": 80}]}
    in_view = gnssins.run("outage-ahrs", runs=1, set=DRIVE).sky["satellite"][0]
    fault["fault"][0]["satellite"] = in_view
    more = {"raim": {}, "imu_monitor": {}, "protection": {"flight_phase": "terminal"}}
    scenario = export(tmp_path, DRIVE | fault | more | {"title": 'A "\\ \u00e9\x7f\n'})
    result = gnssins.run(scenario, out=tmp_path / "out")
    assert result.summary["title"] == 'Replay of: A "\\ \u00e9\x7f\n'
    assert of(result.events).query("event == 'satellite_excluded'")["subject"].item() == in_view
    assert (result.overview["misleading_epochs"] == 0).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "covariance"}, "no run to export"),
        ({"sweep": {"seed": [1, 2]}}, "only one case"),
        ({"phase": [{"from_s": 0, "satellites": 3}]}, "four satellites"),
        ({"imu.rate_hz": 2000, "leg[3].duration_s": 5000}, "an export holds"),
        ({"gnss": {"sky": [{"name": "G01", "azimuth_deg": 0, "elevation_deg": 50}]}}, "gnss.sky"),
    ],
)
def test_what_cannot_be_exported_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(gnssins.InputError, match=message):
        gnssins.run("outage-ahrs", runs=1, set=changes, export=True, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


SHORT = {"leg": [{"duration_s": 20}], "phase": [], "imu.rate_hz": 20}


def test_an_export_of_the_receiver_alone_holds_the_imu_s_errors_too(tmp_path):
    scenario = export(tmp_path, DRIVE | {"solutions": ["gnss"]})
    result = gnssins.run(scenario, set={"solutions": ["hybrid"]})
    assert result.overview["horizontal_rms_m"].item() < 3


@pytest.mark.parametrize(
    "changes",
    [
        {"alignment": {"method": "motion"}},  # in straight flight
        {
            "baro": {},
            "phase": [{"from_s": 0, "baro": False}],
            "solutions": ["inertial"],
            "filter.baro_damping": True,
        },
    ],
)
def test_an_export_runs(tmp_path, changes):
    assert gnssins.run(export(tmp_path, SHORT | changes)).summary["alignment"] == "given"


def test_an_export_starts_with_the_attitude_of_its_first_fix(tmp_path):
    legs = [{"duration_s": 20, "turn_deg": 40}, {"duration_s": 20}]
    late = {"leg": legs, "phase": [{"from_s": 0, "satellites": 0}, {"from_s": 25}]}
    assert gnssins.run(export(tmp_path, SHORT | late)).overview["heading_rms_deg"].max() < 5
