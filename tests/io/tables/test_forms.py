"""Logs as loggers write them: times, units, sensors in rows of their own, bad rows, many files."""

import gzip
import tracemalloc
from datetime import date

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnssins.base.errors import InputError
from gnssins.io import text as text_module
from gnssins.io.tables.air_log import AirDataLogSettings, read_air_log
from gnssins.io.tables.baro_log import BaroLogSettings, read_baro_log
from gnssins.io.tables.fix_log import FixLogSettings, read_fixes
from gnssins.io.tables.imu_log import ImuLogSettings, read_imu_log
from gnssins.io.tables.log_time import TimeColumn, TimeSpan
from gnssins.io.tables.magnetometer_log import MagnetometerLogSettings, read_magnetometer_log
from gnssins.io.tables.poses import pose_columns
from gnssins.io.tables.reader import Table
from gnssins.io.tables.reference import ReferenceSettings, read_reference
from tests.io.tables.test_logs import FORCE, GPS, RATE, SPAN, TIME_S, assert_clean, dates, read
from tests.io.tables.test_positions import gga, nmea, rmc

SENSORS = {
    "gyro": {"columns": [2, 3, 4], "unit": "rad/s"},
    "accel": {"columns": [5, 6, 7], "unit": "m/s2"},
}
STEPS = np.arange(500)
COUNTER = {"format": "counter", "tick_s": 0.001}
PLACE = {"columns": [2, 3, 4]}


def lines(*columns, separator=","):
    return [separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True)]


CLEAN = lines(TIME_S, *RATE.T, *FORCE.T)


def imu(folder, rows=CLEAN, span=SPAN, **keys):
    (folder / "imu.csv").write_text("".join(rows))
    keys = {"file": "imu.csv", "time": GPS} | SENSORS | keys
    return read_imu_log(ImuLogSettings(**keys), folder, span)


def baro(folder, text, span=SPAN, **keys):
    (folder / "baro.csv").write_text(text)
    keys = {"file": "baro.csv", "time": GPS, "height": 2} | keys
    return read_baro_log(BaroLogSettings(**keys), folder, span)


def fixes(folder, text, day=None, **keys):
    (folder / "fixes.csv").write_text(text, encoding="utf-8")
    if "position" in keys:
        keys = {"time": {"column": 1, "format": "seconds"}} | keys
    log, warnings = read_fixes(FixLogSettings(file="fixes.csv", **keys), folder, day)
    return log.table, warnings


@pytest.mark.parametrize(
    ("first", "second", "clock"),
    [
        (
            1604189800 + STEPS // 50,
            STEPS % 50 * 20_000_000,
            {"format": "unix", "tick_s": [1, 1e-9]},
        ),
        (1000 + STEPS // 50, STEPS % 50 * 20, {"tick_s": [1, 0.001]}),
        (
            *zip(*(cell.split() for cell in dates(-18)), strict=True),
            {"format": "iso", "scale": "utc"},
        ),
        ([2130] * 500, TIME_S, {}),
        ([2130 - 2048] * 500, 1000_000 + 20 * STEPS, {"tick_s": 0.001}),
    ],
)
def test_time_in_two_columns(tmp_path, first, second, clock):
    rows = lines(first, *RATE.T, *FORCE.T, second)
    samples, warnings = imu(tmp_path, rows, time=GPS | {"column": [1, 8]} | clock)
    assert_clean(samples)
    assert not warnings


def test_milliseconds_since_1980(tmp_path):
    since_ms = (2130 * 604800 + 1000) * 1000 + 20 * STEPS
    assert_clean(read(tmp_path, since_ms, clock={"format": "since_1980", "tick_s": 0.001})[0])


@pytest.mark.parametrize(
    ("period", "lowest", "told"),
    [
        *((2**bits, 0, False) for bits in (10, 16, 24, 32)),
        (2**32, -(2**31), False),
        (1000, 0, False),
        (86400_000, 0, False),
        (60_000, 0, True),
        (1010, 0, True),
    ],
)
def test_counters_wrap(tmp_path, period, lowest, told):
    first = lowest + period - 330
    counts = (first - lowest + 20 * STEPS) % period + lowest
    clock = COUNTER | {"offset_s": 1000 - first / 1000}
    if told:
        with pytest.raises(InputError, match=r"line 18.*time\.wraps_at"):
            read(tmp_path, counts, clock=clock)
    assert_clean(read(tmp_path, counts, clock=clock | {"wraps_at": period if told else None})[0])


def test_a_counter_that_was_reset_has_not_wrapped(tmp_path):
    counts = np.where(STEPS < 300, 50_000 + 20 * STEPS, 20 * (STEPS - 300))
    with pytest.raises(InputError, match=r"line 301.*earlier than the row before"):
        read(tmp_path, counts, clock=COUNTER | {"offset_s": 950})


def test_a_leap_second_is_a_second_like_the_others(tmp_path):
    clocks = ["2016-12-31 23:59:59.5", "2016-12-31 23:59:60.5", "2017-01-01 00:00:00.5"]
    iso = {"column": 1, "format": "iso", "scale": "utc"}
    log, _ = baro(tmp_path, "".join(lines(clocks, [1, 2, 3])), TimeSpan(1930, 16, 19), time=iso)
    assert log[0].tolist() == [16.5, 17.5, 18.5]
    sentences = rmc("235959.50", "311216"), *map(gga, ("235959.50", "235960.50", "000000.50"))
    assert fixes(tmp_path, nmea(*sentences))[0][:, 0].tolist() == [16.5, 17.5, 18.5]
    rows = lines([clock.replace("-", "/") for clock in clocks], ["1 2 3 1"] * 3, separator=" ")
    text = "%  UTC latitude(deg) longitude(deg) height(m) Q\n" + "".join(rows)
    assert fixes(tmp_path, text)[0][:, 0].tolist() == [16.5, 17.5, 18.5]


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        ({"column": [1, 2], "format": "unix"}, "a tick each"),
        ({"tick_s": [1, 1e-9]}, "two columns"),
        ({"column": [1, 2, 3]}, "a list of two"),
        ({"wraps_at": 256}, "counter"),
    ],
)
def test_time_keys_that_do_not_fit_are_refused(clock, message):
    with pytest.raises(InputError, match=message):
        TimeColumn(**GPS | clock)


