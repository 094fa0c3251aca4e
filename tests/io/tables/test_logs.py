import json
from datetime import datetime, timedelta
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest

from gnssins.base.errors import InputError
from gnssins.ins.samples import ImuSamples
from gnssins.io.tables.imu_log import ImuLogSettings, read_imu_log, write_imu_log
from gnssins.io.tables.log_time import TimeSpan
from gnssins.io.tables.reference import ReferenceSettings, read_reference, write_reference
from gnssins.io.track import write_geojson, write_kml

SPAN = TimeSpan(2130, 1000.0, 1010.0)
SUNDAY = datetime(2020, 11, 1)  # when week 2130 began; GPS time was 18 s ahead of UTC
UNIX_SUNDAY_S = 1604188800
TIME_S = 1000 + np.arange(500) / 50
RATE = np.array([0.01, -0.02, 0.03]) * (1 + np.sin(TIME_S))[:, np.newaxis]
FORCE = np.array([0.2, -0.1, -9.8]) + 0.1 * np.cos(TIME_S)[:, np.newaxis]
GPS = {"column": 1, "format": "week_seconds", "scale": "gps"}


def read(folder, time=TIME_S, rate=RATE, force=FORCE, units=("rad/s", "m/s2"), span=SPAN, **keys):
    rows = zip(time, *rate.T, *force.T, strict=True)
    (folder / "imu.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    settings = ImuLogSettings(
        file="imu.csv",
        time=GPS | keys.pop("clock", {}),
        gyro={"columns": [2, 3, 4], "unit": units[0]},
        accel={"columns": [5, 6, 7], "unit": units[1]},
        **keys,
    )
    return read_imu_log(settings, folder, span)


def assert_clean(samples, time_s=TIME_S):
    np.testing.assert_allclose(samples.time_s, time_s, rtol=0, atol=1e-6)
    np.testing.assert_allclose(samples.delta_angle_rad, RATE / 50, rtol=1e-4)
    np.testing.assert_allclose(samples.delta_velocity_m_s, FORCE / 50, rtol=1e-4)


@pytest.mark.parametrize(
    ("units", "rate", "force"),
    [
        (("rad/s", "m/s2"), RATE, FORCE),
        (("deg/s", "g"), np.degrees(RATE), FORCE / 9.80665),
        (("rad", "m/s"), RATE / 50, FORCE / 50),
        (("deg", "m/s2"), np.degrees(RATE) / 50, FORCE),
    ],
)
def test_units(tmp_path, units, rate, force):
    samples, warnings = read(tmp_path, rate=rate, force=force, units=units)
    assert_clean(samples)
    assert not warnings


def test_axes_in_any_right_handed_order(tmp_path):
    def mounted(body):
        return np.column_stack([-body[:, 2], -body[:, 0], body[:, 1]])

    axes = ["up", "back", "right"]
    assert_clean(read(tmp_path, rate=mounted(RATE), force=mounted(FORCE), axes=axes)[0])
    with pytest.raises(InputError, match=r"left-handed.*z points down"):
        read(tmp_path, axes=["forward", "right", "up"])
    with pytest.raises(InputError, match="one each"):
        read(tmp_path, axes=["forward", "back", "up"])


def dates(shift_s, suffix=""):
    return [f"{SUNDAY + timedelta(seconds=time_s + shift_s)}{suffix}" for time_s in TIME_S]


@pytest.mark.parametrize(
    ("time", "clock"),
    [
        (TIME_S - 18, {"scale": "utc"}),
        (TIME_S + 0.25, {"offset_s": -0.25}),
        (TIME_S * 1000, {"tick_s": 0.001}),
        (TIME_S - 18 + UNIX_SUNDAY_S, {"format": "unix", "scale": "utc"}),
        ((TIME_S + UNIX_SUNDAY_S) * 1e9, {"format": "unix", "tick_s": 1e-9}),
        (dates(0), {"format": "iso"}),
        (dates(9 * 3600 - 18, "+09:00"), {"format": "iso", "scale": "utc"}),
        (np.arange(500) + 100, {"format": "counter", "tick_s": 0.02, "offset_s": 998}),
    ],
)
def test_time_formats(tmp_path, time, clock):
    assert_clean(read(tmp_path, time, clock=clock)[0])


