import numpy as np
import pandas as pd
import pytest

from gnssins.study.results.csv_text import write_csv


@pytest.mark.parametrize("rows", [0, 3, 45_000])
def test_every_digit_and_every_text_is_read_back(tmp_path, rows):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "any": random.normal(size=rows) * 10.0 ** random.integers(-300, 300, rows),
            "whole": np.arange(rows, dtype=float),
            "text, quoted": random.choice(["plain", 'a "b", c', "two\nlines", "\u00b5"], rows),
            "unbounded": random.choice([np.inf, 0.1], rows),
            "count": np.arange(rows),
            "flag": random.random(rows) < 0.5,
        }
    )
    write_csv(table, tmp_path / "table.csv")
    read = pd.read_csv(tmp_path / "table.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(read, table, check_exact=True, check_dtype=rows > 0)