@pytest.mark.parametrize("form", ["empty cells", "NaN", "a column", "files"])
def test_sensors_at_their_own_times(tmp_path, form):
    """The force rises steadily, so its mean over any interval is that of the middle."""

    def force(end_s, interval_s):
        return np.add([0, 0, -9.8], np.outer(end_s - interval_s / 2 - 1000, [0.1, -0.2, 0.05]))

    accel_s = 999.9513 + np.arange(1300) / 125
    blank = {"empty cells": "", "NaN": "nan"}.get(form)
    if blank is None:
        gyro = lines(TIME_S, *RATE.T, ["GYR"] * 500)
        accel = lines(accel_s, *force(accel_s, 0.008).T, ["ACC"] * 1300)
    else:
        gyro = lines(TIME_S, *RATE.T, *[[blank] * 500] * 3)
        accel = lines(accel_s, *[[blank] * 1300] * 3, *force(accel_s, 0.008).T)
    rows, keys = sorted(gyro + accel, key=lambda row: float(row.split(",")[0])), {}
    if form == "a column":
        keys = {
            name: SENSORS[name] | PLACE | {"where": {"5": name[:3]}} for name in ("gyro", "accel")
        }
    elif form == "files":
        (tmp_path / "accel.csv").write_text("".join(accel))
        rows, keys = gyro, {"accel": SENSORS["accel"] | PLACE | {"file": "accel.csv"}}
    samples, warnings = imu(tmp_path, rows, **keys)
    assert not warnings
    np.testing.assert_array_equal(samples.time_s, TIME_S)
    np.testing.assert_allclose(samples.delta_angle_rad * 50, RATE)
    np.testing.assert_allclose(samples.delta_velocity_m_s * 50, force(TIME_S, 0.02), atol=1e-4)


def test_a_gap_in_one_sensor_is_a_gap_in_both(tmp_path):
    kept = np.r_[:200, 260:500]
    (tmp_path / "accel.csv").write_text("".join(lines(TIME_S[kept] + 0.002, *FORCE[kept].T)))
    samples, warnings = imu(tmp_path, accel=SENSORS["accel"] | PLACE | {"file": "accel.csv"})
    np.testing.assert_array_equal(samples.time_s, TIME_S[kept])
    assert "skipped 60 gyro rows" in warnings[0]


