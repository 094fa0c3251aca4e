"""Sensors that saturate, swing, or are worse than they are said to be."""

import copy
import io

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import gnssins
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.gnss.epoch import observations_of
from gnssins.ins.samples import DELTA_ANGLE, DELTA_VELOCITY, table_of
from tests.studies import Flown, fixed_sky, flight, state_of, subjects
from tests.study.replays import DRIVE, export, of

STEEP = [{"duration_s": 20}, {"duration_s": 15, "turn_deg": 70}, {"duration_s": 45}]


def solutions(flown, navigator=None):
    navigator = navigator or flown.navigator()
    return [navigator.step(frame) for frame in flown.frames()]


def events(found):
    return [(event.event, event.subject) for solution in found for event in solution.events]


@pytest.mark.parametrize(
    ("key", "limit", "unit", "first", "sensor"),
    [
        ("gyro_range_deg_s", 3, DEG, DELTA_ANGLE, "gyro"),
        ("accel_range_g", 1.1, STANDARD_GRAVITY, DELTA_VELOCITY, "accel"),
    ],
)
def test_a_stated_range_clips_and_is_allowed_for(key, limit, unit, first, sensor):
    scenario = flight(leg=STEEP, runs=8, imu={"preset": "tactical", "rate_hz": 20, key: limit})
    table = table_of(Flown(scenario).measurements.imu)
    assert np.abs(table[:, first : first + 3]).max() * 20 == pytest.approx(limit * unit)

    result = gnssins.run(scenario, jobs=1)
    assert set(subjects(result, "imu_clipped")) == {sensor}
    assert (result.errors["horizontal_rms_m"] < 2 * result.errors["horizontal_sigma_m"]).all()
    assert result.errors["nees"].max() < chi2.isf(1e-6, 72) / 72


def test_a_covariance_analysis_refuses_a_flight_that_clips():
    with pytest.raises(gnssins.InputError, match="gyro_range_deg_s"):
        gnssins.run(flight(leg=STEEP, method="covariance", imu__gyro_range_deg_s=3))


def test_a_log_s_flag_is_believed_without_a_range(tmp_path):
    scenario = export(tmp_path, DRIVE | {"solutions": ["hybrid"]})
    log = pd.read_csv(tmp_path / "imu.csv")
    log["full"] = (log["time_s"] - log["time_s"][0]).between(50, 51).astype(int)
    log.loc[log["full"] > 0, "delta_velocity_z_m_s"] *= 0.6
    log.to_csv(tmp_path / "imu.csv", index=False)
    told, untold = (gnssins.run(scenario, set=keys) for keys in ({"imu.accel.clipped": "full"}, {}))
    assert told.events["event"].tolist()[-1:] == ["imu_clipped"]
    assert of(told.overview)["vertical_within_3_sd_share"].item() == 1
    assert of(told.overview)["consistent_share"].item() == 1
    assert "filter_restarted" in untold.events["event"].tolist()
    with pytest.raises(gnssins.InputError, match="fool"):
        gnssins.run(scenario, set={"imu.accel.clipped": "fool"})


def test_flags_follow_their_samples_and_are_checked():
    triples = np.zeros((3, 3))
    samples = gnssins.ImuSamples([1, 2, 3], 1, triples, triples, gyro_clipped=[0, 1, 0])
    navigator = gnssins.Navigator(gnssins.ImuSettings(), start=gnssins.Pose(0, 45, 7, 200))
    samples.delta_angle_rad[:, 0] = 0.1
    found = [navigator.step(gnssins.Measurements(sample)) for sample in samples]
    assert [len(solution.events) for solution in found] == [0, 1, 0]
    with pytest.raises(gnssins.MeasurementError, match="gyro_clipped"):
        gnssins.ImuSamples([1, 2, 3], 1, triples, triples, gyro_clipped=[0, 1])


