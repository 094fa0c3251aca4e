"""Air data, the magnetometer and a baro as logs have it, in studies and frame by frame."""

import io
import math
from dataclasses import astuple

import numpy as np
import pytest
from scipy.stats import chi2

import gnssins
from gnssins.study.navigation.case import flight_of
from gnssins.study.scenario.public import study_of
from tests.sim.flights import poses
from tests.studies import Flown, assert_consistent, state_of, subjects
from tests.study.replays import of
from validation.aiding import ALONE, CASES, faulty_run

SHORT = {
    "leg": [{"duration_s": 10}, {"duration_s": 60, "turn_deg": 270}, {"duration_s": 60}],
    "phase": [{"from_s": 90, "satellites": 0}],
    "imu.rate_hz": 10,
}
PARKED = {
    "start.speed_m_s": 0,
    "start.heading_deg": 230,
    "leg": [{"duration_s": 40}],
    "phase": [],
    "wind": None,
    "air_data": None,
    "imu.rate_hz": 10,
}


def scenario(*changes):
    return gnssins.load("outage-air-data", SHORT | {k: v for c in changes for k, v in c.items()})


def test_the_bundled_scenario_is_the_shared_one(data_dir):
    shared = gnssins.load(data_dir.parent / "scenarios" / "outage-air-data.toml")
    assert study_of(shared).settings == study_of(gnssins.load("outage-air-data")).settings


@pytest.mark.parametrize("aiding", ALONE)
def test_each_is_consistent_and_as_the_analysis_predicts(aiding):
    runs = 30
    sampled = gnssins.run(scenario(ALONE[aiding]), runs=runs, jobs=1)
    predicted = gnssins.run(scenario(ALONE[aiding], {"method": "covariance"}))
    assert_consistent(sampled)
    assert sampled.events.empty
    low, high = np.sqrt(np.array(chi2.interval(0.999, runs)) / runs)
    for name in ("horizontal_rms_m", "velocity_rms_m_s", "tilt_rms_deg", "heading_rms_deg"):
        assert low < sampled.errors[name].iloc[-1] / predicted.errors[name].iloc[-1] < high


def test_the_budget_and_a_mistuning_cover_the_new_sensors():
    keys = {"method": "covariance", "solutions": ["loose"]}
    tuned = gnssins.run(scenario(keys))
    sources = " ".join(tuned.budget["source"])
    assert all(word in sources for word in ("air", "wind", "magnetometer"))
    assert tuned.errors["horizontal_rms_m"].iloc[-1] == pytest.approx(
        tuned.errors["horizontal_sigma_m"].iloc[-1], rel=0.02
    )
    for table, key in (("air_data", "wind_change_m_s"), ("magnetometer", "bias_nt")):
        last = gnssins.run(scenario(keys, {f"filter.{table}.{key}": 0})).errors.iloc[-1]
        assert last["horizontal_rms_m"] > 1.1 * last["horizontal_sigma_m"]


def test_legs_stay_over_the_ground_and_the_nose_follows_the_air():
    exact = {"air_data": {"noise_m_s": 0, "scale_ppm": 0, "sideslip_noise_deg": 0}}
    windy = Flown(scenario(exact, {"wind.correlated_m_s": 0}))
    calm = Flown(scenario({"wind": None}))
    np.testing.assert_allclose(windy.stretch.epoch_state[0], calm.stretch.epoch_state[0], atol=1e-3)
    start = flight_of(study_of(windy.scenario).case).start_pose
    assert start.heading_deg % 360 == pytest.approx(360 - math.degrees(math.atan2(9, 55 + 4)))
    first = windy.measurements.air_data[0]
    assert (first.airspeed_m_s, first.sideslip_deg) == pytest.approx((math.hypot(9, 59), 0))


def test_frames_give_the_samples_of_blocks_and_a_saved_navigator_goes_on():
    flown = Flown(scenario({"solutions": ["loose"]}))
    sensors, navigator = flown.scenario.sensors(), flown.navigator()
    flight = flight_of(study_of(flown.scenario).case)
    frames = [sensors.sense(pose) for pose in poses(flight.trajectory, np.arange(401) / 10)]
    for name in ("air_data", "magnetometer"):
        framed = [astuple(one) for frame in frames for one in getattr(frame, name)]
        block = list(map(astuple, getattr(flown.measurements, name)))[: len(framed)]
        assert len(framed) == 81
        np.testing.assert_allclose(framed, block, rtol=1e-5, atol=1e-3)
    for frame in frames[:250]:
        navigator.step(frame)
    navigator.save(saved := io.BytesIO())
    loaded = gnssins.Navigator.load(saved)
    for frame in frames[250:]:
        solution = navigator.step(frame)
        loaded.step(frame)
    assert state_of(loaded) == state_of(navigator)
    assert (solution.wind_north_m_s, solution.wind_east_m_s) == pytest.approx((-4, 9), abs=3)


