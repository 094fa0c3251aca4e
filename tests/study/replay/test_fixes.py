"""Replays of simulated flights on a receiver's own fixes."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import gnssins
from gnssins.io.tables.fix_log import FIX_COLUMNS
from gnssins.study.export import _toml
from tests.io.tables.written_fixes import write_fixes
from tests.study.replays import DRIVE, export, of, without

WEAVING = {
    "leg": [{"duration_s": 8, "turn_deg": 60 * (-1) ** k} for k in range(10)],
    "start.speed_m_s": 25,
    "gnss.rate_hz": 5,
    "imu.preset": "consumer",
    "phase": [],
    "solutions": ["loose", "reset"],
}


def on_fixes(scenario, position_late_s=0.0, velocity_late_s=0.0, keep_ranges=False):
    """The exported scenario with its truth, late and noisy, as the receiver's fixes."""
    truth = pd.read_csv(scenario.with_name("reference.csv"))
    time_s, random = truth["time_s"].to_numpy(), np.random.default_rng(3)
    table, at_s = np.full((len(truth) - 3, 10), np.nan), time_s[3:]
    table[:, 0] = at_s
    for columns, late_s, noise in (
        (slice(1, 4), position_late_s, [2e-6, 2e-6, 0.2]),
        (slice(4, 7), velocity_late_s or 0, 0.05),
    ):
        true = CubicSpline(time_s, truth[list(FIX_COLUMNS[columns])])(at_s - late_s)
        table[:, columns] = random.normal(true, noise)
    table[:, 7 if velocity_late_s else 4 :] = np.nan
    keys = write_fixes(scenario.with_name("fixes.csv"), table)
    base = without(scenario, "start", "alignment", *["gnss"] * (not keep_ranges))
    base.write_text("date = 2025-01-01\n" + base.read_text() + _toml({}, {"fixes": keys}))
    return base


@pytest.fixture(scope="module")
def weaving(tmp_path_factory):
    return export(tmp_path_factory.mktemp("weaving"), WEAVING, "outage-air-data")


def test_an_export_of_every_sensor_replays_as_it_ran(weaving):
    replayed = of(gnssins.run(weaving).track, "loose").iloc[-1]
    simulated = of(gnssins.run("outage-air-data", runs=1, set=WEAVING).track, "loose").iloc[-1]
    for name, within in (("heading_deg", 0.3), ("wind_north_m_s", 0.3), ("wind_east_m_s", 0.3)):
        assert replayed[name] == pytest.approx(simulated[name], abs=within)


@pytest.mark.parametrize(("position_s", "velocity_s"), [(0.1, 0.3), (0.45, 0.45), (0.25, None)])
def test_the_receiver_s_delays_are_found(weaving, position_s, velocity_s):
    result = gnssins.run(on_fixes(weaving, position_s, velocity_s))
    assert result.summary["fix_delay_s"] == pytest.approx(position_s, abs=0.05)
    assert result.summary.get("fix_velocity_delay_s") == pytest.approx(velocity_s, abs=0.02)
    loose = of(result.overview, "loose").iloc[0]
    assert loose["horizontal_rms_m"] < 1.5 and loose["heading_rms_deg"] < 2
    assert not any(table.isna().any(axis=None) for table in result.tables.values())


def test_a_delay_that_is_stated_wrongly_shows_in_the_verdict(weaving):
    result = gnssins.run(on_fixes(weaving, 0.45, 0.45), set={"fixes.delay_s": 0})
    assert of(result.overview, "loose")["consistent_share"].item() < 0.5


def test_phases_outages_and_spoofing_are_laid_over_fixes(weaving):
    scenario = on_fixes(weaving, 0.1, 0.1)
    keys = {"outages": {"length_s": 10, "every_s": 10}, "phase": [{"from_s": 70, "satellites": 0}]}
    result = gnssins.run(scenario, set=keys)
    assert of(result.track, "loose")["mode"].iloc[-1] == "coasting"
    medians = result.outage_medians.set_index("solution")
    assert medians["median_horizontal_m"]["loose"] < medians["median_horizontal_m"]["reset"]
    assert medians["within_3_sd_share"]["loose"] == 1

    fault = {"from_s": 70, "spoof_m": [300, 0, 0]}
    result = gnssins.run(scenario, set={"spoofing": {}, "fault": [fault], "solutions": ["loose"]})
    assert "spoofing_detected" in result.events["event"].tolist()
    assert result.overview["horizontal_max_m"].item() < 100


def test_ranges_and_fixes_run_side_by_side(weaving):
    scenario = on_fixes(weaving, 0.1, 0.1, keep_ranges=True)
    overview = gnssins.run(scenario, set={"solutions": ["hybrid", "loose"]}).overview
    assert overview["horizontal_rms_m"].lt([8, 1.5]).all()


def test_a_log_that_never_moves_is_levelled_with_an_unknown_heading(tmp_path):
    parked = DRIVE | {"leg": [{"duration_s": 40}], "solutions": ["hybrid"]}
    result = gnssins.run(without(export(tmp_path, parked), "start", "alignment"))
    assert result.summary["alignment"] == "level"
    assert any("heading is unknown" in text for text in result.summary["warnings"])
    assert result.track["heading_sigma_deg"].min() > 60
    assert result.overview["tilt_rms_deg"].item() < 0.5


def test_a_delay_that_does_not_show_and_frozen_fixes_are_named(tmp_path):
    straight = WEAVING | {
        "leg": [{"duration_s": 60}],
        "start.speed_m_s": 60,
        "solutions": ["loose"],
    }
    scenario = on_fixes(export(tmp_path, straight, "outage-air-data"), 0.2, 0.2)
    fixes = pd.read_csv(tmp_path / "fixes.csv")
    fixes.iloc[200:240, 1:] = fixes.iloc[199, 1:].to_numpy()
    fixes.to_csv(tmp_path / "fixes.csv", index=False)
    result = gnssins.run(scenario, set={"start.heading_deg": 351})
    warnings = " ".join(result.summary["warnings"])
    assert "12 m behind" in warnings and "skipped 40 that repeat" in warnings
    assert "filter_restarted" not in result.events["event"].tolist()


def test_a_slow_reference_follows_a_turn_by_its_velocities(weaving):
    lines = weaving.with_name("reference.csv").read_text().splitlines()
    weaving.with_name("slow.csv").write_text("\n".join(lines[:1] + lines[1::5]) + "\n")
    whole, slow = (
        gnssins.run(weaving, set={"reference.file": name, "solutions": "loose"}).errors
        for name in ("reference.csv", "slow.csv")
    )
    assert (whole["east_error_m"] - slow["east_error_m"]).abs().max() < 0.1
