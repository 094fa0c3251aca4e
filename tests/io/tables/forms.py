"""Small logs that tests write and read back."""

import numpy as np

from gnssins.io.tables.baro_log import BaroLogSettings, read_baro_log
from gnssins.io.tables.fix_log import FixLogSettings, read_fixes
from gnssins.io.tables.imu_log import ImuLogSettings, read_imu_log
from tests.io.tables.test_logs import FORCE, GPS, RATE, SPAN, TIME_S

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