def test_air_data_is_passed_over_on_the_ground():
    windy = {"wind": {"north_m_s": 15}, "air_data": {}, "magnetometer": None}
    flown = Flown(scenario(PARKED, windy, {"solutions": ["loose"]}))
    aided = flown.outputs()
    assert min(one.airspeed_m_s for one in flown.measurements.air_data) > 5
    flown.measurements.air_data = [gnssins.AirDataSample(t, 30.0) for t in range(40)]
    np.testing.assert_array_equal(flown.outputs()["covariance"], aided["covariance"])


@pytest.mark.parametrize(("sensor", "outage_s"), CASES)
def test_a_spoilt_sensor_raises_an_event_and_does_no_harm(sensor, outage_s):
    runs = [faulty_run(sensor, outage_s, seed) for seed in range(3)]
    assert all(run["raised"] for run in runs)
    assert sum(run["faulty_m2"] for run in runs) < 2**2 * sum(run["without_m2"] for run in runs)


def test_a_passing_magnet_is_set_aside_and_the_compass_then_restored():
    fault = {"from_s": 40, "to_s": 60, "magnet_nt": [0, 20000, 0]}
    result = gnssins.run(scenario({"fault": [fault], "solutions": ["hybrid"]}), runs=1)
    assert result.events["time_s"].iloc[0] == 40
    assert subjects(result, "source_set_aside") == subjects(result, "source_restored")
    assert result.errors["heading_rms_deg"][30:].max() < 1


@pytest.mark.parametrize("method", ["rest", "motion"])
def test_a_parked_unit_aligns_to_the_sigma_that_the_compass_s_bias_implies(method):
    runs, keys = 30, {"alignment": {"method": method}, "solutions": ["loose"]}
    keys["alignment"] |= {"duration_s": 10} if method == "rest" else {}
    result = gnssins.run(scenario(PARKED, keys), runs=runs, jobs=1)
    sigma_deg = result.track["heading_sigma_deg"].iloc[-1]
    assert sigma_deg == pytest.approx(math.degrees(1000 / 21700), rel=0.3)
    low, high = np.sqrt(np.array(chi2.interval(0.999, runs)) / runs)
    assert low < result.errors["heading_rms_deg"].iloc[-1] / sigma_deg < high


def test_a_baro_s_datum_and_scale_are_learnt():
    baro = {"baro": {"noise_m": 1, "bias_m": 200, "scale_ppm": 30000}, "solutions": ["loose"]}
    result = gnssins.run(scenario(baro, {"leg[2].climb_m": 300}), runs=30, jobs=1)
    assert_consistent(result)
    assert result.errors["vertical_rms_m"].iloc[-1] < 8


def test_the_baro_damps_a_reset_and_by_a_key_the_free_ins(cases_dir):
    path, both = cases_dir / "navigation" / "reset-ignores-baro.toml", ["reset", "inertial"]

    def vertical_m(**changes):
        overview = gnssins.run(path, set={"solutions": both} | changes).overview
        return [of(overview, name)["vertical_rms_m"].item() for name in both]

    reset_m, free_m = vertical_m()
    assert 20 < reset_m < 40 and free_m > 200
    assert 20 < vertical_m(**{"filter.baro_damping": True})[1] < 45


def test_a_blocked_pitot_is_not_taken_back_while_its_reading_stands():
    legs = [*SHORT["leg"][:2], {"duration_s": 20, "speed_change_m_s": -15}, {"duration_s": 90}]
    keys = {"leg": legs, "phase": [], "fault": [{"from_s": 70, "pitot_blocked": True}]}
    result = gnssins.run(scenario(keys, {"solutions": ["loose"]}), runs=4, jobs=1)
    assert result.events["event"].tolist() == ["source_set_aside"] * 4


def test_air_data_in_an_unknown_wind_tells_nothing_of_the_heading():
    keys = {"leg": [{"duration_s": 20}], "phase": [], "magnetometer": None, "solutions": ["loose"]}
    sigmas_deg = gnssins.run(scenario(keys), runs=1).track["heading_sigma_deg"]
    assert sigmas_deg.iloc[-1] > 0.97 * sigmas_deg[0]