@pytest.mark.parametrize("first_s", [604795, 604801, -5])
def test_seconds_of_the_week_roll_over(tmp_path, first_s):
    time_s = TIME_S - 1000 + first_s
    span = TimeSpan(2130, max(first_s - 3, 0), first_s + 10)
    assert_clean(read(tmp_path, time_s % 604800, span=span)[0], time_s)


def test_repeated_rows_are_counted_and_dropped(tmp_path):
    rows = np.sort(np.r_[np.arange(500), 7, 7, 90])
    samples, warnings = read(tmp_path, TIME_S[rows], RATE[rows], FORCE[rows])
    assert_clean(samples)
    assert "line 9: skipped, of 3 repeated rows" in warnings[0]


@pytest.mark.parametrize(
    ("units", "scale", "lost"), [(("rad/s", "m/s2"), 1, 10), (("rad", "m/s"), 0.02, 1)]
)
def test_a_gap_stays_a_gap(tmp_path, units, scale, lost):
    rows = np.r_[:200, 200 + lost : 500]
    samples, warnings = read(tmp_path, TIME_S[rows], scale * RATE[rows], scale * FORCE[rows], units)
    np.testing.assert_allclose(samples.interval_s, 0.02, rtol=1e-9)
    assert f"line 201: follows a gap of {lost / 50:g} s" in warnings[0]


@pytest.mark.parametrize(
    "late_s",
    [np.random.default_rng(0).uniform(0, 0.018, 500), np.tile([0.0597, 0.0398, 0.0199, 0], 125)],
    ids=["jitter", "bursts"],
)
def test_late_time_stamps_are_no_gaps(tmp_path, late_s):
    samples, warnings = read(tmp_path, TIME_S + late_s, RATE / 50, FORCE / 50, ("rad", "m/s"))
    np.testing.assert_allclose(samples.interval_s[1:], np.diff(samples.time_s))
    assert not warnings


def test_rows_with_one_time_lose_no_increment(tmp_path):
    time_s = np.where(np.arange(500) == 99, TIME_S[100], TIME_S)
    samples, warnings = read(tmp_path, time_s, RATE / 50, FORCE / 50, ("rad", "m/s"))
    np.testing.assert_allclose(samples.delta_angle_rad.sum(axis=0), RATE.sum(axis=0) / 50)
    assert samples.interval_s.sum() == pytest.approx(10)
    assert "merged 1 row" in warnings[0]


@pytest.mark.parametrize(
    ("blunder", "message"),
    [
        ({"force": FORCE / 9.8}, 'gravity has the wrong size.*set accel.unit = "g"'),
        ({"force": FORCE / 50}, 'wrong size.*set accel.unit = "m/s"'),
        ({"units": ("rad/s", "g")}, 'wrong size.*set accel.unit = "m/s2"'),
        ({"force": FORCE * 0}, "wrong size.*must hold gravity"),
        ({"force": -FORCE}, "gravity has the wrong sign"),
        ({"rate": np.degrees(RATE)}, "degrees taken for radians"),
        ({"units": ("rad", "m/s2")}, "rates taken for increments"),
        ({"time": TIME_S + 3600}, "does not overlap the receiver's epochs"),
        ({"time": TIME_S + UNIX_SUNDAY_S}, 'line 1.*set time.format = "unix"'),
        ({"time": np.arange(500) * 20}, "20 s apart.*tick_s"),
        ({"time": np.floor(TIME_S)}, "line 2.*more decimals"),
        ({"time": TIME_S[::-1]}, "line 2.*earlier than the row before"),
        ({"force": np.where(TIME_S[:, None] == 1001, -9999, FORCE)}, "line 51.*beyond any sensor"),
        ({"clock": {"column": 2}}, "column 2 is used for two quantities"),
    ],
)
def test_blunders_are_named(tmp_path, blunder, message):
    with pytest.raises(InputError, match=f"imu.csv.*{message}"):
        read(tmp_path, **blunder)


def test_gravity_along_a_level_axis_is_a_warning(tmp_path):
    assert "level axis" in read(tmp_path, axes=["right", "down", "forward"])[1][0]


