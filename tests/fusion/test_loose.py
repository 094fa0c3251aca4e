"""The loose solution: on least-squares fixes in studies, and on given ones through the step API."""

import io
import math
from dataclasses import replace

import numpy as np
import pymap3d
import pytest
from scipy.stats import chi2

import gnssins
from gnssins.geo.pose import ecef_to_pose
from tests.studies import Flown, apart_m, assert_consistent, flight, state_of, subjects
from tests.study.replays import of

IMU = gnssins.ImuSettings(preset="industrial", rate_hz=10)
ERRORS = gnssins.FixSettings(noise_m=1, correlated_error_m=3, correlated_error_time_s=20)


@pytest.fixture(scope="module")
def flown():
    return Flown(flight(90, imu=IMU.model_dump(exclude_unset=True), baro=None))


def true_poses(flown):
    columns = ecef_to_pose(flown.stretch.epoch_time_s, flown.stretch.epoch_state)
    return [gnssins.Pose(*row) for row in np.transpose(columns).tolist()]


def fixes(flown, seed=0, velocities=3):
    """With the errors of ``ERRORS``, drawn here."""
    random, shape, kept = np.random.default_rng(seed), np.array([1, 1, 2]), math.exp(-1 / 20)
    slow_m, made = random.normal(0, 3 * shape), []
    for pose in true_poses(flown):
        slow_m = kept * slow_m + random.normal(0, 3 * shape * math.sqrt(1 - kept**2))
        place = pose.latitude_deg, pose.longitude_deg, pose.height_m
        place = pymap3d.ned2geodetic(*slow_m + random.normal(0, shape), *place)
        velocity = random.normal([pose.north_m_s, pose.east_m_s, pose.down_m_s], 0.2 * shape)
        made.append(gnssins.Fix(pose.time_s, *map(float, place), *velocity[:velocities]))
    return made


def new_navigator(flown, **keys):
    alignment = gnssins.AlignmentSettings(position_m=100, velocity_m_s=1)
    usual = {"start": flown.start, "solution": "loose", "fixes": ERRORS, "alignment": alignment}
    return gnssins.Navigator(IMU, **usual | keys)


def follow(flown, given, delay_s=0.0, **keys):
    navigator, given, events = new_navigator(flown, **keys), list(given), []
    for sample in flown.measurements.imu:
        navigator.add_imu(sample)
        while given and given[0].time_s <= sample.time_s[0] - delay_s + 1e-9:
            navigator.add_fix(given.pop(0))
        events += [event.event for event in navigator.solution().events]
    for fix in given:
        navigator.add_fix(fix)
    return navigator, events


def errors_in_sigmas(flown, solution):
    true = true_poses(flown)[-1]
    places = [(at.latitude_deg, at.longitude_deg, at.height_m) for at in (solution, true)]
    sigmas_m = solution.north_sigma_m, solution.east_sigma_m, solution.down_sigma_m
    return np.divide(pymap3d.geodetic2ned(*places[0], *places[1]), sigmas_m)


@pytest.mark.parametrize("velocities", [0, 2, 3])
def test_given_fixes_with_slow_errors_leave_it_consistent(flown, velocities):
    seeds, squares = 12, 0.0
    for seed in range(seeds):
        navigator = new_navigator(flown)
        given = gnssins.Measurements(flown.measurements.imu, fixes=fixes(flown, seed, velocities))
        squares += (errors_in_sigmas(flown, navigator.step(given)) ** 2).sum()
    low, high = chi2.interval(0.999, 3 * seeds)
    assert low < squares < high


def test_late_fixes_give_the_same_and_a_saved_navigator_too(flown):
    prompt, late = (follow(flown, fixes(flown), delay_s=delay_s)[0] for delay_s in (0, 0.4))
    assert apart_m(prompt.solution(), late.solution()) < 1e-6
    late.save(saved := io.BytesIO())
    assert state_of(gnssins.Navigator.load(saved)) == state_of(late)


