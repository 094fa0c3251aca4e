"""A table as CSV, with the shortest digits that read back as the same numbers."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_ROWS = 20_000
_FEW_ROWS = 500


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """pandas spells each number in Python, which takes longer than navigating."""
    if len(table) < _FEW_ROWS or table.shape[1] < 2:
        table.to_csv(path, index=False, lineterminator="\n")
        return
    with path.open("wb") as file:
        file.write(table.head(0).to_csv(index=False, lineterminator="\n").encode())
        for first in range(0, len(table), _BLOCK_ROWS):
            parts = _parts(table.iloc[first : first + _BLOCK_ROWS])
            file.write(b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n")


def _parts(table: "pd.DataFrame") -> Iterator[Any]:
    """The cells of each row, for each column or run of columns."""
    columns = (table[name].to_numpy() for name in table)
    for is_plain, run in groupby(columns, lambda x: x.dtype == float and np.isfinite(x).all()):
        if is_plain:  # JSON has no infinity
            text = orjson.dumps(np.column_stack(list(run)), option=orjson.OPT_SERIALIZE_NUMPY)
            yield text[2:-2].split(b"],[")
        else:
            yield from map(_cells, run)


def _cells(column: Any) -> list[bytes]:
    import pandas as pd

    codes, values = pd.factorize(column)
    spelt = [*map(_quoted, map(str, values.tolist())), b""]
    return [spelt[code] for code in codes.tolist()]


def _quoted(text: str) -> bytes:
    if any(mark in text for mark in ',"\n\r'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()
