"""How rows lie in files: preambles, separators, tags, shared files, many files."""

import gzip
import tracemalloc
from datetime import date

import numpy as np
import pytest

from gnssins.base.errors import InputError
from gnssins.io import text as text_module
from gnssins.io.tables.fix_log import FixLogSettings, read_fixes
from gnssins.io.tables.log_time import TimeSpan
from tests.io.tables.forms import CLEAN, SENSORS, baro, imu
from tests.io.tables.test_logs import GPS, TIME_S, assert_clean
from tests.io.tables.test_positions import gga, nmea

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