def test_counts_of_any_sensor(tmp_path):
    rows = lines(TIME_S, *RATE.T * 1e3, *(FORCE / 9.80665 * [2048, 2048, 1024]).T)
    accel = SENSORS["accel"] | {"unit": "g", "factor": [1 / 2048, 1 / 2048, 1 / 1024]}
    assert_clean(imu(tmp_path, rows, gyro=SENSORS["gyro"] | {"factor": 1e-3}, accel=accel)[0])

    text = "1000,1000,250,-400\n1001,1000,250,-400\n"
    assert baro(tmp_path, text, height_factor=0.3048)[0][1].tolist() == [304.8, 304.8]
    pressure = {"column": 2, "unit": "Pa", "factor": 101.325}
    assert baro(tmp_path, text, height=None, pressure=pressure)[0][1] == pytest.approx(0, abs=1e-6)
    keys = {"file": "baro.csv", "time": GPS}
    airspeed = {"column": 2, "unit": "m/s", "kind": "true", "factor": 0.03}
    air = AirDataLogSettings(**keys, airspeed=airspeed, sideslip=3, sideslip_factor=0.01)
    assert read_air_log(air, tmp_path, SPAN)[0][1:, 0] == pytest.approx([30, 2.5])
    turned = {"unit": "uT", "factor": 0.04, "mounting_deg": [0, 0, 90]}
    compass = MagnetometerLogSettings(**keys, **PLACE, **turned)
    field_nt = read_magnetometer_log(compass, tmp_path, SPAN)[0][1:, 0]
    assert field_nt == pytest.approx([-10000, 40000, -16000])

    table, _ = fixes(
        tmp_path,
        "5,-335100000,707550000,500250,100,200,300,1500\n",
        position=PLACE | {"factor": [1e-7, 1e-7, 1e-3]},
        velocity={"columns": [5, 6, 7], "factor": 0.01},
        sigmas={"horizontal": 8, "factor": 1e-3},
    )
    assert table[0, :8] == pytest.approx([5, -33.51, 70.755, 500.25, 1, 2, 3, 1.5])


@pytest.mark.parametrize(
    ("cells", "position"),
    [
        ("-0 30 36.0,70 45 18.0", {}),
        ("0°30'36\"S,70°45'18.0\"E", {}),
        ("S0\u00ba30\u203236\u2033,E 70\u00ba 45.3\u2032", {}),
        ("-0:30:36,70.755E", {}),
        ("-0,30,36,70,45,18", {"columns": [[2, 3, 4], [5, 6, 7], 8]}),
        ("0,30.6,S,70,45.3,E", {"columns": [[2, 3, 4], [5, 6, 7], 8]}),
        ("0030.6,S,07045.3,E", {"columns": [[2, 3], [4, 5], 6], "unit": "ddmm"}),
        (f"{np.radians(-0.51)},{np.radians(70.755)}", {"unit": "rad"}),
    ],
)
def test_angles(tmp_path, cells, position):
    table, warnings = fixes(tmp_path, f"5,{cells},500\n6,{cells},500\n", position=PLACE | position)
    np.testing.assert_allclose(table[:, 1:4], [[-0.51, 70.755, 500]] * 2, rtol=1e-12)
    assert not warnings
    if not position:
        text = f"time_s,latitude_deg,longitude_deg,height_m\n5,{cells},500\n6,{cells},500\n"
        assert pose_columns(Table(text, "a.csv"))["latitude_deg"] == pytest.approx([-0.51] * 2)


@pytest.mark.parametrize(
    ("cells", "message"),
    [("70.7E,0.5S", "N or S"), ("-0.5S,70E", "either a sign"), ("0 75 00,70 0 0", "not degrees")],
)
def test_angles_that_could_be_misread(tmp_path, cells, message):
    with pytest.raises(InputError, match=f"line 1, column 2.*{message}"):
        fixes(tmp_path, f"5,{cells},500\n", position=PLACE)


def test_mounting_angles_come_on_top_of_the_axes(tmp_path):
    to_vehicle = Rotation.from_euler("ZYX", [40, -20, 10], degrees=True)
    rate, force = (to_vehicle.inv().apply(body) * [1, -1, -1] for body in (RATE, FORCE))
    keys = {"axes": ["forward", "left", "up"], "mounting_deg": [10, -20, 40]}
    assert_clean(read(tmp_path, rate=rate, force=force, **keys)[0])


HEIGHTS = [f"{1000 + k}.0,{k}.5,7\n" for k in range(9)]


