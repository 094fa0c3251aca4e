"""Tables of fixes for the tests to read."""

import numpy as np

from gnssins.io.tables.fix_log import FIX_COLUMNS
from gnssins.io.tables.log_time import WRITTEN_TIME
from gnssins.io.tables.reader import write_table


def write_fixes(path, table):
    """Write a ``FixLog.table`` at GPS seconds of the week; return the keys that read it back.

    The velocity, and each sigma, is left out unless every row has it.
    """
    columns = dict(zip(FIX_COLUMNS, table.T, strict=True))
    known = {name: column for name, column in columns.items() if np.isfinite(column).all()}
    write_table(path, known)
    keys = {"file": path.name, "time": dict(WRITTEN_TIME)}
    keys["position"] = {"columns": list(FIX_COLUMNS[1:4])}
    if set(FIX_COLUMNS[4:7]) <= set(known):
        keys["velocity"] = {"columns": list(FIX_COLUMNS[4:7])}
    names = FIX_COLUMNS[7:] if "velocity" in keys else FIX_COLUMNS[7:9]
    sigmas = {name.partition("_")[0]: name for name in names if name in known}
    return keys | ({"sigmas": sigmas} if sigmas else {})
