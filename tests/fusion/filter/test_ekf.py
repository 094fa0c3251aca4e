"""The filter's results: against filterpy, against its own predictions, and in hard places."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnssins
from gnssins.base.arrays import new_record
from gnssins.fusion.filter.kalman import NOBODY, ROW, update
from gnssins.fusion.filter.members import NOTE
from gnssins.fusion.filter.states import MAX_STATES, STATE
from tests.studies import Flown, apart_m, assert_consistent, flight, subjects

OUTAGE = [{"from_s": 30, "satellites": 0}, {"from_s": 45}]


@pytest.mark.parametrize("more", [{}, {"protection": {"alert_limit_m": 556}}])
def test_both_engines_agree_to_a_millimetre(more):
    compiled, reference = (
        Flown(flight(phase=OUTAGE, filter__engine=engine, **more)).outputs()
        for engine in ("compiled", "filterpy")
    )
    assert np.abs(compiled["position_ecef_m"] - reference["position_ecef_m"]).max() < 1e-3
    for field in ("horizontal_protection_m", "innovation_square"):
        np.testing.assert_allclose(compiled["status"][field], reference["status"][field], 1e-4)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 20), st.integers(1, 30))
def test_an_update_is_the_information_form_and_stays_positive(seed, count, measurements):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-7, 4, count)  # from gyro biases to clock offsets
    root = rng.normal(size=(count, count + 2))
    prior, jacobian = root @ root.T, rng.normal(size=(measurements, count))
    rows, state = np.zeros(measurements, ROW), new_record(STATE)
    rows["jacobian"][:, :count], state["count"], rows["used"] = jacobian / units, count, 1
    rows["residual"], rows["variance"] = rng.normal(size=measurements), 10 ** rng.uniform(-4, 1)
    errors, covariance = np.zeros((1, count)), (prior * np.outer(units, units))[np.newaxis]

    members = np.array([NOBODY]), np.zeros(1, NOTE), np.zeros((0, 0, 0))
    update(rows, state, errors, covariance, *members, np.zeros((18, MAX_STATES)))

    weighted = jacobian.T / rows["variance"]
    expected = np.linalg.inv(np.linalg.inv(prior) + weighted @ jacobian)
    scaled = covariance[0] / np.outer(units, units)
    np.testing.assert_allclose(scaled, expected, atol=1e-7)
    np.testing.assert_allclose(errors[0] / units, expected @ weighted @ rows["residual"], atol=1e-5)
    assert (covariance[0] == covariance[0].T).all() and np.linalg.eigvalsh(scaled).min() > 0


CASES = {
    "one satellite, an outage, and back": {
        "phase": [{"from_s": 40, "satellites": 1}, {"from_s": 70, "satellites": 0}, {"from_s": 90}],
        "solutions": ["hybrid", "reset", "inertial", "gnss"],
    },
    "three systems and lever arms": {
        "gnss.constellations": ["gps", "glonass", "galileo"],
        "gnss.error_scale": {"glonass": 2},
        "gnss.lever_arm_m": [4.0, 1.0, -2.0],
        "imu.offset_m": [3.0, 0.0, 1.0],
        "solutions": ["hybrid", "reset"],
    },
    "every IMU term": {
        "imu": {
            **{"preset": "tactical", "gyro_walk_deg_h_rt_h": 2, "accel_walk_ug_rt_h": 300},
            **{"gyro_misalignment_mrad": 0.5, "accel_misalignment_mrad": 0.5},
            "gravity_disturbance_ug": 100,
        },
    },
    "epochs between samples, over the pole": {
        **{"imu.rate_hz": 47, "gnss.rate_hz": 3, "baro.rate_hz": 0.7},
        **{"start.latitude_deg": 89.98, "start.heading_deg": 0},
    },
}


@pytest.mark.parametrize("case", CASES)
def test_errors_match_the_predicted_covariance(case):
    assert_consistent(gnssins.run(flight(120, runs=40, **CASES[case])))


def test_gyrocompassing_leaves_the_closed_form_errors_and_knows_them():
    legs = [{"duration_s": 61}, {"duration_s": 40, "speed_change_m_s": 60}]
    alignment = {"method": "rest", "duration_s": 60, "position_m": 5}
    scenario = flight(
        leg=legs, alignment=alignment, imu={"preset": "navigation"}, start__speed_m_s=0, runs=60
    )
    result = gnssins.run(scenario, set={"solutions": ["hybrid", "inertial"]})

    first = result.track[result.track["solution"] == "inertial"].iloc[0]
    drift_deg_h = np.hypot(0.01, 0.002 * np.sqrt(3600 / 60))
    expected_deg = np.degrees(drift_deg_h / (15.041 * np.cos(np.radians(55.75))))
    assert first["time_s"] == 60 and len(subjects(result, "aligned")) == 120
    assert first["heading_sigma_deg"] == pytest.approx(expected_deg, rel=0.01)
    assert_consistent(result)


def test_gyros_that_cannot_find_north_are_refused():
    with pytest.raises(gnssins.InputError, match="cannot find north"):
        gnssins.Navigator(
            gnssins.ImuSettings(preset="consumer"),
            start=gnssins.Pose(0, 45, 0, 0),
            alignment=gnssins.AlignmentSettings(method="rest"),
        )


def test_the_reset_solution_sits_on_the_fix_and_learns_nothing():
    flown = Flown(flight())
    reset, receiver = flown.outputs("reset"), flown.outputs("gnss")
    for field in ("position_ecef_m", "velocity_ecef_m_s"):
        np.testing.assert_allclose(reset[field], receiver[field], atol=1e-3, rtol=0)
    np.testing.assert_allclose(
        reset["covariance"][:, :3, :3], receiver["covariance"][:, :3, :3], 1e-4, 1e-2
    )
    assert not reset["bias"].any()


def test_satellites_are_taken_back_after_drifting_for_kilometres():
    phases = [{"from_s": 30, "satellites": 0}, {"from_s": 570}]
    result = gnssins.run(flight(600, imu={"preset": "industrial"}, phase=phases, imu__rate_hz=20))
    rms_m = result.errors.set_index("time_s")["horizontal_rms_m"]
    assert rms_m[569] > 2000 and rms_m[570] < 2 * rms_m[0]


@pytest.mark.parametrize("jump_s", [1e-3, -2e-3, 3.3e-5])
def test_a_clock_jump_blames_no_satellite_and_leaves_the_position(jump_s):
    monitors = {"raim": {}, "imu_monitor": {}, "protection": {"alert_limit_m": 556}}
    steady, jumped = (
        Flown(flight(fault=faults, **monitors))
        for faults in ([], [{"from_s": 30, "clock_jump_s": jump_s}])
    )
    expected, solution = (flown.navigator().step(flown.measurements) for flown in (steady, jumped))
    assert [(event.time_s, event.event) for event in solution.events] == [(30, "clock_jump")]
    # A jump of an unknown size costs what the clock had known of the height.
    whole = abs(jump_s) >= 1e-3
    assert apart_m(solution, expected) < (1e-3 if whole else expected.down_sigma_m)


def test_a_start_inside_a_turn_allows_for_the_imu_swinging_round():
    imu = gnssins.ImuSettings(offset_m=(8.0, -3.0, 1.0))
    poses = [gnssins.Pose(k / 50, 45, 0, 0, heading_deg=k / 5) for k in range(500)]
    sensors, navigator = gnssins.SensorSuite(imu), gnssins.Navigator(imu, start=poses[0])
    start = navigator.solution()
    solutions = [navigator.step(sensors.sense(pose)) for pose in poses]
    assert apart_m(solutions[-1], start) < 0.05  # 15 m without the swing
