import numpy as np
import pymap3d
import pytest
from scipy.optimize import least_squares

from gnssins.base.arrays import new_record
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.gnss.fix import FIX, least_squares_fix, open_sights, receiver_model, solve_fix
from gnssins.gnss.settings import GnssErrors
from gnssins.gnss.sight import SIGHT

PLACE = (-33.0, 151.0, 500.0)
TRUTH = np.array(pymap3d.geodetic2ecef(*PLACE))
MODEL = receiver_model(GnssErrors(), (1.0, 0.0))


def ranges(satellites, receiver):
    """By turning the satellites through the flight time, not by the Sagnac term."""
    angle = 7.292115e-5 * np.linalg.norm(satellites - receiver, axis=1) / 299792458
    turned = (satellites[:, 0] + 1j * satellites[:, 1]) * np.exp(-1j * angle)
    return np.linalg.norm(np.c_[turned.real, turned.imag, satellites[:, 2]] - receiver, axis=1)


def sky(count, rng):
    azimuth = np.arange(count) * 360 / count + rng.uniform(0, 40, count)
    return np.array(pymap3d.aer2ecef(azimuth, rng.uniform(10, 80, count), 2.1e7, *PLACE)).T


@pytest.mark.parametrize("seed", range(5))
def test_two_systems_with_unequal_weights_match_scipy(seed):
    rng = np.random.default_rng(seed)
    satellites, scale = sky(9, rng), rng.uniform(1, 4, 9)
    second = np.arange(9) >= 5
    measured = ranges(satellites, TRUTH) + 3e5 + 70 * second + rng.normal(0, 3 * scale)
    names = [f"{'GE'[int(other)]}{prn + 1:02d}" for prn, other in enumerate(second)]
    epoch = GnssEpoch(0, names, satellites, measured, error_scale=scale)

    fix = least_squares_fix(observations_of(epoch), MODEL)

    def misfit(x):
        return (ranges(satellites, TRUTH + x[:3]) + 3e5 + x[3] + x[4] * second - measured) / scale

    expected = least_squares(misfit, np.full(5, 1e3), diff_step=0.1, jac="3-point", xtol=1e-12).x
    np.testing.assert_allclose(fix["position_ecef_m"] - TRUTH, expected[:3], atol=3e-3)
    assert fix["clock_m"] == pytest.approx(3e5 + expected[3], abs=3e-3)
    assert not fix["has_velocity"]


def test_velocity_and_drift_come_from_the_rates():
    satellites, velocity = sky(6, np.random.default_rng(1)), np.array([100.0, -50.0, 20.0])
    rates = (ranges(satellites, TRUTH + velocity) - ranges(satellites, TRUTH - velocity)) / 2 + 7
    epoch = GnssEpoch(
        0,
        [f"G0{prn}" for prn in range(1, 7)],
        satellites,
        ranges(satellites, TRUTH),
        velocity_ecef_m_s=np.zeros((6, 3)),
        rate_m_s=rates,
    )
    fix = least_squares_fix(observations_of(epoch), MODEL)
    np.testing.assert_allclose(fix["velocity_ecef_m_s"], velocity, atol=2e-3)
    assert fix["drift_m_s"] == pytest.approx(7, abs=2e-3)


def test_three_satellites_need_the_baro():
    satellites = sky(3, np.random.default_rng(2))
    epoch = GnssEpoch(0, ["G01", "G02", "G03"], satellites, ranges(satellites, TRUTH) + 900)
    assert not least_squares_fix(observations_of(epoch), MODEL)["has_position"]

    fix, sights = new_record(FIX), np.zeros(4, SIGHT)
    open_sights(observations_of(epoch), MODEL, sights)
    solve_fix(observations_of(epoch), PLACE[2], MODEL, sights, fix)
    np.testing.assert_allclose(fix["position_ecef_m"], TRUTH, atol=3e-3, rtol=0)


def test_a_singular_sky_gives_no_fix():
    satellites = np.array(pymap3d.aer2ecef(np.full(5, 10.0), np.full(5, 40.0), 2.1e7, *PLACE)).T
    names = [f"G0{prn}" for prn in range(1, 6)]
    epoch = GnssEpoch(0, names, satellites, ranges(satellites, TRUTH))
    assert not least_squares_fix(observations_of(epoch), MODEL)["has_position"]
