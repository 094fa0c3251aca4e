from datetime import datetime

import numpy as np
import pymap3d
import pytest

from gnssins.base.errors import InputError
from gnssins.gnss.epoch import observations_of
from gnssins.gnss.fix import least_squares_fix, receiver_model
from gnssins.gnss.satellites import SYSTEMS
from gnssins.gnss.settings import GnssErrors
from gnssins.io.rinex import correction
from gnssins.io.rinex.observations import read_observations
from gnssins.io.rinex.orbit_files import read_navigation
from gnssins.io.rinex.recording import correct_recording, read_recording
from gnssins.sim.settings import Phase
from tests.io.rinex.samples import ALPS, export, yuma

ESBC_MARKER_M = (3582104.77, 532590.18, 5232755.14)
EQUAL_PARTS = receiver_model(GnssErrors(range_noise_m=1.0, correlated_error_m=1.0))


def fixes(recording):
    return np.array([least_squares_fix(observations_of(e), EQUAL_PARTS) for e in recording.epochs])


def horizontal_rms_m(recording):
    origin = pymap3d.ecef2geodetic(*ESBC_MARKER_M)
    east_m, north_m, _ = pymap3d.ecef2enu(*fixes(recording)["position_ecef_m"].T, *origin)
    return np.sqrt(np.mean(east_m**2 + north_m**2))


@pytest.fixture(scope="module")
def esbc(data_dir):
    file = read_observations(next(data_dir.glob("static_esbc/*_MO.crx.gz")))
    return file, read_navigation(list(data_dir.glob("static_esbc/*_MN.rnx.gz")), 0.0)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return export(tmp_path_factory.mktemp("flight"))


@pytest.mark.parametrize(
    ("systems", "rtklib_m"),
    [(["gps"], 1.09), (["glonass"], 1.85), (["gps", "glonass"], 0.92), (None, 0.77)],
)
def test_a_station_is_fixed_within_a_tenth_of_rtklib(esbc, systems, rtklib_m):
    recording = correct_recording(*esbc, systems)
    rms_m = horizontal_rms_m(recording)
    speed_m_s = np.sqrt(np.mean(np.sum(fixes(recording)["velocity_ecef_m_s"] ** 2, axis=1)))
    print(f"{systems}: {rms_m:.3f} m horizontal, {speed_m_s:.4f} m/s")
    assert len(recording.epochs) == 2880
    assert rms_m < 1.1 * rtklib_m
    assert speed_m_s < 0.036  # RTKLIB's with GLONASS alone


