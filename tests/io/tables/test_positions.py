"""Fixes and references: tables, NMEA and RTKLIB's solutions."""

import functools
import operator
import random
from datetime import date

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from gnssins.base.errors import InputError
from gnssins.io.tables.fix_log import FixLogSettings, read_fixes
from gnssins.io.tables.log_time import TimeSpan
from gnssins.io.tables.reference import ReferenceSettings, read_reference, write_reference
from tests.io.tables.written_fixes import write_fixes

NAN = np.nan
SECONDS, PLACE = {"column": 1, "format": "seconds"}, {"columns": [2, 3, 4]}
WEDNESDAY_S = 3 * 86400  # 2025-01-01, in GPS week 2347


@pytest.fixture
def fixes(tmp_path):
    def read(text, date=None, **keys):
        (tmp_path / "fixes").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_fixes(FixLogSettings(file="fixes", **keys), tmp_path, date)

    return read


@pytest.fixture
def reference(tmp_path):
    def read(text, span, **keys):
        (tmp_path / "truth").write_text(text)
        return read_reference(ReferenceSettings(file="truth", **keys), tmp_path, span)[0]

    return read


@pytest.mark.parametrize(
    ("frame", "cells"),
    [
        *(("ned", (1, 2, 3)), ("neu", (1, 2, -3)), ("enu", (2, 1, -3))),
        ("ecef", pymap3d.enu2uvw(2, 1, -3, 45, -93)),
    ],
)
def test_a_table_of_fixes(frame, cells, fixes):
    row = f"45,-93,250,{','.join(map(str, cells))},1,7,4,0"
    log, warnings = fixes(
        f"5,{row},1\n6,{row},2\n7,{row},1\n",
        time=SECONDS,
        position=PLACE | {"height_offset_m": -27},
        velocity={"columns": [5, 6, 7], "frame": frame},
        sigmas={"north": 8, "east": 9, "vertical": 10, "velocity": 11},
        where={"12": 1},
    )
    assert (log.span, log.date, warnings) == (TimeSpan(None, 5, 7), None, [])
    np.testing.assert_allclose(log.table, [[t, 45, -93, 223, 1, 2, 3, 5, 4, NAN] for t in (5, 7)])


@pytest.mark.parametrize(
    ("cell", "time", "day"),
    [
        ("2025-01-01T00:00:10.25", {"format": "iso", "scale": "utc"}, None),
        ("1735689628.25", {"format": "unix", "scale": "gps"}, date(1999, 1, 1)),
        ("259210.25", {"format": "week_seconds", "scale": "utc"}, date(2025, 1, 1)),
        ("28.25", {"format": "counter", "scale": "gps", "offset_s": 259200}, date(2024, 12, 31)),
    ],
)
def test_the_week_comes_from_the_file_or_else_from_the_date(cell, time, day, fixes):
    keys = {"time": {"column": 1} | time, "position": PLACE}
    log, _ = fixes(f"{cell},45,-93,250\n", day, **keys)
    assert log.span == TimeSpan(2347, WEDNESDAY_S + 28.25, WEDNESDAY_S + 28.25)
    assert log.date == date(2025, 1, 1) and np.isnan(log.table[:, 4:]).all()
    if time["format"] in ("week_seconds", "counter"):
        with pytest.raises(InputError, match=r"tells no week.*date = "):
            fixes(f"{cell},45,-93,250\n", **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "neither NMEA sentences nor RTKLIB's heading"),
        ({"time": SECONDS}, "time needs position.columns"),
        ({"velocity": PLACE}, "velocity needs position.columns"),
        ({"position": PLACE}, "position.columns needs time"),
        ({"time": SECONDS, "position": PLACE, "velocity": PLACE}, "two quantities"),
        ({"time": SECONDS, "position": PLACE, "velocity_delay_s": 0.1}, "no effect"),
        ({"time": SECONDS, "position": PLACE, "sigmas": {"north": 5}}, "both north and east"),
        ({"time": SECONDS, "position": PLACE, "sigmas": {"vertical": 5}}, "is negative"),
        ({"time": SECONDS | {"format": "unix", "scale": "utc"}, "position": PLACE}, "1980"),
    ],
)
def test_keys_that_do_not_fit_are_named(keys, message, fixes):
    with pytest.raises(InputError, match=message):
        fixes("5,45,-93,250,-1\n", **keys)


