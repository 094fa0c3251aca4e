"""Small inputs on which the world breaks the filter's model, and their right results."""

import numpy as np
import pytest

import gnssins
from tests.studies import assert_consistent, subjects
from tests.study.replays import of


@pytest.fixture
def run(cases_dir):
    def run(name, **changes):
        recorded = cases_dir / "replay" / name / "replay.toml"
        path = recorded if recorded.exists() else cases_dir / "navigation" / f"{name}.toml"
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        return gnssins.run(path, set=changes, jobs=1)

    return run


def warned(result, *words):
    return any(all(word in text for word in words) for text in result.summary["warnings"])


def test_a_parked_consumer_imu_knows_that_its_heading_is_lost(run):
    result = run("heading-parked")
    assert 60 < result.track["heading_sigma_deg"].iloc[-1] < 130
    assert 0.5 < result.consistency["nees"].item() < 2
    assert result.events.empty


@pytest.mark.parametrize("adapt", [False, True])
def test_a_worse_imu_finds_its_way_back_under_protection(run, adapt):
    result = run("worse-imu", filter__adapt=adapt)
    assert not result.runs["diverged"].any()
    assert result.runs["final_horizontal_m"].item() < 5
    assert not subjects(result, "satellite_excluded")
    assert bool(subjects(result, "filter_restarted")) <= adapt
    assert subjects(result, "imu_fault_detected")
    assert result.runs["misleading_epochs"].item() == 0


@pytest.mark.parametrize("adapt", [False, True])
def test_noisier_ranges_are_named_and_stay_in_use(run, adapt):
    result = run("noisier-ranges", filter__adapt=adapt)
    assert warned(result, "range noise", "filter.gnss.range_noise_m = ")
    assert result.runs["range_noise_factor"].tolist() == pytest.approx([3, 3], rel=0.15)
    assert (result.errors["satellites_used"] > 3).mean() > 0.9
    assert result.overview["horizontal_rms_m"].item() < 4
    assert (result.runs["consistent_share"] > 0.8).tolist() == [adapt] * 2


def test_no_clock_jump_is_found_without_one(run):
    result = run("false-clock-jumps")
    assert result.events.empty
    assert_consistent(result)


@pytest.mark.parametrize("name", ["constellation-step", "negative-variance"])
def test_a_faulty_constellation_breaks_no_filter_and_blames_no_gyro(run, name):
    result = run(name)
    assert not result.runs["diverged"].any()
    assert not subjects(result, "imu_fault_detected")


def test_an_unannounced_clipping_is_recovered_from(run):
    result = run("clipping")
    last = of(result.errors).iloc[-1]
    assert last["horizontal_rms_m"] < 4 and last["vertical_rms_m"] < 4
    assert subjects(result, "filter_restarted")
    assert warned(result, "started again from the fix", "imu.time.offset_s")


def test_code_and_doppler_may_disagree_about_the_clock(run):
    result = run("phone-clock")
    hybrid = of(result.overview).iloc[0]
    assert hybrid["vertical_rms_m"] < 2
    assert hybrid["vertical_within_3_sd_share"] > 0.95
    assert not subjects(result, "clock_jump")


def test_a_wild_first_range_is_not_trusted(run):
    errors = of(run("wild-first-range").errors)
    assert errors["horizontal_rms_m"].iloc[-1] < 3
    assert np.all(errors["horizontal_rms_m"] < 5 * errors["horizontal_sigma_m"])
