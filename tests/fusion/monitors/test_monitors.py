"""Small seeded versions of the studies in validation/monitors.py."""

import numpy as np
import pytest
from scipy.stats import chi2, poisson

import gnssins
from gnssins.fusion.monitors.imu import ImuMonitor
from gnssins.fusion.monitors.supervisor import Monitors
from gnssins.fusion.navigator import core_of
from gnssins.sim.suite import sense_stretch
from gnssins.study.navigation.case import flight_of
from gnssins.study.scenario.public import study_of
from tests.studies import PAPER_SKY, Flown, fixed_sky, flight, subjects

SIX = fixed_sky(range(1, 7))
SETTLED = {"imu": {"preset": "navigation", "rate_hz": 10}, "alignment": {"position_m": 100}}
PROTECTED = {"protection": {"alert_limit_m": 1850}, "imu.rate_hz": 10} | SIX


def stage(result, name):
    return result.faults[result.faults["stage"] == name].iloc[0]


@pytest.mark.parametrize("policy", ["coast", "drop_suspects"])
def test_raim_excludes_and_restores_for_hybrid_and_reset(policy):
    fault = {"satellite": "G05", "from_s": 60, "to_s": 150, "bias_m": 600}
    cusum = {"decorrelation": 0.7, "shift_m": 92, "threshold_m": 38}
    raim = {"detector": "cusum", "cusum": cusum, "while_isolating": policy}
    scenario = flight(400, fault=[fault], raim=raim, imu_monitor={}, runs=5, **SIX)
    result = gnssins.run(scenario, set={"solutions": ["hybrid", "reset"]})
    assert subjects(result, "satellite_excluded") == ["G05"] * 10
    assert set(subjects(result, "satellite_restored")) == {"G05"}
    assert not subjects(result, "imu_fault_detected")
    assert {"passed", "excluded"} <= set(result.track["raim_status"])


def test_the_imu_monitors_input_is_white_with_unit_variance_in_turns(monkeypatch):
    inputs, add_epoch = [], ImuMonitor.add_epoch

    def noting(monitor, *arguments):
        if ended := add_epoch(monitor, *arguments):
            inputs.append(monitor.inputs)
        return ended

    monkeypatch.setattr(ImuMonitor, "add_epoch", noting)
    legs = [{"duration_s": 60, "turn_deg": turn} for turn in (0, 90, -180, 0, 120)] * 2
    gnssins.run(flight(leg=legs, imu_monitor={"detector": "cusum"}, imu__rate_hz=20), jobs=1)
    values = np.array(inputs)
    low, high = np.array(chi2.interval(0.999, len(values))) / len(values)
    assert ((low < (values**2).mean(axis=0)) & ((values**2).mean(axis=0) < high)).all()
    for lag in (1, 2, 5):
        assert np.abs((values[lag:] * values[:-lag]).mean(axis=0)).max() < 3.6 / len(values) ** 0.5


@pytest.mark.parametrize("detector", ["cusum", "matched"])
def test_the_imu_monitors_threshold_gives_its_false_alarm_time(monkeypatch, detector):
    # An alarm only restarts the sums here, so that the filter stays the one that was assumed.
    def restart_only(monitors, time_s, *_):
        monitors.restart()
        return [gnssins.Event(time_s, "imu_fault_detected")]

    monkeypatch.setattr(Monitors, "_blame_onboard", restart_only)
    monitor = {"false_alarm_time_h": 0.05, "step_s": 2, "detector": detector}
    result = gnssins.run(flight(1800, imu_monitor=monitor, runs=10, **SETTLED), jobs=1)
    low, high = poisson.interval(0.999, 10 * 0.5 / 0.05)
    # A union bound errs on the safe side.
    assert (low if detector == "cusum" else 1) <= len(result.events) <= high


@pytest.mark.parametrize(
    ("fault", "name", "limit_s"),
    [
        ({"gyro": "x", "bias_deg_h": 0.15}, "gyro x", 360),
        ({"accel": "y", "bias_ug": 3000}, "accel y", 40),
    ],
)
def test_a_soft_imu_fault_is_found_and_named_and_no_satellite_is_blamed(fault, name, limit_s):
    faults = [fault | {"from_s": 1800}]
    scenario = flight(2400, fault=faults, raim={}, imu_monitor={}, runs=5, **SETTLED)
    result = gnssins.run(scenario)
    assert stage(result, "detected")["share"] == 1
    assert stage(result, "detected")["median_delay_s"] <= limit_s
    assert sum(name in subject for subject in subjects(result, "imu_fault_detected")) >= 3
    assert set(result.events["event"]) == {"imu_fault_detected"}
    last = result.track.iloc[-1]
    assert last["imu_status"] == "fault" and last["satellites_used"] >= 5
    # The widened filter has learnt the fault, and is as good as before it.
    errors = result.errors.set_index("time_s")
    assert errors["horizontal_rms_m"][2400] < 3 * errors["horizontal_sigma_m"][2400]


