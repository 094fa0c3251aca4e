"""Bad rows and files are refused, or skipped and counted."""

import numpy as np
import pytest

from gnssins.base.errors import InputError
from gnssins.io import text as text_module
from tests.io.tables.forms import CLEAN, PLACE, fixes, imu
from tests.io.tables.test_logs import RATE, TIME_S, assert_clean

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