def test_written_fixes_are_read_back(tmp_path):
    table = np.array([[WEDNESDAY_S + k / 3, 45, -93, 250, 1, 2, 3, 4, NAN, 0.1] for k in range(3)])
    settings = FixLogSettings(**write_fixes(tmp_path / "fixes.csv", table))
    np.testing.assert_array_equal(read_fixes(settings, tmp_path, date(2025, 1, 1))[0].table, table)


def nmea(*bodies):
    return "".join(f"${b}*{functools.reduce(operator.xor, b.encode()):02X}\r\n" for b in bodies)


def gga(clock, quality=1, talker="GN", separation="-20.5"):
    return f"{talker}GGA,{clock},3330.6000,S,07045.3000,W,{quality},09,0.9,520.5,M,{separation},M,,"


def rmc(clock, day, motion="10.0,210.0"):
    return f"GPRMC,{clock},A,3330.6000,S,07045.3000,W,{motion},{day},,,A"


NEW_YEAR = nmea(
    *(gga("235958.50"), "GPGSV,1,1,01,05,40,083,46"),
    *(rmc("235959.50", "311224"), gga("235959.50", 4), gga("235959.50", 4, "GP")),
    "GNGST,235959.50,1.2,7.0,1.0,90.0,1.0,7.0,9.0",
    *(gga("000000.50", talker="BD"), rmc("000000.50", "010125", "0.02,")),
    gga("000001.50"),
)


def test_nmea_across_midnight(fixes):
    log, warnings = fixes(NEW_YEAR)
    assert (log.span.week, log.date, warnings) == (2347, date(2024, 12, 31), [])
    np.testing.assert_allclose(log.table[:, 0] - WEDNESDAY_S, [16.5, 17.5, 18.5, 19.5])
    np.testing.assert_allclose(log.table[:, 1:4], [[-33.51, -70.755, 500]] * 4)
    np.testing.assert_allclose(log.table[1, 4:], [-4.4552, -2.5722, NAN, 5, 9, NAN], atol=1e-4)
    np.testing.assert_array_equal(log.table[2:, 4:6], [[0, 0], [NAN, NAN]])
    chosen, _ = fixes(NEW_YEAR, where={"quality": 4}, position={"height_offset_m": -2})
    assert chosen.table[:, 3].tolist() == [498]


def test_nmea_in_other_wrappings(fixes):
    for content in (
        NEW_YEAR.encode("utf-16"),
        NEW_YEAR.replace("\n", ""),
        NEW_YEAR.replace("$", "NMEA,").replace("NMEA,", "12:00:01 $"),
        NEW_YEAR.encode().replace(b"\n", b"\n\xb5b\x01\x00$\xff"),
    ):
        np.testing.assert_array_equal(fixes(content)[0].table, fixes(NEW_YEAR)[0].table)


def test_bad_sentences_are_counted(fixes):
    void = "GPGGA,,,,,,0,00,99.99,,,,,,"
    text = nmea(
        void, gga("120000"), gga("120001", 6), gga("120002", 0), gga("120003", separation="")
    )
    text += nmea(gga("120004")).replace("520", "920") + f"${gga('120005')[:40]}"
    log, warnings = fixes(text, date(2025, 1, 1))
    assert log.table[:, [0, 3]].tolist() == [[302418, 500], [302421, 520.5]]
    assert "line 6: skipped, of 2 sentences" in warnings[0] and "3 GGA sentences" in warnings[1]
    assert "lacks the geoid's separation" in warnings[2]
    assert len(fixes(text, date(2025, 1, 1), where={"quality": [1, 6]})[0].table) == 3
    for content, keys, message in (
        (text, {}, r"no RMC sentence to tell the date.*date = "),
        (text, {"time": SECONDS, "position": PLACE}, "give only the file"),
        (nmea(rmc("120000", "010125")), {}, "no GGA sentence with a fix"),
        (NEW_YEAR * 2, {}, "earlier than the row before"),
    ):
        with pytest.raises(InputError, match=message):
            fixes(content, **keys)