@pytest.mark.parametrize(
    "preamble",
    [
        "Lever arm,0.1,0.2\nBase at 48 30 01.1, 11 15 02.5, 512.3\n\n",
        "1.0,0.0,0.0\n0.0,1.0,0.0\n",
        "h,t,q\n48.5,11.25,500\n\n",
        "100,3\n",
    ],
)
def test_a_preamble_may_hold_numbers(tmp_path, preamble):
    log, warnings = baro(tmp_path, preamble + "t,h,q\n" + "".join(HEIGHTS), height="h")
    assert log[1].tolist() == [k + 0.5 for k in range(9)]
    assert len(warnings) == 1 and "above the table" in warnings[0]


@pytest.mark.parametrize("row", ["NaN,1994.5", "nan,nan", "x999.0,1994.5", "999.0,inf"])
def test_a_bad_first_row_is_not_taken_for_a_header(tmp_path, row):
    text = f"t,h\n{row}\n" + "".join(HEIGHTS).replace(",7\n", "\n")
    with pytest.raises(InputError, match=r"line 2.*baro\.skip_bad"):
        baro(tmp_path, text)


@pytest.mark.parametrize("header", ["", "t,h,q\n"])
def test_lists_within_cells_do_not_decide_the_separator(tmp_path, header):
    text = header + "".join(HEIGHTS).replace(",7\n", "25,1|0|3|7|2|9\n")
    assert baro(tmp_path, text)[0][1, 0] == 0.525


def test_the_separator_may_be_named(tmp_path):
    text = "".join(HEIGHTS).replace(",", "~")
    with pytest.raises(InputError, match="the key separator"):
        baro(tmp_path, text)
    assert baro(tmp_path, text, separator="~")[0].shape == (2, 9)
    with pytest.raises(InputError, match="one sign"):
        baro(tmp_path, text, separator="tab")


def test_fortran_s_numbers(tmp_path):
    text = "1.000D+03,0.15D 01\n1.001Q3,0.25000-100\n1002.,.35E+0001\n"
    assert baro(tmp_path, text)[0][1].tolist() == [1.5, 0.25e-100, 3.5]


BAD_ROWS = {
    "a word": CLEAN[100].replace(",", ",x", 1),
    "NaN": "1002.0,nan,0,0,0,0,-9.8\n",
    "no reading": "1002.0,,,,,,\n",
    "cut": CLEAN[100][:30] + "\n",
    "wild": "1002.0,0,0,0,0,0,-99999\n",
    "early": CLEAN[3],
    "late": CLEAN[400],
    "no week": CLEAN[100].replace("1002.0", "99999999"),
    "zeros": "\0" * 40 + CLEAN[100],
}