@pytest.mark.parametrize("satellites", [6, 4, 2])
def test_the_inertial_detector_finds_100_m_with_few_satellites(satellites):
    faults = [{"satellite": "G02", "from_s": 120, "bias_m": 100}]
    sky = fixed_sky(range(1, satellites + 1))
    result = gnssins.run(flight(150, fault=faults, raim={"detector": "inertial"}, runs=10, **sky))
    assert (
        stage(result, "detected")["share"] == 1 and stage(result, "detected")["median_delay_s"] < 10
    )
    assert set(subjects(result, "satellite_excluded")) == {"G02"}


@pytest.mark.parametrize("doppler", [True, False])
@pytest.mark.parametrize("detector", [{"raim": {"detector": "inertial"}}, PROTECTED])
def test_a_gross_imu_fault_is_not_taken_for_a_satellites(doppler, detector):
    faults = [{"accel": "x", "from_s": 200, "bias_ug": 30000}]
    phases = [{"from_s": 150, "doppler": doppler}]
    result = gnssins.run(flight(420, fault=faults, phase=phases, runs=5, **(SIX | detector)))
    assert not subjects(result, "satellite_excluded")
    assert result.events.loc[result.events["event"] == "imu_fault_detected", "run"].nunique() == 5


@pytest.mark.parametrize(("ramp_m_s", "doppler"), [(0.1, True), (2.0, True), (1.0, False)])
def test_a_ramp_is_excluded_and_never_misleads(ramp_m_s, doppler):
    faults = [{"satellite": "G01", "from_s": 200, "ramp_m_s": ramp_m_s, "doppler": doppler}]
    phases = [{"from_s": 600, "satellites": 0}]
    result = gnssins.run(flight(750, fault=faults, phase=phases, runs=5, **PROTECTED))
    assert subjects(result, "satellite_excluded") == ["G01"] * 5
    assert not result.runs["misleading_epochs"].any() and result.runs["availability"].min() > 0.7
    assert result.runs["largest_error_over_level"].max() > 0.1  # the bound is not uselessly wide


def test_after_an_exclusion_the_filter_is_one_that_never_had_the_satellite():
    faults = [{"satellite": "G03", "from_s": 100, "ramp_m_s": 2.0, "doppler": False}]
    others = [{"from_s": 0, "satellites": ["G01", "G02", "G04", "G05", "G06"]}]
    faulty = Flown(flight(400, fault=faults, **PROTECTED)).outputs()
    never = Flown(flight(400, phase=others, **PROTECTED)).outputs()
    apart_m = np.linalg.norm(faulty["position_ecef_m"] - never["position_ecef_m"], axis=1)
    excluded = faulty["status"]["satellites_used"].argmin()  # the epoch after the exclusion
    # What is left comes from the two filters linearizing about different points.
    assert apart_m[excluded - 2] > 10 and apart_m[excluded - 1 :].max() < 1


def test_a_satellite_that_has_set_keeps_its_sub_filter_while_it_matters():
    phases = [{"from_s": 60, "satellites": ["G01", "G02", "G03", "G04", "G05"]}]
    scenario = flight(8000, phase=phases, gnss__rate_hz=0.25, **PROTECTED)
    navigator, sensors, members = scenario.navigator(), scenario.sensors(), []
    for stretch in flight_of(study_of(scenario).case).stretches():
        navigator.step(sense_stretch(sensors, stretch))
        members.append(len(core_of(navigator).estimator.filter.omitted))
    assert members[0] == 7 and members[-1] == 6


def test_the_level_grows_through_an_outage_until_the_alert():
    phases = [{"from_s": 200, "satellites": 0}]
    scenario = flight(
        600, phase=phases, runs=3, **(PROTECTED | {"protection": {"alert_limit_m": 556}})
    )
    result = gnssins.run(scenario, set={"solutions": ["hybrid", "gnss", "reset"]})
    track = result.track[result.track["solution"] == "hybrid"].set_index("time_s")
    assert track.loc[200:, "horizontal_protection_m"].is_monotonic_increasing
    assert (track["alert"] == (track["horizontal_protection_m"] > 556)).all()
    runs = result.runs[result.runs["run"] == 0].set_index("solution")
    assert runs["coast_time_s"].tolist() == [track.loc[200:, "alert"].idxmax() - 200, 0, 0]
    assert runs.loc["hybrid", "coast_time_s"] > 30 and runs.loc["reset", "availability"] == 0