@pytest.mark.parametrize("clock", ["000000", "235959"])
def test_undated_nmea_lies_on_the_day_that_is_given(clock, fixes):
    assert fixes(nmea(gga(clock)), date(2025, 1, 4))[0].date == date(2025, 1, 4)


def rtklib(form, scale="GPST", when="2025/01/01 00:00:{}.000", separator="  "):
    """At 0.5 S, 70.755 W, with sigmas of 1, 7 and 9 m, moving 1, 2, 3 m/s north, east and down."""
    names = "latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) vn(m/s) ve(m/s) "
    names += "vu(m/s) sdvn sdve sdvu"
    place, rest = "-0.500000000 -70.755000000 500.0000", "1.0 7.0 9.0 1.0 2.0 -3.0 0.1 0.1 0.3"
    if form == "dms":
        names, place = names.replace("deg", "d'\""), "-0 30 00.00000 -70 45 18.00000 500.0000"
    if form == "xyz":
        axes = np.transpose([pymap3d.enu2uvw(*axis, -0.5, -70.755) for axis in np.eye(3)])

        def roots(sigmas):
            covariance = (axes * np.square(sigmas) @ axes.T)[[0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
            return np.sign(covariance) * np.abs(covariance) ** 0.5

        names = "x-ecef(m) y-ecef(m) z-ecef(m) Q ns sdx(m) sdy(m) sdz(m) sdxy(m) sdyz(m) sdzx(m) "
        names += "vx(m/s) vy(m/s) vz(m/s) sdvx sdvy sdvz sdvxy sdvyz sdvzx"
        place = " ".join(f"{x:.4f}" for x in pymap3d.geodetic2ecef(-0.5, -70.755, 500))
        figures = *roots([7, 1, 9]), *axes @ [2, 1, -3], *roots([0.1, 0.1, 0.3])
        rest = " ".join(f"{x:.5f}" for x in figures)
    rows = [when.format(10 + k) + separator + separator.join(f"{place} {q} 9 {rest}".split())
            for k, q in enumerate((1, 2, 1))]  # fmt: skip
    heading = separator.join([f"%  {scale}", *names.split()])
    return "\n".join(["% program   : RTKLIB ver.2.4.3", "%", heading, *rows, ""])


@pytest.mark.parametrize("form", ["llh", "dms", "xyz"])
@pytest.mark.parametrize(
    ("clock", "late_s"),
    [
        ({}, 0),
        ({"scale": "UTC", "separator": ","}, 18),
        ({"scale": "JST", "when": "2025/01/01 09:00:{}.000"}, 18),
        ({"when": "2347 2592{}.000"}, 0),
        ({"when": "2347,2592{}.000", "scale": "UTC", "separator": ","}, 18),
    ],
)
def test_every_form_of_an_rtklib_solution(form, clock, late_s, fixes):
    log, warnings = fixes(rtklib(form, **clock), where={"quality": 1})
    assert (log.span.week, warnings) == (2347, [])
    rows = [[WEDNESDAY_S + late_s + t, -0.5, -70.755, 500, 1, 2, 3, 5, 9, 0.1] for t in (10, 12)]
    np.testing.assert_allclose(log.table, rows, rtol=0, atol=1e-4)


def test_what_an_rtklib_file_cannot_give(fixes):
    text = rtklib("llh")
    still = text.replace("1.0  2.0  -3.0  0.1  0.1  0.3", "  ".join(["0.0"] * 6))
    assert np.isnan(fixes(still)[0].table[:, [4, 5, 6, 9]]).all()
    assert "above sea level" in fixes("% (lat/lon/height=WGS84/geodetic,Q=1:fix)\n" + text)[1][0]
    for content, keys, message in (
        (text.replace("latitude(deg)", "e-baseline(m)"), {}, "holds baselines"),
        (text.replace("  ns", ""), {}, "do not fit its RTKLIB heading"),
        (rtklib("dms"), {"time": SECONDS, "position": PLACE}, "give only the file"),
    ):
        with pytest.raises(InputError, match=message):
            fixes(content, **keys)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [NEW_YEAR, rtklib("dms"), rtklib("xyz", when="2347 2592{}.000")])
def test_damage_gives_a_message_or_finite_places(text, fixes):
    draws = random.Random(1)
    for _ in range(300):
        at = draws.randrange(len(text))
        damaged = text[:at] + draws.choice(["", *"9-., \n*$e"]) + text[at + draws.choice([1, 9]) :]
        try:
            table = fixes(damaged[: draws.choice([None, None, at])], date(2025, 1, 1))[0].table
        except InputError:
            continue
        assert np.isfinite(table[:, :4]).all() and not np.isinf(table).any()


def test_the_receivers_nmea_agrees_with_its_rtk_solution(data_dir):
    def load(file, **keys):
        return read_fixes(FixLogSettings(file=f"walk_boulder/{file}", **keys), data_dir, None)[0]

    told, solved = load("gnss_1730.ubx"), load("gnss_1730_sf.pos")
    assert told.span.week == solved.span.week == 2381
    apart = np.abs(told.table - solved.table + [0, 0, 0, 21.387, *[0] * 6]).max(axis=0)
    assert (apart[:6] < [0.002, 2e-7, 2e-7, 0.01, 0.3, 0.3]).all()


@pytest.mark.parametrize(
    "name", ["reference.nmea", "reference-dms.pos", "reference-week-seconds.pos"]
)
def test_a_reference_in_other_forms(name, cases_dir):
    clean = np.loadtxt(cases_dir / "files/clean/reference.csv", delimiter=",", skiprows=1)[:31].T
    span = TimeSpan(2347, *clean[0, [0, -1]])
    read, _ = read_reference(ReferenceSettings(file=name), cases_dir / "files", span)
    np.testing.assert_allclose(read.time_s, clean[0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(read.position_ecef_m, pymap3d.geodetic2ecef(*clean[1:]), 0, 0.002)
    assert read.velocity_ecef_m_s is None and read.body_to_ecef is None
    with pytest.raises(InputError, match="its times are dated"):
        read_reference(ReferenceSettings(file=name), cases_dir / "files", TimeSpan(None, 0, 9))


def test_a_reference_turns_the_short_way(reference, tmp_path):
    text = "0,0,0,0,10,0,0,0,0,350\n1,0,0,0,20,0,-2,0,0,10\n"
    keys = {"velocity": {"columns": [5, 6, 7]}, "attitude": {"columns": [8, 9, 10]}}
    keys |= {"time": SECONDS, "position": PLACE, "lever_arm_m": [1, 0, 0]}
    read, at_s = reference(text, TimeSpan(None, 0, 1), **keys), np.array([0.5, 3])
    assert read.lever_arm_m == (1, 0, 0)
    np.testing.assert_allclose(read.velocity_at(at_s).T, [[1, 0, 15]], atol=1e-9)
    nose = Rotation.from_quat(read.attitude_at(at_s).T, scalar_first=True).apply([1, 0, 0])
    np.testing.assert_allclose(nose, [[0, 0, 1]], atol=1e-9)
    with pytest.raises(InputError, match="the columns are roll, pitch and heading"):
        reference(text, TimeSpan(None, 0, 1), **keys | {"attitude": {"columns": [8, 10, 9]}})

    parts = read.time_s, read.position_ecef_m, read.velocity_ecef_m_s, read.body_to_ecef
    settings = ReferenceSettings(**write_reference(tmp_path / "again.csv", *parts))
    again = read_reference(settings, tmp_path, TimeSpan(2347, 0, 1))[0]
    np.testing.assert_allclose(again.velocity_ecef_m_s, parts[2], atol=1e-9)
    np.testing.assert_allclose(again.body_to_ecef, parts[3], atol=1e-9)
