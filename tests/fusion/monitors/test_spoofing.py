"""False signals, and the sub-filters that coast against them."""

import numpy as np
import pytest

import gnssins
from tests.studies import Flown, flight, state_of, subjects
from validation.replay import replay

TODAY = {"range_noise_m": 1, "range_rate_noise_m_s": 0.05, "correlated_error_m": 2}
GUARDED = {"imu": {"preset": "navigation", "rate_hz": 5}, "gnss": TODAY, "baro": None, "runs": 3}
GUARDED |= {"spoofing": {"window_s": 120}, "protection": {"alert_limit_m": 1e7}}


def times(result, event):
    return result.events.loc[result.events["event"] == event, "time_s"].to_numpy()


def test_the_bundled_scenario_is_caught_coasts_and_takes_true_signals_back(tmp_path):
    result = gnssins.run("spoofing", runs=2, out=tmp_path)
    assert ((times(result, "spoofing_detected") - 900) // 60 == [0, 0]).all()
    assert ((times(result, "spoofing_ended") - 1550) // 30 == [0, 0]).all()
    errors = result.errors.set_index(["solution", "time_s"])["horizontal_rms_m"]
    assert errors["reset", 1499] == pytest.approx(0.01 / 2 * 599**2, rel=0.02)
    assert errors["hybrid", 1499] < 600 and errors["hybrid", 1800] < 6
    assert not result.runs["misleading_epochs"].any()
    assert (
        "false" in (tmp_path / "report.html").read_text() and "false_latitude_deg" in result.truth
    )


def test_an_instructor_can_spoof_and_the_solution_shows_the_refusal():
    scenario, shown = flight(**GUARDED), {}
    sensors = scenario.sensors(seed=3)
    navigator = scenario.navigator(start=gnssins.Pose(0, 45, 7, 200))
    for second in range(260):
        shown[second] = navigator.step(sensors.sense(gnssins.Pose(second, 45, 7, 200)))
        if second == 100:
            sensors.inject_fault(gnssins.Fault(spoof_m=(300, 400, 0)))
        if second == 160:
            sensors.clear_faults()
    assert [shown[k].spoofing_status for k in (100, 102, 160, 259)] == [
        *("passed", "refusing", "refusing", "passed")
    ]
    assert shown[150].refused_distance_m == pytest.approx(500, abs=30)
    assert shown[150].mode == "coasting" and not shown[150].consistent
    assert shown[259].refused_distance_m == 0 and shown[259].mode == "aided"


def test_after_a_detection_the_filter_is_one_that_lost_the_signals_before_the_onset():
    faults = [{"from_s": 200, "spoof_m_s2": [0.02, 0, 0]}]
    spoofed = Flown(flight(300, fault=faults, **GUARDED)).outputs()[-1]
    lost_s = spoofed["status"]["last_aiding_s"]
    jammed = Flown(flight(300, phase=[{"from_s": lost_s, "satellites": 0}], **GUARDED)).outputs()[
        -1
    ]
    assert 60 <= lost_s <= 200
    assert np.linalg.norm(spoofed["position_ecef_m"] - jammed["position_ecef_m"]) < 0.1


def test_without_the_table_the_filter_follows_the_spoofer():
    faults = [{"from_s": 60, "spoof_m": [500, 0, 0]}]
    result = gnssins.run(flight(120, fault=faults, **(GUARDED | {"spoofing": None})))
    assert result.runs["final_horizontal_m"].min() > 490 and subjects(result, "filter_restarted")


def test_an_imu_that_is_known_to_have_clipped_is_not_believed_against_the_signals():
    imu = {"preset": "navigation", "rate_hz": 5, "accel_range_g": 1.6}
    faults = [{"accel": "z", "from_s": 60, "to_s": 63, "bias_ug": -2e6}]
    result = gnssins.run(flight(150, fault=faults, **(GUARDED | {"imu": imu})))
    assert subjects(result, "imu_clipped") and not subjects(result, "spoofing_detected")
    assert result.runs["final_horizontal_m"].max() < 8


def test_a_faulty_satellite_is_no_spoofer():
    faults = [{"satellite": "G02", "from_s": 60, "ramp_m_s": 0.5}]
    sky = Flown(flight(9, **GUARDED)).measurements.gnss[0].satellites
    result = gnssins.run(flight(240, fault=[faults[0] | {"satellite": sky[0]}], **GUARDED))
    assert subjects(result, "satellite_excluded") == [sky[0]] * 3
    assert not subjects(result, "spoofing_detected")


@pytest.mark.parametrize("saved_s", [35, 50, 75])
def test_the_guard_is_saved_and_rewound_at_every_stage(tmp_path, saved_s):
    faults = [{"from_s": 40, "to_s": 60, "spoof_m": [200, 0, 0]}]
    spoofing = {"window_s": 30, "restore_s": 10}
    flown = Flown(flight(90, fault=faults, **(GUARDED | {"spoofing": spoofing})))
    prompt, late, events = flown.navigator(), flown.navigator(), []
    prompt.step(flown.measurements)
    for frame in flown.frames(0.6):
        solution = late.step(frame)
        events += [event.event for event in solution.events if "spoof" in event.event]
        if abs(solution.time_s - saved_s) < 0.01:
            late.save(tmp_path / "late.npz")
            late = gnssins.Navigator.load(tmp_path / "late.npz")
    assert events == ["spoofing_detected", "spoofing_ended"]
    assert state_of(late) == state_of(prompt)


def test_the_receiver_alone_finds_the_false_place_and_velocity():
    perfect = {"range_noise_m": 0, "range_rate_noise_m_s": 0}
    terms = {"spoof_m": [100, 0, -20], "spoof_m_s": [0, 2, 0], "spoof_m_s2": [0.2, 0, 0]}
    changes = {"gnss": perfect, "baro": None, "solutions": ["gnss"], "runs": 1}
    true, false = (
        gnssins.run(flight(30, fault=faults, **changes)).track.iloc[-1]
        for faults in ([], [{"from_s": 10} | terms])
    )
    columns = ["north_error_m", "east_error_m", "down_error_m", "north_m_s", "east_m_s"]
    np.testing.assert_allclose(
        (false[columns] - true[columns]).tolist(), [140, 40, -20, 4, 2], atol=0.02
    )


def test_spoofing_is_laid_over_a_replay(tmp_path):
    gnssins.run(flight(120, **(GUARDED | {"runs": 1})), out=tmp_path, export=True)
    faults = [{"from_s": 60, "spoof_m": [0, 300, 0]}]
    changes = {"fault": faults, "solutions": ["hybrid", "gnss"]}
    result = gnssins.run(tmp_path / "replay.toml", set=changes)
    last = result.errors.groupby("solution")["horizontal_rms_m"].last()
    assert times(result, "spoofing_detected").size == 1
    assert last["gnss"] == pytest.approx(300, abs=10) and last["hybrid"] < 60


@pytest.mark.parametrize("satellites", [None, 4])
@pytest.mark.parametrize("size", [{"bias_m": 100}, {"ramp_m_s": 2}])
def test_a_satellite_that_is_excluded_leaves_no_suspicion(size, satellites):
    changes = GUARDED | {"phase": [{"from_s": 0, "satellites": satellites}], "runs": 6}
    name = Flown(flight(9, **changes)).measurements.gnss[0].satellites[1]
    result = gnssins.run(flight(150, fault=[{"satellite": name, "from_s": 100} | size], **changes))
    assert subjects(result, "satellite_excluded") == [name] * 6
    assert not subjects(result, "spoofing_detected")


def test_a_faulty_satellite_does_not_keep_true_signals_refused():
    name = Flown(flight(9, **GUARDED)).measurements.gnss[0].satellites[1]
    faults = [{"from_s": 150, "to_s": 170, "spoof_m": [500, 0, 0]}]
    faults += [{"satellite": name, "from_s": 160, "bias_m": 100}]
    result = gnssins.run(flight(270, fault=faults, **GUARDED))
    assert (times(result, "spoofing_ended") // 10 == [22] * 3).all()
    assert subjects(result, "satellite_excluded") == [name] * 3


def test_a_baro_that_drifts_by_four_times_its_noise_is_no_spoofer():
    faults = [{"from_s": 100, "baro_ramp_m_s": 0.1}]
    result = gnssins.run(flight(300, fault=faults, **(GUARDED | {"baro": {}})))
    assert not subjects(result, "spoofing_detected")


def test_the_return_from_a_long_coast_is_no_spoofer():
    changes = {"imu": {"preset": "industrial", "rate_hz": 2}, "baro": {}, "runs": 4}
    phases = [{"from_s": 100, "satellites": 0}, {"from_s": 1000}]
    result = gnssins.run(flight(1020, phase=phases, **(GUARDED | changes)))
    assert result.events.empty and not result.runs["misleading_epochs"].any()


def test_a_street_is_no_spoofer(data_dir):
    result = replay("tokyo", data_dir, {"spoofing": {}, "solutions": ["hybrid"]})
    assert not subjects(result, "spoofing_detected")
