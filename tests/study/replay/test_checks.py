"""What a replay finds wrong with its recording before it starts, and what it does about it."""

import re

import numpy as np
import pandas as pd
import pymap3d
import pytest

import gnssins
from gnssins.gnss.epoch import epoch_over, observations_of
from gnssins.study.replay.inputs import read_inputs
from gnssins.study.replay.start import Starter
from gnssins.study.scenario.public import study_of
from tests.study.replays import DRIVE, export, of, without

MILLISECOND_M = 299792.458


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    return export(tmp_path_factory.mktemp("drive"), DRIVE)


@pytest.fixture(scope="module")
def biased(given):
    """The changes that read the drive's log with 1000 deg/h more on the x gyro."""
    log = pd.read_csv(given.with_name("imu.csv"))
    log["delta_angle_x_rad"] += np.radians(1000 / 3600) / 50
    log.to_csv(given.with_name("biased.csv"), index=False)
    return {"imu.file": "biased.csv", "solutions": ["hybrid"]}


def warnings_of(scenario, changes=None):
    study = study_of(gnssins.load(scenario, changes or {}))
    study.check()
    return study.warnings


def test_a_worse_imu_is_used_as_measured_and_the_advice_gives_the_same_run(given, biased):
    drive = without(given, "start", "alignment")
    result = gnssins.run(drive, set=biased)
    (warning,) = result.summary["warnings"]
    value = float(re.search(r"gyro_bias_deg_h = (\d+) \(at the first rest; assumed 50", warning)[1])
    assert value == pytest.approx(1000, abs=4 * 55)  # the unit's own bias and noise
    assert result.overview["within_3_sd_share"].item() > 0.95
    advised = gnssins.run(drive, set=biased | {"imu.gyro_bias_deg_h": value})
    assert not advised.summary["warnings"]
    pd.testing.assert_frame_equal(advised.track, result.track, check_exact=True)


def test_without_adapt_it_only_warns(given, biased):
    changes = biased | {"solutions": ["inertial"]}
    free, held = (gnssins.run(given, set=changes | {"filter.adapt": on}) for on in (True, False))
    assert re.search("adapt = false.*gyro_bias_deg_h = ", " ".join(held.summary["warnings"]))
    assert free.track["horizontal_sigma_m"].iloc[-1] > 3 * held.track["horizontal_sigma_m"].iloc[-1]


def test_rest_is_found_without_doppler(tmp_path):
    scenario = export(tmp_path, DRIVE | {"leg": [{"duration_s": 40}]})
    changes = {"phase": [{"from_s": 0, "doppler": False}], "imu.accel_bias_ug": 10}
    changes["fault"] = [{"accel": "z", "bias_ug": 50000}]
    assert "accel_bias_ug = " in warnings_of(scenario, changes)[0]


def test_a_fault_after_the_first_rest_is_left_to_the_monitor(given, biased):
    fault = {"fault": [{"gyro": "y", "bias_deg_h": 3000, "from_s": 50}], "imu_monitor": {}}
    assert not warnings_of(given, fault)
    delays_s = [
        gnssins.run(given, set=fault | changes).faults["delay_s"].min()
        for changes in ({"solutions": ["hybrid"]}, biased)
    ]
    print(f"\ndelays with the gyro as assumed, and with a measured bias: {delays_s}")
    assert delays_s[1] <= 1.5 * delays_s[0]


def test_a_refused_rest_alignment_names_the_measured_bias(given, biased):
    changes = biased | {"alignment.method": "rest", "imu.preset": "navigation"}
    with pytest.raises(gnssins.InputError, match=r"cannot find north.*gyro_bias_deg_h = "):
        warnings_of(without(given, "start", "alignment"), changes)


def test_reversed_dopplers_are_named_and_do_no_harm(cases_dir):
    result = gnssins.run(cases_dir / "replay/doppler-sign/replay.toml")
    assert "Doppler's sign" in result.summary["warnings"][0]
    assert of(result.overview)["horizontal_max_m"].item() < 5
    assert of(result.overview)["within_3_sd_share"].item() > 0.95


