"""The noise of an IMU at rest, from the command and from logs whose noise is drawn here."""

import tomllib

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binom
from typer.testing import CliRunner

import gnssins
from gnssins.cli.commands import app
from gnssins.study.allan.fitting import fit_noise

IMU = """[imu]
file = "log.csv"
time = { column = 1, format = "seconds" }
gyro = { columns = [2, 3, 4], unit = "deg/s" }
accel = { columns = [5, 6, 7], unit = "m/s2" }
"""


def drawn(random, count, step_s, noise, instability, time_s, walk=0.0):
    kept = np.exp(-step_s / time_s)
    pushes = random.normal(0, instability * np.sqrt(1 - kept**2), (count, 3))
    pushes[0] = random.normal(0, instability, 3)
    walked = random.normal(0, walk * step_s**0.5, (count, 3)).cumsum(axis=0)
    white = random.normal(0, noise / step_s**0.5, (count, 3))
    return white + lfilter([1], [1, -kept], pushes, axis=0) + walked


def test_the_intervals_hold_the_drawn_values_and_are_no_wider_than_need_be():
    seeds, true = 20, (1.0, 0.4, 60.0)
    fits = [
        fit_noise(drawn(np.random.default_rng(k), 20000, 0.2, *true), 0.2) for k in range(seeds)
    ]
    for term, value in enumerate(true):
        estimates, lows, highs = np.log([fit[term] for fit in fits]).T
        assert np.sum((lows <= np.log(value)) & (np.log(value) <= highs)) >= binom.ppf(
            1e-3, seeds, 0.95
        )
        assert np.median(highs - lows) < 2 * 3.92 * estimates.std()


def test_a_walk_is_told_from_an_instability():
    fit = fit_noise(drawn(np.random.default_rng(0), 100000, 0.2, 1.0, 0.6, 10.0, 0.02), 0.2)
    assert fit.walk.value == pytest.approx(0.02, rel=0.4)
    assert fit.instability.value == pytest.approx(0.6, rel=0.1)


def write_log(folder, moves=False):
    """Half an hour at 20 Hz: 0.6 deg/sqrt(h) and 36 deg/h; 0.12 m/s/sqrt(h) and white alone."""
    random, time_s = np.random.default_rng(1), np.arange(36000) / 20
    gyro = 0.5 + drawn(random, len(time_s), 0.05, 0.01, 0.01, 30.0)
    gyro[(time_s > 100) & (time_s < 103), 2] += 20 * moves
    accel = drawn(random, len(time_s), 0.05, 0.002, 0.0, 30.0) - (0, 0, 9.8)
    np.savetxt(folder / "log.csv", np.c_[time_s, gyro, accel], "%.6f", ",")
    (folder / "imu.toml").write_text(IMU)


def allan(folder, *arguments):
    command = ["allan", *map(str, arguments), "--out", str(folder / "out")]
    return CliRunner().invoke(app, command, catch_exceptions=False).stdout


def test_the_command_prints_keys_to_paste_and_draws_the_curve(tmp_path):
    write_log(tmp_path)
    (tmp_path / "log.csv").rename(tmp_path / "other.csv")
    printed = allan(tmp_path, tmp_path / "other.csv", "--scenario", tmp_path / "imu.toml")
    keys = tomllib.loads(printed.partition("# For [imu]:")[2].partition("\n\n")[0])
    imu = gnssins.ImuSettings(**keys)
    assert "accel_instability_ug" not in keys
    assert imu.gyro_noise_deg_rt_h == pytest.approx(0.6, rel=0.05)
    assert imu.gyro_instability_deg_h == pytest.approx(36, rel=0.25)
    assert imu.accel_noise_m_s_rt_h == pytest.approx(0.12, rel=0.05)

    result = gnssins.read_results(tmp_path / "out")
    curves = result.allan.query("tau_s < 30")
    np.testing.assert_allclose(curves["gyro_x_deg_h"], curves["gyro_fit_deg_h"], rtol=0.3)
    white_ug = 0.002 / 9.80665e-6 / np.sqrt(curves["tau_s"])
    np.testing.assert_allclose(curves["accel_z_ug"], white_ug, rtol=0.3)
    assert any("accel instability does not stand out" in w for w in result.summary["warnings"])
    assert (tmp_path / "out" / "plot-allan.png").exists()


def test_motion_is_refused_with_the_longest_rest(tmp_path):
    write_log(tmp_path, moves=True)
    with pytest.raises(gnssins.InputError, match=r"moves at 100 s.*--from 104 --to 1799"):
        allan(tmp_path, tmp_path / "imu.toml")
    assert "gyro_noise" in allan(tmp_path, tmp_path / "imu.toml", "--from", 104)
    with pytest.raises(gnssins.InputError, match="at least 30 s"):
        allan(tmp_path, tmp_path / "imu.toml", "--to", 10)
    with pytest.raises(gnssins.InputError, match="--scenario"):
        allan(tmp_path, tmp_path / "log.csv")
    with pytest.raises(gnssins.InputError, match="describes a log"):
        allan(tmp_path, "outage-ahrs")


def test_the_rest_that_it_advises_of_a_flight_log_is_accepted(data_dir, tmp_path):
    log = data_dir / "flight_logs" / "log171.bin"
    with pytest.raises(gnssins.InputError, match="--from") as refusal:
        allan(tmp_path, log)
    advice = str(refusal.value).partition("longest is ")[2].partition(",")[0].split()
    assert "gyro_noise" in allan(tmp_path, log, *advice)
