"""Broadcast orbits and almanacs against RTKLIB and against precise orbits."""

import csv
from datetime import datetime

import numpy as np
import pytest

from gnssins.geo.time import WEEK_S, calendar_seconds
from gnssins.gnss.satellites import satellite_name, satellite_number
from gnssins.io.decompress import read_bytes
from gnssins.io.rinex.orbit_files import read_navigation
from tests.io.rinex import rtklib
from tests.io.rinex.samples import ALMANAC_WEEK, ALMANAC_WEEK_S, export, sem, split, yuma

ESBC = "static_esbc/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"


@pytest.fixture(scope="module")
def orbits(data_dir):
    navigation = read_navigation([data_dir / ESBC], 0.0)
    assert "skipped SBAS records: 2130" in " ".join(navigation.warnings)
    return navigation.orbits


def test_the_published_broadcast_states_are_matched(data_dir, orbits):
    _, *rows = csv.reader((data_dir / "static_esbc/broadcast_states.csv").read_text().splitlines())
    expected = np.array([row[3:] for row in rows], float)
    states = orbits.states(
        [satellite_number(row[2]) for row in rows],
        [int(row[0]) * WEEK_S + float(row[1]) for row in rows],
    )
    error_m = np.linalg.norm(states["position_ecef_m"] - expected[:, :3], axis=1)
    print(f"{len(rows)} states, largest error {error_m.max():.4f} m")
    assert len(rows) == 128
    assert error_m.max() < 0.05
    assert states["velocity_ecef_m_s"] == pytest.approx(expected[:, 3:6], abs=1e-3)
    assert states["clock_s"] == pytest.approx(expected[:, 6], abs=1e-12)


@pytest.mark.parametrize(
    ("letter", "points", "rms_m"), [("G", 2079, 1.41), ("R", 968, 3.44), ("E", 1409, 1.15)]
)
def test_precise_orbits_are_as_near_as_rtklib_finds_them(data_dir, orbits, letter, points, rms_m):
    rows = []
    for line in read_bytes(next(data_dir.glob("static_esbc/*.SP3.gz"))).decode().splitlines():
        if line.startswith("*"):
            gps_s = calendar_seconds(datetime(*map(int, line.split()[1:6])))
        elif line.startswith("P" + letter):
            rows.append([satellite_number(line[1:4]), gps_s, *map(float, line[4:46].split())])
    table = np.array(rows)
    states = orbits.states(table[:, 0], table[:, 1])
    error_m = np.linalg.norm(states["position_ecef_m"] - 1e3 * table[:, 2:], axis=1)
    error_m = error_m[states["valid"]]
    print(f"{letter}: {len(error_m)} points, {np.sqrt(np.mean(error_m**2)):.3f} m RMS")
    assert len(error_m) >= points
    assert round(np.sqrt(np.mean(error_m**2)), 2) <= rms_m


@pytest.mark.parametrize("name", [ESBC, "rinex/BRDM00DLR_S_20230730000_01D_MN.rnx"])
def test_every_system_agrees_with_rtklib(data_dir, tmp_path, name):
    (tmp_path / "plain.nav").write_bytes(read_bytes(data_dir / name))
    peer = rtklib.read(tmp_path / "plain.nav")[1]
    orbits = read_navigation([data_dir / name], 0.0).orbits
    records = orbits.ephemerides[orbits.ephemerides["healthy"]]
    gps_s = records["reference_gps_s"] + 250.0
    states = orbits.states(records["satellite"], gps_s)
    compared = set()
    for number, time_s, state in zip(records["satellite"], gps_s, states, strict=True):
        name = satellite_name(number)
        expected = rtklib.satellite_state(peer, name, time_s)
        # Galileo's two messages differ in their clocks, and readers differ in which they take.
        if expected is not None and (name[0] != "E" or abs(state["clock_s"] - expected[6]) < 1e-12):
            assert state["position_ecef_m"] == pytest.approx(expected[:3], abs=0.005), name
            assert state["velocity_ecef_m_s"] == pytest.approx(expected[3:6], abs=1e-3)
            assert state["clock_s"] == pytest.approx(expected[6], abs=1e-12)
            compared.add(name[0])
    assert compared == set("GRECJ")