def test_the_antenna_s_swing_is_that_of_the_epoch_in_fast_rolls():
    imu = gnssins.ImuSettings(preset="tactical", rate_hz=50)
    gnss = gnssins.GnssSettings(lever_arm_m=(0, 0, -1.5), range_rate_noise_m_s=0.03)

    def pose(time_s):
        turns = time_s / 3
        roll_deg = 360 * (turns - np.sin(2 * np.pi * turns) / (2 * np.pi))
        return gnssins.Pose(time_s, 45, 7, 2000, roll_deg=(roll_deg + 180) % 360 - 180)

    squares, runs = [], 8
    for seed in range(runs):
        sensors = gnssins.SensorSuite(imu, gnss, seed=seed)
        navigator = gnssins.Navigator(imu, gnss, start=sensors.initial_estimate(pose(0)))
        for frame in range(50 * 30 + 1):
            solution = navigator.step(sensors.sense(pose(frame / 50)))
            if frame and not frame % 50:
                squares.append(solution.normalized_innovation)
    freedom = 2 * solution.satellites_used * len(squares)
    assert np.mean(squares) == pytest.approx(1, abs=4 * np.sqrt(2 / freedom))


@pytest.mark.parametrize("adapt", [True, False])
def test_a_shock_is_flagged_and_ends_in_a_restart_if_the_filter_may_adapt(adapt):
    flown = Flown(flight(90, imu__rate_hz=10, filter__adapt=adapt))
    table_of(flown.measurements.imu)[200:210, DELTA_VELOCITY] += 3
    found = solutions(flown)
    assert all(solution.consistent for solution in found[:200])
    assert not found[215].consistent
    assert (("filter_restarted", "all") in events(found)) == adapt
    assert found[-1].consistent == adapt


def test_a_navigator_saved_in_the_middle_of_a_recovery_goes_on_alike():
    flown = Flown(flight(60, imu__rate_hz=10, raim={}, protection={"alert_limit_m": 556}))
    table_of(flown.measurements.imu)[200:, DELTA_VELOCITY] += 0.1
    frames, navigator, file = list(flown.frames()), flown.navigator(), io.BytesIO()
    for frame in frames[:275]:
        navigator.step(frame)
    navigator.save(file)
    twins = navigator, gnssins.Navigator.load(file), copy.deepcopy(navigator)
    for twin in twins:
        for frame in frames[275:]:
            twin.step(frame)
    assert state_of(twins[0]) == state_of(twins[1]) == state_of(twins[2])


def test_a_restart_leaves_each_sub_filter_free_of_its_own_satellite():
    """The fix holds a bias that its own test misses, and the level must still cover it."""
    fault = {"satellite": "G02", "bias_m": 150}
    changes = {"fault": [fault], "protection": {"alert_limit_m": 1e5}, "baro": None}
    flown = Flown(flight(90, imu__rate_hz=10, **changes, **fixed_sky([1, 2, 3, 4, 5])))
    table_of(flown.measurements.imu)[200:210, DELTA_VELOCITY] += 3
    outputs = flown.outputs(navigator=(navigator := flown.navigator()))
    assert "filter_restarted" in [event.event for event in navigator.solution().events]
    errors_m = np.linalg.norm(outputs["position_ecef_m"] - flown.stretch.epoch_state[0].T, axis=1)
    status = outputs["status"]
    levels_m = np.hypot(status["horizontal_protection_m"], status["vertical_protection_m"])
    assert (errors_m < levels_m).all() and np.isfinite(levels_m[-1])


def test_a_gyro_bias_at_rest_that_dwarfs_the_assumed_one_is_believed():
    changes = DRIVE | {"alignment": {"method": "motion"}, "leg": [{"duration_s": 30}]}
    changes["leg"] += DRIVE["leg"][1:]
    flown = Flown(gnssins.load("outage-ahrs", changes | {"solutions": ["hybrid"]}))
    table_of(flown.measurements.imu)[:, DELTA_ANGLE + 2] += 0.8 * DEG / 50
    found = solutions(flown)
    assert events(found) == [("bias_above_assumed", "gyro"), ("aligned", "all")]
    assert found[-1].gyro_bias_deg_h[2] == pytest.approx(0.8 * 3600, rel=0.05)


