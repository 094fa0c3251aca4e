"""Logs of pressure, airspeed and the magnetic field, and the clock that files may share."""

import numpy as np
import pytest

from gnssins.base.errors import InputError
from gnssins.io.tables.air_log import AirDataLogSettings, read_air_log, write_air_log
from gnssins.io.tables.baro_log import BaroLogSettings, read_baro_log
from gnssins.io.tables.log_time import TimeColumn, TimeSpan
from gnssins.io.tables.magnetometer_log import (
    MagnetometerLogSettings,
    read_magnetometer_log,
    write_magnetometer_log,
)

SHARED, DATED = TimeSpan(None, 0, 10), TimeSpan(2130, 0, 10)
SECONDS = {"column": 1, "format": "seconds"}
BARO, AIR = (BaroLogSettings, read_baro_log), (AirDataLogSettings, read_air_log)
COMPASS = MagnetometerLogSettings, read_magnetometer_log


@pytest.fixture
def read(tmp_path):
    def read(kind, cells, span=SHARED, **keys):
        (tmp_path / "log.csv").write_text(f"1,{cells}\n2,{cells}\n")
        return kind[1](kind[0](**{"file": "log.csv", "time": SECONDS} | keys), tmp_path, span)

    return read


def test_only_dated_times_have_a_scale():
    with pytest.raises(InputError, match="scale has no effect"):
        TimeColumn(**SECONDS, scale="gps")
    with pytest.raises(InputError, match='needs scale = "gps" or "utc"'):
        TimeColumn(column=1, format="unix")


def test_a_shared_clock_does_not_mix_with_dates(read):
    ticks = SECONDS | {"tick_s": 0.5, "offset_s": 3}
    assert read(BARO, 70, height=2, time=ticks)[0].tolist() == [[3.5, 4], [70, 70]]
    with pytest.raises(InputError, match="the receiver's times are dated"):
        read(BARO, 70, DATED, height=2)
    with pytest.raises(InputError, match=r'give every file time\.format = "seconds"'):
        read(BARO, 70, height=2, time={"column": 1, "format": "week_seconds", "scale": "gps"})
    with pytest.raises(InputError, match=r"from 51\.0 to 52\.0 s on the shared clock"):
        read(BARO, 70, height=2, time=SECONDS | {"offset_s": 50})


@pytest.mark.parametrize(
    ("cell", "unit", "height_m"),
    [(89874.6, "Pa", 1000), (540.199, "hPa", 5000), (12.0446, "kPa", 15000), (29.9213, "inHg", 0)],
)
def test_pressures_give_the_heights_of_the_standard_atmosphere(cell, unit, height_m, read):
    assert read(BARO, cell, pressure={"column": 2, "unit": unit})[0][1] == pytest.approx(
        [height_m] * 2, abs=0.1
    )


def test_the_datum_of_a_baro(read):
    keys, pressure = {"file": "a", "time": SECONDS}, {"column": 2, "unit": "Pa"}
    given = {"height": 2}, {"height": 2, "datum": "unknown"}, {"pressure": pressure}
    assert [BaroLogSettings(**keys, **more).has_datum for more in given] == [True, False, False]
    for cell, more, message in (
        (1e5, {"pressure": pressure, "datum": "ellipsoid"}, "remove datum"),
        (1e5, {"pressure": pressure, "height": 2}, "either height or pressure"),
        (1013, {"pressure": pressure}, "line 1.*no static pressure in Pa"),
        (1e5, {"pressure": pressure | {"unit": "hPa"}}, "no static pressure in hPa"),
    ):
        with pytest.raises(InputError, match=message):
            read(BARO, cell, **more)


@pytest.mark.parametrize(
    ("cell", "unit", "speed_m_s"),
    # The impact pressure of 200 knots is 0.0655 of the standard sea-level pressure.
    [(100, "kn", 51.444), (72, "km/h", 20), (245, "Pa", 19.99), (6634, "Pa", 102.89)],
)
def test_airspeeds_in_any_unit(cell, unit, speed_m_s, read):
    airspeed = {"column": 2, "unit": unit} | ({} if unit == "Pa" else {"kind": "true"})
    log, warnings = read(AIR, f"{cell},-3", airspeed=airspeed, sideslip=3)
    assert log[:, 0] == pytest.approx([1, speed_m_s, -3], abs=0.01) and not warnings


def test_airspeeds_that_cannot_serve(read):
    log, warnings = read(AIR, -245, airspeed={"column": 2, "unit": "Pa"})
    assert not log[1:].any() and "its sign" in warnings[0]
    with pytest.raises(InputError, match="gives the indicated airspeed"):
        read(AIR, 245, airspeed={"column": 2, "unit": "Pa", "kind": "true"})
    with pytest.raises(InputError, match="kind: Field required"):
        read(AIR, 20, airspeed={"column": 2, "unit": "m/s"})


def test_a_magnetometer_may_have_any_axes_and_any_unit(read):
    keys = {"columns": [2, 3, 4], "axes": ["right", "forward", "down"]}
    assert read(COMPASS, "1,2,4", **keys)[0][:, 0].tolist() == [1, 2, 1, 4]
    keys["axes"] = ["up", "back", "right"]
    for cells, unit in (("10,20,40", "uT"), ("0.1,0.2,0.4", "gauss"), ("100,200,400", "mG")):
        field_nt = read(COMPASS, cells, unit=unit, noise_nt=100, **keys)[0][1:, 0]
        assert field_nt == pytest.approx([-2e4, 4e4, -1e4])
    for more, message in (
        ({"unit": "mG"}, 'set unit = "uT"'),
        ({"bias_nt": 100}, "bias_nt means nothing in a log of any unit"),
        ({"axes": ["up", "down", "left"]}, "one each of"),
    ):
        with pytest.raises(InputError, match=message):
            read(COMPASS, "10,20,40", **keys | more)


def test_written_logs_are_read_back(tmp_path):
    air = np.array([[1, 2], [30 / 7, 31], [-0.1, 0.2]])
    settings = AirDataLogSettings(**write_air_log(tmp_path / "air.csv", air, "indicated"))
    np.testing.assert_array_equal(read_air_log(settings, tmp_path, DATED)[0], air)
    assert settings.airspeed.kind == "indicated"
    field = np.array([[1, 2], [2e4 / 3, 2e4], [-1e3, 0], [4e4, 4e4]])
    settings = MagnetometerLogSettings(**write_magnetometer_log(tmp_path / "field.csv", field))
    np.testing.assert_array_equal(read_magnetometer_log(settings, tmp_path, DATED)[0], field)