def test_two_hours_of_a_changing_sky_and_outages_raise_no_alarm():
    phases = [
        {"from_s": t, "satellites": n}
        for t, n in ((2000, 0), (2300, None), (5000, 3), (5400, None))
    ]
    monitors = {"raim": {}, "imu_monitor": {}, "protection": {"alert_limit_m": 1850}}
    result = gnssins.run(flight(7200, phase=phases, imu__rate_hz=10, runs=1, **monitors))
    assert result.events.empty and result.sky["satellite"].nunique() > 9
    assert set(result.track["raim_status"]) == {"passed", "unavailable"}


TODAY = {"gnss.range_noise_m": 1, "gnss.correlated_error_m": 0}


@pytest.mark.parametrize("jump_s", [1.5e-8, 3e-8, 7e-7])
def test_a_small_step_of_the_clock_blames_no_satellite(jump_s):
    faults = [{"from_s": 60, "clock_jump_s": jump_s}]
    result = gnssins.run(flight(150, fault=faults, runs=5, **(PROTECTED | TODAY)))
    assert (
        set(result.events["event"]) == {"clock_jump"} and not result.runs["misleading_epochs"].any()
    )


def test_under_a_bank_the_front_end_excludes_no_healthy_satellite():
    faults = [{"satellite": "G03", "bias_m": 600}]
    raim = {"detector": "snapshot"}
    result = gnssins.run(flight(150, fault=faults, raim=raim, runs=30, **PROTECTED))
    assert set(subjects(result, "satellite_excluded")) == {"G03"}
    assert not result.runs["misleading_epochs"].any()


def test_a_gross_range_error_on_return_from_an_outage_spoils_no_sub_filter():
    phases = [{"from_s": 100, "satellites": 0}, {"from_s": 330}]
    faults = [{"satellite": "G02", "from_s": 200, "bias_m": 3e5}]
    changes = PROTECTED | {"imu.preset": "industrial"}
    result = gnssins.run(flight(390, phase=phases, fault=faults, runs=5, **changes))
    assert subjects(result, "satellite_excluded") == ["G02"] * 5
    assert not result.runs["misleading_epochs"].any()


@pytest.mark.parametrize(("preset", "outage_s"), [("industrial", 1140), ("consumer", 340)])
def test_the_return_from_a_long_outage_raises_no_alarm(preset, outage_s):
    phases = [{"from_s": 60, "satellites": 0}, {"from_s": 60 + outage_s}]
    changes = PROTECTED | {"imu.preset": preset, "imu_monitor": {}}
    assert gnssins.run(flight(outage_s + 240, phase=phases, runs=8, **changes)).events.empty


def test_sigmas_and_levels_are_those_of_the_poses_point():
    arms = {"imu.offset_m": [20.0, 0, 0], "imu.preset": "industrial", "gnss.range_noise_m": 0.5}
    changes = PROTECTED | TODAY | arms | {"imu.rate_hz": 50, "solutions": ["hybrid", "gnss"]}
    result = gnssins.run(flight(45, **changes))
    assert result.consistency["consistent"].all() and not result.runs["misleading_epochs"].any()


def test_a_constellation_fault_is_bounded_by_the_other_constellation():
    names = ["G01", "G02", "G03", "G04", "E01", "E02", "E03", "E04"]
    sky = [place | {"name": name} for place, name in zip(PAPER_SKY, names, strict=True)]
    # These ramps mimic a drift to the north, so that no single satellite stands out.
    faults = [
        {"satellite": place["name"], "from_s": 60, "doppler": False}
        | {
            "ramp_m_s": 2
            * np.cos(np.radians([place["azimuth_deg"], place["elevation_deg"]])).prod()
        }
        for place in sky[:4]
    ]
    levels_m = []
    for prior in (0, 1e-4):
        changes = {"gnss.sky": sky, "protection.constellation_fault_probability": prior}
        result = gnssins.run(flight(240, fault=faults, runs=3, **(PROTECTED | changes)))
        levels_m.append(result.errors["horizontal_protection_m"][50])
    assert not result.runs["misleading_epochs"].any() and levels_m[0] < levels_m[1] < np.inf


def test_one_satellite_is_never_said_to_have_passed():
    result = gnssins.run(flight(9, raim={"detector": "inertial"}, runs=1, **fixed_sky([1])))
    assert set(result.track["raim_status"]) == {"unavailable"}


def test_perfect_sensors_raise_no_alarm():
    perfect = {"gnss": {"range_noise_m": 0, "range_rate_noise_m_s": 0}, "imu": {}, "alignment": {}}
    result = gnssins.run(flight(120, raim={}, imu_monitor={}, runs=1, **perfect))
    assert result.events.empty and result.runs["max_horizontal_m"][0] < 0.02