def test_it_aligns_in_motion_on_fixes(flown):
    alignment = gnssins.AlignmentSettings(method="motion")
    navigator, events = follow(flown, fixes(flown), start=None, alignment=alignment)
    solution = navigator.solution()
    assert events == ["aligned"]
    off_deg = solution.heading_deg - true_poses(flown)[-1].heading_deg
    assert abs(off_deg) < 4 * solution.heading_sigma_deg < 8


def moved(given, from_s, to_s):
    north_deg = 100 / 111e3
    return [
        replace(fix, latitude_deg=fix.latitude_deg + north_deg * (from_s <= fix.time_s < to_s))
        for fix in given
    ]


def test_a_fix_that_jumps_is_left_out_and_one_that_stays_is_believed(flown):
    clean = fixes(flown)
    without = follow(flown, [fix for fix in clean if fix.time_s != 88])[0].solution()
    navigator, events = follow(flown, moved(clean, 88, 89))
    assert events == ["source_set_aside", "source_restored"]
    assert apart_m(navigator.solution(), without) < 0.01

    navigator, events = follow(flown, moved(clean, 60, 99))
    assert "filter_restarted" in events
    assert apart_m(navigator.solution(), without) == pytest.approx(100, abs=10)


def test_the_guard_refuses_fixes_that_jump_for_good(flown):
    navigator, events = follow(
        flown, moved(fixes(flown), 80, 99), spoofing=gnssins.SpoofingSettings()
    )
    assert "spoofing_detected" in events
    assert np.abs(errors_in_sigmas(flown, navigator.solution())).max() < 4


@pytest.mark.parametrize("solution", ["reset", "gnss"])
def test_the_other_solutions_take_fixes_too(flown, solution):
    navigator, _ = follow(flown, given := fixes(flown), solution=solution)
    assert navigator.solution().latitude_deg == pytest.approx(given[-1].latitude_deg, abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"latitude_deg": 95.0}, "latitude"),
        ({"height_m": math.nan}, "height"),
        ({"north_m_s": None}, "north"),
        ({"horizontal_sigma_m": -1.0}, "sigma"),
        ({"time_s": -5.0}, "too late"),
    ],
)
def test_a_bad_fix_is_refused_and_changes_nothing(flown, changes, message):
    navigator = new_navigator(flown)
    before = state_of(navigator)
    with pytest.raises(gnssins.MeasurementError, match=message):
        navigator.add_fix(replace(fixes(flown)[0], **changes))
    assert state_of(navigator) == before


def test_the_hybrid_takes_no_fix(flown):
    with pytest.raises(gnssins.MeasurementError, match="loose"):
        flown.navigator("hybrid").add_fix(fixes(flown)[0])


def test_three_satellites_aid_the_hybrid_and_not_the_loose_solution():
    phases = [{"from_s": 60, "satellites": 3}]
    result = gnssins.run(flight(180, solutions=["hybrid", "loose"], phase=phases), jobs=1)
    assert_consistent(result)
    hybrid, loose = (of(result.errors, name)["horizontal_rms_m"] for name in ("hybrid", "loose"))
    assert loose[59] == pytest.approx(hybrid[59], rel=0.25)
    assert loose.iloc[-1] > 1.3 * hybrid.iloc[-1]


def test_the_imu_monitor_finds_a_gyro_fault_on_fixes():
    fault = {"gyro": "y", "from_s": 100, "bias_deg_h": 100}
    gnss = {"range_noise_m": 1, "range_rate_noise_m_s": 0.05}
    keys = {"solutions": ["loose"], "imu_monitor": {}, "fault": [fault], "imu.rate_hz": 10}
    result = gnssins.run(flight(240, gnss=gnss, **keys), runs=1)
    assert result.events.query("event == 'imu_fault_detected'")["time_s"].min() > 100
    assert not subjects(result, "filter_restarted")
