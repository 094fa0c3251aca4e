"""The filter on public recordings, against RTKLIB's single-point solutions of them."""

import numpy as np
import pytest

import gnssins
from validation.replay import CONSTRAINED, against_rtklib, replay


def outages(every_s):
    return {"outages": {"length_s": [10, 30], "every_s": every_s}}


def assert_hybrid_beats_reset(result):
    medians = result.outage_medians.set_index(["solution", "length_s"])
    assert (medians["placements"] >= 8).all()
    for figure in ("median_horizontal_m", "median_mean_removed_m"):
        assert (medians.loc["hybrid", figure] < medians.loc["reset", figure]).tolist() == [True] * 2


@pytest.fixture(scope="module")
def tokyo(data_dir):
    return replay("tokyo", data_dir, outages(10))


@pytest.mark.parametrize(("systems", "rtklib_m"), [(["gps"], 1.09), (["gps", "glonass"], 0.92)])
def test_a_station_s_day_is_within_a_tenth_of_rtklib_without_an_alarm(data_dir, systems, rtklib_m):
    result = replay("esbjerg", data_dir, {"gnss.constellations": systems})
    assert result.overview["scored_epochs"].item() == 2880
    assert result.overview["horizontal_rms_m"].item() < 1.1 * rtklib_m
    assert result.events.empty


def test_a_step_on_a_real_satellite_is_excluded_at_once(data_dir):
    fault = {"satellite": "G05", "from_s": 3600, "to_s": 5400, "bias_m": 50}
    result = replay("esbjerg", data_dir, {"fault": [fault], "filter.downweight_outliers": False})
    assert result.events["subject"].tolist() == ["all", "G05", "G05"]
    assert result.faults.set_index("stage")["delay_s"]["excluded"] == 0
    assert result.overview["horizontal_max_m"].item() < 6


def test_the_drive_is_solved_at_every_epoch_and_better_than_by_rtklib(tokyo, data_dir):
    hybrid = tokyo.overview.set_index("solution").loc["hybrid"]
    assert hybrid["availability"] == 1
    assert 364635 < tokyo.summary["scored_from_s"] < 364645  # the car moves off at the first
    assert hybrid["horizontal_rms_m"] < 3
    assert hybrid["within_3_sd_share"] > 0.95
    figures = against_rtklib(tokyo, data_dir)
    assert figures.loc["rtklib", "rms_m"] == pytest.approx(4.86, rel=0.05)
    assert figures.loc["hybrid", "rms_m"] < 3
    assert figures.loc["hybrid", "p95_m"] < 12.35
    assert not any("imu.time:" in warning for warning in tokyo.summary["warnings"])
    assert not any(table.isna().any(axis=None) for table in tokyo.tables.values())


def test_the_drive_s_biases_are_those_of_a_fit_to_the_reference(tokyo):
    last = tokyo.track.query("solution == 'hybrid'").iloc[-1]
    biases_m_s2 = [last[f"accel_{axis}_bias_ug"] * 9.80665e-6 for axis in "xyz"]
    assert np.allclose(biases_m_s2, [0.53, -0.22, 0.20], atol=0.03)


def test_the_hybrid_coasts_better_on_the_drive_and_better_still_as_a_car(tokyo, data_dir):
    assert_hybrid_beats_reset(tokyo)
    car = replay("tokyo", data_dir, outages(10) | CONSTRAINED | {"solutions": ["hybrid"]})
    free_m, car_m = (
        result.outage_medians.query("solution == 'hybrid' and length_s == 30")
        for result in (tokyo, car)
    )
    assert car_m["median_horizontal_m"].item() < free_m["median_horizontal_m"].item()


def test_the_walk_is_no_worse_than_rtklib_and_coasts_better_than_a_reset(data_dir):
    result = replay("boulder", data_dir, outages(5))
    assert result.overview.set_index("solution").loc["hybrid", "mean_removed_rms_m"] < 1.39
    assert_hybrid_beats_reset(result)


def test_utc_taken_for_gps_time_is_named(data_dir):
    result = replay("tokyo", data_dir, {"imu.time.scale": "gps", "solutions": ["inertial"]})
    assert any("about +18 s" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"imu.gyro.unit": "rad/s"}, "degrees taken for radians"),
        ({"gnss.navigation": "drive_tokyo/base.nav"}, "no ephemeris for the date"),
    ],
)
def test_blunders_with_the_walk_are_named(data_dir, changes, message):
    with pytest.raises(gnssins.InputError, match=message):
        replay("boulder", data_dir, changes)