@pytest.mark.parametrize("kind", BAD_ROWS)
def test_a_bad_row_is_refused_or_costs_that_row(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(text_module, "_BLOCK_BYTES", 5000)
    rows = [*CLEAN[:100], BAD_ROWS[kind], *CLEAN[101:]]
    with pytest.raises(InputError, match=r"line 10[12]\b.*set imu\.skip_bad = true"):
        imu(tmp_path, rows)
    samples, warnings = imu(tmp_path, rows, skip_bad=True)
    np.testing.assert_array_equal(samples.time_s, np.delete(TIME_S, 100))
    np.testing.assert_allclose(samples.delta_angle_rad[101:] * 50, RATE[102:])
    assert len(warnings) == 1 and "skipped bad rows: 1 (such as line 10" in warnings[0]


def test_bad_fixes_are_skipped_but_not_most_of_them(tmp_path):
    text = "1,45,9,0\n3,45,9,0\n2,45,9,0\n4,95,9,0\n5,45,?,0\n6,45,9,0\n7,45,9,0\n8,45,9,0\n"
    with pytest.raises(InputError, match=r"fixes\.skip_bad"):
        fixes(tmp_path, text, position=PLACE)
    table, warnings = fixes(tmp_path, text, position=PLACE, skip_bad=True)
    assert table[:, 0].tolist() == [1, 2, 6, 7, 8] and "bad rows: 3" in warnings[0]
    with pytest.raises(InputError, match="too many to skip"):
        fixes(tmp_path, text.replace("45", "145"), position=PLACE, skip_bad=True)


def test_an_aiding_sensor_may_share_its_file(tmp_path):
    log, warnings = baro(
        tmp_path, "".join(f"{1000 + k},{'' if k % 3 else k},1\n" for k in range(9))
    )
    assert log[1].tolist() == [0, 3, 6] and "skipped 6 rows without a reading" in warnings[0]
    log, _ = baro(tmp_path, "1000,5,BARO\n1000,9,TEMP\n1001,6,BARO\n", where={"3": "baro"})
    assert log[1].tolist() == [5, 6]


def test_a_pattern_joins_files_by_the_numbers_in_their_names(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "log9.csv").write_text("".join(CLEAN[:250]))
    (tmp_path / "log10.csv").write_bytes(gzip.compress("".join(CLEAN[250:]).encode()))
    (tmp_path / "._log9.csv").write_bytes(b"\0\5\x16\7")
    samples, warnings = imu(tmp_path, file="~/*log*.csv")
    assert_clean(samples)
    assert not warnings
    (tmp_path / "log11.csv").write_text("".join(CLEAN[:9]))
    with pytest.raises(InputError, match=r"log11\.csv, line 1"):
        imu(tmp_path, file="~/log*.csv")
    (tmp_path / "a1.nmea").write_text(nmea(gga("120000"), gga("120001")))
    (tmp_path / "a2.nmea").write_text(nmea(gga("120002")))
    log, _ = read_fixes(FixLogSettings(file="a?.nmea"), tmp_path, date(2025, 1, 1))
    assert np.diff(log.table[:, 0]).tolist() == [1, 1]


def test_a_long_log_takes_under_twice_the_memory_of_its_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "_BLOCK_BYTES", 2**16)
    rest = CLEAN[0].partition(",")[2]
    (tmp_path / "long.csv").write_text("".join(f"{k / 200},{rest}" for k in range(200_000)))
    tracemalloc.start()
    samples, _ = imu(tmp_path, file="long.csv", span=TimeSpan(2130, 0, 1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(samples) == 200_000 and peak < 2 * 64 * len(samples)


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


@pytest.mark.parametrize("told", [None, 65536])
@pytest.mark.parametrize("bad", [0, 28000, 5505055100])
def test_one_bad_count_neither_hides_nor_feigns_a_wrap(tmp_path, bad, told):
    counts = (59000 + 20 * STEPS) % 65536
    counts[100] = bad
    time = GPS | COUNTER | {"offset_s": 941, "wraps_at": told}
    samples, warnings = imu(tmp_path, lines(counts, *RATE.T, *FORCE.T), time=time, skip_bad=True)
    assert samples.time_s == pytest.approx(np.delete(TIME_S, 100))
    assert "bad rows: 1 " in warnings[-1] and "wraps_at" in warnings[-1]


@pytest.mark.parametrize("separator", ",; ")
def test_each_kind_of_tagged_row_may_have_its_own_width(tmp_path, separator):
    rows = [f"IMU,{row}" for row in CLEAN]
    for k in range(480, -1, -20):
        rows[k:k] = [f"BARO,{TIME_S[k]},{k}\n", "MSG,armed\n"]
    rows, time = [row.replace(",", separator) for row in rows], GPS | {"column": 2}
    keys = {
        name: own | {"columns": [k + 1 for k in own["columns"]], "where": {"1": "imu"}}
        for name, own in SENSORS.items()
    }
    samples, warnings = imu(tmp_path, rows, time=time, **keys)
    assert_clean(samples)
    log, more = baro(tmp_path, "".join(rows), time=time, height=3, where={"1": "BARO"})
    assert log[1].tolist() == list(range(0, 500, 20)) and not warnings + more
    rows[200] = rows[200].replace("IMU", f"IMU{separator}7")
    with pytest.raises(InputError, match=r"line 201.* 9 cells"):
        imu(tmp_path, rows, time=time, **keys)


def test_a_header_that_changes_the_columns_is_never_skipped(tmp_path):
    rows = ["time,gx,gy,gz,ax,ay,az\n", *CLEAN[:300], "time,gy,gx,gz,ax,ay,az\n", *CLEAN[300:]]
    with pytest.raises(InputError, match="line 302: the columns change"):
        imu(tmp_path, rows, skip_bad=True)


@pytest.mark.parametrize("last", ["", "time,gx,gy,gz,ax,ay,az\n"])
def test_a_file_without_rows_among_several_can_be_skipped(tmp_path, last):
    (tmp_path / "imu2.csv").write_text(last)
    with pytest.raises(InputError, match=r"imu2\.csv.*skip_bad = true to skip bad files"):
        imu(tmp_path, file="imu*.csv")
    samples, (warning,) = imu(tmp_path, file="imu*.csv", skip_bad=True)
    assert_clean(samples)
    assert "bad files: 1" in warning
