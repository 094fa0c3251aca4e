"""Each bundled navigation scenario, cut short, gives a whole report."""

import pandas as pd
import pytest

import gnssins
from gnssins.report.cells import heading, readable

SECTIONS = {
    "outage-today": ["Horizontal RMS error at the end of the 360 s outage", "filter consistent?"],
    "satellite-fault": ["Error against time", "The injected faults", "Monitors in one run"],
    "imu-soft-fault": ["The injected faults", "Monitors in run 0", "imu_fault_detected"],
    "ramp-fault": ["Protection levels", "Stanford diagram", "satellite_excluded"],
    "approach-coasting": ["Protection levels", "s without an alert"],
}


@pytest.mark.parametrize("name", SECTIONS)
def test_a_bundled_study_reports_what_it_is_about(name, tmp_path):
    result = gnssins.run(name, runs=1, set={"imu.rate_hz": 10}, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [words for words in SECTIONS[name] if words not in page] == []
    assert not any(table.isna().any(axis=None) for table in result.tables.values())


def test_a_trade_has_curves_and_a_heat_map(tmp_path):
    coarse = {
        "imu.rate_hz": 10,
        "gnss.rate_hz": 0.1,
        "baro.rate_hz": 0.1,
        "sweep.outage_s": [60, 120],
    }
    sweep = gnssins.run("gyro-trade", set=coarse, out=tmp_path, jobs=1).sweep
    assert {path.stem for path in tmp_path.glob("*.png")} == {"plot-sweep-curves", "plot-sweep-map"}
    hybrid, reset = (rows["horizontal_rms_m"].to_numpy() for _, rows in sweep.groupby("solution"))
    assert (hybrid < reset).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("solutions", [["gnss"], ["hybrid", "gnss"]])
@pytest.mark.parametrize("method", ["monte_carlo", "covariance"])
def test_a_moment_at_rest_without_satellites_has_a_report_that_says_so(solutions, method, tmp_path):
    changes = {"leg": [{"duration_s": 0.5}], "start.speed_m_s": 0, "imu.preset": "ideal"}
    changes |= {"phase": [{"from_s": 0, "satellites": 0}], "protection.alert_limit_m": 50}
    changes |= {"solutions": solutions, "method": method, "runs": 2}
    gnssins.run("outage-ahrs", set=changes, out=tmp_path)
    assert "the gnss solution never had a fix" in (tmp_path / "report.html").read_text("utf-8")


def test_tables_read_as_people_write_them():
    table = pd.DataFrame(
        {"rms_m": [1234.5, 0.012345], "rms_low_m": 1.0, "rms_high_m": float("inf")}
    )
    cells = [["1234 (1 to \u221e)"], ["0.0123 (1 to \u221e)"]]
    assert readable(table) == (["RMS, m"], cells)
    assert heading("imu.gyro_bias_deg_h") == "IMU gyro bias, deg/h"
