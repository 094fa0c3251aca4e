"""The simulated receiver and altimeter. ``pytest -s`` prints the range model's figures."""

from datetime import datetime

import numpy as np
import pymap3d
import pytest
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from gnssins.base.errors import InputError
from gnssins.fusion.settings import BaroSettings
from gnssins.geo.time import gps_seconds
from gnssins.gnss.epoch import observations_of
from gnssins.gnss.orbits.nominal import nominal_orbits
from gnssins.gnss.orbits.states import Orbits
from gnssins.ins.settings import ImuSettings
from gnssins.sim.flight import Flight
from gnssins.sim.settings import DEFAULT_START_TIME, Fault, Phase
from gnssins.sim.suite import SensorSuite, sense_stretch
from tests.sim.flights import IDEAL, in_blocks, parked, perfect_gnss, weaving

LIGHT, EARTH_RATE = 299792458.0, 7.292115e-5
START_GPS_S = gps_seconds(DEFAULT_START_TIME)
SLOW_IMU = ImuSettings(rate_hz=1)
SKY = [
    {"name": name, "azimuth_deg": azimuth, "elevation_deg": elevation}
    for name, azimuth, elevation in [("G09", 0, 5), ("G02", 110, 40), ("R04", 250, 90)]
]


def errors(duration_s, seed=0, faults=(), **keys):
    """Range and rate errors on the fixed sky; a row for each epoch; G02, G09 and R04."""
    rate_hz = keys.get("rate_hz", 1)
    true = in_blocks(parked(1), SLOW_IMU, perfect_gnss(sky=SKY, rate_hz=rate_hz))[1][0]
    gnss = perfect_gnss(sky=SKY, **keys)
    epochs = in_blocks(parked(duration_s), SLOW_IMU, gnss, seed=seed, faults=faults)[1]
    return np.array([(e.range_m - true.range_m, e.rate_m_s) for e in epochs]).transpose(1, 0, 2)


def rms_near(values, sigma, independent=None):
    tolerance = 4 / np.sqrt(2 * (independent or values.size))
    return np.sqrt(np.mean(values**2)) == pytest.approx(sigma, rel=tolerance)


def test_ranges_solve_the_light_time_equation_in_inertial_space():
    trajectory, orbits = weaving(), nominal_orbits(["gps", "galileo"])
    imu = ImuSettings(offset_m=(3, 0, 1))
    gnss = perfect_gnss(constellations=["gps", "galileo"], lever_arm_m=(1, -2, -3))
    # Near the orbits' epoch, where their angles are small and so not rounded.
    start = datetime(1993, 7, 1)
    start_gps_s = gps_seconds(start)
    (stretch,) = Flight(trajectory, imu, gnss, start_time=start).stretches()
    epoch = sense_stretch(SensorSuite(imu, gnss), stretch).gnss[5]

    def light_range(number, time_s):
        position, _, attitude = (part[:, 0] for part in trajectory.states(np.array([time_s])))
        antenna = position + Rotation.from_quat(attitude, scalar_first=True).apply([4, -2, -2])

        def miss_m(range_m):
            sent_s = time_s - range_m / LIGHT
            state = orbits.states([number], [start_gps_s + sent_s])[0]
            rounded_s = sent_s - (start_gps_s + sent_s - start_gps_s)
            satellite = state["position_ecef_m"] + rounded_s * state["velocity_ecef_m_s"]
            back = Rotation.from_rotvec([0, 0, -EARTH_RATE * range_m / LIGHT])
            return np.linalg.norm(back.apply(satellite) - antenna) - range_m

        return brentq(miss_m, 1.9e7, 3e7, xtol=1e-8)

    numbers = observations_of(epoch)["satellite"]
    before, now, after = ([light_range(n, t) for n in numbers] for t in (4.99, 5.0, 5.01))
    range_m = np.abs(epoch.range_m - now).max()
    rate_m_s = np.abs(epoch.rate_m_s - np.subtract(after, before) / 0.02).max()
    print(f"\nrange model: {range_m:.2g} m and {rate_m_s:.2g} m/s over {len(epoch)} satellites")
    assert range_m < 1e-3
    assert rate_m_s < 1e-4