def test_an_alignment_in_motion_skips_a_wild_fix():
    changes = DRIVE | {"alignment": {"method": "motion"}, "solutions": ["hybrid"]}
    flown = Flown(gnssins.load("outage-ahrs", changes))
    for epoch in flown.measurements.gnss[11:22:2]:
        observations_of(epoch)["range_m"][0] += 3e5
    outputs = flown.outputs()
    errors_m = np.linalg.norm(outputs["position_ecef_m"] - flown.stretch.epoch_state[0].T, axis=1)
    assert errors_m[outputs["status"]["aligning"] == 0].max() < 20


@pytest.mark.parametrize(("preset", "coast_s"), [("industrial", 900), ("tactical", 1800)])
def test_a_baro_does_not_shrink_the_level_sigma_of_a_long_coast(preset, coast_s):
    phases, runs = [{"from_s": 60, "satellites": 0}], 16
    scenario = flight(coast_s, phase=phases, imu={"preset": preset, "rate_hz": 2}, runs=runs)
    last = gnssins.run(scenario, jobs=1).errors.iloc[-1]
    assert last["horizontal_sigma_m"] > 10_000
    # With one degree of freedom a run, as the errors lie mostly along one line.
    limit = (chi2.ppf(0.999, runs) / runs) ** 0.5
    assert last["horizontal_rms_m"] < limit * last["horizontal_sigma_m"]


def test_a_baro_step_in_an_outage_is_doubted_and_moves_nothing_sideways():
    changes = {"imu": {"preset": "tactical", "rate_hz": 5}, "baro": {"noise_m": 1}, "runs": 4}
    changes |= {"phase": [{"from_s": 100, "satellites": 0}]}
    result = gnssins.run(flight(450, fault=[{"from_s": 150, "baro_bias_m": 100}], **changes))
    last = result.errors.iloc[-1]
    assert last["horizontal_rms_m"] < 2 * last["horizontal_sigma_m"]
    assert not result.track.set_index("time_s").loc[152:, "consistent"].any()


def test_zero_velocity_does_not_take_a_slow_turn_for_a_bias():
    legs = [{"duration_s": 60}, {"duration_s": 300, "turn_deg": 30}, {"duration_s": 30}]
    changes = {"start.speed_m_s": 0, "imu": {"preset": "industrial", "rate_hz": 5}, "runs": 4}
    last = gnssins.run(flight(leg=legs, filter__zero_velocity=True, **changes)).errors.iloc[-1]
    assert last["heading_rms_deg"] < 2 * last["heading_sigma_deg"] < 10


def test_gentle_turns_teach_no_false_heading():
    legs = [{"duration_s": 400}, {"duration_s": 200, "turn_deg": 90}]
    changes = {"start.speed_m_s": 5, "imu": {"preset": "industrial", "rate_hz": 2}, "runs": 12}
    changes |= {"gnss": {}, "baro": None, "alignment": {}}
    last = gnssins.run(flight(leg=legs, **changes)).errors.iloc[-1]
    assert last["heading_rms_deg"] < 1.7 * last["heading_sigma_deg"]


def test_down_weighting_does_not_lock_four_satellites_out():
    faults = [{"accel": "x", "from_s": 100, "to_s": 101, "bias_ug": 3e6}]
    changes = {"imu": {"preset": "tactical", "rate_hz": 5}, "gnss": {}, "runs": 3}
    changes |= {"phase": [{"from_s": 0, "satellites": 4}], "filter.downweight_outliers": True}
    assert gnssins.run(flight(360, fault=faults, **changes)).runs["final_horizontal_m"].max() < 40


def test_a_reset_with_a_poor_imu_believes_its_fixes():
    changes = {"imu": {"preset": "consumer", "rate_hz": 5}, "gnss": {}, "alignment": {}}
    result = gnssins.run(flight(300, solutions=["reset"], runs=8, **changes))
    assert result.runs["consistent_share"].mean() > 0.98
