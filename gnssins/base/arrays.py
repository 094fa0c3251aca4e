"""Type names for arrays and for the records that kernels work on."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# One element of a structured array, and an array of them. Kernels read fields as attributes
# (``row.range_m``) and Python by key (``row["range_m"]``); no static type describes both.
Record: TypeAlias = Any
Records: TypeAlias = Any


def new_record(dtype: np.dtype[Any]) -> Record:
    """A zeroed record that kernels can change in place."""
    return np.zeros(1, dtype)[0]


def copy_records(records: Any) -> Records:
    """A record, or a row of them, as a new array. Numpy copies field by field, ten times slower."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)