def test_clock_drift_is_the_derivative_of_the_clock(orbits):
    records = orbits.ephemerides[orbits.ephemerides["healthy"]]
    before, now, after = (
        orbits.states(records["satellite"], records["reference_gps_s"] + step_s)
        for step_s in (2, 3, 4)
    )
    assert now["clock_drift"] == pytest.approx(
        (after["clock_s"] - before["clock_s"]) / 2, abs=1e-17
    )


@pytest.mark.parametrize(
    ("system", "before_h", "after_h"), [("gps", 2, 2), ("glonass", 0.5, 0.5), ("galileo", 0, 4)]
)
def test_an_ephemeris_holds_for_its_system_s_span(tmp_path, system, before_h, after_h):
    orbits = read_navigation([export(tmp_path, (system,)).navigation], 0.0).orbits
    number = orbits.satellites[0]
    times_s = orbits.ephemerides["reference_gps_s"][orbits.ephemerides["satellite"] == number]
    first_s, last_s = times_s[0] - 3600 * before_h, times_s[-1] + 3600 * after_h
    states = orbits.states([number] * 4, [first_s - 2, first_s - 0.1, last_s, last_s + 2])
    assert states["valid"].tolist() == [False, True, True, False]


def test_an_unhealthy_record_is_not_bridged_by_an_older_one(tmp_path):
    path = export(tmp_path, ("gps",)).navigation
    header, body = split(path.read_text())
    body[14] = body[14][:23] + f"{63:19.12E}" + body[14][42:]
    path.write_text("".join(header + body))
    orbits = read_navigation([path], 0.0).orbits
    older, newer = orbits.ephemerides[:2]
    states = orbits.states([older["satellite"]] * 2, orbits.ephemerides["reference_gps_s"][:2])
    assert older["satellite"] == newer["satellite"]
    assert states["valid"].tolist() == [True, False]


def test_a_toe_in_the_next_week_is_placed_there(tmp_path):
    path = export(tmp_path, ("gps",), start=datetime(2025, 3, 9, 0, 10)).navigation
    expected_s = read_navigation([path], 0.0).orbits.ephemerides["reference_gps_s"]
    path.write_text(path.read_text().replace("2025 03 09 00 00 00", "2025 03 08 23 59 44"))
    records = read_navigation([path], 0.0).orbits.ephemerides
    assert records["reference_gps_s"].tolist() == expected_s.tolist()
    assert records["clock_reference_gps_s"][0] == expected_s[0] - 16


def test_the_published_yuma_and_sem_almanacs_agree(data_dir):
    near_s = 1900 * WEEK_S
    first, second = (
        read_navigation([data_dir / "almanac" / n], near_s).orbits
        for n in ("yuma.txt", "current.al3")
    )
    assert set(first.ephemerides["reference_gps_s"]) == {1886 * WEEK_S + 319488}
    at = first.satellites, first.ephemerides["reference_gps_s"]
    assert first.states(*at)["valid"].sum() == 29
    # Ten digits of an angle are 3 cm.
    assert first.states(*at)["position_ecef_m"] == pytest.approx(
        second.states(*at)["position_ecef_m"], abs=0.2
    )


@pytest.mark.parametrize("text", [yuma(), sem()], ids=["yuma", "sem"])
@pytest.mark.parametrize(("near_week", "rollovers"), [(0, 0), (1800, 1), (1900, 2)])
def test_an_almanac_takes_the_nearest_week(tmp_path, text, near_week, rollovers):
    (tmp_path / "almanac").write_text(text)
    record = read_navigation([tmp_path / "almanac"], near_week * WEEK_S).orbits.ephemerides[0]
    assert record["reference_gps_s"] == (ALMANAC_WEEK + 1024 * rollovers) * WEEK_S + ALMANAC_WEEK_S
    assert record["inclination_rad"] == pytest.approx(0.96)


def test_an_almanac_fills_in_only_the_satellites_without_an_ephemeris(tmp_path):
    flight = export(tmp_path, ("gps",))
    (tmp_path / "almanac").write_text(yuma())
    orbits = read_navigation([flight.navigation, tmp_path / "almanac"], flight.start_gps_s).orbits
    states = orbits.states(orbits.satellites, np.full(24, flight.start_gps_s))
    broadcast = orbits.satellites[orbits.ephemerides["broadcast"][states["ephemeris"]]]
    assert states["valid"].all()
    assert tuple(map(satellite_name, broadcast)) == flight.epochs[0].satellites
