"""The loose solution on real flights and a real drive."""

from pathlib import Path

import pytest

import gnssins
from validation.replay import in_flight, replay

LOOSE = {"solutions": ["loose"]}


def minute(result):
    return result.outage_medians.query("solution == 'loose' and length_s == 60").iloc[0]


def test_the_scenario_of_thor_is_the_shared_one(data_dir):
    def keys(path):
        return path.read_text().replace("../data/", "").partition("format")[2].split()

    own = Path(__file__).parents[3] / "validation" / "replay-thor.toml"
    assert keys(own) == keys(data_dir.parent / "scenarios" / "replay-thor.toml")


def test_thor_coasts_on_air_data_and_agrees_with_the_filter_on_board(data_dir):
    result = replay("thor", data_dir, LOOSE)
    assert minute(result)["median_horizontal_m"] <= 70
    assert minute(result)["within_3_sd_share"] >= 0.9
    assert in_flight(result).median().le([1.5, 3]).all()
    assert not any(table.isna().any(axis=None) for table in result.tables.values())


def test_thor_coasts_on_its_imu_and_baro(data_dir):
    result = replay("thor", data_dir, LOOSE | {"air_data": None, "magnetometer": None})
    assert minute(result)["median_horizontal_m"] <= 150
    assert minute(result)["within_3_sd_share"] >= 0.9


def test_an_ardupilot_log_runs_from_the_bare_file_up_to_its_crash(data_dir, tmp_path):
    result = gnssins.run(data_dir / "flight_logs" / "log171.bin", out=tmp_path)
    assert 0.2 <= result.summary["fix_velocity_delay_s"] <= 0.35
    assert result.overview.set_index("solution")["from_fixes_rms_m"]["loose"] < 3
    assert any("ends in an impact" in text for text in result.summary["warnings"])
    assert "autopilot" in (tmp_path / "report.html").read_text()


def test_the_drive_s_outages_end_within_their_sigmas_and_its_imu_is_not_blamed(data_dir):
    result = replay("drive", data_dir, LOOSE | {"outages.every_s": 20})
    assert minute(result)["placements"] >= 20
    assert minute(result)["within_3_sd_share"] >= 0.9
    assert not result.events["event"].str.startswith("imu_fault").any()


def test_a_px4_log_on_the_bench_gives_a_solution(data_dir):
    (path,) = (data_dir / "flight_logs").glob("*small*.ulg")
    track = gnssins.run(path).track.query("solution == 'loose'")
    assert track["roll_deg"].std() == pytest.approx(0, abs=2)
