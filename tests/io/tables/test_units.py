"""Counts, angles and mountings as loggers give them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnssins.base.errors import InputError
from gnssins.io.tables.air_log import AirDataLogSettings, read_air_log
from gnssins.io.tables.magnetometer_log import MagnetometerLogSettings, read_magnetometer_log
from gnssins.io.tables.poses import pose_columns
from gnssins.io.tables.reader import Table
from tests.io.tables.forms import PLACE, SENSORS, baro, fixes, imu, lines
from tests.io.tables.test_logs import FORCE, GPS, RATE, SPAN, TIME_S, assert_clean, read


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
