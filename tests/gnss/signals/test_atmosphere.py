import numpy as np
import pymap3d
import pytest

from gnssins.gnss.signals.atmosphere import (
    SignalPaths,
    ionosphere_slant,
    ionosphere_zenith_m,
    signal_paths,
    troposphere,
    troposphere_slant,
)
from tests.io.rinex.rtklib import doubles, rtk, time

KLOBUCHAR = np.array([2.6e-8, 7.5e-9, -1.2e-7, 3e-8, 1.3e5, 1e4, -2.6e5, 1.3e5])


def random_paths(lowest_deg):
    low, high = np.radians([(-89, -180, 0, 0, lowest_deg), (89, 180, 0, 360, 90)])
    high[2] = 10_000
    return np.random.default_rng(1).uniform(low, high, (300, 5))


def test_klobuchar_agrees_with_rtklib():
    rows = random_paths(0.1)
    gps_s = 1.4e9 + 997.0 * np.arange(len(rows))
    paths = SignalPaths(*rows.T, 0.0)
    found_m = ionosphere_zenith_m(paths, gps_s, KLOBUCHAR) * ionosphere_slant(rows[:, 4], 1575.42e6)
    expected_m = [
        rtk.ionmodel(time(when), doubles(KLOBUCHAR), doubles(row[:3]), doubles(row[3:]))
        for when, row in zip(gps_s, rows, strict=True)
    ]
    assert found_m == pytest.approx(expected_m, abs=1e-6)


def test_the_troposphere_agrees_with_rtklib_above_ten_degrees():
    rows = random_paths(10)
    expected_m = [rtk.tropmodel(time(0), doubles(r[:3]), doubles(r[3:]), 0.7) for r in rows]
    assert troposphere(SignalPaths(*rows.T, 0.0))[0] == pytest.approx(expected_m, abs=1e-3)


def test_the_troposphere_stays_sensible_at_the_horizon_and_in_space():
    slant = troposphere_slant(np.radians(np.linspace(-5, 90, 951)))
    assert np.all(np.diff(slant) <= 0)
    assert slant[100] == pytest.approx(10.2, abs=0.3)  # ray tracing at 5 degrees
    heights_m = np.array([-2e4, 0, 11e3, 20e3, 2e6])
    delay_m = troposphere(SignalPaths(0.8, 0.0, heights_m, 0.0, np.pi / 2, 0.0))[0]
    assert delay_m == pytest.approx([2.6, 2.4, 0.52, 0.12, 0], abs=0.03)


def test_look_angles_and_the_delay_s_rate():
    place, velocity_m_s = (-35.0, 150.0, 100.0), np.array([[1000.0, -2000.0, 2000.0]])
    receiver_m = np.array([pymap3d.geodetic2ecef(*place)])
    satellite_m = np.array([pymap3d.aer2ecef(250.0, 15.0, 2.4e7, *place)])
    before, now, after = (
        signal_paths(receiver_m, satellite_m + step_s * velocity_m_s, velocity_m_s)
        for step_s in (-1, 0, 1)
    )
    assert np.degrees([now.azimuth_rad[0], now.elevation_rad[0]]) == pytest.approx([-110, 15])
    slope_m_s = (troposphere(after)[0] - troposphere(before)[0]) / 2
    assert troposphere(now)[1] == pytest.approx(slope_m_s, rel=1e-2)