def test_a_written_imu_log_is_read_back(tmp_path):
    samples = ImuSamples.from_rates(TIME_S, 0.02, RATE, FORCE)
    settings = ImuLogSettings(**write_imu_log(tmp_path / "imu.csv", samples))
    again, warnings = read_imu_log(settings, tmp_path, SPAN)
    np.testing.assert_array_equal(again.delta_angle_rad, samples.delta_angle_rad)
    np.testing.assert_array_equal(again.delta_velocity_m_s, samples.delta_velocity_m_s)
    assert not warnings


WALK, TOKYO = TimeSpan(2381, 408639.75, 408773.5), TimeSpan(2130, 364509.6, 364999.8)
COUNTER = {"tick_s": 0.0010001415, "offset_s": 408640.961 - 3326345 * 0.0010001415}
LOGS = {
    "walk_boulder/imu_1730.csv.gz": (
        *({"column": 7, "format": "counter"} | COUNTER, 1, "g", "deg/s"),
        *(["left", "back", "up"], WALK),
    ),
    "walk_boulder/imu_1730_sf.csv.gz": (
        *({"format": "unix"}, 2, "g", "rad/s"),
        *(["left", "back", "up"], WALK),
    ),
    "drive_tokyo/imu.csv.gz": (
        *({"scale": "utc"}, 2, "m/s2", "rad/s"),
        *(["right", "forward", "up"], TOKYO),
    ),
}


def recording(data_dir, file, gyro_unit=None):
    clock, first, accel_unit, true_gyro_unit, axes, span = LOGS[file]
    settings = ImuLogSettings(
        file=file,
        time=GPS | clock,
        accel={"columns": [first, first + 1, first + 2], "unit": accel_unit},
        gyro={"columns": [first + 3, first + 4, first + 5], "unit": gyro_unit or true_gyro_unit},
        axes=axes,
    )
    return read_imu_log(settings, data_dir, span)


def test_the_recorded_imu_logs(data_dir):
    (raw, cuts), (filtered, none), (tokyo, neither) = (recording(data_dir, file) for file in LOGS)
    assert (len(raw), len(cuts), none, neither) == (20455, 2, [], [])
    np.testing.assert_allclose(raw.time_s, filtered.time_s, rtol=0, atol=1e-4)
    turns_rad = [log.delta_angle_rad.sum(axis=0) for log in (raw, filtered)]
    np.testing.assert_allclose(*turns_rad, atol=0.02)
    assert (tokyo.time_s[0], tokyo.time_s[-1], len(tokyo)) == (364532, 365000, 23401)
    assert tokyo.delta_velocity_m_s[:1000, 2].mean() * 50 == pytest.approx(-9.59, abs=0.01)


def test_the_wrong_angle_unit_shows_in_the_recordings(data_dir, tmp_path):
    raw, *in_radians = LOGS
    with pytest.raises(InputError, match="degrees taken for radians"):
        recording(data_dir, raw, "rad/s")
    for file in in_radians:
        assert "radians taken for degrees" in recording(data_dir, file, "deg/s")[1][0]
    car = recording(data_dir, "drive_tokyo/imu.csv.gz")[0]
    in_degrees = np.degrees(car.delta_angle_rad) * 50
    with pytest.raises(InputError, match="degrees taken for radians"):
        read(tmp_path, car.time_s, in_degrees, car.delta_velocity_m_s * 50, span=TOKYO)


def reference(folder, text, **keys):
    (folder / "truth.csv").write_text(text)
    keys = {"file": "truth.csv", "time": GPS, "position": {"columns": [2, 3, 4]}} | keys
    return read_reference(ReferenceSettings(**keys), folder, SPAN)[0]


TRUTH = "t,lat,lon,h,q,kind\n" + "".join(
    f"{1000 + k},0,0,{10 * k},{2 if k in (3, 4, 6) else 1},{'Fix' if k else ''}\n" for k in range(9)
)


def test_a_reference_is_interpolated_but_not_across_rows_left_out(tmp_path):
    times_s = 1000 + np.array([-0.5, -0.01, 0.25, 2.01, 2.5, 4, 5, 5.01, 6, 7.75, 8.5])
    covered, position_m = reference(tmp_path, TRUTH, where={"q": 1}).at(times_s)
    np.testing.assert_allclose(times_s[covered] - 1000, [-0.01, 0.25, 2.01, 5, 7.75])
    np.testing.assert_allclose(position_m[0] - 6378137, 10 * (times_s[covered] - 1000), atol=1e-6)