def test_a_sample_missing_at_the_start_is_no_lag(cases_dir):
    scenario = cases_dir / "replay/false-lag-warning/replay.toml"
    assert not warnings_of(scenario)
    assert "about +18 s" in warnings_of(scenario, {"imu.time.offset_s": -18})[0]


def test_an_aircraft_that_never_stops_turning_has_no_lag(tmp_path):
    legs = [(18.7, -49.4), (15.2, 63.1), (8.0, -13.5), (19.3, -79.2)]
    changes = {"start.speed_m_s": 79, "leg": [{"duration_s": s, "turn_deg": d} for s, d in legs]}
    scenario = export(tmp_path, DRIVE | changes)
    assert not warnings_of(scenario)
    assert "about +9 s" in warnings_of(scenario, {"imu.time.offset_s": -9})[0]


def test_a_turn_that_resembles_the_pulling_away_is_no_lag(tmp_path):
    legs = [{"duration_s": 15}, {"duration_s": 12, "speed_change_m_s": 15}, {"duration_s": 16}]
    legs += [{"duration_s": 12, "turn_deg": 60}, {"duration_s": 24}]
    assert not warnings_of(export(tmp_path, DRIVE | {"leg": legs}))


def test_a_wild_first_range_does_not_last(cases_dir):
    result = gnssins.run(cases_dir / "replay/wild-first-range/replay.toml")
    assert of(result.errors)["horizontal_rms_m"].iloc[-1] < 3


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """Northwards at 50 m/s, with the truth at its first epoch."""
    changes = {"start.speed_m_s": 50, "start.heading_deg": 0, "leg": [{"duration_s": 8}]}
    scenario = export(tmp_path_factory.mktemp("flight"), DRIVE | changes)
    first = pd.read_csv(scenario.with_name("reference.csv")).iloc[0]
    return scenario, first[["latitude_deg", "longitude_deg", "height_m"]].to_numpy(float)


def start_of(flight, counts, doppler, spoil):
    """The start's errors and sigmas, with so many satellites at the first epoch and after it."""
    scenario, truth = flight
    dropped = {} if doppler else {"doppler": False}
    phases = [{"from_s": k, "satellites": count} | dropped for k, count in enumerate(counts)]
    settings = study_of(gnssins.load(scenario, {"phase": phases})).settings
    inputs = read_inputs(settings, scenario.parent)[0][False]
    observations = observations_of(inputs.epochs[0]).copy()
    spoil(observations)
    inputs.epochs[0] = epoch_over(inputs.epochs[0].time_s, observations)
    starter = Starter(settings, inputs)
    pose = starter.player("inertial").core.view(None)
    assert pose.time_s == inputs.time_s[0]
    error_m = pymap3d.geodetic2ned(pose.latitude_deg, pose.longitude_deg, pose.height_m, *truth)
    error_m_s = [pose.north_m_s - 50, pose.east_m_s, pose.down_m_s]
    sigmas = starter.alignment.position_m, starter.alignment.velocity_m_s
    return np.linalg.norm([error_m, error_m_s], axis=1), np.array(sigmas)


@pytest.mark.parametrize("counts", [(8, 8), (6, 6), (5, 5), (4, 4), (4, 8)])
@pytest.mark.parametrize(
    ("field", "size", "doppler"),
    [
        ("range_m", 0, True),
        ("range_m", MILLISECOND_M, True),
        ("range_m", MILLISECOND_M, False),
        ("range_m", 500, True),
        ("rate_m_s", 200, True),
    ],
)
def test_one_wild_measurement_does_not_decide_the_start(flight, counts, field, size, doppler):
    for row in range(counts[0]):

        def spoil(observations, row=row):
            observations[field][row] += size

        errors, sigmas = start_of(flight, counts, doppler, spoil)
        assert (errors < 5 * sigmas).all()  # three axes pass this once in 60,000
        assert (sigmas < [60, 30]).all()


def test_a_lone_fix_that_nothing_tests_is_not_believed(flight):
    _, sigmas = start_of(flight, (4, 0), True, lambda observations: None)
    assert sigmas[0] >= 1e5
