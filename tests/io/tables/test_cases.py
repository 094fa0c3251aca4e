"""The shared cases of IMU and reference files read as their clean originals."""

import numpy as np
import pytest

from gnssins.io.tables.imu_log import ImuLogSettings, read_imu_log
from gnssins.io.tables.log_time import TimeSpan
from gnssins.io.tables.reference import ReferenceSettings, read_reference
from tests.io.tables.forms import PLACE, SENSORS
from tests.io.tables.test_logs import GPS

CASE_SPAN = TimeSpan(2347, 259218, 259238)


UTC = {"scale": "utc"}


NAMED = {"gyro": ["gx", "gy", "gz"], "accel": ["ax", "ay", "az"]}


@pytest.mark.parametrize(
    ("name", "clock", "columns"),
    [
        ("date-and-time.csv", UTC | {"column": ["date", "time"], "format": "iso"}, NAMED),
        (
            "sec-nanosec.csv",
            UTC | {"column": [1, 2], "format": "unix", "tick_s": [1, 1e-9]},
            {"gyro": [8, 9, 10], "accel": [11, 12, 13]},
        ),
        ("interleaved.csv", {}, NAMED),
        (
            "xsens-wrap.txt",
            {"column": 2, "format": "counter", "tick_s": 1e-4, "offset_s": 259218.05 - 429491.7296},
            {"gyro": [6, 7, 8], "accel": [3, 4, 5]},
        ),
    ],
)
def test_the_imu_cases(cases_dir, name, clock, columns):
    clean = np.loadtxt(cases_dir / "files/clean/imu.csv", delimiter=",", skiprows=1)[:400]
    sensors = {key: SENSORS[key] | {"columns": columns[key]} for key in SENSORS}
    settings = ImuLogSettings(file=f"imu-{name}", time=GPS | clock, **sensors)
    samples, warnings = read_imu_log(settings, cases_dir / "files", CASE_SPAN)
    late_s = 0.002 * (name == "interleaved.csv")
    np.testing.assert_allclose(samples.time_s, clean[:, 0] + late_s, rtol=0, atol=1e-6)
    assert samples.time_s[0] - samples.interval_s[0] == pytest.approx(259218, abs=1e-6)
    means = np.hstack([samples.delta_angle_rad, samples.delta_velocity_m_s]).T / samples.interval_s
    np.testing.assert_allclose(means[:3].T, 20 * clean[:, 1:4], atol=1e-7)
    np.testing.assert_allclose(means[3:].T, 20 * clean[:, 4:], atol=6e-6 + 2 * late_s)
    assert not warnings


@pytest.mark.parametrize(
    ("name", "clock", "position"),
    [
        ("1e7.csv", UTC | {"format": "unix", "tick_s": 1e-6}, {"factor": [1e-7, 1e-7, 1e-3]}),
        ("bars-in-cells.csv", {}, {}),
        ("dms.pos", {"format": "iso"}, {"columns": [[2, 3, 4], [5, 6, 7], 8]}),
        ("week-seconds.pos", {"column": "GPST"}, {"columns": ["latitude(deg)", 4, "height(m)"]}),
        ("inertial-explorer.txt", {"column": ["Week", "GPSTime"]}, {"columns": [3, 4, "H-Ell"]}),
    ],
)
def test_the_reference_cases(cases_dir, name, clock, position):
    def load(file, clock, position):
        settings = ReferenceSettings(file=file, time=GPS | clock, position=PLACE | position)
        return read_reference(settings, cases_dir / "files", CASE_SPAN)[0]

    clean, other = load("clean/reference.csv", {}, {}), load(f"reference-{name}", clock, position)
    np.testing.assert_array_equal(other.time_s, clean.time_s)
    np.testing.assert_allclose(other.position_ecef_m, clean.position_ecef_m, rtol=0, atol=0.01)