def test_where_takes_lists_words_and_column_numbers(tmp_path):
    assert len(reference(tmp_path, TRUTH, where={"5": [1, 2], "kind": "fix"}).time_s) == 8
    with pytest.raises(InputError, match=r"by where.q = 3; the column holds '1', '2'"):
        reference(tmp_path, TRUTH, where={"q": 3})


def test_swapped_latitude_and_longitude_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 1, column 2: '139.7' puts latitude_deg outside"):
        reference(tmp_path, "1000,139.7,35.6,40\n")


def test_a_station_stands_above_its_marker(tmp_path):
    marker_m = pymap3d.geodetic2ecef(55, 8, 60)
    position = {"fixed": list(marker_m), "frame": "ecef", "height_offset_m": 0.216}
    station = read_reference(ReferenceSettings(position=position), tmp_path, SPAN)[0]
    covered, position_m = station.at(np.array([1000, 1004.5, 1010]))
    assert covered.all()
    np.testing.assert_allclose(position_m.T, [pymap3d.geodetic2ecef(55, 8, 60.216)] * 3, rtol=1e-12)
    with pytest.raises(InputError, match="file has no effect"):
        ReferenceSettings(position=position, file="a.csv")
    with pytest.raises(InputError, match="latitude_deg"):
        ReferenceSettings(position={"fixed": list(marker_m)})


def test_a_written_reference_is_read_back(tmp_path):
    position_m = np.array(pymap3d.geodetic2ecef(-33.0, np.linspace(179, 181, 500), 900.0 + TIME_S))
    settings = ReferenceSettings(**write_reference(tmp_path / "truth.csv", TIME_S, position_m))
    again = read_reference(settings, tmp_path, SPAN)[0]
    np.testing.assert_allclose(again.position_ecef_m, position_m, rtol=0, atol=1e-6)


def test_the_recorded_references(data_dir):
    def load(file, span, time, position, **keys):
        settings = ReferenceSettings(file=file, time=GPS | time, position=position, **keys)
        return read_reference(settings, data_dir, span)[0]

    named = {"column": "gps_tow_s"}, {"columns": ["lat_deg", "lon_deg", "h_ellipsoid_m"]}
    assert (
        len(load("drive_tokyo/reference.csv", TOKYO, *named, where={"trusted": 1}).time_s) == 1336
    )
    walk = load("walk_boulder/reference.csv", WALK, *named, where={"quality": 1})
    sea_level = {"columns": ["latitude(deg)", 3, 4], "height_offset_m": -21.387}
    same = load("walk_boulder/gnss_1730_sf.pos", WALK, {"format": "iso"}, sea_level, where={"Q": 1})
    assert len(walk.time_s) == 349
    np.testing.assert_allclose(same.time_s, walk.time_s, rtol=0, atol=0.0011)
    np.testing.assert_allclose(same.position_ecef_m, walk.position_ecef_m, rtol=0, atol=0.002)


TRACK = np.array([[10, 12, np.nan, 13], [179, -179, np.nan, 182], [0, 100, np.nan, 5]])


def test_geojson_breaks_at_the_date_line_and_at_gaps(tmp_path):
    write_geojson(tmp_path / "a.geojson", 'a "b"', {"hybrid": TRACK})
    collection = json.loads((tmp_path / "a.geojson").read_text())
    assert collection["name"] == 'a "b"'
    assert collection["features"][0]["geometry"]["coordinates"] == [
        [[179, 10, 0], [180, 11, 50]],
        [[-180, 11, 50], [-179, 12, 100]],
        [[-178, 13, 5]] * 2,
    ]


def test_kml_keeps_text_as_text(tmp_path):
    write_kml(tmp_path / "a.kml", "</name><b>R&D ]]>\x01 Zürich", {"hybrid": TRACK})
    root = ElementTree.parse(tmp_path / "a.kml")
    title = root.findtext(".//{*}name")
    assert "R&D" in title and "Zürich" in title and "<" not in title
    lines = [element.text.split() for element in root.findall(".//{*}coordinates")]
    assert [len(line) for line in lines] == [2, 2, 2]
    assert [float(part) for part in lines[0][1].split(",")] == [180, 11, 50]