@pytest.mark.parametrize(
    ("system", "band"), [("gps", 1), ("galileo", 1), ("galileo", 2), ("beidou", 1), ("beidou", 2)]
)
def test_group_delays_bring_the_bands_of_a_satellite_together(esbc, system, band):
    file, navigation = esbc
    rows = file.measurements[file.measurements["epoch"] % 10 == 0]
    rows = rows[~np.isnan(rows["range_m"][:, [0, band]]).any(axis=1)]
    rows = rows[rows["satellite"] // 100 == SYSTEMS.index(system)]
    gps_s = file.week_start_gps_s + file.clock_time_s[rows["epoch"]]
    states = navigation.orbits.states(rows["satellite"], gps_s)
    rows, states = rows[states["valid"]], states[states["valid"]]
    delays_m = 299792458 * navigation.orbits.ephemerides["group_delay_s"][states["ephemeris"]]

    def spread_m(range_m):
        gap_m = range_m[:, band] - range_m[:, 0]
        return np.std([gap_m[rows["satellite"] == n].mean() for n in set(rows["satellite"])])

    assert spread_m(rows["range_m"] - delays_m) < spread_m(rows["range_m"]) / 2


def test_a_missing_band_is_replaced_without_the_receiver_s_delay(flight):
    file, navigation = (
        read_observations(flight.observations),
        read_navigation([flight.navigation], 0),
    )
    expected = correct_recording(file, navigation, ["gps"])
    rows = file.measurements
    last = rows["satellite"] == observations_of(expected.epochs[0])["satellite"][-1]
    rows["range_m"][:, 2] = rows["range_m"][:, 0] + 160.0
    rows["range_m"][last, 0] = np.nan
    found = correct_recording(file, navigation, ["gps"])
    # The made-up L5 lacks its larger ionospheric delay, which differs by metres among satellites.
    assert found.epochs[0].range_m == pytest.approx(expected.epochs[0].range_m, abs=10)

    rows["range_m"][~last, 2] = np.nan
    untied = correct_recording(file, navigation, ["gps"])
    assert untied.epochs[0].satellites == expected.epochs[0].satellites[:-1]
    assert "skipped 4 observations on a band" in untied.warnings[0]


def test_the_walk_has_beidou_on_b3i_and_true_times(data_dir):
    folder = data_dir / "walk_boulder"
    recording = read_recording(folder / "walk.obs.gz", [folder / "walk.nav"], ["beidou"])
    assert recording.epochs[0].satellites == ("C11", "C21", "C22", "C34", "C42", "C43", "C44")
    assert recording.week_start_gps_s == 2381 * 604800
    # The receiver's own solution is stamped to the millisecond, 2 ms after its clock.
    times_s = [epoch.time_s for epoch in recording.epochs]
    assert times_s == pytest.approx(408639.75 + np.arange(536) / 4, abs=1e-3)
    assert any("without a healthy ephemeris: C36 C45 C49 C50" in w for w in recording.warnings)
    assert any("Klobuchar" in warning for warning in recording.warnings)


def test_mask_systems_and_the_limit_choose_the_satellites(flight, monkeypatch):
    first = flight.epochs[0]
    elevation_deg = pymap3d.ecef2aer(*first.position_ecef_m.T, *ALPS)[1]
    names, paths = np.array(first.satellites), (flight.observations, [flight.navigation])
    recording = read_recording(*paths, ["gps", "galileo", "qzss"], mask_deg=30)
    wanted = (elevation_deg > 30) & ~np.char.startswith(names, "R")
    assert list(recording.epochs[0].satellites) == names[wanted].tolist()
    assert recording.warnings == (f"{flight.observations}: has no qzss observations",)

    monkeypatch.setattr(correction, "MAX_SATELLITES", 5)
    highest = set(names[np.argsort(elevation_deg)[-5:]])
    assert set(read_recording(*paths).epochs[0].satellites) == highest


def test_low_weak_and_glonass_signals_weigh_less(flight):
    file, navigation = (
        read_observations(flight.observations),
        read_navigation([flight.navigation], 0),
    )
    file.measurements["cn0_db_hz"] = 45.0
    strong = observations_of(correct_recording(file, navigation).epochs[0])
    file.measurements["cn0_db_hz"] = 25.0
    weak = observations_of(correct_recording(file, navigation).epochs[0])
    slant = 1 / np.sin(pymap3d.ecef2aer(*strong["position_ecef_m"].T, *ALPS)[1] * np.pi / 180)
    glonass = strong["satellite"] // 100 == 1
    assert strong["rate_scale"] ** 2 == pytest.approx((slant + 1) / 2, rel=1e-4)
    assert weak["rate_scale"] ** 2 == pytest.approx((slant + 100) / 2, rel=1e-4)
    assert weak["noise_scale"] == pytest.approx(weak["rate_scale"] * (1 + glonass))
    assert weak["correlated_scale"][glonass].min() > weak["correlated_scale"][~glonass].min() >= 1


def test_blunders_are_named(flight, tmp_path):
    other_day = export(tmp_path, start=datetime(2025, 3, 7, 12)).navigation
    (tmp_path / "almanac").write_text(yuma())
    for navigation, keys, message in [
        (other_day, {}, "no ephemeris for the date of the observations, 2025-03-05 .* 2025-03-07"),
        (tmp_path / "almanac", {}, "no ephemeris for the date.*an almanac is too coarse"),
        (flight.navigation, {"systems": ["beidou"]}, "no beidou observations; choose among gps"),
        (flight.navigation, {"mask_deg": 89.9}, "lower the mask"),
    ]:
        with pytest.raises(InputError, match=rf"flight\.obs: .*{message}"):
            read_recording(flight.observations, [navigation], **keys)
    few = export(tmp_path, phases=[Phase(from_s=0, satellites=3)])
    with pytest.raises(InputError, match=r"no epoch gives a position.*the most at once is 3"):
        read_recording(few.observations, [few.navigation])
