"""The smoother, delta ranges and the report for finding faults, on recordings."""

import gzip
import re

import numpy as np
import pytest

import gnssins
from gnssins.io.rinex import correction
from gnssins.io.rinex.recording import read_recording
from tests.study.replays import DRIVE, export, of, without
from validation.replay import replay, walk_with_slip

BOTH = {"solutions": ["hybrid", "smoothed"]}


def peaks_m(result):
    return result.outage_medians.set_index("solution")["median_peak_m"]


def test_tokyo_is_no_worse_smoothed_and_far_better_through_outages(data_dir):
    result = replay("tokyo", data_dir, BOTH | {"outages": {"length_s": 60, "every_s": 20}})
    assert peaks_m(result)["smoothed"] < peaks_m(result)["hybrid"] / 3
    hybrid_m, smoothed_m = result.overview["horizontal_rms_m"]
    assert smoothed_m <= hybrid_m
    assert of(result.errors, "smoothed")["time_s"][0] < of(result.errors)["time_s"][0] - 100


def test_thor_on_its_imu_and_baro_is_far_better_through_outages(data_dir):
    keys = {"solutions": ["loose", "smoothed"], "air_data": None, "magnetometer": None}
    result = replay("thor", data_dir, keys | {"outages.length_s": 60, "outages.every_s": 60})
    assert peaks_m(result)["smoothed"] < peaks_m(result)["loose"] / 3


def test_the_walk_with_delta_ranges_and_with_slips(data_dir, tmp_path):
    clean = walk_with_slip(data_dir, tmp_path, "G10", 0)
    assert of(clean.overview, "smoothed")["mean_removed_rms_m"].item() < 0.2
    for cycles in (1, 1000):
        slipped = walk_with_slip(data_dir, tmp_path, "G10", cycles)
        columns = ["north_error_m", "east_error_m", "down_error_m"]
        assert (
            0 < np.linalg.norm(slipped.errors[columns] - clean.errors[columns], axis=1).max() < 0.1
        )


def test_a_flag_of_lost_lock_marks_that_epoch_alone(data_dir, tmp_path):
    folder = data_dir / "walk_boulder"
    text = gzip.decompress((folder / "walk.obs.gz").read_bytes()).decode()
    line = re.findall(r"^G10.*", text, re.MULTILINE)[200]
    (tmp_path / "walk.obs").write_text(text.replace(line, line[:33] + "1" + line[34:]))
    flags = [
        [
            np.array(epoch._observations["lock_lost"])[epoch.satellites.index("G10")]
            for epoch in read_recording(path, [folder / "walk.nav"]).epochs[195:205]
        ]
        for path in (folder / "walk.obs.gz", tmp_path / "walk.obs")
    ]
    assert (sum(flags[0]), sum(flags[1])) == (0, 1)


def test_blocks_of_any_size_give_the_same_epochs(data_dir, monkeypatch):
    paths = data_dir / "walk_boulder" / "walk.obs.gz", [data_dir / "walk_boulder" / "walk.nav"]
    whole = read_recording(*paths, ["gps"])
    monkeypatch.setattr(correction, "BLOCK_ROWS", 300)
    for one, other in zip(whole.epochs, read_recording(*paths, ["gps"]).epochs, strict=True):
        np.testing.assert_allclose(one.carrier_m, other.carrier_m, atol=0.05, rtol=0)
        assert (one._observations["lock_lost"] == other._observations["lock_lost"]).all()


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    scenario = export(tmp_path_factory.mktemp("drive"), DRIVE | {"solutions": ["hybrid"]})
    return without(scenario, "start", "alignment")


def test_it_holds_across_a_gap_of_the_imu_at_the_imu_s_rate(drive):
    lines = drive.with_name("imu.csv").read_text().splitlines()
    drive.with_name("gap.csv").write_text("\n".join(lines[:200] + lines[300:2500] + lines[2600:]))
    result = gnssins.run(drive, set=BOTH | {"imu.file": "gap.csv", "smoothed.rate_hz": "imu"})
    hybrid, smoothed = (of(result.errors, name) for name in BOTH["solutions"])
    assert (
        len(smoothed) > 75 and smoothed["horizontal_rms_m"].max() < hybrid["horizontal_rms_m"].max()
    )
    assert (smoothed["heading_rms_deg"] < 4 * smoothed["heading_sigma_deg"]).all()
    assert len(result.smoothed) == pytest.approx(len(lines) - 200, abs=51)
    assert not result.smoothed.isna().any(axis=None)


def test_the_report_shows_the_faulty_satellite_and_counts_from_the_start(drive, tmp_path):
    name = gnssins.run(drive).residuals["satellite"][2]
    keys = {"fault": [{"satellite": name, "from_s": 25, "bias_m": 40}], "imu.file": "cut.csv"}
    drive.with_name("cut.csv").write_text(drive.with_name("imu.csv").read_text()[:-90])
    result = gnssins.run(drive, set=keys, out=tmp_path)
    medians_m = result.residuals.groupby("satellite")["range_m"].median()
    assert medians_m.pop(name) > 2 * medians_m.abs().max()
    page = (tmp_path / "report.html").read_text()
    assert f"{name} has" in page and "1993-07-01 00:00:00 UTC" in page
    assert page.index("cut.csv, line") < page.index("Can the sigmas") < page.index("RMS error")
    assert str(drive.parent) not in page
    assert all((tmp_path / f"plot-{one}.png").exists() for one in ("velocity", "residuals"))
