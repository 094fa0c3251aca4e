"""Times as loggers write them: two columns, counters, leap seconds, a clock for each sensor."""

import numpy as np
import pytest

from gnssins.base.errors import InputError
from gnssins.io.tables.log_time import TimeColumn, TimeSpan
from tests.io.tables.forms import COUNTER, PLACE, SENSORS, STEPS, baro, fixes, imu, lines
from tests.io.tables.test_logs import FORCE, GPS, RATE, TIME_S, assert_clean, dates, read
from tests.io.tables.test_positions import gga, nmea, rmc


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


@pytest.mark.parametrize("told", [None, 65536])
@pytest.mark.parametrize("bad", [0, 28000, 5505055100])
def test_one_bad_count_neither_hides_nor_feigns_a_wrap(tmp_path, bad, told):
    counts = (59000 + 20 * STEPS) % 65536
    counts[100] = bad
    time = GPS | COUNTER | {"offset_s": 941, "wraps_at": told}
    samples, warnings = imu(tmp_path, lines(counts, *RATE.T, *FORCE.T), time=time, skip_bad=True)
    assert samples.time_s == pytest.approx(np.delete(TIME_S, 100))
    assert "bad rows: 1 " in warnings[-1] and "wraps_at" in warnings[-1]
