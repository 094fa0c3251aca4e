from datetime import datetime

import numpy as np
import pytest

from gnssins.base.errors import InputError
from gnssins.geo.time import gps_seconds
from gnssins.gnss.epoch import observations_of
from gnssins.gnss.fix import least_squares_fix, receiver_model
from gnssins.gnss.orbits.nominal import nominal_orbits
from gnssins.gnss.settings import GnssErrors
from gnssins.io.rinex.export import write_rinex
from gnssins.io.rinex.orbit_files import read_navigation
from gnssins.io.rinex.recording import read_recording
from gnssins.sim.settings import Fault, Phase
from tests.io.rinex import rtklib
from tests.io.rinex.samples import NOMINAL, VELOCITY_ECEF_M_S, export, yuma


def assert_both_readers_solve(flight, letters, velocity_ecef_m_s=VELOCITY_ECEF_M_S):
    times_s = [epoch.time_s for epoch in flight.epochs]
    solved = rtklib.solve(flight.observations, flight.navigation, flight.start_gps_s, letters)
    error_m = np.linalg.norm(solved[:, 1:4] - flight.truth_ecef_m, axis=1)
    print(f"RTKLIB's largest error with {letters}: {error_m.max():.4f} m")
    assert error_m.max() < 0.1
    if "G" in letters:  # RTKLIB corrects its time only by GPS
        assert solved[:, 0] == pytest.approx(times_s, abs=1e-6)
    # RTKLIB leaves the troposphere's rate in the Doppler, about 0.01 m/s at the mask.
    assert np.abs(solved[:, 4:] - velocity_ecef_m_s).max() < 0.03

    recording = read_recording(flight.observations, [flight.navigation])
    assert recording.warnings == ()
    offset_s = flight.start_gps_s - recording.week_start_gps_s
    assert [e.time_s - offset_s for e in recording.epochs] == pytest.approx(times_s, abs=1e-6)
    model = receiver_model(GnssErrors())
    fixes = np.array(
        [least_squares_fix(observations_of(epoch), model) for epoch in recording.epochs]
    )
    assert np.abs(fixes["position_ecef_m"] - flight.truth_ecef_m).max() < 0.01
    assert np.abs(fixes["velocity_ecef_m_s"] - velocity_ecef_m_s).max() < 0.002


@pytest.mark.parametrize(
    ("systems", "letters"),
    [(("gps",), "G"), (("glonass",), "R"), (("galileo",), "E"), (NOMINAL, "GRE")],
)
def test_a_nominal_flight_is_solved(tmp_path, systems, letters):
    assert_both_readers_solve(export(tmp_path, systems, seconds=60), letters)


def test_two_hours_across_the_end_of_the_week_are_solved(tmp_path):
    creep_m_s = np.array([0.0, 0.2, 0.0])
    flight = export(
        tmp_path,
        start=datetime(2025, 3, 8, 23),
        seconds=7200,
        place=(-33.0, 179.999, 10.0),
        velocity_ecef_m_s=creep_m_s,
        gnss={"rate_hz": 0.01},
    )
    assert_both_readers_solve(flight, "GRE", creep_m_s)


def test_an_almanac_with_clocks_is_solved(tmp_path):
    (tmp_path / "almanac").write_text(yuma())
    orbits = read_navigation([tmp_path / "almanac"], gps_seconds(datetime(2025, 3, 5))).orbits
    assert_both_readers_solve(export(tmp_path, ("gps",), orbits), "G")


def test_broadcast_orbits_of_five_systems_are_solved(tmp_path, data_dir):
    orbits = read_navigation(list(data_dir.glob("static_esbc/*_MN.rnx.gz")), 0).orbits
    systems = (*NOMINAL, "beidou", "qzss")
    # Across a change of ephemerides, where BeiDou's geostationary C05 and QZSS are in view.
    start, place = datetime(2020, 6, 25, 12, 59, 30), (55.0, 60.0, 500.0)
    one_time = {"system_offset_m": 0.0}  # RTKLIB takes QZSS's time for that of GPS
    flight = export(tmp_path, systems, orbits, start, seconds=30, place=place, gnss=one_time)
    assert "C05" in flight.epochs[0].satellites
    assert any(name[0] == "J" for name in flight.epochs[0].satellites)
    assert_both_readers_solve(flight, "GRECJ")


def test_noise_faults_outages_and_a_clock_jump_survive(tmp_path):
    faulty = export(tmp_path, ("gps",)).epochs[0].satellites[0]
    phases = [(0, {}), (3, {"satellites": 0}), (5, {"satellites": 2, "doppler": False}), (7, {})]
    flight = export(
        tmp_path,
        ("gps",),
        seconds=10,
        gnss={"range_noise_m": 3.0, "range_rate_noise_m_s": 0.1},
        phases=[Phase(from_s=from_s, **keys) for from_s, keys in phases],
        faults=[Fault(satellite=[faulty], bias_m=3e5), Fault(from_s=6, clock_jump_s=1e-3)],
    )
    recording = read_recording(flight.observations, [flight.navigation], mask_deg=0)
    offset_s = flight.start_gps_s - recording.week_start_gps_s
    for read, written in zip(recording.epochs, flight.epochs, strict=True):
        assert read.satellites == written.satellites
        # A fix that is off by the noise changes the troposphere by centimetres near the horizon.
        assert read.range_m == pytest.approx(written.range_m, abs=0.2)
        assert read.rate_m_s == pytest.approx(written.rate_m_s, abs=2e-3, nan_ok=True)
        if len(read) > 2:
            assert read.time_s - offset_s == pytest.approx(written.time_s, abs=1e-6)


def test_what_cannot_be_exported_is_refused_and_old_files_stay(tmp_path):
    flight = export(tmp_path)
    paths, before = (flight.observations, flight.navigation), flight.observations.read_bytes()
    with pytest.raises(InputError, match=r"the orbits lack R\d\d"):
        write_rinex(paths, flight.epochs, 0.0, nominal_orbits(["gps"]), flight.truth_ecef_m)
    with pytest.raises(InputError, match="no satellite is ever in view"):
        export(tmp_path, phases=[Phase(from_s=0, satellites=0)])
    assert flight.observations.read_bytes() == before