def test_the_mask_and_the_sky_plot():
    gnss, orbits = perfect_gnss(mask_deg=25), nominal_orbits(["gps"])
    (stretch,) = Flight(parked(1, latitude_deg=-33, longitude_deg=151), IDEAL, gnss).stretches()
    positions = orbits.states(orbits.satellites, np.full(24, START_GPS_S))["position_ecef_m"]
    azimuth, elevation, _ = pymap3d.ecef2aer(*positions.T, -33, 151, 0)
    tracked, first, up = stretch.tracked, stretch.tracked.epoch_of_row == 0, elevation > 25
    assert np.any((elevation > 0) & ~up)
    assert list(tracked.observations["satellite"][first]) == list(orbits.satellites[up])
    assert tracked.elevation_deg[first] == pytest.approx(elevation[up], abs=0.01)
    assert tracked.azimuth_deg[first] == pytest.approx(azimuth[up], abs=0.01)


def test_a_fixed_sky_stands_where_it_was_put():
    epochs = in_blocks(weaving(), IDEAL, perfect_gnss(sky=SKY, mask_deg=0))[1]
    azimuth, elevation, _ = pymap3d.ecef2aer(*epochs[0].position_ecef_m.T, 45, 0, 900)
    assert epochs[0].satellites == ("G02", "G09", "R04")
    assert elevation == pytest.approx([40, 5, 90], abs=1e-6)
    assert azimuth[0] == pytest.approx(110)
    assert np.array_equal(epochs[-1].position_ecef_m, epochs[0].position_ecef_m)
    assert np.linalg.norm(epochs[0].position_ecef_m, axis=1) == pytest.approx(26560e3)


def test_given_orbits_replace_the_nominal_ones():
    rows = nominal_orbits(["gps", "galileo"]).ephemerides.copy()
    usual = in_blocks(parked(1), IDEAL, perfect_gnss())[1][0].satellites
    rows["healthy"] = rows["satellite"] != int(usual[0][1:])
    given = in_blocks(parked(1), IDEAL, perfect_gnss(), _orbits=Orbits(rows))[1][0].satellites
    assert given == usual[1:]
    with pytest.raises(InputError, match="hold no glonass"):
        SensorSuite(IDEAL, perfect_gnss(constellations=["glonass"]), _orbits=Orbits(rows))


def test_orbits_that_do_not_cover_the_flight_are_refused():
    rows = nominal_orbits(["gps"]).ephemerides.copy()
    rows["valid_after_s"] = rows["valid_before_s"] = 7200
    with pytest.raises(InputError, match=r"start\.time: .* 1993-07-01"):
        Flight(parked(1), IDEAL, perfect_gnss(), orbits=Orbits(rows))
    with pytest.raises(InputError, match=r"orbit_files: .* 9000 s"):
        Flight(parked(9000), IDEAL, perfect_gnss(), None, (), datetime(1993, 7, 1), Orbits(rows))


def test_white_noise_and_its_scale_for_a_system():
    ranges, rates = errors(
        3000, range_noise_m=4, range_rate_noise_m_s=0.2, error_scale={"glonass": 3}
    )
    assert rms_near(ranges / [1, 1, 3], 4)
    assert rms_near(rates / [1, 1, 3], 0.2)
    correlations = np.corrcoef(np.hstack([ranges[1:], rates[1:], ranges[:-1]]).T) - np.eye(9)
    assert np.abs(correlations).max() < 4 / np.sqrt(3000)


def test_the_correlated_error_has_its_size_and_time_and_spares_the_doppler():
    ranges, rates = errors(1500, correlated_error_m=30, correlated_error_time_s=2, rate_hz=2)
    independent = 3 * 1500 / 2
    assert rms_near(ranges, 30, independent)
    lagged = np.mean(ranges[4:] * ranges[:-4]) / np.mean(ranges**2)
    assert lagged == pytest.approx(np.exp(-1), abs=4 / np.sqrt(independent))
    assert np.abs(rates).max() < 1e-9


def test_errors_are_steady_from_the_first_epoch():
    gnss = perfect_gnss(sky=SKY, correlated_error_m=30)
    (stretch,) = Flight(parked(1), SLOW_IMU, gnss).stretches()
    true_m = stretch.tracked.observations["range_m"][:3]
    runs = [sense_stretch(SensorSuite(SLOW_IMU, gnss, seed=seed), stretch) for seed in range(200)]
    assert rms_near(np.array([run.gnss[0].range_m for run in runs]) - true_m, 30)


def test_the_clock_has_its_allan_variance_and_is_common_to_all_ranges():
    ranges, rates = errors(6000, clock="tcxo")
    assert np.ptp(ranges, axis=1).max() < 1e-7
    offset_s = ranges[:, 0] / LIGHT
    for tau in (1, 10):
        second = offset_s[2 * tau :] - 2 * offset_s[tau:-tau] + offset_s[: -2 * tau]
        allan = np.sqrt(2e-19 / (2 * tau) + 2 * np.pi**2 / 3 * 2e-20 * tau)
        assert rms_near(second / (np.sqrt(2) * tau), allan, 6000 / tau)
    assert np.abs(np.diff(ranges[:, 0]) - rates[:-1, 0]).max() < 1


def test_only_further_systems_have_an_offset_and_it_is_constant():
    ranges = np.array([errors(2, seed, system_offset_m=30)[0] for seed in range(60)])
    assert np.abs(ranges[:, :, :2]).max() < 1e-7
    assert np.ptp(ranges[:, :, 2], axis=1).max() < 1e-7
    assert rms_near(ranges[:, 0, 2], 30)


def test_satellite_faults_and_a_clock_jump():
    faults = [
        Fault(satellite=["G02", "R04"], from_s=2, to_s=5, bias_m=100, ramp_m_s=2),
        Fault(satellite="G09", from_s=4, ramp_m_s=-1, doppler=False),
        Fault(clock_jump_s=1e-3, from_s=6),
    ]
    ranges, rates = errors(6, faults=faults)
    ranges[6] -= LIGHT * 1e-3
    pair, single = [0, 0, 100, 102, 104, 0, 0], [0, 0, 0, 0, 0, -1, -2]
    assert pytest.approx(np.array([pair, single, pair]), abs=1e-7) == ranges.T
    assert pytest.approx(np.outer([1, 0, 1], [0, 0, 2, 2, 2, 0, 0]), abs=1e-9) == rates.T


def test_phases_faults_and_other_systems_leave_a_satellites_errors_alone():
    keys = {"range_noise_m": 3, "correlated_error_m": 20, "clock": "tcxo"}
    baro = BaroSettings(correlated_error_m=9)
    _, plain, heights = in_blocks(weaving(), IDEAL, perfect_gnss(**keys), baro)
    phases = [Phase(from_s=3, satellites=0, baro=False), Phase(from_s=9, satellites=12)]
    gnss = perfect_gnss(constellations=["gps", "glonass"], **keys)
    faults = [Fault(gyro="x", bias_deg_h=1)]
    _, changed, fewer = in_blocks(weaving(), IDEAL, gnss, baro, phases=phases, faults=faults)
    before = dict(zip(plain[20].satellites, plain[20].range_m, strict=True))
    after = dict(zip(changed[20].satellites, changed[20].range_m, strict=True))
    common = before.keys() & after.keys()
    assert len(common) >= 4
    assert all(before[name] == after[name] for name in common)
    assert fewer == heights[:3] + heights[9:]


def test_the_baro_measures_the_imus_height_with_its_errors():
    imu = ImuSettings(rate_hz=1, offset_m=(0, 0, -7))

    def heights(**keys):
        baro = BaroSettings(rate_hz=5, **keys)
        return np.array(
            [b.height_m - 107 for b in in_blocks(parked(900, height_m=100), imu, None, baro)[2]]
        )

    assert heights(noise_m=0) == pytest.approx(np.zeros(4501), abs=1e-6)
    assert rms_near(heights(noise_m=5), 5)
    slow = heights(noise_m=0, correlated_error_m=30, correlated_error_time_s=1)
    assert rms_near(slow, 30, 900)
    assert np.corrcoef(slow[5:], slow[:-5])[0, 1] == pytest.approx(np.exp(-1), abs=4 / 30)
